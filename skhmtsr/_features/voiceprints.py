"""The features that tell voices apart, and the sample of them that a model keeps of its speakers.

They are the same for every model: more cepstra than recognition uses, and never normalised.
"""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skhmtsr._audio.files import resample
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored
from skhmtsr._data.items import by_speaker
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.validation import floats, require, validator
from skhmtsr._data.waveforms import as_utterance, audio_rate, duration, waveform
from skhmtsr._features.cepstrum import extract, mfcc
from skhmtsr._features.spectrum import Analysis

FRAME_RATE, N_CEPSTRA = 50, 30
_WIDE, _NARROW = 16000, 8000  # Hz
_GATE = 0.25  # of the way from the quiet frames' level to the loud ones'
_GATE_FRAMES = 120 * FRAME_RATE  # that share one gate, so that it follows the recording's level
_TRAINING_SECONDS = 120.0  # of audio, shared among a model's speakers
_LEAST_SECONDS = 8.0  # read of each speaker, however many there are
_PIECE_SECONDS = 10.0  # read of one utterance, if the speaker has enough others
_FRAMES_PER_SECOND_READ = 25  # kept; neighbouring frames say much the same


def analysis_rate(rates: Iterable[int]) -> int:
    """Return the sample rate whose band all of this audio covers."""
    return _WIDE if min(rates) >= _WIDE else _NARROW


def voice_cepstra(waveforms: Iterable[tuple[Array, int]], rate: int) -> list[Array]:
    """Return the frames of each pair of samples and their rate. Column 0 is the level."""
    analysis = Analysis(
        rate=rate,
        length=rate // 40,
        hop=rate // FRAME_RATE,
        window="hamming",
        preemphasis=0.97,
        n_filters=48 if rate == _WIDE else 36,
        low=60.0,
        high=rate / 2,
        dither=1e-5,
    )
    resampled = (resample(samples, own_rate, rate) for samples, own_rate in waveforms)
    return extract(resampled, analysis, mfcc(analysis, N_CEPSTRA, 0), "c0")


def is_loud(frames: Array) -> Array:
    """Tell the frames that hold a voice from the pauses between words."""
    masks = []
    for levels in np.array_split(frames[:, 0], max(round(len(frames) / _GATE_FRAMES), 1)):
        quiet, loud = np.percentile(levels, [5, 95])
        masks.append(levels >= quiet + _GATE * (loud - quiet))
    return np.concatenate(masks)


def speaker_name(label: Any) -> str:
    """Return a label as text that does not depend on how its accents were typed."""
    return unicodedata.normalize("NFC", str(label))


@stored("Voices")
@dataclass(frozen=True, eq=False, repr=False)
class Voices:
    """Frames of each speaker, sorted by level so that nothing remains of what was spoken."""

    rate: int
    frames: dict[str, Array]

    @property
    def names(self) -> tuple[str, ...]:
        """The speakers, in the order of their first utterances."""
        return tuple(self.frames)

    def __repr__(self) -> str:
        return f"<Voices of {', '.join(self.names):.200}>"


@validator(Voices)
def _voices(voices: Voices) -> None:
    require(voices.rate in (_WIDE, _NARROW), f"rate is {voices.rate}")
    for name in voices.frames:
        require(len(floats(voices.frames, name, (None, N_CEPSTRA), -1e4, 1e4)), f"{name} is empty")


def _sample(
    utterances: Sequence[Utterance], seconds: float, bare_rate: int | None
) -> list[tuple[Array, int]]:
    """Read some seconds of audio, from all over a speaker's utterances."""
    pieces, longest = [], max(_PIECE_SECONDS, seconds / len(utterances))
    for i in np.random.default_rng(0).permutation(len(utterances)):
        part = utterances[i]
        try:
            is_short = part.end is not None and part.end - (part.start or 0) <= longest
            if not is_short and duration(part, i, bare_rate) > longest:
                part = replace(part, end=(part.start or 0) + longest)
            pieces.append(waveform(part, i, bare_rate))
        except (ValueError, OSError):  # reported by the step that needs all of the audio
            continue
        if (seconds := seconds - len(pieces[-1][0]) / pieces[-1][1]) <= 0:
            break
    return pieces


def _sample_rates(groups: Iterable[Sequence[Utterance]], bare_rate: int | None) -> list[int]:
    rates = []
    for utterances in groups:
        try:
            rates.append(audio_rate(utterances[0], 0, bare_rate))
        except (ValueError, OSError):
            continue
    return rates or [_WIDE]


def learn_voices(
    items: Iterable[Any],
    bare_rate: int | None = None,
    *,
    rate: int | None = None,
    seconds: float = _TRAINING_SECONDS,
) -> Voices | None:
    """Sample the voices of the labelled speakers, reading about ``seconds`` of audio in all."""
    utterances = [as_utterance(item) for item in items]
    groups = {
        speaker_name(label): [utterances[i] for i in members]
        for label, members in by_speaker(utterances)
        if label is not None
    }
    if not groups:
        return None
    rate = rate or analysis_rate(_sample_rates(groups.values(), bare_rate))
    share, kept = max(seconds / len(groups), _LEAST_SECONDS), {}
    for name, own in groups.items():
        if pieces := _sample(own, share, bare_rate):
            frames = np.concatenate(voice_cepstra(pieces, rate))
            frames = frames[is_loud(frames)]
            n = min(len(frames), round(share * _FRAMES_PER_SECOND_READ))
            kept[name] = frames[np.argsort(frames[:, 0])[np.arange(n) * len(frames) // n]]
    return Voices(rate, kept) if kept else None
