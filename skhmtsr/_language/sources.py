"""Everything that tells which words there are, and the language models that follow from it."""

import unicodedata
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

from skhmtsr._language.coverage import new_word_share, unknown_word_share, without_repeats
from skhmtsr._language.extra_text import as_sentences, foreign_words
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.letter_model import LetterModel, estimate_letters
from skhmtsr._language.letters import Letters
from skhmtsr._language.ngram import NGramModel
from skhmtsr._language.ngram_table import MARKS, as_mark
from skhmtsr._language.scripts import stands_for_sound
from skhmtsr._language.spelling import FILLER, Speller, is_filler
from skhmtsr._language.summary import TextSummary

_MOST_WORDS = 20_000  # that a bigram takes from the text, and from the lexicon, beside those spoken
_MOST_SPELLINGS = 40_000  # that the letter model learns from


@dataclass(eq=False)
class Sources:
    """A lexicon, transcripts and further text. Models are estimated when first asked for."""

    lexicon: Mapping[str, Sequence[Sequence[str]]]
    transcripts: Sequence[Sequence[str]]
    lines: str = ""
    letters: Letters | None = None  # spells the words that the lexicon lacks
    is_open: bool = False
    has_filler: bool = False  # whether the acoustic model has a unit for fillers
    is_derived: bool = False  # whether the lexicon is only the transcripts' words, spelt
    _spelt: dict[str, list[tuple[str, ...]]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if isinstance(kept := self.transcripts, TextSummary):
            if self.lines:
                raise ValueError("An exported model cannot learn from text. Use the original.")
            # These take the place of the cached properties, which would need the sentences.
            vars(self).update(new_share=kept.new_share, unknown_share=kept.unknown_share)
            vars(self).update({"bigram": kept.bigram} if kept.bigram else {}, _written=kept.written)

    def summary(self, with_bigram: bool) -> TextSummary:
        """Return what gives the same models as the transcripts and the text, but is neither."""
        counts = dict(sorted(Counter(chain.from_iterable(self.transcripts)).items()))
        written = tuple(self._written) if self.is_open else ()
        bigram = self.bigram if with_bigram else None
        return TextSummary(counts, written, bigram, self.new_share, self.unknown_share)

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self.lexicon)

    def _entry(self, word: str) -> str | None:
        """Return a word as the lexicon has it, or as it is if it can be spelt, or else None."""
        return self._speller.find(word) or (word if self.spelt(word) else None)

    def is_silent(self, word: str) -> bool:
        """Return whether a word is only punctuation, where words are spelt."""
        return self.letters is not None and not _bare(word)

    def spelt(self, word: str) -> list[tuple[str, ...]]:
        """Return the pronunciation of a word outside the lexicon, or none."""
        if word not in self._spelt:
            if is_filler(word) or self.is_silent(word):
                self._spelt[word] = [(FILLER,)] if self.has_filler else []
            elif self.letters is not None and self.letters.can_suggest(word):
                self._spelt[word] = [self.letters.spell(word)]
            else:
                self._spelt[word] = []
        return self._spelt[word]

    @cached_property
    def unknown_share(self) -> float:
        """The share of new words to expect, judged by the transcripts."""
        return unknown_word_share(self.transcripts, () if self.is_derived else self.lexicon)

    @cached_property
    def _spoken(self) -> list[tuple[str, ...]]:
        return [tuple(filter(None, map(self._entry, words))) for words in self.transcripts]

    @cached_property
    def text(self) -> list[tuple[str, ...]]:
        """The sentences of the text, written like the transcripts; '' replaces a foreign word."""
        if not self.lines:
            return []
        text = as_sentences(self.lines, {*self.lexicon, *chain.from_iterable(self._spoken)})
        foreign = foreign_words(text, self.transcripts, self.lexicon)
        return [tuple("" if word in foreign else word for word in words) for words in text]

    @cached_property
    def _written(self) -> list[str]:
        """The text's words, commonest first. A hash breaks ties, as word lists are sorted."""
        counts = Counter(filter(None, chain.from_iterable(self.text)))
        return sorted(counts, key=lambda word: (-counts[word], zlib.crc32(word.encode())))

    @cached_property
    def _kept(self) -> dict[str, str]:
        """The text's words that the bigram holds, with their entries."""
        kept = {word: word for words in self._spoken for word in words}
        most = len(kept) + _MOST_WORDS
        for word in self._written:
            if len(kept) < most and (entry := self._entry(word)):
                kept[word] = entry
        return kept

    @cached_property
    def _sentences(self) -> list[tuple[str, ...]]:
        """The transcripts and the running text. A word alone on its line is from a word list."""
        sentences = self._spoken + [words for words in self.text if len(words) > 1]
        return without_repeats(sentences) if self.is_open else sentences

    @cached_property
    def bigram(self) -> NGramModel | Grammar:
        """The model of the known words."""
        text = [[self._kept.get(word, "<unk>") for word in words] for words in self._sentences]
        if not any(as_mark(word) not in MARKS for words in text for word in words):
            return Grammar.loop(dict.fromkeys([*self.lexicon, *self._kept.values()]))
        unseen = set(self.lexicon).difference(*text)
        listed = {*self._kept.values(), *(unseen if len(unseen) <= _MOST_WORDS else ())}
        return NGramModel.estimate(text, vocabulary=listed.difference(*text))

    @cached_property
    def new_share(self) -> float:
        """The share of the unigram probability that goes to new words."""
        return new_word_share(self._sentences, self._kept)

    @cached_property
    def spellings(self) -> LetterModel:
        """The model of new words."""
        assert self.letters is not None
        every = chain(chain.from_iterable(self._spoken), self._written, self.lexicon)
        words = dict.fromkeys(_bare(word) for word in dict.fromkeys(every) if not is_filler(word))
        spelt = map(self.letters.whole_groups, list(words)[:_MOST_SPELLINGS])
        if not (groups := list(filter(None, spelt))):
            raise ValueError(
                "open_vocabulary=True needs words with letters to learn spelling from."
            )
        return estimate_letters(groups)


def _bare(word: str) -> str:
    """Return a word without the punctuation around it."""
    if word.isalpha():
        return word
    letters = [
        i
        for i, character in enumerate(word)
        if unicodedata.category(character)[0] not in "PS" or stands_for_sound(word, i)
    ]
    return word[letters[0] : letters[-1] + 1] if letters else ""
