"""Align transcripts with no model to start from, when the features are rich and speech is scarce.

A flat start fails there: each state learns the frames that it was first given, and claims them
again. Here an utterance is aligned only by what the other utterances say about its states.
A long utterance is cut into blocks for that, each of which is aligned by all the others.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.linalg

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT, Units
from skhmtsr._core.jit import Array, ints
from skhmtsr._search.alignment import occupancies
from skhmtsr._search.trellis import Trellis
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.seeding import fitted_to_labels

LONG_SECONDS = 20.0
_BLOCK_SECONDS = 5.0
_LONG_BEAM = 50.0
_SPEECH_SHARE = 0.6  # of a long utterance; the rest is pauses
_LEAVING_SILENCE = 0.1
_ENOUGH_FRAMES, _N_PRINCIPAL = 45_000, 48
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


def _shares(scores: Array, trellis: Trellis, log_transitions: Array, beam: float) -> Array:
    """Return the occupancy of each of the trellis's pdfs in each frame."""
    bounds, counts = ints([0, len(scores)]), np.zeros(len(log_transitions))
    posteriors, _ = occupancies(
        scores, bounds, trellis, log_transitions, np.ones(1), counts, beam=beam
    )
    cells = posteriors.frame * len(trellis.pdfs) + trellis.pdfs.searchsorted(posteriors.pdf)
    return np.bincount(cells, posteriors.weight, scores.size).reshape(scores.shape)


def _blocks(n_frames: int, frame_rate: float) -> list[slice]:
    """Return the parts of an utterance that are left out in turn. A sentence is left out whole."""
    seconds = n_frames / frame_rate
    n_blocks = round(seconds / _BLOCK_SECONDS) if seconds > LONG_SECONDS else 1
    return [slice(*ends) for ends in pairwise(np.linspace(0, n_frames, n_blocks + 1, dtype=int))]


def _paced(units: Units, n_frames: float, shortest: int) -> Units:
    """Return units with the pace of speech that lasts ``n_frames``, and ``shortest`` at least.

    At another pace the forward pass runs ahead of a long utterance, and the beam loses its path.
    """
    matrices, leaving = [], min(shortest / (_SPEECH_SHARE * n_frames), 0.8)
    for unit in range(len(units)):
        stays = np.eye(*units.matrix(unit).shape)
        moves = units.matrix(unit) * (1 - stays)
        own = leaving if unit >= N_SILENT else _LEAVING_SILENCE
        matrices.append((1 - own) * stays + own * moves / moves.sum(axis=1, keepdims=True))
    return Units.from_matrices(units.names, matrices)


def first_alignment(
    model: AcousticModel, features: Sequence[Array], trellises: Sequence[Trellis]
) -> list[Array]:
    """Return a pdf for each frame of whitened features. The model gives only its topology."""
    even = model.units.updated(np.ones_like(model.units.transitions))
    unit = model.tying.pdf_unit.clip(N_SILENT - 1)
    blocks = [_blocks(len(frames), model.frame_rate) for frames in features]
    units = [
        _paced(even, len(frames), trellis.shortest) if own[1:] else even
        for frames, trellis, own in zip(features, trellises, blocks, strict=True)
    ]
    first = np.cumsum([0, *map(len, blocks)])
    # For each block and pdf, the sum of its frames and then their number.
    sums = np.zeros((first[-1], len(unit), features[0].shape[1] + 1), dtype=np.float32)
    labels = [np.zeros(0, dtype=np.int32)] * len(features)
    for done, sharpness in enumerate([0.0, *np.geomspace(*_SHARPNESS, _N_PASSES)]):
        total = sums.sum(axis=0, dtype=np.float64)
        for i, (frames, trellis) in enumerate(zip(features, trellises, strict=True)):
            pdfs, scores = trellis.pdfs, np.empty((len(frames), len(trellis.pdfs)), np.float32)
            sharing = unit[pdfs, None] == unit if done <= _WHOLE_UNIT_PASSES else None
            for row, block in enumerate(blocks[i], first[i]):
                others = total - sums[row]
                others = others[pdfs] if sharing is None else sharing @ others
                means = others[:, :-1] / (others[:, -1:] + _PRIOR_FRAMES)
                closeness = frames[block] @ means.T - 0.5 * np.square(means).sum(axis=1)
                scores[block] = sharpness * closeness
            beam = _LONG_BEAM if done and blocks[i][1:] else np.inf
            shares = _shares(scores, trellis, units[i].log_transitions, beam)
            for row, block in enumerate(blocks[i], first[i]):
                own = shares[block]
                sums[row, pdfs] = np.column_stack([own.T @ frames[block], own.sum(axis=0)])
            labels[i] = pdfs[shares.argmax(axis=1)]
    return labels


def start_long_utterances(
    flat: AcousticModel, corpus: Corpus, trellises: Sequence[Trellis]
) -> AcousticModel:
    """Improve a flat start if most of the speech is in long utterances; else return it as it is.

    There, a state's frames may lie seconds from where EM's first pass puts them.
    """
    lengths = corpus.lengths
    if lengths[lengths > LONG_SECONDS * flat.frame_rate].sum() <= lengths.sum() / 2:
        return flat
    order = np.argsort(lengths, kind="stable")
    chosen = order[np.cumsum(lengths[order]) - lengths[order] < _ENOUGH_FRAMES]
    features = [corpus.features[i] for i in chosen]
    whitened = principal_components(features, _N_PRINCIPAL)
    labels = first_alignment(flat, whitened, [trellises[i] for i in chosen])
    emissions = fitted_to_labels(flat.emissions, Corpus(features, corpus.weights[chosen]), labels)
    units = _paced(flat.units, corpus.n_frames, sum(trellis.shortest for trellis in trellises))
    return replace(flat, units=units, emissions=emissions)
