"""First models: a flat start, equal-length segments, and durations from alignments."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skhmtsr._acoustic.durations import Durations
from skhmtsr._acoustic.emissions.base import Emissions
from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.emissions.laplacian import Laplacians
from skhmtsr._acoustic.emissions.mixtures import Mixtures
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import Path, accumulate_labels, spans

EMISSIONS: dict[str, type[Mixtures]] = {"gaussian": Gaussians, "laplacian": Laplacians}
N_SILENT_PDFS = 3  # in an untied model, these come first
_EDGE = 3  # frames at each end of an utterance that seed silence
_PRIOR_FRAMES = 10.0  # with the corpus's variance: a few examples understate a state's own
_LEAST_WITHIN = 0.01  # of the corpus's variance


def fitted_to_labels(emissions: Emissions, corpus: Corpus, labels: Sequence[Array]) -> Emissions:
    """Re-estimate pdfs from frames whose pdfs are given."""
    return emissions.updated(accumulate_labels(emissions, corpus, labels))


def with_lower_floor(model: AcousticModel, statistics: Array, share: float) -> AcousticModel:
    """Lower each feature's floor to a share of its mean variance within the states of speech.

    Features that tell states apart then keep narrow densities, and the others cannot fit the
    training speakers too closely. A floor that only falls keeps the likelihood from falling.
    """
    pdfs = model.emissions
    speech = np.arange(N_SILENT_PDFS, pdfs.n_pdfs)
    states = replace(pdfs, floor=_LEAST_WITHIN).updated(statistics).restarted(speech)
    counts = pdfs.per_pdf(statistics[:, 0])[speech]
    freedom = np.maximum(counts - 1, 0).sum()
    within = (counts @ states.variances + _PRIOR_FRAMES) / (freedom + _PRIOR_FRAMES)
    return replace(model, emissions=replace(pdfs, floor=np.minimum(pdfs.floor, share * within)))


def edge_labels(n_frames: int) -> Array:
    """Give the first and last few frames to pdf 0, and the others to none."""
    labels = np.full(n_frames, -1, dtype=np.int8)
    labels[:_EDGE] = labels[-_EDGE:] = 0
    return labels


def flat_start(
    model: AcousticModel, corpus: Corpus, emission: str, floor: float, silence: bool = True
) -> AcousticModel:
    """Give every state the corpus's mean and variance, and silence that of utterances' edges."""
    pair = EMISSIONS[emission].flat(corpus.scaling(), 2, floor)
    if silence:
        edges = {n: edge_labels(n) for n in set(corpus.lengths.tolist())}
        statistics = accumulate_labels(pair, corpus, [edges[n] for n in corpus.lengths.tolist()])
        # Only the mean moves: edges of digital silence would give a density that fits no noise.
        pair = replace(pair, means=pair.updated(statistics).means)
    is_speech = np.arange(model.tying.pdfs.max() + 1) >= N_SILENT_PDFS
    return replace(model, emissions=pair.taken(is_speech.astype(int)))


def with_durations(
    model: AcousticModel, paths: Sequence[Path], weights: Array, tabulated: bool = False
) -> AcousticModel:
    """Add the durations of speech states, as the paths show them."""
    visits = [spans(path.state) for path in paths]
    pdf = np.concatenate([path.pdf[start] for path, (start, _) in zip(paths, visits, strict=True)])
    frames = np.concatenate([stop - start for start, stop in visits])
    weight = np.repeat(weights, [len(start) for start, _ in visits])
    speech = model.tying.pdf_unit[pdf] >= N_SILENT
    durations = Durations.estimate(
        pdf[speech], frames[speech], weight[speech], model.emissions.n_pdfs, tabulated
    )
    return replace(model, durations=durations)
