"""Level building: the best strings of one word, then of two, and so on, without pruning."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array, Ints, Mat32, Mat64, Vec64, kernel
from skhmtsr._graph.automaton import WordAutomaton
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.units import PAUSE, SILENCE
from skhmtsr._search.lattice import WordPath, WordSpan


@kernel
def _sweep(scores: Mat32, pdfs: Ints, cost: Mat64, stay: Mat64, leave: Mat64, entry: Vec64) -> Any:
    """Return the best score of leaving a unit before each frame, and when it was entered."""
    n, timed = len(pdfs), len(stay) > 0
    out, began = np.full(len(entry), -np.inf), np.zeros(len(entry), np.int32)
    value = np.full((2, n), -np.inf)
    start, spent = np.zeros((2, n), np.int32), np.zeros((2, n), np.int32)
    for t in range(len(entry)):
        old, new = t & 1, 1 - (t & 1)
        for j in range(n + 1):
            best, since, frames = entry[t] if j == 0 else -np.inf, t, 0
            for i in range(n):
                score = value[old, i] + cost[i, j]
                if score == -np.inf:
                    continue
                if timed:
                    score += (stay if i == j else leave)[pdfs[i], spent[old, i]]
                if score > best:
                    best, since = score, start[old, i]
                    frames = min(spent[old, i] + 1, stay.shape[1] - 1) if i == j else 0
            if j == n:
                out[t], began[t] = best, since
            elif t < len(scores):
                value[new, j] = best + scores[t, pdfs[j]]
                start[new, j], spent[new, j] = since, frames
    return out, began


class _Row:
    """For one level and automaton state: the best way to have ended a word before each frame."""

    def __init__(self, n_frames: int) -> None:
        self.score = np.full(n_frames + 1, -np.inf)
        self.how = np.zeros((n_frames + 1, 3), dtype=np.int32)  # word, its start, state before
        self.ready = self.score  # the same, after an optional pause
        self.word_end = np.arange(n_frames + 1)


class LevelBuilder:
    """Searches whole-word units under an automaton that has no back-off."""

    def __init__(
        self,
        model: AcousticModel,
        automaton: WordAutomaton,
        word_units: Sequence[int],
        penalties: tuple[Array, Array],
        lm_weight: float,
        word_penalty: float,
    ) -> None:
        self.automaton, self.word_units, self.penalties = automaton, word_units, penalties
        self.lm_weight, self.word_penalty = lm_weight, word_penalty
        with np.errstate(divide="ignore"):
            self.units = [
                (model.tying.unit_pdfs(unit), np.log(model.units.matrix(unit)))
                for unit in range(len(model.units))
            ]

    def _through(self, scores: Array, unit: int, entry: Array) -> tuple[Array, Array]:
        (pdfs, cost), (stay, leave) = self.units[unit], self.penalties
        return _sweep(scores, pdfs, cost, stay, leave, entry)

    def _add_pauses(self, scores: Array, row: _Row) -> None:
        for unit in (SILENCE, PAUSE):
            score, began = self._through(scores, unit, row.score)
            row.word_end = np.where(score > row.ready, began, row.word_end)
            row.ready = np.maximum(score, row.ready)

    def _next_level(self, scores: Array, level: dict[int, _Row]) -> dict[int, _Row]:
        automaton, rows = self.automaton, dict[int, _Row]()
        for state, before in level.items():
            for arc in np.flatnonzero(automaton.source == state):
                word, target = automaton.word[arc], int(automaton.target[arc])
                score, began = self._through(scores, self.word_units[word], before.ready)
                score += self.lm_weight * automaton.weight[arc] - self.word_penalty
                row = rows.setdefault(target, _Row(len(scores)))
                better = score > row.score
                row.score[better], row.how[better] = score[better], (word, 0, state)
                row.how[better, 1] = began[better]
        return rows

    def run(self, scores: Array) -> WordPath | None:
        """Return the best path, if any fits."""
        start = _Row(len(scores))
        start.score[0] = 0.0
        level, levels = {self.automaton.start: start}, []
        best: dict[int, Array] = {}
        ends = []
        while level:
            for state, row in level.items():
                self._add_pauses(scores, row)
                best[state] = np.maximum(best.get(state, row.score), row.score)
                if min(row.ready[-1], self.automaton.final[state]) > -np.inf:
                    total = row.ready[-1] + self.lm_weight * self.automaton.final[state]
                    ends.append((total, -len(levels), state))
            levels.append(level)
            # A row that nowhere beats the earlier levels in its state cannot lead to the best path.
            level = {
                state: row
                for state, row in self._next_level(scores, level).items()
                if (row.score > best.get(state, -np.inf)).any()
            }
        if not ends:
            return None
        total, depth, state = max(ends)
        words, frame = [], len(scores)
        for n in range(-depth, 0, -1):
            row = levels[n][state]
            stop = int(row.word_end[frame])
            word, frame, state = row.how[stop].tolist()
            score = float(row.score[stop] - levels[n - 1][state].ready[frame])
            words.append(WordSpan(word, frame, stop, score))
        return WordPath(words[::-1], float(total))
