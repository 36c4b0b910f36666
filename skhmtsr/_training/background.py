"""Train one diagonal mixture on frames that have no transcripts."""

from dataclasses import replace

import numpy as np

from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._core.jit import Array, ints
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import accumulate_labels

_PASSES_PER_SPLIT = 4


def diagonal_mixture(corpus: Corpus, n_components: int, floor: float = 0.01) -> Gaussians:
    """Grow one mixture by splitting, as far as the frames support."""
    labels = [np.zeros(n, dtype=np.int8) for n in corpus.lengths]
    mixture, larger = None, Gaussians.flat(corpus.scaling(), 1, floor)
    while larger is not mixture:
        mixture = larger
        for _ in range(_PASSES_PER_SPLIT):
            statistics = accumulate_labels(mixture, corpus, labels)
            mixture = mixture.updated(statistics)
        larger = mixture.grown(statistics, np.array([n_components]), mixture.means.shape[1])
    return larger


def component_shares(mixture: Gaussians, frames: Array) -> Array:
    """Return each frame's posteriors under one mixture, of shape (n_frames, n_components)."""
    scores = replace(mixture, first=ints(np.arange(len(mixture.weights) + 1))).score(frames)
    shares = np.exp(scores - scores.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)
