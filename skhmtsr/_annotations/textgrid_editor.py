"""Change a TextGrid's intervals, and leave every other byte as it is."""

import bisect
import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from skhmtsr._annotations.records import Annotation, Interval, Tier
from skhmtsr._annotations.spans import Span
from skhmtsr._annotations.textgrid import TOKEN, quoted, read_textgrid, unquoted
from skhmtsr._annotations.trigraphs import has_trigraphs
from skhmtsr._annotations.unchecked import marks_name, with_unchecked
from skhmtsr._annotations.verbatim import newline_of, verbatim_text
from skhmtsr._data.text import nfc

_Token = re.Match[str]


@dataclass
class _Interval:
    start: float
    end: float
    text: str  # with its quotes
    place: tuple[int, int] | None = None  # of the text, in the file


@dataclass
class _Row:
    """A tier in the file: from ``first`` to ``last``, with its intervals from ``size`` on."""

    first: int = 0
    size: int | None = None  # None for a new tier
    last: int = 0
    intervals: list[_Interval] = field(default_factory=list)
    is_recut: bool = False


class TextGridEditor:
    """A TextGrid that is being changed. Only a tier whose boundaries change is written anew."""

    gaps_are_segments = True  # Praat has an empty interval between any two others

    def __init__(self, path: Path, encoding: str | None) -> None:
        read_textgrid(path, encoding)  # which names any damage
        self._path, (self._text, self._encoding) = path, verbatim_text(path, encoding)
        self._newline, self._literals = newline_of(self._text), dict[float, str]()
        # The pattern expects Unix line ends and no marks. Their stand-ins keep every position.
        plain = re.sub(r"\r(?=\r*\n)|\ufeff|\x1a\Z", " ", self._text).replace("\r", "\n")
        self._tokens = (token for token in TOKEN.finditer(plain) if token.lastgroup)
        self._has_trigraphs = has_trigraphs(plain)
        self._is_long = re.search(r"xmin\s*=", plain[:300]) is not None
        self._string(), self._string()
        self.extent = self._time(), self._time()
        if "<absent>" in plain[:300]:
            raise ValueError(f"{path} has no tiers. Add one in Praat.")
        self._count = next(self._tokens)
        self._rows, position = dict[Tier, _Row](), self._line_end(self._count.end())
        for _ in range(int(float(self._count["number"]))):
            tier, row = self._read_tier(position)
            self._rows[tier], position = row, row.last
        self._end, self.tiers = position, list(self._rows)
        self.annotation = with_unchecked(Annotation(path, list(self.tiers), start=self.extent[0]))
        self._marks: dict[Tier, Tier] = {}

    def _line_end(self, position: int) -> int:
        """Pass the blanks and any comment after a value, if they end its line."""
        rest = re.compile(r"[ \t]*(![^\r\n]*)?(?=[\r\n]|\Z)").match(self._text, position)
        return rest.end() if rest else position

    def _string(self) -> tuple[str, _Token]:
        token = next(self._tokens)
        return nfc(unquoted(token[str(token.lastgroup)], self._has_trigraphs)), token

    def _time(self) -> float:
        literal = next(self._tokens)["number"]
        self._literals.setdefault(float(literal), literal)
        return float(literal)

    def _read_tier(self, first: int) -> tuple[Tier, _Row]:
        has_intervals = self._string()[0] == "IntervalTier"
        tier = Tier(self._string()[0] or f"tier {len(self._rows) + 1}")
        self._time(), self._time()
        size = next(self._tokens)
        row, last = _Row(first, size.start()), size.end()
        for _ in range(int(float(size["number"]))):
            times = [self._time() for _ in range(1 + has_intervals)]
            text, token = self._string()
            last = token.end(str(token.lastgroup)) + 1
            if has_intervals:
                place = token.start(), last
                row.intervals.append(
                    _Interval(times[0], times[1], self._text[slice(*place)], place)
                )
                tier.intervals += [Interval(times[0], times[1], text, 0)] * bool(text)
        row.intervals.sort(key=lambda interval: (interval.start, interval.end))
        tier.intervals.sort(key=lambda interval: interval[:2])
        row.last = self._line_end(last)
        return tier, row

    def segments(self, tier: Tier) -> list[Span]:
        """Return all of a tier's intervals. A point tier has none."""
        return [(i.start, i.end) for i in self._rows[tier].intervals if i.end > i.start]

    def containers(self, tier: Tier) -> list[Span]:
        """Return nothing, since no tier of a TextGrid is included in another."""
        return []

    def holds_intervals(self, tier: Tier) -> bool:
        """Tell an interval tier from a point tier."""
        return bool(self._rows[tier].intervals)

    def has_segments(self, tier: Tier) -> bool:
        """Tell whether anything is marked on a tier."""
        return len(self._rows[tier].intervals) > 1 or bool(tier.intervals)

    def add_tier(self, name: str, speaker: str | None = None, parent: Tier | None = None) -> Tier:
        """Add a tier after the others, so that they keep their numbers."""
        names = {tier.name for tier in self.tiers}
        numbered = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
        self.tiers.append(tier := Tier(next(each for each in numbered if each not in names)))
        self._rows[tier] = _Row(intervals=[_Interval(*self.extent, '""')], is_recut=True)
        return tier

    def add_tier_like(self, tier: Tier, speaker: str) -> Tier:
        """Give another speaker a tier."""
        return self.add_tier(f"{tier.name.partition('@')[0]}@{speaker}")

    def marks_for(self, tier: Tier) -> Tier:
        """Return the tier of marks for a tier, which is added if need be."""
        if tier not in self._marks:
            namesakes = [other for other in self.tiers if other.name == tier.name]
            number = namesakes.index(tier) + 1  # Praat allows two tiers of one name
            name = marks_name(tier.name) + f"-{number}" * (number > 1)
            old = (t for t in self.tiers if t.name == name and self._rows[t].intervals)
            self._marks[tier] = next(old, None) or self.add_tier(name)
        return self._marks[tier]

    def remove_tier(self, tier: Tier) -> None:
        """Remove a tier."""
        self.tiers.remove(tier)

    def put(self, tier: Tier, start: float, end: float, text: str) -> None:
        """Write into the interval with these times, which is cut out of the others if need be."""
        row = self._rows[tier]
        first = bisect.bisect_right(row.intervals, start, key=lambda interval: interval.end)
        last = bisect.bisect_left(row.intervals, end, key=lambda interval: interval.start)
        covered = row.intervals[first:last]
        if same := [i for i in covered if (i.start, i.end) == (start, end)]:
            same[0].text = quoted(text)
            return
        pieces = [_Interval(start, end, quoted(text))]
        if covered:
            pieces.insert(0, _Interval(covered[0].start, start, covered[0].text))
            pieces.append(_Interval(end, covered[-1].end, covered[-1].text))
        row.intervals[first:last] = [piece for piece in pieces if piece.end > piece.start]
        row.is_recut = True

    def clear(self, tier: Tier, start: float, end: float) -> None:
        """Empty the intervals between two times, and join them to the empty ones beside them."""
        intervals = self._rows[tier].intervals
        first = bisect.bisect_left(intervals, start, key=lambda interval: interval.start)
        last = bisect.bisect_right(intervals, end, key=lambda interval: interval.end)
        if any(interval.text != '""' for interval in intervals[first:last]):
            first -= first > 0 and intervals[first - 1].text == '""'
            last += last < len(intervals) and intervals[last].text == '""'
            self.put(tier, intervals[first].start, intervals[last - 1].end, "")

    def _line(self, depth: int, label: str, value: str | float = "") -> str:
        if isinstance(value, float):
            value = self._literals.get(value, repr(value))
        if not self._is_long:
            return f"{self._newline}{value}" if value else ""
        return f"{self._newline}{'    ' * depth}{label}{f' = {value} ' if value else ''}"

    def _interval_lines(self, row: _Row) -> Iterator[str]:
        for number, interval in enumerate(row.intervals, 1):
            yield self._line(2, f"intervals [{number}]:")
            yield self._line(3, "xmin", float(interval.start))
            yield self._line(3, "xmax", float(interval.end))
            yield self._line(3, "text", interval.text)

    def _tier_text(self, tier: Tier, number: int) -> Iterator[str]:
        row, text = self._rows[tier], self._text
        if row.size is None:
            yield self._line(1, f"item [{number}]:")
            labels = "class", "name", "xmin", "xmax", "intervals: size"
            values: list[str | float] = ['"IntervalTier"', quoted(tier.name), *self.extent]
            values.append(str(len(row.intervals)))
            yield from (self._line(2, *pair) for pair in zip(labels, values, strict=True))
            yield from self._interval_lines(row)
            return
        head, position = text[row.first : row.size], row.size
        is_moved = number != list(self._rows).index(tier) + 1
        yield re.sub(r"(?<=item \[)\d+", str(number), head, count=1) if is_moved else head
        if row.is_recut:
            yield str(len(row.intervals)) + " " * self._is_long
            yield from self._interval_lines(row)
            return
        for (start, end), new in sorted((i.place, i.text) for i in row.intervals if i.place):
            yield text[position:start] + new
            position = end
        yield text[position : row.last]

    def render(self) -> bytes:
        """Return the file, in the encoding that it had if that has all the letters."""
        text, (start, end) = self._text, self._count.span("number")
        rows = [row for row in self._rows.values() if row.size is not None]
        is_same = len(self.tiers) == len(rows)
        pieces = [text[:start], text[start:end] if is_same else str(len(self.tiers))]
        pieces.append(text[end : rows[0].first if rows else self._end])
        for number, tier in enumerate(self.tiers, 1):
            pieces += self._tier_text(tier, number)
        text = "".join([*pieces, text[self._end :]])
        try:
            return text.encode(self._encoding)
        except UnicodeEncodeError:
            message = (
                f"{self._encoding} lacks letters of the draft, so the copy of {self._path} is "
            )
            warnings.warn(f"{message}in UTF-16, as Praat would save it.", stacklevel=2)
            return f"\ufeff{text}".encode("utf-16-be", "replace")
