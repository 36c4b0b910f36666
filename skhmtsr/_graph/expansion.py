"""Expand a graph of HMMs (nodes and links) into a graph of states and arcs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skhmtsr._core.jit import Array, ints, offsets, runs
from skhmtsr._graph.tying import Tying
from skhmtsr._graph.units import Units


class Expansion(NamedTuple):
    """States are numbered node by node."""

    entry: Array  # per node: its first state; the last value is the number of states
    node: Array  # per state
    pdf: Array  # per state
    exit: Array  # per state: the transition that leaves its unit, or -1
    source: Array  # per arc
    target: Array
    transition: Array


def expand(units: Units, tying: Tying, hmms: ArrayLike, links: ArrayLike) -> Expansion:
    """Expand nodes, given their HMMs and a flat list of (from, to) pairs."""
    layout, hmm = units.layout, ints(hmms)
    unit = tying.unit[hmm]
    size = units.n_states[unit]
    entry = offsets(size)
    node = np.repeat(np.arange(len(hmm), dtype=np.int32), size)
    exits = layout.exit[runs(layout.state_first[unit], size)]

    n_arcs = layout.arc_first[unit + 1] - layout.arc_first[unit]
    inner, base = runs(layout.arc_first[unit], n_arcs), np.repeat(entry[:-1], n_arcs)

    before, after = ints(links).reshape(-1, 2).T
    leaving = runs(entry[before], size[before])
    can_leave = exits[leaving] >= 0
    leaving, entered = leaving[can_leave], np.repeat(entry[after], size[before])[can_leave]
    return Expansion(
        entry,
        node,
        tying.states(hmm),
        exits,
        ints(np.concatenate([base + layout.arc_source[inner], leaving])),
        ints(np.concatenate([base + layout.arc_target[inner], entered])),
        ints(np.concatenate([layout.arc_transition[inner], exits[leaving]])),
    )
