"""``check --show-letters``: each letter of the transcripts, with its count and an example."""

import contextlib
import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from skhmtsr._cli.console import count
from skhmtsr._data.text import encoding_of, read_bytes
from skhmtsr._language.alphabet import alphabet, code_points


def _as_typed(paths: Iterable[str | None], encoding: str | None) -> str:
    """Return the text of some files, without the composing of accents that readers do."""
    texts = []
    for path in {path for path in paths if path and os.path.isfile(path)}:
        with contextlib.suppress(ValueError, OSError):
            texts.append((data := read_bytes(path)).decode(encoding_of(data, encoding)))
    return "\n".join(texts).lower()


def letter_rows(
    words: Counter[str], sources: Iterable[str | None], encoding: str | None
) -> list[dict[str, Any]]:
    """Return a record for each letter. ``decomposed`` counts where it was typed in pieces."""
    typed = _as_typed(sources, encoding)
    rows = [letter._asdict() for letter in alphabet(words)]
    for row in rows:
        pieces = unicodedata.normalize("NFD", row["letter"])
        row["decomposed"] = 0 if pieces == row["letter"] else min(typed.count(pieces), row["times"])
    return rows


def _visible(letter: str) -> str:
    category = unicodedata.category(letter[0])[0]
    return f"◌{letter}" if category == "M" else "(invisible)" if category in "CZ" else letter


def _remarks(row: dict[str, Any]) -> str:
    remarks = ["rare"] * row["is_rare"]
    remarks += [
        f"looks like {_visible(other)} ({code_points(other)})" for other in row["looks_like"]
    ]
    if n := row["decomposed"]:
        pieces = code_points(unicodedata.normalize("NFD", row["letter"]))
        remarks.append(f"typed decomposed ({pieces}) {count(n, 'time')}, and read as one letter")
    return "; ".join(remarks)


def print_letters(rows: Sequence[dict[str, Any]]) -> None:
    """Print the records as a table."""
    print(f"\nLetters ({len(rows):,}), with capitals counted as small letters:")
    width = max((len(row["code"]) for row in rows), default=0)
    for row in rows:
        cells = f"{row['times']:>8,}  {row['code']:{width}}  {row['example']:20}  {_remarks(row)}"
        print(f"  {_visible(row['letter'])}\t{cells}".rstrip())
