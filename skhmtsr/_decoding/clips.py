"""Notice clips that cannot be one word: a classifier would give each a label all the same."""

import warnings
from collections.abc import Sequence

import numpy as np

from skhmtsr._acoustic.units import N_SILENT, Units
from skhmtsr._core.jit import Array
from skhmtsr._data.items import describe
from skhmtsr._data.utterance import Utterance

_STEADY_FRAMES, _STEADY_FEATURES = 40, 4  # fewer cannot tell
_STEADY_SWING = 0.8  # variance over the mean squared change in three frames; 0.5 in pure noise
# In lengths of the longest word: of the loud frames, and of all.
_MOST_LOUD, MOST_IN_A_CLIP = 3, 15


def is_steady(utterance: Utterance) -> bool:
    """Tell an extractor's features of silence or noise from speech, whose spectrum moves slowly."""
    frames = utterance.data[:, :_STEADY_FEATURES]
    if (
        not utterance.front_end
        or len(frames) < _STEADY_FRAMES
        or frames.shape[1] < _STEADY_FEATURES
    ):
        return False
    changes = np.square(frames[3:] - frames[:-3]).sum(axis=0)
    spread = np.square(frames - frames.mean(axis=0)).sum(axis=0)
    return bool((spread <= _STEADY_SWING * changes).all())


def longest_word(units: Units) -> float:
    """Return the mean number of frames of the slowest word."""
    loops = (units.matrix(unit).diagonal() for unit in range(N_SILENT, len(units)))
    return max(float(np.sum(1 / (1 - loop))) for loop in loops)


def _is_long(frames: Array, word: float) -> bool:
    energy = frames[:, 0]
    n_loud = np.sum(energy > (np.percentile(energy, 10) + np.percentile(energy, 99)) / 2)
    return bool(n_loud > _MOST_LOUD * word or len(frames) > MOST_IN_A_CLIP * word)


def _warn(positions: list[int], utterances: Sequence[Utterance], what: str, remedy: str) -> None:
    if positions:
        warnings.warn(
            f"{len(positions)} of {len(utterances)} clips {what}, such as "
            f"{describe(utterances[positions[0]], positions[0])}, so their labels mean nothing. "
            + remedy,
            stacklevel=5,
        )


def warn_of_silence(utterances: Sequence[Utterance]) -> None:
    """Warn of clips without speech."""
    positions = [i for i, utterance in enumerate(utterances) if is_steady(utterance)]
    _warn(
        positions, utterances, "hold no speech", "Set rejection_threshold=3 to give them no word."
    )


def warn_of_length(utterances: Sequence[Utterance], units: Units, longest_clip: int) -> None:
    """Warn of recordings far longer than any word, and than any clip of training."""
    word = longest_word(units)
    least = max(_MOST_LOUD * word, 1.5 * longest_clip)
    positions = [
        i for i, u in enumerate(utterances) if len(u.data) > least and _is_long(u.data, word)
    ]
    remedy = "Cut them up with skhmtsr.segment, or use ConnectedDigitDecoder."
    _warn(positions, utterances, "are far too long to be one word", remedy)
