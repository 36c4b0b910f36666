"""Score keywords against the best free path, which takes each frame's best state."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array, offsets, runs
from skhmtsr._data.text import words_of
from skhmtsr._decoding.class_head import ClassHead
from skhmtsr._decoding.vocabulary import Vocabulary
from skhmtsr._language.spelling import Speller, is_filler
from skhmtsr._search.spotting import KeywordGraph, best_places, keyword_graph
from skhmtsr._search.trellis import Word

# A state's loss in a frame is 0 if it is the best, and 1 if it is no better than the average.
_GARBAGE_LOSS = 0.05
_COUNTS = WeakKeyDictionary[Vocabulary, Counter[str | None]]()


def _pronunciations(head: Any, word: str) -> Word:
    if isinstance(head, ClassHead):
        labels = [str(label) for label in head.classes.tolist()]
        label = Speller(labels).find(word)
        return [] if label is None else [(N_SILENT + labels.index(label),)]
    if is_filler(word):
        return []
    vocabularies = head.vocabularies.values()
    return list(dict.fromkeys(p for own in vocabularies for p in own.pronunciations(word) if p))


def _share_in(vocabulary: Vocabulary, word: str) -> float:
    if vocabulary not in _COUNTS:
        spoken = (spelling for words in vocabulary.transcripts for spelling in words)
        _COUNTS[vocabulary] = Counter(map(vocabulary.speller.find, spoken))
    if not (counts := _COUNTS[vocabulary]):
        return 1 / len(vocabulary.lexicon)
    return max(counts[vocabulary.speller.find(word)] - 1, 0) / counts.total()


def _share(head: Any, word: str) -> float:
    """Return the share of the training speech that a word made up, less one occurrence."""
    if isinstance(head, ClassHead):
        return 1 / head.n_words
    known = (own for own in head.vocabularies.values() if own.speller.find(word) is not None)
    return max((_share_in(vocabulary, word) for vocabulary in known), default=0.0)


@dataclass(frozen=True, eq=False)
class Keyword:
    """A word or phrase, compiled for one tying."""

    text: str
    graph: KeywordGraph
    seconds: float  # the least that it can last
    share: float  # of all spoken words, as far as training tells

    @classmethod
    def of(cls, text: str, head: Any, model: AcousticModel) -> Self | None:
        """Return None if the model has no way to pronounce the text."""
        is_label = isinstance(head, ClassHead) and _pronunciations(head, text)
        spoken = [text] if is_label else [w for w in words_of(text) if any(map(str.isalnum, w))]
        words = [_pronunciations(head, word) for word in spoken]
        if not (words and all(words)):
            return None
        least = model.units.layout.shortest
        n_frames = sum(min(least[list(phones)].sum() for phones in word) for word in words)
        graph = keyword_graph(model.units, model.tying, words)
        share = math.prod(_share(head, word) for word in spoken)
        return cls(text, graph, n_frames / model.frame_rate, share)


class Matches(NamedTuple):
    """Places where a keyword may be, in frames of the utterances laid end to end."""

    start: Array
    stop: Array
    loss: Array  # the mean over the frames
    seconds: Array  # without pauses


class Losses:
    """Some utterances' frames under every pdf, in the form in which keywords are searched.

    Scores are measured from each frame's best, in units of its lead over the average. That puts
    every kind of density on one scale, and limits the harm of a sound that the model gets wrong.
    """

    def __init__(self, model: AcousticModel, scores: Array, bounds: Array) -> None:
        best = scores.max(axis=1, keepdims=True)
        spread = np.maximum(best - scores.mean(axis=1, keepdims=True), 1e-6)
        self.table = np.empty((len(scores), scores.shape[1] + 1), np.float32)
        self.table[:, 0], gaps = -_GARBAGE_LOSS, self.table[:, 1:]
        np.maximum(np.divide(np.subtract(scores, best, out=gaps), spread, out=gaps), -1, out=gaps)
        self._is_speech = np.append(False, model.tying.pdf_unit >= N_SILENT)
        # A phrase must not gain by holding a long pause.
        self.table[:, 1 + np.flatnonzero(~self._is_speech[1:])] -= 2 * _GARBAGE_LOSS
        self.bounds, self._frame_rate = bounds, model.frame_rate

    def best(self, keyword: Keyword, spans: tuple[Array, Array] | None = None) -> Matches:
        """Return the best place in each utterance, or else between each start and stop."""
        table, bounds, shift = self.table, self.bounds, np.zeros(1, int)
        if spans is not None:
            table = table[runs(spans[0], spans[1] - spans[0])]
            bounds = offsets(spans[1] - spans[0])
            shift = spans[0] - bounds[:-1]
        places, n = best_places(table, bounds, keyword.graph), len(bounds) - 1
        owner = np.repeat(np.arange(n), places.stop - places.start)
        is_speech = self._is_speech[places.columns]
        n_frames = np.bincount(owner, is_speech, n)
        total = np.bincount(owner, -table[places.frames, places.columns] * is_speech, n)
        loss = np.where(n_frames > 0, total / np.maximum(n_frames, 1), np.inf)
        return Matches(places.start + shift, places.stop + shift, loss, n_frames / self._frame_rate)
