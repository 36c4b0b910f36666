"""Look inside scikit-learn's wrappers: Pipelines, frozen estimators and fitted searches."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def is_fitted(estimator: Any) -> bool:
    """Tell whether something is a fitted or frozen estimator."""
    if isinstance(estimator, FrozenEstimator):
        return True
    try:
        check_is_fitted(estimator)
    except (NotFittedError, TypeError):
        return False
    return True


def bare(estimator: Any) -> Any:
    """Return what a frozen estimator or a fitted search stands for."""
    while isinstance(estimator, FrozenEstimator) or hasattr(estimator, "best_estimator_"):
        is_frozen = isinstance(estimator, FrozenEstimator)
        estimator = estimator.estimator if is_frozen else estimator.best_estimator_
    return estimator


def split_pipeline(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers of any Pipelines around a model, and the bare model."""
    transformers: list[Any] = []
    while isinstance(estimator := bare(estimator), Pipeline):
        *steps, estimator = (step for _, step in estimator.steps)
        transformers += [step for step in steps if step not in (None, "passthrough")]
    return transformers, estimator


def last_step(estimator: Any) -> Any:
    """Return the bare model at the end of any Pipelines."""
    return split_pipeline(estimator)[1]


def flattened(transformers: Iterable[Any]) -> list[Any]:
    """Return transformers with the steps of each Pipeline in that Pipeline's place."""
    steps = []
    for before, last in map(split_pipeline, transformers):
        steps += [*flattened(before), *([] if last in (None, "passthrough") else [last])]
    return steps


def transformed(transformers: Iterable[Any], X: Any) -> Any:
    """Pass X through fitted transformers. An empty X passes as it is."""
    for transformer in () if isinstance(X, Sequence) and not len(X) else transformers:
        X = transformer.transform(X)
    return X


def with_fitted_front(estimator: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """Return a clone whose last step is still to be fitted, and X as that step takes it."""
    twin = last = clone(estimator)
    while isinstance(last, Pipeline):
        if len(last) > 1:
            front = copy.copy(last)  # with a last step, so that its memory holds every transformer
            front.steps = [*last.steps[:-1], (last.steps[-1][0], "passthrough")]
            X = front.fit_transform(X, y)
            last.steps[:-1] = front.steps[:-1]
        last = last[-1]
    return twin, X
