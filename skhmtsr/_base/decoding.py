"""From features to hypotheses: settings, compiled graphs, retries and rejection."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._base.head import View, frame_rate
from skhmtsr._base.vocabulary import Vocabulary
from skhmtsr._core.jit import Array, offsets
from skhmtsr._core.params import check_real
from skhmtsr._graph.automaton import WordAutomaton
from skhmtsr._graph.lookahead import lay_out
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.prefix_tree import build_prefix_tree
from skhmtsr._graph.trellis import Word, transcript_trellis
from skhmtsr._graph.units import N_SILENT
from skhmtsr._io.results import Hypothesis, Segment
from skhmtsr._io.utterance import Utterance
from skhmtsr._search.beam import BeamSearch, SearchGraph
from skhmtsr._search.lattice import Lattice, WordPath
from skhmtsr._search.level_building import LevelBuilder
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import align

_BLOCK = 1536  # frames scored at a time
_MANY_PHONES = 4.5  # shorter words have fewer frames to pay with, and would be deleted
_UNLIMITED = 1 << 30
_SMALL = 1_000_000  # pairs of network and automaton states that can be searched unpruned


@dataclass(frozen=True)
class SearchSettings:
    """Everything about a search that can change without training again."""

    beam: float | None
    word_penalty: float
    lm_weight: float = 1.0
    acoustic_scale: float = 1.0
    max_active: int | None = None
    duration_weight: float = 0.0
    least: int = 0
    most: int | None = None
    level_building: bool = False
    rejection_threshold: float | None = None
    identify_language: bool = True
    most_per_word: float = np.inf  # lowers the penalty until the likeliest word costs no more
    confidence_scale: float = 0.04  # tempers path scores into posteriors
    misfit_weight: float = 10.0  # lowers the confidence of words that fit their frames badly

    @classmethod
    def of(cls, owner: Any, **more: Any) -> "SearchSettings":
        """Check and take the settings that every recogniser has."""
        check_real(owner, "beam", 0, above=True, also=(None, np.inf))
        if "word_penalty" not in more:
            check_real(owner, "word_penalty")
        check_real(owner, "rejection_threshold", 0, also=(None,))
        names = ("beam", "word_penalty", "rejection_threshold")
        return cls(**{name: getattr(owner, name) for name in names} | more)

    @property
    def graph_key(self) -> tuple[float | None, ...]:
        """The settings that the compiled graphs depend on."""
        return self.lm_weight, self.word_penalty, self.most_per_word, self.least, self.most


def _word_penalty(
    search: SearchSettings, automaton: WordAutomaton, words: Sequence[Word], counts: Sequence[int]
) -> float:
    """Lower the penalty, if it is automatic, until the likeliest word can pay for itself."""
    if search.most_per_word == np.inf or not any(words):
        return search.word_penalty
    lengths = [len(word[0]) for word in words if word]
    weights = [count + 1e-3 for word, count in zip(words, counts, strict=True) if word]
    most = search.most_per_word * min(np.average(lengths, weights=weights) / _MANY_PHONES, 1)
    cheapest = -search.lm_weight * automaton.weight.max(initial=-1e4)
    return min(search.word_penalty, most - cheapest)


class Task(NamedTuple):
    """One language, compiled."""

    automaton: WordAutomaton
    words: Sequence[Word]
    graph: SearchGraph


class Decoder(NamedTuple):
    """All that a job needs beside its view."""

    tasks: Mapping[str | None, Task]
    settings: SearchSettings

    @staticmethod
    def compile(
        model: AcousticModel, vocabularies: Mapping[str | None, Vocabulary], search: SearchSettings
    ) -> dict[str | None, Task]:
        """Compile each language for the model's tying."""
        tasks = {}
        for language, vocabulary in vocabularies.items():
            automaton = vocabulary.automaton(search.least, search.most)
            words = [vocabulary.pronunciations(word) for word in automaton.words]
            counts = vocabulary.counts(automaton.words)
            network = build_prefix_tree(model.units, model.tying, words, counts)
            penalty = _word_penalty(search, automaton, words, counts)
            laid_out = lay_out(automaton, network, search.lm_weight, penalty)
            tasks[language] = Task(
                automaton, words, SearchGraph(network, laid_out, automaton.start)
            )
        return tasks


class _Frames:
    """An utterance's scores, block by block. A short one is scored once for all its searches."""

    def __init__(self, model: AcousticModel, data: Array, scores: Array | None) -> None:
        self.emissions, self.data, self.scores = model.emissions, data, scores

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Iterator[Array]:
        if self.scores is not None:
            return iter([self.scores])
        starts = range(0, len(self), _BLOCK)
        return (self.emissions.score(self.data[t : t + _BLOCK]) for t in starts)

    @cached_property
    def totals(self) -> Array:
        """The running totals of each frame's best and average score, from zero."""
        blocks = [np.column_stack([scores.max(axis=1), scores.mean(axis=1)]) for scores in self]
        return np.concatenate([np.zeros((1, 2)), *blocks]).cumsum(axis=0)


def _scored(model: AcousticModel, utterances: Sequence[Utterance]) -> Iterator[_Frames]:
    """Score short utterances several at a time, which keeps the matrix product efficient."""
    i = 0
    while i < len(utterances):
        bounds = offsets([len(u.data) for u in utterances[i : i + 64]])
        n = int(np.searchsorted(bounds, _BLOCK, side="right")) - 1
        if n == 0:
            yield _Frames(model, utterances[i].data, None)
        else:
            scores = model.emissions.score(np.concatenate([u.data for u in utterances[i : i + n]]))
            for k in range(n):
                yield _Frames(model, utterances[i + k].data, scores[bounds[k] : bounds[k + 1]])
        i += max(n, 1)


class _Language:
    """Searches one language with one model."""

    def __init__(
        self, name: str | None, task: Task, model: AcousticModel, settings: SearchSettings
    ) -> None:
        self.name, self.task, self.model, self.settings = name, task, model, settings
        self.penalties = model.penalties(settings.duration_weight)
        self.search = BeamSearch(
            task.graph, model.units.log_transitions, self.penalties, settings.acoustic_scale
        )

    def _beams(self) -> Iterator[tuple[float, int]]:
        """Yield the limits to try, each if the one before lost every whole path."""
        beam, cap = self.settings.beam or np.inf, self.settings.max_active or _UNLIMITED
        yield beam, cap
        automaton, network = self.task.automaton, self.task.graph.network
        yield 2 * beam, min(2 * cap, _UNLIMITED)
        if len(automaton.final) * len(network.states) < _SMALL or cap == _UNLIMITED:
            yield np.inf, _UNLIMITED

    def _token_passing(
        self, frames: _Frames, n_best: int
    ) -> tuple[list[WordPath], list[list[float]]]:
        for beam, cap in self._beams():
            lattice = self.search.run(frames, len(frames), beam, cap)
            if lattice.complete:
                break
        paths = lattice.n_best(n_best) if n_best > 1 else [lattice.best()]
        if not lattice.complete and not np.isfinite(self.task.automaton.final).all():
            paths = [WordPath([], -np.inf)]  # half a sentence is not in the grammar
        return paths, [self._confidences(lattice, frames, p) if n_best else [] for p in paths]

    def _confidences(self, lattice: Lattice, frames: _Frames, path: WordPath) -> list[float]:
        """Weigh each word against its rivals and, since pruning may leave none, by its fit."""
        settings, out = self.settings, []
        scale = settings.confidence_scale / settings.acoustic_scale
        for word, posterior in zip(path.words, lattice.confidences(path.words, scale), strict=True):
            best, average = frames.totals[word.stop] - frames.totals[word.start]
            misfit = max(best - word.score / settings.acoustic_scale, 0) / (best - average + 1e-9)
            out.append(posterior * math.exp(-settings.misfit_weight * misfit**2))
        return out

    def _level_building(self, frames: _Frames) -> WordPath:
        units = [word[0][0] for word in self.task.words]
        weights = self.settings.lm_weight, self.settings.word_penalty
        builder = LevelBuilder(self.model, self.task.automaton, units, self.penalties, *weights)
        return builder.run(np.concatenate(list(frames))) or WordPath([], -np.inf)

    def _mismatch(self, frames: _Frames, path: WordPath) -> float:
        """Return how far the path's states lie below the best of all, per frame of speech."""
        model, words = self.model, [self.task.words[span.word] for span in path.words]
        trellis = transcript_trellis(model.units, model.tying, words)
        pdf = align(model, Corpus([frames.data]), [trellis])[0].pdf
        is_speech = model.tying.pdf_unit >= N_SILENT
        gap, n_speech, t = 0.0, 0, 0
        for scores in frames:
            own = pdf[t : (t := t + len(scores))]
            speech = is_speech[own] | is_speech[scores.argmax(axis=1)]
            gap += float((scores.max(axis=1) - scores[np.arange(len(own)), own])[speech].sum())
            n_speech += int(speech.sum())
        return gap / max(n_speech, 1)

    def recognise(self, utterance: Utterance, frames: _Frames, n_best: int) -> Hypothesis:
        rate, settings, names = frame_rate(utterance), self.settings, self.task.automaton.words
        empty = Hypothesis((), 0.0, len(frames) / rate, utterance.id, self.name)
        if not len(frames):
            return empty
        paths: list[WordPath] = []
        confidences: list[list[float]] = []
        if n_best or not settings.level_building:
            paths, confidences = self._token_passing(frames, n_best)
        if settings.level_building:
            # Level building keeps no lattice: confidences and runners-up come from token passing.
            best = self._level_building(frames)
            if not paths or [w[:3] for w in paths[0].words] != [w[:3] for w in best.words]:
                paths, confidences = [best], [[0.0] * len(best.words) if n_best else []]
            paths[0] = best
        limit = settings.rejection_threshold
        if paths[0].score == -np.inf or (
            limit is not None and paths[0].words and self._mismatch(frames, paths[0]) > limit
        ):
            return replace(empty, score=paths[0].score, rejected=True)
        ranked = []
        for path, trust in zip(paths, confidences, strict=True):
            words = tuple(
                Segment(
                    names[w.word],
                    w.start / rate,
                    w.stop / rate,
                    w.score,
                    trust[i] if trust else None,
                )
                for i, w in enumerate(path.words)
            )
            ranked.append(Hypothesis(words, path.score, empty.duration, utterance.id, self.name))
        return replace(ranked[0], nbest=tuple(ranked)) if n_best > 1 else ranked[0]


def decode_view(view: View, decoder: Decoder, n_best: int) -> list[Hypothesis]:
    """Decode in every language that may be spoken, and keep the best."""
    model, settings = view.model, decoder.settings
    languages = {
        name: _Language(name, task, model, settings) for name, task in decoder.tasks.items()
    }
    out = []
    for utterance, frames in zip(view.utterances, _scored(model, view.utterances), strict=True):
        known = not settings.identify_language and utterance.language in languages
        tried = [languages[utterance.language]] if known else languages.values()
        found = [language.recognise(utterance, frames, n_best) for language in tried]
        out.append(max(found, key=lambda hypothesis: hypothesis.score))
    return out
