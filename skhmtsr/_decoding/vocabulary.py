"""One language's words: how each is pronounced in a model's units, and what may follow what."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skhmtsr._core.jit import ints
from skhmtsr._core.stored import Cache
from skhmtsr._language.automaton import WordAutomaton
from skhmtsr._language.base import automaton_of
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.lexicon import probabilities_of
from skhmtsr._language.sources import Sources
from skhmtsr._language.spelling import Speller, describe_missing, is_filler
from skhmtsr._language.word_count import limit_words
from skhmtsr._search.trellis import Word

_LEAST_PROBABILITY = 1e-6


def _allow_empty(automaton: WordAutomaton) -> WordAutomaton:
    """Let silence alone be recognised as nothing, through a new start that is also an end."""
    if np.isfinite(automaton.final[automaton.start]):
        return automaton
    start, new = automaton.start, len(automaton.final)
    arcs = np.flatnonzero(automaton.source == start)
    copied: dict[str, Any] = {
        name: np.append(values := getattr(automaton, name), values[rows])
        for rows, names in (
            (arcs, ("word", "target", "weight")),
            (start, ("backoff", "backoff_weight")),
        )
        for name in names
    }
    source = ints(np.append(automaton.source, np.full(len(arcs), new)))
    return replace(
        automaton, start=new, source=source, final=np.append(automaton.final, 0), **copied
    )


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """Kept between calls for as long as its lexicon and language model stay the same."""

    lexicon: Mapping[str, Sequence[Sequence[str]]]
    unit_of: Mapping[str, int]
    language_model: Callable[[], Any]  # estimating one can wait until something is decoded
    source: str = "the lexicon"
    transcripts: Sequence[Sequence[str]] = ()  # of the training data
    sources: Sources | None = None  # where it can spell new words, or write them

    @property
    def unknown_share(self) -> float:
        """The share of new words that the search should expect."""
        return self.sources.unknown_share if self.sources and self.sources.is_open else 0.0

    def is_untrained_filler(self, word: str) -> bool:
        """Return whether a word is a noise or a mark, which phone models need not know."""
        if self.sources is None or self.sources.has_filler:
            return False
        return is_filler(word) or self.sources.is_silent(word)

    @cached_property
    def speller(self) -> Speller:
        """Finds words whatever their letter case or Unicode form."""
        return Speller(self.lexicon)

    def pronunciations(self, word: str) -> Word:
        """Return a word's pronunciations as units; none if it is unknown and cannot be spelt."""
        entry = self.speller.find(word)
        try:
            variants = self._spelt(word) if entry is None else self.lexicon[entry]
            return list(dict.fromkeys(tuple(self.unit_of[p] for p in v) for v in variants))
        except KeyError as error:
            raise ValueError(
                f"The word {word!r} has the phone {error.args[0]!r}, which the model was not "
                "trained with. Train on this lexicon, or map its phones with LanguageTransfer."
            ) from None

    def _spelt(self, word: str) -> list[tuple[str, ...]]:
        return [] if self.sources is None else self.sources.spelt(word)

    def log_probabilities(self, word: str) -> list[float] | None:
        """Return the weights of a word's pronunciations, if the lexicon gives any."""
        entry = self.speller.find(word)
        if entry is None or (given := probabilities_of(self.lexicon).get(entry)) is None:
            return None
        best: dict[Any, float] = {}
        for phones, p in zip(self.lexicon[entry], given, strict=True):
            units = tuple(self.unit_of[phone] for phone in phones)
            best[units] = max(p, best.get(units, 0.0))
        return np.log(np.maximum(list(best.values()), _LEAST_PROBABILITY)).tolist()

    def check_text(self) -> None:
        """Warn now if the text does not match the transcripts."""
        if self.sources is not None:
            _ = self.sources.text

    def counts(self, words: Sequence[str]) -> list[int]:
        """Return how often each word was spoken in training."""
        seen = Counter(
            self.speller.find(word) for sentence in self.transcripts for word in sentence
        )
        return [seen[self.speller.find(word)] for word in words]

    def automaton(self, least: int, most: int | None) -> WordAutomaton:
        """Return what may be said, in ``least`` to ``most`` words."""
        model = self.language_model()
        automaton = automaton_of(model)
        unlisted = (word for word in automaton.words if self.speller.find(word) is None)
        missing = Counter(word for word in unlisted if not self._spelt(word))
        if missing:
            is_grammar = isinstance(model, Grammar)
            message = (
                f"The {'grammar' if is_grammar else 'language model'} has words that are not in "
                f"{self.source}: {describe_missing(missing)}."
            )
            if is_grammar or len(missing) == len(automaton.words):
                raise ValueError(message)
            warnings.warn(f"{message} They cannot be recognised.", stacklevel=2)
        if least or most is not None:
            automaton = limit_words(automaton, least, most)
        return automaton if least else _allow_empty(automaton)


def kept_vocabularies(
    cache: Cache, sources: Sequence[Any], make: Callable[[], Mapping[str | None, Vocabulary]]
) -> Mapping[str | None, Vocabulary]:
    """Return the vocabularies made last time, unless what they were made from was replaced."""
    kept = cache.get("vocabularies")
    if kept is None or list(map(id, kept[0])) != list(map(id, sources)):
        kept = cache["vocabularies"] = sources, make()
    return kept[1]
