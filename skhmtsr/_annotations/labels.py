"""Text with a line per segment: HTK, TIMIT and ESPS labels, stamped and plain transcripts."""

import math
import re
from itertools import pairwise
from pathlib import Path

from skhmtsr._annotations.records import Annotation, Draft, Interval, Tier
from skhmtsr._annotations.speaker_labels import name_prefixes
from skhmtsr._data.tables import seconds

_NUMBER = r"\d{1,15}(?:[.,]\d+)?(?:[eE][-+]\d\d?)?"
_CLOCK = r"\d{1,3}(?::\d\d){1,2}(?:[.,]\d+)?"
_TIME = f"(?:{_CLOCK}|{_NUMBER})"
_SPAN = re.compile(rf"(-\d{{1,9}}[.,]\d+|{_TIME})\s+({_TIME})(?:\s+(.*))?")
_RANGE = re.compile(rf"[\[(]?({_TIME})s?\s*+(?:-{{1,2}}>|[-–,])\s*+({_TIME})s?[\])]?:?(?:\s+(.*))?")
_STAMP = re.compile(rf"[\[(]?({_CLOCK})[\])]?(?:\s+(.*))?")
# A line above each turn, as transcription services write it: 'Ana  0:05' or 'Ana (00:05):'.
_HEADING = re.compile(rf"([^\W\d_][^:\t]{{0,49}}?)(?:(?:\t|  )\s*+| ?[\[(])({_CLOCK})(?:[\])]:?)?")
_ESPS = re.compile(r"(\d+\.\d+)\s+-?\d+(?:\s+(.*))?")
_SCORED = re.compile(r"(\S+)\s+-?\d+\.\d+(?:\s.*)?")
_TWO_TIMES = re.compile(r"\d[.:]\d{1,9}\W{1,5}\d{1,9}[.:]\d")
_Lines = list[tuple[int, str]]


def _are_times(spans: list[tuple[str, str]], intervals: list[Interval]) -> bool:
    """Tell times from a transcript that starts with two numbers, such as '10 20 30'."""
    if sum(i.end < i.start for i in intervals) > len(intervals) // 5:
        return False
    if not any(interval.text for interval in intervals):
        return False
    if all(time.isdigit() for span in spans for time in span):
        first, last = intervals[0].start, max(interval.end for interval in intervals)
        if len(spans) > 1:
            return last >= 1000 and all(a.start <= b.start for a, b in pairwise(intervals))
        has_words = not intervals[0].text.replace(" ", "").isdigit()
        return (first == 0 and last >= 1000) or (last >= 10_000 and has_words)
    precise = [re.search(r"[.,]\d\d|:.*[:.]|^0(\.0)?$", time) for time in spans[0]]
    return len(spans) > 1 or all(precise)


def _spans(path: Path, lines: _Lines) -> Annotation | None:
    matches = [_SPAN.fullmatch(line) or _RANGE.fullmatch(line) for _, line in lines]
    timed = [(number, match) for (number, _), match in zip(lines, matches, strict=True) if match]
    if 2 * len(timed) <= len(lines):
        return None
    spans = [(match[1], match[2]) for _, match in timed]
    is_whole = all(time.isdigit() for span in spans for time in span)
    intervals = []
    for number, match in timed:
        text = match[3] or ""
        if is_whole and (scored := _SCORED.fullmatch(text)):  # HTK adds scores and other levels
            text = scored[1]
        where = f"{path}, line {number}"
        start, end = (seconds(time, where, signed=True) for time in match.group(1, 2))
        intervals.append(Interval(start, end, text, number))
    if not _are_times(spans, intervals):
        return None
    for (number, line), is_timed in zip(lines, matches, strict=True):
        if not is_timed and number > timed[0][0]:
            raise ValueError(
                f"{path}, line {number}: {line!r:.60} lacks the start and the end that the other "
                "lines have. Add them, or join it to the line above."
            )
    intervals = sorted((i for i in intervals if i.text), key=lambda interval: interval[:2])
    return Annotation(path, [Tier("", intervals)], has_unit=not is_whole)


def _esps(path: Path, lines: _Lines) -> Annotation | None:
    """Each line after a '#' gives the end of a label, a colour and the label."""
    texts = [line for _, line in lines]
    body = lines[texts.index("#") + 1 :] if "#" in texts[:20] else []
    intervals, start = [], 0.0
    for number, line in body:
        if not (match := _ESPS.fullmatch(line)):
            return None
        intervals.append(Interval(start, start := float(match[1]), match[2] or "", number))
    return Annotation(path, [Tier("", [i for i in intervals if i.text])]) if intervals else None


def _stamped(path: Path, lines: _Lines) -> Annotation | None:
    """Each stretch of text follows its start time, and lasts until the next."""
    stamps: list[tuple[int, float, list[str], str | None]] = []
    for number, line in lines:
        where = f"{path}, line {number}"
        if match := _STAMP.fullmatch(line):
            stamps.append((number, seconds(match[1], where), [match[2] or ""], None))
        elif match := _HEADING.fullmatch(line):
            stamps.append((number, seconds(match[2], where), [], match[1].strip()))
        elif stamps:
            stamps[-1][2].append(line)
        else:
            return None
    starts = [start for _, start, *_ in stamps]
    if len(starts) < 2 or starts != sorted(starts):
        return None
    ends = [*starts[1:], math.inf]
    intervals = [
        Interval(start, end, text, number, speaker)
        for (number, start, parts, speaker), end in zip(stamps, ends, strict=True)
        if (text := " ".join(parts).strip())
    ]
    return Annotation(path, [Tier("", intervals)])


def has_stray_times(text: str) -> bool:
    """Tell text in an unknown layout, most of whose lines hold two times."""
    lines = [line for line in text.split("\n") if line.strip()]
    return len(lines) > 1 and 2 * sum(bool(_TWO_TIMES.search(line)) for line in lines) > len(lines)


def parse_labels(path: Path, text: str) -> Annotation | None:
    """Return the labels as one tier, or None for text without times."""
    lines = [(i, line.strip()) for i, line in enumerate(text.split("\n"), 1) if line.strip()]
    return _esps(path, lines) or _spans(path, lines) or _stamped(path, lines)


def draft_lines(draft: Draft) -> str:
    """Return plain text, with a line for each segment."""
    named = zip(name_prefixes(draft.segments), draft.segments, strict=True)
    return "".join(f"{name}{phrase.text}\n" for name, phrase in named)
