"""The head of a classifier: one whole-word unit for each label."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from skhmtsr._base.head import Head, Reference, Unusable, View, over_views
from skhmtsr._base.segments import to_alignment
from skhmtsr._core.jit import Array, offsets
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.trellis import Trellis, class_trellis
from skhmtsr._graph.units import N_SILENT
from skhmtsr._io.results import Hypothesis
from skhmtsr._search.trellis import best_paths
from skhmtsr._training.expectation import Path

# Frames are far from independent, so raw likelihoods would make every probability 0 or 1.
_TEMPER = 0.04


def check_labels(y: Any, utterances: Sequence[Any]) -> Array:
    """Return y as a 1-D array of class labels."""
    y = column_or_1d(y, warn=True)
    check_consistent_length(utterances, y)
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("y contains NaN or inf: every utterance needs a label.")
    for i, label in enumerate(y if y.dtype == object else ()):
        if label is None or (isinstance(label, float) and np.isnan(label)):
            raise ValueError(f"The label of utterance {i} is {label}: every utterance needs one.")
    check_classification_targets(y)
    return y


def stretched(frames: Array, n_frames: int) -> Array:
    """Repeat frames evenly until there are at least ``n_frames``."""
    if len(frames) >= n_frames:
        return frames
    if not len(frames):
        raise Unusable("it has no frames")
    return frames[np.arange(n_frames) * len(frames) // n_frames]


@dataclass(frozen=True, eq=False)
class ClassHead(Head):
    """Class i is unit ``N_SILENT + i``."""

    classes: Array
    silence: bool
    duration_weight: float = 0.0
    exact_durations: bool = False

    @property
    def n_words(self) -> int:
        return len(self.classes)

    def references(self, y: Any, utterances: Sequence[Any]) -> list[Reference]:
        return [Reference((label,)) for label in check_labels(y, utterances).tolist()]

    def _graph(self, model: AcousticModel, classes: range) -> Trellis:
        units = [N_SILENT + i for i in classes]
        return model.tying.cache.get_or(
            (classes, self.silence),
            lambda: class_trellis(model.units, model.tying, units, self.silence),
        )

    def trellis(self, model: AcousticModel, reference: Reference) -> Trellis:
        (label,), known = reference.words, self.classes.tolist()
        if label not in known:
            is_code = isinstance(label, int) and isinstance(known[0], str)
            hint = " (for probabilities, cross_val_predict renumbers the labels)" * is_code
            raise Unusable(f"the model has no class {label!r}{hint}", [str(label)])
        return self._graph(model, range(known.index(label), known.index(label) + 1))

    def fitted_frames(self, frames: Array, trellis: Trellis) -> Array:
        return stretched(frames, trellis.shortest)

    def _search(self, view: View, trellis: Trellis) -> list[tuple[Array, Array]]:
        """Return each utterance's class scores and best path."""
        model = view.model
        for position, utterance in zip(view.positions, view.utterances, strict=True):
            if not len(utterance.data):
                raise ValueError(f"Utterance {position} has no frames, so it has no class.")
        features = [stretched(u.data, trellis.shortest) for u in view.utterances]
        bounds = offsets([len(frames) for frames in features])
        found = best_paths(
            model.emissions.score(np.concatenate(features), trellis.pdfs),
            bounds,
            trellis,
            model.units.log_transitions,
            penalties=model.penalties(self.duration_weight),
            exact=self.exact_durations,
            by_word=True,
        )
        states = (found.state[a:b] for a, b in pairwise(bounds.tolist()))
        return list(zip(found.scores, states, strict=True))

    def _all(self, model: AcousticModel) -> Trellis:
        return self._graph(model, range(len(self.classes)))

    def scores(self, model: AcousticModel, views: Iterable[View], n_jobs: int | None) -> Array:
        """Return the log score of each utterance's best path through each class."""
        found = over_views(self._search, views, self._all(model), n_jobs=n_jobs)
        return np.array([scores for scores, _ in found])

    @staticmethod
    def probabilities(scores: Array) -> Array:
        """Turn class scores into probabilities."""
        return softmax(_TEMPER * scores, axis=-1)

    def predict(self, model: AcousticModel, views: Iterable[View], n_jobs: int | None) -> Array:
        return self.classes[self.scores(model, views, n_jobs).argmax(axis=1)]

    def _describe(self, view: View, trellis: Trellis, n_best: int) -> list[Hypothesis]:
        out = []
        for item, (scores, state) in zip(view.utterances, self._search(view, trellis), strict=True):
            placed = to_alignment(Path(trellis, state, state, 0.0), view.model, self.classes, item)
            chances, ranked = self.probabilities(scores), []
            for i in np.argsort(-scores, kind="stable")[:n_best]:
                values = {"score": float(scores[i]), "confidence": float(chances[i])}
                word = replace(placed.words[0], label=str(self.classes[i]), **values)
                ranked.append(Hypothesis((word,), float(scores[i]), placed.duration, item.id))
            out.append(replace(ranked[0], nbest=tuple(ranked) if n_best > 1 else ()))
        return out

    def decode(
        self, model: AcousticModel, views: Iterable[View], n_best: int, n_jobs: int | None
    ) -> list[Hypothesis]:
        return over_views(self._describe, views, self._all(model), n_best, n_jobs=n_jobs)

    def guess(
        self, model: AcousticModel, views: Iterable[View], n_jobs: int | None
    ) -> list[Reference]:
        chances, labels = (
            self.probabilities(self.scores(model, views, n_jobs)),
            self.classes.tolist(),
        )
        return [Reference((labels[row.argmax()],), None, row.max(keepdims=True)) for row in chances]
