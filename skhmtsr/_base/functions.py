"""``decode`` and ``align`` for models inside a Pipeline, which hides those methods."""

from typing import Any

from skhmtsr._base.model import SpeechModel
from skhmtsr._base.stage import split_pipeline, transformed
from skhmtsr._io.audio import as_utterance, audio_items
from skhmtsr._io.items import as_collection
from skhmtsr._io.results import Alignment, Hypothesis


def _first_step(model: Any) -> Any:
    """Return what sees X first, however deep in Pipelines and stages it lies."""
    transformers, last = split_pipeline(model)
    if transformers:
        return _first_step(transformers[0])
    return _first_step(last.estimator_) if hasattr(last, "estimator_") else last


def _last_step(model: Any, X: Any) -> tuple[SpeechModel, Any]:
    model = getattr(model, "best_estimator_", model)
    transformers, last = split_pipeline(model)
    if not isinstance(last, SpeechModel):
        raise TypeError(
            "model must be a skhmtsr classifier or recogniser, or a Pipeline that ends in one; "
            f"got {type(last).__name__}."
        )
    if len(X := as_collection(X)) and hasattr(first := _first_step(model), "sample_rate"):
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
    """Find where each word, phone and state of known transcripts lies.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, a Pipeline that ends in one, or a search over either.
    X : sequence of utterances
        What ``model.predict`` takes.
    y : sequence, optional
        Labels or transcripts. By default, the model's own predictions.

    Returns
    -------
    list of Alignment
        One for each utterance.
    """
    last, X = _last_step(model, X)
    return last.align(X, y)
