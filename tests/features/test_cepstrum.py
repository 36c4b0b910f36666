import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from numpy.testing import assert_allclose

from skhmtsr._features.cepstrum import all_pole_cepstra, extract, highpass, levinson, mfcc, plp
from skhmtsr._features.spectrum import Analysis, mel_filters

ANALYSIS = Analysis(8000, 200, 80, "hamming", 0.97, 24, 60.0, 3800.0, 0.0)


def slow_bands(samples):
    frames = 32768.0 * np.array([samples[i : i + 200] for i in range(0, len(samples) - 199, 80)])
    frames -= frames.mean(axis=1, keepdims=True)
    frames -= 0.97 * np.column_stack([frames[:, 0], frames[:, :-1]])
    return np.abs(np.fft.rfft(frames * np.hamming(200), 256)) ** 2 @ mel_filters(ANALYSIS)


def slow_mfcc(bands):
    return scipy.fft.dct(np.log(bands), norm="ortho")[:13]


def slow_plp(bands):
    f = ANALYSIS.centres**2
    loud = (bands * (f / (f + 1.6e5)) ** 2 * (f + 1.44e6) / (f + 9.61e6)) ** (1 / 3)
    lags = np.fft.irfft(np.pad(loud, 1, mode="edge"))[:13]
    predictors = scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])
    model = (lags[0] - predictors @ lags[1:]) / np.abs(np.fft.rfft([1, *-predictors], 4096)) ** 2
    return np.fft.irfft(np.log(model))[:13]


@pytest.mark.parametrize(
    ("fast", "slow"), [(mfcc(ANALYSIS, 13, 0), slow_mfcc), (plp(ANALYSIS, 13, 0, 12), slow_plp)]
)
def test_cepstra_equal_a_slow_twin_across_blocks(fast, slow):
    rng = np.random.default_rng(0)
    # 256 frames fill a block exactly; the others straddle blocks.
    clips = [rng.normal(0.02, 0.1, n).astype(np.float32) for n in (20600, 200, 279, 280, 45000)]
    for clip, frames in zip(clips, extract(clips, ANALYSIS, fast, "c0"), strict=True):
        assert_allclose(frames, [slow(bands) for bands in slow_bands(clip)], atol=2e-4)


def test_cepstra_beyond_the_order_of_one_pole():
    predictors, residual = levinson(0.5 ** np.arange(2.0)[:, None])
    n = np.arange(1, 6)
    assert_allclose(all_pole_cepstra(predictors, residual, 6)[:, 0], [np.log(0.75), *(0.5**n / n)])


def test_highpass_equals_a_slow_twin():
    track = np.random.default_rng(0).normal(size=30)
    slow = [track[t] - track[max(t - 4, 0) : t + 5].mean() for t in range(30)]
    assert_allclose(highpass(track, 4), slow)
