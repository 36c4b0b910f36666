"""Find the tiers and the segments of an annotation file that still wait for their text."""

import bisect
import contextlib
import itertools
import math
import string
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

from skhmtsr._annotations.drafting import Editor
from skhmtsr._annotations.placeholders import has_transcripts
from skhmtsr._annotations.records import Interval, Tier
from skhmtsr._annotations.spans import Span, covered, gaps, merged, shared
from skhmtsr._annotations.tier_names import Role, role_of
from skhmtsr._annotations.tiers import (
    matching,
    speaker_of,
    speech_tiers,
    transcription_tiers,
    translates_empty_tier,
)
from skhmtsr._annotations.unchecked import marks_name

_MOST_LISTED = 40
# In seconds.
_LEAST_SPEECH = 0.15
_LONGEST, _LONGEST_AT_EDGE = 120.0, 60.0  # a longer empty interval is where nothing is marked
_SECTION = 60.0  # a longer annotation that includes others is no utterance


def _top(tier: Tier) -> Tier:
    return tier if tier.parent is None else _top(tier.parent)


def _listing(editor: Editor) -> str:
    tiers = editor.annotation.tiers[:_MOST_LISTED]
    return "".join(f"\n  {tier.name} ({len(tier.intervals)} with text)" for tier in tiers)


def _stand_ins(number: int, spans: Sequence[Span]) -> list[Interval]:
    """Return text for empty segments, which reads like speech and like no other tier's text."""
    own = "".join(string.ascii_lowercase[int(digit)] for digit in str(number))
    words = (f"{own}x{''.join(w)}" for w in itertools.cycle(itertools.product("kmt", "aiu", "ns")))
    return [Interval(*span, " ".join(itertools.islice(words, 4)), 0) for span in spans]


def _awaits_text(editor: Editor, tier: Tier) -> bool:
    """Tell an empty tier, or one that has only placeholders so far, such as SayMore's %ignore%."""
    if not tier.intervals:
        return True
    if has_transcripts(tier.intervals):
        return False
    # Any tier of labels in a TextGrid has empty intervals, so there only the name can tell.
    is_likely = role_of(tier) is Role.TRANSCRIPTION or not editor.gaps_are_segments
    return is_likely and editor.has_segments(tier) and bool(untranscribed_segments(editor, tier))


def _as_if_filled(editor: Editor, spans_of: Callable[[Tier], Sequence[Span]]) -> list[Tier]:
    """Return the tiers that training would take if the empty ones had text at some times."""
    tiers = [tier for tier in editor.annotation.tiers if not translates_empty_tier(tier)]
    twins = {
        tier: replace(tier, intervals=_stand_ins(i, spans_of(tier)))
        if _awaits_text(editor, tier)
        else replace(tier)
        for i, tier in enumerate(tiers)
    }
    for twin in twins.values():
        twin.parent = twins.get(twin.parent) if twin.parent else None
    try:
        chosen = transcription_tiers(replace(editor.annotation, tiers=list(twins.values())))
    except ValueError:
        raise ValueError(
            f"{editor.annotation.path}: several tiers could be the transcription. Name each "
            "speaker's tier with --tier NAME, or tiers=[...] in Python; a * stands for any text. "
            f"The tiers are:{_listing(editor)}"
        ) from None
    return [tier for tier in tiers if twins[tier] in chosen]


def _guessed(editor: Editor) -> list[Tier]:
    """Trust tiers that have segments, or a telling name, before those that are quite unused."""
    tops = [tier for tier in editor.annotation.tiers if tier.parent is None]

    def marked(tier: Tier) -> Sequence[Span]:
        is_named = role_of(tier) is Role.TRANSCRIPTION
        if editor.has_segments(tier) or (is_named and editor.has_segments(_top(tier))):
            return editor.segments(tier)
        return invented(tier) if is_named else []

    def invented(tier: Tier) -> Sequence[Span]:
        if editor.has_segments(top := _top(tier)):
            return editor.segments(tier)
        turn = tops.index(top) if top in tops else 0  # independent tiers take turns, after all else
        return [(1e6 + 3 * k, 1e6 + 3 * k + 2) for k in range(turn, 4 * len(tops), len(tops))]

    return _as_if_filled(editor, marked) or _as_if_filled(editor, invented)


def _drafted_or_guessed(editor: Editor) -> list[Tier]:
    names = {tier.name for tier in editor.tiers}
    if not (drafted := [t for t in editor.annotation.tiers if marks_name(t.name) in names]):
        return _guessed(editor)
    with contextlib.suppress(ValueError):
        if set(drafted) <= set(guessed := _guessed(editor)):
            return guessed
    return drafted


def tiers_to_fill(
    editor: Editor, patterns: Sequence[str] = (), preferred: Sequence[str] = ()
) -> list[Tier]:
    """Return the transcription tiers, even if they are empty.

    ``patterns`` name them; one at least must match. ``preferred`` ones count where they match.
    """
    annotation = editor.annotation
    named = {tier for pattern in patterns or preferred for tier in matching(annotation, pattern)}
    if patterns and not named:
        raise ValueError(
            f"There is no tier {patterns[0]!r} in {annotation.path}. Choose from:{_listing(editor)}"
        )
    tiers = [tier for tier in annotation.tiers if tier in named] or _drafted_or_guessed(editor)
    if not (tiers := [tier for tier in tiers if editor.holds_intervals(tier)]):
        raise ValueError(
            f"{annotation.path} has no tier that looks like a transcription. Name a tier of "
            f"segments with --tier NAME, or tiers=[...] in Python:{_listing(editor)}"
        )
    return tiers


class Coverage:
    """Tells how many seconds of a stretch lie in some spans."""

    def __init__(self, spans: Sequence[Sequence[float] | Interval] = ()) -> None:
        self._spans = merged(spans)

    def add(self, span: Span) -> None:
        """Take in one more span."""
        first = bisect.bisect_left(self._spans, span[0], key=lambda own: own[1])
        last = bisect.bisect_right(self._spans, span[1], key=lambda own: own[0])
        self._spans[first:last] = merged([*self._spans[first:last], span])

    def parts(self, start: float, end: float) -> list[Span]:
        """Return the covered parts of a stretch."""
        first = bisect.bisect_right(self._spans, start, key=lambda own: own[1])
        last = bisect.bisect_left(self._spans, end, key=lambda own: own[0])
        return [(max(a, start), min(b, end)) for a, b in self._spans[first:last]]

    def seconds(self, start: float, end: float) -> float:
        """Return the length of the covered parts of a stretch."""
        return sum(b - a for a, b in self.parts(start, end))


def _lies_in_gaps(other: Tier, segments: Sequence[Span]) -> bool:
    """Tell whether most of a tier's intervals lie in one of some segments, and do not fill it."""
    starts, n_inside = [start for start, _ in segments], 0
    for start, end, *_ in other.intervals:
        first, last = segments[max(bisect.bisect_right(starts, start) - 1, 0)]
        n_inside += first <= start and end <= last and (start - first) + (last - end) > 0.1
    return n_inside > len(other.intervals) / 2


def other_speakers(editor: Editor, tiers: Sequence[Tier]) -> list[Tier]:
    """Return the tiers that are not to be filled, and hold what somebody else says."""
    own = [interval for tier in tiers for interval in tier.intervals]
    speakers, tops = {speaker_of(tier) for tier in tiers}, {_top(tier) for tier in tiers}
    roles = speech_tiers(editor.annotation)

    def is_another(other: Tier) -> bool:
        if speaker_of(other) and None not in speakers:
            return speaker_of(other) not in speakers and role_of(other) is not Role.OTHER
        if roles.get(other) not in (Role.TRANSCRIPTION, Role.UNKNOWN):
            return False
        # Turns leave gaps for one another, while a translation covers what is being filled too.
        if own:
            return shared(own, other.intervals) < covered(own) / 2
        marked = (editor.segments(tier) for tier in tiers if editor.has_segments(tier))
        return any(_lies_in_gaps(other, segments) for segments in marked if segments)

    others = (tier for tier in editor.annotation.tiers if _top(tier) not in tops)
    return [tier for tier in others if is_another(tier)]


def _sections(editor: Editor, tier: Tier) -> list[Span]:
    """Return annotations such as episodes: a tier's segments go inside them, anywhere."""
    return [(start, end) for start, end in editor.containers(tier) if end - start > _SECTION]


def untranscribed_segments(editor: Editor, tier: Tier) -> list[Span]:
    """Return a tier's segments that are empty, or whose text nobody has checked."""
    checked = Coverage([interval for interval in tier.intervals if not interval.is_unchecked])
    sections = set(_sections(editor, tier))
    return [s for s in editor.segments(tier) if checked.seconds(*s) < 0.001 and s not in sections]


def _spoken_intervals(
    editor: Editor, blanks: dict[Tier, list[Span]], speech: Coverage, longest: float
) -> dict[Tier, list[Span]]:
    """Tell a TextGrid's empty segments from its pauses, others' turns and unmarked stretches."""
    others = other_speakers(editor, list(blanks))
    every = blanks | {tier: untranscribed_segments(editor, tier) for tier in others}
    taken = Coverage([interval for tier in every for interval in tier.intervals])
    labelled = {i[:2] for t in editor.annotation.tiers if t not in every for i in t.intervals}
    drafted = {tier: {interval[:2] for interval in tier.intervals} for tier in every}
    kept, unmarked = {tier: list[Span]() for tier in every}, []
    # The gap between two turns is longer than the other speaker's turn in it.
    candidates = [(span, tier) for tier, spans in every.items() for span in spans]
    for span, tier in sorted(candidates, key=lambda pair: pair[0][1] - pair[0][0]):
        length, spoken = span[1] - span[0], speech.parts(*span)
        total = sum(end - start for start, end in spoken)
        free = total - sum(taken.seconds(*part) for part in spoken)
        least = 0.01 if span in labelled else min(_LEAST_SPEECH, length / 2)
        is_spoken = free >= max(total / 2, least)
        is_at_edge = span[0] <= editor.extent[0] or span[1] >= editor.extent[1]
        limit = min(longest, _LONGEST_AT_EDGE if is_at_edge else _LONGEST)
        is_marked = span in labelled or (editor.has_segments(tier) and length <= limit)
        if (is_spoken and is_marked) or span in drafted[tier]:
            kept[tier].append(span)
            taken.add(span)
        elif is_spoken and tier in blanks and editor.has_segments(tier):
            unmarked.append(span)
    if unmarked and longest == math.inf:
        warnings.warn(
            f"{editor.annotation.path} has speech where no segment is marked, as from "
            f"{min(unmarked)[0]:.1f} to {min(unmarked)[1]:.1f} s. It is drafted with --fill "
            "--add-segments, or add_segments=True in Python.",
            stacklevel=2,
        )
    return {tier: sorted(kept[tier]) for tier in blanks}


def segments_to_fill(
    editor: Editor, tiers: Sequence[Tier], speech: Callable[[], Coverage], longest: float
) -> dict[Tier, list[Span]]:
    """Return each tier's segments to draft.

    Praat marks a pause and an untranscribed segment alike, so for a TextGrid ``speech`` is asked,
    and an empty interval that is longer than ``longest`` seconds is no segment.
    """
    blanks = {tier: untranscribed_segments(editor, tier) for tier in tiers}
    if editor.gaps_are_segments and any(blanks.values()):
        return _spoken_intervals(editor, blanks, speech(), longest)
    return blanks


def _outermost_segments(editor: Editor, tier: Tier) -> list[Span]:
    """Return the segments of a tier's topmost parent, and in place of a section those inside it."""
    if not (sections := _sections(editor, tier)):
        return editor.segments(_top(tier))
    outside = Coverage(gaps(sections, math.inf, 0.0))
    spans = [part for span in editor.segments(_top(tier)) for part in outside.parts(*span)]
    # ELAN lets no annotation cross the edge of its parent.
    edges = [(time, time + 0.001) for start, end in sections for time in (start, end - 0.001)]
    return sorted({*spans, *edges, *editor.segments(tier)} - set(sections))


def marked_spans(editor: Editor, blanks: dict[Tier, list[Span]]) -> dict[Tier, list[Span]]:
    """Return where each speaker's tier has segments, with or without text."""
    tiers = [*blanks, *other_speakers(editor, list(blanks))]
    if editor.gaps_are_segments:
        return {tier: [i[:2] for i in tier.intervals] + blanks.get(tier, []) for tier in tiers}
    return {tier: _outermost_segments(editor, tier) for tier in tiers}
