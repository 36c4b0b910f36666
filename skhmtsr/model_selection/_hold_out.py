"""Set a share of the speech aside."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skhmtsr._audio.files import is_path
from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_real
from skhmtsr._data.items import as_collection
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import as_utterance, duration

_LARGEST_GROUP = 0.6  # of the speech; a larger speaker or recording is never set aside whole


def _lot(group: Any) -> bytes:
    """Give a group a random rank that stays the same when the corpus grows or moves."""
    name = group[0] if isinstance(group, tuple) and group else group
    return hashlib.sha256(ascii(str(name)).encode()).digest()


def _file_name(utterance: Utterance) -> str | None:
    return os.path.basename(utterance.data) if is_path(utterance.data) else None


def _chosen(sizes: dict[Hashable, float], wanted: float) -> set[Hashable]:
    """Return groups whose sizes come near a total. One is always left."""
    names, chosen, total = sorted(sizes, key=_lot), set[Hashable](), 0.0
    for name in names:
        is_nearer = abs(total + sizes[name] - wanted) < abs(total - wanted)
        if is_nearer and total + sizes[name] <= 1.5 * wanted and len(chosen) < len(names) - 1:
            chosen.add(name)
            total += sizes[name]
    return chosen or {min(names, key=lambda name: abs(sizes[name] - wanted))}


def hold_out(X: Sequence[Utterance], seconds: Sequence[float], share: float) -> tuple[Array, str]:
    """Mark about a share of the speech, and say whether by speaker, recording or utterance."""
    keys: dict[str, list[Hashable]] = {
        "speaker": [u.speaker for u in X],
        "recording": [_file_name(u) and (_file_name(u), u.data) for u in X],
        "utterance": [(f"{_file_name(u) or u.id or i} {u.start}", i) for i, u in enumerate(X)],
    }
    for unit, groups in keys.items():
        sizes = defaultdict[Hashable, float](float)
        for group, length in zip(groups, seconds, strict=True):
            sizes[group] += length
        if len(sizes) < 2 or None in sizes or (unit == "recording" and len(sizes) == len(X)):
            continue
        chosen = _chosen(sizes, share * sum(seconds))
        held = sum(sizes[name] for name in chosen) / sum(seconds)
        if unit == "utterance" or share / 2 <= held <= max(_LARGEST_GROUP, 1.5 * share):
            return np.array([group in chosen for group in groups]), unit
    raise ValueError("Holding out speech needs at least two utterances.")


class HoldOutSplit(BaseCrossValidator):
    """Hold out a share of the speech once, as ``skhmtsr train --hold-out`` does.

    It takes whole speakers if every utterance names one and their sizes allow it. Otherwise it
    takes whole recordings, and failing that single utterances. The choice goes by names, so it
    changes little when speech is added.

    Parameters
    ----------
    share : float, default=0.1
        About how much of the speech to hold out, by duration.
    """

    def __init__(self, share: float = 0.1) -> None:
        self.share = share

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and test positions.

        Parameters
        ----------
        X : sequence of utterances
            Audio or features.
        y, groups : None
            Ignored: the speakers are those of the utterances.

        Yields
        ------
        train, test : ndarray
        """
        check_real(self, "share", 0, 1, above=True)
        X = [as_utterance(item) for item in as_collection(X)]
        seconds = [
            duration(u, i) if is_path(u.data) else len(u) / (u.frame_rate or u.sample_rate or 100)
            for i, u in enumerate(X)
        ]
        mask, _ = hold_out(X, seconds, self.share)
        yield np.flatnonzero(~mask), np.flatnonzero(mask)
