"""Graphs for known words: a transcript, or every class of a classifier side by side."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skhmtsr._core.jit import Array, ints, offsets, runs
from skhmtsr._graph.expansion import expand
from skhmtsr._graph.tying import FIRST, INSIDE, LAST, Tying
from skhmtsr._graph.units import PAUSE, SILENCE, Units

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


class _Builder:
    def __init__(self, units: Units, tying: Tying) -> None:
        self.units, self.tying = units, tying
        self.hmm = tying.hmm.item
        self.nodes: list[tuple[int, int, int]] = []
        self.links: list[int] = []

    def add(self, hmm: int, word: int, place: int, after: Iterable[int]) -> int:
        node = len(self.nodes)
        self.nodes.append((hmm, word, place))
        for before in after:
            self.links += (before, node)
        return node

    def pause(self, unit: int, after: Iterable[int]) -> int:
        return self.add(self.hmm(INSIDE, 0, unit, 0), -1, INSIDE, after)

    def pronunciation(
        self, phones: Pronunciation, word: int, entries: dict[int, list[int]], rights: set[int]
    ) -> dict[int, list[int]]:
        """Add a word after the nodes of each left context; return its ends by right context."""
        for i, phone in enumerate(phones):
            is_last = i == len(phones) - 1
            place = (FIRST if i == 0 else INSIDE) | (LAST if is_last else INSIDE)
            following = sorted(rights) if is_last else [phones[i + 1]]
            # Left contexts that give the same HMMs share nodes, and so do right contexts.
            rows: dict[tuple[int, ...], list[int]] = defaultdict(list)
            for left, nodes in entries.items():
                rows[tuple(self.hmm(place, left, phone, right) for right in following)] += nodes
            ends: dict[int, list[int]] = defaultdict(list)
            for row, nodes in rows.items():
                made = {hmm: self.add(hmm, word, place, nodes) for hmm in dict.fromkeys(row)}
                for right, hmm in zip(following, row, strict=True):
                    ends[right].append(made[hmm])
            entries = {phone: ends[following[0]]}
        return ends

    def finish(self, final: Sequence[int], shortest: int) -> Trellis:
        """Compile. Links from node -1 mark where a path may start."""
        hmms, word, place = ints(self.nodes).T
        links = ints(self.links).reshape(-1, 2)
        starts = links[:, 0] < 0
        graph = expand(self.units, self.tying, hmms, links[~starts])
        order = np.argsort(graph.target, kind="stable")
        pdfs, column = np.unique(graph.pdf, return_inverse=True)
        is_final = np.zeros(len(hmms), dtype=bool)
        is_final[final] = True
        ends = np.flatnonzero(is_final[graph.node] & (graph.exit >= 0))
        return Trellis(
            ints(pdfs),
            ints(column),
            offsets(np.bincount(graph.target, minlength=len(column))),
            graph.source[order],
            graph.transition[order],
            graph.entry[links[starts, 1]],
            ints(ends),
            graph.exit[ends],
            graph.node,
            ints(np.arange(len(column)) - graph.entry[graph.node]),
            self.tying.unit[hmms],
            word,
            place,
            shortest,
        )


def transcript_trellis(units: Units, tying: Tying, words: Sequence[Word]) -> Trellis:
    """Compile a word sequence, with every pronunciation and an optional pause around each word."""
    builder = _Builder(units, tying)
    least = units.layout.shortest.tolist()
    pauses = [builder.pause(unit, [-1]) for unit in (SILENCE, PAUSE)]
    # The nodes that can come before the next word, by its first phone and then their last.
    ends: dict[int, dict[int, list[int]]] = {SILENCE: {SILENCE: [-1] * bool(words)}}
    for i, word in enumerate(words):
        following = words[i + 1] if i + 1 < len(words) and tying.cross_word else ()
        rights = {SILENCE, *(phones[0] for phones in following)}
        new: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for phones in word:
            direct = ends[phones[0] if i and tying.cross_word else SILENCE]
            entries = {**direct, SILENCE: [*direct.get(SILENCE, ()), *pauses]}
            last = phones[-1] if tying.cross_word else SILENCE
            for right, nodes in builder.pronunciation(phones, i, entries, rights).items():
                new[right][last] += nodes
        ends = new
        before = [node for nodes in ends[SILENCE].values() for node in nodes]
        pauses = [builder.pause(unit, before) for unit in (SILENCE, PAUSE)]
    final = [*pauses, *(node for nodes in ends[SILENCE].values() for node in nodes)]
    shortest = sum(min(sum(least[p] for p in phones) for phones in word) for word in words)
    return builder.finish(final, max(shortest, 1))


def class_trellis(units: Units, tying: Tying, classes: Sequence[int], silence: bool) -> Trellis:
    """Compile whole-word units side by side. Every node, silence too, has its class's number."""
    builder = _Builder(units, tying)
    quiet = builder.hmm(INSIDE, 0, SILENCE, 0)
    final = []
    for i, unit in enumerate(classes):
        before = [-1, builder.add(quiet, i, INSIDE, [-1])] if silence else [-1]
        final.append(builder.add(builder.hmm(INSIDE, 0, unit, 0), i, FIRST | LAST, before))
        if silence:
            final.append(builder.add(quiet, i, INSIDE, final[-1:]))
    return builder.finish(final, int(units.layout.shortest[list(classes)].max()))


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
