"""The discriminant projection of features."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import as_collection, describe, feature_items
from skhmtsr._data.memory import cached
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.class_head import stretched
from skhmtsr._decoding.word_head import check_transcripts
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.keeps_fitted import KeepsFitted
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.pipelines import last_step
from skhmtsr._estimators.base.stage import fit_or_keep
from skhmtsr._estimators.phones import PhoneHMM
from skhmtsr._estimators.words import LeftRightGMMHMM
from skhmtsr._features.base import FeatureTransformer
from skhmtsr._features.context import splice
from skhmtsr._language.lexicon import Lexicon
from skhmtsr._training.adaptation.discriminant import discriminant
from skhmtsr._training.corpus import Corpus


def _is_frame_labels(y: Any) -> bool:
    return all(isinstance(labels, np.ndarray) and labels.dtype.kind in "iu" for labels in y)


def default_aligner(utterances: Sequence[Utterance], y: Any) -> SpeechModel:
    """Return small whole-word models for labels, and letter models for transcripts."""
    if all(np.isscalar(label) and len(str(label).split()) == 1 for label in y):
        return LeftRightGMMHMM(n_mix=1)
    return PhoneHMM(Lexicon.from_graphemes(check_transcripts(y, utterances)), n_mix=2)


def _projection(features: list[Array], *args: Any, n_jobs: int | None) -> tuple[Array, Array]:
    return discriminant(Corpus(features, n_jobs=n_jobs), *args)


@stored("LDAProjector")
@dataclass(repr=False, eq=False)
class LDAProjector(FeatureTransformer, KeepsFitted):
    """Project frames onto the directions that best tell the states of a model apart.

    Parameters
    ----------
    estimator : classifier or recogniser, or a Pipeline from features to one, optional
        Aligns the training data; its states are the classes. It is trained first unless it is
        already fitted. By default, small whole-word models for labels, and letter models for
        transcripts. None is needed if y holds an integer array of classes for each utterance.
    n_components : int, default=40
        Output features, or as many as there are if that is fewer.
    context : int, default=0
        Frames joined on either side before projecting, as :class:`FrameSplicer` would, while
        ``estimator`` sees single frames. Use 3 or 4 on static cepstra.
    mllt : bool, default=True
        Then rotate, so that diagonal Gaussians lose as little likelihood as can be.
    shrinkage : float, default=0.0
        This share of the mean variance within the classes is added to each feature's own. About
        0.5 keeps hundreds of features from overfitting minutes of speech.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        Jobs for collecting the statistics.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features * (2 * context + 1))
        The projection.
    mean_ : ndarray
        Subtracted from the joined frames first.
    n_features_in_ : int
        Features per frame.
    """

    estimator: Any = None
    n_components: int = 40
    _: KW_ONLY
    context: int = 0
    mllt: bool = True
    shrinkage: float = 0.0
    memory: Any = None
    n_jobs: int | None = None

    _starting_point = "estimator"

    def _check_params(self) -> None:
        check_int(self, "n_components", 1)
        check_int(self, "context", 0)
        check_choice(self, "mllt", True, False)
        check_real(self, "shrinkage", 0)
        if not isinstance(last_step(self.estimator), SpeechModel | None):
            raise TypeError(f"estimator must be a skhmtsr model, got {self.estimator!r}.")

    def _labelled(self, utterances: list[Utterance], y: Any) -> tuple[list[Array], list[Array]]:
        """Return the usable utterances' frames and the class of each frame."""
        if self.estimator is None and _is_frame_labels(y):
            for i, (utterance, labels) in enumerate(zip(utterances, y, strict=True)):
                if labels.shape != (len(utterance.data),) or (labels < 0).any():
                    raise ValueError(f"{describe(utterance, i)} needs a class from 0 up per frame.")
            return [u.data for u in utterances], list(y)
        aligner = default_aligner(utterances, y) if self.estimator is None else self.estimator
        fitted, X = fit_or_keep(aligner, utterances, y, self)
        positions, paths = unwrap(last_step(fitted)).state_paths(X, y)
        # Silence is the largest class and the least Gaussian: it would set the directions.
        labels = [np.where(p.trellis.unit[p.node] < N_SILENT, -1, p.pdf) for p in paths]
        return [
            stretched(utterances[i].data, len(pdf))
            for i, pdf in zip(positions, labels, strict=True)
        ], labels

    @one_blas_thread
    def fit(self, X: Any, y: Any = None) -> Self:
        """Align the utterances and find the projection.

        Parameters
        ----------
        X : sequence of utterances
            Features.
        y : sequence
            Labels, transcripts, or an integer array of classes for each utterance.

        Returns
        -------
        self
        """
        self._check_params()
        utterances = feature_items(X, self)
        if y is None:
            raise ValueError("LDAProjector requires y to be passed, but the target y is None.")
        features, labels = self._labelled(utterances, y)
        settings = self.context, self.n_components, self.mllt, self.shrinkage
        self.components_, self.mean_ = cached(
            self.memory, _projection, features, labels, *settings, n_jobs=self.n_jobs
        )
        self.n_features_in_ = utterances[0].data.shape[1]
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do ``fit`` and then ``transform``."""
        X = as_collection(X)
        return self.fit(X, y).transform(X)

    def _names_out(self, names: list[str]) -> list[str]:
        return [f"ldaprojector{i}" for i in range(len(self.components_))]

    @one_blas_thread
    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        context = len(self.mean_) // self.n_features_in_ // 2
        return [
            ((splice(u.data, context) - self.mean_) @ self.components_.T).astype(u.data.dtype)
            for u in utterances
        ]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
