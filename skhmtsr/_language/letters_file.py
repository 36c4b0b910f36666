"""Read letter-to-sound rules: a group of letters and its sounds on each line, as in Elpis."""

import csv
import re
import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

from skhmtsr._data.tables import joined_cells
from skhmtsr._data.text import PathLike, nfc, read_text

Rules = dict[str, tuple[str, ...]]

_LONGEST = 64  # characters in a group
_COMMENT = re.compile(r"^\s*#.*|\s#(\s.*|$)")
_LETTER_NAMES = re.compile(r"letters?|graphemes?|spelling|orthography", re.I)
_SOUND_NAMES = re.compile(r"sounds?|phones?|phonemes?|ipa", re.I)
_HEADER = re.compile(rf"\W*({_LETTER_NAMES.pattern})\W+({_SOUND_NAMES.pattern})\W*", re.I)
_ARROW = re.compile(r"^(->|=>|→|>|=)\s+(?=\S)")
_TITLE_LINES = 10


def _delimiter(lines: list[str]) -> str | None:
    """Return the separator of a spreadsheet's rows, if most lines have one after their letters."""
    for delimiter in "\t;,":
        first_cell = re.compile(rf"\s*[^\s{delimiter}]+ ?{delimiter}")
        if 2 * sum(bool(first_cell.match(line)) for line in lines) > len(lines):
            return delimiter
    return None


def _named_columns(lines: list[tuple[int, str]]) -> list[tuple[int, str]] | None:
    """Keep the letters and sounds of a table whose header names them among other columns."""
    for (position, (_, header)), delimiter in product(enumerate(lines[:_TITLE_LINES]), "\t;,"):
        names = [name.strip(' "') for name in header.split(delimiter)]
        columns = [
            [i for i, name in enumerate(names) if pattern.fullmatch(name)]
            for pattern in (_LETTER_NAMES, _SOUND_NAMES)
        ]
        if list(map(len, columns)) == [1, 1] and not _HEADER.fullmatch(header):
            rows = (
                (n, _cells(line[:1000], delimiter) + [""] * len(names))
                for n, line in lines[position + 1 :]
            )
            return [(n, "\t".join(cells[i] for (i,) in columns)) for n, cells in rows]
    return None


def read_rules(path: PathLike, encoding: str | None = None) -> Rules:
    """Return each group's sounds. A group alone on its line is silent."""
    lines = [
        (number, line)
        for number, raw in enumerate(read_text(path, encoding).split("\n"), 1)
        if (line := _COMMENT.sub("", raw)).strip(',;" \t\xa0') and not raw.startswith("```")
    ]
    for number, line in joined_cells(lines):
        # A quote may also be a letter or a sound, on a line whose parts spaces separate.
        if "\n" in line and re.search("[\t,;]", line) and not re.search(r'(?m)^"\s|\s"$', line):
            raise ValueError(
                f"{path}, line {number}: a cell of {line!r:.60} has a line break in it. Give each "
                "group of letters one row, with one way to say it."
            )
    header = (i for i, (_, line) in enumerate(lines[:_TITLE_LINES]) if _HEADER.fullmatch(line))
    lines = _named_columns(lines) or lines[next(header, -1) + 1 :]
    delimiter = _delimiter([line for _, line in lines])
    indented = delimiter and all(line[0] == delimiter for _, line in lines)
    rules: Rules = {}
    for number, line in lines:
        place = f"{path}, line {number}"
        try:
            cells = _cells(line[1:] if indented else line, delimiter)
        except csv.Error as error:
            raise ValueError(f"{place}: {error}.") from None
        letters, sounds = cells[0].strip(), [cell.strip() for cell in cells[1:] if cell.strip()]
        if len(letters.split()) != 1 or len(letters) > _LONGEST:
            raise ValueError(
                f"{place}: {line!r:.60} does not start with one group of letters. Write the "
                "letters and then their sounds, as in 'ng ŋ', and start other lines with '#'."
            )
        spoken = _ARROW.sub("", " ".join(sounds))
        if len(spoken) > 2 and spoken[0] + spoken[-1] in ("//", "[]"):
            spoken = spoken[1:-1]
        if rules.setdefault(letters, tuple(spoken.split())) != tuple(spoken.split()):
            warnings.warn(
                f"{place}: {letters!r} already has a rule, which is kept. Give a longer group "
                "for the other sound, or list such words in a lexicon.",
                stacklevel=2,
            )
    if not any(rules.values()):
        raise ValueError(f"{path} has no rules. Write letters and their sounds, as in 'ng ŋ'.")
    return rules


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter and delimiter in line:
        if line.count('"') % 2:  # it encloses nothing, so it is a letter or X-SAMPA's stress
            return line.split(delimiter)
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split() or [""]


def check_rules(given: Mapping[Any, Any]) -> Rules:
    """Return rules given as a mapping from letters to a string or a sequence of sounds."""
    rules: Rules = {}
    for letters, sounds in given.items():
        try:
            if letters.split() != [letters]:
                raise TypeError
            spoken = sounds if isinstance(sounds, str) else " ".join(sounds)
        except (AttributeError, TypeError):
            raise ValueError(
                "letters maps a group of letters to its sounds, as in {'ng': 'ŋ', 'x': 'k s'}; "
                f"got {letters!r}: {sounds!r}."
            ) from None
        rules[nfc(letters)] = tuple(nfc(spoken).split())
    return rules
