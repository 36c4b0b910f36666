"""The record that carries one recording, or its features, with its labels."""

import os
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from skhmtsr._audio.files import MIN_RATE, is_path, read_audio
from skhmtsr._core.jit import Array
from skhmtsr._data.mapped import by_reference, resolved

_CHANNEL_NAMES = {"left": 0, "right": 1, "l": 0, "r": 1} | {c: i for i, c in enumerate("abcdefgh")}


def is_missing(value: Any) -> bool:
    """Tell None, NaN and NA, as pandas reads an empty cell, from a value."""
    if value is None or type(value).__name__ == "NAType":
        return True
    differs = value != value
    return isinstance(differs, bool | np.bool_) and bool(differs)


def _plain(value: Any) -> Any:
    """Return a NumPy or pandas scalar as Python's, and a missing one as None."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if is_missing(value):
        return None
    return value.item() if isinstance(value, np.number | np.str_) else value


def _seconds(name: str, value: Any) -> float | None:
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    value = _plain(value)
    if hasattr(value, "total_seconds"):
        return float(value.total_seconds())
    if value is None or isinstance(value, int | float):
        return value
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a time in seconds, as in 12.5, got {value!r}.") from None


def channel_number(value: Any) -> int | None:
    """Return a channel counted from 0, given that number, a letter or a side."""
    number = value = _plain(value)
    if isinstance(value, str):
        name = value.strip().lower()
        number = int(name) if name.isdecimal() else _CHANNEL_NAMES.get(name, value or None)
    if number is None:
        return None
    if isinstance(number, bool) or not isinstance(number, int | float) or number < 0 or number % 1:
        raise ValueError(
            f"channel must be a number counted from 0, 'A', 'B', 'left' or 'right', got {value!r}."
        )
    return int(number)


# Each label, the type that it usually has already, and what makes other types plain.
_CONVERSIONS: tuple[tuple[str, type | None, Callable[[Any], Any]], ...] = (
    ("sample_rate", int, _plain),
    ("speaker", str, lambda value: None if is_missing(value) else value),
    ("language", str, _plain),
    ("id", str, _plain),
    ("start", float, partial(_seconds, "start")),
    ("end", float, partial(_seconds, "end")),
    ("channel", None, channel_number),
    ("frame_rate", float, _plain),
)


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Utterance:
    """One recording, or its features, with its labels.

    Features have ``shape``, ``len`` and NumPy's indexing. A selection that is still a matrix is
    an Utterance with the same labels.

    Parameters
    ----------
    data : path or ndarray
        An audio file, a waveform, or features of shape (n_frames, n_features).
    sample_rate : int, optional
        Samples per second of a waveform. A file knows its own.
    speaker : hashable, optional
        Who speaks. Steps that normalise or adapt pool the utterances of one speaker.
    language : str, optional
        Chooses the lexicon in a multilingual model.
    id : str, optional
        The name used in messages and output files.
    start, end : float, optional
        The part of an audio file to read, in seconds.
    channel : int or {"A", "B", "left", "right"}, optional
        The one channel to use, counted from 0. By default the channels are averaged.
    frame_rate : float, optional
        Frames per second of features. Set by the extractors; 100 is assumed without it.
    front_end : str, optional
        The extractor and settings that made the features. Set by the front end, and compared
        with what a model was trained on.
    digest : int, optional
        A checksum of the first features, set by the front end and kept by later steps. A model
        tells by it whether it was trained on this speech.

    Examples
    --------
    >>> import numpy as np
    >>> np.asarray(Utterance(np.zeros(8000), 8000, speaker="a")).shape
    (8000,)
    >>> Utterance(np.zeros((98, 13)), speaker="a")[:, 1:]
    Utterance(<array (98, 12)>, speaker='a')
    """

    data: Any
    sample_rate: int | None = None
    speaker: Hashable | None = None
    language: str | None = None
    id: str | None = None
    _: KW_ONLY
    start: float | None = None
    end: float | None = None
    channel: int | None = None
    frame_rate: float | None = None
    front_end: str | None = None
    digest: int | None = None

    def __post_init__(self) -> None:
        for name, usual, convert in _CONVERSIONS:
            value = getattr(self, name)
            if value is not None and not (type(value) is usual and value == value):
                object.__setattr__(self, name, convert(value))
        rate = self.sample_rate
        # A file knows its rate, so nothing later would notice a speaker's number in its place.
        if rate is not None and (
            not isinstance(rate, Real) or (is_path(self.data) and rate < MIN_RATE)
        ):
            raise ValueError(
                f"The second argument of Utterance is the sample rate in Hz, got {rate!r}. "
                f"For a speaker, write Utterance(..., speaker={rate!r})."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the features or samples. A file is not read for it."""
        if is_path(self.data):
            raise AttributeError(f"{self!r} names a file: np.asarray reads its samples.")
        return np.shape(self.data)

    def __len__(self) -> int:
        if is_path(self.data):
            raise TypeError(f"{self!r} names a file: np.asarray reads its samples.")
        return len(self.data)

    def __bool__(self) -> bool:
        return True

    def __float__(self) -> float:
        raise TypeError(
            "An utterance is a matrix of frames, not a number. To use a scikit-learn transformer "
            "on the frames, wrap it, as in skhmtsr.PerFrame(StandardScaler()). In place of "
            "SelfTrainingClassifier use skhmtsr.SelfTrainer, and in place of OneVsOneClassifier "
            "the classifier itself, which has a model for each class."
        )

    # One utterance is one sample: pandas and scikit-learn must not take it for a list.
    __iter__ = None

    def __getitem__(self, key: Any) -> Any:
        is_audio = self.frame_rate is None and self.sample_rate is not None
        if is_audio or is_path(self.data) or np.ndim(self.data) != 2:
            raise TypeError(
                "Only features can be indexed. For a part of a recording give start= and end=; "
                "np.asarray gives its samples."
            )
        part = np.asanyarray(self.data)[key]
        if np.ndim(part) != 2:
            return part
        rows = key[0] if isinstance(key, tuple) and key else key
        kept = range(len(self))[rows] if isinstance(rows, slice) else range(len(self))
        if len(kept) == len(self) or kept.step < 0:
            return replace(self, data=part)
        rate = self.frame_rate or 100.0
        start = (self.start or 0.0) + kept.start / rate
        rate /= kept.step
        return replace(self, data=part, start=start, end=start + len(kept) / rate, frame_rate=rate)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        data = self.data
        if is_path(data):
            data, _ = read_audio(data, start=self.start, end=self.end, channel=self.channel)
        return np.array(data, dtype=dtype) if copy else np.asarray(data, dtype=dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        labels = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return _restored, (type(self), by_reference(self.data), labels)

    def __repr__(self) -> str:
        shown = [repr(os.fspath(self.data)) if is_path(self.data) else f"<array {self.shape}>"]
        for name in (field.name for field in fields(self)[1:-2]):
            if getattr(self, name) is not None:
                shown.append(f"{name}={getattr(self, name)!r}")
        return f"Utterance({', '.join(shown)})"


def _restored(cls: type[Utterance], data: Any, labels: dict[str, Any]) -> Utterance:
    return cls(resolved(data), **labels)
