"""The one way to use a fitted model: make frames, adapt, decode and align."""

import copy
from collections.abc import Sequence
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._annotations.results import Alignment, Hypothesis
from skhmtsr._data.items import as_collection
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import as_utterance, audio_items
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Reference
from skhmtsr._decoding.word_head import WordHead
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.pipelines import (
    bare,
    flattened,
    is_fitted,
    last_step,
    split_pipeline,
    transformed,
)
from skhmtsr._training.expectation import Path


def detached(estimator: Any) -> Any:
    """Copy a fitted model just deeply enough that changing or refitting one spares the other."""
    new = copy.copy(bare(estimator))
    if isinstance(new, Pipeline):
        new.steps = [(name, detached(step)) for name, step in new.steps]
    elif isinstance(new, SpeechModel) and hasattr(new, "estimator_"):
        stage: Any = new
        stage.estimator_ = detached(stage.estimator_)
        stage.estimator = stage.estimator if is_fitted(stage.estimator) else clone(stage.estimator)
    return new


class FittedModel:
    """A classifier or recogniser with the transformers before it, however they were wrapped.

    Recognition is ``prepare``, ``adapt`` and ``search``, in that order; ``decode`` does all three.
    """

    def __init__(self, estimator: SpeechModel, transformers: Sequence[Any] = ()) -> None:
        self.estimator: Any = estimator  # the outermost stage
        self.transformers = list(transformers)  # those outside it

    @property
    def steps(self) -> list[Any]:
        """Every transformer that X goes through, those inside stages included, in order."""
        return flattened([*self.transformers, *self.estimator._transformers()])

    @property
    def extractor(self) -> Any:
        """The step that reads audio, or None if the model takes features."""
        return next((step for step in self.steps if hasattr(step, "sample_rate")), None)

    @property
    def stages(self) -> list[Any]:
        """The estimator and the fitted models inside it, outermost first."""
        stages = [self.estimator]
        while hasattr(stages[-1], "estimator_"):
            stages.append(last_step(stages[-1].estimator_))
        return stages

    @property
    def root(self) -> Any:
        """The innermost model, which holds the vocabulary."""
        return self.estimator._root

    @property
    def settings(self) -> dict[str, Any]:
        """The parameters that take effect without training again, with their values."""
        searcher = self.estimator._searcher
        return {name: getattr(searcher, name) for name in searcher._search_parameters}

    @property
    def acoustic(self) -> AcousticModel:
        """The acoustic model, before adaptation."""
        return self.estimator._acoustic

    @property
    def head(self) -> Any:
        """The ``Head`` for the present settings."""
        return self.estimator._head()

    @property
    def front_end(self) -> str | None:
        """The description of the features that the root was trained on."""
        return self.root._front_end

    @property
    def sentences(self) -> list[tuple[str, ...]]:
        """The training transcripts that a phone model keeps for its language model."""
        kept = self.root._transcripts.values() if self.has_phones else ()
        return [words for transcripts in kept for words in transcripts]

    @property
    def n_jobs(self) -> int | None:
        """The number of jobs: the estimator's own, or else that of a model inside it."""
        return self.estimator._jobs

    @property
    def classifies(self) -> bool:
        """Whether it predicts labels rather than strings of words."""
        return self.estimator._classifies

    @property
    def has_phones(self) -> bool:
        """Whether its units are phones or letters rather than whole words."""
        return self.estimator._has_phones

    def copy(self, **settings: Any) -> "FittedModel":
        """Return a copy, with some of the ``settings`` changed."""
        twin = detached(self.estimator)
        twin._searcher.set_params(**settings)
        return FittedModel(twin, self.transformers)

    def with_acoustic(self, acoustic: AcousticModel) -> "FittedModel":
        """Return a copy that scores with another acoustic model."""
        twin = detached(self.estimator)
        twin._acoustic = acoustic
        return FittedModel(twin, self.transformers)

    def without_sentences(self, references: Sequence[Reference]) -> "FittedModel":
        """Return a copy of a phone model whose vocabulary and language model lack some text."""
        twin = self.copy()
        twin.root._exclude_sentences(references)
        return twin

    def phone_loop(self) -> tuple[WordHead, AcousticModel]:
        """Return a head whose words are phones, and the acoustic model for it."""
        return self.root._phone_loop(self.acoustic)

    def frames(self, features: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Turn the output of ``steps`` into the frames that the acoustic model scores."""
        return self.estimator._frames(features, allow_empty=allow_empty)

    def prepare(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Turn what ``predict`` takes into the frames that the acoustic model scores."""
        return self.estimator._prepare(transformed(self.transformers, X), allow_empty=allow_empty)

    def adapt(self, frames: Sequence[Utterance]) -> list[Batch]:
        """Return prepared utterances in batches, each with the model for its speaker."""
        return self.estimator._adapt_to(frames)

    def adapted_frames(self, frames: Sequence[Utterance]) -> list[Utterance]:
        """Return prepared utterances with their speakers' feature transforms applied."""
        adapted = list(frames)
        for batch in self.adapt(frames):
            for i, utterance in zip(batch.positions, batch.utterances, strict=True):
                adapted[i] = utterance
        return adapted

    def search(self, batches: Sequence[Batch], n_best: int = 1) -> list[Hypothesis]:
        """Decode adapted batches. With ``n_best=0`` the words get no confidences."""
        return self.head.decode(self.acoustic, batches, n_best, self.n_jobs)

    def _input(self, X: Any) -> Any:
        if len(X := as_collection(X)) and (steps := self.steps) and steps[0] is self.extractor:
            # A bare waveform would give bare features, which do not know their frame rate.
            X = [as_utterance(item) for item in audio_items(X, steps[0])]
        return transformed(self.transformers, X)

    def decode(self, X: Any, n_best: int = 1) -> list[Hypothesis]:
        """Recognise what ``predict`` takes."""
        return self.estimator.decode(self._input(X), n_best=n_best)

    def align(self, X: Any, y: Any = None) -> list[Alignment]:
        """Force all of each transcript over all of its utterance."""
        return self.estimator.align(self._input(X), y)

    def alignment_scorer(self, X: Any) -> tuple[SpeechModel, Any]:
        """Return the model that tells wrong transcripts from right ones best, and its input."""
        return self.estimator._alignment_scorer(self._input(X))

    def misfits(self, X: Any, y: Any) -> dict[int, tuple[float, float]]:
        """Return the misfit and the seconds of speech of each utterance that can be aligned."""
        scorer, X = self.alignment_scorer(X)
        return scorer._misfits(X, y)

    def state_paths(self, X: Any, y: Any) -> tuple[list[int], list[Path]]:
        """Return the positions of the utterances that can be aligned, and their paths."""
        frames, head = self.adapted_frames(self.prepare(X)), self.head
        supervision = head.supervision(self.acoustic, frames, head.references(y, frames))
        if not supervision.positions:
            supervision.report(self.estimator)
        return supervision.positions, head.paths(self.acoustic, supervision, self.n_jobs)


def unwrap(model: Any) -> FittedModel:
    """Return a fitted search, Pipeline, stage or plain model as a ``FittedModel``."""
    if isinstance(model, FittedModel):
        return model
    transformers, last = split_pipeline(model)
    if hasattr(last, "refit"):  # a search that has no best estimator
        check_is_fitted(last)
    if not isinstance(last, SpeechModel):
        raise TypeError(
            "model must be a skhmtsr classifier or recogniser, or a Pipeline that ends in one; "
            f"got {type(last).__name__}."
        )
    check_is_fitted(last)
    return FittedModel(last, transformers)
