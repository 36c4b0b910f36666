"""The word lattice that a search leaves: best path, N best, and word posteriors."""

import bisect
import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._core.jit import (
    Array,
    IntMat,
    Ints,
    OutIntMat,
    OutInts,
    OutMat64,
    OutVec64,
    Vec64,
    helper,
    in_place_kernel,
    ints,
    kernel,
    offsets,
)

_MAX_STEPS = 200_000  # of the N-best search


class Weights(NamedTuple):
    """How the language model counts against the acoustic scores."""

    lm_weight: float
    word_penalty: float

    def scaled(self, factor: float) -> "Weights":
        """Return both values times a factor."""
        return Weights(factor * self.lm_weight, factor * self.word_penalty)


class WordSpan(NamedTuple):
    """A word of a path, from frame ``start`` up to ``stop``."""

    word: int
    start: int
    stop: int
    score: float
    language: float = 0.0  # the part of the score that its weighted probability and penalty make


class WordPath(NamedTuple):
    """A path's words, without its pauses."""

    words: list[WordSpan]
    score: float


@kernel
def reachable(links: IntMat, marks: OutInts) -> None:
    """Also mark every node from which a marked one can be reached."""
    for i in range(len(links) - 1, -1, -1):
        marks[links[i, 0]] |= marks[links[i, 1]]


@kernel
def _best_links(links: IntMat, scores: Vec64, nodes: OutIntMat, node_scores: OutMat64) -> None:
    """Find the best link into each node, and the score up to there."""
    for node in range(1, len(nodes)):
        node_scores[node, 0] = -np.inf
    for i in range(len(links)):
        score = node_scores[links[i, 0], 0] + scores[i]
        if score > node_scores[links[i, 1], 0]:
            node_scores[links[i, 1], 0], nodes[links[i, 1], 1] = score, i


@helper
def _log_add(a: Any, b: Any) -> Any:
    top, low = max(a, b), min(a, b)
    return top if low == -np.inf else top + math.log1p(math.exp(low - top))


@kernel
def _link_posteriors(final: Vec64, links: IntMat, scores: Vec64) -> Any:
    forward, backward = np.empty(len(final)), final.copy()
    forward[:] = -np.inf
    forward[0] = 0.0
    for i in range(len(links) - 1, -1, -1):
        backward[links[i, 0]] = _log_add(backward[links[i, 0]], scores[i] + backward[links[i, 1]])
    out = np.zeros(len(links))
    for i in range(len(links)):
        before, after = links[i, 0], links[i, 1]
        if backward[after] > -np.inf:
            forward[after] = _log_add(forward[after], forward[before] + scores[i])
            out[i] = math.exp(forward[before] + scores[i] + backward[after] - backward[0])
    return out


@in_place_kernel
def _support(
    nodes: IntMat,
    links: IntMat,
    posteriors: Vec64,
    word: Ints,
    claimed: Ints,
    labels: Ints,
    out: OutVec64,
) -> None:
    """Sum over each claim's frames the posteriors of the links that have its word."""
    for i in range(len(links)):
        if links[i, 2] >= 0 and posteriors[i] > 1e-9:
            for t in range(nodes[links[i, 0], 0], nodes[links[i, 1], 0]):
                if claimed[t] >= 0 and labels[claimed[t]] == word[links[i, 2]]:
                    out[claimed[t]] += posteriors[i]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes are word ends and links are words or pauses, both in order of time."""

    nodes: Array  # rows of frame, best link into it, state of the automaton
    node_scores: Array  # rows of best score up to it, log probability of ending there
    links: Array  # rows of node before, node after, rank (-1 for a pause)
    link_scores: Array  # rows of acoustic score, log probability under the language model
    word: Array  # per rank
    n_frames: int
    unfinished: tuple[int, float]  # where the best unfinished word began, and its score so far
    weights: Weights  # under which the nodes have their scores
    _shares: dict[tuple[float, Weights], Array] = field(default_factory=dict, init=False)

    def _scores(self, acoustic_scale: float, weights: Weights) -> Array:
        """Return the score of each link."""
        acoustic, log_p = self.link_scores.T
        penalties = weights.word_penalty * (self.links[:, 2] >= 0)
        return acoustic_scale * acoustic + (weights.lm_weight * log_p - penalties)

    @cached_property
    def totals(self) -> Array:
        """The weighted score of each link."""
        return self._scores(1.0, self.weights)

    def rescored(self, weights: Weights, bonus: Array | None = None) -> "Lattice":
        """Return a copy under other weights, and with any bonus for each word of the graph."""
        names = ("nodes", "node_scores", "links", "link_scores")
        new = replace(self, weights=weights, **{n: getattr(self, n).copy() for n in names})
        if bonus is not None:
            new.link_scores[:, 0] += np.append(bonus[self.word], 0.0)[self.links[:, 2]]
        _best_links(new.links, new.totals, new.nodes, new.node_scores)
        return new

    @cached_property
    def _ends(self) -> list[tuple[int, float]]:
        """The nodes where a whole path ends, with the log probability of ending."""
        start = bisect.bisect_left(self.nodes[:, 0], self.n_frames)
        weights = self.node_scores[start:, 1].tolist()
        return [(start + i, weight) for i, weight in enumerate(weights) if weight > -np.inf]

    @property
    def complete(self) -> bool:
        """Whether any path reached an end of the automaton at the last frame."""
        return bool(self._ends)

    def _exits(self, lm_weight: float) -> list[tuple[int, float]]:
        return [(node, lm_weight * log_p) for node, log_p in self._ends] or [self.unfinished]

    def _path(self, chosen: Sequence[int], score: float) -> WordPath:
        words, frame = [], self.nodes[:, 0].item
        for link in chosen:
            before, after, rank = self.links[link].tolist()
            if rank >= 0:
                acoustic, log_p = self.link_scores[link].tolist()
                language = self.weights.lm_weight * log_p - self.weights.word_penalty
                span = self.word.item(rank), frame(before), frame(after)
                words.append(WordSpan(*span, acoustic + language, language))
        return WordPath(words, score)

    def best(self) -> WordPath:
        """Return the best whole path, or else the finished words of the best token."""
        exits = self._exits(self.weights.lm_weight)
        score, node = max((self.node_scores.item(n, 0) + final, n) for n, final in exits)
        return self.path_to(node, score)

    def path_to(self, node: int, score: float) -> WordPath:
        """Return the best words up to a node, as a path with the given score."""
        chosen = []
        while node:
            chosen.append(self.nodes.item(node, 1))
            node = self.links.item(chosen[-1], 0)
        return self._path(chosen[::-1], score)

    def n_best(self, n: int) -> list[WordPath]:
        """Return up to n paths with different words, best first."""
        order = np.argsort(self.links[:, 1], kind="stable")
        first = offsets(np.bincount(self.links[:, 1], minlength=len(self.nodes)))
        ahead, exits = self.node_scores[:, 0], self._exits(self.weights.lm_weight)
        # Backwards from the ends. The best score up to each node is known, so A* is exact.
        heap: list[Any] = [(-ahead[node] - w, node, w, 0, ()) for node, w in exits]
        heapq.heapify(heap)
        suffixes: dict[tuple[int, int], int] = {}
        seen: set[tuple[int, int]] = set()
        paths: list[WordPath] = []
        while heap and len(paths) < n and len(seen) < _MAX_STEPS:
            _, node, behind, suffix, chain = heapq.heappop(heap)
            if (node, suffix) in seen:
                continue
            seen.add((node, suffix))
            if not node:
                chosen = []
                while chain:
                    link, chain = chain
                    chosen.append(link)
                paths.append(self._path(chosen, float(behind)))
                continue
            for link in order[first[node] : first[node + 1]].tolist():
                before, _, rank = self.links[link].tolist()
                key = suffix, self.word.item(rank)
                longer = suffix if rank < 0 else suffixes.setdefault(key, len(suffixes) + 1)
                score = behind + self.totals.item(link)
                entry = (-ahead[before] - score, before, score, longer, (link, chain))
                heapq.heappush(heap, entry)
        return paths or [self.best()]

    def posteriors(
        self, words: Sequence[WordSpan], acoustic_scale: float, weights: Weights
    ) -> list[float]:
        """Return each word's posterior, averaged over its frames, under the given scales."""
        key = acoustic_scale, weights
        if key not in self._shares:  # the paths of an N-best list ask in turn
            final = np.full(len(self.nodes), -np.inf)
            for node, weight in self._exits(weights.lm_weight):
                final[node] = weight if self.complete else 0.0
            self._shares[key] = _link_posteriors(final, self.links, self._scores(*key))
        claimed = np.full(self.n_frames, -1, dtype=np.int32)
        for i, span in enumerate(words):
            claimed[span.start : span.stop] = i
        labels, support = ints([span.word for span in words]), np.zeros(len(words))
        _support(self.nodes, self.links, self._shares[key], self.word, claimed, labels, support)
        pairs = zip(support.tolist(), words, strict=True)
        return [min(total / (span.stop - span.start), 1.0) for total, span in pairs]
