"""Give each step of speech a speaker: split the speech in two, again and again, then name parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._search.turns import best_turns
from skhmtsr._transcription.speaker_models import STEP, Steps

MOST_SPEAKERS = 20
UNKNOWN = -1
_MOST_PASSES = 6
_N_STARTS = 3  # directions along which a split is tried
_NEAR, _SAME_SOUND = 10, 2  # steps on each side that share a speaker, and that share a sound
_LEAST_STEPS, _LEAST_TURN = 40, 15  # of a speaker whom nobody asked for, and of the average turn
# Distances are log-likelihoods per frame: how much worse speech fits another's model than its own.
_DISTINCT, _DISTINCT_AGAIN = 1.3, 1.7  # shows a second speaker, and each further one
_BY_CHANCE = 20.0  # divided by the steps of the smaller part, it is added to those
_DRIFT = 0.5  # divided by the changes between the parts, so is this
_SAME_VOICE = 1.8  # from a known voice, beyond the least distance of any speech from any voice
_ANOTHER_ROOM = 4.0  # the most of that least distance that a room or a microphone explains


class Speech(NamedTuple):
    """Loud frames in order of time, and the cost of a change of speaker before each step."""

    frames: Array  # (n_steps, STEP, n_cepstra)
    change_cost: Array

    def part(self, is_kept: Array) -> "Speech":
        """Return some of the steps. A change is cheap where others were left out."""
        follows_gap = np.diff(np.flatnonzero(is_kept), prepend=-1) > 1
        costs = np.where(follows_gap, self.change_cost.min(), self.change_cost[is_kept])
        return Speech(self.frames[is_kept], costs)


class _Split(NamedTuple):
    is_second: Array
    gain: float  # in held-out log-likelihood, over one speaker
    distance: float  # between the parts, beyond what chance gives; -inf if they cannot be people


def _resegmented(
    steps: Steps, labels: Array, change_cost: Array, known: Sequence[Steps | None] = ()
) -> tuple[Array, float]:
    """Estimate speakers' models and their turns alternately. Only a known speaker may vanish."""
    voices = list(known) or [None] * (labels.max() + 1)
    for _ in range(_MOST_PASSES):
        scores = np.column_stack(
            [steps.held_out_scores(labels == k, voice) for k, voice in enumerate(voices)]
        )
        new, total = best_turns(scores, change_cost)
        if not known and len(np.unique(new)) < len(voices):
            changes = np.flatnonzero(np.diff(labels)) + 1
            return labels, scores[np.arange(len(labels)), labels].sum() - change_cost[changes].sum()
        if (new == labels).all():
            break
        labels = new
    return labels, total


def _window_sums(values: Array, reach: int) -> Array:
    from scipy import ndimage

    size = 2 * reach + 1
    return size * ndimage.uniform_filter1d(values, size, axis=0, mode="constant")


def _slow_directions(steps: Steps) -> Array:
    """Project the steps on what changes least from one sound to the next, as a voice does."""
    from scipy import linalg

    usual = STEP * steps.weights
    vectors = np.hstack(
        [
            0.5 * (steps.sums / np.sqrt(usual)[:, None]).reshape(len(steps), -1),
            steps.sums.sum(axis=1) / STEP**0.5,
            0.3 * (steps.counts - usual) / np.sqrt(usual),
        ]
    )
    lagged = vectors.T @ (_window_sums(vectors, _NEAR) - _window_sums(vectors, _SAME_SOUND))
    n = len(lagged)
    _, axes = linalg.eigh(lagged + lagged.T, subset_by_index=[n - _N_STARTS, n - 1])
    return _window_sums(vectors @ axes, _NEAR // 2 + 1).T


def _upper_part(values: Array) -> Array:
    """Mark the upper of the two groups of numbers that have the least scatter."""
    order = np.argsort(values, kind="stable")
    n_lower = np.arange(1.0, len(values))
    between = np.cumsum(values[order] - values.mean())[:-1] ** 2 / (n_lower * n_lower[::-1])
    labels = np.zeros(len(values), np.int32)
    labels[order[between.argmax() + 1 :]] = 1
    return labels


def _best_split(speech: Speech) -> _Split:
    if len(speech.frames) < 2:
        return _Split(np.zeros(len(speech.frames), bool), -np.inf, -np.inf)
    (steps,) = Steps.of(speech.frames)
    starts = map(_upper_part, _slow_directions(steps))
    results = (_resegmented(steps, start, speech.change_cost) for start in starts)
    labels, total = max(results, key=lambda result: result[1])
    is_second, n = labels == 1, len(labels)
    gain = total - steps.held_out_scores(np.ones(n)).sum()
    smaller, changes = (
        min(labels.sum(), n - labels.sum()),
        speech.change_cost[1:][np.diff(is_second)],
    )
    # Parts that alternate all the time are more likely kinds of word than people. Parts that
    # hardly ever do may be one person, who has moved.
    if smaller < _LEAST_STEPS or n < _LEAST_TURN * len(changes):
        return _Split(is_second, gain, -np.inf)
    lead = steps.held_out_scores(is_second) - steps.held_out_scores(~is_second)
    distance = (lead[is_second].mean() - lead[~is_second].mean()) / 2
    distance -= changes.sum() * n / (smaller * (n - smaller))
    return _Split(is_second, gain, distance / STEP - _BY_CHANCE / smaller - _DRIFT / len(changes))


def _divided(speech: Speech, labels: Array, n_speakers: int | None) -> Array:
    """Split the speaker who gains most by it, until there are enough or no split is distinct."""
    splits, labels = dict[int, tuple[Array, _Split]](), labels.copy()
    while (n := labels.max() + 1) < (n_speakers or MOST_SPEAKERS):
        for k in set(range(n)) - set(splits):
            splits[k] = np.flatnonzero(labels == k), _best_split(speech.part(labels == k))
        least = _DISTINCT if n == 1 else _DISTINCT_AGAIN
        allowed = [
            k
            for k, (_, split) in splits.items()
            if (split.is_second.any() if n_speakers else split.distance > least)
        ]
        if not allowed:
            break
        members, split = splits.pop(max(allowed, key=lambda k: splits[k][1].gain))
        labels[members[split.is_second]] = n
    return labels


def cluster(speech: Speech, n_speakers: int | None) -> Array:
    """Return each step's speaker, numbered in order of appearance. None finds the number."""
    labels = _divided(speech, np.zeros(len(speech.frames), np.int32), n_speakers)
    if labels.max() > 1:
        labels, _ = _resegmented(Steps.of(speech.frames)[0], labels, speech.change_cost)
    _, firsts = np.unique(labels, return_index=True)
    return np.argsort(np.argsort(firsts))[labels]


def _as_steps(frames: Array) -> Array:
    return np.resize(frames, (max(len(frames) // STEP, 1), STEP, frames.shape[1]))


def _matched(distances: Array, sizes: Array) -> Array:
    """Return the voice of each group of steps, given a row of distances for each group."""
    from scipy.optimize import linear_sum_assignment

    limit = _SAME_VOICE + np.clip(distances.min(), 0, _ANOTHER_ROOM)
    voices = np.where(distances.min(axis=1) < limit, distances.argmin(axis=1), UNKNOWN)
    # In another room everybody may sound most like one voice, so each voice gets its best group.
    worth = np.sqrt(sizes)[:, None] * np.maximum(limit - distances, 0)
    for group, voice in zip(*linear_sum_assignment(-worth), strict=True):
        if worth[group, voice] and distances[group].min() > _SAME_VOICE:
            voices[group] = voice
    return voices


def identify(speech: Speech, voices: Sequence[Array]) -> tuple[Array, bool]:
    """Return each step's position among the voices, each given by its frames, or ``UNKNOWN``.

    Also return whether any speech is close to a voice. If none is, there is no telling another
    room from other people.
    """
    steps, *known = Steps.of(speech.frames, *map(_as_steps, voices))
    scores = np.column_stack([steps.scores_under(voice) for voice in known])
    labels, _ = best_turns(scores, speech.change_cost)
    labels, _ = _resegmented(steps, labels, speech.change_cost, known)
    # Strangers now hide among the known speakers, and another room may have made two voices one.
    groups = _divided(speech, np.unique(labels, return_inverse=True)[1], None)
    members = [groups == k for k in range(groups.max() + 1)]
    sizes = np.bincount(groups)
    losses = [steps.held_out_scores(own)[own].sum() - scores[own].sum(axis=0) for own in members]
    distances = losses / (STEP * sizes[:, None])
    matched = _matched(distances, sizes)
    n_strangers = np.count_nonzero(matched == UNKNOWN)
    matched[matched == UNKNOWN] = len(known) + np.arange(n_strangers)
    everybody = [*known, *[None] * n_strangers]
    labels, _ = _resegmented(steps, matched[groups], speech.change_cost, everybody)
    return np.where(labels < len(known), labels, UNKNOWN), bool(distances.min() <= _SAME_VOICE)
