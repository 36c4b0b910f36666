"""Read and write Praat's TextGrids.

The long and the short form hold the same strings and numbers in the same order; all else in the
file is comment.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from skhmtsr._annotations import trigraphs
from skhmtsr._annotations.records import Annotation, Draft, Interval, Tier
from skhmtsr._annotations.segments import DECIMALS, Segment, lanes, parts_of
from skhmtsr._annotations.unchecked import with_unchecked
from skhmtsr._data.text import read_text

# The second form of string is from scripts that do not double the quotes inside it.
TOKEN = re.compile(
    r'"(?P<string>(?:[^"]++|"")*+)"(?!\S)|"(?P<loose>[^\n]*)"[ \t]*+$|![^\n]*|\[[^\]\n]{0,20}\]'
    r"|(?P<number>[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?)s?(?![^\s!])"
    r'|(?P<broken>"[^\n]*|[-+]?\d\S*)|[^\s=]+',
    re.MULTILINE | re.ASCII,
)
_SHORTEST_GRID = 0.001  # Praat refuses a grid without length
_SAVE = "In Praat, use 'Save as text file'."


def unquoted(raw: str, has_trigraphs: bool = True) -> str:
    """Return the text of a string, given what stands between its quotes."""
    text = raw.replace('""', '"')
    return (trigraphs.decoded(text) if has_trigraphs else text).strip()


class _Tokens:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self.line = path, 1
        self._tokens = self._scan(text)
        self._has_trigraphs = trigraphs.has_trigraphs(text)

    def _scan(self, text: str) -> Iterator[tuple[str, str]]:
        position = 0
        for match in TOKEN.finditer(text):
            if kind := match.lastgroup:
                self.line += text.count("\n", position, match.start())
                position = match.start()
                yield ("string" if kind == "loose" else kind), match[kind]

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self._path}, line {self.line}: {message}")

    def _next(self, wanted: str, what: str) -> str:
        kind, value = next(self._tokens, ("end", ""))
        if kind != wanted:
            instead = "the file ends" if kind == "end" else f"it has {value!r:.40}"
            raise self.error(f"expected {what}, but {instead}. Is it a whole TextGrid? {_SAVE}")
        return value

    def string(self, what: str) -> str:
        return unquoted(self._next("string", what + " in quotes"), self._has_trigraphs)

    def number(self, what: str) -> float:
        if abs(value := float(self._next("number", what))) > 1e9:
            raise self.error(f"{value:g} is too large for {what}.")
        return value

    def finish(self) -> None:
        if extra := next(self._tokens, None):
            raise self.error(
                f"{extra[1]!r:.40} follows the last tier, so a 'size' above it is too small."
            )


def _tier(tokens: _Tokens, number: int) -> Tier:
    kind = tokens.string("the class of a tier")
    if kind not in ("IntervalTier", "TextTier"):
        raise tokens.error(f"expected IntervalTier or TextTier, got {kind!r:.40}.")
    tier = Tier(tokens.string("the tier's name") or f"tier {number}")
    tokens.number("the tier's start")
    tokens.number("the tier's end")
    for _ in range(int(tokens.number("the tier's size"))):
        start = tokens.number("a time")
        end = tokens.number("an end time") if kind == "IntervalTier" else None
        text = tokens.string("a text")
        if text and end is not None:
            tier.intervals.append(Interval(start, end, text, tokens.line))
    tier.intervals.sort(key=lambda interval: interval[:2])
    return tier


def refuse_binary(path: Path) -> None:
    """Name Praat's binary form, which would otherwise be called damaged text."""
    with open(path, "rb") as file:
        if file.read(12) == b"ooBinaryFile":
            raise ValueError(f"{path} is a binary Praat file. {_SAVE}")


def parse_textgrid(path: Path, text: str) -> Annotation:
    """Return a TextGrid's tiers, without their empty intervals. A point tier has none."""
    tokens = _Tokens(path, text)
    header = tokens.string("the file type")
    if not header.startswith("ooTextFile") or (header := tokens.string("a class")) != "TextGrid":
        raise tokens.error(f"it holds {header!r:.50}, not a plain TextGrid. {_SAVE}")
    start = tokens.number("the start time")
    tokens.number("the end time")
    n_tiers = 0 if "<absent>" in text[:300] else int(tokens.number("the number of tiers"))
    tiers = [_tier(tokens, i + 1) for i in range(n_tiers)]
    tokens.finish()
    return with_unchecked(Annotation(path, tiers, start=start))


def read_textgrid(path: Path, encoding: str | None) -> Annotation:
    """Read a TextGrid file."""
    refuse_binary(path)
    return parse_textgrid(path, read_text(path, encoding))


def _intervals(segments: Sequence[Segment], duration: float) -> list[tuple[float, float, str]]:
    """Cover the duration exactly once, as Praat requires.

    Gaps get an empty label. A label without length joins the next one, or else the last.
    """
    intervals, now, labels = [], 0.0, []
    for segment in segments:
        start, end = max(round(segment.start, DECIMALS), now), round(segment.end, DECIMALS)
        labels.append(segment.label)
        if end > start:
            intervals += [(now, start, "")] * (start > now) + [(start, end, " ".join(labels))]
            now, labels = end, []
    if now < duration:
        intervals.append((now, duration, ""))
    start, end, label = intervals.pop()
    return [*intervals, (start, end, " ".join(filter(None, [label, *labels])))]


def _span(start: float, end: float, indent: str) -> Iterator[str]:
    yield f"{indent}xmin = {start:.{DECIMALS}f} "
    yield f"{indent}xmax = {end:.{DECIMALS}f} "


def quoted(text: str) -> str:
    """Return text as a string in the file."""
    return '"' + trigraphs.escaped(text).replace('"', '""') + '"'


def _tier_lines(name: str, segments: Sequence[Segment], duration: float) -> Iterator[str]:
    intervals = _intervals(segments, duration)
    yield '        class = "IntervalTier" '
    yield f"        name = {quoted(name)} "
    yield from _span(0, duration, " " * 8)
    yield f"        intervals: size = {len(intervals)} "
    for number, (start, end, label) in enumerate(intervals, 1):
        yield f"        intervals [{number}]:"
        yield from _span(start, end, " " * 12)
        yield f"            text = {quoted(label)} "


def textgrid_text(tiers: Mapping[str, Sequence[Segment]], duration: float) -> str:
    """Return a TextGrid in Praat's long text format."""
    ends = (segment.end for segments in tiers.values() for segment in segments)
    duration = round(max(duration, _SHORTEST_GRID, *ends), DECIMALS)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_span(0, duration, "")]
    lines += ["tiers? <exists> ", f"size = {len(tiers)} ", "item []: "]
    for number, (name, segments) in enumerate(tiers.items(), 1):
        lines += [f"    item [{number}]:", *_tier_lines(name, segments, duration)]
    return "\n".join([*lines, ""])


def draft_textgrid(draft: Draft) -> str:
    """Return a TextGrid with each speaker's text, and its words under it."""
    tiers: dict[str, Sequence[Segment]] = {}
    for suffix, phrases in lanes(draft.segments).items():
        tiers[f"text{suffix}"] = phrases
        for name, parts in parts_of(phrases).items():
            tiers[f"{name}{suffix}"] = [segment for part in parts for segment in part]
    return textgrid_text({**tiers, **draft.passed_over}, draft.duration)
