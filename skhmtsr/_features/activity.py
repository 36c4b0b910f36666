"""Voice activity detection: find the speech in a long recording.

Speech is what rises above the background in some bands. The background of a band is the highest
level that it stays above for two seconds on end, so it follows a step in the noise or the gain at
once, and hum and hiss of any level or colour belong to it.
"""

import itertools
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from skhmtsr._audio.files import is_path
from skhmtsr._core.jit import Array
from skhmtsr._data.items import object_array
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import as_utterance, audio_items, waveform_blocks

MIN_PAUSE, MAX_LENGTH = 0.4, 20.0  # seconds

_RATE, _HOP, _WINDOW, _FFT = 8000, 80, 320, 512
_FRAME_RATE = _RATE // _HOP
_EDGES = np.array([110, 330, 560, 800, 1080, 1400, 1780, 2220, 2720, 3250, 3800]) * _FFT // _RATE
_PITCH_LAGS = slice(_RATE // 500, _RATE // 65)
_QUIETEST = -105.0  # dB of full scale in a band: the rounding of 16-bit samples

# In frames.
_SMOOTHING, _BACKGROUND, _NEARBY, _SURROUNDINGS = 9, 201, 301, 601
_LEAST_LOUD, _LEAST_VOICED, _LEAST_UNVOICED, _LEAST_WHISPERED, _MARGIN = 5, 2, 18, 60, 20
# In dB above the background, over the three strongest bands.
_ONSET_DB, _OFFSET_DB = (5.0, 9.0), (3.7, 6.0)  # in heavy noise, and where speech is clear
_UNCLEAR, _CLEAR = 15.0, 35.0  # the highest rise in the surroundings, for those two cases
_BELOW_NEARBY = 38.0  # dB; anything quieter beside speech is breath, echo or the room
_VOICED = 0.23
_VOICELESS = 0.08  # of the loud frames; few sentences have a smaller share of voiced ones

Advance = Callable[[float], Any]


class Speech(NamedTuple):
    """Where a recording has speech, in seconds from its start."""

    spans: list[tuple[float, float]]
    duration: float
    doubtful: tuple[int, ...] = ()  # the spans without a voice, if they are the majority


def _frames(blocks: Iterator[Array], rate: int, seen: Advance) -> Iterator[Array]:
    """Yield overlapping frames at the analysis rate. Frame t is centred on hop t."""
    resampler = soxr.ResampleStream(rate, _RATE, 1)
    edge = np.zeros((_WINDOW - _HOP) // 2, np.float32)
    rest, block = edge, next(blocks, None)
    while block is not None:
        seen(len(block) / rate)
        following = next(blocks, None)
        is_last = following is None
        new = resampler.resample_chunk(np.array(block, np.float32), last=is_last)
        rest = np.concatenate([rest, new, edge[: len(edge) * is_last]])
        if len(rest) >= _WINDOW:
            frames = sliding_window_view(rest, _WINDOW)[::_HOP]
            yield frames
            rest = rest[len(frames) * _HOP :]
        block = following


def _measure(frames: Array) -> Array:
    """Return each frame's level in each band, in dB, and in a last column its periodicity."""
    from scipy import fft, ndimage

    window = np.hanning(_WINDOW).astype(np.float32)
    centred = frames - frames.mean(axis=1, keepdims=True)
    size = np.abs(fft.rfft(centred * (window / window.sum()), _FFT))
    power = np.add.reduceat(size**2, _EDGES, axis=1)[:, :-1]
    # Harmonics are ripples in the spectrum. Without its envelope, coloured noise has none.
    envelope = ndimage.uniform_filter1d(size, 21, axis=1)
    ripple = np.zeros_like(size)
    low = slice(_EDGES[0], _EDGES[5])
    ripple[:, low] = size[:, low] / (envelope[:, low] + 1e-12) - 1
    by_lag = ndimage.uniform_filter1d(fft.irfft(ripple)[:, _PITCH_LAGS], 4, axis=0)
    periodicity = by_lag.max(axis=1) * _FFT / (2 * (low.stop - low.start))
    levels = 10 * np.log10(power + 10 ** (_QUIETEST / 10))
    return np.column_stack([levels, periodicity]).astype(np.float16)


def _prominence(levels: Array) -> tuple[Array, Array]:
    """Return how far each frame stands above the background, and its level, both in dB."""
    from scipy import ndimage

    strongest = np.zeros((3, len(levels)), np.float32)
    total = np.zeros(len(levels))
    for band in levels.T:
        power = ndimage.convolve1d(10 ** (band.astype(float) / 10), np.ones(_SMOOTHING))
        total += power
        level = 10 * np.log10(power, dtype=np.float32)
        rise = level - ndimage.grey_opening(level, _BACKGROUND)
        for row in strongest:
            row[:], rise = np.maximum(row, rise), np.minimum(row, rise)
    level = 10 * np.log10(total)
    is_faint = level < ndimage.maximum_filter1d(level, _NEARBY) - _BELOW_NEARBY
    return np.where(is_faint, 0, strongest.mean(axis=0)), level


def _runs(mask: Array) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _stretches(prominence: Array, voiced: Array, min_pause: int) -> list[tuple[int, int]]:
    """Return the stretches between pauses, except clicks and knocks: short and never voiced."""
    from scipy import ndimage

    highest = ndimage.maximum_filter1d(prominence, _SURROUNDINGS)
    loud, audible = (
        prominence > np.interp(highest, (_UNCLEAR, _CLEAR), limits)
        for limits in (_ONSET_DB, _OFFSET_DB)
    )
    joined: list[tuple[int, int]] = []
    for start, stop in _runs(audible):
        if not loud[start:stop].any():
            continue
        if joined and start - joined[-1][1] < min_pause:
            start = joined.pop()[0]
        joined.append((start, stop))
    joined = [(a, b) for a, b in joined if loud[a:b].sum() >= _LEAST_LOUD]
    voices = {(a, b) for a, b in joined if (loud & voiced)[a:b].sum() >= _LEAST_VOICED}
    # A short word may show no pitch, and counts if somebody talks at all. A whisper counts alone.
    if voices or len(loud) < _BACKGROUND:
        return [(a, b) for a, b in joined if (a, b) in voices or loud[a:b].sum() >= _LEAST_UNVOICED]
    return [(a, b) for a, b in joined if (prominence[a:b] > _UNCLEAR).sum() >= _LEAST_WHISPERED]


def _doubtful(spans: list[tuple[float, float]], loud: Array, voiced: Array) -> tuple[int, ...]:
    """Return the spans that are whispers or noises, in a recording that has little else."""
    parts = (slice(round(a * _FRAME_RATE), round(b * _FRAME_RATE)) for a, b in spans)
    voiceless = [
        i for i, s in enumerate(parts) if voiced[s][loud[s]].sum() < _VOICELESS * loud[s].sum()
    ]
    return tuple(voiceless) if 2 * len(voiceless) > len(spans) else ()


def _pieces(start: int, stop: int, level: Array, longest: int) -> Iterator[tuple[int, int]]:
    """Cut a stretch that is too long at its quietest moments, which are pauses if it has any."""
    while stop - start > longest:
        first, last = start + longest // 3, min(start + longest, stop - longest // 3)
        near = level[max(first - 10, 0) : last + 10]
        smooth = np.convolve(np.pad(near, 10, "edge"), np.ones(21), "valid")
        cut = first + int(np.argmin(smooth[min(first, 10) :][: last - first]))
        yield start, cut
        start = cut
    yield start, stop


def find_speech(
    recording: Utterance,
    index: int = 0,
    *,
    min_pause: float = MIN_PAUSE,
    max_length: float = MAX_LENGTH,
    advance: Advance = lambda seconds: None,
) -> Speech:
    """Read a recording block by block, telling ``advance`` the seconds of each."""
    lengths: list[float] = []

    def seen(seconds: float) -> None:
        lengths.append(seconds)
        advance(seconds)

    blocks, rate = waveform_blocks(recording, index, seconds=10)
    parts = [_measure(frames) for frames in _frames(iter(blocks), rate, seen)]
    duration = round(sum(lengths), 6)
    if not parts:
        return Speech([], duration)
    measures = np.concatenate(parts)
    prominence, level = _prominence(measures[:, :-1])
    voiced = measures[:, -1] > _VOICED
    stretches = _stretches(prominence, voiced, round(min_pause * _FRAME_RATE))
    # A recogniser expects a little silence around speech. Neighbours share a short pause.
    limits = [0, *((a[1] + b[0]) // 2 for a, b in itertools.pairwise(stretches)), len(level)]
    spans = [
        (a / _FRAME_RATE, min(b / _FRAME_RATE, duration))
        for (start, stop), low, high in zip(stretches, limits, limits[1:], strict=False)
        for a, b in _pieces(
            max(start - _MARGIN, low),
            min(stop + _MARGIN, high),
            level,
            int(max_length * _FRAME_RATE),
        )
    ]
    return Speech(spans, duration, _doubtful(spans, prominence > _ONSET_DB[0], voiced))


def name_of(recording: Utterance) -> str | None:
    """Return a recording's id, or else its file's name without the suffix."""
    if recording.id is None and is_path(recording.data):
        return os.path.splitext(os.path.basename(recording.data))[0]
    return None if recording.id is None else str(recording.id)


def cut(recording: Utterance, spans: list[tuple[float, float]], name: str) -> list[Utterance]:
    """Return parts of a recording. Unless it names its speaker, it stands for one."""
    offset, speaker = recording.start or 0.0, recording.speaker
    return [
        replace(
            recording,
            id=f"{name}-{number:04}",
            speaker=name if speaker is None else speaker,
            start=round(offset + start, 6),
            end=round(offset + end, 6),
        )
        for number, (start, end) in enumerate(spans, 1)
    ]


def check_lengths(min_pause: float, max_length: float) -> None:
    """Refuse settings with which nothing could be cut."""
    if not (0 < min_pause < np.inf and 1 <= max_length < np.inf):
        raise ValueError(
            "min_pause must be above 0 and max_length at least 1, in seconds; "
            f"got {min_pause!r} and {max_length!r}."
        )


def segment(X: Any, *, min_pause: float = MIN_PAUSE, max_length: float = MAX_LENGTH) -> Array:
    """Find the speech in recordings of any length.

    It needs no model, and follows changes of level and of steady noise. It does not tell speech
    from other sounds that come and go, such as music or birds, nor one speaker from another.

    Parameters
    ----------
    X : sequence of recordings, or one
        Paths, ``(samples, rate)`` pairs or ``Utterance`` records. Files are read in blocks.
    min_pause : float, default=0.4
        The shortest pause that ends a segment, in seconds.
    max_length : float, default=20.0
        Longer speech is cut at its quietest moments, in seconds.

    Returns
    -------
    ndarray of Utterance
        In order, each with its recording as ``data``, and with ``start`` and ``end``. Where a
        recording has no ``speaker``, its name is given as one, so that its segments are
        normalised and adapted together.

    Examples
    --------
    >>> import numpy as np
    >>> from skhmtsr.datasets import make_spoken_digits
    >>> clip = make_spoken_digits(1, n_words=2).data[0]
    >>> pause = np.zeros(2 * clip.sample_rate)
    >>> len(segment((np.concatenate([clip.data, pause, clip.data]), clip.sample_rate)))
    2
    """
    check_lengths(min_pause, max_length)
    is_pair = isinstance(X, tuple) and len(X) == 2 and isinstance(X[1], int | float | np.number)
    is_one = is_pair or is_path(X) or isinstance(X, Utterance)
    segments, taken = list[Utterance](), set[str]()
    for i, item in enumerate(audio_items([X] if is_one else X, segment)):
        recording = as_utterance(item)
        name = name_of(recording) or f"recording{i}"
        while name in taken:
            name = f"{name}_{i}"
        taken.add(name)
        speech = find_speech(recording, i, min_pause=min_pause, max_length=max_length)
        segments += cut(recording, speech.spans, name)
    return object_array(segments)
