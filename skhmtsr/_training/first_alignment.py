"""Align transcripts with no model to start from, when the features are rich and speech is scarce.

A flat start fails there: each state learns the frames that it was first given, and claims them
again. Here an utterance is aligned only by what the other utterances say about its states.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array, ints
from skhmtsr._search.alignment import occupancies
from skhmtsr._search.trellis import Trellis
from skhmtsr._training.corpus import Corpus

_N_PASSES = 30
_WHOLE_UNIT_PASSES = 12  # at first, the states of a unit share one mean
_SHARPNESS = (0.15, 0.4)  # the scores' scale in the first pass and in the last
_PRIOR_FRAMES = 10.0  # of the corpus's mean, in each state's


def principal_components(features: Sequence[Array], n_components: int) -> list[Array]:
    """Return the frames' leading principal components, with mean 0 and variance 1."""
    scaling = Corpus(features).scaling()
    frames = np.concatenate([scaling.apply(x).astype(np.float32) for x in features])
    dim = frames.shape[1]
    leading = max(dim - n_components, 0), dim - 1
    variances, axes = scipy.linalg.eigh(frames.T @ frames / len(frames), subset_by_index=leading)
    projected = frames @ (axes / np.sqrt(np.maximum(variances, 1e-3)))
    return np.split(projected, np.cumsum([len(x) for x in features])[:-1])


def _shares(scores: Array, trellis: Trellis, log_transitions: Array) -> Array:
    """Return the occupancy of each of the trellis's pdfs in each frame."""
    bounds, counts = ints([0, len(scores)]), np.zeros(len(log_transitions))
    posteriors, _ = occupancies(scores, bounds, trellis, log_transitions, np.ones(1), counts)
    cells = posteriors.frame * len(trellis.pdfs) + trellis.pdfs.searchsorted(posteriors.pdf)
    return np.bincount(cells, posteriors.weight, scores.size).reshape(scores.shape)


def first_alignment(
    model: AcousticModel, features: Sequence[Array], trellises: Sequence[Trellis]
) -> list[Array]:
    """Return a pdf for each frame of whitened features. The model gives only its topology."""
    log_transitions = model.units.updated(np.ones_like(model.units.transitions)).log_transitions
    unit = model.tying.pdf_unit.clip(N_SILENT - 1)
    # For each utterance and pdf, the sum of its frames and then their number.
    sums = np.zeros((len(features), len(unit), features[0].shape[1] + 1), dtype=np.float32)
    labels = [np.zeros(0, dtype=np.int32)] * len(features)
    for done, sharpness in enumerate([0.0, *np.geomspace(*_SHARPNESS, _N_PASSES)]):
        total = sums.sum(axis=0, dtype=np.float64)
        for i, (frames, trellis) in enumerate(zip(features, trellises, strict=True)):
            others, pdfs = total - sums[i], trellis.pdfs
            others = (
                (unit[pdfs, None] == unit) @ others if done <= _WHOLE_UNIT_PASSES else others[pdfs]
            )
            means = others[:, :-1] / (others[:, -1:] + _PRIOR_FRAMES)
            scores = sharpness * (frames @ means.T - 0.5 * np.square(means).sum(axis=1))
            shares = _shares(scores.astype(np.float32), trellis, log_transitions)
            sums[i, pdfs] = np.column_stack([shares.T @ frames, shares.sum(axis=0)])
            labels[i] = pdfs[shares.argmax(axis=1)]
    return labels
