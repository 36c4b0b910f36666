"""Models of a recording's speakers: a small background mixture, adapted to each by MAP.

The mixture is trained on the recording itself and on its first cepstra alone, so that its
components are kinds of sound. A speaker shifts their means, in all cepstra, and their weights.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._training.background import component_shares, diagonal_mixture
from skhmtsr._training.corpus import Corpus

STEP = 5  # frames that have one speaker
_GROUP = 5  # steps that are left out of a model together, with the groups on both sides
_N_COMPONENTS, _N_PHONETIC = 8, 12
_MOST_FRAMES = 20_000  # to train the mixture on
_MEAN_PRIOR, _WEIGHT_PRIOR = 10.0, 50.0  # frames


def _grouped(values: Array) -> Array:
    """Return steps as (n_groups, _GROUP, n_values), with zeros after the last."""
    out = np.zeros((-(-len(values) // _GROUP) * _GROUP, values[0].size), np.float32)
    out[: len(values)] = values.reshape(len(values), -1)
    return out.reshape(-1, _GROUP, out.shape[1])


def _without_neighbours(by_group: Array) -> Array:
    """Return, for each group, the sum over all groups but itself and the two beside it."""
    rest = by_group.sum(axis=0) - by_group
    rest[1:] -= by_group[:-1]
    rest[:-1] -= by_group[1:]
    return rest


@dataclass(frozen=True, eq=False)
class Steps:
    """Speech as statistics under a background mixture, in a space where its covariance is 1."""

    counts: Array  # (n_steps, n_components)
    sums: Array  # (n_steps, n_components, n_cepstra), of the frames less the component's mean
    weights: Array  # of the background's components

    @classmethod
    def of(cls, *parts: Array) -> list[Self]:
        """Train one background on all parts, of shape (n_steps, STEP, n_cepstra)."""
        frames = np.concatenate(parts).reshape(-1, parts[0].shape[2])
        frames = (frames - frames.mean(axis=0)) / (frames.std(axis=0) + 1e-6)
        phonetic = np.ascontiguousarray(frames[:, :_N_PHONETIC])
        corpus = Corpus([phonetic[:: len(frames) // _MOST_FRAMES + 1].copy()], n_jobs=1)
        shares = component_shares(diagonal_mixture(corpus, _N_COMPONENTS, 0.05), phonetic)
        totals = shares.sum(axis=0) + 1e-3
        means = shares.T @ frames / totals[:, None]
        within = (frames.T @ frames - (means.T * totals) @ means) / len(frames)
        root = np.linalg.cholesky(within + 1e-3 * np.eye(len(within)))
        whiten = np.linalg.inv(root).T.astype(np.float32)
        shares = shares.reshape(-1, STEP, len(totals))
        counts = shares.sum(axis=1)
        sums = shares.swapaxes(1, 2) @ (frames @ whiten).reshape(len(shares), STEP, -1)
        sums -= counts[..., None] * (means @ whiten)
        cuts = np.cumsum([len(part) for part in parts])[:-1]
        pairs = zip(np.split(counts, cuts), np.split(sums, cuts), strict=True)
        return [cls(own, shifted, totals / totals.sum()) for own, shifted in pairs]

    def __len__(self) -> int:
        return len(self.counts)

    def _adapted(self, counts: Array, sums: Array) -> tuple[Array, Array]:
        """Return the shifts of the means and a log weight for each component, from totals.

        A component that the speaker has hardly used moves as all the others do together.
        """
        n_frames = counts.sum(axis=-1, keepdims=True)
        common = sums.sum(axis=-2, keepdims=True) / (n_frames[..., None] + _MEAN_PRIOR)
        shifts = (sums + _MEAN_PRIOR * common) / (counts[..., None] + _MEAN_PRIOR)
        ratios = (counts / self.weights + _WEIGHT_PRIOR) / (n_frames + _WEIGHT_PRIOR)
        return shifts, np.log(ratios) - 0.5 * np.einsum("...d,...d", shifts, shifts)

    def scores_under(self, speaker: Self) -> Array:
        """Return each step's log-likelihood ratio of a speaker's model to the background."""
        shifts, log_weights = self._adapted(speaker.counts.sum(axis=0), speaker.sums.sum(axis=0))
        return self.sums.reshape(len(self), -1) @ shifts.ravel() + self.counts @ log_weights

    def held_out_scores(self, is_own: Array, known: Self | None = None) -> Array:
        """Return such scores under a model of the marked steps and of speech ``known`` before.

        Each step is scored by a model that lacks the second around it. Otherwise a wrong label
        would confirm itself, and more speakers would always fit better.
        """
        counts, sums = _grouped(self.counts), _grouped(self.sums)
        marks = _grouped(is_own).swapaxes(1, 2)
        own_counts = np.maximum(_without_neighbours((marks @ counts)[:, 0]), 0)
        own_sums = _without_neighbours((marks @ sums)[:, 0]).reshape(*own_counts.shape, -1)
        if known is not None:
            own_counts += known.counts.sum(axis=0)
            own_sums += known.sums.sum(axis=0)
        shifts, log_weights = self._adapted(own_counts, own_sums)
        scores = sums @ shifts.reshape(len(sums), -1, 1) + counts @ log_weights[..., None]
        return scores.ravel()[: len(self)]
