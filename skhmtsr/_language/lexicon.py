"""Words and their pronunciations."""

import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, repeat
from types import MappingProxyType
from typing import Any, Self

from skhmtsr._core.stored import stored
from skhmtsr._data.atomic import write_text
from skhmtsr._data.text import PathLike, nfc, read_text, split_words
from skhmtsr._language import arpabet, scripts
from skhmtsr._language.base import Immutable, Sentence, split_sentences
from skhmtsr._language.graphones import Graphones
from skhmtsr._language.letters import Letters, as_rules
from skhmtsr._language.lexicon_file import Entry, format_entry, parse_lexicon
from skhmtsr._language.spelling import FILLER, Speller, is_filler

Pronunciations = tuple[tuple[str, ...], ...]


@stored("Lexicon")
class Lexicon(Immutable, Mapping[str, Pronunciations]):
    """A read-only mapping from each word to its pronunciations, which are tuples of phones.

    Parameters
    ----------
    entries : mapping
        For each word, one pronunciation (a string of phones separated by spaces) or a list of
        pronunciations (each such a string, or a sequence of phones). Repeats are dropped.

    Examples
    --------
    >>> lexicon = Lexicon({"one": "W AH1 N", "zero": ["Z IH1 R OW0", "Z IY1 R OW0"]})
    >>> lexicon["one"]
    (('W', 'AH1', 'N'),)
    >>> lexicon.strip_stress().phones
    ('AH', 'IH', 'IY', 'N', 'OW', 'R', 'W', 'Z')
    """

    # One string a word, with a tab between pronunciations: far quicker to copy and load than tuples
    _entries: dict[str, str]
    # For the words whose pronunciations are not equally likely: a value for each, the highest 1.
    _probabilities: Mapping[str, tuple[float, ...]] = MappingProxyType({})

    def __init__(self, entries: Mapping[str, str | Iterable[str | Sequence[str]]]) -> None:
        if not isinstance(entries, Mapping):
            raise TypeError(
                f"Lexicon takes a mapping from words to pronunciations, got {entries!r:.60}. "
                "For a file, use Lexicon.read(path)."
            )
        pairs = chain.from_iterable(map(_checked, entries.keys(), entries.values()))
        self._set(_entries=_by_word(pairs))

    @classmethod
    def _of(cls, entries: Sequence[Entry], source: str = "The lexicon") -> Self:
        state: dict[str, Any] = {"_entries": _by_word((entry[:2] for entry in entries), source)}
        given: dict[str, dict[str, float]] = {e.word: {} for e in entries if e.probability != 1}
        for word, phones, probability in (e for e in entries if e.word in given):
            given[word][phones] = max(probability, given[word].get(phones, 0.0))
        uneven = {w: list(v.values()) for w, v in given.items() if len(set(v.values())) > 1}
        scaled = {word: tuple(p / max(row) for p in row) for word, row in uneven.items()}
        return cls._with(**state, _probabilities=scaled) if scaled else cls._with(**state)

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        strip_stress: bool = False,
        encoding: str | None = None,
    ) -> Self:
        """Read a CMU, Sphinx, Kaldi or HTK dictionary, or a two-column CSV file.

        Parameters
        ----------
        path : path-like
            A file with a word and its phones on each line. Its format is detected.
            Recognisers use any pronunciation probabilities; HTK output symbols are ignored.
        strip_stress : bool, default=False
            Whether to remove stress, as :meth:`strip_stress` does.
        encoding : str, optional
            Needed only for a legacy code page, such as ``"cp1252"``.

        Returns
        -------
        Lexicon
        """
        text = read_text(path, encoding)
        lexicon = cls._of(parse_lexicon(text, str(path)), str(path))
        return lexicon.strip_stress() if strip_stress else lexicon

    @classmethod
    def from_graphemes(cls, words: Iterable[Sentence], *, letters: Any = None) -> Self:
        """Spell each word out, for a language with no dictionary.

        Each letter or digit is a phone, in lower case. An accent stays with its letter; the vowel
        signs of Indic scripts and the parts of a Hangul syllable are phones of their own.
        Punctuation is silent, unless the word has nothing else. ``[laugh]``, ``<unk>`` and ``xxx``
        are fillers, with the phone ``spn``.

        Parameters
        ----------
        words : iterable of str
            Words, or whole transcripts.
        letters : "auto", path-like or dict, optional
            ``"auto"`` comes closer to the sounds, as a recogniser without a lexicon does: it
            knows the unwritten vowel of Indic scripts, marks of tone and length, clicks, glottal
            stops and digraphs. A file or a dict gives rules, such as ``{"ng": "ŋ", "x": "k s"}``.

        Returns
        -------
        Lexicon

        Examples
        --------
        >>> Lexicon.from_graphemes(["Ačiū labai"])["Ačiū"]
        (('a', 'č', 'i', 'ū'),)
        >>> Lexicon.from_graphemes(["nga:"], letters={"ng": "ŋ", "a:": "aː"})["nga:"]
        (('ŋ', 'aː'),)
        """
        counts = Counter(chain.from_iterable(split_sentences(words, "words")))
        if letters is not None:
            return cls._spelt(counts, Letters.learn(counts, as_rules(letters)))
        spelt = {word: " ".join(graphemes(word)) for word in sorted(counts)}
        _report_merges(spelt)
        return cls._with(_entries=_by_word(spelt.items()))

    @classmethod
    def _spelt(cls, words: Iterable[str], letters: Letters) -> Self:
        pairs = ((word, " ".join(letters.spell(word))) for word in sorted(words))
        return cls._with(_entries=_by_word(pairs))

    def write(self, path: PathLike) -> None:
        """Write a UTF-8 file with a line for each pronunciation, as Kaldi's ``lexicon.txt`` has.

        Parameters
        ----------
        path : path-like
            The file to create or replace.
        """
        lines = (
            format_entry(w, ph, p if self._probabilities else None) for w, ph, p in self._rows()
        )
        write_text(path, "".join(lines))

    @property
    def phones(self) -> tuple[str, ...]:
        """The phones in use, sorted."""
        return self._cache.get_or(
            "phones", lambda: tuple(sorted(set(" ".join(self._entries.values()).split())))
        )

    def strip_stress(self) -> Self:
        """Return a lexicon without the stress digits of ARPAbet vowels and IPA's stress marks.

        Returns
        -------
        Lexicon
        """
        return self._renamed({phone: arpabet.without_stress(phone) for phone in self.phones})

    def to_ipa(self) -> Self:
        """Return a lexicon with IPA symbols in place of ARPAbet phones.

        Stress is dropped, after it has told ``AH0`` (ə) from ``AH`` (ʌ) and ``ER0`` (ɚ) from
        ``ER`` (ɝ).

        Returns
        -------
        Lexicon

        Examples
        --------
        >>> Lexicon({"about": "AH0 B AW1 T"}).to_ipa()["about"]
        (('ə', 'b', 'aʊ', 't'),)
        """
        names = {phone: name for phone in self.phones if (name := arpabet.to_ipa(phone))}
        if unknown := [phone for phone in self.phones if phone not in names]:
            raise ValueError(
                f"to_ipa needs ARPAbet phones, but the lexicon has {len(unknown)} others, such as "
                f"{', '.join(map(repr, unknown[:5]))}."
            )
        return self._renamed(names)

    def missing(self, transcripts: Iterable[Sentence]) -> Counter[str]:
        """Count the words of some transcripts that have no pronunciation.

        A word that matches exactly one entry, up to letter case and Unicode form, is not missing.

        Parameters
        ----------
        transcripts : iterable of str or of lists of words
            The text to check.

        Returns
        -------
        collections.Counter
            How often each missing word occurs.
        """
        counts = Counter(chain.from_iterable(split_sentences(transcripts, "transcripts")))
        find = self._speller().find
        return Counter({word: count for word, count in counts.items() if find(word) is None})

    def _speller(self) -> Speller:
        return self._cache.get_or("speller", lambda: Speller(self._entries))

    def _rows(self) -> Iterator[Entry]:
        for word, variants in self._entries.items():
            given = self._probabilities.get(word, repeat(1.0))
            for phones, probability in zip(variants.split("\t"), given, strict=False):
                yield Entry(word, phones, probability)

    def _renamed(self, names: dict[str, str]) -> Self:
        def rename(phones: str) -> str:
            return " ".join(filter(None, map(names.__getitem__, phones.split()))) or phones

        return self._of([Entry(word, rename(phones), p) for word, phones, p in self._rows()])

    def __eq__(self, other: object) -> bool:
        """Compare the words and their phones, as a mapping shows them."""
        return self._entries == other._entries if isinstance(other, Lexicon) else NotImplemented

    __hash__ = Immutable.__hash__

    def __getitem__(self, word: str) -> Pronunciations:
        return tuple(tuple(phones.split()) for phones in self._entries[_key(word)].split("\t"))

    def __contains__(self, word: object) -> bool:
        return _key(word) in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"<Lexicon: {len(self):,} words, {len(self.phones)} phones>"


def _key(word: Any) -> Any:
    return nfc(word) if isinstance(word, str) else word


def _checked(word: str, given: str | Iterable[str | Sequence[str]]) -> Iterator[tuple[str, str]]:
    if not isinstance(word, str) or split_words(word) != [word]:
        raise ValueError(f"A lexicon's word must be a string without spaces, got {word!r}.")
    try:
        variants = [given] if isinstance(given, str) else list(given)
        spelt = [(one if isinstance(one, str) else " ".join(one)).split() for one in variants]
    except TypeError:
        spelt = []
    if not spelt or not all(spelt):
        raise ValueError(
            f"The word {word!r} needs a pronunciation such as 'W AH N', or a list of them; "
            f"got {given!r}."
        )
    return ((nfc(str(word)), nfc(" ".join(phones))) for phones in spelt)


def _by_word(pairs: Iterable[tuple[str, str]], source: str = "The lexicon") -> dict[str, str]:
    entries: dict[str, str] = {}
    for word, phones in pairs:
        known = entries.setdefault(word, phones)
        if known is not phones and phones not in known.split("\t"):
            entries[word] = f"{known}\t{phones}"
    if not entries:
        raise ValueError(f"{source} has no words with pronunciations.")
    return entries


def spelt_lexicon(words: Iterable[str], letters: Letters) -> Lexicon:
    """Return a lexicon of words as some letters spell them."""
    return Lexicon._spelt(words, letters)  # noqa: SLF001 (kept off the public surface)


def probabilities_of(lexicon: Mapping[str, Any]) -> Mapping[str, tuple[float, ...]]:
    """Return the probabilities of each word's pronunciations, for the words that have any."""
    if not isinstance(lexicon, Lexicon):
        return {}
    return lexicon._probabilities  # noqa: SLF001 (kept off the public surface)


def graphones_of(lexicon: Lexicon) -> Graphones:
    """Return what guesses new words' phones from a lexicon. It is learned once."""
    cache = lexicon._cache  # noqa: SLF001 (kept off the public surface)
    return cache.get_or("graphones", lambda: Graphones(lexicon))


def _report_merges(spelt: Mapping[str, str]) -> None:
    """Warn about words that sound the same only because a mark that is a letter was dropped."""
    first: dict[str, tuple[str, str]] = {}
    merged = []
    for word, phones in spelt.items():
        text = "" if word.isalpha() or phones == FILLER else scripts.decomposed(word)
        marks = [
            c for i, c in enumerate(text) if not c.isalnum() and scripts.stands_for_sound(text, i)
        ]
        dropped = scripts.caseless("".join(marks))
        other, other_dropped = first.setdefault(phones, (word, dropped))
        if dropped != other_dropped:
            merged.append(f"{other!r} and {word!r}")
    if merged:
        warnings.warn(
            f"from_graphemes drops marks that tell words apart, so these sound the same: "
            f"{', '.join(merged[:5])}{', ...' * (len(merged) > 5)}. Pass letters='auto' to keep "
            "the marks.",
            stacklevel=3,
        )


def graphemes(word: str) -> list[str]:
    """Return a word's letters, as :meth:`Lexicon.from_graphemes` takes them by default."""
    if is_filler(word):
        return [FILLER]
    units: list[str] = []
    for character in nfc(word.lower()):
        kind = unicodedata.category(character)[0]
        # Vowel signs have combining class 0, and viramas 9: they are sounds, not accents.
        if units and unicodedata.combining(character) not in (0, 9):
            units[-1] += character
        elif "가" <= character <= "힣":
            units.extend(unicodedata.normalize("NFD", character))
        elif kind in "LMN":
            units.append(character)
    return units or list(word)
