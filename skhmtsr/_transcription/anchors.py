"""Find where recognised words agree with a text, in time that grows with their length."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

_SEED = 3  # words
_MOST_PLACES = 40  # that are tried for a seed which the text repeats


class Anchor(NamedTuple):
    """A run of words that are the same in both."""

    recognised: int
    written: int
    length: int


def _seeds(recognised: Sequence[Hashable], written: Sequence[Hashable]) -> list[tuple[int, int]]:
    places = defaultdict[tuple[Hashable, ...], list[int]](list)
    for j in range(len(written) - _SEED + 1):
        places[tuple(written[j : j + _SEED])].append(j)
    seeds = []
    for i in range(len(recognised) - _SEED + 1):
        matches = places.get(tuple(recognised[i : i + _SEED]), [])
        nearest = bisect_left(matches, i * len(written) // len(recognised))
        first = max(min(nearest - _MOST_PLACES // 2, len(matches) - _MOST_PLACES), 0)
        seeds += [(i, j) for j in reversed(matches[first : first + _MOST_PLACES])]
    return seeds


def find_anchors(recognised: Sequence[Hashable], written: Sequence[Hashable]) -> list[Anchor]:
    """Return the runs in the longest chain of shared trigrams that keeps the order of both."""
    seeds = _seeds(recognised, written)
    lowest, last, previous = list[int](), list[int](), list[int]()
    for k, (_, j) in enumerate(seeds):  # the longest increasing subsequence, by patience sorting
        n = bisect_left(lowest, j)
        previous.append(last[n - 1] if n else -1)
        if lowest[n : n + 1] != [j]:
            lowest[n : n + 1], last[n : n + 1] = [j], [k]
    anchors, k = list[Anchor](), last[-1] if last else -1
    while k >= 0:
        i, j = seeds[k]
        goes_on = bool(anchors) and anchors[-1][:2] == (i + 1, j + 1)
        anchors.append(Anchor(i, j, anchors.pop().length + 1 if goes_on else _SEED))
        k = previous[k]
    return anchors[::-1]
