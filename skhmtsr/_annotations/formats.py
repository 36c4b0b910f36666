"""Read files that give text its times: ELAN, Praat, Audacity, subtitles, label files."""

import re
from pathlib import Path

from skhmtsr._annotations.eaf import read_eaf
from skhmtsr._annotations.labels import parse_labels
from skhmtsr._annotations.records import Annotation, Interval, Media, Tier
from skhmtsr._annotations.subtitles import is_subtitles, parse_subtitles
from skhmtsr._annotations.table import parse_table
from skhmtsr._annotations.textgrid import parse_textgrid, refuse_binary
from skhmtsr._data.text import PathLike, read_text

__all__ = [
    "ANNOTATION_SUFFIXES",
    "TEXT_SUFFIXES",
    "Annotation",
    "Interval",
    "Media",
    "Tier",
    "read_annotation",
    "timed_text",
]

ANNOTATION_SUFFIXES = (".eaf", ".textgrid", ".srt", ".vtt")
TEXT_SUFFIXES = (".lab", ".txt", ".tsv", ".csv")  # which may hold times or not


def timed_text(path: Path, text: str) -> Annotation | None:
    """Return the annotation in a text file, or None if its text has no times."""
    if re.match(r'\s*(File type = )?"ooTextFile', text):
        return parse_textgrid(path, text)
    if is_subtitles(text):
        return parse_subtitles(path, text)
    return parse_table(path, text) or parse_labels(path, text)


def read_annotation(path: PathLike, encoding: str | None = None) -> Annotation:
    """Read an annotation file. Its suffix tells the format, or else its content does."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix == ".eaf":
        return read_eaf(path, encoding)
    if suffix == ".textgrid":
        refuse_binary(path)
        return parse_textgrid(path, read_text(path, encoding))
    if suffix in ANNOTATION_SUFFIXES:
        return parse_subtitles(path, read_text(path, encoding))
    if annotation := timed_text(path, read_text(path, encoding)):
        return annotation
    raise ValueError(f"{path} has no times. Give a start, an end and the text on each line.")
