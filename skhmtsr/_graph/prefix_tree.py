"""The recognition network: a prefix tree of pronunciations, closed into a loop by hubs.

A hub is a state without a pdf that joins the ends of words to the starts of the words that may
follow, given the phones on both sides. Pronunciations are ranked so that those below any node
are consecutive, which makes language-model look-ahead a maximum over a range.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from skhmtsr._core.jit import Array, ints, offsets
from skhmtsr._graph.expansion import expand
from skhmtsr._graph.trellis import Pronunciation, Word
from skhmtsr._graph.tying import FIRST, INSIDE, LAST, Tying
from skhmtsr._graph.units import PAUSE, SILENCE, Units

Groups = tuple[tuple[int, tuple[int, ...]], ...]  # HMMs, each with the contexts that select it
Tail = tuple[tuple[int, ...], tuple[int, ...]]
RAMP = 3  # phones over which the look-ahead comes to its full size


@dataclass(frozen=True, eq=False)
class PrefixTree:
    """States with their outgoing arcs. Hubs come last, and the first of them starts a path."""

    first: Array  # per state, into arcs
    arcs: Array  # rows of target, its pdf, transition, its range (-1 if the source's)
    # Per state: pdf, transition that ends a word (or -1), rank (-1 for a pause), hub.
    # A hub's row is zero but for the last column, which says if an utterance may end there.
    states: Array
    start: int
    ranges: Array  # rows of lowest rank, one past the highest, phones begun (up to RAMP)
    word: Array  # per rank


def _grouped(hmms: Sequence[int], contexts: Sequence[int]) -> Groups:
    groups = defaultdict(list)
    for hmm, context in zip(hmms, contexts, strict=True):
        groups[hmm].append(context)
    return tuple((hmm, tuple(members)) for hmm, members in groups.items())


class _Tree:
    def __init__(self, tying: Tying, phones: Sequence[Pronunciation]) -> None:
        self.tying = tying
        edges = phones if tying.cross_word else ()
        self.lefts = sorted({SILENCE, *(p[-1] for p in edges)})
        self.rights = sorted({SILENCE, *(p[0] for p in edges)})
        self.hmms: list[int] = []
        self.branch: list[int] = []  # per node: its row of ranges
        self.ranges: list[list[int]] = []
        self.links: list[int] = []
        self.word_ends: list[tuple[int, int, int]] = []  # node, rank, hub
        self.roots: dict[tuple[int, int], list[int]] = defaultdict(list)  # by left, first phone
        self.hubs: dict[tuple[int, tuple[int, ...]], int] = {(SILENCE, ()): 0, (-1, ()): 1}
        self.branches: dict[tuple[int, ...], tuple[int, range]] = {}
        self.heads: dict[Groups, int] = {}
        self.head = cache(self._head)
        self.tail = cache(self._tail)

    def _head(self, phone: int, right: int) -> int:
        groups = _grouped(self.tying.hmm[FIRST, self.lefts, phone, right].tolist(), self.lefts)
        return self.heads.setdefault(groups, len(self.heads))

    def _tail(self, place: int, left: int, phone: int) -> Tail:
        """Return the HMMs of a word's last phone, and the hub of each."""
        groups = _grouped(self.tying.hmm[place, left, phone, self.rights].tolist(), self.rights)
        if not self.tying.cross_word:
            return (groups[0][0],), (0,)
        hubs = [self.hubs.setdefault((phone, rights), len(self.hubs)) for _, rights in groups]
        return tuple(hmm for hmm, _ in groups), tuple(hubs)

    def prefix(self, phones: Pronunciation) -> tuple[int, ...]:
        """Return what a pronunciation can share with others: all but its last phone."""
        if len(phones) == 1:
            return ()
        inner = (self.tying.hmm.item(INSIDE, *phones[i : i + 3]) for i in range(len(phones) - 2))
        return (self.head(phones[0], phones[1]), *inner)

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

    def add_single_phone(self, rank: int, phone: int) -> None:
        made = {}
        for left in self.lefts:
            tail = self.tail(FIRST | LAST, left, phone)
            if tail not in made:
                made[tail] = self.add_leaf(rank, 0, tail, ())
            self.roots[left, phone] += made[tail]

    def add_word(
        self, rank: int, phones: Pronunciation, prefix: tuple[int, ...], heads: Sequence[Groups]
    ) -> None:
        nodes = range(0)
        for depth in range(len(prefix)):
            key = prefix[: depth + 1]
            if key not in self.branches:
                hmms = [prefix[depth]] if depth else [hmm for hmm, _ in heads[prefix[0]]]
                branch = self.new_range(rank, rank, depth)
                self.branches[key] = branch, self.add(hmms, branch, nodes)
                fans = () if depth else heads[prefix[0]]
                for node, (_, lefts) in zip(self.branches[key][1], fans, strict=False):
                    for left in lefts:
                        self.roots[left, phones[0]].append(node)
            branch, nodes = self.branches[key]
            self.ranges[branch][1] = rank + 1
        self.add_leaf(rank, len(prefix), self.tail(LAST, phones[-2], phones[-1]), nodes)

    def hub_nodes(self, pauses: Sequence[int]) -> list[list[int]]:
        """Return the nodes that each hub leads to. Hub 0 has no context; hub 1 ends a pause."""
        after_pause = [n for (left, _), nodes in self.roots.items() if not left for n in nodes]
        out = [[*after_pause, *pauses], after_pause]
        for left, rights in list(self.hubs)[2:]:
            out.append([node for right in rights for node in self.roots.get((left, right), ())])
            out[-1] += pauses if SILENCE in rights else ()
        return out


def build_prefix_tree(
    units: Units, tying: Tying, words: Sequence[Word], counts: Sequence[int] | None = None
) -> PrefixTree:
    """Compile a vocabulary. A word without pronunciations is left out.

    Of homophones that score the same, the search keeps the first: the one with the highest count.
    """
    listed = [(i, phones) for i, word in enumerate(words) for phones in word]
    tree = _Tree(tying, [phones for _, phones in listed])
    ranked = sorted(
        ((tree.prefix(phones), i, phones) for i, phones in listed),
        key=lambda entry: (entry[0], -counts[entry[1]] if counts else 0),
    )
    heads = list(tree.heads)
    for rank, (prefix, _, phones) in enumerate(ranked):
        if prefix:
            tree.add_word(rank, phones, prefix, heads)
        else:
            tree.add_single_phone(rank, phones[0])
    quiet = [tying.hmm.item(INSIDE, 0, unit, 0) for unit in (SILENCE, PAUSE)]
    pauses = tree.add(quiet, tree.new_range(0, len(ranked), -1), ())
    tree.word_ends += [(node, -1, 1) for node in pauses]
    return _flatten(units, tree, pauses, ints([i for _, i, _ in ranked]))


def _flatten(units: Units, tree: _Tree, pauses: range, word: Array) -> PrefixTree:
    graph = expand(units, tree.tying, tree.hmms, tree.links)
    n_emitting, hub_nodes = len(graph.pdf), tree.hub_nodes(pauses)
    ranges, merged = np.unique(ints(tree.ranges), axis=0, return_inverse=True)
    branch = ints(merged.ravel())[tree.branch][graph.node]

    entered = graph.entry[np.concatenate([ints(nodes) for nodes in hub_nodes])]
    hub = n_emitting + np.repeat(np.arange(len(hub_nodes)), [len(nodes) for nodes in hub_nodes])
    source, target = np.append(graph.source, ints(hub)), np.append(graph.target, entered)
    free = np.full(len(hub), len(units.transitions), dtype=np.int32)
    # A pause keeps the look-ahead of the hub before it, which covers the end of the sentence too.
    same = np.append(
        branch[graph.source] == branch[graph.target], entered >= graph.entry[pauses[0]]
    )
    transition, changed = np.append(graph.transition, free), np.where(same, -1, branch[target])
    arcs = np.stack([target, graph.pdf[target], transition, changed], axis=1)

    ends = np.full((len(tree.hmms), 2), -1, dtype=np.int32)
    listed = ints(tree.word_ends)
    ends[listed[:, 0]] = listed[:, 1:]
    rank, to_hub = ends[graph.node].T
    states = np.zeros((n_emitting + len(hub_nodes), 4), dtype=np.int32)
    leaves = np.where(to_hub >= 0, graph.exit, -1)
    states[:n_emitting] = np.stack([graph.pdf, leaves, rank, n_emitting + to_hub], axis=1)
    states[n_emitting:, 3] = [not rights or SILENCE in rights for _, rights in tree.hubs]
    first = offsets(np.bincount(source, minlength=len(states)))
    arcs = ints(arcs[np.argsort(source, kind="stable")])
    return PrefixTree(first, arcs, states, n_emitting, ints(ranges), word)
