"""Warnings for the ways in which scikit-learn's tools would quietly give a meaningless score."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skhmtsr._core.callers import callers
from skhmtsr._core.jit import Array
from skhmtsr._data.items import as_column, checksum, is_unlabelled
from skhmtsr._data.utterance import Utterance, is_missing

_FEW = 0.05  # of a test set: so many may be duplicates, such as clips of digital silence


def _digests(utterances: Sequence[Utterance]) -> Array:
    """Return the checksums of each utterance's first features and of its present ones."""
    pairs = [(u.digest or checksum(u.data), checksum(u.data)) for u in utterances]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def digests(utterances: Sequence[Utterance]) -> Array:
    """Return numbers by which a model can later tell the speech that it was trained on."""
    return np.unique(_digests(utterances))


def warn_if_leaked(
    model: Any,
    start: Any,
    parameter: str | None,
    earlier: Array,
    own: Array,
    utterances: Sequence[Utterance],
) -> None:
    """Warn if speech that was kept from ``model`` had trained the fitted model it starts from.

    ``earlier`` and ``own`` are the digests of the two models' training speech.
    """
    tested = _digests(utterances)
    n_leaked = np.sum(np.isin(tested, earlier).any(axis=1) & ~np.isin(tested, own).any(axis=1))
    if n_leaked > _FEW * len(utterances):
        warnings.warn(
            f"The {type(start).__name__} inside {type(model).__name__} is already fitted, and has "
            f"heard {n_leaked} of these {len(utterances)} test utterances in training, so the "
            "score is too good. A fitted model survives clone; to train it anew in each fold, "
            f"pass {parameter}=sklearn.base.clone(...).",
            stacklevel=4,
        )


def warn_if_no_speakers(adapter: Any, utterances: Sequence[Utterance]) -> None:
    """Warn an adapter that has only the speech its model was just trained on, as one speaker."""
    if utterances and all(u.speaker is None for u in utterances):
        warnings.warn(
            f"{type(adapter).__name__} does not know who speaks, so it adapts the model to its own "
            "training speech, which changes next to nothing. groups= does not reach it: put the "
            "speakers in X, as in X = [Utterance(p, speaker=s) for p, s in zip(X, groups)] or a "
            "DataFrame with the columns path and speaker.",
            stacklevel=5,
        )


def warn_if_integers(recognizer: Any, y: Any) -> None:
    """Warn a recogniser of labels that its predictions will never equal."""
    if hasattr(y, "__len__") and len(y) and all(isinstance(label, Integral) for label in y):
        warnings.warn(
            f"{type(recognizer).__name__} predicts strings of words, but y holds integers, so "
            "scikit-learn's metrics, such as scoring='accuracy', cannot compare the two. Pass "
            "y = [str(label) for label in y], or use the model's own score.",
            stacklevel=3,
        )


def warn_if_calibrated(model: Any) -> None:
    """Warn if log-likelihoods are about to be mapped to probabilities class by class."""
    if any(True for _ in callers("sklearn.calibration")):
        warnings.warn(
            f"The decision_function of {type(model).__name__} follows the length of each clip more "
            "than its class, so calibrating it ruins the predictions. Set normalize_scores=True.",
            stacklevel=3,
        )


def _items(y: Any) -> list[Any]:
    return list(as_column(y)) if hasattr(y, "__len__") else []


def is_splitting_missing_labels() -> bool:
    """Tell whether scikit-learn is about to split a y with missing labels, which it cannot sort."""
    names = "search", "search_successive_halving", "validation"
    modules = [f"sklearn.model_selection._{name}" for name in names]
    return any(any(map(is_missing, _items(each.get("y")))) for each in callers(*modules))


def warn_if_scored_on_unlabelled(model: Any) -> None:
    """Warn if one of scikit-learn's scorers is about to take "unlabelled" for the truth."""
    for variables in callers("sklearn.metrics._scorer"):
        metric: Any = getattr(variables.get("self"), "_score_func", None)
        is_stock = getattr(metric, "__module__", "").startswith("sklearn.")
        if is_stock and any(map(is_unlabelled, _items(variables.get("y_true")))):
            warnings.warn(
                f"{metric.__name__} fails on None and counts -1 as a class, so it cannot score "
                f"{type(model).__name__} on unlabelled utterances. Leave scoring= out, or pass "
                "cv=skhmtsr.model_selection.LabelledSplit().",
                stacklevel=3,
            )


def warn_if_renumbered(model: Any, labels: Sequence[Any]) -> None:
    """Warn a semi-supervised classifier of labels that count from 0, with none unlabelled."""
    if all(isinstance(label, Integral) for label in labels) and min(labels) == 0:
        warnings.warn(
            f"{type(model).__name__} got no unlabelled utterance. If y had some, a tool that "
            "renumbers the labels has made a class of them: cross_val_predict does so for "
            "probabilities, as do bagging, voting and stacking. Use cross_validate instead.",
            stacklevel=5,
        )
