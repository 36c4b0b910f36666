"""What every corpus layout is read into, and how that becomes a Bunch."""

import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sklearn.utils import Bunch

from skhmtsr._io.items import object_array
from skhmtsr._io.text import nfc, words_of
from skhmtsr._io.utterance import Utterance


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

    def __post_init__(self) -> None:
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError(
                f"{self.where}: the end, {self.end:g} s, is not after the start, "
                f"{self.start or 0:g} s. Give both in seconds from the start of the file."
            )


def seconds(text: str, where: str) -> float:
    """Read a time written as ``1.5``, ``1,5`` or ``0:01.5``."""
    try:
        parts = [float(part) for part in text.replace(",", ".").split(":")]
    except ValueError:
        parts = [math.nan]
    if len(parts) > 3 or not all(0 <= part < math.inf for part in parts):
        raise ValueError(f"{where}: {text!r} is not a time. Write seconds, as in 12.5.")
    return sum(part * 60**i for i, part in enumerate(reversed(parts)))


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
        )
        for entry, name in zip(entries, _ids(entries), strict=True)
    ]
    texts = [entry.text and " ".join(words_of(entry.text)) for entry in entries]
    return Bunch(
        data=object_array(data),
        target=None if set(texts) <= {None} else object_array(texts),
        speakers=object_array([entry.speaker for entry in entries]),
    )
