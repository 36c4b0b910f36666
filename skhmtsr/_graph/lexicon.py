"""Words and their pronunciations."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, Self

from skhmtsr._core.stored import stored
from skhmtsr._graph import arpabet
from skhmtsr._graph.language import Immutable, Sentence, split_sentences
from skhmtsr._graph.lexicon_file import format_entry, parse_lexicon
from skhmtsr._graph.spelling import Speller
from skhmtsr._io.atomic import write_text
from skhmtsr._io.text import PathLike, nfc, read_text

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

    def __init__(self, entries: Mapping[str, str | Iterable[str | Sequence[str]]]) -> None:
        if not isinstance(entries, Mapping):
            raise TypeError(
                f"Lexicon takes a mapping from words to pronunciations, got {entries!r:.60}. "
                "For a file, use Lexicon.read(path)."
            )
        self._fill(chain.from_iterable(map(_checked, entries.keys(), entries.values())))

    def _fill(self, pairs: Iterable[tuple[str, str]], source: str = "The lexicon") -> Self:
        entries: dict[str, str] = {}
        for word, phones in pairs:
            known = entries.setdefault(word, phones)
            if known is not phones and phones not in known.split("\t"):
                entries[word] = f"{known}\t{phones}"
        if not entries:
            raise ValueError(f"{source} has no words with pronunciations.")
        return self._set(_entries=entries)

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
            Pronunciation probabilities and HTK output symbols are ignored.
        strip_stress : bool, default=False
            Whether to remove stress, as :meth:`strip_stress` does.
        encoding : str, optional
            Needed only for a legacy code page, such as ``"cp1252"``.

        Returns
        -------
        Lexicon
        """
        text = read_text(path, encoding)
        lexicon = cls.__new__(cls)._fill(parse_lexicon(text, str(path)), str(path))
        return lexicon.strip_stress() if strip_stress else lexicon

    @classmethod
    def from_graphemes(cls, words: Iterable[Sentence]) -> Self:
        """Spell each word out, for a language with no dictionary.

        Each letter or digit is a phone, in lower case. An accent stays with its letter; the vowel
        signs of Indic scripts and the parts of a Hangul syllable are phones of their own.
        Punctuation is silent, unless the word has nothing else.

        Parameters
        ----------
        words : iterable of str
            Words, or whole transcripts.

        Returns
        -------
        Lexicon

        Examples
        --------
        >>> Lexicon.from_graphemes(["Ačiū labai"])["Ačiū"]
        (('a', 'č', 'i', 'ū'),)
        """
        vocabulary = sorted(set(chain.from_iterable(split_sentences(words, "words"))))
        return cls.__new__(cls)._fill((word, " ".join(_graphemes(word))) for word in vocabulary)

    def write(self, path: PathLike) -> None:
        """Write a UTF-8 file with a line for each pronunciation, as Kaldi's ``lexicon.txt`` has.

        Parameters
        ----------
        path : path-like
            The file to create or replace.
        """
        write_text(path, "".join(format_entry(*pair) for pair in self._pairs()))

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

    def _pairs(self) -> Iterator[tuple[str, str]]:
        for word, variants in self._entries.items():
            for phones in variants.split("\t"):
                yield word, phones

    def _renamed(self, names: dict[str, str]) -> Self:
        def rename(phones: str) -> str:
            return " ".join(filter(None, map(names.__getitem__, phones.split()))) or phones

        cls = type(self)
        return cls.__new__(cls)._fill((word, rename(phones)) for word, phones in self._pairs())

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
    if not isinstance(word, str) or word.split() != [word]:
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


def _graphemes(word: str) -> list[str]:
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
