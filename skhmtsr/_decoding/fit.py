"""How well a transcript fits its audio."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._annotations.results import Alignment
from skhmtsr._core.jit import Array
from skhmtsr._decoding.scores import Scores

_POOR, _CHANCE_IN_A_SECOND = 0.18, 0.05  # a short clip can fit badly by chance
_SHOWN = 5
_STRIDE, _FEWEST_FRAMES = 4, 40  # neighbouring frames tell much the same, and scoring them is slow


def _counted(scores: Array, pdf: Array, is_speech: Array) -> Array:
    """Mark the frames that the path, or the best pdf, takes for speech."""
    return is_speech[pdf] | is_speech[scores.argmax(axis=1)]


def frame_gaps(scores: Array, pdf: Array, is_speech: Array) -> Array:
    """Return how far the path's pdf lies below the best of all, in each frame of speech."""
    gaps = scores.max(axis=1) - scores[np.arange(len(pdf)), pdf]
    return gaps[_counted(scores, pdf, is_speech)]


def frame_misfits(scores: Array, pdf: Array, is_speech: Array) -> Array:
    """Return the misfit of each frame that the path, or the best pdf, takes for speech.

    It is the square root of the share of pdfs that score above the path's. Unlike a difference
    of scores, that means the same for any features and any kind of emission.
    """
    own = scores[np.arange(len(pdf)), pdf]
    counted = _counted(scores, pdf, is_speech)
    return np.sqrt(np.count_nonzero(scores > own[:, None], axis=1) / scores.shape[1])[counted]


def misfit(model: AcousticModel, frames: Array, pdf: Array) -> float:
    """Return the mean misfit of the frames of speech, given the pdf of each on a path."""
    step = min(max(len(frames) // _FEWEST_FRAMES, 1), _STRIDE)
    frames, pdf = frames[::step], pdf[::step]
    is_speech, misfits, t = model.tying.pdf_unit >= N_SILENT, [np.zeros(0)], 0
    for scores in Scores(model, frames, None):
        misfits.append(frame_misfits(scores, pdf[t : (t := t + len(scores))], is_speech))
    values = np.concatenate(misfits)
    return float(values.mean()) if len(values) else 0.0


def fits_poorly(value: float | None, seconds: float) -> bool:
    """Tell whether the misfit of so much speech is that of a wrong transcript."""
    return value is not None and value > _POOR + _CHANCE_IN_A_SECOND / math.sqrt(max(seconds, 0.1))


def is_poor(alignment: Alignment) -> bool:
    """Tell whether a transcript is probably not what was said."""
    spoken = sum(word.end - word.start for word in alignment.words)
    return fits_poorly(alignment.misfit, spoken or alignment.duration)


def describe_poor_fits(poor: Iterable[tuple[str, float]], total: int) -> str | None:
    """Return a message on the names and misfits of the utterances that fit poorly, if any do."""
    ranked: Sequence[tuple[str, float]] = sorted(poor, key=lambda pair: -pair[1])
    if not ranked:
        return None
    listed = ", ".join(f"{name} ({value:.2f})" for name, value in ranked[:_SHOWN])
    if total == 1:
        return f"The transcript of {listed} fits its audio poorly. Check that it is what was said."
    return (
        f"{len(ranked)} of {total} transcripts fit their audio poorly. Check that they are what "
        f"was said, worst first: {listed}{', ...' if len(ranked) > _SHOWN else '.'}"
    )
