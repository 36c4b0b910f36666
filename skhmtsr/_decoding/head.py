"""A head connects an acoustic model to a user's labels or words."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._annotations.results import Hypothesis
from skhmtsr._core.jit import Array
from skhmtsr._data.items import describe
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Reference, Supervision, Unusable
from skhmtsr._search.trellis import Trellis
from skhmtsr._training.expectation import Path, align


class Head(ABC):
    """Made afresh from an estimator's present settings."""

    duration_weight = 0.0
    exact_durations = False

    @property
    @abstractmethod
    def n_words(self) -> int:
        """The number of labels, or of words in the largest vocabulary."""

    @abstractmethod
    def references(self, y: Any, utterances: Sequence[Utterance]) -> list[Reference]:
        """Check y and return it utterance by utterance."""

    @abstractmethod
    def trellis(self, model: AcousticModel, reference: Reference) -> Trellis:
        """Return the graph of a reference, or raise ``Unusable``."""

    @abstractmethod
    def fitted_frames(self, frames: Array, trellis: Trellis) -> Array:
        """Return enough frames for the graph, or raise ``Unusable``."""

    @abstractmethod
    def predict(self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None) -> Array:
        """Return labels or transcripts. ``model`` has the tying that all the batches share."""

    @abstractmethod
    def decode(
        self, model: AcousticModel, batches: Sequence[Batch], n_best: int, n_jobs: int | None
    ) -> list[Hypothesis]:
        """Return words with times and confidences."""

    @abstractmethod
    def first_pass(
        self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None
    ) -> list[Reference]:
        """Recognise for adaptation: return the results as references with their confidence."""

    def supervision(
        self,
        model: AcousticModel,
        utterances: Sequence[Utterance],
        references: Sequence[Reference],
        weights: Array | None = None,
        *,
        order: Iterable[int] | None = None,
        names: Sequence[int] | None = None,
    ) -> Supervision:
        """Pair utterances with graphs, taking them in ``order``. Equal references share a graph.

        Those of weight zero are passed over. ``names`` are the utterances' positions in X, if these
        are only some of them.
        """
        out, made = Supervision(), dict[Any, Trellis]()
        for i in range(len(utterances)) if order is None else order:
            key, weight = references[i][:2], 1.0 if weights is None else weights[i]
            if not weight:
                continue
            try:
                if key not in made:
                    made[key] = self.trellis(model, references[i])
                out.features.append(self.fitted_frames(utterances[i].data, made[key]))
            except Unusable as problem:
                out.skipped.append(
                    (describe(utterances[i], names[i] if names else i), str(problem))
                )
                out.missing.update(problem.missing)
                continue
            out.positions.append(i)
            out.utterances.append(utterances[i])
            out.references.append(references[i])
            out.weights.append(weight)
            out.trellises.append(made[key])
        return out

    def paths(
        self, model: AcousticModel, supervision: Supervision, n_jobs: int | None = None
    ) -> list[Path]:
        """Align the usable utterances."""
        if not supervision.positions:
            return []
        corpus, penalties = supervision.corpus(n_jobs), model.penalties(self.duration_weight)
        return align(
            model, corpus, supervision.trellises, penalties=penalties, exact=self.exact_durations
        )
