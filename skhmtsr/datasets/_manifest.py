"""Read CSV and TSV manifests, as spreadsheets, scripts and people write them."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from skhmtsr._io.finder import FileFinder
from skhmtsr._io.text import read_text
from skhmtsr.datasets._entries import Entry, seconds
from skhmtsr.datasets._files import AUDIO_SUFFIXES

# Header spellings, reduced to lower-case letters. Where a file has two, the earlier one counts.
_SPELLINGS = {
    "path": "path filepath audiopath audiofilepath wavpath audiofile audiofilename wavfile "
    "wavfilename filename file audio wav recording clip",
    "text": "text transcript transcription sentence words word label target utterance",
    "speaker": "speaker speakerid speakername spk spkid spkr clientid talker",
    "language": "language lang locale languagecode",
    "id": "id utteranceid uttid utt",
    "start": "start starttime begin begintime starts startsec startseconds",
    "end": "end endtime stop stoptime ends endsec endseconds",
}
_DELIMITERS = "\t,;|"
_MAX_TITLE_LINES = 50
_MAX_HEADER_LENGTH = 100_000
_QUOTED = r'"((?:[^"]++|"")*+)"'


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]
    columns: dict[str, int]
    quoted: bool


def _rows(text: str, delimiter: str, line: int = 1) -> Iterator[tuple[int, list[str]]]:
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


def _unquote(cell: str, *, keep_plain: bool = False) -> str:
    match = re.fullmatch(_QUOTED, cell)
    if not match or (keep_plain and '"' not in match[1]):
        return cell
    return match[1].replace('""', '"').strip()


def _columns(names: list[str]) -> dict[str, int]:
    keys = [re.sub(r"[\W_]", "", name.casefold()) for name in names]
    columns = {}
    for column, spellings in _SPELLINGS.items():
        found = [keys.index(key) for key in spellings.split() if key in keys]
        if found:
            columns[column] = found[0]
    return columns


def _find_header(lines: list[str]) -> _Header | None:
    """Return the early line that names the most columns, a path among them."""
    delimiters, headers = _DELIMITERS, []
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        if declared := re.match(r'"?sep=([^\w"])', line, re.IGNORECASE):
            delimiters = declared[1]
            continue
        for delimiter in delimiters:
            _, cells = next(_rows(line[:_MAX_HEADER_LENGTH], delimiter))
            names = [_unquote(cell) for cell in cells]
            if "path" in (columns := _columns(names)):
                headers.append(_Header(number, delimiter, names, columns, names != cells))
    # A title such as "Recording" loses to a header that says "path".
    return max(headers, key=lambda h: (len(h.columns), "path" in h.names), default=None)


def is_manifest(path: Path, encoding: str | None) -> bool:
    """Tell a table with a path column from other tables."""
    return _find_header(read_text(path, encoding).split("\n", _MAX_TITLE_LINES)) is not None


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
        if any(suffix in cell.partition("\n")[2].lower() for suffix in AUDIO_SUFFIXES):
            raise ValueError(
                f"{where}: the quote in {cell[:40]!r} runs on into the next row. Close it, and "
                'write a quote that is part of the text as "".'
            )


def _values(cells: list[str], header: _Header) -> dict[str, str]:
    # In a TSV file whose header is bare, quotes around a word belong to the word.
    bare = header.delimiter == "\t" and not header.quoted
    return {
        column: _unquote(cells[i], keep_plain=bare and column == "text") if i < len(cells) else ""
        for column, i in header.columns.items()
    }


def _time(text: str | None, header: _Header, where: str) -> float | None:
    if text and header.delimiter != ";" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{where}: the comma in {text!r} may mark decimals or thousands. Write seconds with "
            "a decimal point only."
        )
    return seconds(text, where) if text else None


def _entry(values: dict[str, str], header: _Header, finder: FileFinder, where: str) -> Entry:
    if not values["path"]:
        raise ValueError(f"{where}: the path is empty. Name the audio file or remove the row.")
    return Entry(
        finder.locate(values["path"]),
        where,
        values.get("text"),
        speaker=values.get("speaker") or None,
        language=values.get("language") or None,
        id=values.get("id") or None,
        start=_time(values.get("start"), header, where),
        end=_time(values.get("end"), header, where),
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


def read_manifest(path: Path, encoding: str | None) -> list[Entry]:
    """Return the rows of a manifest."""
    lines = read_text(path, encoding).split("\n")
    header = _find_header(lines)
    if header is None:
        first = next(filter(str.strip, lines), "")
        raise ValueError(
            f"{path} has no header row with a 'path' column; it starts with {first[:60]!r}. "
            "Name the columns in the first row, as in: path,text,speaker"
        )
    _check_header(header, path)
    # Common Voice keeps its audio in clips/.
    finder = FileFinder(path.parent, path.parent / "clips", Path.cwd())
    entries = []
    for line, cells in _rows("\n".join(lines[header.line :]), header.delimiter, header.line + 1):
        plain = [_unquote(cell) for cell in cells]
        if any(plain) and plain != header.names and not cells[0].startswith("# "):
            where = f"{path}, line {line}"
            _check_row(cells, header, where)
            entries.append(_entry(_values(cells, header), header, finder, where))
    return entries
