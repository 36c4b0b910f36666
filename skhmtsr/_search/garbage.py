"""A transcript's trellis with a garbage model, for speech that it lacks and words never said."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skhmtsr._core.jit import Array, ints, offsets
from skhmtsr._search.alignment import best_paths
from skhmtsr._search.trellis import Trellis


class LoosePath(NamedTuple):
    """The best path. A frame of garbage has the state of the pause that it interrupts."""

    state: Array
    is_garbage: Array
    position: Array  # per frame: how many words come before its word or pause
    score: float


def _garbage_arcs(
    pauses: Array, before: Array, entries: Array, first: int, totals: Array
) -> list[tuple[Array, Array, Array]]:
    """Return sources, targets and costs. ``totals`` is the cost of the words before each place.

    Between any two words lie three states, numbered from ``first``: a way in from the pause, a
    loop, and a way back. Loops lead to later loops in steps of 1, 2, 4, ... words.
    """
    n = int(before.max()) + 1
    way_in, loop, way_out = first + np.arange(3 * n).reshape(3, n)
    free = [
        (pauses, way_in[before[pauses]]),
        (way_in, loop),
        (loop, loop),
        (loop, way_out),
        (way_out[before[entries]], entries),
    ]
    steps = 2 ** np.arange(n.bit_length())
    jumps = [(loop[:-k], loop[k:], totals[k:] - totals[:-k]) for k in steps]
    return [(a, b, np.zeros(len(a))) for a, b in free] + jumps


def loose_path(
    scores: Array,
    garbage: Array,
    switch_cost: Array,
    word_costs: Array,
    trellis: Trellis,
    log_transitions: Array,
    *,
    must_finish: bool = True,
) -> LoosePath:
    """Run Viterbi, free to pass over frames and words.

    ``scores`` has a column for each of ``trellis.pdfs``. For each frame, ``garbage`` is its score
    when it is passed over and ``switch_cost`` is paid to start or stop doing so there.
    ``word_costs`` is paid for each word passed over. Unless it ``must_finish``, the path
    may end before any word.
    """
    n_states, is_pause = len(trellis.column), trellis.word[trellis.node] < 0
    before = np.maximum.accumulate(trellis.word)[trellis.node] + is_pause
    pauses = np.flatnonzero(is_pause)
    entries = pauses[trellis.position[pauses] == 0]
    arcs = _garbage_arcs(pauses, before, entries, n_states, np.append(0, np.cumsum(word_costs)))
    new_source, new_target, new_cost = map(np.concatenate, zip(*arcs, strict=True))
    n_places, n_columns = int(before.max()) + 1, scores.shape[1]
    loops = n_states + n_places + np.arange(n_places)

    old_target = np.repeat(np.arange(n_states), np.diff(trellis.first))
    source, target = np.append(trellis.source, new_source), np.append(old_target, new_target)
    ends = loops[-1:] if must_finish else np.append(loops, pauses)
    costs = np.concatenate(
        [
            log_transitions[trellis.transition],
            -new_cost,
            log_transitions[trellis.final_transition],
            np.zeros(len(ends)),
        ]
    )
    order = np.argsort(target, kind="stable")
    columns = n_columns + np.repeat([1, 0, 1], n_places)
    loose = replace(
        trellis,
        column=ints(np.append(trellis.column, columns)),
        first=offsets(np.bincount(target, minlength=n_states + 3 * n_places)),
        source=ints(source[order]),
        transition=ints(order),
        initial=ints(np.append(trellis.initial, loops[0])),
        final=ints(np.append(trellis.final, ends)),
        final_transition=ints(np.arange(len(source), len(costs))),
    )
    table = np.column_stack([scores, garbage, garbage - switch_cost]).astype(np.float32, "C")
    paths = best_paths(table, ints([0, len(table)]), loose, costs)
    is_garbage = paths.state >= n_states
    pause_at = entries[np.searchsorted(before[entries], np.arange(n_places))]
    state = np.append(np.arange(n_states), np.tile(pause_at, 3))[np.maximum(paths.state, 0)]
    return LoosePath(state, is_garbage, before[state], float(paths.scores[0, 0]))
