"""Read XML into elements that know their lines. No entity is expanded, and no DTD is opened."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from skhmtsr._data.text import nfc, read_text

MAX_XML_BYTES = 128 * 2**20
_MAX_DEPTH = 100
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_ROOT = re.compile(
    r"(?:\s|<\?[^>]*+>|<!--.*?-->|<!DOCTYPE[^>\[]*+(?:\[.*?\]\s*)?>)*+<(?:[\w.-]++:)?([\w.-]++)",
    re.DOTALL | re.IGNORECASE,
)


@dataclass(eq=False, slots=True)
class Element:
    """An element, without its namespace. ``content`` has its text and its children in order."""

    tag: str
    attributes: dict[str, str]
    line: int
    content: list["str | Element"] = field(default_factory=list)

    def children(self, *tags: str) -> list["Element"]:
        """Return the elements directly in this one that have one of the tags."""
        return [part for part in self.content if isinstance(part, Element) and part.tag in tags]

    def text(self, *skipped: str) -> str:
        """Return the text in this element and below it, but for that of the ``skipped`` tags."""
        return nfc(re.sub(r"[ \t\n]+", " ", "".join(self._texts(skipped))).strip())

    def _texts(self, skipped: tuple[str, ...]) -> Iterator[str]:
        for part in self.content:
            if isinstance(part, str):
                yield part
            elif part.tag not in skipped:
                yield from Element._texts(part, skipped)


def root_tag(text: str) -> str | None:
    """Return the tag with which a document starts."""
    match = _ROOT.match(text)
    return match[1] if match else None


def xml_encoding(path: Path, encoding: str | None) -> str | None:
    """Return the code page that a document declares, or else the given one."""
    with open(path, "rb") as file:
        declared = _DECLARED.match(file.read(200))
    name = declared[1].decode() if declared else "utf"
    return encoding if name.lower().startswith("utf") else name


def xml_text(path: Path, encoding: str | None) -> str:
    """Return a document's text."""
    try:
        return read_text(path, xml_encoding(path, encoding))
    except ValueError as error:
        raise error if str(path) in str(error) else ValueError(f"{path}: {error}") from None


def read_xml(path: Path, encoding: str | None) -> Element:
    """Return a document's root."""
    if path.stat().st_size > MAX_XML_BYTES or len(text := xml_text(path, encoding)) > MAX_XML_BYTES:
        raise ValueError(
            f"{path} holds more than {MAX_XML_BYTES >> 20} MiB, the limit for XML. Split it."
        )
    parser, open_elements = expat.ParserCreate(), [Element("", {}, 0)]

    def refuse(message: str) -> NoReturn:
        raise ValueError(f"{path}, line {parser.CurrentLineNumber}: {message}") from None

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > _MAX_DEPTH:
            refuse(f"its elements are nested more than {_MAX_DEPTH} deep, so it is damaged.")
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber)
        open_elements[-1].content.append(element)
        open_elements.append(element)

    def entity(name: str, *_: Any) -> None:
        refuse(f"XML entities such as &{name[:40]}; are never read. Write out their text.")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda text: open_elements[-1].content.append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        # The text is decoded already, and blank lines before the declaration do no harm.
        parser.Parse(re.sub(r"\A(\s*+)<\?xml\s[^>\n]*>", r"\1", text), True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        refuse(f"the XML is damaged or cut short ({reason}). Restore it from a copy.")
    return next(part for part in open_elements[0].content if isinstance(part, Element))
