"""The word lattice that a search leaves: best path, N best, and word posteriors."""

import bisect
import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._core.jit import Array, IntMat, Ints, OutInts, Vec64, helper, ints, kernel, offsets

_MAX_STEPS = 200_000  # of the N-best search


class WordSpan(NamedTuple):
    """A word of a path, from frame ``start`` up to ``stop``."""

    word: int
    start: int
    stop: int
    score: float


class WordPath(NamedTuple):
    """A path's words, without its pauses."""

    words: list[WordSpan]
    score: float


@kernel
def reachable(links: IntMat, marks: OutInts) -> None:
    """Also mark every node from which a marked one can be reached."""
    for i in range(len(links) - 1, -1, -1):
        marks[links[i, 0]] |= marks[links[i, 1]]


@helper
def _log_add(a: Any, b: Any) -> Any:
    top, low = max(a, b), min(a, b)
    return top if low == -np.inf else top + math.log1p(math.exp(low - top))


@kernel
def _support(
    frame: Ints, final: Vec64, links: IntMat, scores: Vec64, word: Ints, claimed: Ints
) -> Any:
    """Return, for each frame, the posterior of the word claimed for it."""
    forward, backward = np.empty(len(frame)), final.copy()
    forward[:] = -np.inf
    forward[0] = 0.0
    for i in range(len(links) - 1, -1, -1):
        backward[links[i, 0]] = _log_add(backward[links[i, 0]], scores[i] + backward[links[i, 1]])
    support = np.zeros(len(claimed))
    for i in range(len(links)):
        before, after = links[i, 0], links[i, 1]
        if backward[after] > -np.inf:
            forward[after] = _log_add(forward[after], forward[before] + scores[i])
            posterior = math.exp(forward[before] + scores[i] + backward[after] - backward[0])
            if links[i, 2] >= 0 and posterior > 1e-9:
                for t in range(frame[before], frame[after]):
                    support[t] += posterior * (claimed[t] == word[links[i, 2]])
    return support


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes and links in order of time; see ``beam_kernel.advance`` for their columns."""

    nodes: Array
    node_scores: Array
    links: Array
    link_scores: Array
    word: Array  # per rank
    n_frames: int
    last_resort: tuple[int, float]  # where the best unfinished word began, and its score so far

    @cached_property
    def _ends(self) -> list[tuple[int, float]]:
        """The nodes where a whole path ends, with their final weights."""
        start = bisect.bisect_left(self.nodes[:, 0], self.n_frames)
        weights = self.node_scores[start:, 1].tolist()
        return [(start + i, weight) for i, weight in enumerate(weights) if weight > -np.inf]

    @property
    def complete(self) -> bool:
        """Whether any path reached an end of the automaton at the last frame."""
        return bool(self._ends)

    @property
    def _exits(self) -> list[tuple[int, float]]:
        return self._ends or [self.last_resort]

    def _path(self, chosen: Sequence[int], score: float) -> WordPath:
        before, after, rank = self.links[chosen].T
        columns = self.word[rank], self.nodes[before, 0], self.nodes[after, 0]
        rows = zip(
            *(c[rank >= 0].tolist() for c in (*columns, self.link_scores[chosen])), strict=True
        )
        return WordPath([WordSpan(*row) for row in rows], score)

    def best(self) -> WordPath:
        """Return the best whole path, or else the finished words of the best token."""
        score, node = max((self.node_scores.item(n, 0) + final, n) for n, final in self._exits)
        chosen = []
        while node:
            chosen.append(self.nodes.item(node, 1))
            node = self.links.item(chosen[-1], 0)
        return self._path(chosen[::-1], score)

    def n_best(self, n: int) -> list[WordPath]:
        """Return up to n paths with different words, best first."""
        order = np.argsort(self.links[:, 1], kind="stable")
        first = offsets(np.bincount(self.links[:, 1], minlength=len(self.nodes)))
        ahead = self.node_scores[:, 0]
        # Backwards from the ends. The best score up to each node is known, so A* is exact.
        heap: list[Any] = [(-ahead[node] - w, node, w, 0, ()) for node, w in self._exits]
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
                score = behind + self.link_scores.item(link)
                entry = (-ahead[before] - score, before, score, longer, (link, chain))
                heapq.heappush(heap, entry)
        return paths or [self.best()]

    def confidences(self, words: Sequence[WordSpan], scale: float) -> list[float]:
        """Return each word's posterior, averaged over its frames, with scores scaled down."""
        final = np.full(len(self.nodes), -np.inf)
        for node, weight in self._exits:
            final[node] = scale * weight
        claimed = np.full(self.n_frames, -1, dtype=np.int32)
        for span in words:
            claimed[span.start : span.stop] = span.word
        frames, scores = ints(self.nodes[:, 0]), scale * self.link_scores
        total = np.append(
            0.0, _support(frames, final, self.links, scores, self.word, claimed).cumsum()
        )
        means = ((total[w.stop] - total[w.start]) / (w.stop - w.start) for w in words)
        return [min(max(float(mean), 0.0), 1.0) for mean in means]
