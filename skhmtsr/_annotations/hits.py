"""Arrange a keyword search's hits as tiers."""

from collections.abc import Iterable
from dataclasses import replace

from skhmtsr._annotations.segments import Phrase, Segment, lanes


def hit_tiers(hits: Iterable[Phrase]) -> dict[str, list[Segment]]:
    """Return a tier of keywords and one of their scores, and more of both where hits overlap."""
    tiers: dict[str, list[Segment]] = {}
    for suffix, lane in lanes(hits).items():
        tiers[f"hits{suffix}"] = list(lane)
        tiers[f"confidence{suffix}"] = [replace(h, label=f"{h.confidence:.2f}") for h in lane]
    return tiers
