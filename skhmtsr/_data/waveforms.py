"""Turn the audio items of X into mono waveforms."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse

from skhmtsr._audio.files import (
    audio_blocks,
    audio_duration,
    check_length,
    check_peak,
    check_rate,
    file_rate,
    is_path,
    read_audio,
    regrouped,
    sample_span,
)
from skhmtsr._audio.mixing import Mixer
from skhmtsr._core.jit import Array
from skhmtsr._data.items import as_collection, describe
from skhmtsr._data.utterance import Utterance

_MAX_CHANNELS = 8  # of an array: anything wider is taken for features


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


def _array_span(utterance: Utterance, rate: int) -> Array:
    """Return a view of the samples between an utterance's times, with channels as columns."""
    samples = np.asarray(utterance.data)
    if samples.ndim == 2 and 0 < samples.shape[0] < samples.shape[1]:
        samples = samples.T
    is_multichannel = samples.ndim == 2 and 0 < samples.shape[1] <= _MAX_CHANNELS
    if utterance.frame_rate is not None or not (samples.ndim == 1 or is_multichannel):
        raise ValueError(
            f"it has shape {np.shape(utterance.data)}, which is not audio. Pass a path, a 1-D "
            "waveform or a (samples, rate) pair; features need no extractor."
        )
    first, last = sample_span(len(samples), rate, utterance.start, utterance.end)
    return samples[first:last] if is_multichannel else samples[first:last, None]


def _array_samples(utterance: Utterance, index: int, rate: int) -> Array:
    samples = _array_span(utterance, rate)
    check_length(len(samples), rate)
    if samples.dtype != np.float32:
        samples = _scaled(samples)
    mix = Mixer(describe(utterance, index), samples.shape[1], utterance.channel)
    samples = np.ascontiguousarray(mix(samples))
    check_peak(samples)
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
        return file_rate(utterance.data)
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
        return check_rate(rate)
    except ValueError as error:
        raise _unusable(utterance, index, error) from None


def _part(utterance: Utterance) -> dict[str, Any]:
    return {"start": utterance.start, "end": utterance.end, "channel": utterance.channel}


def waveform(utterance: Utterance, index: int, default: int | None = None) -> tuple[Array, int]:
    """Return an utterance's finite mono float32 samples, which may be a view, and their rate."""
    if is_path(utterance.data):
        return read_audio(utterance.data, **_part(utterance))
    rate = audio_rate(utterance, index, default)
    try:
        return _array_samples(utterance, index, rate), rate
    except ValueError as error:
        raise _unusable(utterance, index, error) from None


def waveform_blocks(
    utterance: Utterance, index: int, default: int | None = None, *, seconds: float = 30.0
) -> tuple[Iterator[Array], int]:
    """Return an utterance's samples in blocks of equal length but for the last, and their rate."""
    if is_path(utterance.data):
        blocks = audio_blocks(utterance.data, **_part(utterance), seconds=seconds)
        return blocks, file_rate(utterance.data)
    samples, rate = waveform(utterance, index, default)
    return regrouped([samples], max(round(seconds * rate), 1)), rate


def duration(utterance: Utterance, index: int, default: int | None = None) -> float:
    """Return an utterance's length in seconds, without decoding it where that is possible."""
    rate = audio_rate(utterance, index, default)
    total = round(audio_duration(utterance.data) * rate) if is_path(utterance.data) else None
    try:
        if total is None:
            return len(_array_span(utterance, rate)) / rate
        first, last = sample_span(total, rate, utterance.start, utterance.end)
    except ValueError as error:
        raise _unusable(utterance, index, error) from None
    return (last - first) / rate
