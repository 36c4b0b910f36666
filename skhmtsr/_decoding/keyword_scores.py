"""Turn a keyword's matches into probabilities, and learn how from held-out speech."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.special import expit

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array, offsets
from skhmtsr._decoding.keywords import Keyword, Losses, Matches
from skhmtsr._decoding.tuning import HeldOut
from skhmtsr._language.spelling import folded

AUTO_THRESHOLD = 0.4  # about where precision and recall are best together
# The weights are for a word that is spoken once in this time, or in so many words.
_ONCE_IN_SECONDS, _ONCE_IN_WORDS = 360.0, 700
# Fitted to development speech in three languages. Networks and Gaussians gave much the same.
_PRIOR = np.array([-1.7, -3.1, 2.4, 0.5])
_PRECISION = np.array([2.0, 2.0, 4.0, 4.0])
_MOST_QUERIES, _MOST_FRAMES = 60, 8000  # of a fold


def _predictors(keyword: Keyword, matches: Matches) -> Array:
    """Return a row for each match, which is 1, 0, 0, 0 for a fair match of a usual word."""
    ones, seconds = np.ones(len(matches.loss)), np.clip(matches.seconds, 0.05, 2.0)
    loss = 10 * (np.minimum(matches.loss, 1) - 0.12)
    length = np.log(min(keyword.seconds, 0.8) / 0.2)
    return np.column_stack([ones, loss, length * ones, np.log(seconds / 0.45)])


def probabilities(keyword: Keyword, matches: Matches, model: AcousticModel) -> Array:
    """Return how likely each match is to be the keyword. Long words and common ones gain."""
    weights = getattr(model, "keyword_calibration", None) or _PRIOR
    odds = _predictors(keyword, matches) @ weights + np.log(max(_ONCE_IN_WORDS * keyword.share, 1))
    return np.where(np.isfinite(matches.loss), expit(odds), 0.0)


def _trials(parts: Sequence[HeldOut]) -> Iterator[tuple[Array, Array, Array]]:
    """Search speech for its own words. Yield predictors, whether each is a hit, and weights."""
    clips = [(part.model.emissions, u.data) for part in parts for u in part.utterances]
    bounds = offsets([len(frames) for _, frames in clips])
    if not (n := int(np.searchsorted(bounds, _MOST_FRAMES, "right")) - 1):
        return
    fold, references = parts[0], [each for part in parts for each in part.references][:n]
    scores = np.concatenate([emissions.score(frames) for emissions, frames in clips[:n]])
    losses = Losses(fold.model, scores, bounds[: n + 1])
    texts = [folded(" ".join(reference.words)) for reference in references]
    words = dict.fromkeys(word for reference in references for word in reference.words)
    queries = [word for word in words if len(word) >= 3]
    for word in queries[:: len(queries) // _MOST_QUERIES + 1]:
        if keyword := Keyword.of(word, fold.head, fold.model):
            is_hit = np.array([folded(word) in text for text in texts])
            rarity = _ONCE_IN_SECONDS * fold.model.frame_rate / len(scores)
            weights = np.where(is_hit, 1 / is_hit.sum(), rarity)
            yield _predictors(keyword, losses.best(keyword)), is_hit, weights


def keyword_calibration(folds: Sequence[HeldOut]) -> tuple[float, ...] | None:
    """Return the weights of a logistic regression that suit the folds, if they have words."""
    from scipy.optimize import minimize

    # Speakers of one vocabulary are searched together: one alone may offer no false alarm.
    groups = (list(parts) for _, parts in groupby(folds, lambda fold: fold.head))
    if not (trials := [trial for parts in groups for trial in _trials(parts)]):
        return None
    X, is_hit, weights = map(np.concatenate, zip(*trials, strict=True))

    def cost(beta: Array) -> tuple[float, Array]:
        odds, pull = X @ beta, _PRECISION * (beta - _PRIOR)
        loss = weights @ (np.logaddexp(0, odds) - is_hit * odds) + pull @ (beta - _PRIOR) / 2
        return loss, X.T @ (weights * (expit(odds) - is_hit)) + pull

    # A worse match must never score higher.
    limits = [(None, None), (None, -1.0), (0.0, None), (0.0, 1.0)]
    return tuple(minimize(cost, _PRIOR, jac=True, bounds=limits).x.tolist())
