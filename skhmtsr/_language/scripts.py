"""What Unicode's character names and categories say about the sounds of a written word.

Nothing here knows a language. Digraphs and rare letters, which depend on one, are in ``letters``.
"""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

from skhmtsr._data.text import nfc

OTHER, ONSET, VOWEL = range(3)  # an onset is a consonant that a vowel sign must follow
APOSTROPHES = "'’‘ʼʻ`´ꞌ"

_VOWELS = frozenset("aeiouyæøœıɐɑɒɔɘəɚɛɜɝɞɤɨɩɪɯɵɶʉʊʌʏǝαεηιουωаеиоуыэюяіәөүұ")
_CLICKS = "|‖≠"
_VIRAMA = 9  # a combining class
_VIRAMA_NAMES = ("VIRAMA", "COENG")
_SOUNDING_MARK = re.compile(r"VOWEL|SARA |ARABIC (FATHA|DAMMA|KASRA)|HEBREW POINT (?!.*D[AO][GT])")
_SYLLABLE = re.compile(
    r"(?:(?:HIRAGANA|KATAKANA|CHEROKEE)(?: SMALL)? LETTER|(?:ETHIOPIC|VAI|YI) SYLLABLE"
    r"|CANADIAN SYLLABICS)(?: .*)? ([^AEIOU ]*)(\w*)"
)
_WRITTEN_FIRST = re.compile(
    r"THAI CHARACTER SARA (E|AE|O|AI .*)|(LAO|NEW TAI LUE) VOWEL SIGN (E|EI|O|AY|AI)"
)


class Group(NamedTuple):
    """Some letters and their sounds. The groups of a word, joined and composed, are the word."""

    spelling: str
    phones: tuple[str, ...]
    kind: int = OTHER


@cache
def _name(character: str) -> str:
    return unicodedata.name(character, "") if character else ""


def _named(name: str) -> str:
    try:
        return unicodedata.lookup(name)
    except KeyError:
        return ""


def _category(character: str) -> str:
    return unicodedata.category(character) if character else "Zs"


def decomposed(word: str) -> str:
    """Take accents off letters and Hangul syllables apart. Vowel signs and kana stay whole."""
    return "".join(
        unicodedata.normalize("NFD", c) if c.lower() != c.upper() or "가" <= c <= "힣" else c
        for c in nfc(word)
    )


def caseless(text: str) -> str:
    """Return text in lower case with one kind of apostrophe, character for character."""
    return "".join("'" if c in APOSTROPHES else c.lower()[0] for c in text).replace("ς", "σ")


@cache
def is_vowel(unit: str) -> bool:
    """Return whether a unit is a Latin, Greek, Cyrillic or IPA vowel, with or without marks."""
    return caseless(decomposed(unit)[:1]) in _VOWELS


def is_dependent(group: Group) -> bool:
    """Return whether a group cannot stand without a letter before it."""
    first = group.spelling[:1]
    in_syllable = _name(first).startswith(("HANGUL JUNGSEONG", "HANGUL JONGSEONG"))
    return not first or _category(first) in ("Mn", "Mc", "Cf") or in_syllable or _is_tone(first)


@cache
def _is_tone(character: str) -> bool:
    name = _name(character)
    return _category(character) in ("Sk", "Lm", "No") and ("TONE" in name or "SUPERSCRIPT " in name)


@cache
def _is_accent(character: str) -> bool:
    """Return whether a character changes the letter before it, and is no sound of its own."""
    if _category(character) == "Lm":
        return character not in APOSTROPHES and not _is_tone(character) and character != "ー"
    combining = unicodedata.combining(character)
    return combining not in (0, _VIRAMA) and not _SOUNDING_MARK.search(_name(character))


def after_accents(text: str, i: int) -> int:
    """Return where the accents, tie bars and length marks that start at ``i`` end."""
    while i < len(text):
        if "DOUBLE" in _name(text[i]) and unicodedata.combining(text[i]) in (233, 234):
            i = min(i + 2, len(text))
        elif _is_accent(text[i]) or (text[i] in ":꞉" and stands_for_sound(text, i)):
            i += 1
        else:
            break
    return i


def clusters(word: str) -> list[str]:
    """Return a word's letters, each with its accents."""
    text, out, i = decomposed(word), [], 0
    while i < len(text):
        out.append(text[i : (i := after_accents(text, i + 1))])
    return out


def stands_for_sound(text: str, i: int) -> bool:
    """Return whether a punctuation mark or symbol stands where only a letter would."""
    mark, after = text[i], text[i + 1 : i + 2]
    before = next((c for c in reversed(text[max(i - 4, 0) : i]) if _category(c)[0] != "M"), "")
    if mark in APOSTROPHES:
        quoted = len(text) > 2 and text[0] in APOSTROPHES and text.rstrip(".,;!?")[-1] in "'’"
        if quoted and not (before.isalpha() and after.isalpha()):
            return False
        # Before a consonant it mostly marks a contraction, and after a final s a possessive.
        if after.isalpha():
            return is_vowel(after)
        return before.isalpha() and before not in "sS"
    if mark in ":꞉":
        return before.isalpha() and (after.isalpha() or is_vowel(before))
    if mark in "!?":
        return after.isalpha()
    return mark in _CLICKS or _is_tone(mark)


@cache
def _unwritten_vowel(character: str) -> str:
    """Return the vowel that a consonant of an Indic script carries, or '' for other letters."""
    match = re.fullmatch(r"(.+) LETTER (?!VOCALIC)(?:\w+ )?[^AEIOU ]+[AO]", _name(character))
    if not match or not any(_named(f"{match[1]} SIGN {n}") for n in _VIRAMA_NAMES):
        return ""
    if match[1] == "LAO":  # its virama is for Pali only
        return ""
    return _named(f"{match[1]} LETTER A") or "a"


@cache
def _sounds(character: str) -> tuple[str, ...]:
    """Return the units of one letter. Letters that differ only by their place share one."""
    name = _name(character)
    if syllable := _SYLLABLE.fullmatch(name):
        return tuple(part.lower() for part in syllable.groups() if part)
    same = (
        name.replace("VOWEL SIGN", "LETTER"),
        name.replace("AU LENGTH MARK", "LETTER AU"),
        re.sub(r"CHILLU (.*)", r"\1A", name),
        name.replace("LETTER FINAL", "LETTER"),
    )
    return (next(filter(None, (_named(n) for n in same if n != name)), caseless(character)),)


@cache
def _is_vowel_sign(character: str) -> bool:
    name = _name(character)
    return _category(character)[0] == "M" and ("VOWEL SIGN" in name or "LENGTH MARK" in name)


def _indic_consonant(text: str, i: int, end: int) -> list[Group]:
    unit = nfc(text[i:end])
    following = text[end : end + 1]
    if following and (unicodedata.combining(following) == _VIRAMA):
        joined = text[end + 1 : end + 2] == "\u200d"
        # At the end of a word the virama is often heard, as a short vowel or a release.
        is_sounded = not joined and not any(c.isalpha() for c in text[end + 1 : end + 3])
        return [Group(text[i : end + 1], (unit, following) if is_sounded else (unit,))]
    onset = Group(text[i:end], (unit,), ONSET)
    if _is_vowel_sign(following):
        return [onset]
    return [onset, Group("", (_unwritten_vowel(text[i]),), VOWEL)]


def groups_at(text: str, i: int) -> list[Group]:
    """Return the next groups of a decomposed word. Punctuation gives one without sounds."""
    character, name = text[i], _name(text[i])
    if _is_tone(character) or (character.isdigit() and text[i - 1 : i].isalpha()):
        end = i + 1
        while end < len(text) and (_is_tone(text[end]) or text[end].isdigit()):
            end += 1
        return [Group(text[i:end], (unicodedata.normalize("NFKC", text[i:end]),))]
    if _category(character)[0] not in "LMN" and not stands_for_sound(text, i):
        return [Group(character, ())]
    if unicodedata.combining(character) == _VIRAMA or "VARIATION SELECTOR" in name:
        return [Group(character, ())]
    following = text[i + 1 : i + 2]
    if name == "HANGUL CHOSEONG IEUNG" and following:  # holds the place of a missing consonant
        return [Group(text[i : i + 2], (following,), VOWEL)]
    if _WRITTEN_FIRST.fullmatch(name) and following.isalpha():
        end = after_accents(text, i + 2)
        return [Group(text[i:end], (nfc(text[i + 1 : end]), character))]
    end = after_accents(text, i + 1)
    if _unwritten_vowel(character):
        return _indic_consonant(text, i, end)
    *first, last = _sounds(character)
    accents = text[i + 1 : end].replace(":", "ː").replace("꞉", "ː")
    vowel = is_vowel(last) or _is_vowel_sign(character) or "JUNGSEONG" in name
    kind = ONSET if "CHOSEONG" in name else VOWEL if vowel else OTHER
    return [Group(text[i:end], (*first, nfc(last + caseless(accents))), kind)]


def simpler(unit: str) -> str:
    """Return the nearest plainer unit: one mark fewer, or not aspirated, or short. Else ''."""
    parts = decomposed(unit)
    if len(parts) > 1:
        return nfc(parts[:-1])
    name = _name(unit)
    plain = re.sub(r"(?<=[^AEIOU ])HA$", "A", name), re.sub(r" ([AEIOU])\1$", r" \1", name)
    return next(filter(None, (_named(n) for n in plain if n != name)), "")
