"""A head connects an acoustic model to a user's labels or words."""

import itertools
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs, split_by_size
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.spelling import describe_missing
from skhmtsr._graph.trellis import Trellis
from skhmtsr._io.items import describe
from skhmtsr._io.results import Hypothesis
from skhmtsr._io.utterance import Utterance
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import Path, align

_JOB_FRAMES = 4_000
_VIEWS_AT_ONCE = 16


class View(NamedTuple):
    """Some utterances, with the model and the features that suit their speaker."""

    positions: Sequence[int]
    model: AcousticModel
    utterances: Sequence[Utterance]


class Reference(NamedTuple):
    """What was said in an utterance, or is believed to have been."""

    words: tuple[Any, ...]
    language: str | None = None
    trust: Array | None = None  # per frame, for words that were recognised rather than given


@dataclass
class Material:
    """The utterances that fit their references, with their graphs, and why others do not."""

    positions: list[int] = field(default_factory=list)
    features: list[Array] = field(default_factory=list)
    trellises: list[Trellis] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    missing: Counter[str] = field(default_factory=Counter)

    def include(self, other: "Material") -> None:
        """Add another's tally of what was used and skipped, without its data."""
        self.positions += other.positions
        self.skipped += other.skipped
        self.missing += other.missing

    def report(self, owner: object, *, required: bool = True) -> list[tuple[str, str]]:
        """Warn once about the skipped utterances, or raise if none is left; return them."""
        if self.skipped:
            total = len(self.skipped) + len(self.positions)
            message = f"{type(owner).__name__} cannot use {len(self.skipped)} of {total} utterances"
            examples = "; ".join(f"{name}: {reason}" for name, reason in self.skipped[:3])
            if self.missing:
                examples += f". Not in the vocabulary: {describe_missing(self.missing)}"
            if required and not self.positions:
                raise ValueError(f"{message}. {examples}.")
            warnings.warn(f"{message} (see skipped_). {examples}.", stacklevel=4)
        return self.skipped

    def pick(self, values: Any) -> Any:
        """Keep the values of the usable utterances, from an array or list with one for each."""
        if isinstance(values, np.ndarray):
            return values[self.positions]
        return [values[i] for i in self.positions]


class Unusable(Exception):
    """Raised by a head for one utterance, with the reason and any unknown words."""

    def __init__(self, reason: str, missing: Iterable[str] = ()) -> None:
        super().__init__(reason)
        self.missing = list(missing)


def _on_view(view: View, function: Callable[..., Any], *shared: Any) -> Any:
    return view.positions, function(view, *shared)


def over_views(
    function: Callable[..., Sequence[Any]], views: Iterable[View], *shared: Any, n_jobs: int | None
) -> list[Any]:
    """Run a function on pieces of each view, and put its results back in the order of X."""

    def pieces(batch: Iterable[View]) -> Iterator[View]:
        for positions, model, utterances in batch:
            for part in split_by_size((len(u.data) for u in utterances), _JOB_FRAMES):
                cut = slice(part.start, part.stop)
                yield View(positions[cut], model, utterances[cut])

    found: dict[int, Any] = {}
    # Making a view can itself run jobs, so views are drawn here and not by joblib's threads.
    views = iter(views)
    while batch := list(itertools.islice(views, _VIEWS_AT_ONCE)):
        for done in map_jobs(_on_view, pieces(batch), function, *shared, n_jobs=n_jobs):
            found.update(zip(*done, strict=True))
    return [found[i] for i in sorted(found)]


def frame_rate(utterance: Utterance) -> float:
    """Return the frames per second of features."""
    return utterance.frame_rate or 100.0


class Head(ABC):
    """Made afresh from an estimator's present settings; compiled graphs live with the tying."""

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
    def predict(self, model: AcousticModel, views: Iterable[View], n_jobs: int | None) -> Array:
        """Return labels or transcripts. ``model`` has the tying that all the views share."""

    @abstractmethod
    def decode(
        self, model: AcousticModel, views: Iterable[View], n_best: int, n_jobs: int | None
    ) -> list[Hypothesis]:
        """Return words with times and confidences."""

    @abstractmethod
    def guess(
        self, model: AcousticModel, views: Iterable[View], n_jobs: int | None
    ) -> list[Reference]:
        """Recognise, and return the results as references with their trust."""

    def material(
        self,
        model: AcousticModel,
        utterances: Sequence[Utterance],
        references: Sequence[Reference],
        *,
        order: Iterable[int] | None = None,
        names: Sequence[int] | None = None,
    ) -> Material:
        """Pair utterances with graphs, taking them in ``order``. Equal references share a graph.

        ``names`` are the utterances' positions in X, if these are only some of them.
        """
        out, made = Material(), dict[Any, Trellis]()
        for i in range(len(utterances)) if order is None else order:
            key = references[i][:2]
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
            out.trellises.append(made[key])
        return out

    def paths(
        self, model: AcousticModel, material: Material, n_jobs: int | None = None
    ) -> list[Path]:
        """Align the usable utterances."""
        if not material.positions:
            return []
        corpus = Corpus(material.features, n_jobs=n_jobs)
        penalties = model.penalties(self.duration_weight)
        return align(
            model, corpus, material.trellises, penalties=penalties, exact=self.exact_durations
        )
