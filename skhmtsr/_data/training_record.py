"""What ``skhmtsr train`` remembers in a model about how it was made."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from skhmtsr._core.stored import stored

Rate = tuple[float, float | None, float | None]  # with the ends of its 95% interval, if it has one


@stored("HeldOutUtterance")
class HeldOutUtterance(NamedTuple):
    """A stretch of held-out speech, and the words that were recognised in it."""

    name: str  # of the recording's file
    digest: str  # finds the recording after it has been moved or renamed
    start: float
    end: float
    hypothesis: str


@stored("HeldOutResult")
@dataclass(frozen=True)
class HeldOutResult:
    """The errors of a model that was trained without some of the speech."""

    summary: str  # how much it was
    word_error: Rate
    character_error: Rate
    names: str = ""  # of its speakers and recordings
    utterances: tuple[HeldOutUtterance, ...] = ()


@stored("TrainingRecord")
@dataclass(frozen=True)
class TrainingRecord:
    """The options of a training run, the size of its corpus, and its held-out errors."""

    options: dict[str, Any]  # those that were given, under the names that the parser has for them
    corpus: str
    summary: str  # of the model
    speakers: tuple[str, ...] = ()
    held_out: HeldOutResult | None = None


def record_in(root: Any) -> TrainingRecord | None:
    """Return the record on a model's root. One from Python or an early release has none."""
    record = getattr(root, "training_", None)
    return record if isinstance(record, TrainingRecord) else None
