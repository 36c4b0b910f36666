"""From a phone recogniser's lexicon, letters and text to its phones and its vocabulary."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

from skhmtsr._core.stored import stored
from skhmtsr._decoding.vocabulary import Vocabulary
from skhmtsr._language.extra_text import other_lines, read_lines
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.letters import Letters, as_rules
from skhmtsr._language.lexicon import Lexicon, graphones_of, spelt_lexicon
from skhmtsr._language.ngram import NGramModel
from skhmtsr._language.sources import Sources
from skhmtsr._language.spelling import FILLER, is_filler

Transcripts = Sequence[tuple[str, ...]]

_LEAST_COUNT = 5  # a unit spoken less often borrows the model of a plainer one


def _same(kept: Any, given: Any) -> bool:
    is_plain = isinstance(given, str | list | tuple | dict) or hasattr(given, "__fspath__")
    return kept is given or (is_plain and type(kept) is type(given) and kept == given)


def of_language(given: Any, language: str | None) -> Any:
    """Return a language's value from a dict of them, or else the one value that all share."""
    return given.get(language) if isinstance(given, Mapping) else given


@stored("PhoneHMMFiles")
@dataclass(frozen=True, eq=False)
class Files:
    """What the parameters ``letters`` and ``text`` held, so that a model outlives their files."""

    letters: Any = None
    rules: dict[str, tuple[str, ...]] = field(default_factory=dict)
    text: Any = None
    lines: Any = ""

    _ignored_in_training = ("letters", "text", "lines")

    def updated(self, letters: Any, text: Any) -> "Files":
        """Read what has changed."""
        new = self
        if not _same(self.letters, letters):
            new = replace(new, letters=letters, rules=as_rules(letters))
        if not _same(self.text, text):
            several = isinstance(text, Mapping)
            lines = {n: read_lines(t) for n, t in text.items()} if several else read_lines(text)
            new = replace(new, text=text, lines=lines)
        return new

    def without(self, sentences: Transcripts) -> "Files":
        """Leave out the text's lines that are one of these sentences."""
        if isinstance(self.lines, Mapping):
            return replace(
                self, lines={n: other_lines(t, sentences) for n, t in self.lines.items()}
            )
        return replace(self, lines=other_lines(self.lines, sentences))

    def spelling(
        self, lexicon: Lexicon | None, learned: Letters | None, is_open: bool
    ) -> Letters | None:
        """Return what spells the words that a lexicon lacks, if anything does."""
        if learned is not None and self.rules in ({}, learned.rules):
            return learned
        if self.rules:
            given = set(chain.from_iterable(self.rules.values()))
            if lexicon is None and learned is not None and (new := learned.unheard(given)):
                raise ValueError(
                    f"letters has sounds that the model was not trained with: {' '.join(new)}. "
                    "Train it again with these rules."
                )
            return Letters(self.rules, units={*given, *(lexicon.phones if lexicon else ())})
        if lexicon is not None and (is_open or self.letters is not None):
            return graphones_of(lexicon)
        return None


def learn_letters(transcripts: Transcripts, rules: dict[str, tuple[str, ...]]) -> Letters:
    """Return the letters of a language that has no lexicon."""
    counts = Counter(chain.from_iterable(transcripts))
    letters = Letters.learn(counts, rules, _LEAST_COUNT)
    if not letters.units:
        raise ValueError("Without a lexicon, the transcripts must have words with letters.")
    return letters


def needed_phones(
    lexicon: Lexicon | None, transcripts: Transcripts, letters: Letters | None
) -> list[str]:
    """Return the lexicon's phones, and those of the transcripts' other words."""
    new = lexicon.missing(transcripts) if lexicon else set(chain.from_iterable(transcripts))
    phones = set(lexicon.phones if lexicon else ())
    for word in new:
        if is_filler(word):
            phones.add(FILLER)
        elif letters is not None and (lexicon is None or letters.can_spell(word)):
            phones.update(letters.spell(word))
    return sorted(phones)


def _itself(value: Any) -> Any:
    return value


def make_vocabulary(
    lexicon: Lexicon | None,
    language_model: Any,
    unit_of: Mapping[str, int],
    transcripts: Transcripts,
    letters: Letters | None,
    lines: str,
    is_open: bool,
) -> Vocabulary:
    """Return one language's vocabulary."""
    if not isinstance(language_model, NGramModel | Grammar | None):
        raise TypeError(
            f"language_model must be an NGramModel, a Grammar or None, got {language_model!r}. "
            "Use NGramModel.read(path) for an ARPA file."
        )
    if is_open and isinstance(language_model, Grammar):
        raise ValueError(
            "A Grammar lists all that may be said, so it cannot be used with "
            "open_vocabulary=True. Pass its words as text= instead."
        )
    if lines and language_model is not None and not is_open:
        warnings.warn("text is not used, because language_model is given.", stacklevel=2)
    letters = letters and letters.limited_to(unit_of)
    words: Any = lexicon
    if lexicon is None:
        if letters is None:
            raise ValueError("The model was trained with a lexicon, so it needs one, or letters=.")
        spoken = set(chain.from_iterable(transcripts))
        words = spelt_lexicon(spoken, letters) if spoken else {}
    sources = Sources(words, transcripts, lines, letters, is_open, FILLER in unit_of, not lexicon)
    estimate = partial(getattr, sources, "bigram")
    model = estimate if language_model is None else partial(_itself, language_model)
    source = "the lexicon" if lexicon else "the letters of the training transcripts"
    return Vocabulary(words, unit_of, model, source, transcripts, sources)


def phone_vocabulary(words: Vocabulary) -> Vocabulary:
    """Return a vocabulary of phones, under a bigram of those in the transcripts."""
    lexicon, find = words.lexicon, words.speller.find
    spoken = [
        tuple(phone for word in sentence if (entry := find(word)) for phone in lexicon[entry][0])
        for sentence in words.transcripts
    ]
    phones = {phone: [[phone]] for phone in words.unit_of}
    return Vocabulary(phones, words.unit_of, partial(getattr, Sources(phones, spoken), "bigram"))
