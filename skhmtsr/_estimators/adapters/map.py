"""Maximum a posteriori adaptation."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.params import check_choice, check_real
from skhmtsr._core.stored import stored
from skhmtsr._estimators.adapters.base import Adapter
from skhmtsr._estimators.base.stage import IncrementalStage
from skhmtsr._training.adaptation.base import Adaptation, SpeakerStatistics
from skhmtsr._training.adaptation.map import PARTS, MapAdaptation


@stored("MAPAdapter")
@dataclass(repr=False, eq=False)
class MAPAdapter(Adapter, IncrementalStage):
    """Move each Gaussian towards a speaker's frames, as far as their number warrants.

    Each speaker in X gets an adaptation, or X as a whole if no speaker is labelled.
    Only the components that the speaker used move. For little data, nest it around
    :class:`MLLRAdapter`, which moves them all.

    Parameters
    ----------
    estimator : classifier or recogniser, or a Pipeline that ends in one
        The prior. It is trained first unless it is already fitted.
    tau : float, default=5.0
        The prior's weight, in frames per component. At 0 the result is the maximum-likelihood
        update; as it grows, the prior.
    means, variances, weights, transitions : bool, default=True
        Which parameters to adapt.
    n_passes : int, default=1
        Rounds of alignment (and of recognition, without labels) and estimation.
    min_words : int, default=8
        A speaker is left unadapted until their speech holds this many different words, or 80% of
        a smaller vocabulary. Adapting a few words makes them swallow the others.
    confidence_weighting : bool, default=True
        Without labels, weigh frames by the confidence of their words.
    adapt_unseen : bool, default=True
        Adapt, without labels, to a labelled speaker who is first met in ``predict``.
    per_speaker : bool, default=True
        If False, ``fit`` makes one adaptation of all its data: to a task, a room or a language.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        By default, the estimator's.

    Attributes
    ----------
    estimator_ : estimator
        The fitted prior.
    adaptations_ : dict
        By speaker, or under None if there is one for all. Each value's ``kinds`` names what was
        adapted; the rest of it is private.
    skipped_ : list of (str, str)
        The utterances that could not be used, with the reasons.

    Notes
    -----
    A component that takes n frames with the mean x moves to (``tau`` mean + n x) / (``tau`` + n).
    Variances, weights and transitions likewise add ``tau`` frames that the prior would emit.
    Without ``y``, each frame is weighed by its word's confidence.
    """

    estimator: Any
    tau: float = 5.0
    _: KW_ONLY
    means: bool = True
    variances: bool = True
    weights: bool = True
    transitions: bool = True
    n_passes: int = 1
    min_words: int = 8
    confidence_weighting: bool = True
    adapt_unseen: bool = True
    per_speaker: bool = True
    memory: Any = None
    n_jobs: int | None = None

    @property
    def _ignored_in_training(self) -> set[str]:
        estimation = {"tau", *PARTS, "n_passes", "min_words", "adapt_unseen"}
        return super()._ignored_in_training | estimation

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_real(self, "tau", 0)
        for name in PARTS:
            check_choice(self, name, True, False)

    def _estimate(self, model: AcousticModel, stats: SpeakerStatistics) -> Adaptation:
        parts = tuple(name for name in PARTS if getattr(self, name) and self._is_broad(stats))
        return MapAdaptation.of(stats, float(self.tau), parts)

    def _earlier(self, speaker: Hashable) -> SpeakerStatistics | None:
        known = self.adaptations_.get(speaker)
        n_components = len(self._acoustic.emissions.weights)
        return known.evidence(n_components) if isinstance(known, MapAdaptation) else None
