"""A formant synthesiser: pulses and noise, shaped frame by frame in the frequency domain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr.datasets._inventory import PHONES, SILENCE, Target

_HOP_SECONDS = 0.008
_BANDWIDTHS = (90.0, 120.0, 170.0)
_PEAK_LEVELS = (1.0, 0.5, 0.3)
_FORMANT_GLIDE_SECONDS = 0.06
_LEVEL_GLIDE_SECONDS = 0.02
_FORMANT_JITTER = 0.045
_ACCENT = 0.08


@dataclass(frozen=True)
class Voice:
    """A speaker and a microphone."""

    pitch: float
    tempo: float
    colour: Array  # cosine coefficients of the channel's log gain
    phones: dict[str, Array]  # a row per Target


def make_voice(language_number: int, number: int) -> Voice:
    """Return the voice with this number, which is always the same one."""
    rng = np.random.RandomState([language_number, number])
    # Steps of the golden ratio spread any few consecutive voices from deep to high.
    height = (0.5 + 0.618034 * number + 0.27 * language_number) % 1
    tract = (0.9 + 0.28 * height) * np.exp(rng.normal(0, 0.03, 3))
    phones = {}
    for name, targets in PHONES.items():
        rows = phones[name] = np.array(targets)
        rows[:, 1:4] *= tract * np.exp(rng.normal(0, _ACCENT, 3))
        rows[:, 6] *= np.sqrt(tract[2])
    pitch = 90 * 2 ** (1.1 * height + rng.uniform(0, 0.2))
    return Voice(pitch, rng.uniform(0.85, 1.15), rng.normal(0, 0.25, 4), phones)


def pronounce(phones: Sequence[str], voice: Voice, rng: np.random.RandomState) -> Array:
    """Return the targets of one word, said a little differently each time."""
    rows = np.concatenate([voice.phones[phone] for phone in phones])
    rows[:, 0] *= rng.uniform(0.85, 1.15) * rng.uniform(0.8, 1.2, len(rows)) / voice.tempo
    rows[:, 1:4] *= np.exp(rng.normal(0, _FORMANT_JITTER, (len(rows), 3)))
    rows[:, 4:6] *= np.exp(rng.normal(0, 0.2, (len(rows), 1)))
    return rows


def pause(seconds: float) -> Array:
    """Return the target of a pause."""
    return np.array([SILENCE._replace(seconds=seconds)])


def _tracks(targets: Array, times: Array) -> Array:
    """Hold each target and glide to the next. Returns (n_parameters, n_frames, 1)."""
    lengths = targets[:, 0]
    ends = np.cumsum(lengths)
    tracks = []
    for name, values in zip(Target._fields[1:], targets.T[1:], strict=True):
        is_level = name in ("voicing", "noise")
        glide = _LEVEL_GLIDE_SECONDS if is_level else _FORMANT_GLIDE_SECONDS
        margin = np.minimum(glide / 2, 0.45 * lengths)
        knots = np.column_stack([ends - lengths + margin, ends - margin]).ravel()
        tracks.append(np.interp(times, knots, np.repeat(values, 2)))
    return np.array(tracks, dtype=np.float32)[:, :, None]


def _pulses(n_samples: int, pitch: float, rate: int, rng: np.random.RandomState) -> Array:
    """Return a train of unit power whose pitch wavers and falls."""
    time = np.arange(n_samples) / rate
    waver = 0.05 * np.sin(2 * np.pi * (rng.uniform(1, 3) * time + rng.uniform()))
    contour = pitch * rng.uniform(0.92, 1.08) * (np.linspace(1.08, 0.92, n_samples) + waver)
    return np.diff(np.floor(np.cumsum(contour / rate)), prepend=0) * np.sqrt(rate / pitch)


def _spectra(signal: Array, hop: int) -> Array:
    """Transform half-overlapping frames, padded on both sides so that filters can ring."""
    frames = np.lib.stride_tricks.sliding_window_view(signal, 2 * hop)[::hop]
    padded = np.zeros((len(frames), 4 * hop), dtype=np.float32)
    padded[:, hop : 3 * hop] = frames * np.hanning(2 * hop + 1)[:-1]
    return np.fft.rfft(padded)


def _overlap_add(spectra: Array, hop: int) -> Array:
    """Join frames into a signal that starts at the centre of the first."""
    quarters = np.fft.irfft(spectra).reshape(len(spectra), 4, hop)
    out = np.zeros((len(spectra) + 3, hop))
    for i in range(4):
        out[i : i + len(spectra)] += quarters[:, i]
    return out.ravel()[2 * hop :]


def _peak(frequencies: Array, centre: Array, bandwidth: float) -> Array:
    return 1 / (1 + ((frequencies - centre) / bandwidth) ** 2)


def render(targets: Array, voice: Voice, rate: int, rng: np.random.RandomState) -> Array:
    """Return the waveform of a sequence of targets, with unit power while it is not silent."""
    hop, n_samples = round(_HOP_SECONDS * rate), round(targets[:, 0].sum() * rate)
    n_frames = n_samples // hop + 2
    *formants, voicing, noise, centre = _tracks(targets, np.arange(n_frames) * hop / rate)
    frequencies = np.fft.rfftfreq(4 * hop, 1 / rate).astype(np.float32)
    peaks = zip(formants, _BANDWIDTHS, _PEAK_LEVELS, strict=True)
    tract = sum(level * _peak(frequencies, formant, width) for formant, width, level in peaks)
    n_source = (n_frames + 1) * hop
    voiced = _spectra(_pulses(n_source, voice.pitch, rate, rng), hop) * (voicing * tract)
    hiss = 0.5 * noise * _peak(frequencies, centre, 700.0) + 0.1 * voicing * tract
    spectra = voiced + _spectra(rng.standard_normal(n_source), hop) * hiss
    orders = np.arange(1, len(voice.colour) + 1)[:, None]
    channel = np.exp(voice.colour @ np.cos(orders * np.pi * frequencies / 4000))
    signal = _overlap_add(spectra * channel, hop)[:n_samples]
    sounding = targets[targets[:, 4:6].any(axis=1), 0].sum() * rate
    return signal / np.sqrt(np.square(signal).sum() / sounding)
