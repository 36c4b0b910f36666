"""What every audio format provides, and several recordings joined in one file."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import soxr

from skhmtsr._core.jit import Array

TO_THE_END = sys.maxsize
MIN_RATE, MAX_RATE = 1_000, 768_000


class Source(ABC):
    """The samples of a file. It holds no open file, and threads may share it."""

    rate: int
    n_channels: int
    n_samples: int | None = None  # None while only decoding would tell
    is_cut_short = False
    note: str | None = None  # on a choice that was made in reading it
    is_float = False  # its samples may have any scale

    @abstractmethod
    def blocks(self, first: int, last: int, size: int) -> Iterator[Array]:
        """Yield float32 arrays of shape (n, n_channels), where n is at most about ``size``."""

    def length(self) -> int:
        """Return the number of samples, decoding the file if need be."""
        if self.n_samples is None:
            self.n_samples = sum(map(len, self.blocks(0, TO_THE_END, 1 << 18)))
        return self.n_samples

    def duration(self) -> float:
        """Return the length in seconds."""
        return self.length() / self.rate


def trimmed(blocks: Iterable[Array], position: int, first: int, last: int) -> Iterator[Array]:
    """Keep the samples from ``first`` to ``last`` of blocks that start at ``position``."""
    for block in blocks:
        kept = block[max(first - position, 0) : max(last - position, 0)]
        if len(kept):
            yield kept
        position += len(block)
        if position >= last:
            return


def with_channels(block: Array, n_channels: int) -> Array:
    """Return a block as it is, or else its mix on each of ``n_channels``."""
    if block.shape[1] == n_channels:
        return block
    return np.repeat(block.mean(axis=1, keepdims=True), n_channels, axis=1)


def at_rate(source: Source, rate: int, first: int, last: int, size: int) -> Iterator[Array]:
    """Yield a source's blocks at another rate, which ``first`` and ``last`` count in."""
    if source.rate == rate:
        return source.blocks(first, last, size)
    # On a whole second both rates have a sample, and the filter has time to settle.
    second = max(math.floor(first / rate - 0.1), 0)
    stream = soxr.ResampleStream(source.rate, rate, source.n_channels)

    def resampled() -> Iterator[Array]:
        for block in source.blocks(second * source.rate, TO_THE_END, min(size, source.rate)):
            yield stream.resample_chunk(np.ascontiguousarray(block))
        yield stream.resample_chunk(np.zeros((0, source.n_channels), np.float32), last=True)

    return trimmed(resampled(), second * rate, first, last)


class Joined(Source):
    """Files that were concatenated byte by byte, heard at the rate of the first."""

    def __init__(self, parts: Sequence[Source]) -> None:
        if odd := [part.rate for part in parts if not MIN_RATE <= part.rate <= MAX_RATE]:
            raise ValueError(f"it is damaged: a part of it has a sample rate of {odd[0]} Hz.")
        self.rate = parts[0].rate
        self.n_channels = max(part.n_channels for part in parts)
        self._parts = [(part, part.length() * self.rate // part.rate) for part in parts]
        self.n_samples = sum(length for _, length in self._parts)
        self.is_cut_short = any(part.is_cut_short for part in parts)
        self.is_float = any(part.is_float for part in parts)

    def blocks(self, first: int, last: int, size: int) -> Iterator[Array]:
        for part, length in self._parts:
            if first < length and last > 0:
                for block in at_rate(part, self.rate, max(first, 0), min(last, length), size):
                    yield with_channels(block, self.n_channels)
            first, last = first - length, last - length
