"""Give each word of captions once, where their cues repeat it."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from skhmtsr._annotations.records import Interval
from skhmtsr._data.text import split_words

_LONGEST_WAIT = 1.0  # seconds between two cues that show the same speech
_LEAST_WORDS, _MOST_WORDS = 3, 200  # that a cue repeats, unless they are whole lines


class Cue(NamedTuple):
    """A caption. ``highlight`` is the place in its text at which the first styled part ends."""

    interval: Interval
    lines: Sequence[str]
    highlight: int | None


def _without_highlights(cues: Sequence[Cue]) -> list[Cue]:
    """Join the cues that show one sentence while a highlight moves through it."""
    joined, reached = list[Cue](), -1
    for cue in cues:
        now, before = cue.interval, joined[-1].interval if joined else None
        moves_on = reached >= 0 if cue.highlight is None else cue.highlight > reached
        is_same = before and before.text == now.text and now.start - before.end < _LONGEST_WAIT
        # A word alone may be said again. Not every script shows a sentence by its spaces.
        is_sentence = " " in now.text or 0 < reached < len(now.text)
        is_sentence |= (cue.highlight or len(now.text)) < len(now.text)
        if before and is_same and moves_on and is_sentence:
            joined[-1] = joined[-1]._replace(interval=before._replace(end=now.end))
        else:
            joined.append(cue)
            reached = -1
        reached = reached if cue.highlight is None else cue.highlight
    return joined


def _n_repeated(before: Cue, cue: Cue) -> int:
    """Count the words at the start of a cue with which the one before it ends."""
    old, new = split_words(before.interval.text), split_words(cue.interval.text)
    whole_lines = set(accumulate(len(split_words(line)) for line in reversed(before.lines)))
    sizes = range(min(len(old), len(new), _MOST_WORDS), 0, -1)
    return next(
        (n for n in sizes if (n in whole_lines or n >= _LEAST_WORDS) and old[-n:] == new[:n]), 0
    )


def without_repeats(cues: Sequence[Cue]) -> list[Interval]:
    """Return the cues' intervals. In captions that roll or grow, each has only its new words."""
    cues = _without_highlights(cues)
    repeated = [0, *(_n_repeated(before, cue) for before, cue in pairwise(cues))][: len(cues)]
    # People repeat themselves too, but not in most cues, and not as the line above new words.
    evidence = sum(
        len(cue.lines)
        for cue, n in zip(cues, repeated, strict=True)
        if 0 < n < len(split_words(cue.interval.text))
    )
    if evidence < 2 or 3 * sum(map(bool, repeated)) < len(cues):
        return [cue.interval for cue in cues]
    intervals = list[Interval]()
    for (interval, *_), n in zip(cues, repeated, strict=True):
        if words := split_words(interval.text)[n:]:
            if n and intervals[-1].start < interval.start < intervals[-1].end:
                intervals[-1] = intervals[-1]._replace(end=interval.start)
            intervals.append(interval._replace(text=" ".join(words)))
        elif interval.start - intervals[-1].end < _LONGEST_WAIT:
            intervals[-1] = intervals[-1]._replace(end=max(intervals[-1].end, interval.end))
    return intervals
