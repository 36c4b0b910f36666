"""Arithmetic on stretches of time."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

Span = tuple[float, float]
_LATEST = 1e7  # stands for an open end


def merged(spans: Iterable[Sequence[Any]]) -> list[Span]:
    """Return the union of spans, each of which starts with its start and its end."""
    union: list[Span] = []
    for start, end in sorted((span[0], span[1]) for span in spans):
        if union and start <= union[-1][1]:
            union[-1] = (union[-1][0], max(union[-1][1], end))
        elif end > start:
            union.append((start, end))
    return union


def covered(spans: Iterable[Sequence[Any]]) -> float:
    """Return the seconds that lie in any of the spans."""
    return sum(min(end, _LATEST) - min(start, _LATEST) for start, end in merged(spans))


def shared(a: Sequence[Sequence[Any]], b: Sequence[Sequence[Any]]) -> float:
    """Return the seconds that lie both in one of ``a`` and in one of ``b``."""
    return covered(a) + covered(b) - covered([*a, *b])


def gaps(spans: Iterable[Sequence[Any]], length: float, shortest: float) -> list[Span]:
    """Return the stretches of a recording that no span touches."""
    edges = [0.0, *(min(time, length) for span in merged(spans) for time in span), length]
    return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a >= shortest]


def overlapping(spans: Sequence[Span], tolerance: float) -> set[int]:
    """Return the positions of the spans that share more than ``tolerance`` with another."""
    positions, latest, latest_end = set[int](), -1, -math.inf
    for i in sorted(range(len(spans)), key=spans.__getitem__):
        start, end = spans[i]
        if min(end, latest_end) - start > tolerance:
            positions |= {i, latest}
        if end > latest_end:
            latest, latest_end = i, end
    return positions
