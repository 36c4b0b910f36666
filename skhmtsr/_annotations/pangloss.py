"""Read the texts and word lists of the Pangloss Collection.

A TEXT has sentences (S), which have words (W), which have morphemes (M). A WORDLIST has words.
Each of these may have its times (AUDIO), transcriptions (FORM) and translations (TRANSL).
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from skhmtsr._annotations.records import MAIN, Annotation, Interval, Media, Tier
from skhmtsr._annotations.xml_tree import Element, read_xml, root_tag
from skhmtsr._data.tables import seconds
from skhmtsr._data.text import split_words, text_start

_ROOTS = ("TEXT", "WORDLIST")
_KINDS = ("ortho", "phono", "transliter", "phone")  # of FORM, the best for a recogniser first
_NEARLY_ALL = 0.9
_MOST_KINDS = 10
_UNNAMED = "form"
_GROUP_MARK = re.compile(r"(?<!\S)[|◊](?!\S)")  # between tone groups


def is_pangloss(path: Path) -> bool:
    """Tell its documents, even damaged ones, from the other XML files in an archive."""
    start = text_start(path)
    return root_tag(start) in _ROOTS or ("<AUDIO start" in start and "<FORM" in start)


def _sounded(tag: str, text: str) -> str:
    """Return a part's text. A morpheme loses its boundary marks, and a zero one is nothing."""
    bare = text.strip("-=")
    return text if tag != "M" else "" if bare in ("Ø", "∅") else bare


def _forms(unit: Element) -> dict[str, str]:
    """Return a unit's transcriptions by kind. Where it has none, its parts give them."""
    forms: dict[str, str] = {}
    for form in unit.children("FORM"):
        if text := " ".join(split_words(_GROUP_MARK.sub("", form.text("NOTE")))):
            forms.setdefault(form.attributes.get("kindOf") or _UNNAMED, text)
    if forms:
        return forms
    parts = [(part.tag, own) for part in unit.children("S", "W", "M") if (own := _forms(part))]
    for kind in islice(dict.fromkeys(kind for _, own in parts for kind in own), _MOST_KINDS):
        # A part that lacks this kind was spoken all the same.
        texts = (_sounded(tag, own.get(kind) or next(iter(own.values()))) for tag, own in parts)
        forms[kind] = ("" if unit.tag == "W" else " ").join(filter(None, texts))
    return {kind: text for kind, text in forms.items() if text}


def _span(path: Path, unit: Element) -> tuple[float, float] | None:
    """Return a unit's times, or else those of its words if they all have some."""
    for audio in unit.children("AUDIO"):
        times = [audio.attributes.get(name, "").strip() for name in ("start", "end")]
        if any(times):
            start, end = (seconds(t, f"{path}, line {audio.line}", signed=True) for t in times)
            return start, end
    spans = [_span(path, word) for word in unit.children("W")]
    return (spans[0][0], spans[-1][1]) if spans and spans[0] and spans[-1] else None


def _timed_units(path: Path, root: Element) -> Iterator[tuple[Element, tuple[float, float]]]:
    units = root.children("S", "W")
    spans = [_span(path, unit) for unit in units]
    if any(spans):
        yield from ((unit, span or (0.0, 0.0)) for unit, span in zip(units, spans, strict=True))
    else:
        yield root, _span(path, root) or (0.0, math.inf)


def read_pangloss(path: Path, encoding: str | None) -> Annotation:
    """Return a tier for each kind of transcription and for each language of translation."""
    root = read_xml(path, encoding)
    if root.tag not in _ROOTS:
        raise ValueError(
            f"{path}, line {root.line}: it starts with <{root.tag[:40]}>, and the only .xml files "
            "that are read are those of Pangloss, with <TEXT> or <WORDLIST>."
        )
    forms, translations, has_both = defaultdict(list), defaultdict(list), False
    for unit, span in _timed_units(path, root):
        speaker = unit.attributes.get("who", "").strip() or None
        own = _forms(unit)
        has_both |= _UNNAMED in own and len(own) > 1
        for kind, text in own.items():
            forms[kind].append(Interval(*span, text, unit.line, speaker))
        for translation in filter(Element.text, unit.children("TRANSL")):
            name = f"translation {translation.attributes.get('xml:lang', '')}".strip()
            translations[name].append(Interval(*span, translation.text(), unit.line, speaker))
    # The kind is optional, so where a text names only one, the other sentences are of it too.
    if len(named := forms.keys() - {_UNNAMED}) == 1 and not has_both:
        forms[named.pop()] += forms.pop(_UNNAMED, [])
    tiers = [
        Tier(name, sorted(intervals, key=lambda interval: interval[:2]))
        for name, intervals in (*forms.items(), *translations.items())
    ]
    if forms:
        enough = _NEARLY_ALL * max(map(len, forms.values()))
        best = next(kind for kind in (*_KINDS, *forms) if len(forms.get(kind, ())) >= enough)
        tiers[list(forms).index(best)].kind = MAIN
    sounds = (sound for header in root.children("HEADER") for sound in header.children("SOUNDFILE"))
    links = filter(None, (sound.attributes.get("href", "").strip() for sound in sounds))
    return Annotation(path, tiers, [Media((link,)) for link in links])
