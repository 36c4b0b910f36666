"""What decoding and alignment return."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Segment:
    """A word, phone or state and its place in the recording."""

    label: str
    start: float
    end: float
    score: float | None = None
    confidence: float | None = None


@dataclass(frozen=True)
class Hypothesis:
    """The words recognised in one utterance."""

    words: tuple[Segment, ...]
    score: float
    duration: float
    id: str | None = None
    language: str | None = None
    nbest: tuple["Hypothesis", ...] = ()
    rejected: bool = False

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return " ".join(word.label for word in self.words)


@dataclass(frozen=True)
class Alignment:
    """A transcript placed in time."""

    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    states: tuple[Segment, ...]
    score: float
    duration: float
    id: str | None = None
