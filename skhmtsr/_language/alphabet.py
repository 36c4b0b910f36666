"""The letters of some transcripts, with those that may be typing mistakes."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from skhmtsr._language.scripts import APOSTROPHES
from skhmtsr._language.spelling import is_filler

_RARE = 5
# Characters that many fonts draw alike. Unicode's compatibility forms are added to these.
_ALIKE = (
    *(APOSTROPHES + "′ʹʽʾʿ", ":ː꞉∶", "-‐‑–—−", "!ǃ", "|ǀ", "‖ǁ", "≠ǂ", '"“”ʺ″', "?ʔɁˀ", "əǝә"),
    *("aаɑα", "cс", "eе", "gɡ", "hһ", "iі", "jј", "oоο", "pрρ", "sѕ", "xхχ", "yу", "ɛεԑє", "ɔↄͻ"),
    *("ɣγ", "ɩι", "ʊυ", "ŋη", "ðđɖ", "ßβ", "ɸφф", "θɵө", "ʒӡȝ", "ɫłɬ"),
    *("\u0323\u0329", "\u0327\u0326", "\u0306\u030c", "\u0331\u0332\u0320", "\u0304\u0305"),
)
_PLAINEST = {character: group[0] for group in _ALIKE for character in group}


class Letter(NamedTuple):
    """A character with its accents."""

    letter: str
    code: str
    times: int
    example: str
    is_rare: bool
    looks_like: list[str]


def code_points(letter: str) -> str:
    """Return a letter as in ``U+0065 U+0301``."""
    return " ".join(f"U+{ord(character):04X}" for character in letter)


def _letters(word: str) -> Iterator[str]:
    """Yield characters with the accents on them. The vowel signs of other scripts stand alone."""
    letter = ""
    for character in word:
        if letter and not unicodedata.name(character, "").startswith("COMBINING"):
            yield letter
            letter = ""
        letter += character
    yield letter


def _shape(letter: str) -> str:
    # Superscripts, such as the mark of aspiration, are easily told from their letters.
    is_raised = unicodedata.decomposition(letter[0]).startswith(("<super>", "<sub>"))
    form = unicodedata.normalize("NFD" if is_raised or letter in _PLAINEST else "NFKD", letter)
    return "".join(_PLAINEST.get(character, character) for character in form)


def alphabet(words: Mapping[str, int]) -> list[Letter]:
    """Return the letters of counted words, commonest first. Capitals count as small letters."""
    counts, examples = Counter[str](), dict[str, str]()
    for word in sorted(words, key=lambda word: -words[word]):
        for letter in () if is_filler(word) or not word else _letters(word):
            letter = letter.lower() if len(letter.lower()) == len(letter) else letter
            counts[letter] += words[word]
            examples.setdefault(letter, word)
    by_shape = defaultdict(list)
    for letter in counts:
        by_shape[_shape(letter)].append(letter)
    return [
        Letter(
            letter,
            code_points(letter),
            n,
            examples[letter],
            n < _RARE,
            [other for other in by_shape[_shape(letter)] if other != letter],
        )
        for letter, n in counts.most_common()
    ]
