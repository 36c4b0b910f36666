"""Best paths and occupancies in a trellis."""

from typing import NamedTuple

import numpy as np

from skhmtsr._acoustic.durations import NO_PENALTIES
from skhmtsr._acoustic.emissions.base import Posteriors
from skhmtsr._core.jit import Array
from skhmtsr._search import alignment_kernels as kernels
from skhmtsr._search.trellis import Trellis, unroll


class Paths(NamedTuple):
    """The best path of each of several utterances laid end to end."""

    state: Array  # per frame; -1 where no path fits
    transition: Array  # per frame: the one that leaves it; not set by the exact duration search
    scores: Array  # per utterance and word of a class trellis, or with one column


def best_paths(
    scores: Array,
    bounds: Array,
    trellis: Trellis,
    log_transitions: Array,
    *,
    beam: float = np.inf,
    penalties: tuple[Array, Array] = NO_PENALTIES,
    exact: bool = False,
    by_word: bool = False,
) -> Paths:
    """Run Viterbi. ``scores`` has a column for each of ``trellis.pdfs``."""
    stay, leave = penalties
    if len(stay) and exact:
        unrolled, costs, origin = unroll(trellis, log_transitions, stay, leave)
        paths = best_paths(scores, bounds, unrolled, costs, beam=beam, by_word=by_word)
        state = np.where(paths.state >= 0, origin[paths.state], -1)
        return Paths(state, np.full_like(state, -1), paths.scores)
    if len(stay):
        stay, leave = stay[trellis.pdfs], leave[trellis.pdfs]
    state, taken = np.full((2, len(scores)), -1, dtype=np.int32)
    ends = np.empty((len(bounds) - 1, len(trellis.final)))
    kernels.viterbi(
        scores, bounds, *trellis.arrays, log_transitions, stay, leave, beam, state, taken, ends
    )
    if not by_word:
        return Paths(state, taken, ends.max(axis=1, keepdims=True))
    _, starts = np.unique(trellis.word[trellis.node[trellis.final]], return_index=True)
    return Paths(state, taken, np.maximum.reduceat(ends, starts, axis=1))


def occupancies(
    scores: Array,
    bounds: Array,
    trellis: Trellis,
    log_transitions: Array,
    weights: Array,
    counts: Array,
    *,
    beam: float = np.inf,
) -> tuple[Posteriors, Array]:
    """Run forward-backward: return posteriors and log-likelihoods, and add to ``counts``."""
    totals = np.empty(len(bounds) - 1)
    frame, column, share = kernels.forward_backward(
        scores, bounds, *trellis.arrays, log_transitions, beam, weights, counts, totals
    )
    return Posteriors(frame, trellis.pdfs[column], share), totals
