"""Cut waveforms into frames and measure their energy in mel bands."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from skhmtsr._core.jit import Array, OutMat32, OutVec32, Vec32, finite_kernel

WINDOWS = ("hamming", "hann", "povey", "rectangular")
FLOOR = np.finfo(np.float32).eps
_FULL_SCALE = 32768.0  # energies are those of 16-bit samples, as in HTK and Kaldi
_BLOCK_SAMPLES = 1 << 16  # a block of frames and its spectrum stay in the second-level cache
_NOISE_PERIOD = 65521


@dataclass(frozen=True)
class Analysis:
    """How a waveform becomes band energies. Lengths are in samples, frequencies in Hz."""

    rate: int
    length: int
    hop: int
    window: str
    preemphasis: float
    n_filters: int
    low: float
    high: float
    dither: float

    @property
    def n_fft(self) -> int:
        return 1 << (self.length - 1).bit_length()

    @property
    def mel_edges(self) -> Array:
        return np.linspace(_mel(self.low), _mel(self.high), self.n_filters + 2)

    @property
    def centres(self) -> Array:
        return 700 * np.expm1(self.mel_edges[1:-1] / 1127)


def _mel(hertz: Array | float) -> Array:
    return 1127 * np.log1p(hertz / 700)


def mel_filters(analysis: Analysis) -> Array:
    """Return triangles on the mel scale, of shape (n_bins, n_filters)."""
    bins = _mel(np.fft.rfftfreq(analysis.n_fft, 1 / analysis.rate))
    edges = analysis.mel_edges
    return np.maximum(0, 1 - np.abs(bins[:, None] - edges[1:-1]) / (edges[1] - edges[0]))


@functools.lru_cache(maxsize=16)
def _tables(analysis: Analysis) -> tuple[Array, Array, Array]:
    """Return the window, the filters and the dither noise."""
    cosine = np.cos(np.linspace(0, 2 * np.pi, analysis.length))
    hann = 0.5 - 0.5 * cosine
    shapes = dict(zip(WINDOWS, (0.54 - 0.46 * cosine, hann, hann**0.85, hann**0), strict=True))
    # Each row twice: one product then sums the squared real and imaginary parts too.
    filters = np.repeat(mel_filters(analysis), 2, axis=0)
    # The legacy generator's stream is the same in every version of NumPy.
    noise = np.random.RandomState(0).standard_normal(_NOISE_PERIOD)
    noise = np.resize(noise, _NOISE_PERIOD + analysis.length)
    return shapes[analysis.window].astype("f4"), filters.astype("f4"), noise.astype("f4")


@finite_kernel
def _cut_frames(
    samples: Vec32,
    first: int,
    hop: int,
    window: Vec32,
    preemphasis: float,
    noise: Vec32,
    noise_level: float,
    frames: OutMat32,
    energies: OutVec32,
) -> None:
    """Dither, centre, pre-emphasise and window the frames from number ``first`` on."""
    length = len(window)
    scale, level, factor = np.float32(_FULL_SCALE), np.float32(noise_level), np.float32(preemphasis)
    work = np.empty(length, np.float32)
    for t in range(len(frames)):
        start = (first + t) * hop
        # Recordings of different lengths get different stretches of the noise.
        signal, hiss = samples[start:], noise[(start + 7919 * len(samples)) % _NOISE_PERIOD :]
        total = np.float32(0)
        for i in range(length):
            work[i] = scale * (signal[i] + level * hiss[i])
            total += work[i]
        mean, energy = total / np.float32(length), np.float32(0)
        for i in range(length):
            work[i] -= mean
            energy += work[i] * work[i]
        energies[t] = energy
        frames[t, 0] = window[0] * (work[0] - factor * work[0])
        for i in range(length - 1):
            frames[t, i + 1] = window[i + 1] * (work[i + 1] - factor * work[i])


def _noise_level(samples: Array, dither: float) -> float:
    """Follow the recording's peak, so that gain changes nothing but the energy."""
    return dither and dither * (float(np.abs(samples).max(initial=0.0)) or 0.1)


def band_energies(
    waveforms: Iterable[Array], analysis: Analysis, counts: list[int]
) -> Iterator[tuple[Array, Array]]:
    """Yield the band energies and total energies of all frames, in blocks that span waveforms.

    Each waveform's number of frames is appended to ``counts``. The last block is padded.
    """
    window, filters, noise = _tables(analysis)
    size = max(16, _BLOCK_SAMPLES // analysis.n_fft)
    frames, energies = np.zeros((size, analysis.n_fft), np.float32), np.zeros(size, np.float32)

    def measure() -> tuple[Array, Array]:
        parts = scipy.fft.rfft(frames).view(np.float32)
        bands = np.square(parts, out=parts) @ filters
        return np.maximum(bands, FLOOR, out=bands), np.maximum(energies, FLOOR)

    filled = 0
    for samples in waveforms:
        level = _noise_level(samples, analysis.dither)
        shaping = (analysis.hop, window, analysis.preemphasis, noise, level)
        if len(samples) < analysis.length:
            samples = np.pad(samples, (0, analysis.length - len(samples)))
        done, count = 0, 1 + (len(samples) - analysis.length) // analysis.hop
        counts.append(count)
        while done < count:
            stop = min(size, filled + count - done)
            _cut_frames(samples, done, *shaping, frames[filled:stop], energies[filled:stop])
            done += stop - filled
            filled = stop % size
            if not filled:
                yield measure()
    if filled:
        yield measure()
