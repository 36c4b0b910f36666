"""The base class of every classifier and recogniser."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skhmtsr._base.head import Head, Reference, View
from skhmtsr._base.segments import to_alignment
from skhmtsr._core.jit import Array
from skhmtsr._graph.model import AcousticModel
from skhmtsr._io.items import describe, feature_items, object_array
from skhmtsr._io.results import Alignment, Hypothesis
from skhmtsr._io.utterance import Utterance
from skhmtsr.metrics import word_accuracy


def is_fitted(estimator: Any) -> bool:
    """Tell whether something is a fitted or frozen estimator."""
    if isinstance(estimator, FrozenEstimator):
        return True
    try:
        check_is_fitted(estimator)
    except (NotFittedError, TypeError):
        return False
    return True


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
    return weights


class KeepsFitted(BaseEstimator):
    """An estimator with a parameter that may hold a fitted model, which is then left alone."""

    _starting_point: ClassVar[str | None] = None

    def __sklearn_clone__(self) -> Self:
        return type(self)(
            **{
                name: value
                if name == self._starting_point and is_fitted(value)
                else clone(value, safe=False)
                for name, value in self.get_params(deep=False).items()
            }
        )

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get parameters. Those of a model that was already fitted when given are left out."""
        params, name = super().get_params(deep), self._starting_point
        if deep and name and is_fitted(params[name]):
            return {key: v for key, v in params.items() if not key.startswith(f"{name}__")}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of a model that was already fitted when given are refused."""
        name = self._starting_point
        nested = [key for key in params if key.startswith(f"{name}__")]
        if name and nested and is_fitted(params.get(name, getattr(self, name))):
            raise ValueError(
                f"Cannot set {nested[0]}: {name} is already fitted, so {type(self).__name__} "
                f"starts from it and never trains or changes it. Pass an unfitted {name} instead, "
                "or give a search setting by its own name, as in set_params(beam=200)."
            )
        return super().set_params(**params)


def _is_classifier(model: "SpeechModel") -> bool:
    return model._classifies


def _is_phonetic(model: "SpeechModel") -> bool:
    return model._has_phones


class SpeechModel(KeepsFitted):
    """An acoustic model with a head. A subclass fits ``_acoustic`` and makes the head."""

    _acoustic: AcousticModel
    _front_end: str | None
    # Parameters that take effect on a fitted model.
    _search_parameters: ClassVar[tuple[str, ...]] = ()
    _is_gaussian: ClassVar[bool] = True  # unless an ``emission`` parameter says otherwise
    n_features_in_: int
    n_jobs: int | None

    @property
    def _classifies(self) -> bool:
        return False

    @property
    def _has_phones(self) -> bool:
        return False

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
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return "_acoustic" in self.__dict__

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.three_d_array = True
        if self._classifies:
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        return tags

    def _training_input(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Check X for ``fit``, and remember what kind of features it holds."""
        self.__dict__.pop("_acoustic", None)  # a fit that fails leaves no half-new model
        utterances = feature_items(X, self, allow_empty=allow_empty)
        if utterances:
            self.n_features_in_ = utterances[0].data.shape[1]
            self._front_end = utterances[0].front_end
        return utterances

    def _prepare(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Return X as features that suit the fitted model."""
        check_is_fitted(self)
        utterances = feature_items(X, self, self.n_features_in_, allow_empty=allow_empty)
        for i, utterance in enumerate(utterances if self._front_end else ()):
            if utterance.front_end not in (None, self._front_end):
                raise ValueError(
                    f"The front ends do not match: {type(self).__name__} was trained on "
                    f"{self._front_end}, but {describe(utterance, i)} comes from "
                    f"{utterance.front_end}. Use the fitted front end of the model's own Pipeline."
                )
        return utterances

    def _views(self, utterances: Sequence[Utterance]) -> Iterable[View]:
        """Say which model and features to use for which utterances."""
        return [View(range(len(utterances)), self._acoustic, utterances)]

    def _run(self, method: str, X: Any, *args: Any) -> Any:
        views = self._views(self._prepare(X))
        return getattr(self._head(), method)(self._acoustic, views, *args, self._jobs)

    @property
    def n_parameters_(self) -> int:
        """The number of free emission parameters, plus the allowed transitions."""
        check_is_fitted(self)
        return self._acoustic.n_parameters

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
        return self._run("predict", X)

    @available_if(_is_classifier)
    def decision_function(self, X: Any) -> Array:
        """Return the log score of each utterance's best path through each class's model.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.

        Returns
        -------
        ndarray of shape (n_utterances, n_classes)
            With two classes, the second score minus the first, of shape (n_utterances,).
        """
        scores = self._run("scores", X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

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
        scores = self._run("scores", X)
        return self._head().probabilities(scores)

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

            return float(accuracy_score(y, predicted, sample_weight=sample_weight))
        respell = self._head().respell
        return word_accuracy(respell(y), respell(predicted), sample_weight=sample_weight)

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
        return self._run("decode", X, int(n_best))

    @available_if(_is_phonetic)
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
        views = self._views(self._prepare(X))
        head, model = self._root._phone_loop(self._acoustic)
        return head.predict(model, views, self._jobs)

    @available_if(_is_phonetic)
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
        return object_array([found.language for found in self._run("decode", X, 0)])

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
        utterances = self._prepare(X)
        head: Head = self._head()
        given = None if y is None else head.references(y, utterances)
        found: dict[int, Alignment] = {}
        for view in self._views(utterances):
            references = self._references(view, given, self._jobs)
            material = head.material(view.model, view.utterances, references, names=view.positions)
            if material.skipped:
                raise ValueError("Cannot align {}: {}.".format(*material.skipped[0]))
            for i, path in enumerate(head.paths(view.model, material, self._jobs)):
                placed = to_alignment(path, view.model, references[i].words, view.utterances[i])
                found[view.positions[i]] = placed
        return [found[i] for i in range(len(utterances))]

    def _references(
        self, view: View, given: Sequence[Reference] | None, n_jobs: int | None
    ) -> list[Reference]:
        """Return the given references of a view's utterances, or else recognise them."""
        if given is not None:
            return [given[i] for i in view.positions]
        local = view._replace(positions=range(len(view.positions)))
        return self._head().guess(view.model, [local], n_jobs)
