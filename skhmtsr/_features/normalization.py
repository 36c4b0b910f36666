"""Estimate a speaker's mean and variance from little speech, by leaning on other speakers.

The mean of n frames is taken to be the population's, plus an offset of the speaker, plus the
effect of what was said, whose variance is ``content / n``. The best estimate of the offset then
trusts the observed mean by ``n / (n + relevance)``, where ``relevance`` is ``content`` over the
variance between speakers. Everything is per feature. ``groups`` numbers each utterance's speaker.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skhmtsr._core.jit import Array, Mat64, OutVec64, kernel
from skhmtsr._core.stored import stored

# What is assumed where the training set cannot tell: no labels, one speaker, one clip each.
_FRAMES_PER_SOUND = 10.0
_USUAL_RELEVANCE = 100.0
_MAX_RELEVANCE = 1000.0
_VARIANCE_RELEVANCE = 300.0
# Utterances whose means scatter less than this share of the usual amount repeat one another.
_VARIED = 0.8
_SPEECH_SHARE_OF_RANGE = 0.7


@dataclass
class Moments:
    """Frame counts, of shape (n, 1), with means and variances, of shape (n, n_features)."""

    counts: Array
    means: Array
    variances: Array


@kernel
def _speech_moments(frames: Mat64, depth: float, mean: OutVec64, variance: OutVec64) -> int:
    threshold = -np.inf
    for t in range(len(frames)):
        threshold = max(threshold, frames[t, 0] - depth)
    count = 0
    for t in range(len(frames)):
        if frames[t, 0] >= threshold:
            count += 1
            for d in range(len(mean)):  # Welford's update is exact for a constant feature
                step = frames[t, d] - mean[d]
                mean[d] += step / count
                variance[d] += step * (frames[t, d] - mean[d])
    for d in range(len(mean)):
        variance[d] /= max(count, 1)
    return count


def speech_depth(utterances: Sequence[Array]) -> float:
    """Return how far below an utterance's peak the first feature, the energy, is still speech."""
    ranges = [np.ptp(frames[:, 0]) for frames in utterances if len(frames)]
    return _SPEECH_SHARE_OF_RANGE * float(np.median(ranges)) or np.inf


def moments(utterances: Sequence[Array], depth: float = np.inf) -> Moments:
    """Return the moments of each utterance's frames within ``depth`` of its peak energy."""
    means, variances = np.zeros((2, len(utterances), utterances[0].shape[1]))
    counts = [
        _speech_moments(np.ascontiguousarray(frames, dtype=np.float64), depth, mean, variance)
        for frames, mean, variance in zip(utterances, means, variances, strict=True)
    ]
    return Moments(np.array(counts, dtype=float)[:, None], means, variances)


def _totals(values: Array, groups: Array) -> Array:
    return np.column_stack([np.bincount(groups, column) for column in values.T])


def pool(parts: Moments, groups: Array | None = None) -> Moments:
    """Return the moments of each group, or of everything."""
    groups = np.zeros(len(parts.counts), int) if groups is None else groups
    counts = _totals(parts.counts, groups)
    shares = parts.counts / np.maximum(counts, 1)[groups]
    means = _totals(shares * parts.means, groups)
    spread = parts.variances + (parts.means - means[groups]) ** 2
    return Moments(counts, means, _totals(shares * spread, groups))


def floored(variances: Array, means: Array) -> Array:
    """Put 1 for the variance of a feature that is constant but for rounding."""
    return np.where(variances > (1e-12 * means) ** 2, variances, 1.0)


def _scatter(parts: Moments, pooled: Moments, groups: Array) -> tuple[Array, Array]:
    """Return how far utterance means lie from their group's, and the degrees of freedom."""
    squares = _totals(parts.counts * (parts.means - pooled.means[groups]) ** 2, groups)
    return squares, np.maximum(_totals(parts.counts > 0, groups) - 1, 0)


@stored("SpeakerPrior")
@dataclass
class SpeakerPrior:
    """What the training speakers say about one more."""

    mean: Array
    variance: Array
    content: Array
    relevance: Array

    @classmethod
    def estimate(cls, parts: Moments, groups: Array) -> "SpeakerPrior":
        """Split the variance of utterance means into what is said and who says it."""
        speakers, whole = pool(parts, groups), pool(parts)
        mean, total = whole.means[0], floored(whole.variances[0], whole.means[0])
        # In both estimates the assumed value counts as one more observation.
        squares, freedom = _scatter(parts, speakers, groups)
        content = (squares.sum(axis=0) + _FRAMES_PER_SOUND * total) / (freedom.sum() + 1)
        has_speech = speakers.counts[:, 0] > 0
        counts, means = speakers.counts[has_speech], speakers.means[has_speech]
        excess = means.var(axis=0) - content * np.mean(1 / counts) * (1 - 1 / len(counts))
        between = np.maximum(excess, 0) + content / _USUAL_RELEVANCE / len(counts)
        prior = cls(mean, total, content, np.minimum(content / between, _MAX_RELEVANCE))
        left = speakers.variances + (speakers.means - prior.shrink(parts, groups)[0]) ** 2
        prior.variance = floored(np.average(left, axis=0, weights=speakers.counts[:, 0]), mean)
        return prior

    def redundancy(self, parts: Moments, pooled: Moments, groups: Array) -> Array:
        """Return how many frames are worth one: fifty repeats of a word say little more than it."""
        squares, freedom = _scatter(parts, pooled, groups)
        usual = np.maximum(freedom, 1) * np.sum(self.content / self.variance)
        variety = np.sum(squares / self.variance, axis=1, keepdims=True) / usual
        correlation = np.maximum(1 - variety / _VARIED, 0)
        return 1 + freedom * correlation

    def shrink(self, parts: Moments, groups: Array) -> tuple[Array, Array]:
        """Return each group's mean and variance, moved from the prior's as far as is safe."""
        own = pool(parts, groups)
        counts = own.counts / self.redundancy(parts, own, groups)
        means = self.mean + counts / (counts + self.relevance) * (own.means - self.mean)
        trust = counts / (counts + _VARIANCE_RELEVANCE)
        return means, self.variance + trust * (own.variances - self.variance)
