"""``decode`` and ``align`` for models inside a Pipeline, which hides those methods."""

from typing import Any

from skhmtsr._annotations.results import Alignment, Hypothesis
from skhmtsr._data.items import as_collection
from skhmtsr._data.waveforms import as_utterance, audio_items
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.stage import split_pipeline, transformed


def _first_step(model: Any) -> Any:
    """Return what sees X first, however deep in Pipelines and stages it lies."""
    transformers, last = split_pipeline(model)
    if transformers:
        return _first_step(transformers[0])
    return _first_step(last.estimator_) if hasattr(last, "estimator_") else last


def recogniser(model: Any) -> Any:
    """Return a model that is, or ends in, one of ours; of a search, its best."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(last := split_pipeline(model)[1], SpeechModel):
        raise TypeError(
            "model must be a skhmtsr classifier or recogniser, or a Pipeline that ends in one; "
            f"got {type(last).__name__}."
        )
    return model


def audio_reader(model: Any) -> Any:
    """Return the step that reads a model's audio, or None if the model takes features."""
    return first if hasattr(first := _first_step(model), "sample_rate") else None


def _last_step(model: Any, X: Any) -> tuple[SpeechModel, Any]:
    transformers, last = split_pipeline(model := recogniser(model))
    if len(X := as_collection(X)) and (first := audio_reader(model)) is not None:
        # A bare waveform would give bare features, which do not know their frame rate.
        X = [as_utterance(item) for item in audio_items(X, first)]
    return last, transformed(transformers, X)


def decode(model: Any, X: Any, *, n_best: int = 1) -> list[Hypothesis]:
    """Recognise utterances, with the times, score and confidence of each word.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, a Pipeline that ends in one, or a search over either.
    X : sequence of utterances
        What ``model.predict`` takes.
    n_best : int, default=1
        Above 1, each result's ``nbest`` lists up to this many different word strings.

    Returns
    -------
    list of Hypothesis
        One for each utterance.
    """
    last, X = _last_step(model, X)
    return last.decode(X, n_best=n_best)


def align(model: Any, X: Any, y: Any = None) -> list[Alignment]:
    """Force all of each transcript over all of its utterance."""
    last, X = _last_step(model, X)
    return last.align(X, y)


def misfits(model: Any, X: Any, y: Any) -> dict[int, tuple[float, float]]:
    """Return the misfit and the seconds of speech of each utterance that can be aligned."""
    last, X = _last_step(model, X)
    judge, X = last._judge_of_fit(X)
    return judge._misfits(X, y)
