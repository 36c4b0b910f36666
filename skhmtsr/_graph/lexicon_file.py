"""Parse pronunciation dictionaries: CMU, Sphinx, Kaldi, HTK, and two columns of a spreadsheet."""

import csv
import re
from collections.abc import Iterator
from itertools import product

Row = tuple[int, str, str]  # line number, word, the rest of the line

_COMMENT = re.compile(r";;|##|#(\s|$)")
_TRAILING_COMMENT = re.compile(r"\s+#(\s.*|$)")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_OUTPUT = re.compile(r"\[(\S*)\](\s+|$)")
# A bare integer is no probability by itself: SAMPA has phones such as 2 and 9.
_FRACTIONS = re.compile(r"((\d*[.,]\d+([eE][-+]?\d+)?|\d[eE]-\d+)(\s+|$))+")
_WEIGHTS = re.compile(r"([01]\s+|(?=\d*[.,eE]-?\d))")
_HTK_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|['\"\\])")
_WORD_NAMES = r"(words?|spelling|orthography|graphemes?|entry)"
_PHONE_NAMES = r"(pronunciations?|pron|phones|phonemes|transcription|ipa)"
_HEADER = re.compile(rf"\W*{_WORD_NAMES}[\"\s]*[\t,; ][\"\s]*{_PHONE_NAMES}\W*$", re.IGNORECASE)
_TITLE_LINES = 10


def parse_lexicon(text: str, source: str) -> Iterator[tuple[str, str]]:
    """Yield each word with one pronunciation, its phones joined by single spaces."""
    lines = _content(text, source)
    rows = _rows(_named_columns(lines, source) or lines, source)
    weighted = all(_WEIGHTS.match(rest) for _, _, rest in rows)
    entries = []
    for number, word, rest in rows:
        if output := _OUTPUT.match(rest):
            if not output[1]:  # HTK's mark of a silence, which is not a word
                continue
            rest = rest[output.end() :]
        if weighted and (weight := _WEIGHTS.match(rest)):
            rest = rest[weight.end() :]
        if fractions := _FRACTIONS.match(rest):
            rest = rest[fractions.end() :]
        if not rest:
            raise ValueError(
                f"{source}, line {number}: {word!r:.60} has no phones. "
                "Write a word and then its phones, separated by spaces."
            )
        entries.append((_spelling(word), " ".join(rest.split())))
    return _without_pauses(entries)


def _content(text: str, source: str) -> list[tuple[int, str]]:
    """Return numbered lines, less comments, empty rows, and a header with what is above it."""
    lines = [
        (number, line)
        for number, line in enumerate(map(str.rstrip, text.split("\n")), 1)
        if line.strip(',;"\t ') and not _COMMENT.match(line.lstrip())
    ]
    for position, (_, line) in enumerate(lines[:_TITLE_LINES]):
        if _HEADER.match(line):
            rows = lines[position + 1 :]
            # Rows that start with a separator lack their word, unless the header is set in too.
            if line[0] not in "\t,;" and (
                gap := next((r for r in rows if r[1][0] in "\t,;"), None)
            ):
                raise ValueError(f"{source}, line {gap[0]}: {gap[1]!r:.60} has no word. Add it.")
            return rows
    # With no header, a title shows only in a table: it has no columns, and a gap below it.
    first = next((i for i, (_, line) in enumerate(lines[:_TITLE_LINES]) if "\t" in line), 0)
    has_gap = first and lines[first][0] > lines[first - 1][0] + 1
    if has_gap and all("\t" in line for _, line in lines[first:]):
        phones = {phone for _, line in lines[first:] for phone in line.split()[1:]}
        if not any(phones.intersection(line.split()[1:]) for _, line in lines[:first]):
            return lines[first:]
    return lines


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [" ".join(cell.split()) for cell in cells]


def _named_columns(lines: list[tuple[int, str]], source: str) -> list[tuple[int, str]] | None:
    """Keep the words and phones of a table whose header names them among other columns."""
    for (position, (_, header)), delimiter in product(enumerate(lines[:_TITLE_LINES]), "\t;,"):
        names = _cells(header[:1000].lower(), delimiter)
        columns = [
            [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]
            for pattern in (_WORD_NAMES, _PHONE_NAMES)
        ]
        if list(map(len, columns)) != [1, 1]:
            continue
        kept = []
        for number, line in lines[position + 1 :]:
            cells = _cells(line, delimiter) + [""] * len(names)
            word, phones = (cells[i] for (i,) in columns)
            if not word or any(cells[len(names) :]):
                raise ValueError(
                    f"{source}, line {number}: {line!r:.60} does not fit the columns {names}. "
                    "Give each row a word, and keep its phones in one cell."
                )
            kept.append((number, f"{word}\t{phones}"))
        return kept
    return None


def _delimiter(lines: list[tuple[int, str]]) -> str | None:
    for delimiter in ";,":
        first_cell = re.compile(rf"[^\s{delimiter}]+ ?{delimiter}")
        if 2 * sum(bool(first_cell.match(line)) for _, line in lines[:200]) > len(lines[:200]):
            return delimiter
    return None


def _rows(lines: list[tuple[int, str]], source: str) -> list[Row]:
    delimiter = _delimiter(lines)
    if delimiter is None and all(line[0] == line[-1] == '"' for _, line in lines):
        delimiter = "\t"
    if all(line[0] == "\t" for _, line in lines):
        lines = [(number, line.lstrip()) for number, line in lines]
    rows = []
    for number, line in lines:
        if "#" in line:
            line = _TRAILING_COMMENT.sub("", line)
        if delimiter:
            word, *cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            word, *cells = line.split("\t") if "\t" in line else line.split(None, 1)
        word, *more = word.split() or [""]
        if not word or (more and cells and not _OUTPUT.match(more[0])):
            raise ValueError(
                f"{source}, line {number}: the first column of {line!r:.60} is not one word. "
                "Join the parts of a phrase with '_', or give each a line."
            )
        if len(cells) > 1 and _has_extra_column(cells):
            raise ValueError(
                f"{source}, line {number}: {line!r:.60} has a column after its phones. "
                "Keep only the words and their phones, with a line for each pronunciation."
            )
        rows.append((number, word, " ".join(more + cells).strip()))
    return rows


def _has_extra_column(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return any(" " in cell and not _OUTPUT.match(cell) for cell in filled[:-1])


def _unescape(match: re.Match[bytes]) -> bytes:
    return bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1]


def _spelling(word: str) -> str:
    if word[-1] == ")":
        word = _VARIANT.sub("", word)
    if "\\" in word:
        spelt = _HTK_ESCAPE.sub(_unescape, word.encode())
        try:
            return spelt.decode()
        except UnicodeDecodeError:  # escapes in an unknown code page stay as written
            return word
    return word


def _without_pauses(entries: list[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Drop the pause that ends every word of an HTK dictionary: recognisers add their own."""
    htk = all(phones.endswith((" sp", " sil")) for _, phones in entries if " " in phones)
    for word, phones in entries:
        yield word, phones.rsplit(" ", 1)[0] if htk else phones


def format_entry(word: str, phones: str) -> str:
    """Return the line that reads back as this word and pronunciation."""
    # HTK's octal escapes protect what would read as a comment, a variant number or a cell's end.
    risky = r'\\|^#(?=#|$)|[,;]|^"(?=.*"$)|(?<=.)\((?=\d+\)$)'
    escaped = re.sub(risky, lambda match: f"\\{ord(match[0]):03o}", word)
    return f"{escaped}\t{phones}\n"
