"""Turn mel band energies into cepstra, by a cosine transform or by linear prediction."""

from collections.abc import Callable, Iterable

import numpy as np

from skhmtsr._core.jit import Array, offsets
from skhmtsr._features.spectrum import Analysis, band_energies

ENERGIES = ("c0", "log", "highpass", "none")
_HIGHPASS_SECONDS = 1.0

Cepstra = Callable[[Array], Array]


def _lifter_weights(n: int, lifter: float) -> Array:
    return 1 + lifter / 2 * np.sin(np.pi * np.arange(n) / lifter) if lifter else np.ones(n)


def mfcc(analysis: Analysis, n: int, lifter: float) -> Cepstra:
    """Return the function from band energies to ``n`` cepstra: an orthonormal DCT of the logs."""
    size = analysis.n_filters
    basis = np.sqrt(2 / size) * np.cos(np.pi / size * np.outer(np.arange(size) + 0.5, np.arange(n)))
    basis[:, 0] /= np.sqrt(2)
    basis = (basis * _lifter_weights(n, lifter)).astype(np.float32)
    return lambda bands: np.log(bands) @ basis


def levinson(correlations: Array) -> tuple[Array, Array]:
    """Return predictors a, with x[t] near the sum of a[k] x[t-1-k], and the residual energies.

    Lags run down the rows and frames along the columns, here and in the result.
    """
    predictors, residual = np.zeros_like(correlations[1:]), correlations[0].copy()
    for i in range(len(predictors)):
        explained = (predictors[:i] * correlations[i:0:-1]).sum(axis=0)
        reflection = np.clip((correlations[i + 1] - explained) / residual, -0.99999, 0.99999)
        predictors[:i] -= reflection * predictors[:i][::-1]
        predictors[i] = reflection
        residual *= 1 - reflection**2
    return predictors, residual


def all_pole_cepstra(predictors: Array, residual: Array, n: int) -> Array:
    """Return the first ``n`` cepstra of all-pole models, laid out as in ``levinson``."""
    cepstra = np.zeros((n, len(residual)))
    cepstra[0] = np.log(residual)
    cepstra[1 : len(predictors) + 1] = predictors[: n - 1]
    for i in range(2, n):
        k = np.arange(max(1, i - len(predictors)), i)
        cepstra[i] += (k[:, None] / i * cepstra[k] * predictors[i - k - 1]).sum(axis=0)
    return cepstra


def plp(analysis: Analysis, n: int, lifter: float, order: int) -> Cepstra:
    """Return the function from band energies to ``n`` perceptual linear prediction cepstra."""
    squared = analysis.centres**2
    loudness = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
    # An inverse Fourier transform of the bands, the outer ones repeated at both ends of the axis.
    steps = analysis.n_filters + 1
    cosines = np.cos(np.pi / steps * np.outer(np.arange(order + 1), np.arange(steps + 1))) / steps
    cosines[:, [1, -2]] += cosines[:, [0, -1]] / 2
    basis = cosines[:, 1:-1] * np.cbrt(loudness)
    weights = _lifter_weights(n, lifter)

    def cepstra(bands: Array) -> Array:
        model = levinson(basis @ np.cbrt(bands).T)
        return (all_pole_cepstra(*model, n).T * weights).astype(np.float32)

    return cepstra


def highpass(track: Array, reach: int) -> Array:
    """Subtract from each value the mean of those up to ``reach`` steps away."""
    sums = np.concatenate([[0.0], np.cumsum(track, dtype=np.float64)])
    steps = np.arange(len(track))
    low, high = np.maximum(steps - reach, 0), np.minimum(steps + reach + 1, len(track))
    return track - (sums[high] - sums[low]) / (high - low)


def extract(
    waveforms: Iterable[Array], analysis: Analysis, cepstra: Cepstra, energy: str
) -> list[Array]:
    """Return each waveform's cepstra, with c0 kept, replaced or dropped as ``energy`` says."""
    counts: list[int] = []
    blocks = []
    for bands, energies in band_energies(waveforms, analysis, counts):
        block = cepstra(bands)
        if energy in ("log", "highpass"):
            block[:, 0] = np.log(energies)
        blocks.append(block[:, 1:] if energy == "none" else block)
    packed, ends = np.concatenate(blocks), offsets(counts).tolist()
    features = [packed[end - count : end] for end, count in zip(ends[1:], counts, strict=True)]
    if energy == "highpass":
        reach = max(1, round(_HIGHPASS_SECONDS * analysis.rate / analysis.hop))
        for frames in features:
            frames[:, 0] = highpass(frames[:, 0], reach)
    return features
