"""Adaptation by linear transforms."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._estimators.adapters.base import Adapter, Aligned
from skhmtsr._training.adaptation import fmllr
from skhmtsr._training.adaptation.base import Adaptation, SpeakerStatistics
from skhmtsr._training.adaptation.mllr import RegressionTree, estimate_means
from skhmtsr._training.adaptation.structure import SHAPES, Structure


class FeatureAdapter(Adapter):
    """Estimates one transform of each speaker's features."""

    structure: str
    n_blocks: int
    min_frames: float
    prior_frames: float

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice(self, "structure", *SHAPES)
        check_int(self, "n_blocks", 1)
        check_real(self, "min_frames", 0)
        check_real(self, "prior_frames", 0)

    @property
    def _structure(self) -> Structure:
        return Structure(self.structure, self.n_blocks, self.min_frames, self.prior_frames)

    def _statistics(self, aligned: Aligned) -> Any:
        pdfs = aligned.model.emissions
        shares = pdfs.component_posteriors(aligned.adapted, aligned.shares)
        return fmllr.accumulate(pdfs, aligned.raw, shares)

    def _estimate(self, model: AcousticModel, stats: SpeakerStatistics) -> Adaptation:
        if not self._is_broad(stats):
            return Adaptation()
        evidence = stats.statistics, stats.n_frames
        return fmllr.estimate_features(model.emissions, *evidence, self._structure)


@stored("MLLRAdapter")
@dataclass(repr=False, eq=False)
class MLLRAdapter(FeatureAdapter):
    """Move all the Gaussians by linear transforms that a little speech can estimate.

    Parameters
    ----------
    estimator : classifier or recogniser, or a Pipeline that ends in one
        The model to adapt. It is trained first unless it is already fitted.
    structure : {"full", "block", "diagonal", "bias"}, default="full"
        The shape of each transform.
    n_blocks : int, default=3
        Equal blocks of a "block" transform: three suit cepstra with two derivatives.
    n_classes : int, default=32
        The most leaves of the regression tree, each of which may have its own transform.
    min_frames : float, default=500.0
        The frames that a full or block transform needs; a diagonal one needs a quarter of them
        and a bias a twentieth. A class with fewer uses its parent's transform, and the root a
        simpler shape.
    prior_frames : float, default=150.0
        Draws each transform towards its parent's, and the root's towards the identity, with the
        weight of this many frames. At 0 the estimate is plain maximum likelihood.
    variances : bool, default=False
        Also scale each feature's variances, class by class.
    constrained : bool, default=False
        Estimate one transform of the features instead, which moves means and variances together.
    n_passes, min_words, confidence_weighting, adapt_unseen, per_speaker, memory, n_jobs
        As in :class:`MAPAdapter`.

    Attributes
    ----------
    estimator_ : estimator
        The fitted model before adaptation.
    adaptations_ : dict
        By speaker, or under None if there is one for all. Each value's ``kinds`` holds the shape
        of every transform that the data supported. With ``constrained``, its ``matrix`` and
        ``bias`` map a frame x to ``matrix @ x + bias``.
    skipped_ : list of (str, str)
        The utterances that could not be used, with the reasons.

    Notes
    -----
    Means move to A mean + b. Components are grouped in a regression tree that first parts silence
    from speech. A class with ``min_frames`` has its own transform, drawn towards its parent's, and
    any other uses its nearest ancestor's. If the root has too few frames, the transform becomes
    diagonal, and then a bias. The constrained form (fMLLR) transforms the features instead, and its
    scores include log det A.
    """

    estimator: Any
    structure: str = "full"
    _: KW_ONLY
    n_blocks: int = 3
    n_classes: int = 32
    min_frames: float = 500.0
    prior_frames: float = 150.0
    variances: bool = False
    constrained: bool = False
    n_passes: int = 1
    min_words: int = 8
    confidence_weighting: bool = True
    adapt_unseen: bool = True
    per_speaker: bool = True
    memory: Any = None
    n_jobs: int | None = None

    @property
    def _ignored_in_training(self) -> set[str]:
        shape = {"structure", "n_blocks", "n_classes", "_tree", "variances"}
        estimation = {"min_frames", "prior_frames", "n_passes", "min_words", "adapt_unseen"}
        return super()._ignored_in_training | shape | estimation

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_int(self, "n_classes", 1)
        check_choice(self, "variances", True, False)
        check_choice(self, "constrained", True, False)

    def _set_up(self) -> None:
        self._tree = None
        if not self.constrained:
            # A transform can already move as many means freely as a row of it has values.
            dim = self._acoustic.emissions.means.shape[1]
            enough = int(self._structure.mask(self.structure, dim).sum(axis=1).max())
            self._tree = RegressionTree.build(self._acoustic, self.n_classes, enough)

    def _statistics(self, aligned: Aligned) -> Any:
        if self._tree is None:
            return super()._statistics(aligned)
        return aligned.model.emissions.accumulate(aligned.adapted, aligned.shares)

    def _estimate(self, model: AcousticModel, stats: SpeakerStatistics) -> Adaptation:
        if self._tree is None or not self._is_broad(stats):
            return super()._estimate(model, stats)
        return estimate_means(
            model.emissions, stats.statistics, self._tree, self._structure, self.variances
        )
