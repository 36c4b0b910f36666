"""What the transformers from features to features share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skhmtsr._core.jit import Array
from skhmtsr._data.items import as_collection, feature_items, like_input
from skhmtsr._data.utterance import Utterance
from skhmtsr._features.composition import check_next_step


def input_names(step: Any, input_features: Any, width: int | None) -> list[str]:
    """Check the names of a transformer's ``width`` input features; by default x0, x1 and so on."""
    if input_features is None and width is None:
        raise NotFittedError(
            f"{type(step).__name__} does not know its input. Call fit, or pass input_features."
        )
    names = [f"x{i}" for i in range(width or 0)] if input_features is None else input_features
    if width not in (None, len(names)):
        raise ValueError(
            f"input_features should have length equal to number of features ({width}), "
            f"got {len(names)}."
        )
    return [str(name) for name in names]


class FeatureTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Check X, hand its utterances to ``_learn`` or ``_apply``, and keep its form and labels."""

    _saw_sequences = False  # whether ``fit`` had an utterance of several frames

    @property
    def _step(self) -> str:
        """What a model must know of this step, if the number of features does not show it."""
        return ""

    def _check_params(self) -> None:
        raise NotImplementedError

    def _learn(self, utterances: list[Utterance]) -> None:
        """Set the fitted attributes, if there are any."""

    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        raise NotImplementedError

    def _names_out(self, names: list[str]) -> list[str]:
        return names

    def _fit(self, X: Any) -> list[Utterance]:
        self._check_params()
        utterances = feature_items(X, self)
        self._learn(utterances)
        self.n_features_in_ = utterances[0].data.shape[1]
        self._saw_sequences = any(len(u.data) > 1 for u in utterances)
        return utterances

    def _output(self, X: Any, utterances: list[Utterance]) -> Any:
        out = like_input(X, self._apply(utterances), self._step)
        if out.ndim != 2:
            check_next_step(self)
        return out

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the features and learn what ``transform`` needs.

        Parameters
        ----------
        X : sequence of Utterance or of arrays of shape (n_frames, n_features)
            One item per utterance.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do ``fit`` and then ``transform``, checking X once."""
        X = as_collection(X)
        return self._output(X, self._fit(X))

    def transform(self, X: Any) -> Any:
        """Return the new features of each utterance.

        Parameters
        ----------
        X : sequence of Utterance or of arrays of shape (n_frames, n_features)
            One item per utterance.

        Returns
        -------
        ndarray of shape (n_utterances,)
            An Utterance with the same labels for each Utterance, and an array for each array.
            A numeric X gives a numeric array.
        """
        check_is_fitted(self)
        self._check_params()
        X = as_collection(X)
        width = getattr(self, "n_features_in_", None)
        return self._output(X, feature_items(X, self, width, expects_sequences=self._saw_sequences))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the name of each output feature.

        Parameters
        ----------
        input_features : sequence of str, optional
            The names of the input features. By default x0, x1 and so on.

        Returns
        -------
        ndarray of str objects
        """
        check_is_fitted(self)
        self._check_params()
        names = input_names(self, input_features, getattr(self, "n_features_in_", None))
        return np.array(self._names_out(names), dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
