"""A fitted model, with what it has learnt so far of the voice in a stream."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skhmtsr._annotations.results import Hypothesis
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch, frame_rate
from skhmtsr._estimators.adapters import SpeakerAdaptiveTrainer
from skhmtsr._estimators.adapters.base import LiveSpeaker
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.stage import split_pipeline

_MEMORY_SECONDS = 20.0  # enough for a transform, and soon gone when someone else speaks


def _reach(step: Any) -> int:
    """Return how many frames on either side a transformer looks at."""
    return getattr(step, "context", 0) * max(getattr(step, "order", 1), 1)


def _pools_speakers(step: Any) -> bool:
    return getattr(step, "per", None) == "speaker"


def _flattened(transformers: Sequence[Any]) -> list[Any]:
    out = []
    for step in transformers:
        before, last = split_pipeline(step)
        out += [*_flattened(before), *([] if last in (None, "passthrough") else [last])]
    return out


class Speaker:
    """Carries normalisation and adaptation from one utterance to the next."""

    def __init__(self, model: Any) -> None:
        steps, inner = split_pipeline(getattr(model, "best_estimator_", model))
        if not isinstance(inner, SpeechModel):
            raise TypeError(
                "model must be a skhmtsr recogniser, or a Pipeline that ends in one; "
                f"got {type(inner).__name__}."
            )
        self.stages = [inner]  # outermost first
        while hasattr(inner, "estimator_"):
            more, inner = split_pipeline(inner.estimator_)
            steps, self.stages = steps + more, [*self.stages, inner]
        if not steps or not hasattr((steps := _flattened(steps))[0], "sample_rate"):
            raise TypeError(
                "A Stream takes audio, so model must be a Pipeline that starts with an extractor "
                "such as MFCCExtractor, or with a PretrainedEncoder."
            )
        self.extractor, *self.steps = steps
        self.reach = sum(map(_reach, self.steps))
        self._label = LiveSpeaker(_MEMORY_SECONDS)
        self._heard: list[list[Utterance]] = [[] for _ in self.steps]  # each step's recent inputs

    def extract(self, samples: Array, rate: int) -> Utterance:
        """Return the extractor's frames."""
        return self.extractor.transform([Utterance(samples, rate, self._label)])[0]

    def _through(self, number: int, item: Utterance, remember: bool = False) -> Utterance:
        step, heard = self.steps[number], self._heard[number]
        out = step.transform([*heard, item])[-1]
        if remember and _pools_speakers(step):
            heard.append(item)
            while sum(len(u.data) / frame_rate(u) for u in heard[1:]) > _MEMORY_SECONDS:
                del heard[0]
        return out

    def latest(self, so_far: Utterance, start: int) -> Batch:
        """Return an unfinished utterance's frames from ``start`` on, as a model will score them."""
        # Normalising needs the whole utterance so far. Later steps need only the frames nearby.
        n_whole = max((i + 1 for i, s in enumerate(self.steps) if hasattr(s, "per")), default=0)
        for number in range(n_whole):
            so_far = self._through(number, so_far)
        first = max(start - self.reach, 0)
        item = replace(so_far, data=so_far.data[first:])
        for number in range(n_whole, len(self.steps)):
            item = self._through(number, item)
        self._label.learns = False
        item = replace(item, data=item.data[start - first :])
        return self._first_pass_stage()._adapt_to(self.stages[-1]._prepare([item]))[0]

    def _first_pass_stage(self) -> SpeechModel:
        """Return the outermost stage that is of use before an utterance is over."""
        for stage in self.stages:
            if isinstance(stage, SpeakerAdaptiveTrainer) and not self._label.knows(stage):
                return stage._inner
        return self.stages[0]

    def decode(self, samples: Array, rate: int, remember: bool) -> Hypothesis:
        """Recognise a whole utterance, and perhaps learn from it."""
        item, model = self.extract(np.ascontiguousarray(samples), rate), self.stages[0]
        for number in range(len(self.steps)):
            item = self._through(number, item, remember)
        self._label.learns = remember
        batches = model._adapt_to(self.stages[-1]._prepare([item]))
        return model._head().decode(model._acoustic, batches, 1, 1)[0]
