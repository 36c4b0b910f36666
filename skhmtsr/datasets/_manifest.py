"""Read CSV, TSV and JSON Lines manifests, as spreadsheets, scripts and people write them."""

import functools
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from skhmtsr._audio.channels import channel_indices
from skhmtsr._audio.files import file_rate
from skhmtsr._audio.suffixes import RECORDING_SUFFIXES
from skhmtsr._data.finder import FileFinder
from skhmtsr._data.tables import (
    DELIMITERS,
    TimeColumn,
    column_key,
    rows,
    seconds,
    time_columns,
    unquote,
)
from skhmtsr._data.text import nfc, read_text
from skhmtsr.datasets._entries import Corpus, Entry
from skhmtsr.datasets._files import located

# Header spellings, reduced to lower-case letters. Where a file has two, the earlier one counts.
_SPELLINGS = {
    "path": "path filepath audiopath audiofilepath wavpath audiofile audiofilename wavfile "
    "wavfilename filename file audio wav recording clip",
    "text": "text transcript transcription sentence words word label target utterance",
    "speaker": "speaker speakerid speakername spk spkid spkr clientid talker",
    "language": "language lang locale languagecode",
    "id": "id utteranceid uttid utt",
    "channel": "channel channelid chan ch side",
}
_MAX_TITLE_LINES = 50
_MAX_HEADER_LENGTH = 100_000
_Row = tuple[str, dict[str, str]]


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]
    columns: dict[str, int]
    quoted: bool

    @functools.cached_property
    def times(self) -> dict[str, TimeColumn]:
        return time_columns(self.names)


def _columns(names: list[str]) -> dict[str, int]:
    keys = [column_key(name) for name in names]
    columns = {}
    for column, spellings in _SPELLINGS.items():
        positions = [keys.index(key) for key in spellings.split() if key in keys]
        if positions:
            columns[column] = positions[0]
    return columns | {role: column.position for role, column in time_columns(names).items()}


def _find_header(lines: list[str]) -> _Header | None:
    """Return the early line that names the most columns, a path among them."""
    delimiters, headers = DELIMITERS, []
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        if declared := re.match(r'"?sep=([^\w"])', line, re.IGNORECASE):
            delimiters = declared[1]
            continue
        for delimiter in delimiters:
            _, cells = next(rows(line[:_MAX_HEADER_LENGTH], delimiter))
            names = [unquote(cell) for cell in cells]
            if "path" in (columns := _columns(names)):
                headers.append(_Header(number, delimiter, names, columns, names != cells))
    # A title such as "Recording" loses to a header that says "path".
    return max(headers, key=lambda h: (len(h.columns), "path" in h.names), default=None)


def _json_lines(path: Path, text: str) -> str:
    """Return JSON Lines, as NeMo writes them, as a table with the same line numbers plus one."""
    records = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            records.append(json.loads(line) if line.strip() else {})
        except (ValueError, RecursionError):
            records.append(None)
        if not isinstance(records[-1], dict):
            raise ValueError(
                f"{path}, line {number}: {line!r:.60} is not JSON. Write one object a line."
            )
    names = list(dict.fromkeys(name for record in records for name in record))[:100]
    table = [names, *([record.get(name) for name in names] for record in records)]
    cells = ([re.sub(r"[\t\n\r]", " ", "" if c is None else str(c)) for c in row] for row in table)
    return nfc("\n".join("\t".join('"' + c.replace('"', '""') + '"' for c in row) for row in cells))


def _lines(path: Path, encoding: str | None) -> tuple[list[str], int]:
    """Return a manifest's lines, and how many were added at the top."""
    text = read_text(path, encoding)
    is_json = bool(re.match(r'\s*\{\s*"', text)) or path.suffix.lower() == ".jsonl"
    return (_json_lines(path, text) if is_json else text).split("\n"), int(is_json)


def manifest_columns(path: Path, encoding: str | None) -> set[str]:
    """Return the columns of a table that lists audio files; none for any other file."""
    lines, _ = _lines(path, encoding) if path.is_file() else ([], 0)
    if (header := _find_header(lines)) is None:
        return set()
    # ELAN's export of several files lists those files, not their recordings.
    first = next(filter(str.strip, lines[header.line :]), "")
    return set() if re.search(r"\.eaf\b", first) else set(header.columns)


def _check_row(cells: list[str], header: _Header, where: str) -> None:
    n_named = max(i for i, name in enumerate(header.names, 1) if name)
    # Editors strip trailing tabs, so a short TSV row has empty cells.
    short = header.delimiter != "\t" and len(cells) <= header.columns.get("text", 0)
    if short or any(cells[n_named:]):
        raise ValueError(
            f"{where}: {len(cells)} cells, but the header has {n_named}: {cells!r:.120}. "
            f"Separate cells by {header.delimiter!r}, and keep it out of them or inside quotes."
        )
    for cell in cells:
        if any(suffix in cell.partition("\n")[2].lower() for suffix in RECORDING_SUFFIXES):
            raise ValueError(
                f"{where}: the quote in {cell[:40]!r} runs on into the next row. Close it, and "
                'write a quote that is part of the text as "".'
            )


def _values(cells: list[str], header: _Header) -> dict[str, str]:
    # In a TSV file whose header is bare, quotes around a word belong to the word.
    bare = header.delimiter == "\t" and not header.quoted
    return {
        column: unquote(cells[i], keep_plain=bare and column == "text") if i < len(cells) else ""
        for column, i in header.columns.items()
    }


def _time(text: str | None, header: _Header, where: str) -> float | None:
    if text and header.delimiter != ";" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{where}: the comma in {text!r} may mark decimals or thousands. Write seconds with "
            "a decimal point only."
        )
    return seconds(text, where) if text else None


def _times(row: _Row, header: _Header, audio: Path) -> tuple[float | None, float | None]:
    (where, values), times = row, {}
    for role, (_, unit) in header.times.items():
        if (time := _time(values[role], header, where)) is not None:
            if unit is None and not audio.is_file():
                return None, None
            times[role] = time / file_rate(audio) if unit is None else round(time * unit, 9)
    if "duration" in times:
        times["end"] = round(times.get("start", 0) + times["duration"], 9)
    return times.get("start"), times.get("end")


def _channels(table: list[_Row], paths: list[Path], path: Path) -> list[int | None]:
    try:
        return channel_indices([row.get("channel", "") for _, row in table], paths, str(path))
    except ValueError as error:  # such as the name of a broadcaster
        warnings.warn(f"{error} The column is ignored.", stacklevel=5)
        return [None] * len(table)


def _warn_of_repeats(entries: list[Entry], header: _Header, path: Path) -> None:
    """Rows that give one whole file different words probably have their times in other columns."""
    whole = {(e.path, e.channel, e.text) for e in entries if e.start is None and e.end is None}
    counts = Counter((audio, channel) for audio, channel, _ in whole)
    unused = [name for i, name in enumerate(header.names) if i not in header.columns.values()]
    if any(unused) and 2 * len(counts) <= len(whole) and counts:
        warnings.warn(
            f"{path} gives several transcripts to all of {counts.most_common(1)[0][0][0].name}. "
            f"If two of {unused} hold the times, name them 'start' and 'end'.",
            stacklevel=5,
        )


def _check_header(header: _Header, path: Path) -> None:
    names = [name.casefold() for name in header.names]
    for i in header.columns.values():
        if names.count(names[i]) > 1:
            raise ValueError(
                f"{path}, line {header.line}: two columns are named {names[i]!r}. Rename one."
            )
    unused = [name for i, name in enumerate(header.names) if i not in header.columns.values()]
    if "text" not in header.columns and any(unused):
        warnings.warn(
            f"{path} has no column named 'text', so there are no transcripts. If one of "
            f"{unused} holds them, rename it.",
            stacklevel=4,
        )


def _table(path: Path, lines: list[str], header: _Header, added: int) -> Iterator[_Row]:
    body = "\n".join(lines[header.line :])
    for line, cells in rows(body, header.delimiter, header.line + 1 - added):
        plain = [unquote(cell) for cell in cells]
        if any(plain) and plain != header.names and not cells[0].startswith("# "):
            where = f"{path}, line {line}"
            _check_row(cells, header, where)
            values = _values(cells, header)
            if not values["path"]:
                raise ValueError(
                    f"{where}: the path is empty. Name the audio file or remove the row."
                )
            yield where, values


def read_manifest(path: Path, encoding: str | None) -> Corpus:
    """Return the rows of a manifest."""
    lines, added = _lines(path, encoding)
    header = _find_header(lines)
    if header is None:
        first = next(filter(str.strip, lines), "")
        raise ValueError(
            f"{path} has no header row with a 'path' column; it starts with {first[:60]!r}. "
            "Name the columns in the first row, as in: path,text,speaker"
        )
    _check_header(header, path)
    table, folder = list(_table(path, lines, header, added)), path.absolute().parent
    # Common Voice keeps its audio in clips/.
    finder = FileFinder(folder, folder / "clips", Path.cwd())
    names = [values["path"] for _, values in table]
    if not any(map(finder.find, names)):  # a list in meta/ may count from the top of the corpus
        above = FileFinder(folder.parent)
        finder = above if all("/" in name and above.find(name) for name in names) else finder
    places, notes = located(names, finder, [folder])
    paths = [places[name] for name in names]
    entries = []
    for row, audio, channel in zip(table, paths, _channels(table, paths, path), strict=True):
        where, values = row
        labels = (values.get(name) or None for name in ("speaker", "language", "id"))
        source = path.absolute() if "text" in values else None
        times = _times(row, header, audio)
        entries.append(Entry(audio, where, values.get("text"), *labels, *times, channel, source))  # type: ignore[arg-type, call-arg]
    _warn_of_repeats(entries, header, path)
    return Corpus(entries, notes)
