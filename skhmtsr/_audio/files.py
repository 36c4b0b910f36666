"""Read audio files."""

import contextlib
import functools
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import soundfile
import soxr

from skhmtsr._audio.formats import Source, open_source
from skhmtsr._audio.formats.source import MAX_RATE, MIN_RATE, TO_THE_END
from skhmtsr._audio.mixing import Mixer
from skhmtsr._core.jit import Array

MAX_HOURS = 6
_MAX_AMPLITUDE = 2.0**32  # its power spectrum still fits single precision
_BLOCK = 1 << 20
_Path = str | os.PathLike[str]


def is_path(data: Any) -> bool:
    """Tell the name of a file from samples."""
    return isinstance(data, (str, os.PathLike))


def check_rate(rate: Any) -> int:
    if not (isinstance(rate, (int, Real)) and MIN_RATE <= float(rate) <= MAX_RATE):
        raise ValueError(f"its sample rate must be from {MIN_RATE} to {MAX_RATE} Hz, got {rate!r}.")
    return round(float(rate))


def check_length(n_samples: int, rate: int) -> None:
    if n_samples > MAX_HOURS * 3600 * rate:
        raise ValueError(
            f"it lasts {n_samples / rate / 3600:.1f} hours, and the limit is {MAX_HOURS}. "
            "Cut it into parts, or give start and end times."
        )


def check_peak(samples: Array) -> float:
    peak = float(np.abs(samples).max(initial=0.0))
    if not peak <= _MAX_AMPLITUDE:
        first = int(np.argmin(np.abs(samples) <= _MAX_AMPLITUDE))
        raise ValueError(
            f"it contains NaN, inf or huge values: sample {first} is {samples[first]:g}. "
            "Samples lie between -1 and 1; repair the recording or leave it out."
        )
    return peak


def sample_span(
    n_samples: int, rate: int, start: float | None, end: float | None
) -> tuple[int, int]:
    """Return the first sample and the one after the last. A late end is the recording's end."""
    if start is None and end is None:
        return 0, n_samples
    start, end = start or 0.0, math.inf if end is None else end
    if not 0 <= start <= end:
        raise ValueError(f"times must satisfy 0 <= start <= end, got start={start}, end={end}.")
    if start and start * rate >= n_samples:
        raise ValueError(f"start={start} lies past its end at {n_samples / rate:.3f} seconds.")
    return round(start * rate), round(min(end * rate, n_samples))


@contextlib.contextmanager
def _opened(path: _Path) -> Iterator[Source]:
    """Open a file, and put its name in any error met while it is open."""
    name = os.fspath(path)
    try:
        source = open_source(name)
        check_rate(source.rate)
        yield source
    except soundfile.SoundFileError as error:
        reason = getattr(error, "error_string", str(error)).rstrip(".")
        raise ValueError(f"Cannot read {name}: it is damaged ({reason}). Copy it again.") from None
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from None


def regrouped(blocks: Iterable[Array], size: int) -> Iterator[Array]:
    """Yield the same samples in blocks of ``size``, but for the last."""
    held, count = [], 0
    for block in blocks:
        held.append(block)
        count += len(block)
        if count >= size:
            joined = np.concatenate(held) if len(held) > 1 else block
            count %= size
            yield from (joined[i : i + size] for i in range(0, len(joined) - count, size))
            held = [joined[len(joined) - count :]] if count else []
    if count:
        yield np.concatenate(held) if len(held) > 1 else held[0]


def _mono_blocks(
    source: Source, name: str, start: float | None, end: float | None, channel: int | None
) -> Iterator[Array]:
    """Read in blocks, so that neither many channels nor a false header costs memory."""
    known = TO_THE_END if source.n_samples is None else source.n_samples
    first, last = sample_span(known, source.rate, start, end)
    size, is_empty = max(_BLOCK // source.n_channels, 1), True
    mix = Mixer(name, source.n_channels, channel)
    for block in regrouped(source.blocks(first, last, size), size):
        is_empty = False
        yield mix(block)
    if is_empty and first < last:
        sample_span(source.length(), source.rate, start, end)
    if source.note:
        warnings.warn(f"{name} {source.note}", stacklevel=3)
    if source.is_cut_short:
        warnings.warn(f"{name} is shorter than its header says: its end is missing.", stacklevel=3)


def _full_scale(peak: float) -> float:
    """Lossy codecs overshoot, and some float files hold 16-bit values."""
    return 32768 if 256 < peak <= 32768 else max(peak, 1)


def read_audio(
    path: _Path, *, start: float | None = None, end: float | None = None, channel: int | None = None
) -> tuple[Array, int]:
    """Return a file's samples, as mono float32 from -1 to 1, and their rate.

    ``start`` and ``end`` are in seconds. ``channel`` counts from 0; None averages the channels.
    """
    with _opened(path) as source:
        if source.n_samples is not None:
            first, last = sample_span(source.n_samples, source.rate, start, end)
            check_length(last - first, source.rate)
        blocks, total = [], 0
        for block in _mono_blocks(source, os.fspath(path), start, end, channel):
            blocks.append(block)
            total += len(block)
            check_length(total, source.rate)
        samples = np.concatenate(blocks) if blocks else np.zeros(0, np.float32)
        peak = check_peak(samples)
    if peak > 1:
        samples /= _full_scale(peak)
    return samples, source.rate


def audio_blocks(
    path: _Path,
    *,
    start: float | None = None,
    end: float | None = None,
    channel: int | None = None,
    seconds: float = 30.0,
) -> Iterator[Array]:
    """Yield what ``read_audio`` returns in blocks of equal length, but for the last.

    The file may be of any length. The slight overshoot of a lossy codec is left as it is.
    """
    with _opened(path) as source:
        read = functools.partial(_mono_blocks, source, os.fspath(path), start, end, channel)
        scale = _full_scale(max(map(check_peak, read()), default=0)) if source.is_float else 1
        for block in regrouped(read(), max(round(seconds * source.rate), 1)):
            check_peak(block)
            yield block if scale == 1 else block / scale


def audio_duration(path: _Path) -> float:
    """Return a file's length in seconds. It is decoded only if its header does not tell."""
    with _opened(path) as source:
        return source.duration()


def file_rate(path: _Path) -> int:
    """Return a file's sample rate, without reading its samples."""
    with _opened(path) as source:
        return source.rate


def file_channels(path: _Path) -> int:
    """Return the number of a file's channels."""
    with _opened(path) as source:
        return source.n_channels


def resample(samples: Array, rate: int, new_rate: int) -> Array:
    """Return mono samples at another rate."""
    return samples if rate == new_rate else soxr.resample(samples, rate, new_rate)
