"""The presets of the extractors, and the check of the settings that result."""

from typing import Any

import numpy as np

from skhmtsr._audio.files import MAX_RATE, MIN_RATE
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._features.cepstrum import ENERGIES
from skhmtsr._features.spectrum import WINDOWS, Analysis, mel_filters

_DEFAULTS: dict[str, Any] = {
    "n_coefficients": 13,
    "window_length": 0.025,
    "hop_length": 0.010,
    "window": "hamming",
    "n_filters": 30,
    "low_freq": 100.0,
    "high_freq": None,
    "preemphasis": 0.97,
    "lifter": 22.0,
    "energy": "c0",
    "dither": 2e-4,
}
PRESETS: dict[str | None, dict[str, Any]] = {
    None: {},
    "thesis": {"window_length": 0.016, "n_filters": 24, "low_freq": 0.0, "lifter": 0.0},
    "25ms": {"n_filters": 26, "low_freq": 0.0, "energy": "log"},
    "kaldi": {"window": "povey", "n_filters": 23, "low_freq": 20.0, "energy": "log", "dither": 0.0},
}


def effective_settings(extractor: Any) -> dict[str, Any]:
    """Check an extractor's options, and return them with its preset's in place of each None."""
    unset = (None,)
    check_choice(extractor, "preset", *PRESETS)
    check_real(extractor, "sample_rate", MIN_RATE, MAX_RATE, also=unset)
    check_int(extractor, "n_coefficients", 1, also=unset)
    check_int(extractor, "n_filters", 2, also=unset)
    check_choice(extractor, "window", *WINDOWS, None)
    check_choice(extractor, "energy", *ENERGIES, None)
    for name in ("window_length", "hop_length"):
        check_real(extractor, name, 0.001, 1, also=unset)
    for name in ("preemphasis", "dither"):
        check_real(extractor, name, 0, 1, also=unset)
    for name in ("low_freq", "high_freq", "lifter"):
        check_real(extractor, name, 0, also=unset)
    given = {name: value for name in _DEFAULTS if (value := getattr(extractor, name)) is not None}
    # As printed: np.float32(0.01) is a little less than 0.01, which would cost a sample.
    given = {k: float(str(v)) if isinstance(v, np.floating) else v for k, v in given.items()}
    return _DEFAULTS | PRESETS[extractor.preset] | given


def n_cepstra(settings: dict[str, Any]) -> int:
    """Return how many cepstra to compute, c0 included even where it is then dropped."""
    return int(settings["n_coefficients"]) + (settings["energy"] == "none")


def analysis_at(rate: int, settings: dict[str, Any], owner: str) -> Analysis:
    """Return the settings in samples at one rate, or say why they do not suit it."""
    low, high = settings["low_freq"], settings["high_freq"]
    high = rate / 2 if high is None else high
    if not low < high <= rate / 2:
        raise ValueError(
            f"{owner}: audio at {rate} Hz needs low_freq < high_freq <= {rate / 2:g}, "
            f"got {low:g} and {high:g}."
        )
    analysis = Analysis(
        rate=rate,
        length=int(settings["window_length"] * rate + 1e-6),
        hop=int(settings["hop_length"] * rate + 1e-6),
        window=settings["window"],
        preemphasis=float(settings["preemphasis"]),
        n_filters=int(settings["n_filters"]),
        low=float(low),
        high=float(high),
        dither=float(settings["dither"]),
    )
    if analysis.n_filters > analysis.n_fft or not mel_filters(analysis).any(axis=0).all():
        raise ValueError(
            f"{owner}: some of the {analysis.n_filters} filters are narrower than a window of "
            f"{analysis.length} samples resolves. Lower n_filters or raise window_length."
        )
    if n_cepstra(settings) > analysis.n_filters:
        raise ValueError(
            f"{owner}: n_coefficients={settings['n_coefficients']} needs at least "
            f"{n_cepstra(settings)} filters, got n_filters={analysis.n_filters}."
        )
    return analysis


def summary(kind: str, analysis: Analysis, settings: dict[str, Any]) -> str:
    """Return a line that is equal for two extractors exactly when their features are."""
    a = analysis
    return (
        f"{kind} x{settings['n_coefficients']} at {a.rate} Hz, {a.window} {a.length}/{a.hop}, "
        f"{a.n_filters} filters {a.low:g}-{a.high:g} Hz, preemphasis {a.preemphasis:g}, "
        f"lifter {settings['lifter']:g}, energy {settings['energy']}, dither {a.dither:g}"
    )
