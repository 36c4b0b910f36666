"""Tell the intervals that hold no transcript: pauses, their lengths, and placeholders."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from skhmtsr._annotations.records import Interval
from skhmtsr._data.comments import with_fillers
from skhmtsr._data.tables import seconds

_BLANK = re.compile(r"%\w+%|n/a|[\W_]*+", re.IGNORECASE)
_SEGMENT_NAME = r"(clip|seg|segment|ipu|utt|utterance|annotation|chunk|region|marker|label)[_-]?\d+"
_PLACEHOLDER = re.compile(
    rf"{_BLANK.pattern}|{_SEGMENT_NAME}|[\W_]*+((xx+|yyy|www)[\W_]*+)++"
    r"|h#|!sil|<(sil|eps|p:?)>|[\[<{](pause|pausa|silence|silencio|silent|sil)[\]>}]",
    re.IGNORECASE,
)
# What aligners and the detectors of silence in Praat and ELAN write. Each is also a word somewhere.
_ALIGNERS_PAUSES = ("sil", "sp", "pau")
_DETECTORS_LABELS = ("silent", "sounding", "silence", "pause", "speech", "non-speech", "nonspeech")
_NUMBER = re.compile(r"[(\[]?(\d{1,9}(?::\d\d){0,2}([.,]\d{1,9})?) ?(ms|s|sec)?[)\]]?")
_TOUCHING = 0.02  # seconds
_EXACT, _NEAR = 0.0015, 0.05  # between a length and its label; boundaries get moved afterwards
_HABIT = 3  # intervals that show a transcriber's habit


def is_placeholder(text: str) -> bool:
    """Tell text that is no transcript wherever it stands, such as '%ignore%' or '(0.8)'."""
    return len(text) <= 200 and _PLACEHOLDER.fullmatch(with_fillers(text).strip()) is not None


def is_blank(transcript: str) -> bool:
    """Tell a recording's transcript that is empty, or only a sign that it is still to come."""
    return _BLANK.fullmatch(transcript.strip()) is not None


def marks_speech(text: str) -> bool:
    """Tell a placeholder that stands for speech which is yet to be transcribed."""
    return re.fullmatch(rf"{_SEGMENT_NAME}|sounding|speech", text, re.IGNORECASE) is not None


def _misfit(interval: Interval) -> float | None:
    """Return how far a number is from its interval's length, beyond its own rounding."""
    if not (match := _NUMBER.fullmatch(interval.text)):
        return None
    value, rounding = seconds(match[1], ""), 0.5 * 10.0 ** (1 - len(match[2] or "0"))
    is_long = value > 100 * (interval.end - interval.start)
    if match[3] == "ms" or not (match[3] or (match[2] and not is_long)):
        value, rounding = value / 1000, 0
    return max(abs(interval.end - interval.start - value) - rounding, 0)


def _own_lengths(intervals: Sequence[Interval]) -> set[int]:
    misfits = {i: misfit for i, one in enumerate(intervals) if (misfit := _misfit(one)) is not None}
    is_habit = sum(misfit <= _EXACT for misfit in misfits.values()) >= _HABIT
    return {i for i, misfit in misfits.items() if misfit <= (_NEAR if is_habit else _EXACT)}


def _labelled_pauses(intervals: Sequence[Interval]) -> set[int]:
    """A pause's label is a word, unless it fills the time between others or is very frequent."""

    def fills_a_gap(i: int) -> bool:
        around = intervals[max(i - 1, 0) : i + 2]
        return all(b.start - a.end < _TOUCHING for a, b in pairwise(around))

    counts, pauses = Counter(interval.text for interval in intervals), set()
    for i, (_, _, text, *_) in enumerate(intervals):
        label, is_frequent = text.lower(), counts[text] >= max(_HABIT, len(intervals) / 5)
        if label in _ALIGNERS_PAUSES:
            if is_frequent or (not text.istitle() and fills_a_gap(i)):
                pauses.add(i)
        elif label in _DETECTORS_LABELS:
            is_from_praat = counts["sounding"] and counts["silent"] and fills_a_gap(i)
            is_only_label = is_frequent and len(counts) == 1 and marks_speech(text)
            if is_from_praat or is_only_label or (is_frequent and fills_a_gap(i)):
                pauses.add(i)
    return pauses


def pauses_among(intervals: Sequence[Interval]) -> set[int]:
    """Return the positions of a tier's intervals that mark a pause."""
    return _own_lengths(intervals) | _labelled_pauses(intervals)


def left_out(intervals: Sequence[Interval]) -> list[Interval]:
    """Return a tier's pauses and placeholders."""
    pauses = pauses_among(intervals)
    return [one for i, one in enumerate(intervals) if i in pauses or is_placeholder(one.text)]


def has_transcripts(intervals: Sequence[Interval]) -> bool:
    """Tell whether a tier has more than pauses and placeholders."""
    has_phrase = any(" " in one.text and not is_placeholder(one.text) for one in intervals[:10])
    return has_phrase or len(left_out(intervals)) < len(intervals)
