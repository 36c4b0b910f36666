"""Find the offset under which a speaker's frames are most likely, given a mixture of sounds."""

from dataclasses import dataclass

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored

_MAX_SOUNDS = 32
_FRAMES_PER_COMPONENT = 100
_MAX_FRAMES = 20_000
_BLOCK = 4096
_PASSES = 4


@stored("ChannelCodebook")
@dataclass
class Codebook:
    """A diagonal Gaussian mixture of standardised speech frames, free of channel offsets."""

    weights: Array
    means: Array
    precisions: Array

    @classmethod
    def train(cls, frames: Array) -> "Codebook":
        """Fit the mixture to an even sample of the frames, whatever their order."""
        from sklearn.mixture import GaussianMixture

        chosen = np.argsort(frames.sum(axis=1))[:: 1 + len(frames) // _MAX_FRAMES]
        size = min(_MAX_SOUNDS, len(chosen) // _FRAMES_PER_COMPONENT)
        if size < 2:
            return cls(np.ones(1), np.zeros_like(frames[:1]), np.ones_like(frames[:1]))
        mixture = GaussianMixture(
            size,
            covariance_type="diag",
            tol=0.02,
            reg_covar=0.05,
            init_params="k-means++",
            random_state=0,
        ).fit(frames[chosen])
        return cls(mixture.weights_, mixture.means_, mixture.precisions_)

    def _posteriors(self, frames: Array) -> Array:
        pulls = self.means * self.precisions
        constants = (np.log(self.precisions) - self.means * pulls).sum(axis=1) / 2
        scores = frames @ pulls.T - frames**2 @ self.precisions.T / 2 + constants
        likelihoods = self.weights * np.exp(scores - scores.max(axis=1, keepdims=True))
        return likelihoods / likelihoods.sum(axis=1, keepdims=True)

    def offset(self, frames: Array, start: Array, relevance: Array) -> Array:
        """Return the offset by EM from ``start``; ``relevance`` frames of no offset steady it."""
        offset = start
        for _ in range(_PASSES):
            pull, precision = np.zeros_like(start), relevance.copy()
            for block in np.array_split(frames, 1 + len(frames) // _BLOCK):
                posteriors = self._posteriors(block - offset)
                counts = posteriors.sum(axis=0)[:, None]
                pull += (self.precisions * (posteriors.T @ block - counts * self.means)).sum(axis=0)
                precision += (self.precisions * counts).sum(axis=0)
            offset = pull / precision
        return offset
