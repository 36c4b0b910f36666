"""Write a new ELAN file."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from skhmtsr._annotations.blanks import tiers_to_fill
from skhmtsr._annotations.drafting import by_tier, put_parts, put_phrase
from skhmtsr._annotations.eaf.editor import EafEditor
from skhmtsr._annotations.eaf.reader import DIGEST, digest
from skhmtsr._annotations.records import Draft
from skhmtsr._annotations.segments import MARKS, Segment, lanes, parts_of
from skhmtsr._annotations.unchecked import mark_tiers

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_BARE = f"""{_DECLARATION}<ANNOTATION_DOCUMENT AUTHOR="" DATE="" FORMAT="3.0" VERSION="3.0"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xsi:noNamespaceSchemaLocation="http://www.mpi.nl/tools/elan/EAFv3.0.xsd">
    <HEADER MEDIA_FILE="" TIME_UNITS="milliseconds"/>
    <TIME_ORDER/>
</ANNOTATION_DOCUMENT>
"""
# What an .eaf that serves as a template says about its own recording.
_CONTENT = ("MEDIA_DESCRIPTOR", "LINKED_FILE_DESCRIPTOR", "PROPERTY", "TIME_SLOT", "ANNOTATION")
_OF_ONE_FILE = ("URN", "lastUsedAnnotationId", "skhmtsr.digest")
# ELAN shows a waveform only for "audio/x-wav" and "audio/*", which all other sound gets.
_MEDIA_TYPES = {
    "audio/x-wav": (".wav", ".bwf"),
    "video/mp4": (".mp4", ".m4v"),
    "video/mpeg": (".mpg", ".mpeg"),
    "video/quicktime": (".mov",),
    "video/*": (".avi", ".wmv", ".mkv", ".webm", ".3gp", ".3gpp", ".mts", ".m2ts", ".ogv"),
}

Part = TypeVar("Part", bound=Segment)


def file_url(absolute: str) -> str:
    """Return a path as ELAN links it. ELAN never decodes a percent escape, so there is none."""
    path = absolute.replace("\\", "/") if re.match(r"[A-Za-z]:|\\\\", absolute) else absolute
    return f"file:{path}" if re.match("//[^/]", path) else f"file:///{path.lstrip('/')}"


def _media_link(media: str, folder: Path) -> dict[str, str]:
    absolute, suffix = os.path.abspath(media), Path(media).suffix.lower()
    kind = next((kind for kind, known in _MEDIA_TYPES.items() if suffix in known), "audio/*")
    link = {"MEDIA_URL": file_url(absolute), "MIME_TYPE": kind}
    source = Path(os.path.realpath(os.path.dirname(absolute)), os.path.basename(absolute))
    try:
        relative = os.path.relpath(source, os.path.realpath(folder)).replace(os.sep, "/")
    except ValueError:  # another drive
        return link
    return link | {"RELATIVE_MEDIA_URL": relative if relative[:3] == "../" else f"./{relative}"}


def _empty(template: Path | None, media: str | None, folder: Path) -> str:
    """Return a file with a template's tiers and types, no annotations, and a link to some media."""
    editor = EafEditor.open(template, None) if template else EafEditor(Path(), _BARE)
    for tier in mark_tiers(editor.tiers):
        if all(other.parent is not tier for other in editor.tiers):
            editor.remove_tier(tier)
    root = editor.root
    root.set("DATE", datetime.now(UTC).isoformat(timespec="seconds"))
    if not (headers := root.all("HEADER")):
        raise ValueError(f"{template} has no HEADER. Save it again in ELAN.")
    (header := headers[0]).set("MEDIA_FILE", "")
    kept = [p for p in header.all("PROPERTY") if p.attributes.get("NAME") not in _OF_ONE_FILE]
    for parent in root.all("HEADER", "TIME_ORDER", "TIER"):
        for child in parent.all(*_CONTENT):
            child.is_removed = child not in kept
    for links in root.all("REF_LINK_SET"):
        links.is_removed = True
    if media is not None:
        first = next(iter(header.children), None)
        header.add("MEDIA_DESCRIPTOR", _media_link(media, folder), before=first)
    return editor.render().decode(editor.encoding)


def _new(template: Path | None, media: str | None, folder: Path) -> EafEditor:
    text = _empty(template, media, folder).removeprefix("\ufeff")
    text = re.sub(r"\A\s*(<\?xml[^>]*>)?\s*", _DECLARATION, text)
    return EafEditor(template or Path(), text, prefix="a")


def template_tiers(
    template: Path, patterns: Sequence[str] = (), preferred: Sequence[str] = ()
) -> list[str]:
    """Return the names of the tiers in a template that are to get the text."""
    if template.suffix.lower() not in (".etf", ".eaf"):
        raise ValueError(f"A template is an ELAN file that ends in .etf or .eaf, not {template}.")
    # The annotations of an .eaf tell more about its tiers than their names do.
    editor = EafEditor.open(template, None)
    return [tier.name for tier in tiers_to_fill(editor, patterns, preferred)]


def _finished(editor: EafEditor) -> str:
    """Return a new file, with the digest by which it is known until somebody edits it."""
    header = editor.root.all("HEADER")[0]
    header.add("PROPERTY", {"NAME": "lastUsedAnnotationId"}).set_text(str(editor.n_added))
    header.add("PROPERTY", {"NAME": "skhmtsr.digest"}).set_text("0")
    data = editor.render()
    return DIGEST.sub(digest(data), data, count=1).decode()


def _in_milliseconds(segments: Iterable[Part]) -> Iterator[Part]:
    """Yield segments with ELAN's times, each with a length and after the one before."""
    low = 0
    for segment in segments:
        start = max(round(1000 * segment.start), low)
        low = max(round(1000 * segment.end), start + 1)
        yield replace(segment, start=start / 1000, end=low / 1000)


def draft_in_template(draft: Draft, template: Path, names: Sequence[str]) -> str:
    """Return a new file with a template's tiers and types, and the text in the named tiers."""
    editor = _new(template, draft.media, draft.target.parent)
    tiers = [tier for tier in editor.tiers if tier.name in names]
    for tier, phrases in by_tier(editor, tiers, draft.segments).items():
        for phrase in _in_milliseconds(phrases):
            put_phrase(editor, tier, phrase)
    return _finished(editor)


def draft_eaf(draft: Draft) -> str:
    """Return a new file in EAF 3.0."""
    editor = _new(None, draft.media, draft.target.parent)
    for suffix, phrases in lanes(draft.segments).items():
        speaker = phrases[0].speaker if phrases else None
        tier = editor.add_tier(f"text{suffix}", speaker)
        names = (name for name in parts_of(phrases) if name != MARKS)
        parts = {name: editor.add_tier(f"{name}{suffix}", speaker, tier) for name in names}
        for phrase in _in_milliseconds(phrases):
            put_phrase(editor, tier, phrase)
            put_parts(editor, parts, phrase)
    for name, segments in draft.passed_over.items():
        tier = editor.add_tier(name)
        for segment in _in_milliseconds(segments):
            editor.put(tier, segment.start, segment.end, segment.label)
    return _finished(editor)
