"""Read audio files, and turn the audio items of X into mono waveforms."""

import contextlib
import math
import os
import re
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse
import soundfile
import soxr

from skhmtsr._core.jit import Array
from skhmtsr._io.items import as_collection, describe
from skhmtsr._io.utterance import Utterance

MAX_HOURS = 6
MIN_RATE, MAX_RATE = 1_000, 768_000
_MAX_CHANNELS = 8  # of an array: anything wider is taken for features
_MAX_AMPLITUDE = 2.0**32  # its power spectrum still fits single precision
_BLOCK = 1 << 20
_MP3_LEAD_SECONDS = 2
_UNKNOWN_LENGTH = 1 << 62
_FORMATS = "WAV, FLAC, Ogg, Opus, MP3 or NIST SPHERE"
_Path = str | os.PathLike[str]


def is_path(data: Any) -> bool:
    """Tell the name of a file from samples."""
    return isinstance(data, (str, os.PathLike))


def _check_rate(rate: Any) -> int:
    if not (isinstance(rate, (int, Real)) and MIN_RATE <= float(rate) <= MAX_RATE):
        raise ValueError(f"its sample rate must be from {MIN_RATE} to {MAX_RATE} Hz, got {rate!r}.")
    return round(float(rate))


def _check_length(n_samples: int, rate: int) -> None:
    if n_samples > MAX_HOURS * 3600 * rate:
        raise ValueError(
            f"it lasts {n_samples / rate / 3600:.1f} hours, and the limit is {MAX_HOURS}. "
            "Cut it into parts, or give start and end times."
        )


def _check_peak(samples: Array) -> float:
    peak = float(np.abs(samples).max(initial=0.0))
    if not peak <= _MAX_AMPLITUDE:
        first = int(np.argmin(np.abs(samples) <= _MAX_AMPLITUDE))
        raise ValueError(
            f"it contains NaN, inf or huge values: sample {first} is {samples[first]:g}. "
            "Samples lie between -1 and 1; repair the recording or leave it out."
        )
    return peak


def _span(n_samples: int, rate: int, start: float | None, end: float | None) -> tuple[int, int]:
    """Return the first sample and the one after the last. A late end is the recording's end."""
    if start is None and end is None:
        return 0, n_samples
    start, end = start or 0.0, math.inf if end is None else end
    if not 0 <= start <= end:
        raise ValueError(f"times must satisfy 0 <= start <= end, got start={start}, end={end}.")
    if start and start * rate >= n_samples:
        raise ValueError(f"start={start} lies past its end at {n_samples / rate:.3f} seconds.")
    return round(start * rate), round(min(end * rate, n_samples))


def _why_unreadable(path: _Path, error: Exception) -> str:
    """Explain a refusal by libsndfile. Missing and forbidden files raise their own OSError."""
    with open(path, "rb") as file:
        head = file.read(1024)
    if not head:
        return "the file is empty (0 bytes). Record or copy it again."
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        return "it is shorten-compressed SPHERE. Convert it with sph2pipe or ffmpeg."
    reason = getattr(error, "error_string", str(error)).rstrip(".")
    return f"it is damaged, or is not {_FORMATS} ({reason}). Convert it or copy it again."


@contextlib.contextmanager
def _opened(path: _Path) -> Iterator[soundfile.SoundFile]:
    """Open a file, and put its name in any error met while it is open."""
    name = os.fspath(path)
    try:
        # Bytes let through names that are not valid in the file system's encoding.
        with soundfile.SoundFile(name if os.name == "nt" else os.fsencode(name)) as file:
            _check_rate(file.samplerate)
            yield file
    except (soundfile.SoundFileError, TypeError) as error:  # TypeError: a headerless .raw file
        raise ValueError(f"Cannot read {name}: {_why_unreadable(name, error)}") from None
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from None


def _is_cut_short(file: soundfile.SoundFile) -> bool:
    """Tell whether a WAV header promises more samples than the file holds."""
    sizes = re.search(r"data : (\d+) \(should be (\d+)\)", file.extra_info)
    # Programs that write to a pipe leave a size near 2**31 or 2**32 in the header.
    return sizes is not None and int(sizes[2]) < int(sizes[1]) < 0x7FFF0000


def _read_mono(file: soundfile.SoundFile, first: int, last: int) -> Array:
    """Read in blocks, so that neither many channels nor a false header costs memory."""
    lead, size = 0, _BLOCK
    if file.format == "MP3":
        # The decoder gives silence for a while after a seek, and soundfile seeks after each read.
        lead = min(first, _MP3_LEAD_SECONDS * file.samplerate)
        size = lead + MAX_HOURS * 3600 * file.samplerate + 1
    if first > lead:
        file.seek(first - lead)
    blocks, total, count = [], 0, last - first + lead
    while total < count:
        block = file.read(min(size, count - total), dtype="float32")
        if not len(block):
            break
        blocks.append(block if block.ndim == 1 else block.mean(axis=1))
        total += len(block)
        _check_length(total - lead, file.samplerate)
    return np.concatenate(blocks)[lead:] if blocks else np.zeros(0, np.float32)


def read_audio(
    path: _Path, *, start: float | None = None, end: float | None = None
) -> tuple[Array, int]:
    """Return a file's samples, as mono float32 from -1 to 1, and their rate.

    ``start`` and ``end`` are in seconds. Channels are averaged.
    """
    with _opened(path) as file:
        rate = file.samplerate
        first, last = _span(file.frames, rate, start, end)
        if last < _UNKNOWN_LENGTH:
            _check_length(last - first, rate)
        samples = _read_mono(file, first, last)
        peak = _check_peak(samples)
        if _is_cut_short(file):
            message = f"{os.fspath(path)} is shorter than its header says: its end is missing."
            warnings.warn(message, stacklevel=2)
    if peak > 1:  # lossy codecs overshoot, and some float files hold 16-bit values
        samples /= 32768 if 256 < peak <= 32768 else peak
    return samples, rate


def resample(samples: Array, rate: int, new_rate: int) -> Array:
    """Return mono samples at another rate."""
    return samples if rate == new_rate else soxr.resample(samples, rate, new_rate)


def _scaled(samples: Array) -> Array:
    """Return float32 samples, with the full range of an integer type mapped to [-1, 1)."""
    kind, bits = samples.dtype.kind, 8 * samples.dtype.itemsize
    if kind in "fO":
        with np.errstate(over="ignore"):
            return samples.astype(np.float32)
    if kind not in "iu":
        raise ValueError(f"samples must be real numbers, got type {samples.dtype}.")
    if bits == 64:  # Python integers: no audio has 64 bits, so the values tell the depth
        kind, bits = "i", 16 if np.abs(samples).max(initial=0) <= 32768 else 32
    scaled = samples.astype(np.float32)
    scaled *= 2.0 ** (1 - bits)
    return scaled - 1 if kind == "u" else scaled


def _array_samples(utterance: Utterance, rate: int) -> Array:
    samples = np.asarray(utterance.data)
    if samples.ndim == 2 and 0 < samples.shape[0] < samples.shape[1]:
        samples = samples.T
    is_multichannel = samples.ndim == 2 and 0 < samples.shape[1] <= _MAX_CHANNELS
    if utterance.frame_rate is not None or not (samples.ndim == 1 or is_multichannel):
        raise ValueError(
            f"it has shape {np.shape(utterance.data)}, which is not audio. Pass a path, a 1-D "
            "waveform or a (samples, rate) pair; features need no extractor."
        )
    first, last = _span(len(samples), rate, utterance.start, utterance.end)
    _check_length(last - first, rate)
    samples = samples[first:last]
    if samples.dtype != np.float32:
        samples = _scaled(samples)
    samples = samples.mean(axis=1) if is_multichannel else np.ascontiguousarray(samples)
    _check_peak(samples)
    return samples


def _is_pair(item: Any) -> bool:
    return isinstance(item, (tuple, list)) and len(item) == 2 and hasattr(item[0], "__len__")


def audio_items(X: Any, owner: object) -> list[Any]:
    """Return the items of X in a list, unread."""
    name = type(owner).__name__
    if scipy.sparse.issparse(X):
        raise TypeError(f"{name} takes audio, not a sparse matrix.")
    X = as_collection(X)
    if hasattr(X, "columns"):  # a data frame: one column of items, or a waveform in each row
        X = np.asarray(X)
    if isinstance(X, np.ndarray) and X.shape[1:] == (1,) and X.dtype.kind in "OU":
        X = X[:, 0]
    items = list(X)
    if not items:
        raise ValueError(f"{name} got no utterances: X is empty.")
    if isinstance(items[-1], Real):
        raise ValueError(
            f"{name} takes one item per utterance, but X holds the number {items[-1]}. "
            "Reshape your data: put a single waveform or (samples, rate) pair in a list."
        )
    return items


def as_utterance(item: Any) -> Utterance:
    """Return an audio item as a record."""
    if isinstance(item, Utterance):
        return item
    return Utterance(item[0], item[1]) if _is_pair(item) else Utterance(item)


def is_bare(item: Any) -> bool:
    """Tell whether an audio item is samples alone, with no rate, name or label."""
    return not (isinstance(item, Utterance) or is_path(item) or _is_pair(item))


def _unusable(utterance: Utterance, index: int, error: ValueError) -> ValueError:
    return ValueError(f"Cannot use {describe(utterance, index)}: {error}")


def audio_rate(utterance: Utterance, index: int, default: int | None = None) -> int:
    """Return an utterance's sample rate; ``default`` is that of an array that names none."""
    if is_path(utterance.data):
        with _opened(utterance.data) as file:
            return int(file.samplerate)
    rate = default if utterance.sample_rate is None else utterance.sample_rate
    try:
        if utterance.front_end is not None:
            raise ValueError(
                "it holds features already. A model that is a Pipeline has its own front end, so "
                "give it audio; to use it on features, take its last step."
            )
        if rate is None:
            raise ValueError(
                "its sample rate is unknown. Pass (samples, rate) pairs, or set sample_rate= on "
                "the extractor."
            )
        return _check_rate(rate)
    except ValueError as error:
        raise _unusable(utterance, index, error) from None


def waveform(utterance: Utterance, index: int, default: int | None = None) -> tuple[Array, int]:
    """Return an utterance's finite mono float32 samples, which may be a view, and their rate."""
    if is_path(utterance.data):
        return read_audio(utterance.data, start=utterance.start, end=utterance.end)
    rate = audio_rate(utterance, index, default)
    try:
        return _array_samples(utterance, rate), rate
    except ValueError as error:
        raise _unusable(utterance, index, error) from None
