"""Turn recordings and their annotation files into utterances."""

import bisect
import math
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

from skhmtsr._annotations.formats import BY_PREFERENCE
from skhmtsr._annotations.pairing import Pair
from skhmtsr._annotations.placeholders import left_out, marks_speech
from skhmtsr._annotations.records import Annotation, Interval, Tier
from skhmtsr._annotations.spans import covered, gaps, overlapping, shared
from skhmtsr._annotations.tier_names import Role, speaker_in_name
from skhmtsr._annotations.tiers import (
    listing,
    matching,
    passed_over,
    speaker_of,
    speakers_by_turns,
    speech_tiers,
    transcription_tiers,
    utterances_of,
)
from skhmtsr._audio.files import file_rate
from skhmtsr.datasets._entries import Corpus, Entry, some
from skhmtsr.datasets._times import length_of

_SHORTEST_GAP = 1.0
_OVERLAP = 0.05  # boundaries are set by hand, and less than this is a slip
_LONGEST_UTTERANCE = 60.0


@dataclass
class _Chosen:
    pair: Pair
    tiers: list[Tier]


def _rank(annotation: Annotation) -> int:
    if annotation.is_draft:
        return len(BY_PREFERENCE) + 1
    suffix = annotation.path.suffix.lower()
    return BY_PREFERENCE.index(suffix) if suffix in BY_PREFERENCE else len(BY_PREFERENCE)


def _tiers(annotation: Annotation, patterns: Sequence[str]) -> list[Tier]:
    if not patterns or not any(tier.name for tier in annotation.tiers):
        return transcription_tiers(annotation)
    wanted = {tier for pattern in patterns for tier in matching(annotation, pattern)}
    return [tier for tier in annotation.tiers if tier in wanted and tier.intervals]


def _check_patterns(pairs: Sequence[Pair], patterns: Sequence[str]) -> None:
    tiered = [p.annotation for p in pairs if any(tier.name for tier in p.annotation.tiers)]
    for pattern in patterns if tiered else ():
        if not any(matching(annotation, pattern) for annotation in tiered):
            others = f" or in {len(tiered) - 1} other files" if len(tiered) > 1 else ""
            raise ValueError(
                f"There is no tier {pattern!r} in {tiered[0].path}{others}. Choose from:"
                + listing(tiered[0])
            )


def _choose(pairs: Sequence[Pair], patterns: Sequence[str], notes: list[str]) -> list[_Chosen]:
    """Return the tiers to read. A recording is read from the best format that transcribes it."""

    def preference(pair: Pair) -> tuple[int, bool, float]:
        path = pair.annotation.path
        is_beside = path.with_suffix("") == pair.recording.with_suffix("")
        return _rank(pair.annotation), not is_beside, -os.path.getmtime(path)

    chosen, best, unused = [], dict[Path, int](), []
    for pair in sorted(pairs, key=preference):
        if best.get(pair.recording, math.inf) < _rank(pair.annotation):
            unused.append(pair.annotation.path.name)
            continue
        chosen.append(_Chosen(pair, _tiers(pair.annotation, patterns)))
        if any(not i.is_unchecked for tier in chosen[-1].tiers for i in tier.intervals):
            for recording in (pair.recording, *pair.others):
                best.setdefault(recording, _rank(pair.annotation))
    if unused:
        notes.append(f"Not read, since the recording has another annotation: {some(unused)}.")
    # A tier that stands beside the transcription in one file is none where it stands alone.
    beside = {name for c in chosen for name in passed_over(c.pair.annotation, c.tiers)}
    for each in () if patterns else chosen:
        each.tiers = [tier for tier in each.tiers if tier.name not in beside]
    return chosen


def _unit(intervals: Sequence[Interval], pair: Pair, length: float) -> tuple[str, float]:
    """Find what whole numbers count: the largest unit in which they fit the recording."""
    units = {"seconds": 1.0, "milliseconds": 1e-3, "samples": 1 / file_rate(pair.recording)}
    units["100 ns"] = 1e-7
    typical = median(interval.end - interval.start for interval in intervals)
    last = max(interval.end for interval in intervals)
    fitting = [
        (name, unit)
        for name, unit in units.items()
        if last * unit <= length + max(0.1, unit) and typical * unit >= 0.01
    ]
    if not fitting:
        raise ValueError(
            f"{pair.annotation.path}, line {intervals[-1].line}: times up to {last:.0f} do not fit "
            f"the {length:.1f} s of {pair.recording.name}, in {', '.join(units)}. Write seconds, "
            "as in 12.5."
        )
    return next((f for f in fitting if typical * f[1] <= _LONGEST_UTTERANCE / 2), fitting[-1])


def _in_seconds(chosen: _Chosen, length: float | None, units: Counter[str]) -> None:
    """Put an annotation's times on the clock of its recording."""
    annotation, scale, shift = chosen.pair.annotation, 1.0, chosen.pair.offset
    intervals = [interval for tier in chosen.tiers for interval in tier.intervals]
    if intervals and length is not None:
        if not annotation.has_unit:
            name, scale = _unit(intervals, chosen.pair, length)
            units[name] += 1
        # Praat can keep the times of the whole in a part that it extracts.
        if annotation.start > 0 and max(i.end for i in intervals) > length + 0.1:
            shift -= annotation.start
    for tier in annotation.tiers if (scale, shift) != (1, 0) else ():
        tier.intervals = [
            i._replace(start=round(i.start * scale + shift, 7), end=round(i.end * scale + shift, 7))
            for i in tier.intervals
        ]


def _speakers(chosen: Sequence[_Chosen]) -> dict[Tier, str | None]:
    """Return each tier's speaker: its participant, or else what its name says."""
    tiers = [tier for each in chosen for tier in each.tiers]
    # One name on the only tier of every file is the language's, not a speaker's.
    by_name = len({speaker_in_name(tier) for tier in tiers} - {None}) > 1
    by_turns = {t.name: name for c in chosen for t, name in speakers_by_turns(c.tiers).items()}
    return {
        tier: speaker_of(tier)
        or by_turns.get(tier.name)
        or (speaker_in_name(tier) if by_name else None)
        for tier in tiers
    }


def _utterances(chosen: Sequence[_Chosen], is_named: bool) -> dict[Tier, list[Interval]]:
    """Return each tier's utterances. Tiers that the user names may only mark where speech is."""
    utterances = {tier: utterances_of(tier) for each in chosen for tier in each.tiers}
    if is_named and not any(utterances.values()):
        return {tier: [i for i in tier.intervals if marks_speech(i.text)] for tier in utterances}
    return utterances


def _entries(
    pair: Pair, utterances: Iterable[Interval], length: float | None, lost: list[str]
) -> list[Entry]:
    annotation, recording = pair[:2]
    entries = []
    for start, end, text, line, speaker, *_ in utterances:
        where, start = f"{annotation.path}, line {line}", max(start, 0.0)
        if end <= start:
            fault = "does not end after it starts" if start else "has no times in the recording"
            lost.append(f"{where}, which {fault}")
        elif length is not None and (start >= length or length + 1 < end < math.inf):
            lost.append(f"{where}, past the end of {recording.name} at {length:.1f} s")
        else:
            stop = end if end < math.inf else None
            source = annotation.path
            entries.append(
                Entry(recording, where, text, speaker, start=start, end=stop, source=source)
            )
    if entries and length is None and not annotation.has_unit:
        text = " ".join(str(entry.text) for entry in entries)
        return [replace(entries[0], text=text, start=None, end=None)]
    return entries


def _span(entry: Entry) -> tuple[float, float]:
    return entry.start or 0.0, math.inf if entry.end is None else entry.end


def _in_gaps(entries: list[Entry], others: list[Entry]) -> list[Entry]:
    """Return the entries that lie where none of the others does."""
    free = gaps(map(_span, others), math.inf, 0)
    starts = [start - _OVERLAP for start, _ in free]

    def is_free(start: float, end: float) -> bool:
        i = bisect.bisect_right(starts, start) - 1
        return i >= 0 and end <= free[i][1] + _OVERLAP

    return [entry for entry in entries if is_free(*_span(entry))]


def _joined(earlier: list[Entry], entries: list[Entry]) -> list[Entry]:
    """Add a second file's entries to a recording: all, unless they cover the same speech."""
    old, new = ([_span(entry) for entry in each] for each in (earlier, entries))
    if not old or not new:
        return earlier + entries
    known = {(_span(entry), entry.text) for entry in earlier}
    fresh = [entry for entry in entries if (_span(entry), entry.text) not in known]
    if shared(old, new) <= min(covered(old), covered(new)) / 2:
        return earlier + fresh
    added = _in_gaps(fresh, earlier)
    if len(added) == len(fresh):
        return earlier + added
    is_copy = 2 * (len(entries) - len(fresh)) >= len(earlier)
    times = [os.path.getmtime(str(each[0].source)) for each in (earlier, entries)]
    if is_copy and times[1] > times[0]:  # and corrected since
        earlier, entries, added = entries, earlier, _in_gaps(earlier, entries)
    warnings.warn(
        f"{earlier[0].source} and {entries[0].source} transcribe the same speech in "
        f"{entries[0].path.name}, and the second is used only where the first has nothing. "
        "Move the older one, or an uncorrected draft, out of the corpus.",
        stacklevel=2,
    )
    return earlier + added


def _untranscribed(chosen: Sequence[_Chosen], entries: list[Entry], length: float) -> list[Entry]:
    """Return the stretches in which no tier has anybody's speech."""
    spans = [_span(entry) for entry in entries]
    for each in chosen:
        for tier, role in speech_tiers(each.pair.annotation).items():
            if role is Role.TRANSCRIPTION or speaker_of(tier):
                others = [] if tier in each.tiers else utterances_of(tier)
                checked = (i for i in others if not i.is_unchecked)
                spans += [i[:2] for i in checked if i.end - i.start <= _LONGEST_UTTERANCE]
    path = entries[0].path
    return [Entry(path, str(path), start=a, end=b) for a, b in gaps(spans, length, _SHORTEST_GAP)]


def _tier_notes(chosen: Sequence[_Chosen]) -> list[str]:
    taken = [tier for each in chosen for tier in each.tiers if tier.name]
    samples = {t.name: " ".join(t.intervals[0].text.split())[:40] for t in reversed(taken)}
    left = {t.name for c in chosen for t in c.pair.annotation.tiers if t.intervals} - {*samples, ""}
    notes = []
    if taken:
        shown = [f"{name} ({text!r})" for name, text in sorted(samples.items())]
        others = f" Not used: {some(sorted(left), 8)}." if left else ""
        notes.append(
            f"Transcripts are from the tier{'s' * (len(shown) > 1)} {some(shown, 6)}.{others}"
        )
    if empty := [each.pair.annotation.path.name for each in chosen if not each.tiers]:
        notes.append(f"No transcription yet in {some(empty)}.")
    unmarked = (c for c in chosen if not any(i.is_unchecked for t in c.tiers for i in t.intervals))
    if drafts := [c.pair.annotation.path.name for c in unmarked if c.pair.annotation.is_draft]:
        notes.append(f"Drafts that nobody has corrected are read as transcripts: {some(drafts)}.")
    if moved := [f"{c.pair.recording.name} ({c.pair.offset:g} s)" for c in chosen if c.pair.offset]:
        notes.append(f"Times include the media offset of {some(moved)}.")
    return notes


def _placeholder_notes(tiers: Iterable[Tier]) -> list[str]:
    counts = Counter(interval.text for tier in tiers for interval in left_out(tier.intervals))
    shown = some([repr(text) for text, _ in counts.most_common()], 8)
    note = f"Left out as pauses or placeholders ({counts.total()} in all): {shown}."
    return [note] if counts else []


def unchecked_note(counts: Counter[str]) -> str:
    """Say how many segments of which drafts are left out, and what to do."""
    return (
        f"{counts.total()} segments are left out, because a model wrote their text and nobody has "
        f"checked it: {some([f'{name} ({n})' for name, n in counts.items()])}. Correct them, or "
        "run 'skhmtsr confirm FILE' if they are right."
    )


def read_annotated(pairs: Sequence[Pair], patterns: Sequence[str]) -> Corpus:
    """Return the utterances of annotated recordings, in order of recording and time."""
    corpus, units, lost = Corpus([]), Counter[str](), list[str]()
    _check_patterns(pairs, patterns)
    chosen = _choose(pairs, patterns, corpus.notes)
    corpus.notes += _tier_notes(chosen)
    recordings = defaultdict(list)
    for each in chosen:
        recordings[each.pair.recording].append(each)
    lengths = {recording: length_of(recording) for recording in recordings}
    for each in chosen:
        _in_seconds(each, lengths[each.pair.recording], units)
    speakers, utterances = _speakers(chosen), _utterances(chosen, bool(patterns))
    for recording, group in sorted(recordings.items()):
        length, entries, drafted = lengths[recording], list[Entry](), list[Entry]()
        for each in group:
            own = [
                interval._replace(speaker=interval.speaker or speakers[tier])
                for tier in each.tiers
                for interval in utterances[tier]
            ]
            checked = (interval for interval in own if not interval.is_unchecked)
            entries = _joined(entries, _entries(each.pair, checked, length, lost))
            drafted += _entries(each.pair, (i for i in own if i.is_unchecked), length, [])
        for source in dict.fromkeys(Path(str(entry.source)) for entry in drafted):
            others = [entry for entry in entries if entry.source != source]
            if left := _in_gaps([entry for entry in drafted if entry.source == source], others):
                corpus.unchecked[source.name] += len(left)
        corpus.entries += sorted(entries, key=_span)
        corpus.overlaps += len(overlapping([_span(entry) for entry in entries], _OVERLAP))
        if entries and length is not None:
            corpus.untranscribed += _untranscribed(group, entries, length)
    if units:
        corpus.notes.append(f"Times without a decimal point are read as {' or '.join(units)}.")
    if corpus.overlaps:
        corpus.notes.append(
            f"{corpus.overlaps} of {len(corpus.entries)} utterances overlap another. They are kept."
        )
    corpus.notes += _placeholder_notes(tier for tier in utterances if utterances[tier])
    if corpus.unchecked:
        corpus.notes.append(unchecked_note(corpus.unchecked))
    if lost and not corpus.entries:
        raise ValueError(f"No annotation has usable times, such as {lost[0]}. Correct the times.")
    if lost:
        message = f"{len(lost)} annotations are left out, such as {lost[0]}. Correct their times."
        warnings.warn(message, stacklevel=2)
    return corpus
