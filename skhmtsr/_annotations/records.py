"""What every annotation format is read into, and written from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from skhmtsr._annotations.segments import Phrase, Segment

MAIN = "main line"  # the kind of a tier that its format marks as the transcription


class Interval(NamedTuple):
    """Text between two times in seconds. ``end`` is infinite if the file leaves it open."""

    start: float
    end: float
    text: str
    line: int
    speaker: str | None = None
    recording: str | None = None  # named by a table that covers several
    is_unchecked: bool = False  # a recogniser wrote it, and nobody has changed or confirmed it


@dataclass(eq=False)
class Tier:
    """A row of intervals in order of time. A format without tiers has one, with no name."""

    name: str
    intervals: list[Interval] = field(default_factory=list)
    speaker: str | None = None
    parent: "Tier | None" = None
    kind: str = ""  # ELAN's tier type
    subdivides: bool = False  # it cuts its parent's intervals into parts
    has_closed_vocabulary: bool = False


class Media(NamedTuple):
    """A linked recording: its paths as written, and the time in it at which the tiers start."""

    links: tuple[str, ...]
    offset: float = 0.0


@dataclass
class Annotation:
    """An annotation file."""

    path: Path
    tiers: list[Tier]
    media: list[Media] = field(default_factory=list)
    start: float = 0.0  # of its time axis
    has_unit: bool = True  # False for whole numbers, which only the recording's length explains
    is_draft: bool = False  # a recogniser wrote it, and nobody has edited it


class Draft(NamedTuple):
    """A recording's text, on its way to a file."""

    segments: Sequence[Phrase]
    passed_over: Mapping[str, Sequence[Segment]]  # further tiers, by name
    duration: float
    id: str | None
    media: str | None
    target: Path  # where the file is to lie
    level: str = "words"  # what a format with one level lists
