"""The table of annotation formats. A new format is a file beside this one and a line here."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from skhmtsr._annotations import ctm, eaf, json_output, labels, subtitles, table, textgrid
from skhmtsr._annotations.records import Annotation, Draft
from skhmtsr._data.text import PathLike, read_text


class Format(NamedTuple):
    """A format's suffix, its reader (of a path and an encoding) and its writer."""

    suffix: str
    read: Callable[[Path, str | None], Annotation] | None = None
    write: Callable[[Draft], str] | None = None


FORMATS = {
    "eaf": Format(".eaf", eaf.read_eaf, eaf.draft_eaf),
    "textgrid": Format(".TextGrid", textgrid.read_textgrid, textgrid.draft_textgrid),
    "srt": Format(".srt", subtitles.read_subtitles, subtitles.srt_text),
    "vtt": Format(".vtt", subtitles.read_subtitles, subtitles.vtt_text),
    "ctm": Format(".ctm", write=ctm.draft_ctm),
    "json": Format(".json", write=json_output.draft_json),
    "text": Format(".txt", write=labels.draft_lines),
}

_READERS = {form.suffix.lower(): form.read for form in FORMATS.values() if form.read}
WRITERS = {name: form.write for name, form in FORMATS.items() if form.write}
SUFFIXES = {name: FORMATS[name].suffix for name in WRITERS}
ANNOTATIONS = tuple(name for name in WRITERS if FORMATS[name].read)  # the drafts that people edit
ANNOTATION_SUFFIXES = tuple(_READERS)
TEXT_SUFFIXES = (".lab", ".txt", ".tsv", ".csv")  # which may hold times or not


def format_named(path: PathLike) -> str | None:
    """Return the output format that a file's name implies."""
    suffix = Path(path).suffix.lower()
    return next((form for form, known in SUFFIXES.items() if known.lower() == suffix), None)


def timed_text(path: Path, text: str) -> Annotation | None:
    """Return the annotation in a text file, or None if its text has no times."""
    if re.match(r'\s*(File type = )?"ooTextFile', text):
        return textgrid.parse_textgrid(path, text)
    if subtitles.is_subtitles(text):
        return subtitles.parse_subtitles(path, text)
    return table.parse_table(path, text) or labels.parse_labels(path, text)


def read_annotation(path: PathLike, encoding: str | None = None) -> Annotation:
    """Read an annotation file. Its suffix tells the format, or else its content does."""
    path = Path(path)
    if read := _READERS.get(path.suffix.lower()):
        return read(path, encoding)
    if annotation := timed_text(path, read_text(path, encoding)):
        return annotation
    raise ValueError(f"{path} has no times. Give a start, an end and the text on each line.")
