"""Cut long clips, and gather short ones, into the windows that a network takes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skhmtsr._core.jit import Array

_OPEN_WINDOWS = 3


class Piece(NamedTuple):
    """Whole frames of a clip, of which ``keep`` become the clip's frames from ``at`` on."""

    clip: int
    samples: Array
    n_frames: int
    keep: slice
    at: int


def pieces(clip: int, samples: Array, hop: int, limit: int, margin: int) -> Iterator[Piece]:
    """Yield a clip in equal parts of up to ``limit`` frames. It has at least one frame.

    Each part has ``margin`` frames beyond a cut, which are encoded and thrown away.
    """
    n = max(len(samples) // hop, 1)
    samples = np.pad(samples, (0, hop - len(samples))) if len(samples) < hop else samples
    n_parts = 1 if n <= limit else -(-n // (limit - 2 * margin))
    for part in range(n_parts):
        start, stop = part * n // n_parts, (part + 1) * n // n_parts
        first, last = max(start - margin, 0), min(stop + margin, n)
        keep = slice(start - first, stop - first)
        yield Piece(clip, samples[first * hop : last * hop], last - first, keep, start)


def packed(parts: Iterable[Piece], limit: int) -> Iterator[list[Piece]]:
    """Put each piece in the first of a few open windows that has room for it."""
    windows: list[list[Piece]] = []
    for piece in parts:
        for window in windows:
            if sum(other.n_frames for other in window) + piece.n_frames <= limit:
                window.append(piece)
                break
        else:
            windows.append([piece])
            if len(windows) > _OPEN_WINDOWS:
                yield windows.pop(0)
    yield from windows
