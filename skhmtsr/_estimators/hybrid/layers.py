"""Which of an encoder's layers lie side by side in some features, and which of them to use."""

import re

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._features.encoder.transformer import is_encoded
from skhmtsr._training.network import Examples

_PROBE_FRAMES, _RIDGE = 15_000, 1000.0


def encoder_layers(front_end: str | None) -> tuple[int, ...]:
    """Return the layers that a description of features names; none if they are no encoder's."""
    named = re.search(r", layer (\d+(\+\d+)*)", front_end or "")
    return tuple(map(int, named[1].split("+"))) if named and is_encoded(front_end) else ()


def best_layers(examples: Examples, groups: Array, n_layers: int, n_kept: int) -> int:
    """Return the first of the adjacent layers that best tell the groups of held-out frames' pdfs.

    Each layer is judged by a ridge regression, trained on four fifths of a few minutes.
    """
    sample = examples.sample(_PROBE_FRAMES)
    labels = groups[np.concatenate(sample.labels)]
    n, accuracies = max(4 * len(labels) // 5, 1), []
    targets = np.eye(groups.max() + 1, dtype=np.float32)[labels[:n]]
    for frames in np.split(np.concatenate(sample.features, dtype=np.float32), n_layers, axis=1):
        X = (frames - frames.mean(axis=0)) / np.maximum(frames.std(axis=0), 1e-6)
        weights = np.linalg.solve(X[:n].T @ X[:n] + _RIDGE * np.eye(X.shape[1]), X[:n].T @ targets)
        guesses = (X[n:] @ weights + targets.mean(axis=0)).argmax(axis=1)
        accuracies.append(np.sum(guesses == labels[n:]))
    return int(np.convolve(accuracies, np.ones(n_kept), "valid").argmax())
