"""The recognition network: a prefix tree of pronunciations, closed into a loop by hubs.

A hub is a state without a pdf that joins the ends of words to the starts of the words that may
follow, given the phones on both sides. Pronunciations are ranked so that those below any node
are consecutive, which makes language-model look-ahead a maximum over a range.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from skhmtsr._acoustic.tying import FIRST, INSIDE, LAST, Tying
from skhmtsr._acoustic.units import PAUSE, SILENCE
from skhmtsr._core.jit import Array, ints
from skhmtsr._search.trellis import Pronunciation, Word

Groups = tuple[tuple[int, tuple[int, ...]], ...]  # HMMs, each with the contexts that select it
Tail = tuple[tuple[int, ...], tuple[int, ...]]
Hub = tuple[bool, int, tuple[int, ...]]  # whether between words, the phone before, those after
RAMP = 3  # phones over which the look-ahead comes to its full size


@dataclass(frozen=True, eq=False)
class PrefixTree:
    """Nodes, each one use of an HMM. Hub 0 starts a path."""

    hmms: Array  # per node
    branch: Array  # per node: its row of ranges
    links: Array  # rows of a node and a node that may follow it
    word_ends: Array  # rows of node, rank (-1 for a pause), hub
    hub_nodes: Sequence[Sequence[int]]  # per hub: the nodes that it leads to
    may_end: Sequence[bool]  # per hub: whether an utterance may end there
    ranges: Array  # rows of lowest rank, one past the highest, phones begun (up to RAMP)
    word: Array  # per rank
    variant: Array  # per rank: which of the word's pronunciations it is
    log_p: Array | None = None  # per rank, if pronunciations have probabilities


def _grouped(hmms: Sequence[int], contexts: Sequence[int]) -> Groups:
    groups = defaultdict(list)
    for hmm, context in zip(hmms, contexts, strict=True):
        groups[hmm].append(context)
    return tuple((hmm, tuple(members)) for hmm, members in groups.items())


class _Tree:
    """Contexts, roots and hubs come in two kinds: between words, and between a word's pieces."""

    def __init__(self, tying: Tying, entries: Sequence[tuple[Pronunciation, int]]) -> None:
        self.tying = tying
        self.crosses = {True: bool(tying.cross_word), False: tying.uses_context}  # by kind of join
        self.lefts = self._contexts((phones[-1], place & LAST) for phones, place in entries)
        self.rights = self._contexts((phones[0], place & FIRST) for phones, place in entries)
        self.hmms: list[int] = []
        self.branch: list[int] = []  # per node: its row of ranges
        self.ranges: list[list[int]] = []
        self.links: list[int] = []
        self.word_ends: list[tuple[int, int, int]] = []  # node, rank, hub
        # By whether they start a word, the phone on the left and their own.
        self.roots: dict[tuple[bool, int, int], list[int]] = defaultdict(list)
        self.hubs: dict[Hub, int] = {(True, SILENCE, ()): 0, (True, -1, ()): 1}
        self.branches: dict[tuple[int, int], tuple[int, range]] = {}  # by parent and HMM
        self.heads: dict[tuple[bool, Groups], int] = {}
        self.head = cache(self._head)
        self.tail = cache(self._tail)

    def _contexts(self, edges: Iterable[tuple[int, int]]) -> dict[bool, list[int]]:
        neighbours: dict[bool, set[int]] = {True: {SILENCE}, False: set()}
        for phone, at_edge in edges:
            neighbours[bool(at_edge)].add(phone if self.crosses[bool(at_edge)] else SILENCE)
        return {between_words: sorted(phones) for between_words, phones in neighbours.items()}

    def _head(self, starts: bool, phone: int, right: int) -> int:
        lefts = self.lefts[starts]
        groups = _grouped(self.tying.hmm[FIRST * starts, lefts, phone, right].tolist(), lefts)
        return self.heads.setdefault((starts, groups), len(self.heads))

    def _tail(self, place: int, left: int, phone: int) -> Tail:
        """Return the HMMs of a word's last phone, and the hub of each."""
        ends = bool(place & LAST)
        groups = _grouped(
            self.tying.hmm[place, left, phone, self.rights[ends]].tolist(), self.rights[ends]
        )
        if not self.crosses[ends]:
            return (groups[0][0],), (self.hubs.setdefault((ends, SILENCE, ()), len(self.hubs)),)
        hubs = [self.hubs.setdefault((ends, phone, rights), len(self.hubs)) for _, rights in groups]
        return tuple(hmm for hmm, _ in groups), tuple(hubs)

    def prefix(self, phones: Pronunciation, place: int) -> tuple[int, ...]:
        """Return what a pronunciation can share with others: all but its last phone."""
        if len(phones) == 1:
            return ()
        inner = (self.tying.hmm.item(INSIDE, *phones[i : i + 3]) for i in range(len(phones) - 2))
        return (self.head(bool(place & FIRST), phones[0], phones[1]), *inner)

    def new_range(self, low: int, high: int, depth: int) -> int:
        self.ranges.append([low, high, min(depth + 1, RAMP)])
        return len(self.ranges) - 1

    def add(self, hmms: Sequence[int], branch: int, parents: Sequence[int]) -> range:
        nodes = range(len(self.hmms), len(self.hmms) + len(hmms))
        self.hmms += hmms
        self.branch += [branch] * len(hmms)
        self.links += [end for parent in parents for node in nodes for end in (parent, node)]
        return nodes

    def add_leaf(self, rank: int, depth: int, tail: Tail, parents: Sequence[int]) -> range:
        nodes = self.add(tail[0], self.new_range(rank, rank + 1, depth), parents)
        self.word_ends += [(node, rank, hub) for node, hub in zip(nodes, tail[1], strict=True)]
        return nodes

    def add_single_phone(self, rank: int, phone: int, place: int) -> None:
        made, starts = {}, bool(place & FIRST)
        for left in self.lefts[starts]:
            tail = self.tail(place, left, phone)
            if tail not in made:
                made[tail] = self.add_leaf(rank, 0 if starts else RAMP, tail, ())
            self.roots[starts, left, phone] += made[tail]

    def add_word(
        self,
        rank: int,
        phones: Pronunciation,
        place: int,
        prefix: tuple[int, ...],
        head: tuple[bool, Groups],
    ) -> None:
        branch, nodes, (starts, fans) = -1, range(0), head
        begun = 0 if starts else RAMP
        for depth in range(len(prefix)):
            key = branch, prefix[depth]
            if key not in self.branches:
                hmms = [prefix[depth]] if depth else [hmm for hmm, _ in fans]
                branch = self.new_range(rank, rank, begun + depth)
                self.branches[key] = branch, self.add(hmms, branch, nodes)
                for node, (_, lefts) in zip(
                    self.branches[key][1], () if depth else fans, strict=False
                ):
                    for left in lefts:
                        self.roots[starts, left, phones[0]].append(node)
            branch, nodes = self.branches[key]
            self.ranges[branch][1] = rank + 1
        tail = self.tail(place & LAST, phones[-2], phones[-1])
        self.add_leaf(rank, begun + len(prefix), tail, nodes)

    def hub_nodes(self, pauses: Sequence[int]) -> list[list[int]]:
        """Return the nodes that each hub leads to. Hub 0 has no context; hub 1 ends a pause."""
        out = []
        for between_words, left, rights in self.hubs:
            keys = [(between_words, left, right) for right in rights]
            keys = keys or [key for key in self.roots if key[:2] == (between_words, SILENCE)]
            out.append([node for key in keys for node in self.roots.get(key, ())])
            out[-1] += pauses if left >= 0 and _may_pause(between_words, rights) else ()
        return out


def _may_pause(between_words: bool, rights: Sequence[int]) -> bool:
    return between_words and (not rights or SILENCE in rights)


def build_prefix_tree(
    tying: Tying,
    words: Sequence[Word],
    counts: Sequence[int] | None = None,
    places: Sequence[int] | None = None,
) -> PrefixTree:
    """Compile a vocabulary. A word without pronunciations is left out.

    Of homophones that score the same, the search keeps the first: the one with the highest count.
    An entry whose place is not ``FIRST | LAST`` is a piece of a word. Pieces join without a pause.
    """
    places = [FIRST | LAST] * len(words) if places is None else places
    listed = [(i, k, phones) for i, word in enumerate(words) for k, phones in enumerate(word)]
    tree = _Tree(tying, [(phones, places[i]) for i, _, phones in listed])
    ranked = sorted(
        ((tree.prefix(phones, places[i]), i, k, phones) for i, k, phones in listed),
        key=lambda entry: (entry[0], -counts[entry[1]] if counts else 0),
    )
    heads = list(tree.heads)
    for rank, (prefix, i, _, phones) in enumerate(ranked):
        if prefix:
            tree.add_word(rank, phones, places[i], prefix, heads[prefix[0]])
        else:
            tree.add_single_phone(rank, phones[0], places[i])
    quiet = [tying.hmm.item(INSIDE, 0, unit, 0) for unit in (SILENCE, PAUSE)]
    pauses = tree.add(quiet, tree.new_range(0, len(ranked), -1), ())
    tree.word_ends += [(node, -1, 1) for node in pauses]
    ranges, merged = np.unique(ints(tree.ranges), axis=0, return_inverse=True)
    return PrefixTree(
        ints(tree.hmms),
        ints(merged.ravel())[tree.branch],
        ints(tree.links).reshape(-1, 2),
        ints(tree.word_ends),
        tree.hub_nodes(pauses),
        [_may_pause(between_words, rights) for between_words, _, rights in tree.hubs],
        ints(ranges),
        ints([i for _, i, _, _ in ranked]),
        ints([k for _, _, k, _ in ranked]),
    )
