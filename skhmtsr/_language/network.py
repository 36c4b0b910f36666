"""A grammar under construction, and its reduction to a small automaton without empty arcs."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from skhmtsr._core.jit import Array, ints
from skhmtsr._language.word_count import reachable

MAX_ARCS = 500_000
_MERGE_PASSES = 4

Arcs = dict[tuple[str, int], float]  # (word, target): log weight


class WordNetwork:
    """States, word arcs and empty arcs, with log weights of at most 0. State 0 is the start."""

    def __init__(self, source: str = "The grammar") -> None:
        self.source = source
        self.n_states = 1
        self.final: dict[int, float] = {}
        self._arcs: dict[int, Arcs] = {}
        self._empty: dict[int, list[tuple[int, float]]] = {}
        self._size = 0

    def new_state(self) -> int:
        self.n_states += 1
        return self.n_states - 1

    def add(self, source: int, target: int, word: str | None, weight: float) -> None:
        self.count(1)
        if weight == -math.inf:
            return
        if word is None:
            self._empty.setdefault(source, []).append((target, weight))
        else:
            _keep_best(self._arcs.setdefault(source, {}), (word, target), weight)

    def count(self, n_arcs: int) -> None:
        self._size += n_arcs
        self.check_size(self._size)

    def check_size(self, n_arcs: int) -> None:
        if n_arcs > MAX_ARCS:
            raise ValueError(
                f"{self.source} expands to more than {MAX_ARCS:,} arcs, which is the limit. "
                "Simplify it, or use an NGramModel."
            )

    def compile(self) -> tuple[tuple[str, ...], Array, Array, Array]:
        """Return the words, rows of (source, word, target), their weights, and final weights."""
        arcs, final = self._without_empty_arcs()
        arcs = _without_dead_ends(arcs, final, self.n_states)
        if not arcs.get(0):
            raise ValueError(
                f"{self.source} accepts no sentence with a word in it: no path of words leads "
                "from its start to an end."
            )
        for _ in range(_MERGE_PASSES):
            before, arcs = len(arcs), _merged(arcs, final)
            if len(arcs) == before:
                break
        return _flattened(arcs, final)

    def _closure(self, state: int) -> Iterator[tuple[int, float]]:
        """Yield the states that empty arcs lead to, each with the weight of its best path."""
        seen, heap = set(), [(0.0, state)]
        while heap:
            cost, state = heapq.heappop(heap)
            if state not in seen:
                seen.add(state)
                yield state, -cost
                for target, weight in self._empty.get(state, ()):
                    heapq.heappush(heap, (cost - weight, target))

    def _without_empty_arcs(self) -> tuple[dict[int, Arcs], dict[int, float]]:
        arcs: dict[int, Arcs] = {}
        final: dict[int, float] = {}
        pending, self._size = [0], 0
        while pending:
            if (state := pending.pop()) in arcs:
                continue
            own = arcs[state] = {}
            for other, offset in self._closure(state):
                theirs = self._arcs.get(other, {})
                self.count(max(len(theirs), other != state))
                for key, weight in theirs.items():
                    _keep_best(own, key, offset + weight)
                if other in self.final:
                    final[state] = max(final.get(state, -math.inf), offset + self.final[other])
            pending.extend(target for _, target in own)
        return arcs, final


def _keep_best(arcs: Arcs, key: tuple[str, int], weight: float) -> None:
    if weight > arcs.get(key, -math.inf):
        arcs[key] = weight


def _without_dead_ends(
    arcs: dict[int, Arcs], final: dict[int, float], n_states: int
) -> dict[int, Arcs]:
    pairs = ints([(state, target) for state in arcs for _, target in arcs[state]]).reshape(-1, 2)
    alive = reachable(n_states, pairs[:, 1], pairs[:, 0], ints(list(final))).tolist()
    return {
        state: {key: weight for key, weight in own.items() if alive[key[1]]}
        for state, own in arcs.items()
        if alive[state]
    }


def _targets_first(arcs: dict[int, Arcs]) -> Iterator[int]:
    """Yield states in depth-first post-order, so that one pass merges a whole shared ending."""
    seen, stack = {0}, [(0, iter(arcs[0]))]
    while stack:
        for _, target in stack[-1][1]:
            if target not in seen:
                seen.add(target)
                stack.append((target, iter(arcs[target])))
                break
        else:
            yield stack.pop()[0]


def _redirected(own: Arcs, names: dict[int, int]) -> Arcs:
    arcs: Arcs = {}
    for (word, target), weight in own.items():
        _keep_best(arcs, (word, names.get(target, target)), weight)
    return arcs


def _merged(arcs: dict[int, Arcs], final: dict[int, float]) -> dict[int, Arcs]:
    """Merge states that have the same arcs and the same final weight."""
    first: dict[object, int] = {}
    names: dict[int, int] = {}
    for state in _targets_first(arcs):
        signature = final.get(state), frozenset(_redirected(arcs[state], names).items())
        names[state] = first.setdefault(signature, state)
    if len(first) == len(arcs):
        return arcs
    start = names[0]
    names = {state: 0 if name == start else name for state, name in names.items()}
    return {state: _redirected(arcs[state], names) for state in set(names.values())}


def _flattened(
    arcs: dict[int, Arcs], final: dict[int, float]
) -> tuple[tuple[str, ...], Array, Array, Array]:
    """Number states breadth first and words alphabetically, whatever order they were given in."""
    words = tuple(sorted({word for own in arcs.values() for word, _ in own}))
    index = {word: position for position, word in enumerate(words)}
    states, number = [0], {0: 0}
    rows, weights = [], []
    for state in states:
        for (word, target), weight in sorted(arcs[state].items()):
            if target not in number:
                number[target] = len(states)
                states.append(target)
            rows.append((number[state], index[word], number[target]))
            weights.append(weight)
    ends = np.array([final.get(state, -math.inf) for state in states])
    return words, ints(rows), np.array(weights), ends
