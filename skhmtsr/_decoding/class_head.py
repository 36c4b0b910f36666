"""The head of a classifier: one whole-word unit for each label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._annotations.results import Hypothesis
from skhmtsr._core.jit import Array, offsets
from skhmtsr._data.utterance import is_missing
from skhmtsr._decoding.batch import Batch, over_batches
from skhmtsr._decoding.clips import is_steady
from skhmtsr._decoding.fit import frame_gaps
from skhmtsr._decoding.head import Head
from skhmtsr._decoding.segments import to_alignment
from skhmtsr._decoding.supervision import Reference, Unusable
from skhmtsr._search.alignment import best_paths
from skhmtsr._search.trellis import Trellis, class_trellis
from skhmtsr._training.expectation import Path

# Frames are far from independent, so raw likelihoods would make every probability 0 or 1.
_TEMPER = 0.04


def check_labels(y: Any, utterances: Sequence[Any] | Array) -> Array:
    """Return y as a 1-D array of class labels."""
    y = column_or_1d(y, warn=True)
    check_consistent_length(utterances, y)
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("y contains NaN or inf: every utterance needs a label.")
    for i, label in enumerate(y if y.dtype == object else ()):
        if is_missing(label):
            raise ValueError(f"The label of utterance {i} is {label}: every utterance needs one.")
    if y.dtype == object and all(isinstance(label, Integral) for label in y):
        y = np.array(y.tolist())  # as a pandas column of mixed origin holds them
    check_classification_targets(y)
    return y


def stretched(frames: Array, n_frames: int) -> Array:
    """Repeat frames evenly until there are at least ``n_frames``."""
    if len(frames) >= n_frames:
        return frames
    if not len(frames):
        raise Unusable("it has no frames")
    return frames[np.arange(n_frames) * len(frames) // n_frames]


def margins(scores: Array) -> Array:
    """Return how far each class's score lies above the best of the other classes."""
    ranked = np.sort(scores, axis=1)[:, -2:]
    second, best = ranked[:, :1], ranked[:, -1:]
    return scores - np.where(scores == best, second, best)


class _Result(NamedTuple):
    scores: Array  # per class
    state: Array  # per frame, on the best path
    rejected: bool


@dataclass(frozen=True, eq=False)
class ClassHead(Head):
    """Class i is unit ``N_SILENT + i``."""

    classes: Array
    silence: bool
    duration_weight: float = 0.0
    exact_durations: bool = False
    rejection_threshold: float | None = None
    rejected_label: Any = None

    @property
    def n_words(self) -> int:
        return len(self.classes)

    def references(self, y: Any, utterances: Sequence[Any]) -> list[Reference]:
        labels, known = check_labels(y, utterances).tolist(), self.classes.tolist()
        codes = set(labels) <= set(range(len(known)))
        if codes and (unknown := set(labels) - set(known)):
            raise ValueError(
                f"The fitted model has no class {min(unknown)}: y counts from 0, but its classes "
                f"are {known!r:.60}. For probabilities or scores, cross_val_predict renumbers the "
                "labels; train the model on LabelEncoder().fit_transform(y), or use cross_validate."
            )
        return [Reference((label,)) for label in labels]

    def _graph(self, model: AcousticModel, classes: range) -> Trellis:
        units = [N_SILENT + i for i in classes]
        return model.tying.cache.get_or(
            (classes, self.silence),
            lambda: class_trellis(model.units, model.tying, units, self.silence),
        )

    def trellis(self, model: AcousticModel, reference: Reference) -> Trellis:
        (label,), known = reference.words, self.classes.tolist()
        if label not in known:
            raise Unusable(f"the model has no class {label!r}", [str(label)])
        return self._graph(model, range(known.index(label), known.index(label) + 1))

    def fitted_frames(self, frames: Array, trellis: Trellis) -> Array:
        return stretched(frames, trellis.shortest)

    def _search(self, batch: Batch, trellis: Trellis) -> list[_Result]:
        model = batch.model
        for position, utterance in zip(batch.positions, batch.utterances, strict=True):
            if not len(utterance.data):
                raise ValueError(f"Utterance {position} has no frames, so it has no class.")
        features = [stretched(u.data, trellis.shortest) for u in batch.utterances]
        bounds = offsets([len(frames) for frames in features])
        scores = model.emissions.score(np.concatenate(features), trellis.pdfs)
        paths = best_paths(
            scores,
            bounds,
            trellis,
            model.units.log_transitions,
            penalties=model.penalties(self.duration_weight),
            exact=self.exact_durations,
            by_word=True,
        )
        is_speech, out = model.tying.pdf_unit[trellis.pdfs] >= N_SILENT, []
        for i, (a, b) in enumerate(pairwise(bounds.tolist())):
            state, limit = paths.state[a:b], self.rejection_threshold
            rejected = limit is not None and (
                is_steady(batch.utterances[i])
                or float(frame_gaps(scores[a:b], trellis.column[state], is_speech).mean()) > limit
            )
            out.append(_Result(paths.scores[i], state, rejected))
        return out

    def _results(
        self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None
    ) -> list[_Result]:
        return over_batches(self._search, batches, self._all(model), n_jobs=n_jobs)

    def _all(self, model: AcousticModel) -> Trellis:
        return self._graph(model, range(len(self.classes)))

    def scores(self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None) -> Array:
        """Return the log score of each utterance's best path through each class."""
        return np.array([result.scores for result in self._results(model, batches, n_jobs)])

    @staticmethod
    def probabilities(scores: Array) -> Array:
        """Turn class scores into probabilities."""
        return softmax(_TEMPER * scores, axis=-1)

    @staticmethod
    def log_probabilities(scores: Array) -> Array:
        """Turn class scores into the logarithms of probabilities."""
        return log_softmax(_TEMPER * scores, axis=-1)

    def predict(self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None) -> Array:
        results, labels = self._results(model, batches, n_jobs), self.classes
        if self.rejection_threshold is not None:
            labels = np.append(labels, self.rejected_label)
        return labels[
            [-1 if result.rejected else int(result.scores.argmax()) for result in results]
        ]

    def _describe(self, batch: Batch, trellis: Trellis, n_best: int) -> list[Hypothesis]:
        out = []
        for item, (scores, state, rejected) in zip(
            batch.utterances, self._search(batch, trellis), strict=True
        ):
            placed = to_alignment(Path(trellis, state, state, 0.0), batch.model, self.classes, item)
            if rejected:
                out.append(
                    Hypothesis((), float(scores.max()), placed.duration, item.id, rejected=True)
                )
                continue
            chances, ranked = self.probabilities(scores), []
            for i in np.argsort(-scores, kind="stable")[: max(n_best, 1)]:
                values = {"score": float(scores[i]), "confidence": float(chances[i])}
                word = replace(placed.words[0], label=str(self.classes[i]), **values)
                ranked.append(Hypothesis((word,), float(scores[i]), placed.duration, item.id))
            out.append(replace(ranked[0], nbest=tuple(ranked) if n_best > 1 else ()))
        return out

    def decode(
        self, model: AcousticModel, batches: Sequence[Batch], n_best: int, n_jobs: int | None
    ) -> list[Hypothesis]:
        return over_batches(self._describe, batches, self._all(model), n_best, n_jobs=n_jobs)

    def first_pass(
        self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None
    ) -> list[Reference]:
        results, labels = self._results(model, batches, n_jobs), self.classes.tolist()
        scores = np.reshape([result.scores for result in results], (-1, len(labels)))
        confidences = self.probabilities(scores).max(axis=1, keepdims=True)
        confidences[[result.rejected for result in results]] = 0.0
        pairs = zip(scores.argmax(axis=1).tolist(), confidences, strict=True)
        return [Reference((labels[best],), None, confidence) for best, confidence in pairs]
