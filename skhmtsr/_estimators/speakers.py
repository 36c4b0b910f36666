"""``SpeakerIdentifier``."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._core.params import check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import describe, feature_items
from skhmtsr._data.memory import cached
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.class_head import check_labels
from skhmtsr._training.background import diagonal_mixture
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import accumulate_labels

_ENOUGH = 1000  # frames for each component of the background; more are left out


def _adapted(background: Gaussians, statistics: Array, tau: float) -> Gaussians:
    """Return the MAP estimate: the speaker's frames, plus ``tau`` of the background's for each."""
    count, total, _ = background.moments(statistics)
    prior = tau * len(count) * background.weights
    return replace(
        background,
        means=(total + tau * background.means) / (count + tau),
        weights=background.normalised(count[:, 0] + prior),
    )


def _background(
    features: list[Array], speakers: Array, n_components: int, n_jobs: int | None
) -> tuple[Gaussians, list[Array]]:
    """Return the mixture of all speech, and each speaker's statistics under it."""
    step = max(sum(map(len, features)) // (_ENOUGH * n_components), 1)
    sample = Corpus([frames[::step] for frames in features], n_jobs=n_jobs)
    background, n_speakers = diagonal_mixture(sample, n_components), speakers.max() + 1
    labels = [np.full(len(x), k, np.int32) for x, k in zip(features, speakers, strict=True)]
    copies = background.taken(np.zeros(n_speakers, np.int32))
    statistics = accumulate_labels(copies, Corpus(features, n_jobs=n_jobs), labels)
    return background, np.split(statistics, n_speakers)


@stored("SpeakerIdentifier")
@dataclass(eq=False, repr=False)
class SpeakerIdentifier(ClassifierMixin, BaseEstimator):
    """Tell which of the training speakers speaks in an utterance.

    One Gaussian mixture is trained on all speakers, and its means and weights are adapted to each
    of them by MAP. It does best on many cepstra, as from ``MFCCExtractor(n_coefficients=20)``.
    Leave out :class:`CepstralNormalizer`, which removes much of what tells voices apart.

    Parameters
    ----------
    n_components : int, default=32
        The most Gaussians in the mixture. It gets fewer from little speech.
    tau : float, default=8.0
        The frames of a speaker that move a mean half of the way from the background's.
    memory : path or joblib.Memory, optional
        Keeps the background mixture, so that a search over ``tau`` trains it once.
    n_jobs : int, optional
        Jobs for training. The result does not depend on it.

    Attributes
    ----------
    classes_ : ndarray
        The speakers.
    n_features_in_ : int
        Features per frame.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skhmtsr import MFCCExtractor
    >>> from skhmtsr.datasets import make_spoken_digits
    >>> digits = make_spoken_digits(60, n_speakers=2)
    >>> model = make_pipeline(MFCCExtractor(n_coefficients=20), SpeakerIdentifier())
    >>> model.fit(digits.data, digits.speakers).predict_proba(digits.data[:3]).shape
    (3, 2)
    """

    n_components: int = 32
    _: KW_ONLY
    tau: float = 8.0
    memory: Any = None
    n_jobs: int | None = None

    def _labels(self, y: Any, utterances: list[Utterance]) -> Array:
        if y is None and any(u.speaker is None for u in utterances):
            raise ValueError(
                "SpeakerIdentifier requires y to be passed, but the target y is None. Give the "
                "speakers as y, or set Utterance.speaker on every utterance."
            )
        return check_labels([u.speaker for u in utterances] if y is None else y, utterances)

    @one_blas_thread
    def fit(self, X: Any, y: Any = None) -> Self:
        """Train the background mixture, and adapt it to each speaker.

        Parameters
        ----------
        X : sequence of utterances
            Features.
        y : array-like of shape (n_utterances,), optional
            The speakers. By default, each utterance's own ``speaker``.

        Returns
        -------
        self
        """
        check_int(self, "n_components", 1)
        check_real(self, "tau", 0, above=True)
        utterances = feature_items(X, self)
        classes, speakers = np.unique(self._labels(y, utterances), return_inverse=True)
        lengths = np.array([len(u.data) for u in utterances])
        if not (n_frames := np.bincount(speakers, lengths)).all():
            name = classes.tolist()[n_frames.argmin()]
            raise ValueError(f"SpeakerIdentifier got no frames of the speaker {name!r}.")
        features = [u.data for u in utterances if len(u.data)]
        inputs = features, speakers[lengths > 0], self.n_components
        background, statistics = cached(self.memory, _background, *inputs, n_jobs=self.n_jobs)
        first, *others = (_adapted(background, own, self.tau) for own in statistics)
        self.classes_, self._mixtures = classes, first.joined(others)
        self.n_features_in_, self._front_end = features[0].shape[1], utterances[0].front_end
        return self

    def _log_odds(self, X: Any) -> Array:
        check_is_fitted(self)
        utterances = feature_items(X, self, self.n_features_in_)
        scores = np.zeros((len(utterances), len(self.classes_)))
        for i, u in enumerate(utterances):
            if self._front_end and u.front_end not in (None, self._front_end):
                raise ValueError(
                    f"The front ends do not match: SpeakerIdentifier was trained on "
                    f"{self._front_end}, but {describe(u, i)} comes from {u.front_end}."
                )
            # Frames are far from independent, so the evidence grows as the root of their number.
            if len(u.data):
                total = self._mixtures.score(u.data).sum(axis=0, dtype=float)
                scores[i] = total / np.sqrt(len(u.data))
        return scores

    def predict_proba(self, X: Any) -> Array:
        """Return each speaker's probability, from tempered scores and equal priors.

        Parameters
        ----------
        X : sequence of utterances
            Features.

        Returns
        -------
        ndarray of shape (n_utterances, n_speakers)
            In the order of ``classes_``.
        """
        return softmax(self._log_odds(X), axis=1)

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithm of ``predict_proba``.

        Parameters
        ----------
        X : sequence of utterances
            Features.

        Returns
        -------
        ndarray of shape (n_utterances, n_speakers)
            In the order of ``classes_``.
        """
        return log_softmax(self._log_odds(X), axis=1)

    def predict(self, X: Any) -> Array:
        """Name the speaker of each utterance.

        Parameters
        ----------
        X : sequence of utterances
            Features.

        Returns
        -------
        ndarray of shape (n_utterances,)
            Items of ``classes_``.
        """
        best = self._log_odds(X).argmax(axis=1)
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of utterances whose speaker is named correctly.

        Parameters
        ----------
        X : sequence of utterances
            Features.
        y : sequence of labels
            The true speakers.
        sample_weight : array of shape (n_utterances,), optional
            The weight of each utterance.

        Returns
        -------
        float
            The accuracy, from 0 to 1.
        """
        return super().score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
