"""Read ELAN's annotation format.

No time is invented: annotations whose common boundary has no time, as in a symbolic subdivision
or at an unaligned slot, are joined into one interval.
"""

import hashlib
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.parsers import expat

from skhmtsr._annotations.records import Annotation, Interval, Media, Tier
from skhmtsr._annotations.unchecked import with_unchecked
from skhmtsr._annotations.xml_tree import xml_text
from skhmtsr._data.text import nfc

_MAX_DEPTH = 100
DIGEST = re.compile(rb'(?<=<PROPERTY NAME="skhmtsr.digest">)[0-9a-f]+')


@dataclass(eq=False)
class Node:
    """One annotation: between two time slots, or else under the annotation that it refers to."""

    id: str
    line: int
    first: str | None
    last: str | None
    parent: str | None
    previous: str | None
    text: str = ""


class Document:
    """Collects the elements as the parser meets them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.slots: dict[str | None, float | None] = {}
        self.media: list[Media] = []
        self.tiers: list[tuple[dict[str, str], list[Node]]] = []
        self.types: dict[str, dict[str, str]] = {}
        self.nodes: dict[str | None, Node] = {}
        self._node: Node | None = None
        self._text: list[str] | None = None
        self._parser = expat.ParserCreate()

    def parse(self, text: str) -> None:
        parser = self._parser
        parser.StartElementHandler = self._root
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._doctype
        try:
            # The text is decoded already, and blank lines before the declaration do no harm.
            parser.Parse(re.sub(r"\A(\s*)<\?xml[^>\n]*>", r"\1", text), True)
        except expat.ExpatError as error:
            raise self.error(
                error.lineno,
                f"the XML is damaged or cut short ({expat.ErrorString(error.code)}). Restore it "
                "from a copy, such as ELAN's backup .eaf.001.",
            ) from None

    def error(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {message}")

    def _doctype(self, name: str, system: Any, public: Any, has_subset: int) -> None:
        if system or public or has_subset:
            raise self.error(
                self._parser.CurrentLineNumber,
                "it has a DOCTYPE, and XML entities are never read. ELAN writes none: remove it.",
            )

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "ANNOTATION_DOCUMENT":
            line = self._parser.CurrentLineNumber
            raise self.error(line, f"it starts with <{tag[:40]}>, so it is not an ELAN file.")
        self._parser.StartElementHandler = self._start

    def _seconds(self, milliseconds: str | None) -> float | None:
        if not milliseconds:
            return None
        if not re.fullmatch(r"\s*[-+]?\d{1,15}(\.\d*)?\s*", milliseconds):
            line = self._parser.CurrentLineNumber
            raise self.error(line, f"{milliseconds!r:.40} is not a time in milliseconds.")
        return float(milliseconds) / 1000

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        get, line = attributes.get, self._parser.CurrentLineNumber
        if tag == "TIME_SLOT":
            time = self._seconds(get("TIME_VALUE"))
            self.slots[get("TIME_SLOT_ID", "")] = None if time is None or time < 0 else time
        elif tag in ("ALIGNABLE_ANNOTATION", "REF_ANNOTATION") and self.tiers:
            slots = get("TIME_SLOT_REF1"), get("TIME_SLOT_REF2")
            parent = get("ANNOTATION_REF", "") if tag == "REF_ANNOTATION" else None
            node = Node(get("ANNOTATION_ID", ""), line, *slots, parent, get("PREVIOUS_ANNOTATION"))
            self._node = self.nodes[node.id] = node
            self.tiers[-1][1].append(node)
        elif tag == "ANNOTATION_VALUE":
            self._text = []
        elif tag == "TIER":
            self.tiers.append((attributes, []))
        elif tag == "LINGUISTIC_TYPE":
            self.types[get("LINGUISTIC_TYPE_ID", "")] = attributes
        elif tag == "MEDIA_DESCRIPTOR":
            links = tuple(filter(None, (get("RELATIVE_MEDIA_URL"), get("MEDIA_URL"))))
            self.media.append(Media(links, self._seconds(get("TIME_ORIGIN")) or 0.0))
        elif tag == "HEADER":
            if get("TIME_UNITS", "milliseconds") != "milliseconds":
                raise self.error(line, "its times are not milliseconds. Save it again in ELAN.")
            if get("MEDIA_FILE"):
                self.media.append(Media((attributes["MEDIA_FILE"],)))

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def _end(self, tag: str) -> None:
        if tag == "ANNOTATION_VALUE":
            if self._node and self._text:
                self._node.text = nfc("".join(self._text)).strip()
            self._text = None
        elif tag == "ANNOTATION":
            self._node = None


def _chained(nodes: list[Node], following: dict[Node, Node]) -> list[list[Node]]:
    """Return the runs in which each node is followed by the next."""
    later, seen, chains = set(following.values()), set[Node](), []
    for head in sorted(nodes, key=later.__contains__):  # only a circle starts at a later one
        chain: list[Node] = []
        node: Node | None = head
        while node and node not in seen:
            seen.add(node)
            chain.append(node)
            node = following.get(node)
        if chain:
            chains.append(chain)
    return chains


class Timeline:
    """Gives each annotation its span and its place among those that share the span."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._spans: dict[Node, tuple[float, float]] = {}
        self._ranks: dict[Node, int] = {}
        for _, nodes in document.tiers:
            self._place([node for node in nodes if node.parent is None])
            referring = {node.id: node for node in nodes if node.parent is not None}
            following = {referring[n.previous]: n for n in nodes if n.previous in referring}
            for chain in _chained([n for n in nodes if n.parent is not None], following):
                self._ranks.update((node, len(self._ranks)) for node in chain)

    def _place(self, nodes: list[Node]) -> None:
        time = self._document.slots
        for node in nodes:
            if node.first not in time or node.last not in time:
                message = f"the annotation {node.id!r} uses a time slot that is not in the file."
                raise self._document.error(node.line, message)
        unaligned = {node.first: node for node in nodes if time[node.first] is None}
        chains = _chained(nodes, {n: unaligned[n.last] for n in nodes if n.last in unaligned})
        if all(time[chain[0].first] is not None for chain in chains):
            chains.sort(key=lambda chain: time[chain[0].first] or 0)
        ordered = [node for chain in chains for node in chain]
        run, start = list[Node](), 0.0
        for i, node in enumerate(ordered):
            self._ranks[node] = len(self._ranks)
            if not run and (aligned := time[node.first]) is not None:
                start = aligned
            run.append(node)
            end = time[node.last]
            if end is None:
                end = time[ordered[i + 1].first] if i + 1 < len(ordered) else math.inf
            if end is not None:
                self._spans.update(dict.fromkeys(run, (start, end)))
                run, start = [], end

    def _lineage(self, node: Node) -> list[Node]:
        """Return the timed annotation above a node, and those down to the node."""
        lineage = [node]
        while lineage[0].parent is not None:
            parent = self._document.nodes.get(lineage[0].parent)
            if parent is None or len(lineage) > _MAX_DEPTH:
                raise self._document.error(
                    node.line,
                    f"the annotation {node.id!r} refers to {node.parent!r}, which leads to no "
                    "timed annotation in the file.",
                )
            lineage.insert(0, parent)
        return lineage

    def by_span(self, nodes: Iterable[Node]) -> dict[tuple[float, float], list[Node]]:
        """Return a tier's annotations in order, together where they share a span."""
        groups = defaultdict(list)
        for node in nodes:
            lineage = self._lineage(node)
            groups[self._spans[lineage[0]]].append(([self._ranks[n] for n in lineage], node))
        return {
            span: [node for _, node in sorted(group, key=lambda pair: pair[0])]
            for span, group in sorted(groups.items())
        }

    def intervals(self, nodes: list[Node]) -> list[Interval]:
        """Return the text of a tier's annotations, joined where they share a span."""
        return [
            Interval(*span, " ".join(node.text for node in members), members[0].line)
            for span, members in self.by_span(node for node in nodes if node.text).items()
        ]


def tiers_of(document: Document, timeline: Timeline) -> list[Tier]:
    """Return every tier of a document, without its empty annotations."""
    tiers = list[Tier]()
    for attributes, nodes in document.tiers:
        kind = attributes.get("LINGUISTIC_TYPE_REF", "")
        properties = document.types.get(kind, {})
        tiers.append(
            Tier(
                attributes.get("TIER_ID", "").strip() or f"tier {len(tiers) + 1}",
                timeline.intervals(nodes),
                attributes.get("PARTICIPANT", "").strip() or None,
                kind=kind,
                subdivides=properties.get("CONSTRAINTS", "").endswith(("Subdivision", "_In")),
                has_closed_vocabulary="CONTROLLED_VOCABULARY_REF" in properties,
            )
        )
    by_name = {tier.name: tier for tier in tiers}
    for tier, (attributes, _) in zip(tiers, document.tiers, strict=True):
        parent = above = by_name.get(attributes.get("PARENT_REF", "").strip())
        while above is not None and above is not tier:
            above = above.parent
        tier.parent = parent if above is None else None  # a tier cannot descend from itself
        tier.subdivides &= tier.parent is not None
    return tiers


def read_eaf(path: Path, encoding: str | None) -> Annotation:
    """Return an ELAN file's tiers, without their empty annotations, and its linked media."""
    document = Document(path)
    document.parse(xml_text(path, encoding))
    tiers = tiers_of(document, Timeline(document))
    # Drafts had no marks at first. Such a one has confidences, which an alignment lacks.
    is_recognised = any(tier.name.startswith("confidence") for tier in tiers)
    is_draft = is_recognised and is_untouched_draft(path.read_bytes())
    return with_unchecked(Annotation(path, tiers, document.media, is_draft=is_draft))


def digest(data: bytes) -> bytes:
    return hashlib.sha256(DIGEST.sub(b"0", data)).hexdigest().encode()


def is_untouched_draft(data: bytes) -> bool:
    """Tell whether a file is one that ``draft_eaf`` made, and that nobody has edited since."""
    match = DIGEST.search(data)
    return match is not None and match[0] == digest(data)


def linked_recordings(path: Path) -> list[Path]:
    """Return the recordings that are where a file's links say. A damaged file has none."""
    try:
        links = [link for media in read_eaf(path, None).media for link in media.links]
    except ValueError:
        return []
    local = (re.sub(r"^file:///(?=[A-Za-z]:)|^file://(?=/)", "", link) for link in links)
    return [path.parent / name for name in local if os.path.isfile(path.parent / name)]
