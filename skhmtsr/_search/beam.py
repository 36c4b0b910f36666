"""The beam search: feeds the kernel with scores, and gives it room as it asks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import Units
from skhmtsr._core.jit import Array, for_kernel
from skhmtsr._language.automaton import WordAutomaton
from skhmtsr._search import beam_kernel as k
from skhmtsr._search.acoustic_lookahead import PhoneLoop
from skhmtsr._search.lattice import Lattice, Weights, WordPath, reachable
from skhmtsr._search.lookahead import SearchAutomaton, lay_out
from skhmtsr._search.network import SearchNetwork, flatten, level_by_level, topology
from skhmtsr._search.prefix_tree import PrefixTree

_WORD_BEAM = 0.7  # of the beam: few good words end far below the best token
_HISTORY_WORD_BEAM = 0.9  # in a large n-gram, where a later word can make up for an earlier one
_LARGE_GRAPH = 20_000  # HMM states, from which the acoustic look-ahead saves more than it costs
_AHEAD_TOKENS = 0.4  # it ranks tokens so much better that this share of them is as good
_MEMO = 1 << 16
_SWEEP_ABOVE = 1 << 20  # links
_UNKNOWN = 1 << 40  # frames


@dataclass(frozen=True, eq=False)
class SearchGraph:
    """What may be said, compiled for one tying."""

    network: SearchNetwork
    automaton: SearchAutomaton
    start: int
    weights: Weights
    word: Array  # per rank
    phone_loop: PhoneLoop

    @classmethod
    def of(
        cls,
        model: AcousticModel,
        tree: PrefixTree,
        automaton: WordAutomaton,
        lm_weight: float,
        word_penalty: float,
    ) -> "SearchGraph":
        """Lay out a prefix tree and the automaton over its words."""
        tree = level_by_level(tree)
        network = flatten(model.units, model.tying, tree)
        weights = Weights(float(lm_weight), float(word_penalty))
        loop = PhoneLoop.of(model.units, model.tying, np.unique(tree.hmms), lm_weight)
        laid_out = lay_out(automaton, tree, *weights)
        return cls(network, laid_out, automaton.start, weights, tree.word, loop)

    @cached_property
    def bonus(self) -> float:
        """The most that a word can gain by beginning, which lifts it above all other tokens."""
        return float(self.automaton.weight.max(initial=0.0))

    @property
    def word_beam(self) -> float:
        """The share of the beam within which words may end."""
        is_loop = len(self.automaton.final) <= 2  # a start, and one state for all that follows
        return _HISTORY_WORD_BEAM if self.is_large and not is_loop else _WORD_BEAM

    @property
    def n_states(self) -> int:
        """The most states that a node has."""
        return self.network.nodes.shape[1] - k.PDF

    @property
    def size(self) -> int:
        """About the most HMM states that could be alive at once."""
        return len(self.automaton.final) * len(self.network.nodes) * self.n_states

    @property
    def is_large(self) -> bool:
        """Whether the search takes longer than scoring the frames does."""
        return self.size > _LARGE_GRAPH


class Partial(NamedTuple):
    """Where the best token stands in an utterance that is not over."""

    path: WordPath  # its finished words
    in_pause: bool
    may_end: bool  # whether a sentence can end after those words


def _resized(array: Array, size: int) -> Array:
    out = np.zeros((size, *array.shape[1:]), dtype=array.dtype)
    out[: len(array)] = array
    return out


def _new_tokens(graph: SearchGraph, timed: bool, room: int = 512) -> k.Tokens:
    n_keys = k.ORIGIN + graph.n_states * (1 + timed)
    memo = min(
        _MEMO, 1 << (4 * len(graph.network.ranges) * len(graph.automaton.final)).bit_length()
    )
    return k.Tokens(
        keys=np.zeros((room, n_keys), np.int32),
        values=np.zeros((room, k.SCORE + graph.n_states)),
        best=np.zeros(room),
        exits=np.zeros((room, 3), np.int32),
        exit_values=np.zeros((room, 2)),
        endings=np.zeros(room, np.int32),
        slots=np.zeros(4 * room, np.int32),
        memo_keys=np.full((memo, 4), -1, np.int32),
        memo_values=np.empty((memo, 2)),
        spare_keys=np.zeros(n_keys, np.int32),
        spare_values=np.zeros(graph.n_states),
        histogram=np.zeros(k.BINS + 1, np.int32),
        counters=np.zeros(k.SERIAL + 1, np.int32),
        limits=np.zeros(3),
    )


def _new_links(room: int = 4096) -> k.Links:
    # There are never more nodes than links, plus the start.
    nodes = np.zeros((room + 1, 3), np.int32), np.zeros((room + 1, 2))
    return k.Links(*nodes, np.zeros((room, 3), np.int32), np.zeros((room, 2)))


class BeamSearch:
    """Holds the work space, so that many utterances can share it. One thread at a time.

    ``run`` searches a whole utterance. Live speech goes through ``start`` and ``advance``.
    """

    def __init__(
        self,
        graph: SearchGraph,
        units: Units,
        penalties: tuple[Array, Array],
        acoustic_scale: float = 1.0,
        phone_bonus: float = 0.0,
        spells: bool = False,
    ) -> None:
        self.graph, self._scale = graph, float(acoustic_scale)
        # A spelt word can end at any letter, so a wider beam would only fill the lattice.
        self._word_beam = _WORD_BEAM if spells else graph.word_beam
        hmms = topology(units, penalties, phone_bonus)
        self._fixed = for_kernel(graph.network), for_kernel(hmms), for_kernel(graph.automaton)
        self._tokens, self._links = _new_tokens(graph, len(penalties[0]) > 0), _new_links()

    def run(self, blocks: Iterable[Array], n_frames: int, beam: float, max_active: int) -> Lattice:
        """Search one utterance, whose scores come in blocks of frames."""
        self.start(beam, max_active, looks_ahead=self.graph.is_large and beam < np.inf)
        for scores in blocks:
            self.advance(scores, n_frames)
        return self.lattice()

    def start(self, beam: float, max_active: int, *, looks_ahead: bool = False) -> None:
        """Begin an utterance. ``max_active`` counts HMM states, about half of a token's.

        The acoustic look-ahead reaches to the end of each block of scores, so it needs long ones.
        """
        graph, tokens, counters = self.graph, self._tokens, self._tokens.counters
        max_tokens = 2 * max_active // (graph.n_states + 1)
        self._looks_ahead = looks_ahead
        if looks_ahead:
            max_tokens = int(_AHEAD_TOKENS * max_tokens)
        beam += graph.bonus
        lm_weight, word_penalty = graph.weights
        pruning = float(beam), self._word_beam * beam, max(max_tokens, 1)
        self._settings = k.Settings(lm_weight, word_penalty, self._scale, *pruning)
        tokens.exits[0] = len(graph.network.nodes), graph.start, 0
        tokens.exit_values[0] = graph.automaton.best_next[graph.start]
        tokens.limits[:] = -np.inf, -np.inf, beam
        self._links.nodes[0], self._links.node_scores[0] = (0, -1, graph.start), (0.0, -np.inf)
        counters[: k.SERIAL] = 0
        counters[k.N_EXITS] = counters[k.N_NODES] = 1

    def advance(self, scores: Array, n_frames: int = _UNKNOWN) -> None:
        """Take in the next frames, of ``n_frames`` in all if that is known yet."""
        offset = int(self._tokens.counters[k.FRAME])
        if self._looks_ahead:
            future = self.graph.phone_loop.futures(scores, self._scale)
        else:
            future = np.zeros((1, scores.shape[1]), dtype=np.float32)
        while status := k.advance(
            scores,
            future,
            offset,
            n_frames,
            *self._fixed,
            self._settings,
            self._tokens,
            self._links,
        ):
            self._more_tokens() if status == k.TOKENS_FULL else self._more_links()

    def lattice(self) -> Lattice:
        """Return the lattice so far. It borrows the work space, and is valid until that is used."""
        tokens, (nodes, node_scores, links, link_scores) = self._tokens, self._links
        n_frames, _, n_tokens, _, n_nodes, n_links = tokens.counters[: k.SERIAL].tolist()
        unfinished = n_nodes - 1, -np.inf
        if n_tokens:
            best = tokens.best[:n_tokens].argmax()
            ahead, *scores = tokens.values[best].tolist()
            origin = tokens.keys.item(best, k.ORIGIN + scores.index(max(scores)))
            unfinished = origin, tokens.best.item(best) - ahead - node_scores.item(origin, 0)
        used = nodes[:n_nodes], node_scores[:n_nodes], links[:n_links], link_scores[:n_links]
        return Lattice(*used, self.graph.word, n_frames, unfinished, self.graph.weights)

    def partial(self) -> Partial:
        """Return the best result so far."""
        lattice, tokens = self.lattice(), self._tokens
        node, rest = lattice.unfinished
        path = lattice.path_to(node, lattice.node_scores.item(node, 0) + rest)
        if not (n_tokens := tokens.counters[k.N_TOKENS]):
            return Partial(path, True, True)
        _, hub, rank = self.graph.network.nodes[tokens.keys[tokens.best[:n_tokens].argmax(), 0], :3]
        may_end = self.graph.automaton.final[lattice.nodes[node, 2]] > -np.inf
        return Partial(path, bool(hub >= 0 and rank < 0), bool(may_end))

    def _more_tokens(self) -> None:
        room, names = 2 * len(self._tokens.keys), k.Tokens._fields[:6]
        larger = {name: _resized(getattr(self._tokens, name), room) for name in names}
        self._tokens = self._tokens._replace(**larger, slots=np.zeros(4 * room, np.int32))

    def _more_links(self) -> None:
        room = len(self._links.links)
        if room >= _SWEEP_ABOVE:
            self._sweep()
            if self._tokens.counters[k.N_LINKS] < room // 2:
                return
        self._links = k.Links(*(_resized(array, len(array) + room) for array in self._links))

    def _sweep(self) -> None:
        """Drop the part of the lattice that no token descends from."""
        counters, (nodes, node_scores, links, link_scores) = self._tokens.counters, self._links
        live = slice(counters[k.N_TOKENS])
        origins = self._tokens.keys[live, k.ORIGIN : k.ORIGIN + self.graph.n_states]
        # A token that moves down over a larger one leaves that one's last origins behind.
        n_states = self._fixed[1].n_states[self.graph.network.nodes[self._tokens.keys[live, 0], 0]]
        origins[np.arange(self.graph.n_states) >= n_states[:, None]] = 0
        node_kept = np.zeros(counters[k.N_NODES], dtype=np.int32)
        node_kept[origins] = 1
        reachable(links[: counters[k.N_LINKS]], node_kept)
        link_kept = node_kept[links[: counters[k.N_LINKS], 1]]
        new_node, new_link = np.cumsum(node_kept) - 1, np.cumsum(link_kept) - 1
        for kept, arrays in (node_kept, (nodes, node_scores)), (link_kept, (links, link_scores)):
            for array in arrays:
                array[: kept.sum()] = array[np.flatnonzero(kept)]
        counters[[k.N_NODES, k.N_LINKS]] = n_nodes, n_links = node_kept.sum(), link_kept.sum()
        nodes[1:n_nodes, 1] = new_link[nodes[1:n_nodes, 1]]
        links[:n_links, :2] = new_node[links[:n_links, :2]]
        origins[:] = new_node[origins]
