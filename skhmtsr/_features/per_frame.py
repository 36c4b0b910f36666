"""Let scikit-learn's transformers, which take tables, work on the frames of utterances."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.pipeline import FeatureUnion
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored
from skhmtsr._data.items import as_collection, describe, feature_items, like_input, object_array
from skhmtsr._data.utterance import Utterance
from skhmtsr._features.base import input_names
from skhmtsr._features.composition import check_next_step, members


def _takes_utterances(transformer: Any) -> bool:
    return any(type(part).__module__.startswith("skhmtsr.") for part in members(transformer))


def _frame_labels(y: Any, utterances: list[Utterance]) -> Array | None:
    """Return a label for each frame, from one for each utterance or an array for each."""
    if y is None:
        return None
    y = as_collection(y)
    check_consistent_length(utterances, y)
    lengths, labels = [len(u.data) for u in utterances], np.asarray(y) if hasattr(y, "shape") else y
    if all(np.isscalar(label) for label in labels):
        return np.repeat(np.array(list(labels)), lengths)
    if all(
        isinstance(a, np.ndarray) and a.shape == (n,) for a, n in zip(labels, lengths, strict=True)
    ):
        return np.concatenate(list(labels))
    return None  # lists of words, or some transcripts missing: neither can label a frame


def _joined(parts: list[Any], weights: list[float]) -> Any:
    """Put several transformers' features of the same utterances side by side."""
    if parts[0].dtype != object:
        return np.concatenate([w * part for w, part in zip(weights, parts, strict=True)], axis=-1)
    out: list[Any] = []
    for i, items in enumerate(zip(*parts, strict=True)):
        if len(set(lengths := [len(item) for item in items])) > 1:
            raise ValueError(
                f"PerFrame cannot join the features of {describe(items[0], i)}: they have "
                f"{lengths} frames. Give the extractors the same window_length and hop_length."
            )
        frames = np.hstack([w * np.asarray(item) for w, item in zip(weights, items, strict=True)])
        if isinstance(items[0], Utterance):
            names = dict.fromkeys(filter(None, (item.front_end for item in items)))
            out.append(replace(items[0], data=frames, front_end=" + ".join(names) or None))
        else:
            out.append(frames)
    return object_array(out)


@stored("PerFrame")
class PerFrame(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Fit a scikit-learn transformer on the frames of all utterances, and apply it to each frame.

    Parameters
    ----------
    transformer : estimator
        Any transformer of tables, such as ``StandardScaler`` or ``PCA``; it is cloned. A
        ``FeatureUnion`` may also hold this package's transformers and extractors, whose features
        are then joined frame by frame.

    Attributes
    ----------
    transformer_ : estimator
        The fitted clone.
    n_features_in_ : int
        Features per frame seen in ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.preprocessing import MinMaxScaler
    >>> PerFrame(MinMaxScaler()).fit_transform([np.array([[0.0], [1.0]]), np.array([[4.0]])])[0]
    array([[0.  ],
           [0.25]])
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the transformer on all frames.

        Parameters
        ----------
        X : sequence of Utterance or of arrays of shape (n_frames, n_features)
            One item per utterance.
        y : sequence, optional
            For each utterance, a label that all its frames get, or an array with one per frame.
        sample_weight : array-like of shape (n_utterances,), optional
            The weight of each utterance's frames, for a transformer that takes weights.

        Returns
        -------
        self
        """
        if not hasattr(self.transformer, "transform"):
            raise TypeError(f"PerFrame needs a transformer, got {self.transformer!r}.")
        X, fitted = as_collection(X), clone(self.transformer)
        if _takes_utterances(fitted):
            if sample_weight is not None:
                raise ValueError("PerFrame has sample_weight only for transformers of tables.")
            self.transformer_ = self._fit_parts(fitted, X, y)
            return self
        utterances, options = feature_items(X, self), {}
        if sample_weight is not None:
            check_consistent_length(utterances, weights := np.asarray(sample_weight, dtype=float))
            options["sample_weight"] = np.repeat(weights, [len(u.data) for u in utterances])
        frames = np.concatenate([u.data for u in utterances])
        self.transformer_ = fitted.fit(frames, _frame_labels(y, utterances), **options)
        self.n_features_in_ = frames.shape[1]
        return self

    @staticmethod
    def _fit_parts(transformer: Any, X: Any, y: Any) -> Any:
        if not isinstance(transformer, FeatureUnion):
            return transformer.fit(X, y)
        transformer.transformer_list = [
            (name, part if isinstance(part, str) else PerFrame(part).fit(X, y))
            for name, part in transformer.transformer_list
            if part != "drop"
        ]
        return transformer

    def _union(self, X: Any) -> Any:
        union, parts, weights = self.transformer_, [], []
        for name, part in union.transformer_list:
            weights.append(float((union.transformer_weights or {}).get(name, 1)))
            if part == "passthrough":
                parts.append(like_input(X, [u.data for u in feature_items(X, self)]))
            else:
                parts.append(part.transform(X))
        return _joined(parts, weights)

    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        frames = np.concatenate([u.data for u in utterances])
        # scikit-learn refuses an empty table, and only a result tells its width.
        out = self.transformer_.transform(frames if len(frames) else np.ones((1, frames.shape[1])))
        out = np.asarray(out.toarray() if scipy.sparse.issparse(out) else out, dtype=frames.dtype)
        if out.ndim != 2 or len(out) != max(len(frames), 1):
            raise ValueError(
                f"PerFrame needs a row for each frame, but {self.transformer_!r} turned shape "
                f"{frames.shape} into {out.shape}."
            )
        return np.split(out, np.cumsum([len(u.data) for u in utterances]))[:-1]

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
        X = as_collection(X)
        if not _takes_utterances(self.transformer_):
            out = like_input(X, self._apply(feature_items(X, self, self.n_features_in_)))
        elif isinstance(self.transformer_, FeatureUnion):
            out = self._union(X)
        else:
            out = self.transformer_.transform(X)
        if out.ndim != 2:
            check_next_step(self)
        return out

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Do ``fit`` and then ``transform``."""
        X = as_collection(X)
        return self.fit(X, y, sample_weight).transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names that the fitted transformer gives its output features."""
        check_is_fitted(self)
        inner = self.transformer_
        if not (_takes_utterances(inner) and isinstance(inner, FeatureUnion)):
            return inner.get_feature_names_out(input_features)
        fitted = (part.transformer_ for _, part in inner.transformer_list if part != "passthrough")
        widths = (getattr(part, "n_features_in_", None) for part in fitted)
        width, names = next(filter(None, widths), None), []
        for prefix, part in inner.transformer_list:
            if part == "passthrough":
                own = input_names(self, input_features, width)
            else:
                own = part.get_feature_names_out(input_features)
            names += [
                f"{prefix}__{name}" if inner.verbose_feature_names_out else name for name in own
            ]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if hasattr(self.transformer, "__sklearn_tags__"):
            tags.target_tags.required = get_tags(self.transformer).target_tags.required
        return tags
