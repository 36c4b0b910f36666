"""Timed labels, and their text as Praat TextGrids, NIST CTM lines and subtitles."""

import html
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

_DECIMALS = 6
_SHORTEST_GRID = 0.001  # Praat refuses a grid without length
# What a player would take for markup in SubRip, which has no escapes.
_SUBRIP_MARKUP = re.compile(r"<(?=/?(?:[bius]|font)\b)|\{(?=\\)|--(?=>)|&(?=#?\w+;)", re.I)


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
        Who speaks, where the input said so.
    channel : int or None
        The channel that was read, counted from 0.
    """

    words: tuple[Segment, ...] = ()
    phones: tuple[Segment, ...] = ()
    speaker: str | None = None
    channel: int | None = None

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return self.label


def shifted(segments: Iterable[Segment], offset: float) -> tuple[Segment, ...]:
    """Return segments that lie ``offset`` seconds later."""
    return tuple(
        replace(s, start=round(s.start + offset, _DECIMALS), end=round(s.end + offset, _DECIMALS))
        for s in segments
    )


def lanes(phrases: Iterable[Phrase]) -> dict[str, list[Phrase]]:
    """Part phrases into tiers, by speaker and so that none overlap. Keys end the tiers' names."""
    ordered = sorted(phrases, key=lambda phrase: phrase.start)
    several = len({phrase.speaker for phrase in ordered}) > 1
    found: dict[str, list[Phrase]] = {}
    for phrase in ordered:
        name = stem = f"@{phrase.speaker}" if several and phrase.speaker else ""
        number = 1
        while name in found and (
            found[name][-1].end > phrase.start + 1e-4 or found[name][-1].speaker != phrase.speaker
        ):
            name = f"{stem or '@'}{'-' * bool(stem)}{(number := number + 1)}"
        found.setdefault(name, []).append(phrase)
    return found or {"": []}


def parts_of(phrases: Sequence[Phrase]) -> dict[str, list[Sequence[Segment]]]:
    """Return the tiers that go under the phrases' text, each with its segments phrase by phrase."""
    rated = [[word for word in p.words if word.confidence is not None] for p in phrases]
    tiers: dict[str, list[Sequence[Segment]]] = {
        "words": [phrase.words for phrase in phrases],
        "confidence": [[replace(w, label=f"{w.confidence:.2f}") for w in own] for own in rated],
        "phones": [phrase.phones for phrase in phrases],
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


def ctm_text(name: object, segments: Sequence[Segment], channel: int = 1) -> str:
    """Return a line per segment: name, channel, start, duration, label and any confidence."""
    lines = []
    for segment in segments:
        start, end = round(segment.start, 3), round(segment.end, 3)
        line = f"{one_field(name)} {channel} {start:.3f} {end - start:.3f}"
        line += f" {one_field(segment.label)}"
        lines.append(line if segment.confidence is None else f"{line} {segment.confidence:.3f}")
    return "".join(f"{line}\n" for line in lines)


def _intervals(segments: Sequence[Segment], duration: float) -> list[tuple[float, float, str]]:
    """Cover the duration exactly once, as Praat requires.

    Gaps get an empty label. A label without length joins the next one, or else the last.
    """
    intervals, now, labels = [], 0.0, []
    for segment in segments:
        start, end = max(round(segment.start, _DECIMALS), now), round(segment.end, _DECIMALS)
        labels.append(segment.label)
        if end > start:
            intervals += [(now, start, "")] * (start > now) + [(start, end, " ".join(labels))]
            now, labels = end, []
    if now < duration:
        intervals.append((now, duration, ""))
    start, end, label = intervals.pop()
    return [*intervals, (start, end, " ".join(filter(None, [label, *labels])))]


def _span(start: float, end: float, indent: str) -> Iterator[str]:
    yield f"{indent}xmin = {start:.{_DECIMALS}f} "
    yield f"{indent}xmax = {end:.{_DECIMALS}f} "


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _tier_lines(name: str, segments: Sequence[Segment], duration: float) -> Iterator[str]:
    intervals = _intervals(segments, duration)
    yield '        class = "IntervalTier" '
    yield f"        name = {_quoted(name)} "
    yield from _span(0, duration, " " * 8)
    yield f"        intervals: size = {len(intervals)} "
    for number, (start, end, label) in enumerate(intervals, 1):
        yield f"        intervals [{number}]:"
        yield from _span(start, end, " " * 12)
        yield f"            text = {_quoted(label)} "


def textgrid_text(tiers: Mapping[str, Sequence[Segment]], duration: float) -> str:
    """Return a TextGrid in Praat's long text format."""
    ends = (segment.end for segments in tiers.values() for segment in segments)
    duration = round(max(duration, _SHORTEST_GRID, *ends), _DECIMALS)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_span(0, duration, "")]
    lines += ["tiers? <exists> ", f"size = {len(tiers)} ", "item []: "]
    for number, (name, segments) in enumerate(tiers.items(), 1):
        lines += [f"    item [{number}]:", *_tier_lines(name, segments, duration)]
    return "\n".join([*lines, ""])


def _cue_times(phrase: Phrase, decimal_mark: str) -> str:
    def clock(ms: int) -> str:
        hours, minutes, seconds = ms // 3_600_000, ms // 60_000 % 60, ms // 1000 % 60
        return f"{hours:02}:{minutes:02}:{seconds:02}{decimal_mark}{ms % 1000:03}"

    start = round(1000 * phrase.start)
    return f"{clock(start)} --> {clock(max(round(1000 * phrase.end), start + 1))}"


def srt_text(phrases: Sequence[Phrase]) -> str:
    """Return SubRip subtitles. An invisible word joiner keeps text from being read as markup."""
    texts = (_SUBRIP_MARKUP.sub("\\g<0>\u2060", " ".join(p.label.split())) for p in phrases)
    return "".join(
        f"{number}\n{_cue_times(phrase, ',')}\n{text}\n\n"
        for number, (phrase, text) in enumerate(zip(phrases, texts, strict=True), 1)
    )


def vtt_text(phrases: Sequence[Phrase]) -> str:
    """Return WebVTT subtitles, with a voice for each speaker."""

    def escaped(text: str) -> str:
        return html.escape(" ".join(text.split()), quote=False).replace("{\\", "&#123;\\")

    cues = (
        f"{_cue_times(p, '.')}\n{f'<v {escaped(p.speaker)}>' if p.speaker else ''}"
        f"{escaped(p.label)}\n\n"
        for p in phrases
    )
    return "".join(["WEBVTT\n\n", *cues])
