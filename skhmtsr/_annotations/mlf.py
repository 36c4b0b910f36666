"""Read and write HTK master label files."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from skhmtsr._annotations.results import Result, tier_of
from skhmtsr._annotations.segments import Segment
from skhmtsr._data.text import PathLike, nfc, numbered_lines, words_of

TICKS_PER_SECOND = 10_000_000  # HTK counts time in units of 100 ns

_MAGIC = "#!MLF!#"
_FIELD = re.compile(r""""(?:\\.|[^"\\])*+"(?!\S)|'(?:\\.|[^'\\])*+'(?!\S)|\S+""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_Line = tuple[str, str]


def _quoted(text: str) -> str:
    text = re.sub(r'(["\\])', r"\\\1", text)
    return '"' + re.sub(r"[\x00-\x1f]", lambda match: f"\\{ord(match[0]):03o}", text) + '"'


def _label(text: str) -> str:
    """Quote a label that could be taken for a time, a score, a string or the end of an entry."""
    return text if re.fullmatch(r"""[^\s\d"'\\./+#-][^\s"\\]*""", text) else _quoted(text)


def _label_lines(item: Any, tier: str) -> Iterator[str]:
    if isinstance(item, Result):
        item = tier_of(item, tier)
    if not (isinstance(item, list | tuple) and all(isinstance(part, Segment) for part in item)):
        yield from map(_label, words_of(item))
        return
    for segment in item:
        start, end = (round(time * TICKS_PER_SECOND) for time in (segment.start, segment.end))
        has_score = segment.score is not None and math.isfinite(segment.score)
        score = f" {segment.score:.6f}" if has_score else ""
        yield f"{start} {end} {_label(segment.label)}{score}"


def mlf_text(entries: Iterable[tuple[str, Any]], tier: str, extension: str) -> str:
    """Return a file that lists each name with its transcript, result or segments."""
    lines = [_MAGIC]
    for name, item in entries:
        lines += [_quoted(f"*/{name}.{extension}"), *_label_lines(item, tier), "."]
    return "\n".join([*lines, ""])


def unescaped(field: str, encoding: str | None, where: str) -> str:
    """Remove quotes and escapes. HTK writes each byte outside ASCII as three octal digits."""

    def plain(match: re.Match[str]) -> str:
        return match[2] or bytes(int(n, 8) for n in match[1].split("\\")[1:]).decode(code_page)

    code_page = encoding or "utf-8"
    if len(field) > 1 and field[0] == field[-1] and field[0] in "\"'":
        field = field[1:-1]
    try:
        return nfc(re.sub(r"((?:\\[0-3][0-7]{2})+)|\\(.)", plain, field))
    except UnicodeDecodeError:
        raise ValueError(
            f"{where}: the escapes in {field} are not {code_page}. Name their code page, as in "
            "encoding='cp1252'."
        ) from None


def _entries(path: PathLike, encoding: str | None) -> Iterator[tuple[str, list[_Line]]]:
    lines = numbered_lines(path, encoding)
    if next(lines, ("", ""))[1] != _MAGIC:
        raise ValueError(f"{path} is not a master label file: its first line must be {_MAGIC}.")
    for where, pattern in lines:
        if pattern == _MAGIC:  # joined files
            continue
        if not _FIELD.fullmatch(pattern):
            raise ValueError(
                f'{where}: expected a pattern such as "*/name.lab", got {pattern!r}. Labels must '
                "be in the file itself, not in folders named after -> or =>."
            )
        body = []
        while (line := next(lines, None)) is None or line[1] != ".":
            if line is None or re.fullmatch(r'".*\.(lab|rec)"', line[1]):
                raise ValueError(f"{where}: end the labels of {pattern} with a line holding '.'.")
            body.append(line)
        name = unescaped(pattern, encoding, where).removeprefix("*/")
        yield re.sub(r"\.[^./]*$", "", name), body


def _parse(line: str, where: str, encoding: str | None) -> list[Segment]:
    """Read ``[start [end]] label [score] {label [score]}``. An absent time is NaN."""
    fields, times = _FIELD.findall(line), list[float]()
    while len(times) < 2 and len(fields) > 1 and _NUMBER.fullmatch(fields[0]):
        times.append(float(fields.pop(0)) / TICKS_PER_SECOND)
    start, end, *_ = (*times, math.nan, math.nan)
    levels: list[Segment] = []
    for field in fields:
        if levels and levels[-1].score is None and _NUMBER.fullmatch(field):
            levels[-1] = replace(levels[-1], score=float(field))
        else:
            levels.append(Segment(unescaped(field, encoding, where), start, end))
    return levels


def _segments(body: Sequence[_Line], level: int, encoding: str | None) -> tuple[Segment, ...]:
    segments: list[Segment] = []
    for where, line in body:
        if line == "///":  # the alternatives follow
            break
        levels = _parse(line, where, encoding)
        if level < len(levels):
            segments.append(levels[level])
        elif segments:  # a word lasts until the next one starts
            segments[-1] = replace(segments[-1], end=levels[0].end)
    return tuple(segments)


def mlf_entries(
    path: PathLike, level: int, encoding: str | None
) -> list[tuple[str, tuple[Segment, ...]]]:
    """Return each entry's name and its labels at one level. An absent time is NaN."""
    entries = list(_entries(path, encoding))
    labelled = [(name, _segments(body, level, encoding)) for name, body in entries]
    if not any(segments for _, segments in labelled) and any(body for _, body in entries):
        raise ValueError(f"{path} has no labels at level {level}. Choose a lower level.")
    return labelled
