"""Graphs for known words: a transcript, or every class of a classifier side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from weakref import WeakValueDictionary

import numpy as np

from skhmtsr._acoustic.tying import FIRST, INSIDE, LAST, Tying
from skhmtsr._acoustic.units import SILENCE, Units
from skhmtsr._core.jit import Array, ints, offsets, runs
from skhmtsr._search.expansion import expand
from skhmtsr._search.transcript import link_words

Pronunciation = tuple[int, ...]  # units
Word = Sequence[Pronunciation]


@dataclass(frozen=True, eq=False)
class Trellis:
    """States with their incoming arcs, in an order in which few arcs point backwards."""

    pdfs: Array  # the distinct pdfs, which are all that need scoring
    column: Array  # per state: its pdf's position in pdfs
    first: Array  # per state, into the per-arc arrays
    source: Array  # per arc
    transition: Array  # per arc
    initial: Array  # the states a path may start in
    final: Array  # the states it may end in
    final_transition: Array
    node: Array  # per state
    position: Array  # per state, within its unit
    unit: Array  # per node
    word: Array  # per node: the word's number, or -1 for a pause
    place: Array  # per node: its place in the word
    shortest: int  # the fewest frames a path can take

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
        """What the search kernels take."""
        ends = self.initial, self.final, self.final_transition
        return self.column, self.first, self.source, self.transition, *ends


def _compile(
    units: Units, tying: Tying, nodes: Array, links: Array, final: Array, shortest: int
) -> Trellis:
    """Compile rows of (HMM, word, place) and of (from, to). A path starts from node -1."""
    hmms, word, place = nodes.T
    starts = links[:, 0] < 0
    graph = expand(units, tying, hmms, links[~starts])
    order = graph.target.argsort(kind="stable")
    pdfs = np.flatnonzero(np.bincount(graph.pdf))
    is_final = np.zeros(len(hmms), dtype=bool)
    is_final[final] = True
    ends = np.flatnonzero(is_final[graph.node] & (graph.exit >= 0))
    return Trellis(
        ints(pdfs),
        ints(pdfs.searchsorted(graph.pdf)),
        offsets(np.bincount(graph.target, minlength=len(graph.pdf))),
        graph.source[order],
        graph.transition[order],
        graph.entry[links[starts, 1]],
        ints(ends),
        graph.exit[ends],
        graph.node,
        ints(np.arange(len(graph.pdf)) - graph.entry[graph.node]),
        tying.unit[hmms],
        word,
        place,
        shortest,
    )


def transcript_trellis(units: Units, tying: Tying, words: Sequence[Word]) -> Trellis:
    """Compile a word sequence, with every pronunciation and an optional pause around each word."""
    # Stages align the same transcripts round after round. A graph is kept while one holds it.
    in_use, key = tying.cache.get_or("trellises", WeakValueDictionary), tuple(map(tuple, words))
    if (trellis := in_use.get(key)) is None:
        trellis = in_use[key] = _transcript_trellis(units, tying, words)
    return trellis


def _transcript_trellis(units: Units, tying: Tying, words: Sequence[Word]) -> Trellis:
    variants = [phones for word in words for phones in word]
    phones = ints([phone for variant in variants for phone in variant])
    spelling, choices = (ints([0, *accumulate(map(len, items))]) for items in (variants, words))
    table = tying.cache.get_or("flat", lambda: _flat(tying.table))
    graph = link_words(phones, spelling, choices, *table, bool(tying.cross_word))  # type: ignore[call-arg]
    least = units.layout.shortest.tolist().__getitem__
    shortest = sum(min(sum(map(least, phones)) for phones in word) for word in words)
    return _compile(units, tying, *graph, max(shortest, 1))


def _flat(table: Array) -> tuple[Array, Array]:
    """Return a table's values and its strides, which are 0 along the axes that it ignores."""
    table = ints(table)
    return table.ravel(), ints(np.where(np.equal(table.shape, 1), 0, table.strides) // 4)


def class_trellis(units: Units, tying: Tying, classes: Sequence[int], silence: bool) -> Trellis:
    """Compile whole-word units side by side. Every node, silence too, has its class's number."""
    nodes: list[tuple[int, int, int]] = []
    links: list[tuple[int, int]] = []
    final: list[int] = []
    for i, unit in enumerate(classes):
        spoken = [(tying.hmm[INSIDE, 0, unit, 0], i, FIRST | LAST)]
        quiet = [(tying.hmm[INSIDE, 0, SILENCE, 0], i, INSIDE)] * silence
        word = len(nodes) + silence
        nodes += quiet + spoken + quiet
        links += [(-1, word - 1)] * silence + [(-1, word)]
        links += [(word - 1, word), (word, word + 1)] * silence
        final += [word, word + silence]
    shortest = int(units.layout.shortest[list(classes)].max())
    return _compile(units, tying, ints(nodes), ints(links), ints(final), shortest)


def unroll(
    trellis: Trellis, log_transitions: Array, stay: Array, leave: Array
) -> tuple[Trellis, Array, Array]:
    """Turn each state into a chain that counts its frames, which makes durations exact.

    Returns the new trellis, its log transitions and the old state of each new one.
    """
    pdf = trellis.pdfs[trellis.column]
    depth = np.where(leave[pdf].any(axis=1), stay.shape[1], 1)
    head = offsets(depth)
    origin = np.repeat(np.arange(len(pdf)), depth)
    spent = np.arange(len(origin)) - head[origin]

    def copies(states: Array) -> tuple[Array, Array]:
        return np.repeat(np.arange(len(states)), depth[states]), runs(head[states], depth[states])

    arc, source = copies(trellis.source)
    old_target = np.repeat(np.arange(len(pdf)), np.diff(trellis.first))[arc]
    stays = origin[source] == old_target
    target = np.where(stays, np.minimum(source + 1, head[old_target + 1] - 1), head[old_target])
    at = pdf[origin[source]], spent[source]
    cost = log_transitions[trellis.transition[arc]] + np.where(stays, stay[at], leave[at])
    end, final = copies(trellis.final)
    final_cost = log_transitions[trellis.final_transition[end]]
    final_cost = final_cost + leave[pdf[origin[final]], spent[final]]
    order = np.argsort(target, kind="stable")
    unrolled = replace(
        trellis,
        column=trellis.column[origin],
        first=offsets(np.bincount(target, minlength=len(origin))),
        source=ints(source[order]),
        transition=ints(order),
        initial=head[trellis.initial],
        final=ints(final),
        final_transition=ints(len(cost) + np.arange(len(final))),
        node=trellis.node[origin],
        position=trellis.position[origin],
    )
    return unrolled, np.concatenate([cost, final_cost]), origin
