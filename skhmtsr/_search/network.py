"""The prefix tree and its HMMs, as the flat arrays that the beam search walks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skhmtsr._acoustic.tying import Tying
from skhmtsr._acoustic.units import N_SILENT, Units
from skhmtsr._core.jit import Array, IntMat, Ints, Mat64, Vec64, ints, offsets
from skhmtsr._search.prefix_tree import PrefixTree


class SearchNetwork(NamedTuple):
    """Nodes, each one use of an HMM, and then hubs. The first hub starts a path."""

    # Per node: unit, hub (-1 unless it ends a word or pause), rank (-1 for a pause), its pdfs.
    nodes: IntMat
    first: Ints  # per node and hub, into fans
    # A fan is the arcs of one source that lead into one range, and so share a look-ahead.
    fans: IntMat  # rows of that range (-1 if the source's) and first arc; a last row ends the arcs
    arcs: IntMat  # rows of target node, its first pdf
    may_end: Ints  # per hub
    ranges: IntMat


class Topology(NamedTuple):
    """The transitions inside each unit."""

    chain: Ints  # per unit: its states, if each leads only to itself and the next; else 0
    stay: Mat64  # per unit and state
    advance: Mat64  # to the next state
    leave: Mat64
    n_states: Ints
    first: Ints  # per unit, into the per-arc arrays, which serve units that are not chains
    source: Ints
    target: Ints
    log_p: Vec64
    stay_penalty: Mat64  # per pdf and frames spent; no rows without durations
    leave_penalty: Mat64


def level_by_level(tree: PrefixTree) -> PrefixTree:
    """Renumber the ranges so that those which one token asks about lie side by side."""
    order = np.lexsort((tree.ranges[:, 0], tree.ranges[:, 2]))
    return replace(tree, ranges=tree.ranges[order], branch=ints(np.argsort(order)[tree.branch]))


def flatten(units: Units, tying: Tying, tree: PrefixTree) -> SearchNetwork:
    """Lay a tree out."""
    n_nodes, unit = len(tree.hmms), tying.unit[tree.hmms]
    state = np.minimum(np.arange(units.n_states.max()), units.n_states[unit, None] - 1)
    pdfs = tying.pdfs[tying.first[tree.hmms, None] + state]
    rank, hub = np.full((2, n_nodes), -1)
    ends = tree.word_ends[:, 0]
    rank[ends], hub[ends] = tree.word_ends[:, 1], n_nodes + tree.word_ends[:, 2]

    entered = np.concatenate([ints(nodes) for nodes in tree.hub_nodes])
    from_hub = np.repeat(np.arange(len(tree.hub_nodes)), [len(nodes) for nodes in tree.hub_nodes])
    before, after = tree.links.T
    # A pause keeps the look-ahead of the hub before it, which covers the end of the sentence too.
    same = np.append(tree.branch[before] == tree.branch[after], ((rank < 0) & (hub >= 0))[entered])
    source, target = np.append(before, n_nodes + from_hub), np.append(after, entered)
    branch = np.where(same, -1, tree.branch[target])
    order = np.lexsort((branch, source))
    source, branch, target = source[order], branch[order], target[order]
    starts = np.flatnonzero((np.diff(source, prepend=-1) != 0) | (np.diff(branch, prepend=-2) != 0))
    return SearchNetwork(
        ints(np.column_stack([unit, hub, rank, pdfs])),
        offsets(np.bincount(source[starts], minlength=n_nodes + len(tree.hub_nodes))),
        ints(np.column_stack([np.append(branch[starts], -1), np.append(starts, len(target))])),
        ints(np.column_stack([target, pdfs[target, 0]])),
        ints(tree.may_end),
        tree.ranges,
    )


def topology(units: Units, penalties: tuple[Array, Array], phone_bonus: float = 0.0) -> Topology:
    """Lay out the transitions, with any penalties for durations and bonus for leaving a phone."""
    layout, log_p, sizes = units.layout, units.log_transitions, units.n_states
    stay, advance, leave = np.full((3, len(units), sizes.max()), -np.inf)
    unit = np.repeat(np.arange(len(units)), np.diff(layout.arc_first))
    step, weight = layout.arc_target - layout.arc_source, log_p[layout.arc_transition]
    for table, chosen in (stay, step == 0), (advance, step == 1):
        table[unit[chosen], layout.arc_source[chosen]] = weight[chosen]
    is_state = np.arange(sizes.max()) < sizes[:, None]
    leave[is_state] = np.where(layout.exit >= 0, log_p[layout.exit], -np.inf)
    leave[N_SILENT:] += phone_bonus

    chain = sizes.copy()
    chain[unit[(step != 0) & (step != 1)]] = 0
    chain[(np.isfinite(leave) & (np.arange(sizes.max()) < sizes[:, None] - 1)).any(axis=1)] = 0
    arcs = layout.arc_first, layout.arc_source, layout.arc_target, weight
    return Topology(chain, stay, advance, leave, sizes, *arcs, *penalties)
