"""Format timed labels as Praat TextGrids and NIST CTM lines."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skhmtsr._io.results import Segment

_DECIMALS = 6
_SHORTEST_GRID = 0.001  # Praat refuses a grid without length


def one_field(name: object) -> str:
    """Return a name that fits a format whose fields are separated by white space."""
    return "_".join(str(name).split())


def ctm_text(name: object, segments: Sequence["Segment"]) -> str:
    """Return a line per segment: name, channel, start, duration, label and any confidence."""
    lines = []
    for segment in segments:
        start, end = round(segment.start, 3), round(segment.end, 3)
        line = f"{one_field(name)} 1 {start:.3f} {end - start:.3f} {one_field(segment.label)}"
        lines.append(line if segment.confidence is None else f"{line} {segment.confidence:.3f}")
    return "".join(f"{line}\n" for line in lines)


def _intervals(segments: Sequence["Segment"], duration: float) -> list[tuple[float, float, str]]:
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


def _tier_lines(name: str, segments: Sequence["Segment"], duration: float) -> Iterator[str]:
    intervals = _intervals(segments, duration)
    yield '        class = "IntervalTier" '
    yield f'        name = "{name}" '
    yield from _span(0, duration, " " * 8)
    yield f"        intervals: size = {len(intervals)} "
    for number, (start, end, label) in enumerate(intervals, 1):
        escaped = label.replace('"', '""')
        yield f"        intervals [{number}]:"
        yield from _span(start, end, " " * 12)
        yield f'            text = "{escaped}" '


def textgrid_text(tiers: Mapping[str, Sequence["Segment"]], duration: float) -> str:
    """Return a TextGrid in Praat's long text format."""
    ends = (segment.end for segments in tiers.values() for segment in segments)
    duration = round(max(duration, _SHORTEST_GRID, *ends), _DECIMALS)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_span(0, duration, "")]
    lines += ["tiers? <exists> ", f"size = {len(tiers)} ", "item []: "]
    for number, (name, segments) in enumerate(tiers.items(), 1):
        lines += [f"    item [{number}]:", *_tier_lines(name, segments, duration)]
    return "\n".join([*lines, ""])
