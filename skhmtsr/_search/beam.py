"""The beam search: feeds the kernel with scores, and gives it room as it asks."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._graph.lookahead import SearchAutomaton
from skhmtsr._graph.prefix_tree import PrefixTree
from skhmtsr._search import beam_kernel as k
from skhmtsr._search.lattice import Lattice, reachable

_WORD_BEAM = 0.7  # of the beam: few good words end far below the best token
_MEMO = 1 << 16
_SWEEP_ABOVE = 1 << 20  # links


@dataclass(frozen=True, eq=False)
class SearchGraph:
    """What may be said, compiled for one tying."""

    network: PrefixTree
    automaton: SearchAutomaton
    start: int


def _resized(array: Array, size: int) -> Array:
    out = np.empty((size, *array.shape[1:]), dtype=array.dtype)
    out[: len(array)] = array
    return out


class BeamSearch:
    """Holds the work space, so that many utterances can share it. One thread at a time."""

    def __init__(
        self,
        graph: SearchGraph,
        log_transitions: Array,
        penalties: tuple[Array, Array],
        acoustic_scale: float = 1.0,
    ) -> None:
        self.graph = graph
        network = graph.network
        self._fixed = (
            *(network.first, network.arcs, network.states, network.ranges),
            *(*graph.automaton, log_transitions, *penalties, float(acoustic_scale)),
        )
        n_keys = 4 * len(network.ranges) * len(graph.automaton.final)
        size = min(_MEMO, 1 << n_keys.bit_length())
        self._memo = np.full((size, 4), -1, dtype=np.int32), np.empty((size, 2))
        self._counters, self._limits = np.zeros(6, dtype=np.int32), np.zeros(2)
        self._tokens, self._values = np.zeros((512, 4), dtype=np.int32), np.zeros((512, 2))
        self._slots = np.zeros(1024, dtype=np.int32)
        # There are never more nodes than links, plus the start.
        self._nodes, self._node_scores = np.empty((4097, 2), np.int32), np.empty((4097, 2))
        self._links, self._link_scores = np.empty((4096, 3), np.int32), np.empty(4096)

    def _live(self) -> slice:
        start = (self._counters[k.FRAME] & 1) * len(self._tokens) // 2
        return slice(start, start + self._counters[k.N_TOKENS])

    def _more_tokens(self) -> None:
        live, size = self._live(), 2 * len(self._tokens)
        tokens, values = self._tokens[live], self._values[live]
        self._tokens, self._values = np.zeros((size, 4), dtype=np.int32), np.zeros((size, 2))
        self._tokens[self._live()], self._values[self._live()] = tokens, values
        self._slots = np.zeros(2 * size, dtype=np.int32)

    def _sweep(self) -> None:
        """Drop the part of the lattice that no token descends from."""
        origins, n_links = self._tokens[self._live(), k.ORIGIN], self._counters[k.N_LINKS]
        node_kept = np.zeros(self._counters[k.N_NODES], dtype=np.int32)
        node_kept[origins] = 1
        reachable(self._links[:n_links], node_kept)
        link_kept = node_kept[self._links[:n_links, 1]]
        new_node, new_link = np.cumsum(node_kept) - 1, np.cumsum(link_kept) - 1
        nodes, links = np.flatnonzero(node_kept), np.flatnonzero(link_kept)
        array: Array
        for array in (self._nodes, self._node_scores):
            array[: len(nodes)] = array[nodes]
        for array in (self._links, self._link_scores):
            array[: len(links)] = array[links]
        self._nodes[1 : len(nodes), 1] = new_link[self._nodes[1 : len(nodes), 1]]
        self._links[: len(links), :2] = new_node[self._links[: len(links), :2]]
        origins[:] = new_node[origins]
        self._counters[[k.N_NODES, k.N_LINKS]] = len(nodes), len(links)

    def _more_lattice(self) -> None:
        if len(self._links) >= _SWEEP_ABOVE:
            self._sweep()
            if self._counters[k.N_LINKS] < len(self._links) // 2:
                return
        size = 2 * len(self._links)
        self._links, self._link_scores = (
            _resized(self._links, size),
            _resized(self._link_scores, size),
        )
        self._nodes = _resized(self._nodes, size + 1)
        self._node_scores = _resized(self._node_scores, size + 1)

    def run(self, blocks: Iterable[Array], n_frames: int, beam: float, max_active: int) -> Lattice:
        """Search one utterance, whose scores come in blocks of frames.

        The lattice borrows the work space: it is valid until the next run.
        """
        start, counters = self.graph.start, self._counters
        self._tokens[0] = self.graph.network.start, start, 0, 0
        self._values[0] = self.graph.automaton.best_next[start]
        self._nodes[0], self._node_scores[0] = (0, -1), (0.0, -np.inf)
        counters[:] = 0, 1, 1, 0, counters[k.SERIAL], 0
        self._limits[:] = -np.inf, beam
        for scores in blocks:
            offset = int(counters[k.FRAME])
            while counters[k.N_TOKENS] and (
                status := k.advance(
                    *(scores, offset, n_frames, *self._fixed),  # type: ignore[call-arg]
                    *(float(beam), _WORD_BEAM * beam, max_active),
                    *(self._tokens, self._values, self._slots, *self._memo),
                    *(self._nodes, self._node_scores, self._links, self._link_scores),
                    *(counters, self._limits),
                )
            ):
                self._more_tokens() if status == k.TOKENS_FULL else self._more_lattice()
        n_nodes, n_links = counters[k.N_NODES], counters[k.N_LINKS]
        last_resort = int(n_nodes) - 1, -np.inf
        if counters[k.N_TOKENS]:
            best = self._live().start + counters[k.BEST]
            node, (score, ahead) = int(self._tokens[best, k.ORIGIN]), self._values[best]
            last_resort = node, float(score - ahead - self._node_scores[node, 0])
        return Lattice(
            self._nodes[:n_nodes],
            self._node_scores[:n_nodes],
            self._links[:n_links],
            self._link_scores[:n_links],
            self.graph.network.word,
            n_frames,
            last_resort,
        )
