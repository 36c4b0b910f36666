"""Whisper's log-mel spectrogram."""

import functools

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from skhmtsr._core.jit import Array

_TOP_HERTZ = 8000.0
# Slaney's mel scale is linear up to 1 kHz, which is 15 mels, and logarithmic above.
_KNEE_HERTZ, _KNEE_MELS, _LOG_STEP = 1000.0, 15.0, np.log(6.4) / 27
_LEAST_POWER = 1e-10
_RANGE = 8  # powers of ten below the peak


@functools.lru_cache(maxsize=4)
def _tables(rate: int, n_fft: int, n_mels: int) -> tuple[Array, Array]:
    """Return the taper, and triangles of equal area, of shape (n_mels, n_bins)."""
    mels = np.linspace(0, _KNEE_MELS + np.log(_TOP_HERTZ / _KNEE_HERTZ) / _LOG_STEP, n_mels + 2)
    above = np.exp(_LOG_STEP * (mels - _KNEE_MELS))
    edges = _KNEE_HERTZ * np.where(mels < _KNEE_MELS, mels / _KNEE_MELS, above)
    bins = np.fft.rfftfreq(n_fft, 1 / rate)
    triangles = [
        np.interp(bins, corners, [0, 2 / (corners[2] - corners[0]), 0])
        for corners in sliding_window_view(edges, 3)
    ]
    return np.hanning(n_fft + 1)[:-1].astype(np.float32), np.array(triangles, np.float32)


def log_mel(clip: Array, rate: int, n_fft: int, hop: int, n_mels: int) -> Array:
    """Return (n_mels, len(clip) // hop) values, whose floor is set by this clip's peak alone."""
    taper, filters = _tables(rate, n_fft, n_mels)
    padded = np.pad(np.asarray(clip, np.float32), n_fft // 2, mode="reflect")
    spectrum = scipy.fft.rfft(sliding_window_view(padded, n_fft)[::hop][:-1] * taper)
    power = np.square(spectrum.real) + np.square(spectrum.imag)
    mel = np.log10(np.maximum(filters @ power.T, _LEAST_POWER))
    return (np.maximum(mel, mel.max() - _RANGE) + 4) / 4
