"""Check a list's times against its recordings."""

import re
from collections.abc import Sequence
from pathlib import Path

from skhmtsr._audio.files import audio_duration
from skhmtsr.datasets._entries import Entry


def length_of(path: Path) -> float | None:
    """Return a recording's seconds, or None: why it cannot be read is told when it is used."""
    try:
        return audio_duration(path)
    except (ValueError, OSError):
        return None


def _is_impossible(entry: Entry, length: float) -> bool:
    if entry.start and entry.start >= length:
        return True
    # An end may be a little late, or a number such as 9999 that stands for the end.
    is_far = entry.end is not None and entry.end > max(10 * length, length + 60)
    return is_far and not re.fullmatch(r"9{3,}|10{3,}", f"{entry.end:.0f}")


def impossible_times(entries: Sequence[Entry]) -> dict[int, str]:
    """Return a message for each position whose times lie beyond its recording."""
    timed = {i: entry for i, entry in enumerate(entries) if entry.start or entry.end}
    lengths = {path: length_of(path) for path in dict.fromkeys(e.path for e in timed.values())}
    wrong = {
        i: f"{entry.where}: it runs from {entry.start or 0:g} s"
        + (f" to {entry.end:g} s" if entry.end else "")
        + f", but {entry.path.name} lasts {length:.1f} s"
        for i, entry in timed.items()
        if (length := lengths[entry.path]) is not None and _is_impossible(entry, length)
    }
    if 2 * len(wrong) > len(timed):
        raise ValueError(
            f"{next(iter(wrong.values()))}; {len(wrong)} of {len(timed)} rows are like it. Give "
            "seconds, or name the unit in the header, as in start_ms or start_sample."
        )
    return wrong
