"""The record of text that a model wrote and no person has checked.

A draft has a tier of marks, one under each drafted segment, with a checksum of the drafted text.
A tier is the one thing that both ELAN and Praat keep when they save a file, and that a person can
edit in both. Text is unchecked while a mark at its time has its checksum, on whichever tier it is.
"""

import bisect
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from skhmtsr._annotations.records import Annotation, Interval, Tier
from skhmtsr._annotations.segments import MARKS, canonical
from skhmtsr._annotations.spans import Span, merged

MARKS_TYPE = "skhmtsr-unchecked"  # ELAN's tier type

_MARK = re.compile(r"draft ([0-9a-f]{8})")
_ONLY_MARKS = re.compile(r"(?:\s*draft [0-9a-f]{8})+")  # merging segments joins their marks
_MOST_MERGED = 50
_SPLIT_GAP = 5.0  # seconds, since people trim the pause between the parts


def is_mark(text: str) -> bool:
    """Tell a mark from whatever a person has typed over it."""
    return _ONLY_MARKS.fullmatch(text) is not None


def marks_name(name: str) -> str:
    """Return the name of the tier of marks for a tier."""
    base, at, speaker = name.partition("@")
    return f"{MARKS}{at}{speaker}" if base == "text" else f"{MARKS}-{name}"


def mark_tiers(tiers: Sequence[Tier]) -> list[Tier]:
    """Return the tiers of marks, even if they were renamed or all their marks are gone."""
    names = {marks_name(tier.name) for tier in tiers}
    return [
        tier
        for tier in tiers
        if tier.name in names
        or tier.kind == MARKS_TYPE
        or any(is_mark(interval.text) for interval in tier.intervals)
    ]


def _is_drafted(text: str, checksums: Sequence[int]) -> bool:
    """Tell whether text is one draft, or several that were merged, with or without spaces."""
    data, wanted = canonical(text), set(checksums)
    if zlib.crc32(data) in wanted:
        return True
    if not 1 < len(checksums) <= _MOST_MERGED:
        return False
    starts, seen = [0], set[int]()
    while starts:
        running = 0
        for end in range(starts.pop(), len(data)):
            running = zlib.crc32(data[end : end + 1], running)
            if running in wanted and end not in seen:
                seen.add(end)
                starts.append(end + 1 + (data[end + 1 : end + 2] == b" "))
    return len(data) - 1 in seen


class _Marks:
    """A file's marks, by time."""

    def __init__(self, tiers: Sequence[Tier]) -> None:
        self.marks = sorted(
            (i.start, i.end, [int(digits, 16) for digits in _MARK.findall(i.text)])
            for tier in tiers
            for i in tier.intervals
            if is_mark(i.text)
        )
        self._latest_ends = list(accumulate((end for _, end, _ in self.marks), max))

    def _checksums_at(self, interval: Interval) -> list[int]:
        first = bisect.bisect_right(self._latest_ends, interval.start)
        last = bisect.bisect_left(self.marks, (interval.end,))
        return [x for _, end, own in self.marks[first:last] if end > interval.start for x in own]

    def _rejoined(self) -> Iterator[tuple[float, float, list[int]]]:
        """Yield marks as they were before a split, for which ELAN copies them to each part."""
        copies = defaultdict[tuple[int, ...], list[Span]](list)
        for start, end, checksums in self.marks:
            copies[tuple(checksums)].append((start, end + _SPLIT_GAP))
        for key, spans in copies.items():
            for start, end in merged(spans) if spans[1:] else ():
                yield start, end - _SPLIT_GAP, list(key)

    def unchecked(self, intervals: Sequence[Interval]) -> Iterator[int]:
        """Yield the positions of the intervals that hold a draft, or together make one up."""
        for k, interval in enumerate(intervals):
            if _is_drafted(interval.text, self._checksums_at(interval)):
                yield k
        middles = [(interval.start + interval.end) / 2 for interval in intervals]
        for start, end, checksums in (*self.marks, *self._rejoined()):
            parts = range(bisect.bisect_left(middles, start), bisect.bisect_right(middles, end))
            if parts[1:] and _is_drafted(" ".join(intervals[k].text for k in parts), checksums):
                yield from parts


def with_unchecked(annotation: Annotation) -> Annotation:
    """Flag the intervals that nobody has checked, and take out the tiers of marks."""
    if not (ours := mark_tiers(annotation.tiers)):
        return annotation
    marks, tiers = _Marks(ours), [tier for tier in annotation.tiers if tier not in ours]
    for tier in tiers:
        for k in set(marks.unchecked(tier.intervals)):
            tier.intervals[k] = tier.intervals[k]._replace(is_unchecked=True)
    names = {tier.name for tier in ours}
    drafted = [
        interval
        for tier in tiers
        if marks_name(tier.name) in names or any(i.is_unchecked for i in tier.intervals)
        for interval in tier.intervals
    ]
    is_draft = bool(drafted) and all(interval.is_unchecked for interval in drafted)
    return replace(annotation, tiers=tiers, is_draft=is_draft)
