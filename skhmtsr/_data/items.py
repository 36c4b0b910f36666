"""Turn whatever a user passes as X into a list of checked utterances."""

import os
import warnings
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.utils import check_array

from skhmtsr._audio.channels import channel_indices
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance, is_missing

_AUDIO_HINT = "Put an extractor such as MFCCExtractor() before it in a Pipeline."
_LABELS = ("sample_rate", "speaker", "language", "id", "start", "end", "channel")


def describe(item: Any, index: int) -> str:
    """Name an item of X for a message."""
    name = item
    if isinstance(item, Utterance):
        name = item.data if item.id is None else str(item.id)
    known = isinstance(name, str | os.PathLike)
    return f"utterance {index} ({os.fspath(name)})" if known else f"utterance {index}"


def object_array(items: Sequence[Any]) -> Array:
    """Return a 1-D object array, even of items that have equal shapes."""
    out = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        out[i] = item
    return out


def checksum(frames: Array) -> int:
    """Return a number that tells features from others, from their length and a few frames.

    Their last digits depend on the other utterances in the batch, so only rises and falls count.
    """
    few = frames[:: 1 + len(frames) // 8]
    if few[1:].size >= 32:
        few = few[1:] > few[:-1]
    return len(frames) << 32 | zlib.crc32(few.tobytes())


def as_column(y: Any) -> Any:
    """Return y as something that can be gone through item by item.

    A data frame of one column would give its name, and some array-likes give nothing.
    """
    if hasattr(y, "columns") and len(y.columns) == 1:
        return y[y.columns[0]]
    return np.asarray(y) if hasattr(y, "__array__") and not hasattr(y, "__len__") else y


def is_unlabelled(target: Any) -> bool:
    """Tell whether an item of y is missing, or is the -1 of ``sklearn.semi_supervised``.

    NumPy turns that -1 into text when it shares an array with text.
    """
    if isinstance(target, list | tuple | np.ndarray):
        return False
    return is_missing(target) or target in (-1, "-1")


def by_speaker(utterances: Sequence[Utterance]) -> list[tuple[Hashable | None, list[int]]]:
    """Group positions by speaker. An unlabelled utterance is a group of its own, named None."""
    groups: dict[Hashable, list[int]] = {}
    alone: list[tuple[Hashable | None, list[int]]] = []
    for i, utterance in enumerate(utterances):
        if utterance.speaker is None:
            alone.append((None, [i]))
        else:
            groups.setdefault(utterance.speaker, []).append(i)
    return [*groups.items(), *alone]


def _row_utterance(item: Any, labels: dict[str, Any]) -> Utterance:
    if is_missing(item) or (isinstance(item, str) and not item.strip()):
        raise ValueError("the path is empty. Name the audio file or drop the row.")
    labels = {
        name: value
        for name, value in labels.items()
        if not is_missing(value) and not (isinstance(value, str) and not value.strip())
    }
    if isinstance(item, Utterance):
        return replace(item, **labels)
    if isinstance(item, tuple) and len(item) == 2:
        item, labels["sample_rate"] = item
    return Utterance(item, **labels)


def table_utterances(X: Any) -> Array | None:
    """Return the rows of a data frame that has a manifest's columns; None for any other X."""
    names = {str(name).strip().lower(): name for name in getattr(X, "columns", ())}
    if "path" not in names:
        return None
    columns = {label: list(X[names[label]]) for label in _LABELS if label in names}
    items, utterances = list(X[names["path"]]), []
    if "channel" in columns:
        columns["channel"] = channel_indices(columns["channel"], items, "The column 'channel'")
    for i, item in enumerate(items):
        try:
            utterances.append(_row_utterance(item, {k: cells[i] for k, cells in columns.items()}))
        except ValueError as error:
            raise ValueError(f"Row {i} of X: {error}") from None
    return object_array(utterances)


def as_collection(X: Any) -> Any:
    """Return X in a form that can be gone through twice, and refuse a lone utterance.

    A data frame with a manifest's columns becomes its utterances.
    """
    if (rows := table_utterances(X)) is not None:
        return rows
    is_column = isinstance(X, np.ndarray) and X.dtype == object and X.shape[1:] == (1,)
    if is_column and len(X) and isinstance(X[0, 0], Utterance | np.ndarray):
        return X[:, 0]  # as bagging and boosting, which want two dimensions, hand them on
    if isinstance(X, str | os.PathLike | Utterance):
        raise ValueError(f"X holds one item per utterance. Pass a single one in a list: [{X!r}].")
    if not hasattr(X, "__iter__"):
        return np.atleast_1d(np.asarray(X))
    return X if hasattr(X, "__len__") or scipy.sparse.issparse(X) else list(X)


def is_table(X: Any) -> bool:
    """Tell a numeric table, whose rows are one-frame utterances, from a list of utterances."""
    if scipy.sparse.issparse(X) or hasattr(X, "columns"):
        return True
    if isinstance(X, np.ndarray):
        return X.ndim == 2 or (X.ndim == 1 and X.dtype.kind in "biufc")
    first = next(iter(X), None)
    if isinstance(first, np.ndarray):
        return first.ndim == 1 and len({np.shape(row) for row in X}) == 1
    if isinstance(first, list | tuple):
        return all(np.isscalar(value) for value in first)
    return isinstance(first, int | float)


def _frames(item: Any, index: int, owner: str) -> Array:
    data = item.data if isinstance(item, Utterance) else item
    if type(data) is np.ndarray and data.dtype == np.float32 and data.ndim == 2 and data.shape[1]:
        return data  # the usual case, which a search meets for every utterance of every fit
    is_pair = isinstance(data, tuple) and len(data) == 2 and np.isscalar(data[1])
    if is_pair or isinstance(data, str | os.PathLike) or np.ndim(data) == 1:
        raise ValueError(
            f"{owner} takes features of shape (n_frames, n_features), but "
            f"{describe(item, index)} looks like audio. {_AUDIO_HINT}"
        )
    data = np.asanyarray(data)
    if data.ndim != 2 or not data.shape[1] or data.dtype.kind not in "biufO":
        raise ValueError(
            f"{owner} takes real features of shape (n_frames, n_features), but "
            f"{describe(item, index)} has shape {data.shape} and type {data.dtype}."
        )
    return data if data.dtype in (np.float32, np.float64) else data.astype(np.float64)


def feature_items(
    X: Any,
    owner: object,
    n_features: int | None = None,
    *,
    allow_empty: bool = False,
    expects_sequences: bool = False,
) -> list[Utterance]:
    """Return X as utterances of finite float32 or float64 features. Arrays are not copied.

    With ``expects_sequences``, a table, whose rows count as utterances, gives a warning.
    """
    name = type(owner).__name__
    X = as_collection(X)
    if is_table(X):
        X = check_array(X, dtype=[np.float64, np.float32], estimator=owner)[:, None, :]
        if expects_sequences and X.shape[2] == n_features:
            warnings.warn(
                f"{name} takes each row of a matrix for an utterance of one frame, but it was "
                f"trained on longer ones. If these {len(X)} frames are one utterance, pass [X].",
                stacklevel=4,
            )
    utterances = []
    for i, item in enumerate(X):
        data = _frames(item, i, name)
        n_features = n_features or data.shape[1]
        if data.shape[1] != n_features:
            raise ValueError(
                f"X has {data.shape[1]} features, but {name} is expecting {n_features} features "
                f"as input: {describe(item, i)} comes from another front end."
            )
        if not np.isfinite(data).all():
            frame = int(np.argmin(np.isfinite(data).all(axis=1)))
            raise ValueError(f"{describe(item, i)} contains NaN or inf, first in frame {frame}.")
        if not isinstance(item, Utterance):
            item = Utterance(data)
        utterances.append(item if item.data is data else replace(item, data=data))
    if not utterances and not allow_empty:
        raise ValueError(f"{name} got no utterances: X is empty.")
    return utterances


def like_input(X: Any, features: Sequence[Array], step: str = "") -> Any:
    """Return new features in the form of X: labelled records, bare arrays, or one numeric array.

    ``step`` is added to each record's description of its front end.
    """
    if not hasattr(X, "__iter__") or is_table(X):
        return np.concatenate(features)
    if isinstance(X, np.ndarray) and X.ndim == 3:
        return np.stack(features)
    return object_array(
        [
            _with_features(item, data, step) if isinstance(item, Utterance) else data
            for item, data in zip(X, features, strict=True)
        ]
    )


def _with_features(item: Utterance, data: Array, step: str) -> Utterance:
    digest = checksum(np.asarray(item.data)) if item.digest is None else item.digest
    return replace(
        item, data=data, front_end=item.front_end and item.front_end + step, digest=digest
    )
