"""Learn from held-out speech how often words with given features are right."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit

from skhmtsr._core.jit import Array
from skhmtsr._decoding.confidence import ConfidenceFeatures
from skhmtsr._decoding.hypotheses import timed_words
from skhmtsr._decoding.scores import scored
from skhmtsr._decoding.tuning import HeldOut
from skhmtsr._language.spelling import folded
from skhmtsr.metrics._alignment import align_words

# The prior for the weights of ``ConfidenceFeatures.predictors``, and its precision.
_PRIOR = np.array([0.3, 0.5, -1.0, 0.0, -1.4])
_PRECISION = np.array([1.0, 25, 4, 4, 2])
_NEWTON_STEPS = 50


def judged(fold: HeldOut) -> Iterator[tuple[ConfidenceFeatures, list[bool]]]:
    """Yield the features of each utterance's recognised words, and whether those are right."""
    searches = fold.head.decoder(fold.model).searches(fold.model)
    for scores, reference in zip(scored(fold.model, fold.utterances), fold.references, strict=True):
        search = searches[reference.language]
        lattice = search.lattice(scores)
        path = lattice.best()
        hypothesis = [folded(word.label) for word in timed_words(search.graph, path, None, 1.0)]
        pairs = align_words([folded(word) for word in reference.words], hypothesis)
        right = [spoken == written for spoken, written in pairs if written is not None]
        yield ConfidenceFeatures.of(search.graph, lattice, scores, path, search.settings), right


def logistic_weights(X: Array, right: Array) -> Array:
    """Return the most probable weights of a logistic regression, under the Gaussian prior."""
    weights = _PRIOR.copy()
    for _ in range(_NEWTON_STEPS):
        p = expit(X @ weights)
        gradient = X.T @ (right - p) - _PRECISION * (weights - _PRIOR)
        step = np.linalg.solve((X.T * p * (1 - p)) @ X + np.diag(_PRECISION), gradient)
        weights += step / max(np.abs(X @ step).max(initial=0.0), 1.0)  # a long step can overshoot
    return weights


def calibration(folds: Sequence[HeldOut], shift: float) -> tuple[float, ...]:
    """Return the weights that turn features into the probability of being right.

    ``shift`` is added to the log odds: the folds' models only stand in for the final one.
    """
    words = [pair for fold in folds for pair in judged(fold)]
    X = np.concatenate([features.predictors() for features, _ in words])
    weights = logistic_weights(X, np.concatenate([right for _, right in words]))
    weights[0] += shift
    return tuple(weights.tolist())
