"""Look inside scikit-learn's wrappers: Pipelines, frozen estimators and fitted searches."""

import copy
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted, check_memory

from skhmtsr._audio.files import is_path
from skhmtsr._data.items import as_collection
from skhmtsr._data.memory import fingerprint
from skhmtsr._data.utterance import Utterance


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


def hand_memory(estimator: Any, memory: Any) -> Any:
    """Give ``memory`` to an estimator of one's own, or to a Pipeline's steps, if they have none."""
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps:
            hand_memory(step, memory)
    elif getattr(estimator, "__dict__", {}).get("memory", "absent") is None:
        estimator.memory = memory
    return estimator


def _keyed_call(
    files: str, function: Callable[..., Any], args: Any, keyed: Any, ignored: Any
) -> Any:
    return function(*args, **keyed, **ignored)


class _MemoryOfFiles:
    """A Pipeline's memory, whose keys also hold the content of the audio files that X names."""

    def __init__(self, memory: Any, X: Any) -> None:
        items = np.asarray(X) if hasattr(X, "columns") else X
        if isinstance(items, np.ndarray):
            items = items.ravel() if items.dtype.kind in "OU" else ()
        data = (item.data if isinstance(item, Utterance) else item for item in items)
        self._files = fingerprint([Utterance(p) for p in data if is_path(p) and os.path.isfile(p)])
        self._memory = check_memory(memory)

    def cache(self, function: Callable[..., Any], ignore: Sequence[str] = ()) -> Callable[..., Any]:
        keyed_call = self._memory.cache(_keyed_call, ignore=["ignored"])

        def call(*args: Any, **options: Any) -> Any:
            ignored = {name: options.pop(name) for name in ignore if name in options}
            return keyed_call(self._files, function, args, options, ignored)

        return call


def with_fitted_front(estimator: Any, X: Any, y: Any, memory: Any = None) -> tuple[Any, Any]:
    """Return a clone whose last step is still to be fitted, and X as that step takes it."""
    twin = last = hand_memory(clone(estimator), memory)
    while isinstance(last, Pipeline):
        if len(last) > 1:
            front = copy.copy(last)  # with a last step, so that its memory holds every transformer
            front.steps = [*last.steps[:-1], (last.steps[-1][0], "passthrough")]
            if last.memory is not None:
                front.memory = _MemoryOfFiles(last.memory, X := as_collection(X))
            X = front.fit_transform(X, y)
            last.steps[:-1] = front.steps[:-1]
        last = last[-1]
    return twin, X
