"""The background model of a subspace GMM, which needs no transcripts."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.emissions.background import Background
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._core.params import check_int
from skhmtsr._core.stored import stored
from skhmtsr._data.items import feature_items
from skhmtsr._data.memory import cached
from skhmtsr._estimators.base.likelihood import aic, bic
from skhmtsr._training.background import diagonal_mixture
from skhmtsr._training.corpus import Corpus, Shard

_FRAMES_PER_COMPONENT = 1000
_LEAST, _MOST = 8, 256  # components, where their number follows the data
_ENOUGH = 1000  # frames for each component; more are left out


def _moments(shard: Shard, background: Background) -> Array:
    return background.accumulate(shard.frames())


def _trained(frames: list[Array], n_components: int, n_iter: int, n_jobs: int | None) -> Background:
    corpus = Corpus(frames, n_jobs=n_jobs)
    start = diagonal_mixture(corpus, n_components)
    covariances = start.variances[:, None, :] * np.eye(start.means.shape[1])
    mixture = Background(start.scaling, start.weights, start.means, covariances)
    for _ in range(n_iter):
        mixture = mixture.updated(corpus.sum(_moments, mixture))
    return mixture


@stored("BackgroundGMM")
@dataclass(repr=False, eq=False)
class BackgroundGMM(BaseEstimator):
    """Model all speech, of any languages, with one mixture of full-covariance Gaussians.

    A fitted one is the ``background`` of a :class:`SubspaceGMM`. It needs no transcripts.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The most Gaussians. "auto" is one for 1,000 frames, from 8 to 256.
    n_iter : int, default=4
        EM passes with full covariances, after a diagonal mixture has been grown by splitting.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        Jobs for training. The result does not depend on it.

    Attributes
    ----------
    n_features_in_ : int
        Features per frame.
    """

    n_components: int | str = "auto"
    _: KW_ONLY
    n_iter: int = 4
    memory: Any = None
    n_jobs: int | None = None

    @one_blas_thread
    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on the frames of X, or on an even sample if there are over 1,000 to a Gaussian.

        Parameters
        ----------
        X : sequence of utterances
            Features.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        check_int(self, "n_components", 1, also=("auto",))
        check_int(self, "n_iter", 1)
        utterances = feature_items(X, self)
        n_frames = sum(len(u.data) for u in utterances)
        if not n_frames:
            raise ValueError("BackgroundGMM got no frames: every utterance is empty.")
        n: Any = self.n_components
        n = min(max(n_frames // _FRAMES_PER_COMPONENT, _LEAST), _MOST) if n == "auto" else n
        step = max(1, n_frames // (_ENOUGH * n))
        frames = [u.data[::step] for u in utterances if len(u.data)]
        mixture = cached(self.memory, _trained, frames, n, self.n_iter, n_jobs=self.n_jobs)
        self.n_features_in_, self._front_end = frames[0].shape[1], utterances[0].front_end
        self._mixture = mixture
        return self

    def score_samples(self, X: Any) -> Array:
        """Return each utterance's mean log-likelihood per frame, which tells how well X is covered.

        Parameters
        ----------
        X : sequence of utterances
            Features.

        Returns
        -------
        ndarray of shape (n_utterances,)
            0 for an utterance without frames.
        """
        totals, lengths = self._log_likelihoods(X)
        return totals / np.maximum(lengths, 1)

    def _log_likelihoods(self, X: Any) -> tuple[Array, list[int]]:
        check_is_fitted(self)
        utterances = feature_items(X, self, self.n_features_in_)
        totals = [self._mixture.log_densities(u.data).sum(dtype=float) for u in utterances]
        return np.array(totals), [len(u.data) for u in utterances]

    def bic(self, X: Any) -> float:
        """Return the Bayesian information criterion of the frames of X. Lower is better."""
        totals, lengths = self._log_likelihoods(X)
        return bic(float(totals.sum()), self.n_parameters_, sum(lengths))

    def aic(self, X: Any) -> float:
        """Return Akaike's information criterion of the frames of X. Lower is better."""
        return aic(float(self._log_likelihoods(X)[0].sum()), self.n_parameters_)

    @property
    def n_parameters_(self) -> int:
        """The number of free weights, means and covariances."""
        n, dim = self.means_.shape
        return n - 1 + n * (dim + dim * (dim + 1) // 2)

    @property
    def front_end_(self) -> str | None:
        """The extractor and settings that made the training features, if known."""
        check_is_fitted(self)
        return self._front_end

    @property
    def mixture_(self) -> Any:
        """The Gaussians in the private form that :class:`SubspaceGMM` takes."""
        check_is_fitted(self)
        return self._mixture

    @property
    def weights_(self) -> Array:
        """The Gaussians' weights, of shape (n_components,)."""
        check_is_fitted(self)
        return self._mixture.weights.copy()

    @property
    def means_(self) -> Array:
        """The Gaussians' means, of shape (n_components, n_features)."""
        check_is_fitted(self)
        return self._mixture.means * self._mixture.scaling.scale + self._mixture.scaling.centre

    @property
    def covariances_(self) -> Array:
        """The Gaussians' covariances, of shape (n_components, n_features, n_features)."""
        check_is_fitted(self)
        scale = self._mixture.scaling.scale
        return self._mixture.covariances * np.outer(scale, scale)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
