"""Split delimited text into cells, and read the times in them."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

DELIMITERS = "\t,;|"
_QUOTED = r'"((?:[^"]++|"")*+)"'
_OPEN_CELL = re.compile(r'[\t,;] *"(?:[^"]|"")*+$|^"(?:[^"]|"")*+$')
_CELL_END = re.compile(r'(?:[^"]|"")*+" *(?:[\t,;]|$)')
_MOST_CELL_LINES = 20
_LONGEST_CELL = 25_000

# Names of time columns, reduced to letters. Where a table has two, the earlier one counts.
_TIME_NAMES = {
    "start": "start begin beginning tmin xmin onset offset from",
    "end": "end stop tmax xmax finish to",
    "duration": "duration dur",
}
_UNITS = {
    "": 1.0,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "ssmsec", "ssms"), 1.0),
    **dict.fromkeys(("hhmmssms", "hhmmss", "mmss"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("sample", "samples"), None),
}
_TIME_NAME = re.compile(
    rf"(?:segment|seg|utterance|utt|time|t)??({'|'.join(' '.join(_TIME_NAMES.values()).split())})"
    rf"(?:time)?(?:in)?({'|'.join(_UNITS)})"
)
# ELAN translates the names of its columns, but neither their units nor their order.
_ELAN_UNIT = re.compile(r"(.+) - (ss\.msec|hh:mm:ss\.ms|msec|PAL\S*|NTSC\S*|SMPTE.*)")


class TimeColumn(NamedTuple):
    """A column's position, and the seconds in its unit: None for samples."""

    position: int
    unit: float | None


def rows(text: str, delimiter: str, line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and its cells, with any quotes still on them.

    Unlike the csv module, this takes a quote as text unless it encloses a whole cell.
    """
    stop = re.escape(delimiter) + r"\n"
    inside = stop if delimiter == "\t" else ""
    cell = re.compile(rf'( *+"(?:[^"{inside}]++|"")*+" *+(?![^{stop}])|[^{stop}]*+)(.|\n|\Z)')
    cells, n_lines = [], 0
    for match in cell.finditer(text + "\n"):
        cells.append(match[1].strip())
        n_lines += match[0].count("\n")
        if match[2] != delimiter:
            yield line, cells
            cells, line, n_lines = [], line + n_lines, 0


def joined_cells(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Join the lines of a quoted cell. A quote that nothing closes is text, as in X-SAMPA."""
    joined, i = [], 0
    while i < len(lines):
        (number, line), i = lines[i], i + 1
        while '"' in line and line.count('"') % 2 and _OPEN_CELL.search(line):
            rest = [text for _, text in lines[i : i + _MOST_CELL_LINES]]
            last = next((n for n, text in enumerate(rest) if '"' in text.replace('""', "")), None)
            if last is None or not _CELL_END.match(rest[last]) or len(line) > _LONGEST_CELL:
                break
            line, i = "\n".join([line, *rest[: last + 1]]), i + last + 1
        joined.append((number, line))
    return joined


def unquote(cell: str, *, keep_plain: bool = False) -> str:
    """Remove a cell's quotes; with ``keep_plain``, only if doubled ones show a spreadsheet."""
    match = re.fullmatch(_QUOTED, cell)
    if not match or (keep_plain and '"' not in match[1]):
        return cell
    return match[1].replace('""', '"').strip()


def column_key(name: str) -> str:
    """Reduce a column's name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_elan_time(name: str) -> bool:
    """Tell the name that ELAN gives a column of times, in any language."""
    return _ELAN_UNIT.fullmatch(name) is not None


def time_columns(names: Sequence[str]) -> dict[str, TimeColumn]:
    """Find the columns ``start``, ``end`` and ``duration``, by any of their usual names."""
    by_name: dict[str, TimeColumn] = {}
    elan = [match and match[1] for match in map(_ELAN_UNIT.fullmatch, names)]
    translated = dict(zip(dict.fromkeys(filter(None, elan)), _TIME_NAMES, strict=False))
    for i, name in enumerate(names):
        match = _TIME_NAME.fullmatch(column_key(name))
        if not match and (title := elan[i]) in translated:
            match = _TIME_NAME.fullmatch(translated[title] + column_key(name[len(title) :]))
        if match:
            by_name.setdefault(match[1], TimeColumn(i, _UNITS[match[2]]))
    if "onset" in by_name and "offset" in by_name:
        by_name.setdefault("end", by_name.pop("offset"))
    if ("from" in by_name) != ("to" in by_name):
        by_name = {name: column for name, column in by_name.items() if name not in ("from", "to")}
    columns = {
        role: next((by_name[name] for name in spellings.split() if name in by_name), None)
        for role, spellings in _TIME_NAMES.items()
    }
    if columns["end"] or not columns["start"]:  # alone, a duration only describes the file
        del columns["duration"]
    return {role: column for role, column in columns.items() if column}


def seconds(text: str, where: str, *, signed: bool = False) -> float:
    """Read a time written as ``1.5``, ``1,5``, ``1.5 s`` or ``0:01.5``.

    With ``signed`` it may be negative, as that of a label which was dragged past the start.
    """
    if signed and text.startswith("-"):
        return -seconds(text[1:], where)
    try:
        parts = [float(part) for part in text.removesuffix("s").replace(",", ".").split(":")]
    except ValueError:
        parts = [math.nan]
    if len(parts) > 3 or not all(0 <= part < 1e15 for part in parts):
        raise ValueError(f"{where}: {text!r:.60} is not a time. Write seconds, as in 12.5.")
    return sum(part * 60**i for i, part in enumerate(reversed(parts)))
