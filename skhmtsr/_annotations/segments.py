"""Timed labels, and how they are parted into tiers."""

import re
import warnings
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from skhmtsr._annotations.verbatim import xml_safe
from skhmtsr._data.text import nfc

DECIMALS = 6
MARKS = "unchecked"  # the tier that records drafted text


@dataclass(frozen=True)
class Segment:
    """A word, phone or state and its place in the recording.

    Attributes
    ----------
    label : str
        The word, phone or state.
    start, end : float
        Seconds from the start of the utterance.
    score : float or None
        The log score of its frames, where there is one.
    confidence : float or None
        From 0 to 1, for a recognised word.
    """

    label: str
    start: float
    end: float
    score: float | None = None
    confidence: float | None = None


@dataclass(frozen=True)
class Phrase(Segment):
    """A stretch of speech in a recording. Its label is its text.

    Attributes
    ----------
    words, phones : tuple of Segment
        In the recording's times. Only alignment gives phones.
    speaker : str or None
        Who speaks, where that is known.
    channel : int or None
        The channel that was read, counted from 0.
    is_unchecked : bool
        Whether a model recognised the text. ELAN and Praat files record this, so that the text
        is not trained on before a person has corrected or confirmed it.
    """

    words: tuple[Segment, ...] = ()
    phones: tuple[Segment, ...] = ()
    speaker: str | None = None
    channel: int | None = None
    is_unchecked: bool = field(default=False, repr=False, compare=False)

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return self.label


def shifted(segments: Iterable[Segment], offset: float) -> tuple[Segment, ...]:
    """Return segments that lie ``offset`` seconds later."""
    return tuple(
        replace(s, start=round(s.start + offset, DECIMALS), end=round(s.end + offset, DECIMALS))
        for s in segments
    )


def lanes(phrases: Iterable[Phrase]) -> dict[str, list[Phrase]]:
    """Part phrases into tiers, by speaker and so that none overlap. Keys end the tiers' names."""
    ordered = sorted(phrases, key=lambda phrase: phrase.start)
    several = len({phrase.speaker for phrase in ordered}) > 1
    tiers: dict[str, list[Phrase]] = {}
    for phrase in ordered:
        name = stem = f"@{phrase.speaker}" if several and phrase.speaker else ""
        number = 1
        while name in tiers and (
            tiers[name][-1].end > phrase.start + 1e-4 or tiers[name][-1].speaker != phrase.speaker
        ):
            name = f"{stem or '@'}{'-' * bool(stem)}{(number := number + 1)}"
        tiers.setdefault(name, []).append(phrase)
    return tiers or {"": []}


def canonical(text: str) -> bytes:
    """Return text without what a program may change when it saves it."""
    return " ".join(nfc(xml_safe(text).replace("\ufffd", "")).split()).encode()


def mark_of(text: str) -> str:
    """Return the mark that goes under drafted text."""
    return f"draft {zlib.crc32(canonical(text)):08x}"


def parts_of(phrases: Sequence[Phrase]) -> dict[str, list[Sequence[Segment]]]:
    """Return the tiers that go under the phrases' text, each with its segments phrase by phrase."""
    rated = [[word for word in p.words if word.confidence is not None] for p in phrases]
    tiers: dict[str, list[Sequence[Segment]]] = {
        "words": [phrase.words for phrase in phrases],
        "confidence": [[replace(w, label=f"{w.confidence:.2f}") for w in own] for own in rated],
        "phones": [phrase.phones for phrase in phrases],
        MARKS: [[Segment(mark_of(p.text), p.start, p.end)] * p.is_unchecked for p in phrases],
    }
    return {name: parts for name, parts in tiers.items() if name == "words" or any(parts)}


def one_field(name: object) -> str:
    """Return a name that fits a format whose fields are separated by white space."""
    return "_".join(str(name).split())


def distinct_fields(names: Iterable[str], separators: str = r"\s") -> dict[str, str]:
    """Return each name without the separators of a format, numbered if two would then be one."""
    fields = {name: "_".join(filter(None, re.split(separators, name))) or "_" for name in names}
    taken = {name for name, field in fields.items() if name == field}
    for name, stem in fields.items():
        number = 1
        while name != stem and fields[name] in taken:
            fields[name] = f"{stem}-{(number := number + 1)}"
        taken.add(fields[name])
        if number > 1:
            message = f"The id {name!r} is written as {fields[name]}, since {stem} is another's."
            warnings.warn(message, stacklevel=3)
    return fields
