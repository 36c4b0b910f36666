"""The table of annotation formats. A new format is a file beside this one and a line here."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from skhmtsr._annotations import (
    chat,
    ctm,
    eaf,
    json_output,
    labels,
    pangloss,
    rttm,
    subtitles,
    table,
    textgrid,
)
from skhmtsr._annotations.mlf import unescaped
from skhmtsr._annotations.records import Annotation, Draft
from skhmtsr._annotations.speaker_labels import with_speakers
from skhmtsr._annotations.unread import why_unread
from skhmtsr._data.text import PathLike, read_text


class Format(NamedTuple):
    """A format's suffix, its reader (of a path and an encoding) and its writer.

    ``claims`` tells the format's files from others, where the suffix does not.
    """

    suffix: str
    read: Callable[[Path, str | None], Annotation] | None = None
    write: Callable[[Draft], str] | None = None
    claims: Callable[[Path], bool] | None = None


# Where a recording has several annotations, the earliest format here is read.
FORMATS = {
    "eaf": Format(".eaf", eaf.read_eaf, eaf.draft_eaf),
    "textgrid": Format(".TextGrid", textgrid.read_textgrid, textgrid.draft_textgrid),
    "chat": Format(".cha", chat.read_chat),
    "pangloss": Format(".xml", pangloss.read_pangloss, claims=pangloss.is_pangloss),
    "text": Format(".txt", write=labels.draft_lines),
    "vtt": Format(".vtt", subtitles.read_subtitles, subtitles.vtt_text),
    "srt": Format(".srt", subtitles.read_subtitles, subtitles.srt_text),
    "ctm": Format(".ctm", write=ctm.draft_ctm),
    "rttm": Format(".rttm", write=rttm.draft_rttm),
    "json": Format(".json", write=json_output.draft_json),
}

_READERS = {form.suffix.lower(): form.read for form in FORMATS.values() if form.read}
_CLAIMS = {form.suffix.lower(): form.claims for form in FORMATS.values() if form.claims}
WRITERS = {name: form.write for name, form in FORMATS.items() if form.write}
SUFFIXES = {name: FORMATS[name].suffix for name in WRITERS}
ANNOTATIONS = tuple(name for name in WRITERS if FORMATS[name].read)  # the drafts that people edit
ANNOTATION_SUFFIXES = tuple(_READERS)
TRANSCRIPT_SUFFIXES = (".lab", ".txt")  # of a recording's own transcript
TEXT_SUFFIXES = (*TRANSCRIPT_SUFFIXES, ".tsv", ".csv")  # which may hold times or not
BY_PREFERENCE = tuple(
    suffix
    for name, form in FORMATS.items()
    for suffix in (TEXT_SUFFIXES if name == "text" else [form.suffix.lower()])
    if suffix in TEXT_SUFFIXES or form.read
)
# The formats of annotation programs, which come before text and subtitles.
TIERED_SUFFIXES = BY_PREFERENCE[: BY_PREFERENCE.index(TEXT_SUFFIXES[0])]


def is_annotation(path: Path) -> bool:
    """Tell a file that one of the table's readers takes."""
    suffix = path.suffix.lower()
    return suffix in _READERS and (suffix not in _CLAIMS or _CLAIMS[suffix](path))


def is_tiered(path: Path) -> bool:
    """Tell the file of an annotation program, such as ELAN or Praat."""
    return path.suffix.lower() in TIERED_SUFFIXES and is_annotation(path)


def format_named(path: PathLike) -> str | None:
    """Return the output format that a file's name implies."""
    suffix = Path(path).suffix.lower()
    return next((form for form, known in SUFFIXES.items() if known.lower() == suffix), None)


def read_transcript(path: Path, encoding: str | None) -> str:
    """Return the text of a transcript or a label file, with HTK's escapes decoded."""
    text = read_text(path, encoding)
    if path.suffix.lower() != ".lab" and not re.search(r"\\3[0-7]{2}\\2[0-7]{2}", text):
        return text

    def plain(word: re.Match[str]) -> str:
        is_escaped = re.search(r"""\\[23][0-7]{2}|^\\['"]""", word[0])
        return unescaped(word[0], encoding, str(path)) if is_escaped else word[0]

    return re.sub(r"\S+", plain, text) if "\\" in text else text


def timed_text(path: Path, text: str) -> Annotation | None:
    """Return the annotation in a text file, or None if its text has no times."""
    if re.match(r'\s*(File type = )?"ooTextFile', text):
        return textgrid.parse_textgrid(path, text)
    if subtitles.is_subtitles(text):
        return subtitles.parse_subtitles(path, text)
    if re.match(r"\s*@(UTF8|Begin)\n", text):
        return chat.parse_chat(path, text)
    annotation = table.parse_table(path, text) or labels.parse_labels(path, text)
    for tier in annotation.tiers if annotation else ():
        tier.intervals = tier.intervals if tier.name else with_speakers(tier.intervals)
    return annotation


def read_annotation(path: PathLike, encoding: str | None = None) -> Annotation:
    """Read an annotation file. Its suffix tells the format, or else its content does."""
    path = Path(path)
    if reason := why_unread(path):
        raise ValueError(reason)
    if read := _READERS.get(path.suffix.lower()):
        return read(path, encoding)
    if annotation := timed_text(path, read_transcript(path, encoding)):
        return annotation
    raise ValueError(f"{path} has no times. Give a start, an end and the text on each line.")
