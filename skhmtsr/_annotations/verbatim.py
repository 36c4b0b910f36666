"""Text and XML that are written back byte for byte, but for what is changed in them."""

import html
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.sax.saxutils import escape

from skhmtsr._data.text import encoding_of, read_bytes

_MARKUP = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>|<![^>]*>"
    r"""|<(?P<closes>/)?(?P<tag>[^\s/>]+)(?:"[^"]*"|'[^']*'|[^>"'])*+>""",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""([^\s=<]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufeff\ufffe\uffff]")
_IN_QUOTES = {'"': "&quot;", "\n": "&#10;", "\t": "&#9;", "\r": "&#13;"}


def verbatim_text(path: Path, encoding: str | None) -> tuple[str, str]:
    """Return a file's text with its own line ends and byte order mark, and its encoding."""
    data = read_bytes(path)
    return data.decode(encoding := encoding_of(data, encoding)), encoding


def newline_of(text: str) -> str:
    """Return the line end that a text uses."""
    match = re.search(r"\r*\n|\r", text)
    return match[0] if match else "\n"


def xml_safe(text: str) -> str:
    """Replace the characters that no XML file can hold."""
    return _NOT_XML.sub("\ufffd", text)


def _attribute(name: str, value: str) -> str:
    return f'{name}="{escape(xml_safe(value), _IN_QUOTES)}"'


class Element:
    """An element as it is written, with the white space and comments that come before it."""

    def __init__(self, tag: str, opening: str, lead: str = "") -> None:
        self.tag, self.opening, self.lead = tag, opening, lead
        self.children: list[Element] = []  # those that the file had
        self.tail = self.closing = ""  # what follows the last child, and the end tag
        self.is_removed, self.order = False, 0.0
        self.earlier: list[Element] = []  # new siblings, which go before it
        self._added: list[Element] = []

    @property
    def attributes(self) -> dict[str, str]:
        """The attributes, decoded."""
        return {name: html.unescape(a or b) for name, a, b in _ATTRIBUTE.findall(self.opening)}

    def set(self, name: str, value: str) -> None:
        """Change an attribute, if the element has it."""
        self.opening = _ATTRIBUTE.sub(
            lambda match: _attribute(name, value) if match[1] == name else match[0], self.opening
        )

    def all(self, *tags: str) -> list["Element"]:
        """Return the children of some kinds that the file had."""
        return [child for child in self.children if child.tag in tags]

    def _open(self) -> None:
        if not self.closing:
            self.opening, self.closing = self.opening[:-2].rstrip() + ">", f"</{self.tag}>"

    def set_text(self, text: str) -> None:
        """Replace the content."""
        if text:
            self._open()
        self.children, self.tail = [], escape(xml_safe(text))

    def add(
        self,
        tag: str,
        attributes: Mapping[str, str] | None = None,
        *,
        before: "Element | None" = None,
        order: float = 0.0,
    ) -> "Element":
        """Add a child, indented like the others. ``order`` sorts those added at one place."""
        fields = (_attribute(*pair) for pair in (attributes or {}).items())
        own = re.search(r"(\r*\n|\r)[ \t]*\Z", self.lead[-200:])
        indent = own[0] if own else ""
        sibling = self.children[0].lead if self.children else ""
        lead = sibling if sibling.isspace() else indent + "    " * bool(indent)
        child = Element(tag, f"<{' '.join([tag, *fields])}/>", lead)
        child.order = order
        self._open()
        if not self.children and not self.tail:
            self.tail = indent
        (self._added if before is None else before.earlier).append(child)
        return child

    def parts(self) -> Iterator["str | Element"]:
        """Yield the text and the elements that take this one's place."""
        yield from sorted(self.earlier, key=lambda element: element.order)
        if self.is_removed:
            yield self.lead.rstrip()
            return
        yield self.lead + self.opening
        yield from self.children
        yield from sorted(self._added, key=lambda element: element.order)
        yield self.tail + self.closing

    def text(self) -> str:
        """Return the element as it now is."""
        pieces, stack = [], [self.parts()]
        while stack:
            if (part := next(stack[-1], None)) is None:
                stack.pop()
            elif isinstance(part, str):
                pieces.append(part)
            else:
                stack.append(part.parts())
        return "".join(pieces)


def parse_verbatim(text: str) -> Element:
    """Return well-formed XML as a nameless element, whose one child is the root."""
    stack, position = [Element("", "")], 0
    for match in _MARKUP.finditer(text):
        if not match["tag"]:
            continue
        between, position = text[position : match.start()], match.end()
        if match["closes"]:
            element = stack.pop()
            element.tail, element.closing = between, match[0]
            continue
        stack[-1].children.append(element := Element(match["tag"], match[0], between))
        if not match[0].endswith("/>"):
            stack.append(element)
    stack[0].tail = text[position:]
    return stack[0]
