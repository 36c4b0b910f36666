"""Utterances together with the model that suits their speaker."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from skhmtsr._acoustic.model import USUAL_FRAME_RATE, AcousticModel
from skhmtsr._core.parallel import map_jobs, split_by_size
from skhmtsr._data.utterance import Utterance
from skhmtsr._training.adaptation.base import Adaptation

_JOB_FRAMES = 4_000


class Batch(NamedTuple):
    """Some utterances of X, with adapted features and the adaptations of the model for them.

    The model is adapted only while it is used, so that many speakers take little memory.
    """

    positions: Sequence[int]
    model: AcousticModel
    utterances: Sequence[Utterance]
    adaptations: tuple[Adaptation, ...] = ()

    @classmethod
    def of(cls, model: AcousticModel, utterances: Sequence[Utterance]) -> "Batch":
        """Return all of X as one batch."""
        return cls(range(len(utterances)), model, utterances)

    def part(self, chosen: Iterable[int]) -> "Batch":
        """Return a batch of some of these utterances."""
        chosen = list(chosen)
        positions, utterances = self.positions, self.utterances
        return self._replace(
            positions=[positions[i] for i in chosen], utterances=[utterances[i] for i in chosen]
        )

    def adapted(self, adaptation: Adaptation) -> "Batch":
        """Return the batch under one more adaptation."""
        utterances = [
            u if (data := adaptation.features(u.data)) is u.data else replace(u, data=data)
            for u in self.utterances
        ]
        return self._replace(utterances=utterances, adaptations=(*self.adaptations, adaptation))

    def with_model(self, model: AcousticModel) -> "Batch":
        """Return the same features with another model, as it is."""
        return Batch(self.positions, model, self.utterances)

    def ready(self) -> "Batch":
        """Return the batch with its adaptations applied to ``model``."""
        model = self.model
        for adaptation in self.adaptations:
            model = adaptation.model(model)
        return self.with_model(model)


def _on_batch(batch: Batch, function: Callable[..., Any], *shared: Any) -> Any:
    return batch.positions, function(batch.ready(), *shared)


def over_batches(
    function: Callable[..., Sequence[Any]],
    batches: Sequence[Batch],
    *shared: Any,
    n_jobs: int | None,
) -> list[Any]:
    """Run a function on ready pieces of each batch, and return its results in the order of X."""
    pieces = [
        batch.part(part)
        for batch in batches
        for part in split_by_size((len(u.data) for u in batch.utterances), _JOB_FRAMES)
    ]
    results: dict[int, Any] = {}
    for done in map_jobs(_on_batch, pieces, function, *shared, n_jobs=n_jobs):
        results.update(zip(*done, strict=True))
    return [results[i] for i in sorted(results)]


def frame_rate(utterance: Utterance) -> float:
    """Return the frames per second of features that a model has prepared."""
    return utterance.frame_rate or USUAL_FRAME_RATE
