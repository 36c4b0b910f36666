"""The record that carries one recording, or its features, with its labels."""

import os
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._io.mapped import by_reference, resolved


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Utterance:
    """One recording, or its features, with its labels.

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
    frame_rate : float, optional
        Frames per second of features. Set by the extractors; 100 is assumed without it.
    front_end : str, optional
        The extractor and settings that made the features. Set by the front end, and compared
        with what a model was trained on.

    Examples
    --------
    >>> import numpy as np
    >>> np.asarray(Utterance(np.zeros(8000), 8000, speaker="a")).shape
    (8000,)
    """

    data: Any
    sample_rate: int | None = None
    speaker: Hashable | None = None
    language: str | None = None
    id: str | None = None
    _: KW_ONLY
    start: float | None = None
    end: float | None = None
    frame_rate: float | None = None
    front_end: str | None = None

    def __post_init__(self) -> None:
        missing = self.speaker != self.speaker  # NaN or NA, as pandas reads an empty cell
        if not isinstance(missing, bool | np.bool_) or missing:
            object.__setattr__(self, "speaker", None)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        data = self.data
        if isinstance(data, str | os.PathLike):
            from skhmtsr._io.audio import read_audio

            data, _ = read_audio(data, start=self.start, end=self.end)
        return np.array(data, dtype=dtype) if copy else np.asarray(data, dtype=dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        labels = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return _restored, (type(self), by_reference(self.data), labels)

    def __repr__(self) -> str:
        is_path = isinstance(self.data, str | os.PathLike)
        shown = [repr(os.fspath(self.data)) if is_path else f"<array {np.shape(self.data)}>"]
        for name in ("sample_rate", "speaker", "language", "id", "start", "end", "frame_rate"):
            if getattr(self, name) is not None:
                shown.append(f"{name}={getattr(self, name)!r}")
        return f"Utterance({', '.join(shown)})"


def _restored(cls: type[Utterance], data: Any, labels: dict[str, Any]) -> Utterance:
    return cls(resolved(data), **labels)
