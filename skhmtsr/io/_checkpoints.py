"""Fit a Pipeline stage by stage, keeping what is finished for a run that is interrupted."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import joblib
import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from skhmtsr._core.jit import Array
from skhmtsr._core.lock import try_lock
from skhmtsr._core.version import __version__
from skhmtsr._data.batches import speaker_batches
from skhmtsr._data.items import as_collection
from skhmtsr._data.memory import fingerprint
from skhmtsr._data.model_file import load, save
from skhmtsr._data.text import PathLike
from skhmtsr._data.waveforms import as_utterance
from skhmtsr._estimators.adapters import SpeakerAdaptiveTrainer
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.pipelines import is_fitted
from skhmtsr._estimators.phones import TriphoneClusterer
from skhmtsr._features.composition import used_steps
from skhmtsr.io._store import store_features

# Only our own files are removed, in case the folder holds others.
_MEMORY = "unfinished.stages"
_RESULTS = ("*.stage", "*.tuning", f"{_MEMORY}/**/*.pkl")
_SCRATCH = (".*.tmp", "*.features/features.bin", "*.features/.*.tmp", "*.features")
_LOCK = "training.lock"


def _inner(stage: Any) -> BaseEstimator | None:
    """Return the model that a stage would first train on its own input, unchanged."""
    is_plain = isinstance(stage, TriphoneClusterer | SpeakerAdaptiveTrainer)
    return stage.estimator if is_plain and not is_fitted(stage.estimator) else None


def _n_stages(estimator: Any) -> int:
    if isinstance(estimator, Pipeline):
        return sum(map(_n_stages, used_steps(estimator)))
    return 1 + _n_stages(_inner(estimator)) if isinstance(estimator, SpeechModel) else 0


class CheckpointDir:
    """A folder for the features and the finished stages of a training run, which can then resume.

    Use it in a ``with`` block. If the block ends with an error or Ctrl-C, the finished stages
    stay for the next run; otherwise the folder is removed. A second run in the same folder is
    refused while the first lasts.

    Parameters
    ----------
    folder : path
        Created if need be.
    restart : bool, default=False
        Discard the stages of an earlier run.
    report : callable, optional
        Called with a line of text as each stage starts or is resumed, as ``print`` can be.
    verbose : int, default=0
        Show the stages' progress bars.
    """

    def __init__(
        self,
        folder: PathLike,
        *,
        restart: bool = False,
        report: Callable[[str], Any] = lambda _: None,
        verbose: int = 0,
    ) -> None:
        self.folder, self.restart = Path(folder), restart
        self.report, self.verbose = report, verbose
        self._done, self._total, self._n_stores = 0, 0, 0

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        if (lock := try_lock(self.folder / _LOCK)) is None:
            raise FileExistsError(
                f"Another training run is using {self.folder}. Wait for it to end, or write to "
                "another name."
            )
        self._lock = lock
        self._remove(_SCRATCH + _RESULTS * self.restart)
        return self

    def __exit__(self, error: type | None, *_: Any) -> None:
        self._remove((*_SCRATCH, *_RESULTS * (error is None)))
        if not (has_results := any(any(self.folder.glob(pattern)) for pattern in _RESULTS)):
            shutil.rmtree(self.folder / _MEMORY, ignore_errors=True)
        self._remove([_LOCK])
        self._lock.close()
        self._remove([_LOCK] * (os.name == "nt"))  # where an open file cannot be removed
        with contextlib.suppress(OSError):
            self.folder.rmdir()
        if has_results:
            self.report(f"Finished stages are in {self.folder}: run again to resume.")

    def _remove(self, patterns: Iterable[str]) -> None:
        for path in [path for pattern in patterns for path in self.folder.glob(pattern)]:
            with contextlib.suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()

    def store(self, features: Iterable[Any]) -> Array:
        """Return features mapped from the folder, so that the corpus need not fit in memory."""
        self._n_stores += 1
        return store_features(features, self.folder / f"{self._n_stores}.features")

    def fit(self, model: Any, X: Any, y: Any) -> Any:
        """Return a fitted clone of a model, using any stages that are already done.

        Parameters
        ----------
        model : Pipeline or estimator
            Such as the result of :func:`skhmtsr.make_recognizer`.
        X, y
            What ``model.fit`` takes.

        Returns
        -------
        Pipeline or estimator
        """
        self._done, self._total = 0, _n_stages(model)
        return self._fit(clone(model), [as_utterance(item) for item in as_collection(X)], list(y))

    def _transformed(self, step: Any, X: Any) -> Array:
        batches = list(speaker_batches(list(X)))
        stored = self.store(u for batch in batches for u in step.transform([X[i] for i in batch]))
        return stored[np.argsort(np.concatenate(batches))]

    def _fit(self, estimator: Any, X: Any, y: Any) -> Any:
        if not isinstance(estimator, Pipeline):
            is_stage = isinstance(estimator, SpeechModel)
            return self._stage(estimator, X, y) if is_stage else estimator.fit(X, y)
        steps: list[tuple[str, Any]] = []
        for name, step in estimator.steps:
            if step not in (None, "passthrough"):
                X = self._transformed(steps[-1][1], X) if steps else X
                steps.append((name, self._fit(step, X, y)))
        return Pipeline(steps)

    def _stage(self, stage: Any, X: Any, y: Any) -> Any:
        number = self._done + _n_stages(stage)
        title = f"Stage {number} of {self._total}"
        path = (
            self.folder / f"{fingerprint(__version__, joblib.hash(clone(stage)), X, y)[:20]}.stage"
        )
        with contextlib.suppress(FileNotFoundError, ValueError):  # a damaged one is trained again
            stage, self._done = load(path), number
            self.report(f"{title}: resumed from the unfinished run")
            return stage
        # A stage starts from a fitted model as it is. Afterwards it gets its own parameters back.
        given, changes = stage.get_params(deep=False), dict[str, Any]()
        if (inner := _inner(stage)) is not None:
            changes["estimator"] = self._fit(clone(inner), X, y)
        elif "estimator" in given and given.get("memory", "") is None:
            changes["memory"] = self.folder / _MEMORY  # keeps the models that it trains on the way
        every = stage.get_params()
        unset = [k for k in every if k.endswith("checkpoint_dir") and every[k] is None]
        changes |= dict.fromkeys(unset, self.folder)  # fine-tuning resumes inside its stage
        if "verbose" in given:
            changes["verbose"] = self.verbose
        self.report(f"{title} ...")
        stage.set_params(**changes).fit(X, y)
        stage.set_params(**{name: given.get(name) for name in changes})
        self.folder.mkdir(parents=True, exist_ok=True)
        save(stage, path)
        self._done = number
        return load(path) if "memory" in changes else stage  # the models inside forget the folder
