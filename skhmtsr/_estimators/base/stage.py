"""The base class of estimators that wrap another of ours."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

from sklearn.utils.validation import check_is_fitted

from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._estimators.base import misuse
from skhmtsr._estimators.base.fitted import FittedModel, detached
from skhmtsr._estimators.base.model import (
    SpeechModel,
    check_weights,
    fit_afresh,
    has_phones,
    needs_transcripts,
)
from skhmtsr._estimators.base.pipelines import (
    is_fitted,
    last_step,
    split_pipeline,
    transformed,
    with_fitted_front,
)


def fitted_models(estimator: Any) -> list[Any]:
    """Return the model at the end of an estimator, and those inside it, if they are fitted."""
    model = last_step(estimator)
    if not isinstance(model, SpeechModel):
        return []
    return [model] * is_fitted(model) + model._fitted_starts()


def require_y(owner: object, y: Any, reason: str = "") -> None:
    """Refuse to train without y, in the words that scikit-learn's checks look for."""
    if y is None:
        name = type(owner).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None{reason}.")


def fit_or_keep(
    estimator: Any, X: Any, y: Any, owner: Any, sample_weight: Any = None
) -> tuple[Any, Any]:
    """Return a fitted model of one's own, and X as that model's last step takes it."""
    if is_fitted(estimator):
        check_is_fitted(last_step(estimator))
        fitted = detached(estimator)
        return fitted, transformed(split_pipeline(fitted)[0], X)
    if needs_transcripts(estimator):
        require_y(owner, y, ": its estimator is not fitted, and needs labels or transcripts")
    fitted, X = with_fitted_front(estimator, X, y, owner.memory)
    last_step(fitted).fit(X, y, **{} if sample_weight is None else {"sample_weight": sample_weight})
    return fitted, X


class Stage(SpeechModel):
    """Starts from ``estimator``, whose vocabulary and search settings it goes on using."""

    _starting_point = "estimator"
    # Whether it changes the model for each speaker, which later training would throw away.
    _adapts_model: ClassVar[bool] = False
    _takes_empty: ClassVar[bool] = False  # whether ``fit([])`` has a meaning
    estimator: Any
    estimator_: Any

    @property
    def _inner(self) -> FittedModel:
        """The model inside this one, without the transformers of ``estimator_``."""
        return FittedModel(last_step(self.estimator_))

    @property
    def _root(self) -> Any:
        return self._inner.root

    @property
    def _classifies(self) -> bool:
        return getattr(last_step(self.estimator), "_classifies", False)

    @property
    def _has_phones(self) -> bool:
        return has_phones(self.estimator)

    @property
    def _has_likelihood(self) -> bool:
        inner = getattr(last_step(self.estimator), "_has_likelihood", False)
        return self._scores_are_densities and inner

    @property
    def _needs_transcripts(self) -> bool:
        return not self._adapts_model or needs_transcripts(self.estimator)

    @property
    def _jobs(self) -> int | None:
        return self._inner.n_jobs if self.n_jobs is None else self.n_jobs

    @property
    def classes_(self) -> Array:
        """The labels, when ``estimator`` is a classifier."""
        return self._root.classes_

    @property
    def n_features_in_(self) -> int:  # type: ignore[override]
        """The number of features that the innermost model takes."""
        return self._inner.estimator.n_features_in_

    def _head(self) -> Any:
        return self._inner.head

    @property
    def _ignored_in_training(self) -> set[str]:
        return super()._ignored_in_training | {"estimator_"}  # see ``_start_state``

    def _start_state(self) -> Any:
        return self._inner.acoustic, self._root

    def _chain(self) -> list[Any]:
        """Return the models inside this one as they were given, outermost first."""
        given = last_step(self.estimator)
        if not isinstance(given, SpeechModel):
            raise TypeError(
                f"{type(self).__name__} wraps a skhmtsr classifier or recogniser, or a Pipeline "
                f"that ends in one; got {type(given).__name__}."
            )
        return [given, *(given._chain() if isinstance(given, Stage) else ())]

    def _refuse(self, inner: object, reason: str) -> TypeError:
        return TypeError(f"{type(self).__name__} cannot wrap {type(inner).__name__}: {reason}.")

    def _refuse_adapters(self) -> None:
        for inner in self._chain():
            if getattr(inner, "_adapts_model", False):
                raise self._refuse(inner, "training would undo it. Put the adapter outside")

    def _start(self, X: Any, y: Any, sample_weight: Any = None) -> list[Utterance]:
        """Set ``estimator_``, training it if need be, and return X as its features."""
        self._chain()
        self.estimator_, X = fit_or_keep(self.estimator, X, y, self, sample_weight)
        utterances = self._inner.prepare(X, allow_empty=self._takes_empty)
        inner = self._inner.estimator
        is_same = not is_fitted(self.estimator) and inner is self._root  # it has just had these
        self._digests = inner._digests if is_same else misuse.digests(utterances)
        if is_fitted(self.estimator) and not self._classifies:
            misuse.warn_if_integers(self, y)
        if self._adapts_model and getattr(self, "per_speaker", False) and not self._fitted_starts():
            misuse.warn_if_no_speakers(self, utterances)
        return utterances

    def _fitted_starts(self) -> list[Any]:
        return fitted_models(self.estimator)

    def _transformers(self) -> list[Any]:
        return [*split_pipeline(self.estimator_)[0], *self._inner.steps]

    def _frames(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        return self._inner.frames(X, allow_empty=allow_empty)

    def _adapt_to(self, utterances: Sequence[Utterance]) -> list[Batch]:
        return [batch.with_model(self._acoustic) for batch in self._inner.adapt(utterances)]

    def _supervise(self, X: Any, y: Any, sample_weight: Any = None) -> Supervision:
        """Start, and return the usable utterances as the inner model sees them, with graphs."""
        return self._paired(self._start(X, y, sample_weight), y, sample_weight)

    def _paired(self, utterances: Sequence[Utterance], y: Any, sample_weight: Any) -> Supervision:
        head = self._head()
        references = head.references(y, utterances)
        weights = check_weights(sample_weight, len(utterances))
        adapted = self._inner.adapted_frames(utterances)
        data = head.supervision(self._inner.acoustic, adapted, references, weights)
        self._keep_skipped(data)
        return data

    def _keep_skipped(self, data: Supervision, first: bool = True, required: bool = True) -> None:
        # An estimator trained just now has already warned about the same utterances.
        is_known = first and not is_fitted(self.estimator)
        self.skipped_ = data.skipped if is_known else data.report(self, required=required)

    @property
    def _searcher(self) -> SpeechModel:
        return last_step(getattr(self, "estimator_", self.estimator))._searcher

    def _set_given(self, settings: dict[str, Any]) -> None:
        """Change the search settings of ``estimator``, or of a copy if it is a fitted one."""
        given = last_step(self.estimator)
        if is_fitted(self.estimator):
            self.estimator = detached(self.estimator)
        elif given._searcher is not given:
            return given._set_given(settings)
        last_step(self.estimator)._searcher.set_params(**settings)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get parameters and, if ``deep``, the search settings that ``set_params`` takes."""
        params = super().get_params(deep)
        if not deep:
            return params
        try:
            searcher = self._searcher
        except AttributeError:  # ``estimator`` is none of ours, as ``fit`` will say
            return params
        return {name: getattr(searcher, name) for name in searcher._search_parameters} | params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and the search settings of the model inside, by their own names.

        ``set_params(language_model=...)`` reaches that model however deep it lies, and takes effect
        without training again. A fitted ``estimator`` is copied first, not changed.
        """
        own = self.get_params(deep=False)
        plain = {key: params.pop(key) for key in list(params) if key not in own and "__" not in key}
        if any("__" in key for key in params):
            # Of a whole ``get_params()`` with one value changed, the unchanged twin must not win.
            now = self.get_params()
            plain = {k: value for k, value in plain.items() if k not in now or value is not now[k]}
        super().set_params(**params)
        if not plain and not (hasattr(self, "estimator_") and params.keys() - own):
            return self
        self._chain()
        names = last_step(self.estimator)._searcher._search_parameters
        super().set_params(**{key: plain[key] for key in plain if key not in names})  # refuses them
        if plain:
            self._set_given(plain)
        if hasattr(self, "estimator_"):
            touched = {key.rpartition("__")[2] for key in (params | plain).keys() - own}
            given = last_step(self.estimator)._searcher
            self._searcher.set_params(**{n: getattr(given, n) for n in names if n in touched})
        return self


class IncrementalStage(Stage):
    """A stage that can go on learning after ``fit``."""

    def _update(
        self, utterances: list[Utterance], y: Any, sample_weight: Any, first: bool = False
    ) -> None:
        raise NotImplementedError

    def partial_fit(
        self, X: Any, y: Any = None, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Add more speech to what has been learnt. The first call is ``fit``.

        Parameters
        ----------
        X : sequence of utterances
            What ``estimator`` takes.
        y : sequence, optional
            Labels or transcripts. Without them, the model's own hypotheses are used.
        classes : ignored
            The classes are those of ``estimator``.
        sample_weight : array-like of shape (n_utterances,), optional
            How much each utterance counts.

        Returns
        -------
        self
        """
        if is_fitted(self):
            self._check_parameters()
            self._update(self._prepare(X, allow_empty=self._takes_empty), y, sample_weight)
        else:
            fit_afresh(self, X, y, sample_weight)
        return self
