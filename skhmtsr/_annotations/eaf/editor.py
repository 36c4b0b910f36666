"""Change an ELAN file's annotations, and leave every other byte as it is."""

import bisect
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from skhmtsr._annotations.eaf.reader import (
    Document,
    Timeline,
    tiers_of,
)
from skhmtsr._annotations.records import Annotation, Tier
from skhmtsr._annotations.spans import Span
from skhmtsr._annotations.unchecked import MARKS_TYPE, mark_tiers, marks_name, with_unchecked
from skhmtsr._annotations.verbatim import Element, parse_verbatim, verbatim_text, xml_safe
from skhmtsr._annotations.xml_tree import xml_encoding, xml_text
from skhmtsr._data.text import nfc

Times = tuple[int, int]  # in milliseconds

# The schema fixes the order of the root's children.
_ORDER = (
    *("LICENSE", "HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE", "LOCALE", "LANGUAGE"),
    *("CONSTRAINT", "CONTROLLED_VOCABULARY", "LEXICON_REF", "REF_LINK_SET", "EXTERNAL_REF"),
)
_OUR_TYPES = {"utterance": "", "part": "Included_In", MARKS_TYPE: "Symbolic_Association"}
_CONSTRAINTS = {
    "Included_In": "Within the parent's time, gaps allowed",
    "Symbolic_Association": "One for each annotation of the parent",
}
_ANNOTATIONS = ("ALIGNABLE_ANNOTATION", "REF_ANNOTATION")


@dataclass
class _Annotation:
    id: str
    slots: tuple[str, str] | None
    holder: Element
    element: Element
    value: Element | None


@dataclass
class _Row:
    """A tier's element and its annotations, by their times."""

    element: Element
    attributes: dict[str, str]
    constraint: str
    annotations: dict[Times, list[_Annotation]] = field(default_factory=dict)
    times: list[Times] = field(default_factory=list)  # sorted
    original: list[tuple[Times, Element]] = field(default_factory=list)

    def within(self, start: float, end: float) -> list[Times]:
        first, last = (bisect.bisect_left(self.times, (time,)) for time in (start, end))
        return [times for times in self.times[first:last] if times[1] <= end]

    def covers(self, times: Times) -> bool:
        i = bisect.bisect_right(self.times, (times[0], math.inf))
        return i > 0 and self.times[i - 1][1] >= times[1]


def _times(start: float, end: float) -> Times:
    return round(1000 * max(start, 0)), round(1000 * min(end, 2**32))


def _unused(prefix: str, taken: set[str]) -> Iterator[str]:
    numbers = (re.fullmatch(rf"{prefix}(\d{{1,9}})", name) for name in taken)
    first = max((int(match[1]) for match in numbers if match), default=0) + 1
    return (name for n in itertools.count(first) if (name := f"{prefix}{n}") not in taken)


def _name_for(speaker: str, like: Tier) -> str:
    """Name a tier as another speaker's is named. FLEx reads the end of a name as its language."""
    if like.speaker and "@" not in like.name and like.name.startswith(f"{like.speaker}_"):
        return speaker + like.name.removeprefix(like.speaker)
    return f"{like.name.partition('@')[0]}@{speaker}"


class EafEditor:
    """An ELAN file that is being changed.

    ELAN numbers its annotations a1, a2 and so on, and notes the last number in the header. New
    ones in a user's file get another ``prefix``, so that the header need not change.
    """

    gaps_are_segments = False
    extent: Span = 0.0, math.inf

    def __init__(self, path: Path, text: str, encoding: str = "utf-8", prefix: str = "d") -> None:
        document = Document(path)
        document.parse(
            nfc(re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", "").removesuffix("\x1a")))
        )
        timeline = Timeline(document)
        self.encoding, self._file = encoding, parse_verbatim(text)
        self.root = self._file.children[0]
        self._types = dict(document.types)
        self._constraints = {c.attributes.get("STEREOTYPE") for c in self.root.all("CONSTRAINT")}
        self.tiers, elements = tiers_of(document, timeline), self.root.all("TIER")
        if not (orders := self.root.all("TIME_ORDER")) or len(elements) != len(self.tiers):
            raise ValueError(f"{path} is not laid out as ELAN does it. Save it again in ELAN.")
        self._time_order = orders[0]
        slots = orders[0].all("TIME_SLOT")
        aligned = [(document.slots.get(s.attributes.get("TIME_SLOT_ID")), s) for s in slots]
        self._slots = [slot for time, slot in aligned if time is not None]
        self._slot_times = list(itertools.accumulate((t for t, _ in aligned if t is not None), max))
        taken = {name for name in (*document.slots, *document.nodes) if name}
        self._slot_ids, self._ids = _unused("ts", taken), _unused(prefix, taken)
        self._referred = {node.parent for node in document.nodes.values()}
        self.n_added = 0

        self._rows: dict[Tier, _Row] = {}
        for tier, element, (_, nodes) in zip(self.tiers, elements, document.tiers, strict=True):
            row = self._rows[tier] = _Row(element, element.attributes, self._constraint(tier))
            holders = [(h, a) for h in element.all("ANNOTATION") for a in h.all(*_ANNOTATIONS)]
            if len(holders) != len(nodes):
                raise ValueError(f"{path}: the tier {tier.name!r} is damaged. Save it in ELAN.")
            places = dict(zip(nodes, holders, strict=True))
            for span, members in timeline.by_span(nodes).items():
                for node in members:
                    holder, inner = places[node]
                    own = (node.first, node.last) if node.first and node.last else None
                    value = next(iter(inner.all("ANNOTATION_VALUE")), None)
                    annotation = _Annotation(node.id, own, holder, inner, value)
                    row.annotations.setdefault(_times(*span), []).append(annotation)
            row.times = sorted(row.annotations)
            row.original = [(times, row.annotations[times][0].holder) for times in row.times]
        self.annotation = with_unchecked(Annotation(path, list(self.tiers), document.media))
        self._marks = {tier.parent: tier for tier in mark_tiers(self.tiers) if self._is_ours(tier)}

    @classmethod
    def open(cls, path: Path, encoding: str | None) -> "EafEditor":
        """Read a file."""
        xml_text(path, encoding)  # which names a wrong encoding
        return cls(path, *verbatim_text(path, xml_encoding(path, encoding)))

    def _constraint(self, tier: Tier) -> str:
        constraint = self._types.get(tier.kind, {}).get("CONSTRAINTS", "Symbolic_Association")
        return "" if tier.parent is None else constraint

    def _is_ours(self, tier: Tier) -> bool:
        return self._rows[tier].constraint == "Symbolic_Association"

    def segments(self, tier: Tier) -> list[Span]:
        """Return the stretches that are marked for a tier: its own, or else its parent's."""
        row = self._rows[tier]
        spans = [(start / 1000, end / 1000) for start, end in row.times]
        for span in self.segments(tier.parent) if tier.parent else ():
            if not row.within(*_times(*span)) and not row.covers(_times(*span)):
                spans.append(span)
        return sorted(span for span in spans if span[0] < span[1] < 2**32)

    def containers(self, tier: Tier) -> list[Span]:
        """Return the annotations above a tier within which its segments may have any times."""
        if tier.parent is None:
            return []
        if (row := self._rows[tier]).constraint != "Included_In":
            return self.containers(tier.parent)
        return [span for span in self.segments(tier.parent) if _times(*span) not in row.annotations]

    def holds_intervals(self, tier: Tier) -> bool:
        """Tell that a tier can hold segments, as all of ELAN's can."""
        return True

    def has_segments(self, tier: Tier) -> bool:
        """Tell whether a tier has annotations of its own."""
        return bool(self._rows[tier].times)

    def _add_to_root(self, tag: str, attributes: dict[str, str]) -> Element:
        rank = _ORDER.index(tag)
        later = self.root.all(*_ORDER[rank + 1 :])
        return self.root.add(tag, attributes, before=next(iter(later), None), order=rank)

    def _our_type(self, kind: str) -> str:
        """Return the name of a tier type of ours, which is added unless the file has it."""
        constraint = _OUR_TYPES[kind]
        while kind in self._types and self._types[kind].get("CONSTRAINTS", "") != constraint:
            kind += "-2"
        if kind not in self._types:
            is_timed = str(constraint != "Symbolic_Association").lower()
            own = {"LINGUISTIC_TYPE_ID": kind, "GRAPHIC_REFERENCES": "false"}
            own |= {"TIME_ALIGNABLE": is_timed} | (
                {"CONSTRAINTS": constraint} if constraint else {}
            )
            self._add_to_root("LINGUISTIC_TYPE", self._types.setdefault(kind, own))
        if constraint and constraint not in self._constraints:
            self._constraints.add(constraint)
            about = {"STEREOTYPE": constraint, "DESCRIPTION": _CONSTRAINTS[constraint]}
            self._add_to_root("CONSTRAINT", about)
        return kind

    def _add_tier(self, tier: Tier, attributes: dict[str, str]) -> Tier:
        names, stem = {other.name for other in self.tiers}, xml_safe(tier.name)
        numbered = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
        tier.name = next(name for name in numbered if name not in names)
        kind = attributes.get("LINGUISTIC_TYPE_REF", tier.kind)  # with its accents as the file has
        own = {"TIER_ID": tier.name, "LINGUISTIC_TYPE_REF": kind, "PARTICIPANT": tier.speaker}
        own["PARENT_REF"] = self._rows[tier.parent].attributes.get("TIER_ID") if tier.parent else ""
        attributes = {name: value for name, value in (attributes | own).items() if value}
        element = self._add_to_root("TIER", attributes)
        self._rows[tier] = _Row(element, attributes, self._constraint(tier))
        self.tiers.append(tier)
        return tier

    def add_tier(self, name: str, speaker: str | None = None, parent: Tier | None = None) -> Tier:
        """Add a tier with times of its own, which lie within those of any ``parent``."""
        kind = self._our_type("utterance" if parent is None else "part")
        return self._add_tier(Tier(name, [], speaker, parent, kind), {})

    def add_tier_like(self, tier: Tier, speaker: str) -> Tier:
        """Give another speaker a copy of a tier, and of those above and below it."""
        top, marks, copies = tier, mark_tiers(self.tiers), dict[Tier | None, Tier]()
        while top.parent is not None:
            top = top.parent
        family = [top]
        for each in family:
            family += [t for t in self.tiers if t.parent is each and t not in marks]
            name, parent = _name_for(speaker, each), copies.get(each.parent)
            copy = replace(each, name=name, intervals=[], speaker=speaker, parent=parent)
            copies[each] = self._add_tier(copy, self._rows[each].attributes)
        return copies[tier]

    def marks_for(self, tier: Tier) -> Tier:
        """Return the tier of marks under a tier, which is added if need be."""
        if tier not in self._marks:
            kind = self._our_type(MARKS_TYPE)
            marks = Tier(marks_name(tier.name), [], tier.speaker, tier, kind)
            self._marks[tier] = self._add_tier(marks, {})
        return self._marks[tier]

    def remove_tier(self, tier: Tier) -> None:
        """Remove a tier that has no dependents, and our type for marks once no tier has it."""
        self._rows.pop(tier).element.is_removed = True
        self.tiers.remove(tier)
        if all(other.kind != MARKS_TYPE for other in self.tiers):
            for element in self.root.all("LINGUISTIC_TYPE"):
                element.is_removed |= element.attributes.get("LINGUISTIC_TYPE_ID") == MARKS_TYPE

    def _slot(self, time: int) -> str:
        name, i = next(self._slot_ids), bisect.bisect_right(self._slot_times, time / 1000)
        attributes = {"TIME_SLOT_ID": name, "TIME_VALUE": str(time)}
        before = self._slots[i] if i < len(self._slots) else None
        self._time_order.add("TIME_SLOT", attributes, before=before, order=time)
        return name

    def _at(self, tier: Tier, times: Times) -> list[_Annotation]:
        """Return a tier's annotations with some times. If none, add one and its parents."""
        row, slots = self._rows[tier], None
        if times in row.annotations:
            return row.annotations[times]
        if tier.parent is not None and row.constraint.startswith("Symbolic"):
            tag, links = "REF_ANNOTATION", {"ANNOTATION_REF": self._at(tier.parent, times)[0].id}
        else:
            if tier.parent is not None and row.constraint == "Time_Subdivision":
                slots = self._at(tier.parent, times)[0].slots  # it must share them
            elif tier.parent is not None and not self._rows[tier.parent].covers(times):
                self._at(tier.parent, times)
            slots = slots or (self._slot(times[0]), self._slot(times[1]))
            tag = "ALIGNABLE_ANNOTATION"
            links = {"TIME_SLOT_REF1": slots[0], "TIME_SLOT_REF2": slots[1]}
        i = bisect.bisect_right(row.original, times, key=lambda pair: pair[0])
        before = row.original[i][1] if i < len(row.original) else None
        name, holder = next(self._ids), row.element.add("ANNOTATION", before=before, order=times[0])
        inner = holder.add(tag, {"ANNOTATION_ID": name} | links)
        self.n_added += 1
        bisect.insort(row.times, times)
        annotation = _Annotation(name, slots, holder, inner, inner.add("ANNOTATION_VALUE"))
        return row.annotations.setdefault(times, [annotation])

    def put(self, tier: Tier, start: float, end: float, text: str) -> None:
        """Write into the annotation with these times, or into a new one where the tier has none.

        Of several that share the times, the first gets the text.
        """
        for i, annotation in enumerate(self._at(tier, _times(start, end))):
            annotation.value = annotation.value or annotation.element.add("ANNOTATION_VALUE")
            annotation.value.set_text("" if i else text)

    def clear(self, tier: Tier, start: float, end: float) -> None:
        """Remove the annotations between two times. One that another hangs on is only emptied."""
        row = self._rows[tier]
        for times in row.within(*_times(start, end)):
            if any(annotation.id in self._referred for annotation in row.annotations[times]):
                self.put(tier, times[0] / 1000, times[1] / 1000, "")
                continue
            del row.times[bisect.bisect_left(row.times, times)]
            for annotation in row.annotations.pop(times):
                annotation.holder.is_removed = True

    def render(self) -> bytes:
        """Return the file, in the encoding that it had."""
        return self._file.text().encode(self.encoding, "xmlcharrefreplace")
