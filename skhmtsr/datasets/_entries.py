"""What every corpus layout is read into, and how that becomes a Bunch."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sklearn.utils import Bunch

from skhmtsr._core.jit import Array
from skhmtsr._data.items import object_array
from skhmtsr._data.text import nfc, words_of
from skhmtsr._data.utterance import Utterance


@dataclass(frozen=True)
class Entry:
    """One utterance as a corpus lists it; ``where`` is the file and line, for messages."""

    path: Path
    where: str
    text: str | None = None
    speaker: str | None = None
    language: str | None = None
    id: str | None = None
    start: float | None = None
    end: float | None = None
    channel: int | None = None
    source: Path | None = None  # of the text

    def __post_init__(self) -> None:
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError(
                f"{self.where}: the end, {self.end:g} s, is not after the start, "
                f"{self.start or 0:g} s. Give both in seconds from the start of the file."
            )


@dataclass
class Corpus:
    """What a reader found, and what it decided on the way."""

    entries: list[Entry]
    notes: list[str] = field(default_factory=list)
    untranscribed: list[Entry] = field(default_factory=list)
    overlaps: int = 0
    unchecked: Counter[str] = field(default_factory=Counter)  # a model's segments, by file


def some(names: Sequence[str], limit: int = 3) -> str:
    """List the first few names for a message, and count the rest."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def _default_ids(entries: Sequence[Entry]) -> list[str]:
    """Name utterances after their files, adding folders and numbers only to tell them apart."""
    paths = {entry.path for entry in entries}
    parts = {path: (*path.parts[1:-1], path.stem) for path in paths}
    n_distinct, depth = len(set(parts.values())), 1
    while len({names[-depth:] for names in parts.values()}) < n_distinct:
        depth += 1
    names = [re.sub(r"\s", "_", nfc("_".join(parts[entry.path][-depth:]))) for entry in entries]
    repeats, numbers = Counter(names), Counter[str]()
    taken = {*names, *(entry.id for entry in entries)}
    for i, name in enumerate(names):
        while repeats[name] > 1 and names[i] in taken:
            numbers[name] += 1
            names[i] = f"{name}-{numbers[name]}"
    return names


def _ids(entries: Sequence[Entry]) -> list[str]:
    first_use: dict[str, Entry] = {}
    for entry, default in zip(entries, _default_ids(entries), strict=True):
        name = entry.id or default
        if name in first_use:
            raise ValueError(
                f"{entry.where}: the id {name!r} is already used at {first_use[name].where}. "
                "Give each utterance its own."
            )
        first_use[name] = entry
    return list(first_use)


def to_bunch(entries: Sequence[Entry], language: str | None = None) -> Bunch:
    """Return ``data``, ``target`` and ``speakers``; ``language`` is for entries without one."""
    data = [
        Utterance(
            os.fspath(entry.path),
            speaker=entry.speaker,
            language=entry.language or language,
            id=name,
            start=entry.start,
            end=entry.end,
            channel=entry.channel,
        )
        for entry, name in zip(entries, _ids(entries), strict=True)
    ]
    texts = [entry.text and " ".join(words_of(entry.text)) for entry in entries]
    return Bunch(
        data=object_array(data),
        target=None if set(texts) <= {None} else object_array(texts),
        speakers=object_array([entry.speaker for entry in entries]),
    )


def untranscribed_utterances(
    entries: Sequence[Entry], transcribed: Sequence[Utterance], language: str | None
) -> Array:
    """Return stretches without text, with ids that no transcribed utterance has."""
    if not entries:
        return object_array([])
    names, taken = _default_ids(entries), {utterance.id for utterance in transcribed}
    mark = "-untranscribed"
    while taken.intersection(name + mark for name in names):
        mark += "_"
    named = [replace(entry, id=name + mark) for entry, name in zip(entries, names, strict=True)]
    return to_bunch(named, language).data
