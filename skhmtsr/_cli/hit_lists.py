"""Show the hits of ``find``, and write them as a table or as tiers."""

import argparse
import csv
import io
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from skhmtsr._annotations.folder import OutputFolder
from skhmtsr._annotations.formats import SUFFIXES, WRITERS
from skhmtsr._annotations.guard import write_guarded
from skhmtsr._annotations.hits import hit_tiers
from skhmtsr._annotations.records import Draft
from skhmtsr._annotations.segments import Phrase
from skhmtsr._audio.files import audio_duration
from skhmtsr._cli.console import Console, count, write_line
from skhmtsr._cli.fits import as_text
from skhmtsr._cli.inputs import Item, whole_recordings
from skhmtsr._cli.outputs import guard_output, names_a_folder, opened
from skhmtsr._transcription.keywords import Match

FORMATS = ("csv", "tsv", "eaf", "textgrid")
_TABLES = {"csv": ",", "tsv": "\t"}
_WORDS_AROUND = 4


class Row(NamedTuple):
    """A hit, and the item that it lies in."""

    item: Item
    match: Match

    @property
    def context(self) -> str:
        """The draft's words around the hit, with brackets around those that it lies on."""
        start, end, words = self.match.start, self.match.end, self.match.draft
        margin = (end - start) / 4
        before = [word.label for word in words if word.end <= start + margin]
        after = [word.label for word in words if word.start >= end - margin]
        inside = " ".join(word.label for word in words[len(before) : len(words) - len(after)])
        return " ".join([*before[-_WORDS_AROUND:], f"[{inside}]", *after[:_WORDS_AROUND]])

    @property
    def cells(self) -> list[str]:
        """What ``_HEADER`` names."""
        keyword, start, end, score, _ = self.match
        numbers = f"{start:.2f}", f"{end:.2f}", f"{score:.3f}"
        return [" ".join(keyword.split()), self.item.id, *numbers, self.context]


_HEADER = ["keyword", "recording", "start", "end", "score", "context"]


def _width(text: str) -> int:
    """Return the columns of a terminal that some text takes."""
    letters = [c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf")]
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in letters)


def print_table(rows: Sequence[Row]) -> None:
    """Print the hits in aligned columns, or nothing if there are none."""
    table = [_HEADER, *(row.cells for row in rows)] if rows else []
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    for cells in table:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(cells, widths, strict=True)]
        names = [cell + gap for cell, gap in zip(cells[:2], gaps[:2], strict=True)]
        numbers = [gap + cell for cell, gap in zip(cells[2:5], gaps[2:5], strict=True)]
        write_line("  ".join([*names, *numbers, cells[5]]), sys.stdout)


def _table(rows: Sequence[Row], delimiter: str) -> str:
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n")
    writer.writerow(["rank", *_HEADER, "path"])
    for rank, row in enumerate(rows, 1):
        writer.writerow(map(as_text, [rank, *row.cells, row.item.audio.data]))
    return "\ufeff" + text.getvalue()  # without the mark, Excel misreads accents


def _tiers(rows: Sequence[Row], audio: str, form: str, path: Path) -> bytes:
    hits = [Phrase(m.keyword, m.start, m.end, confidence=m.score) for _, m in rows]
    draft = Draft((), hit_tiers(hits), audio_duration(audio), None, audio, path)
    return WRITERS[form](draft).encode(errors="backslashreplace")


class HitOutput:
    """What ``-o`` names: nothing, one file, or a folder with a file for each recording."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self._path = options, options.output
        suffix = Path(self._path or "").suffix.lower()[1:]
        self._is_folder = names_a_folder(self._path) or (
            bool(self._path) and not suffix and options.format not in _TABLES
        )
        self._form = options.format or ("eaf" if self._is_folder else suffix)
        self._folder: OutputFolder | None = None
        self._recordings: list[str] = []
        if self._path == "-" or (self._path is None and options.format):
            raise ValueError("The table of hits is printed anyway. For a file, give -o its name.")
        if self._path and self._form not in FORMATS:
            raise ValueError(
                f"Cannot write hits to {self._path}. Give a name that ends in .csv, .tsv, .eaf or "
                ".TextGrid, or in / for a folder."
            )
        if self._is_folder and self._form in _TABLES:
            raise ValueError(f"A table is one file: give -o a name such as hits.{self._form}.")

    def reserve(self, items: Sequence[Item], console: Console) -> None:
        """Refuse, before the search, what could not be written after it."""
        self._recordings = list(dict.fromkeys(item.audio.data for item in items))
        if self._is_folder:
            # The name differs from that of the recording's own annotation file.
            self._folder = OutputFolder(self._path, f".hits{SUFFIXES[self._form]}", restart=True)
            named = zip(
                self._recordings, whole_recordings(map(Path, self._recordings)), strict=True
            )
            claim = self._folder.claim
            self._recordings = [path for path, u in named if claim(str(u.id), path, "", key=path)]
            if self._folder.protected:
                console.warning(self._folder.describe_protected())
        elif self._path and self._form not in _TABLES and len(self._recordings) > 1:
            raise ValueError(
                f"A {SUFFIXES[self._form]} file holds one recording, not {len(self._recordings)}. "
                f"Give -o a folder, with --format {self._form}."
            )
        else:
            guard_output(self._path, self._options, items)

    def _write_folder(self, folder: OutputFolder, rows: Sequence[Row], console: Console) -> None:
        by_recording: dict[str, list[Row]] = {}
        for row in rows:
            by_recording.setdefault(row.item.audio.data, []).append(row)
        # The hits of an earlier search must not pass for this one's.
        chosen = [a for a in self._recordings if a in by_recording or folder.paths[a].exists()]
        for audio in chosen:
            own = by_recording.get(audio, [])
            folder.write(audio, _tiers(own, audio, self._form, folder.paths[audio]))
        console.note(f"Wrote {count(len(chosen), 'file')} to {folder.path}")

    def write(self, rows: Sequence[Row], console: Console) -> None:
        """Write the hits, if a file was asked for."""
        if self._folder is not None:
            self._write_folder(self._folder, rows, console)
        elif self._path:
            if self._form in _TABLES:
                with opened(self._path) as write:
                    write(_table(rows, _TABLES[self._form]))
            else:
                data = _tiers(rows, self._recordings[0], self._form, Path(self._path))
                write_guarded(self._path, data)
            console.note(f"Wrote {self._path}")
