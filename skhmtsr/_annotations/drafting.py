"""Write phrases into the tiers of an ELAN or Praat file."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from skhmtsr._annotations.records import Annotation, Tier
from skhmtsr._annotations.segments import Phrase, lanes, mark_of, parts_of
from skhmtsr._annotations.spans import Span
from skhmtsr._annotations.tier_names import speaker_in_name
from skhmtsr._annotations.tiers import speaker_of
from skhmtsr._data.finder import name_key


class Editor(Protocol):
    """A file that is being changed. Times are the file's own, in seconds."""

    annotation: Annotation  # as it was read
    tiers: list[Tier]  # as they are now, those of marks included
    extent: Span  # the times that it can hold
    gaps_are_segments: bool

    def holds_intervals(self, tier: Tier) -> bool: ...
    def has_segments(self, tier: Tier) -> bool: ...
    def segments(self, tier: Tier) -> list[Span]: ...
    def containers(self, tier: Tier) -> list[Span]: ...
    def add_tier(self, name: str, speaker: str | None = ..., parent: Tier | None = ...) -> Tier: ...
    def add_tier_like(self, tier: Tier, speaker: str) -> Tier: ...
    def marks_for(self, tier: Tier) -> Tier: ...
    def remove_tier(self, tier: Tier) -> None: ...
    def put(self, tier: Tier, start: float, end: float, text: str) -> None: ...
    def clear(self, tier: Tier, start: float, end: float) -> None: ...
    def render(self) -> bytes: ...


def put_phrase(editor: Editor, tier: Tier, phrase: Phrase) -> None:
    """Write a phrase into a tier, with its mark if it is unchecked."""
    editor.put(tier, phrase.start, phrase.end, phrase.text)
    if phrase.is_unchecked:
        editor.put(editor.marks_for(tier), phrase.start, phrase.end, mark_of(phrase.text))


def part_tiers(editor: Editor, tier: Tier) -> dict[str, Tier]:
    """Return the tiers of words and confidences, if a tier is the text of a draft of ours."""
    base, at, speaker = tier.name.partition("@")
    by_name = {other.name: other for other in editor.annotation.tiers}
    parts = {name: by_name.get(f"{name}{at}{speaker}") for name in ("words", "confidence")}
    parents = {other.parent for other in editor.annotation.tiers}
    ours = {
        name: part
        for name, part in parts.items()
        if part is not None and part.kind in ("", "part") and part not in parents
    }
    return ours if base == "text" and len(ours) == len(parts) else {}


def put_parts(editor: Editor, tiers: dict[str, Tier], phrase: Phrase) -> None:
    """Write a phrase's words and the like, one after another and within its times."""
    for name, (segments,) in parts_of([phrase]).items():
        low = phrase.start
        for segment in segments if name in tiers else ():
            start = max(round(segment.start, 3), low)
            end = min(max(round(segment.end, 3), round(start + 0.001, 3)), phrase.end)
            if end - start > 0.0009:
                editor.put(tiers[name], start, low := end, segment.label)


def voice_of(tier: Tier) -> str:
    """Return a name for the speaker of one tier among several."""
    return speaker_of(tier) or speaker_in_name(tier) or tier.name


def _own_tier(speaker: str | None, tiers: Sequence[Tier]) -> Tier | None:
    if speaker is None:
        return tiers[0]
    key = name_key(speaker)
    return next((t for t in tiers if key in (name_key(voice_of(t)), name_key(t.name))), None)


def _tiers_of(
    editor: Editor, tiers: Sequence[Tier], speakers: Collection[str | None]
) -> dict[str | None, Tier]:
    """Return the tiers that speakers have by name. S1, S2 and so on take unused ones in order."""
    own = {speaker: tier for speaker in speakers if (tier := _own_tier(speaker, tiers))}
    if len(tiers) == 1 and not speaker_of(tiers[0]):  # such as 'text', which is for all speech
        return dict.fromkeys(speakers, tiers[0]) if len(speakers) == 1 else own
    numbered = [s for s in speakers if s and s not in own and re.fullmatch(r"S[1-9]\d*", s)]
    numbered.sort(key=lambda speaker: int(speaker[1:]))
    rest = (tier for tier in tiers if tier not in own.values() and not editor.has_segments(tier))
    return own | dict[str | None, Tier](zip(numbered, rest, strict=False))


def by_tier(
    editor: Editor, tiers: Sequence[Tier], phrases: Iterable[Phrase]
) -> dict[Tier, list[Phrase]]:
    """Give new phrases to their speakers' tiers. Anyone who has none gets one like the first."""
    rows = [lane for lane in lanes(phrases).values() if lane]
    own = _tiers_of(editor, tiers, {lane[0].speaker for lane in rows})
    placed = dict[Tier, list[Phrase]]()
    for lane in rows:
        tier = own.get(lane[0].speaker)
        if tier is None or tier in placed:
            tier = editor.add_tier_like(tiers[0], lane[0].speaker or str(len(placed) + 1))
        placed[tier] = lane
    return placed
