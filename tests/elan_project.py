"""An ELAN project with every kind of tier and element, and a person who works in ELAN or Praat."""

import os
import re
import xml.etree.ElementTree as ET

import pytest

KINDS = {
    "free": "",
    "same": "Symbolic_Association",
    "ordered": "Symbolic_Subdivision",
    "timed": "Time_Subdivision",
    "inside": "Included_In",
}
_TYPES = "".join(
    f'    <LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="{name}" '
    + f'CONSTRAINTS="{constraint}" ' * bool(constraint)
    + f'TIME_ALIGNABLE="{str("Symbolic" not in constraint).lower()}"/>\n'
    for name, constraint in KINDS.items()
)
_CONSTRAINTS = "".join(f'    <CONSTRAINT STEREOTYPE="{c}"/>\n' for c in KINDS.values() if c)
_DOCUMENT = f"""<?xml version="1.0" encoding="UTF-8"?>
<!-- <TIER TIER_ID="no tier"> -->
<ANNOTATION_DOCUMENT AUTHOR='Ana "&amp;" Bé' DATE="2020-01-01T00:00:00Z"
    FORMAT="3.0" VERSION="3.0">
    <LICENSE LICENSE_URL="https://example.org/by"><![CDATA[</TIER> & more]]></LICENSE>
    <HEADER MEDIA_FILE="" TIME_UNITS="milliseconds">
        <MEDIA_DESCRIPTOR MEDIA_URL="file:///D:/old/{{media}}" MIME_TYPE="audio/x-wav"
            RELATIVE_MEDIA_URL="./{{media}}" TIME_ORIGIN="{{origin}}"/>
        <LINKED_FILE_DESCRIPTOR LINK_URL="file:///D:/old/pitch.txt" MIME_TYPE="text/plain"/>
        <PROPERTY NAME="URN">urn:nl-mpi-tools-elan-eaf:1</PROPERTY>
        <PROPERTY NAME="project">a > b</PROPERTY>
        <PROPERTY NAME="lastUsedAnnotationId">{{last}}</PROPERTY>
    </HEADER>
    <TIME_ORDER>{{slots}}
    </TIME_ORDER>{{tiers}}
    <?editor keep="this"?>
{_TYPES}    <LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="closed" CONSTRAINTS="Symbolic_Association"
        CONTROLLED_VOCABULARY_REF="moods" LEXICON_REF="lr1" TIME_ALIGNABLE="false" />
    <LOCALE LANGUAGE_CODE="qu"/>
    <LANGUAGE LANG_ID="und" LANG_LABEL="e\u0301"/>
{_CONSTRAINTS}    <CONTROLLED_VOCABULARY CV_ID="moods">
        <CV_ENTRY_ML CVE_ID="m1"><CVE_VALUE LANG_REF="und">calm</CVE_VALUE></CV_ENTRY_ML>
    </CONTROLLED_VOCABULARY>
    <LEXICON_REF LEX_REF_ID="lr1" NAME="l" TYPE="t" URL="u" LEXICON_ID="i" LEXICON_NAME="n"/>
    <REF_LINK_SET LINK_SET_ID="links"><CROSS_REF_LINK REF_LINK_ID="r1" REF1="a1" REF2="a2"/>
    </REF_LINK_SET>
    <EXTERNAL_REF EXT_REF_ID="er1" TYPE="resource_url" VALUE="https://example.org/?a=1&amp;b"/>
</ANNOTATION_DOCUMENT>
"""


def project(spans, texts, kind="free", *, media="talk.wav", origin=0, speakers="A"):
    """Return a file whose tiers tx@... are of one kind, with references, notes and the like.

    A text of None means that the tier has no annotation there. Speakers take turns.
    """
    slots, tiers, n = [], {}, 0

    def slot(time):
        slots.append(time)
        return f"ts{len(slots)}"

    def add(tier, text, **links):
        nonlocal n
        tag = "REF_ANNOTATION" if "ANNOTATION_REF" in links else "ALIGNABLE_ANNOTATION"
        fields = "".join(f' {name}="{value}"' for name, value in links.items())
        value = f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>" if text else "<ANNOTATION_VALUE/>"
        tiers[tier] += (
            f'\n        <ANNOTATION>\n            <{tag} ANNOTATION_ID="a{(n := n + 1)}"{fields}>'
            f"\n                {value}\n            </{tag}>\n        </ANNOTATION>"
        )
        return f"a{n}"

    for who in speakers:
        top = f"tx@{who}" if kind == "free" else f"ref@{who}"
        rows = [(top, "free", None), (f"tx@{who}", kind, top)][: 1 + (kind != "free")]
        rows += [(f"ft@{who}", "same", top), (f"mood@{who}", "closed", top)]
        rows += [(f"gloss@{who}", "ordered", f"tx@{who}"), (f"notes@{who}", "free", None)]
        for name, own, parent in rows:
            tiers[name] = f'<TIER LINGUISTIC_TYPE_REF="{own}" PARTICIPANT="{who}" TIER_ID="{name}"'
            tiers[name] += f' PARENT_REF="{parent}">' if parent else ">"
    for i, ((start, end), text) in enumerate(zip(spans, texts, strict=True)):
        who = speakers[i % len(speakers)]
        times = {"TIME_SLOT_REF1": slot(start), "TIME_SLOT_REF2": slot(end)}
        top = add(f"tx@{who}", text, **times) if kind == "free" else None
        top = top or add(f"ref@{who}", f"story.{i + 1:03}", **times)
        if kind != "free" and text is not None:
            add(f"tx@{who}", text, **{"ANNOTATION_REF": top} if "Sym" in KINDS[kind] else times)
        add(f"ft@{who}", "some &lt;numbers&gt;", ANNOTATION_REF=top)
        add(f"mood@{who}", "calm", ANNOTATION_REF=top, CVE_REF="m1", EXT_REF="er1")
    return _DOCUMENT.format(
        media=media,
        origin=origin,
        last=n,
        slots="".join(
            f'\n        <TIME_SLOT TIME_SLOT_ID="ts{i}" TIME_VALUE="{round(1000 * t) - origin}"/>'
            for i, t in enumerate(slots, 1)
        ),
        tiers="".join(
            f"\n    {text}\n    </TIER>" if "\n" in text else f"\n    {text[:-1]}/>"
            for text in tiers.values()
        ),
    )


def assert_valid(path):
    """Check a file against ELAN's schema, if there is a copy of it."""
    etree = pytest.importorskip("lxml.etree")
    if not (schema := os.environ.get("SKHMTSR_EAF_SCHEMA")):
        pytest.skip("set SKHMTSR_EAF_SCHEMA to a copy of ELAN's EAFv3.0.xsd")
    etree.XMLSchema(file=schema).assertValid(etree.parse(str(path)))


def without_our_record(text):
    """Return an ELAN file's text without the tiers of marks and their type."""
    text = re.sub(r'(?s)\s*<TIER [^>]*"skhmtsr-unchecked"[^>]*>.*?</TIER>', "", text)
    return re.sub(r'\s*<LINGUISTIC_TYPE [^>]*"skhmtsr-unchecked"[^>]*>', "", text)


def edit_in_elan(path, change=lambda tier, position, text: text):
    """Change the values of annotations, None deleting one, and save as ELAN does.

    ELAN keeps no comments or layout, and numbers the time slots anew.
    """
    root = ET.parse(path).getroot()
    slots = sorted(root.iter("TIME_SLOT"), key=lambda slot: int(slot.get("TIME_VALUE")))
    names = {slot.get("TIME_SLOT_ID"): f"ts{i}" for i, slot in enumerate(slots, 1)}
    root.find("TIME_ORDER")[:] = slots
    for element in root.iter():
        element.attrib = {k: names.get(v, v) if "SLOT" in k else v for k, v in element.items()}
    for tier in root.iter("TIER"):
        for i, annotation in enumerate(list(tier)):
            value = annotation[0][0]
            if (text := change(tier.get("TIER_ID"), i, value.text or "")) is None:
                tier.remove(annotation)
            value.text = text
    ET.indent(root)
    ET.ElementTree(root).write(path, "UTF-8", xml_declaration=True)


def with_gaps(intervals, end):
    """Return a Praat tier, which has an empty interval between any two others."""
    tier, now = [], 0
    for start, stop, text in intervals:
        tier += [(now, start, "")] * (start > now) + [(start, now := stop, text)]
    return tier + [(now, end, "")] * (end > now)
