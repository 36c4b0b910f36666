"""Estimate a speaker's mean and spread from little speech, by leaning on other speakers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skhmtsr._core.jit import Array


@dataclass
class Moments:
    """The frame count, mean and variance of each of several runs of frames."""

    counts: Array
    means: Array
    variances: Array

    @classmethod
    def of(cls, utterances: Sequence[Array]) -> "Moments":
        means = np.array([u.mean(axis=0, dtype=np.float64) for u in utterances])
        variances = np.array([u.var(axis=0, dtype=np.float64) for u in utterances])
        return cls(np.array([[len(u)] for u in utterances], float), means, variances)

    def pooled(self, groups: Array) -> "Moments":
        def total(values: Array) -> Array:
            out = np.zeros((groups.max() + 1, values.shape[1]))
            np.add.at(out, groups, values)
            return out

        counts = total(self.counts)
        means = total(self.counts * self.means) / counts
        spread = self.variances + (self.means - means[groups]) ** 2
        return Moments(counts, means, total(self.counts * spread) / counts)
