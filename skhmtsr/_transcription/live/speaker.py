"""A fitted model, with what it has learnt so far of the voice in a stream."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from skhmtsr._annotations.results import Hypothesis
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch, frame_rate
from skhmtsr._estimators.adapters import SpeakerAdaptiveTrainer
from skhmtsr._estimators.adapters.base import LiveSpeaker
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._estimators.hybrid import HybridHMM

_MEMORY_SECONDS = 20.0  # enough for a transform, and soon gone when someone else speaks


def _reach(step: Any) -> int:
    """Return how many frames on either side a transformer or a network looks at."""
    return getattr(step, "context", 0) * max(getattr(step, "order", 1), 1)


def _pools_speakers(step: Any) -> bool:
    return getattr(step, "per", None) == "speaker"


class Speaker:
    """Carries normalisation and adaptation from one utterance to the next."""

    def __init__(self, model: FittedModel) -> None:
        if not model.steps or model.steps[0] is not model.extractor:
            raise TypeError(
                "A Stream takes audio, so model must be a Pipeline that starts with an extractor "
                "such as MFCCExtractor, or with a PretrainedEncoder."
            )
        self.model, (self.extractor, *self.steps) = model, model.steps
        self.reach = sum(map(_reach, [*self.steps, *model.stages]))
        self._label = LiveSpeaker(_MEMORY_SECONDS)
        self._recent: list[list[Utterance]] = [[] for _ in self.steps]  # each step's inputs

    def extract(self, samples: Array, rate: int) -> Utterance:
        """Return the extractor's frames."""
        return self.extractor.transform([Utterance(samples, rate, self._label)])[0]

    def _through(self, number: int, item: Utterance, remember: bool = False) -> Utterance:
        step, recent = self.steps[number], self._recent[number]
        out = step.transform([*recent, item])[-1]
        if remember and _pools_speakers(step):
            recent.append(item)
            while sum(len(u.data) / frame_rate(u) for u in recent[1:]) > _MEMORY_SECONDS:
                del recent[0]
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
        (item,) = self.model.frames([item])
        return self._first_pass().adapt([replace(item, data=item.data[start - first :])])[0]

    def _first_pass(self) -> FittedModel:
        """Return the outermost stage that is of use before an utterance is over."""
        for stage, inner in pairwise(self.model.stages):
            if isinstance(stage, HybridHMM):  # the models inside it only aligned its training
                break
            if isinstance(stage, SpeakerAdaptiveTrainer) and not self._label.knows(stage):
                return unwrap(inner)
        return self.model

    def decode(self, samples: Array, rate: int, remember: bool) -> Hypothesis:
        """Recognise a whole utterance, and perhaps learn from it."""
        item = self.extract(np.ascontiguousarray(samples), rate)
        for number in range(len(self.steps)):
            item = self._through(number, item, remember)
        self._label.learns = remember
        return self.model.search(self.model.adapt(self.model.frames([item])))[0]
