"""Write a new ELAN file."""

import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from skhmtsr._annotations.eaf.reader import DIGEST, digest
from skhmtsr._annotations.records import Draft
from skhmtsr._annotations.segments import Phrase, Segment, lanes, parts_of

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}
_INCLUDED = {"STEREOTYPE": "Included_In", "DESCRIPTION": "Within the parent's time, gaps allowed"}
_TYPES = {"utterance": {}, "part": {"CONSTRAINTS": "Included_In"}}
# ELAN shows a waveform only for "audio/x-wav" and "audio/*", which all other sound gets.
_MEDIA_TYPES = {
    "audio/x-wav": (".wav", ".bwf"),
    "video/mp4": (".mp4", ".m4v"),
    "video/mpeg": (".mpg", ".mpeg"),
    "video/quicktime": (".mov",),
    "video/*": (".avi", ".wmv", ".mkv", ".webm", ".3gp", ".3gpp", ".mts", ".m2ts", ".ogv"),
}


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


class _Tiers:
    """Tiers in the making, with the time slots that they will need."""

    def __init__(self) -> None:
        self.elements: list[ET.Element] = []
        self.slots: list[tuple[int, ET.Element, str]] = []

    def tier(self, name: str, kind: str, parent: str | None, speaker: str | None) -> ET.Element:
        given = {"PARENT_REF": parent, "PARTICIPANT": speaker}
        attributes = {key: value for key, value in given.items() if value}
        self.elements.append(ET.Element("TIER", attributes, TIER_ID=name, LINGUISTIC_TYPE_REF=kind))
        return self.elements[-1]

    def timed(
        self, tier: ET.Element, segments: Iterable[Segment], low: int = 0, high: int = 2**32 - 1
    ) -> list[tuple[int, int]]:
        """Add segments one after another, within limits, and return their times. All are in ms."""
        times = []
        for segment in segments:
            start = max(round(1000 * segment.start), low)
            times.append((start, end := min(max(round(1000 * segment.end), start + 1), high)))
            if end > start:
                name, holder = f"a{len(self.slots) // 2 + 1}", ET.SubElement(tier, "ANNOTATION")
                annotation = ET.SubElement(holder, "ALIGNABLE_ANNOTATION", ANNOTATION_ID=name)
                ET.SubElement(annotation, "ANNOTATION_VALUE").text = segment.label
                self.slots += [(start, annotation, "1"), (end, annotation, "2")]
                low = end
        return times

    def lane(self, suffix: str, phrases: Sequence[Phrase]) -> None:
        speaker = phrases[0].speaker if phrases else None
        times = self.timed(self.tier(f"text{suffix}", "utterance", None, speaker), phrases)
        for name, parts in parts_of(phrases).items():
            tier = self.tier(f"{name}{suffix}", "part", f"text{suffix}", speaker)
            for segments, limits in zip(parts, times, strict=True):
                self.timed(tier, segments, *limits)

    def time_order(self) -> ET.Element:
        order = ET.Element("TIME_ORDER")
        for i, (time, annotation, end) in enumerate(sorted(self.slots, key=lambda s: s[0]), 1):
            ET.SubElement(order, "TIME_SLOT", TIME_SLOT_ID=f"ts{i}", TIME_VALUE=str(time))
            annotation.set(f"TIME_SLOT_REF{end}", f"ts{i}")
        return order


def draft_eaf(draft: Draft) -> str:
    """Return a new file in EAF 3.0."""
    tiers = _Tiers()
    for suffix, lane in lanes(draft.segments).items():
        tiers.lane(suffix, lane)
    for name, segments in draft.passed_over.items():
        tiers.timed(tiers.tier(name, "utterance", None, None), segments)
    date = datetime.now(UTC).isoformat(timespec="seconds")
    about = {"AUTHOR": "", "DATE": date, "FORMAT": "3.0", "VERSION": "3.0"}
    root = ET.Element("ANNOTATION_DOCUMENT", about | _SCHEMA)
    header = ET.SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if draft.media is not None:
        ET.SubElement(header, "MEDIA_DESCRIPTOR", _media_link(draft.media, draft.target.parent))
    last = str(len(tiers.slots) // 2)
    ET.SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = last
    ET.SubElement(header, "PROPERTY", NAME="skhmtsr.digest").text = "0"
    root.extend([tiers.time_order(), *tiers.elements])
    for name, more in _TYPES.items():
        kind = {"LINGUISTIC_TYPE_ID": name, "GRAPHIC_REFERENCES": "false", "TIME_ALIGNABLE": "true"}
        ET.SubElement(root, "LINGUISTIC_TYPE", kind | more)
    ET.SubElement(root, "CONSTRAINT", _INCLUDED)
    ET.indent(root, "    ")
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{ET.tostring(root, encoding="unicode")}\n'
    data = _NOT_XML.sub("\ufffd", text).encode()
    return DIGEST.sub(digest(data), data, count=1).decode()
