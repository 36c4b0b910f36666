"""Group a recording's segments by voice, so that each voice is normalised and adapted alone."""

import warnings
from dataclasses import replace

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._features import MFCCExtractor

_RATE = 8000
_SPLIT = 10.0  # the scatter, in seconds times variances, that two groups must remove
_LEAST_SECONDS = 4.0  # of loud frames in a group


def _groups(means: Array, weights: Array) -> Array:
    """Merge groups by Ward's criterion, until they differ too much and none is too small."""
    means, weights, group = means.copy(), weights.copy(), np.arange(len(means))

    def costs(i: int) -> Array:
        cost = ((means - means[i]) ** 2).sum(axis=1) * weights * weights[i] / (weights + weights[i])
        return np.where((weights > 0) & (np.arange(len(cost)) != i), cost, np.inf)

    table = np.array([costs(i) for i in range(len(means))])
    for _ in range(len(means) - 1):
        is_open = (weights > 0) & ((table.min() <= _SPLIT) | (weights < _LEAST_SECONDS))
        if not is_open.any():
            break
        i, j = divmod(int(np.where(is_open[:, None], table, np.inf).argmin()), len(table))
        means[i] = np.average(means[[i, j]], axis=0, weights=weights[[i, j]])
        weights[i], weights[j], group[group == j] = weights[i] + weights[j], 0, i
        table[j] = table[:, j] = np.inf
        table[i] = table[:, i] = costs(i)
    return np.unique(group, return_inverse=True)[1]


def by_voice(segments: list[Utterance]) -> list[Utterance]:
    """Give segments a speaker for each group of like average spectra.

    This is no diarisation: one person may get several groups, and like voices one.
    """
    if len(segments) < 2:
        return segments
    with warnings.catch_warnings(action="ignore"):  # the model's own extractor gives them
        features = [u.data for u in MFCCExtractor(sample_rate=_RATE).fit_transform(segments)]
    loud = [frames[frames[:, 0] >= np.median(frames[:, 0])] for frames in features]
    means = np.array([frames.mean(axis=0) for frames in loud], float)
    spread = np.concatenate([frames - frames.mean(axis=0) for frames in loud]).std(axis=0) + 1e-6
    groups = _groups(means / spread, np.array([len(frames) / 100 for frames in loud]))
    if not groups.any():
        return segments
    return [replace(u, speaker=f"{u.speaker}/{g}") for u, g in zip(segments, groups, strict=True)]
