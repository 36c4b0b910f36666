"""Fit a Pipeline stage by stage, keeping what is finished for a run that is interrupted."""

import contextlib
import hashlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from skhmtsr._cli.batches import speaker_batches
from skhmtsr._cli.console import Console, duration
from skhmtsr._core.jit import Array
from skhmtsr._core.version import __version__
from skhmtsr._data.model_file import load, save
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.hybrid import HybridHMM
from skhmtsr.io import store_features

_OURS = ("*.stage", "*.features/features.bin", ".*.tmp", "*.features/.*.tmp")


def _inner(estimator: Any) -> tuple[str, Any] | None:
    """Return the parameter that holds the model a stage starts from, with that model."""
    # A network's aligner is trained on features that the stage itself projects.
    name = None if isinstance(estimator, HybridHMM) else getattr(estimator, "_starting_point", None)
    inner = getattr(estimator, name) if name else None
    return (str(name), inner) if isinstance(inner, BaseEstimator) else None


def _is_stage(estimator: Any) -> bool:
    return isinstance(estimator, SpeechModel) or _inner(estimator) is not None


def _n_stages(estimator: Any) -> int:
    if isinstance(estimator, Pipeline):
        return sum(_n_stages(step) for _, step in estimator.steps)
    inner = _inner(estimator)
    return _is_stage(estimator) + (_n_stages(inner[1]) if inner else 0)


def _digest(model: Pipeline, X: Array, y: Sequence[str]) -> str:
    """Return a name for all that the result depends on: version, parameters, frames and labels."""
    digest = hashlib.sha256(f"{__version__} {joblib.hash(clone(model))}".encode())
    for u, text in zip(X, y, strict=True):
        digest.update(repr((u.data.shape, u.speaker, u.language, u.id, u.front_end, text)).encode())
        digest.update(u.data)
    return digest.hexdigest()[:20]


class Workshop:
    """A folder for the features and the finished stages of one training run."""

    def __init__(self, folder: Path, console: Console) -> None:
        self.folder, self.console = folder, console
        self._key, self._done, self._total, self._n_stores = "", 0, 0, 0

    def clear(self, *, keep_stages: bool = False) -> None:
        """Remove our own files, and the folder if that leaves it empty."""
        files = [path for pattern in _OURS[keep_stages:] for path in self.folder.glob(pattern)]
        for path in [*files, *self.folder.glob("*.features"), self.folder]:
            with contextlib.suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()

    def store(self, features: Iterator[Any]) -> Array:
        """Keep features on disk, so that the corpus need not fit in memory."""
        self._n_stores += 1
        return store_features(features, self.folder / f"{self._n_stores}.features")

    def fit(self, model: Pipeline, X: Array, y: Sequence[str]) -> Pipeline:
        """Return the model as its own ``fit`` would, from any stages that were already done."""
        is_first, kept = not self._key, [path.name for path in self.folder.glob("*.stage")]
        self._key, self._done, self._total = _digest(model, X, y), 0, _n_stages(model)
        if is_first and kept and not any(name.startswith(self._key) for name in kept):
            self.console.note("The data or the options have changed since the unfinished run.")
        return self._fit(model, X, y)

    def _transformed(self, step: Any, X: Array) -> Array:
        batches = list(speaker_batches(list(X)))
        stored = self.store(u for batch in batches for u in step.transform(X[batch]))
        return stored[np.argsort(np.concatenate(batches))]

    def _fit(self, estimator: Any, X: Array, y: Sequence[str]) -> Any:
        if not isinstance(estimator, Pipeline):
            return self._stage(estimator, X, y) if _is_stage(estimator) else estimator.fit(X, y)
        steps: list[tuple[str, Any]] = []
        for name, step in estimator.steps:
            X = self._transformed(steps[-1][1], X) if steps else X
            steps.append((name, self._fit(step, X, y)))
        return Pipeline(steps)

    def _stage(self, stage: Any, X: Array, y: Sequence[str]) -> Any:
        number = self._done + _n_stages(stage)
        title = f"Stage {number} of {self._total}, {type(stage).__name__}"
        path = self.folder / f"{self._key}-{number}.stage"
        if path.exists():
            try:
                stage, self._done = load(path), number
                self.console.note(f"{title}: resumed from the unfinished run")
                return stage
            except ValueError:
                self.console.warning(f"{path} is damaged, so that stage is trained again.")
        # A stage starts from a fitted model as it is. Afterwards it gets its own parameters back.
        given, changes = stage.get_params(deep=False), dict[str, Any]()
        if inner := _inner(stage):
            changes[inner[0]] = self._fit(clone(inner[1]), X, y)
        if "verbose" in given:
            changes["verbose"] = int(self.console.draws_bars)
        self.console.note(f"{title} ...")
        start = time.perf_counter()
        stage.set_params(**changes).fit(X, y)
        stage.set_params(**{name: given[name] for name in changes})
        save(stage, path)
        self._done = number
        self.console.note(f"{title}: {duration(time.perf_counter() - start)}")
        return stage
