"""The base class of every classifier and recogniser."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.model import USUAL_FRAME_RATE, AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._annotations.results import Alignment, Hypothesis
from skhmtsr._core.jit import Array
from skhmtsr._data.items import as_column, describe, feature_items, object_array
from skhmtsr._data.memory import cached_step, open_store
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch, frame_rate
from skhmtsr._decoding.class_head import check_labels, margins
from skhmtsr._decoding.fit import misfit
from skhmtsr._decoding.head import Head
from skhmtsr._decoding.segments import to_alignment
from skhmtsr._decoding.supervision import Reference, Supervision
from skhmtsr._estimators.base import misuse
from skhmtsr._estimators.base.keeps_fitted import KeepsFitted
from skhmtsr._estimators.base.likelihood import LikelihoodMixin
from skhmtsr._estimators.base.pipelines import is_fitted, last_step, transformed
from skhmtsr.metrics import word_accuracy

T = TypeVar("T")


def check_weights(sample_weight: Any, n_utterances: int) -> Array:
    """Return a weight for each utterance."""
    if sample_weight is None:
        return np.ones(n_utterances)
    weights = np.asarray(sample_weight, dtype=np.float64)
    if weights.shape != (n_utterances,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            f"sample_weight must hold {n_utterances} finite numbers, none negative; "
            f"got shape {weights.shape}."
        )
    if n_utterances and not weights.any():
        raise ValueError("sample_weight is zero for every utterance.")
    # Boosting gives shares of the whole, which as counts would leave every state without data.
    return weights * np.count_nonzero(weights) if np.isclose(weights.sum(), 1) else weights


def _is_classifier(model: "SpeechModel") -> bool:
    return model._classifies


def has_phones(model: Any) -> bool:
    """Tell whether a model, fitted or not, has phones or letters for units."""
    return getattr(last_step(model), "_has_phones", False)


def is_gaussian(model: "SpeechModel") -> bool:
    """Tell whether a model's states are mixtures, of the kind that its ``emission`` names."""
    return model._is_gaussian


def can_be_tied(model: "SpeechModel") -> bool:
    """Tell whether a tree can be grown from a model's states."""
    return model._can_be_tied


def needs_transcripts(model: Any) -> bool:
    """Tell whether fitting a model takes y."""
    return not is_fitted(model) and last_step(model)._needs_transcripts


def fit_afresh(model: "SpeechModel", X: Any, y: Any, sample_weight: Any) -> None:
    """Do what ``fit`` does, but for its closing warnings. A failure leaves the model unfitted."""
    model._check_parameters()
    open_store(model.memory)
    for name in [name for name in vars(model) if name == "_acoustic" or name.endswith("_")]:
        del model.__dict__[name]
    try:
        model._fit(X, y, sample_weight)
    except BaseException:
        model.__dict__.pop("_acoustic", None)
        raise


class SpeechModel(LikelihoodMixin, KeepsFitted):
    """An acoustic model with a head.

    A subclass is a dataclass of its parameters. Its ``_fit`` sets ``_acoustic``.
    """

    _acoustic: AcousticModel
    _front_end: str | None
    # Parameters that take effect on a fitted model.
    _search_parameters: ClassVar[tuple[str, ...]] = ()
    _is_gaussian: ClassVar[bool] = True  # unless an ``emission`` parameter says otherwise
    _can_be_tied: ClassVar[bool] = True
    _scores_are_densities: ClassVar[bool] = True
    _digests: Array = np.zeros(0, np.int64)  # of the utterances given to ``fit``
    _longest: int = 0  # the frames of the longest of them; 0 in a model of the first release
    _is_clone: bool = False
    n_features_in_: int
    memory: Any = None
    n_jobs: int | None

    @property
    def _classifies(self) -> bool:
        return False

    @property
    def _has_phones(self) -> bool:
        return False

    @property
    def _has_likelihood(self) -> bool:
        return self._scores_are_densities

    @property
    def _needs_transcripts(self) -> bool:
        return True

    @property
    def _root(self) -> Any:
        """The innermost model, which holds the vocabulary and the search settings."""
        return self

    @property
    def _searcher(self) -> Any:
        """The model whose parameters are the search settings in use."""
        return self

    @property
    def _jobs(self) -> int | None:
        return self.n_jobs

    def _head(self) -> Any:
        """Return the ``Head`` for the present settings."""
        raise NotImplementedError

    def _fitted_starts(self) -> list[Any]:
        """Return the models inside this one that were trained before it, outermost first."""
        return []

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if twin._fitted_starts():
            twin._is_clone = True  # as in cross-validation
        return twin

    def __sklearn_is_fitted__(self) -> bool:
        return "_acoustic" in self.__dict__

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.three_d_array = True
        if self._classifies:
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        return tags

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        raise NotImplementedError

    @property
    def _ignored_in_training(self) -> set[str]:
        """The parameters that no step under ``_cached`` reads, so that ``memory`` ignores them.

        Whatever part of ``_fit`` does read them, such as any decoding, runs in every call.
        """
        return {*self._search_parameters, "_is_clone", *filter(None, [self._starting_point])}

    def _start_state(self) -> Any:
        """Return what training may read of the model that it starts from."""

    def _cached(self, step: Callable[..., T], *inputs: Any) -> T:
        """Run a method that trains, or take its result and the attributes it set from memory."""
        return cached_step(step, inputs, self._start_state())

    def _warn_if_unchanged(self) -> None:
        """Warn if the speech given to ``fit`` was too little to learn anything from."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Train or adapt the model, forgetting any earlier call.

        Parameters
        ----------
        X : sequence of utterances
            Features: arrays of shape (n_frames, n_features), or ``Utterance`` records of them.
            A model that wraps an ``estimator`` takes what that takes.
        y : sequence, optional
            Labels, or transcripts as strings or lists of words. Without them, a model that adapts
            a fitted ``estimator`` learns from its own hypotheses; every other model needs them.
        sample_weight : array-like of shape (n_utterances,), optional
            For the acoustic model, a weight of 2 counts as the utterance given twice. Weights
            that sum to 1, as in boosting, are taken as shares of the whole.

        Returns
        -------
        self
        """
        fit_afresh(self, X, y, sample_weight)
        self._warn_if_unchanged()
        return self

    def _training_input(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Check X for ``fit``, and remember what kind of features it holds."""
        utterances = feature_items(X, self, allow_empty=allow_empty)
        if utterances:
            self.n_features_in_ = utterances[0].data.shape[1]
            self._front_end = utterances[0].front_end
        self._digests = misuse.digests(utterances)
        self._longest = max((len(u.data) for u in utterances), default=0)
        return utterances

    def _transformers(self) -> list[Any]:
        """Return the fitted transformers inside this model that X goes through first."""
        return []

    def _prepare(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Return X as the frames that the acoustic model scores."""
        check_is_fitted(self)
        return self._frames(transformed(self._transformers(), X), allow_empty=allow_empty)

    def _frames(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Check the transformers' output, and return the frames that the acoustic model scores."""
        saw_sequences = self._longest > 1 if self._longest else bool(self._front_end)
        utterances = feature_items(
            X, self, self.n_features_in_, allow_empty=allow_empty, expects_sequences=saw_sequences
        )
        for i, utterance in enumerate(utterances if self._front_end else ()):
            if utterance.front_end not in (None, self._front_end):
                raise ValueError(
                    f"The front ends do not match: {type(self).__name__} was trained on "
                    f"{self._front_end}, but {describe(utterance, i)} comes from "
                    f"{utterance.front_end}. Use the fitted front end of the model's own Pipeline."
                )
        if (rate := self._acoustic.frame_rate) != USUAL_FRAME_RATE:
            return [u if u.frame_rate else replace(u, frame_rate=rate) for u in utterances]
        return utterances

    def _adapt_to(self, utterances: Sequence[Utterance]) -> list[Batch]:
        """Return the utterances in batches, each with the model and features for its speaker."""
        return [Batch.of(self._acoustic, utterances)]

    def _check_clips(self, utterances: Sequence[Utterance]) -> None:
        """Warn of utterances for which no answer of this model can be right."""

    def _test_input(self, X: Any) -> list[Utterance]:
        """Prepare X for recognition, and warn if the result will mean nothing."""
        utterances = self._prepare(X)
        self._root._check_clips(utterances)
        if self._is_clone and (starts := self._fitted_starts()):
            trained_on = np.concatenate([start._digests for start in starts])
            misuse.warn_if_leaked(
                self, starts[0], self._starting_point, trained_on, self._digests, utterances
            )
        return utterances

    def _decode(self, X: Any, n_best: int) -> list[Hypothesis]:
        utterances = self._prepare(X)
        self._root._check_clips(utterances)
        batches = self._adapt_to(utterances)
        return self._head().decode(self._acoustic, batches, n_best, self._jobs)

    def predict(self, X: Any) -> Array:
        """Recognise each utterance.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.

        Returns
        -------
        ndarray of shape (n_utterances,)
            Labels from a classifier; strings of words, in an object array, from a recogniser.
        """
        batches = self._adapt_to(self._test_input(X))
        return self._head().predict(self._acoustic, batches, self._jobs)

    @available_if(_is_classifier)
    def decision_function(self, X: Any) -> Array:
        """Return the log score of each utterance's best path through each class's model.

        With ``normalize_scores=True``, return each class's lead over the best other, per frame.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.

        Returns
        -------
        ndarray of shape (n_utterances, n_classes)
            With two classes, the second score minus the first, of shape (n_utterances,).
        """
        utterances, head = self._test_input(X), self._head()
        scores = head.scores(self._acoustic, self._adapt_to(utterances), self._jobs)
        if self._root.normalize_scores:
            scores = margins(scores) / np.array([[len(u.data)] for u in utterances])
            return scores[:, 1] if scores.shape[1] == 2 else scores
        if scores.shape[1] == 2:
            return scores[:, 1] - scores[:, 0]
        misuse.warn_if_calibrated(self._root)
        return scores

    @available_if(_is_classifier)
    def predict_proba(self, X: Any) -> Array:
        """Return class probabilities, from tempered scores and equal priors.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.

        Returns
        -------
        ndarray of shape (n_utterances, n_classes)
            In the order of ``classes_``.
        """
        batches, head = self._adapt_to(self._test_input(X)), self._head()
        return head.probabilities(head.scores(self._acoustic, batches, self._jobs))

    @available_if(_is_classifier)
    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of ``predict_proba``, which stay finite where that rounds to 0.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.

        Returns
        -------
        ndarray of shape (n_utterances, n_classes)
            In the order of ``classes_``.
        """
        batches, head = self._adapt_to(self._test_input(X)), self._head()
        return head.log_probabilities(head.scores(self._acoustic, batches, self._jobs))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return a classifier's accuracy, or a recogniser's word accuracy (1 - word error rate).

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.
        y : sequence
            Labels or transcripts. A recogniser matches their letter case to its vocabulary's.
        sample_weight : array-like of shape (n_utterances,), optional
            How much each utterance counts.

        Returns
        -------
        float
            At most 1.
        """
        predicted = self.predict(X)
        if self._classifies:
            from sklearn.metrics import accuracy_score

            return float(
                accuracy_score(check_labels(y, predicted), predicted, sample_weight=sample_weight)
            )
        respell = self._head().respell
        return word_accuracy(respell(as_column(y)), respell(predicted), sample_weight=sample_weight)

    def decode(self, X: Any, *, n_best: int = 1) -> list[Hypothesis]:
        """Recognise each utterance, with the times, score and confidence of each word.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.
        n_best : int, default=1
            Above 1, each result's ``nbest`` lists up to this many different word strings.

        Returns
        -------
        list of Hypothesis
            One for each utterance.
        """
        if not isinstance(n_best, int | np.integer) or n_best < 1:
            raise ValueError(f"n_best must be an integer of at least 1, got {n_best!r}.")
        return self._decode(X, int(n_best))

    @available_if(has_phones)
    def predict_phones(self, X: Any) -> Array:
        """Recognise phones instead of words, under a bigram of the training transcripts' phones.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.

        Returns
        -------
        ndarray of shape (n_utterances,)
            Strings of phones with spaces between them.
        """
        batches = self._adapt_to(self._prepare(X))
        head, model = self._root._phone_loop(self._acoustic)
        return head.predict(model, batches, self._jobs)

    @available_if(has_phones)
    def predict_language(self, X: Any) -> Array:
        """Name the language whose recogniser scores each utterance best.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.

        Returns
        -------
        ndarray of shape (n_utterances,)
            Keys of the ``lexicon`` dictionary; None from a model with a single lexicon.
        """
        return object_array([each.language for each in self._decode(X, 0)])

    def align(self, X: Any, y: Any = None) -> list[Alignment]:
        """Find where each word, phone and state of a known transcript lies.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.
        y : sequence, optional
            Labels or transcripts. By default, the model's own predictions.

        Returns
        -------
        list of Alignment
            One for each utterance.

        Raises
        ------
        ValueError
            If a transcript has an unknown word or is too long for its audio.
        """
        alignments: dict[int, Alignment] = {}
        for batch, data in self._supervised(X, y):
            for i, path in enumerate(self._head().paths(batch.model, data, self._jobs)):
                words, utterance = data.references[i].words, batch.utterances[i]
                placed = to_alignment(path, batch.model, words, utterance)
                fit = misfit(batch.model, data.features[i], path.pdf)
                alignments[batch.positions[i]] = replace(placed, misfit=fit)
        scorer, X = self._alignment_scorer(X)
        for i, (fit, _) in ({} if scorer is self or y is None else scorer._misfits(X, y)).items():
            alignments[i] = replace(alignments[i], misfit=fit)
        return [alignments[i] for i in sorted(alignments)]

    def _supervised(self, X: Any, y: Any) -> Iterator[tuple[Batch, Supervision]]:
        utterances = self._prepare(X)
        head: Head = self._head()
        given = None if y is None else head.references(as_column(y), utterances)
        for batch in map(Batch.ready, self._adapt_to(utterances)):
            references = self._references(batch, given, self._jobs)
            data = head.supervision(
                batch.model, batch.utterances, references, names=batch.positions
            )
            if data.skipped:
                raise ValueError("Cannot align {}: {}.".format(*data.skipped[0]))
            yield batch, data

    def _alignment_scorer(self, X: Any) -> tuple["SpeechModel", Any]:
        """Return the model that tells wrong transcripts from right ones best, and its input."""
        return self, X

    def _misfits(self, X: Any, y: Any) -> dict[int, tuple[float, float]]:
        utterances, head, misfits = self._prepare(X), self._head(), {}
        references = head.references(as_column(y), utterances)
        for batch in map(Batch.ready, self._adapt_to(utterances)):
            own, model = [references[i] for i in batch.positions], batch.model
            data = head.supervision(model, batch.utterances, own)
            paths = head.paths(model, data, self._jobs)
            for i, frames, path in zip(data.positions, data.features, paths, strict=True):
                n_speech = int((model.tying.pdf_unit[path.pdf] >= N_SILENT).sum()) or len(frames)
                seconds = n_speech / frame_rate(batch.utterances[i])
                misfits[batch.positions[i]] = misfit(model, frames, path.pdf), seconds
        return misfits

    def _references(
        self, batch: Batch, given: Sequence[Reference] | None, n_jobs: int | None
    ) -> list[Reference]:
        """Return the given references of a ready batch's utterances, or else recognise them."""
        if given is not None:
            return [given[i] for i in batch.positions]
        local = batch._replace(positions=range(len(batch.positions)))
        return self._head().first_pass(batch.model, [local], n_jobs)
