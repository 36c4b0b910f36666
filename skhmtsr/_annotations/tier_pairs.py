"""Tell how two tiers lie to each other in time and in their words."""

import bisect
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import median

from skhmtsr._annotations.records import Interval, Tier
from skhmtsr._annotations.spans import covered, shared

_SAME_TIME = 0.05  # seconds
_MURMUR_SECONDS = 0.15, 2.0
_MURMUR = re.compile(
    r"[^\W\d_]{2,4}|[^\W\0-\xff]|[aeiouymnhʔəɛɔ:'-]+|yeah|okay|right|\[.+\]|\(.+\)"
)
_BOUND = re.compile(r"(?<!\S)[-=][^\s\d=>-]|[^\s=-]=(?!\S)|(?<!\S)[^\s=-]{1,4}-(?= \S)")
_BOUND_SHARE = 0.05


def ancestors(tier: Tier) -> Iterator[Tier]:
    """Yield the tiers above a tier, the nearest first."""
    while tier.parent is not None:
        yield (tier := tier.parent)


def share_boundaries(a: Tier, b: Tier) -> bool:
    """Tell whether most intervals of the shorter tier start and end with one of the other's."""
    a, b = sorted((a, b), key=lambda tier: len(tier.intervals))
    starts, n_shared = [interval.start for interval in b.intervals], 0
    for start, end, *_ in a.intervals:
        i = bisect.bisect_left(starts, start - _SAME_TIME)
        n_shared += any(
            abs(other.start - start) < _SAME_TIME and abs(other.end - end) < _SAME_TIME
            for other in b.intervals[i : i + 2]
        )
    return n_shared > 0.5 * len(a.intervals)


def overlap(a: Tier, b: Tier) -> float:
    """Return the share of the shorter tier's time that the other also covers."""
    least = min(covered(a.intervals), covered(b.intervals))
    return shared(a.intervals, b.intervals) / least if least else 0.0


def n_turns(a: Tier, b: Tier) -> int:
    """Count how often an interval of one tier is followed by one of the other."""
    order = sorted((interval.start, tier is a) for tier in (a, b) for interval in tier.intervals)
    return sum(first[1] != second[1] for first, second in pairwise(order))


def _hosts(inner: Tier, outer: Tier) -> list[tuple[Interval, Interval]]:
    """Pair each interval of one tier with the interval of the other that holds its middle."""
    starts, pairs = [interval.start for interval in outer.intervals], []
    for interval in inner.intervals:
        middle = (interval.start + interval.end) / 2
        i = bisect.bisect_right(starts, middle) - 1
        if i >= 0 and middle < outer.intervals[i].end:
            pairs.append((interval, outer.intervals[i]))
    return pairs


def _words(intervals: Iterable[Interval]) -> list[str]:
    return [word for one in intervals for word in re.findall(r"[^\s.,!?]+", one.text.casefold())]


def _is_murmur(word: str) -> bool:
    letters = "".join(c for c in word if unicodedata.category(c)[0] != "M")
    return _MURMUR.fullmatch(letters) is not None


def _sounds_like_speech(listener: Tier, speaker: Tier) -> bool:
    """Tell a listener's words from labels such as 'creaky' or 'V1'."""
    own, known = _words(listener.intervals), set(_words(speaker.intervals))
    return 2 * sum(word in known or _is_murmur(word) for word in own) >= len(own)


def murmurs(listener: Tier, speaker: Tier) -> bool:
    """Tell a listener's short words during another's turns from notes on those turns' words.

    A translation or a finer tier would fill the turns that it touches, or repeat their words.
    """
    pairs = _hosts(listener, speaker)
    if not pairs:
        return False
    inside, turns = zip(*pairs, strict=True)
    n_quoted = sum(set(_words([one])) <= set(_words([turn])) for one, turn in pairs)
    has_own_turns = len(pairs) <= 0.9 * len(listener.intervals)
    return (
        _MURMUR_SECONDS[0] <= median(one.end - one.start for one in inside) <= _MURMUR_SECONDS[1]
        and covered(inside) <= 0.6 * covered(turns)
        and (has_own_turns or _sounds_like_speech(listener, speaker))
        and n_quoted <= 0.7 * len(pairs)
        and median(len(turn.text) for turn in turns) > 2 * median(len(one.text) for one in inside)
    )


def repeats(finer: Tier, tier: Tier) -> bool:
    """Tell whether one tier has the words of another, as a word tier or a copy does."""
    a, b = (
        Counter(re.findall(r"\w+", " ".join(i.text for i in each.intervals).casefold()))
        for each in (finer, tier)
    )
    return (
        a == b if len(finer.intervals) == len(tier.intervals) else (a & b).total() > a.total() / 2
    )


def _bound_share(tier: Tier) -> float:
    text = " ".join(interval.text for interval in tier.intervals)
    return len(_BOUND.findall(text)) / max(len(text.split()), 1)


def splits_words(finer: Tier, tier: Tier) -> bool:
    """Tell whether one tier cuts another's words into morphemes, as in 'mela =ti'."""
    if finer in ancestors(tier):
        return False
    if _bound_share(finer) > max(_BOUND_SHARE, 3 * _bound_share(tier)):
        return tier in ancestors(finer) or overlap(finer, tier) > 0.5
    if not (finer.parent is tier and tier.subdivides):
        return False
    pieces, words = (
        [piece for one in each.intervals for piece in re.findall(r"[^\s=-]+", one.text)]
        for each in (finer, tier)
    )
    if finer.subdivides:
        return len(pieces) > len(words)
    # One annotation for each word, as in 'mela-ti'. Another spelling has hardly more pieces.
    return len(pieces) > 1.1 * len(words) and len("".join(pieces)) < 1.3 * len("".join(words))
