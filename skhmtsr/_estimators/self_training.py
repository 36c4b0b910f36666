"""Learn from speech that nobody has transcribed."""

import mmap
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags, check_random_state

from skhmtsr._annotations.results import Hypothesis
from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import as_collection, as_column, feature_items, is_table, is_unlabelled
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Reference
from skhmtsr._decoding.tuning import n_errors
from skhmtsr._estimators.base import misuse
from skhmtsr._estimators.base.fitted import FittedModel, detached, unwrap
from skhmtsr._estimators.base.model import SpeechModel, check_weights
from skhmtsr._estimators.base.pipelines import (
    hand_memory,
    is_fitted,
    split_pipeline,
    transformed,
    with_fitted_front,
)
from skhmtsr._estimators.base.stage import Stage, require_y
from skhmtsr._estimators.held_out import folds

_LONGEST_RUN = 15.0  # seconds
_CLIPS_AT_ONCE = 256
_IN_MEMORY = 1e9  # bytes of untranscribed features; the rest go to temporary files
_MOST_WEIGHT = 3.0  # of all the recognised speech, relative to all the transcribed
_SPLIT_HINT = "In cross-validation, pass cv=skhmtsr.model_selection.LabelledSplit()."


class _Speech(NamedTuple):
    """Features with their transcripts, as ``fit`` takes them."""

    X: list[Utterance]
    y: list[Any]
    weights: list[float]

    def part(self, chosen: Sequence[int]) -> "_Speech":
        columns: list[Any] = [[column[i] for i in chosen] for column in self]
        return _Speech(*columns)

    def joined(self, other: "_Speech") -> "_Speech":
        return _Speech(self.X + other.X, self.y + other.y, self.weights + other.weights)

    @property
    def n_frames(self) -> int:
        return sum(len(utterance.data) for utterance in self.X)


def confident_runs(hypothesis: Hypothesis, least: float) -> Iterator[tuple[int, int, float, float]]:
    """Yield each run of confident words: its first word, the next, and its start and end.

    A run takes half of the pause that parts it from another word.
    """
    words, first = hypothesis.words, 0
    middles = [(a.end + b.start) / 2 for a, b in pairwise(words)]
    edges = [0.0, *middles, hypothesis.duration]
    sure = [(word.confidence or 0.0) >= least for word in words] + [False]
    for i in range(len(words)):
        if not sure[i]:
            first = i + 1
        elif not sure[i + 1] or edges[i + 2] - edges[first] > _LONGEST_RUN:
            yield (
                first,
                i + 1,
                max(edges[first], words[first].start - 1),
                min(edges[i + 1], words[i].end + 1),
            )
            first = i + 1


def _bytes_in_memory(utterance: Utterance) -> int:
    owner = utterance.data
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return 0 if isinstance(owner, mmap.mmap) else utterance.data.nbytes


def _on_disk(utterances: Sequence[Utterance]) -> list[Utterance]:
    """Move features to a temporary file, unless they are mapped from a file already."""
    out, moved = list(utterances), [i for i, u in enumerate(utterances) if _bytes_in_memory(u)]
    if not moved:
        return out
    frames = np.ascontiguousarray(np.concatenate([out[i].data for i in moved]))
    try:
        # Written, not filled through the map: a full disk would then end the process.
        with tempfile.TemporaryFile() as file:
            file.write(frames.data)
            file.flush()
            mapped = np.asarray(np.memmap(file, frames.dtype, "r", shape=frames.shape))
    except OSError as error:
        raise OSError(
            f"Cannot keep the untranscribed speech's features in {tempfile.gettempdir()}: "
            f"{error.strerror or error}. Free some space there, or set TMPDIR to another folder."
        ) from error
    parts = np.split(mapped, np.cumsum([len(out[i].data) for i in moved])[:-1])
    for i, part in zip(moved, parts, strict=True):
        out[i] = replace(out[i], data=part)
    return out


@stored("SelfTrainer")
@dataclass(repr=False, eq=False)
class SelfTrainer(Stage):
    """Also learn from the utterances whose ``y`` is None, or -1 as in scikit-learn.

    Each round recognises the untranscribed speech, keeps the words that the model is surest of,
    and trains a new model on those and the transcripts. Some transcribed speech is held out
    meanwhile, and the first round that makes more errors on it is discarded and ends the
    training. The last model then learns from the held-out speech too.

    Recognised words train the acoustic model only: they enter neither the vocabulary nor the
    language model. A Pipeline's transformers see each recording once. Cut long recordings with
    :func:`segment` first. ``sample_weight`` weighs the transcribed utterances, and leaves out one
    of either kind at 0.

    Parameters
    ----------
    estimator : classifier or recogniser, or a Pipeline that ends in one
        The recipe, such as the result of :func:`make_recognizer`. A fitted one recognises the
        speech in the first round, and is the result if no round does as well.
    n_rounds : int, default=1
        The most rounds before the last training.
    keep : float, default=0.8
        The share of the recognised words to learn from, the most confident first.
    hold_out : float, default=0.2
        About the share of the transcribed utterances that judge each round, up to a half.
    random_state : int, RandomState or None, default=0
        Chooses those utterances.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        Jobs for recognising with the result. By default, the estimator's.
    verbose : int, default=0
        Print a line for each round.

    Attributes
    ----------
    estimator_ : estimator
        The result, which can be used and saved by itself.
    rounds_ : list of dict
        For the start (``round`` 0) and each round: the ``minutes`` of recognised speech that it
        learned from, its held-out ``error`` (wrong words and characters, as a share of all), and
        whether it was ``kept``. Empty if every utterance has a transcript.
    skipped_
        As in :class:`LeftRightGMMHMM`, for the transcribed utterances.
    """

    estimator: Any
    _: KW_ONLY
    n_rounds: int = 1
    keep: float = 0.8
    hold_out: float = 0.2
    random_state: Any = 0
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # scikit-learn stratifies a classifier's folds by sorting y, which fails on None among text.
        if (
            self._classifies
            and "estimator_" not in vars(self)
            and misuse.is_splitting_missing_labels()
        ):
            tags.estimator_type = None
        return tags

    def _test_input(self, X: Any) -> list[Utterance]:
        misuse.warn_if_scored_on_unlabelled(self)
        return super()._test_input(X)

    def _adapt_to(self, utterances: Sequence[Utterance]) -> list[Batch]:
        return self._inner.adapt(utterances)

    def _alignment_scorer(self, X: Any) -> tuple[SpeechModel, Any]:
        return unwrap(self.estimator_).alignment_scorer(X)

    def _features(self, items: list[Any]) -> list[Utterance]:
        """Pass untranscribed items through the fitted front end."""
        out, n_bytes = list[Utterance](), 0
        for start in range(0, len(items), _CLIPS_AT_ONCE):
            part = items[start : start + _CLIPS_AT_ONCE]
            features = feature_items(transformed(split_pipeline(self.estimator_)[0], part), self)
            n_bytes += sum(map(_bytes_in_memory, features))
            out += _on_disk(features) if n_bytes > _IN_MEMORY else features
        return out

    def _recognised(self, model: FittedModel, unknown: list[Utterance], known: _Speech) -> _Speech:
        """Return the confident parts of the untranscribed speech, with their words."""
        hypotheses, out = model.decode(unknown), _Speech([], [], [])
        confidences = [
            word.confidence or 0.0 for hypothesis in hypotheses for word in hypothesis.words
        ]
        least = float(np.quantile(confidences or [0.0], 1 - self.keep))
        labels = {str(label): label for label in model.root.classes_} if self._classifies else {}
        for utterance, hypothesis in zip(unknown, hypotheses, strict=True):
            rate = utterance.frame_rate or model.acoustic.frame_rate
            for first, stop, start, end in confident_runs(hypothesis, least):
                frames = utterance.data[round(start * rate) : round(end * rate)]
                words = tuple(word.label for word in hypothesis.words[first:stop])
                reference = Reference(words, hypothesis.language, np.ones(len(frames)))
                out.X.append(replace(utterance, data=frames, language=hypothesis.language))
                out.y.append(labels[str(words[0])] if labels else reference)
        weight = min(1.0, _MOST_WEIGHT * known.n_frames / max(out.n_frames, 1))
        return out._replace(weights=[weight * float(np.mean(known.weights))] * len(out.X))

    def _trial(self, speech: _Speech) -> FittedModel:
        """Train a model that will be thrown away, so without tuning and without warnings."""
        model = clone(self._inner.estimator)
        tuned = [name for name in model.get_params() if name.endswith(("tune", "calibrate"))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return unwrap(model.set_params(**dict.fromkeys(tuned, False)).fit(*speech))

    def _judge(self, model: FittedModel, held: _Speech, n_frames: int) -> bool:
        """Record a model's held-out error, and return whether it is the lowest so far."""
        if self._classifies:
            error = 1 - model.estimator.score(held.X, held.y)
        else:
            references = [reference.words for reference in model.head.references(held.y, held.X)]
            decoded = model.search(model.adapt(model.prepare(held.X)), n_best=0)
            hypotheses = [[word.label for word in each.words] for each in decoded]
            most = sum(n_errors(words, ()) for words in references)
            error = sum(map(n_errors, references, hypotheses)) / max(most, 1)
        kept = all(error <= earlier["error"] for earlier in self.rounds_)
        minutes, number = n_frames / model.acoustic.frame_rate / 60, len(self.rounds_)
        self.rounds_.append({"round": number, "minutes": minutes, "error": error, "kept": kept})
        if self.verbose:
            print(
                f"Self-training round {number}: {minutes:.1f} recognised minutes, "
                f"{error:.1%} held-out error{'' if kept else ', discarded'}"
            )
        return kept

    def _best_labels(self, known: _Speech, unknown: list[Utterance]) -> _Speech | None:
        """Run the rounds, and return what the best model recognises, unless that is the first."""
        seed = int(check_random_state(self.random_state).randint(2**31))
        chosen = folds([str(target) for target in known.y], round(1 / self.hold_out), seed)[0]
        held, rest = known.part(chosen), known.part(sorted(set(range(len(known.X))) - set(chosen)))
        given = self._inner if is_fitted(self.estimator) else None
        # A fitted model cannot be judged on speech that it may have been trained on.
        start = self._trial(rest) if given is None or _has_seen(given, held) else given
        self._judge(start, held, 0)
        recognised, best = self._recognised(given or start, unknown, known), None
        for _ in range(self.n_rounds):
            model = self._trial(rest.joined(recognised))
            if not self._judge(model, held, recognised.n_frames):
                break
            best = recognised = self._recognised(model, unknown, known)
        return best

    def _check_parameters(self) -> None:
        check_int(self, "n_rounds", 1)
        check_real(self, "keep", 0, 1, above=True)
        check_real(self, "hold_out", 0.001, 0.5)
        self._refuse_adapters()

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        given, transcripts, weights = _parted(self, X, y, sample_weight, self._classifies)
        places, targets = list(transcripts), list(transcripts.values())
        others = [given[i] for i in weights.nonzero()[0] if i not in transcripts]
        if len(places) < (2 if others else 1):
            raise ValueError(
                "SelfTrainer needs transcribed utterances to start from and to check itself on, "
                f"but y has {len(places)}. Transcribe a few minutes first. {_SPLIT_HINT}"
            )
        if self._classifies and not others:
            misuse.warn_if_renumbered(self, targets)
        items = [given[i] for i in places]
        if is_fitted(self.estimator):
            self.estimator_ = hand_memory(detached(self.estimator), self.memory)
            features = transformed(split_pipeline(self.estimator_)[0], items)
        else:
            self.estimator_, features = with_fitted_front(
                self.estimator, items, targets, self.memory
            )
        known = _Speech(_named(feature_items(features, self), places), targets, [*weights[places]])
        self.rounds_: list[dict[str, Any]] = []
        recognised = self._best_labels(known, self._features(others)) if others else None
        if recognised is not None or not is_fitted(self.estimator):
            self._inner.estimator.fit(*known if recognised is None else known.joined(recognised))
        self.skipped_ = getattr(self._inner.estimator, "skipped_", [])
        self._acoustic = self._inner.acoustic

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy on the transcribed utterances, so that a split may hold others.

        Parameters
        ----------
        X, y, sample_weight
            As in ``fit``.

        Returns
        -------
        float
            A classifier's accuracy, or a recogniser's word accuracy.
        """
        given, transcripts, weights = _parted(self, X, y, sample_weight, self._classifies)
        if not transcripts:
            raise ValueError(
                f"SelfTrainer cannot score: no utterance has a transcript. {_SPLIT_HINT}"
            )
        places, targets = list(transcripts), list(transcripts.values())
        score = super().score([given[i] for i in places], targets, weights[places])
        if self._classifies and not set(targets) & set(self.classes_):
            warnings.warn(
                f"SelfTrainer was trained on none of these labels. {_SPLIT_HINT}", stacklevel=2
            )
        return score


def _has_seen(model: FittedModel, speech: _Speech) -> bool:
    """Tell whether a model's training transcripts hold all of some speech's, or are unknown."""
    if not model.has_phones:
        return True
    seen = set(model.sentences)
    return all(reference.words in seen for reference in model.head.references(speech.y, speech.X))


def _named(utterances: Sequence[Utterance], places: Sequence[int]) -> list[Utterance]:
    """Name the nameless by their places in X, if messages would otherwise give the wrong ones."""
    return [
        replace(u, id=f"item {place} of X") if u.id is None and place != i else u
        for i, (u, place) in enumerate(zip(utterances, places, strict=True))
    ]


def _parted(
    trainer: SelfTrainer, X: Any, y: Any, sample_weight: Any, classifies: bool
) -> tuple[list[Any], dict[int, Any], Array]:
    """Return the items, the transcripts that count by their places, and every item's weight."""
    require_y(trainer, y)
    X = as_collection(X)
    has_frames = not split_pipeline(trainer.estimator)[0] and is_table(X)
    items = feature_items(X, trainer) if has_frames else list(X)
    if isinstance(y, str) or len(y := list(as_column(y))) != len(items):
        raise ValueError(
            f"y must hold a transcript or None for each of the {len(items)} utterances; "
            f"got {y!r:.60}."
        )
    weights = check_weights(sample_weight, len(items))
    # An empty transcript is silence, but an empty label is a cell that nobody filled in.
    y = [None if classifies and isinstance(target, str) and not target else target for target in y]
    known = {i: target for i, target in enumerate(y) if weights[i] and not is_unlabelled(target)}
    return items, known, weights
