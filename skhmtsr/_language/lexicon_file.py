"""Parse pronunciation dictionaries: CMU, Sphinx, Kaldi, HTK, and two columns of a spreadsheet."""

import csv
import math
import re
import warnings
from itertools import dropwhile, product, takewhile
from typing import NamedTuple

from skhmtsr._data.tables import joined_cells
from skhmtsr._data.text import nfc, split_words
from skhmtsr._language.scripts import clusters
from skhmtsr._language.spelling import is_filler

_COMMENT = re.compile(r";;|##|#(\s|$)")
_TRAILING_COMMENT = re.compile(r"\s+#(\s.*|$)")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_OUTPUT = re.compile(r"\[(\S*)\](\s+|$)")
_NUMBER = re.compile(r"(\d*[.,]\d+|\d+\.?)([eE][-+]?\d+)?", re.ASCII)
_MOST_NUMBERS = 4  # a probability, and Kaldi's three for silence
_IPA = re.compile("[\u0250-\u02ff]")
_IN_SLASHES = re.compile(r"(/[^/ ][^/]*/(, ?|$))+")
_NO_SOUND = re.compile(r"[/\[\].ˈˌ‿]")
_HTK_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|['\"\\])")
_OCTAL = re.compile(r"\\[23][0-7]{2}")  # any other backslash in a phone may be X-SAMPA's
_WORD_NAMES = r"(words?|spelling|orthography|graphemes?|entry)"
_PHONE_NAMES = r"(pronunciations?|pron|phones|phonemes|transcription|ipa)"
_HEADER = re.compile(rf"\W*{_WORD_NAMES}[\"\s]*[\t,; ][\"\s]*{_PHONE_NAMES}\W*$", re.IGNORECASE)
_NO_VALUE = re.compile(
    r"NA|(?i:n/a|nan|null|none|inf)|#\S+|[-+]\d\S*|\d*[.,]?\d+%|\d+/\d+|[~<>]?\d[.,]\d\S*"
)
_TITLE_LINES = 10
_LONGEST_LINE = 100_000


class Row(NamedTuple):
    """A line of a dictionary."""

    number: int
    word: str
    fields: list[str]
    n_columns: int  # after the word, where the file has separators


class Entry(NamedTuple):
    """A word with one pronunciation."""

    word: str
    phones: str  # joined by single spaces
    probability: float = 1.0


def parse_lexicon(text: str, source: str) -> list[Entry]:
    """Return a dictionary's entries."""
    lines = joined_cells(_content(text, source))
    is_htk, rows = False, list[Row]()
    for number, word, rest, n_columns in _rows(_named_columns(lines, source) or lines, source):
        output = _OUTPUT.match(rest)
        is_htk = is_htk or bool(output) or "\\" in word
        if not output or output[1]:  # an empty one is HTK's mark of a silence, which is no word
            fields = rest[output.end() if output else 0 :].split()
            rows.append(Row(number, word, fields, n_columns))
    entries, ones_weigh = list[Entry](), _ones_weigh([row.fields for row in rows])
    _check_probabilities(rows, source)
    for number, word, fields, _ in rows:
        n = _n_numbers(fields, ones_weigh)
        probability = float(fields[0].replace(",", ".")) if n else 1.0
        if len(fields) == n or probability == math.inf:
            raise ValueError(
                f"{source}, line {number}: {word!r:.60} has no phones, or no finite probability. "
                "Write a word and then its phones, separated by spaces."
            )
        spelt = _spelling(word, is_htk)
        phones = " ".join(_unescaped(f) if _OCTAL.search(f) else f for f in fields[n:])
        if split_words(spelt) != [spelt]:
            raise ValueError(f"{source}, line {number}: {word!r:.60} is not one word.")
        variants = [phones]
        if _IN_SLASHES.fullmatch(phones):
            variants = [v if " " in v else _segments(v) for v in phones.split("/")[1::2]]
        entries += (Entry(spelt, " ".join(v.split()), probability) for v in variants)
    return _segmented(_without_pauses(entries), source)


def _check_probabilities(rows: list[Row], source: str) -> None:
    """Refuse something else in the place where other lines have their probability."""
    if not any(row.fields and _n_numbers(row.fields, False) for row in rows):
        return
    weighted = [row for row in rows if _n_numbers(row.fields, True)]
    phones = {phone for row in rows for phone in row.fields[1:]}
    has_column = 2 * sum(row.n_columns > 1 for row in weighted) > len(weighted)
    for number, word, fields, n_columns in rows:
        if len(fields) < 2 or fields[0] in phones or _NUMBER.fullmatch(fields[0]):
            continue
        if (has_column and n_columns > 1) or _NO_VALUE.fullmatch(fields[0]):
            raise ValueError(
                f"{source}, line {number}: {word!r:.60} has {fields[0]!r:.40} where other lines "
                "have a probability. Write a number from 0 to 1, or nothing."
            )


def _ones_weigh(rows: list[list[str]]) -> bool:
    """Tell whether a 0 or 1 before the phones is a probability. In SAMPA, digits are phones."""
    firsts = [fields[0] for fields in rows if len(fields) > 1]
    fractions = [bool(_NUMBER.fullmatch(first)) and not first.isdigit() for first in firsts]
    if len(firsts) == len(rows) == sum(fractions) + firsts.count("0") + firsts.count("1"):
        return True
    inside = {phone for fields in rows for phone in dropwhile(_NUMBER.fullmatch, fields)}
    return any(fractions) and inside.isdisjoint("01")


def _n_numbers(fields: list[str], ones_weigh: bool) -> int:
    """Return how many of a line's first fields are numbers and not phones."""
    if not fields or fields[0][0] not in "0123456789.,":
        return 0
    numbers = list(takewhile(_NUMBER.fullmatch, fields))
    last = max((n for n, text in enumerate(numbers, 1) if not text.isdigit()), default=0)
    n = last or int(ones_weigh and fields[0] in ("0", "1"))
    return max(n, _MOST_NUMBERS) if n and len(fields) > len(numbers) >= _MOST_NUMBERS else n


def _content(text: str, source: str) -> list[tuple[int, str]]:
    """Return numbered lines, less comments, empty rows, and a header with what is above it."""
    lines = [
        (number, line)
        for number, line in enumerate(map(str.rstrip, text.split("\n")), 1)
        if line.strip(',;"\t ') and not _COMMENT.match(line.lstrip())
    ]
    for number, line in lines:
        if len(line) > _LONGEST_LINE or "\0" in line:
            raise ValueError(f"{source}, line {number}: {line!r:.60} is no dictionary entry.")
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
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a line break in a cell of another separator
        return [line]
    return [
        "\n".join(" ".join(split_words(part)) for part in cell.strip().split("\n"))
        for cell in cells
    ]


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
        first_cell = re.compile(rf"[^ \t{delimiter}]+ ?{delimiter}")
        if 2 * sum(bool(first_cell.match(line)) for _, line in lines[:200]) > len(lines[:200]):
            return delimiter
    return None


def _rows(lines: list[tuple[int, str]], source: str) -> list[tuple[int, str, str, int]]:
    delimiter = _delimiter(lines)
    if delimiter is None and all(line[0] == line[-1] == '"' for _, line in lines):
        delimiter = "\t"
    if all(line[0] == "\t" for _, line in lines):
        lines = [(number, line.lstrip()) for number, line in lines]
    rows = []
    for number, line in lines:
        if "\n" in line and (not delimiter or "\n" in "".join(_cells(line, delimiter))):
            raise ValueError(
                f"{source}, line {number}: a cell of {line!r:.60} has a line break in it. Give "
                "each pronunciation a row of its own."
            )
        if "#" in line:
            line = _TRAILING_COMMENT.sub("", line)
        if delimiter:
            word, *cells = _cells(line, delimiter) or [""]
        else:
            word, *cells = line.split("\t") if "\t" in line else split_words(line, 1)
        word, *more = split_words(word) or [""]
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
        if len(cells) > 1 and cells[0] == "1" and " " in cells[-1]:  # a column of its own
            cells[0] = "1.0"
        rows.append((number, word, " ".join(more + cells).strip(), sum(map(bool, cells))))
    return rows


def _has_extra_column(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return any(" " in cell and not _OUTPUT.match(cell) for cell in filled[:-1])


def _unescape(match: re.Match[bytes]) -> bytes:
    return bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1]


def _unescaped(text: str) -> str:
    if "\\" not in text:
        return text
    try:
        return nfc(_HTK_ESCAPE.sub(_unescape, text.encode()).decode())
    except UnicodeDecodeError:  # escapes in an unknown code page stay as written
        return text


def _spelling(word: str, is_htk: bool) -> str:
    if word[-1] == ")":
        word = _VARIANT.sub("", word)
    # Elsewhere single quotes are apostrophes, as in rock 'n' roll.
    if len(word) > 2 and word[0] == word[-1] and word[0] in ('"', "'" * is_htk):
        word = word[1:-1]
    return _unescaped(word)


def _without_pauses(entries: list[Entry]) -> list[Entry]:
    """Drop the pause that ends every word of an HTK dictionary: recognisers add their own."""
    if all(e.phones.endswith((" sp", " sil")) for e in entries if " " in e.phones):
        return [e._replace(phones=e.phones.rsplit(" ", 1)[0]) for e in entries]
    return entries


def _segments(ipa: str) -> str:
    return nfc(" ".join(clusters(_NO_SOUND.sub("", ipa)))) or ipa


def _segmented(entries: list[Entry], source: str) -> list[Entry]:
    """Cut pronunciations that are written without spaces, which would be one phone each."""
    spoken = [e for e in entries if not is_filler(e.word)]
    whole = [e for e in spoken if " " not in e.phones]
    long = {e.phones for e in whole if len(e.phones) > 2 and _segments(e.phones).count(" ") > 1}
    if 5 * len(whole) < 4 * len(spoken) or 3 * len(long) <= len(spoken):
        return entries
    if any(map(_IPA.search, long)):
        return [
            e if is_filler(e.word) else e._replace(phones=_segments(e.phones.replace(" ", "")))
            for e in entries
        ]
    if any(e.word.casefold() != e.phones.casefold() for e in whole):  # else, a model for each word
        warnings.warn(
            f"{source} gives most words a single phone, such as {min(long)!r:.40}. If those are "
            "several sounds, put spaces between them.",
            stacklevel=4,
        )
    return entries


def format_entry(word: str, phones: str, probability: float | None = None) -> str:
    """Return the line that reads back as this word and pronunciation."""
    # HTK's octal escapes protect what would read as a comment, a variant number or a cell's end.
    risky = r'\\|^#(?=#|$)|[,;]|^["\'](?=.*["\']$)|(?<=.)\((?=\d+\)$)'
    escaped = re.sub(risky, lambda match: f"\\{ord(match[0]):03o}", word)
    weight = "" if probability is None else f"{probability!r}\t"
    return f"{escaped}\t{weight}{phones}\n"
