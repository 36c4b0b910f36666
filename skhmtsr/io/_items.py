"""Check features and names one at a time, so that writers can take a stream."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skhmtsr._annotations.segments import one_field
from skhmtsr._data.items import describe
from skhmtsr._data.utterance import Utterance


def feature_item(item: Any, index: int) -> Utterance:
    """Return an utterance of finite float32 or float64 features."""
    utterance = item if isinstance(item, Utterance) else Utterance(item)
    is_pair = isinstance(utterance.data, tuple) and np.isscalar(utterance.data[-1])
    data = np.asarray(None if is_pair else utterance.data)
    if data.ndim != 2 or not data.shape[1] or data.dtype.kind not in "biuf":
        raise ValueError(
            f"{describe(item, index)} is not a real array of shape (n_frames, n_features). "
            "Turn audio into features first, with an extractor such as MFCCExtractor()."
        )
    if not np.isfinite(data).all():
        raise ValueError(f"{describe(item, index)} contains NaN or inf. Mend it or leave it out.")
    dtype = np.float32 if data.dtype.itemsize <= 4 else np.float64
    return replace(utterance, data=data.astype(dtype, copy=False))


def feature_stream(X: Any) -> Iterator[Utterance]:
    """Yield the checked items of X. The keys of a mapping become the ids."""
    if not isinstance(X, Iterable) or isinstance(X, str | os.PathLike):
        raise ValueError(f"X holds one item per utterance, got {X!r:.80}. Put it in a list.")
    if isinstance(X, Mapping):
        return (replace(feature_item(X[key], i), id=key) for i, key in enumerate(X))
    return (feature_item(item, i) for i, item in enumerate(X))


def named(items: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each item after a name without spaces: its id, or else its position."""
    seen: dict[str, int] = {}
    for i, item in enumerate(items):
        given = getattr(item, "id", None)
        name = f"utterance-{i:06d}" if given in (None, "") else one_field(given)
        if seen.setdefault(name, i) != i:
            raise ValueError(
                f"Utterances {seen[name]} and {i} are both named {name!r}. Give each its own id."
            )
        yield name, item
