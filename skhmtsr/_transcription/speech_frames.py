"""The adapted features of a recording's segments, end to end in a temporary file."""

import functools
import itertools
from typing import BinaryIO

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array
from skhmtsr._decoding.batch import Batch, frame_rate


class SpeechFrames:
    """Frames without the pauses between segments, each with its time and its speaker's model."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._batches, self._owner = file, list[Batch](), list[int]()
        self._model = functools.lru_cache(8)(self._ready)
        self._width, self.rate = 0, 100.0
        self.bounds, self.spans = [0], list[tuple[float, float]]()

    def __len__(self) -> int:
        return self.bounds[-1]

    def _ready(self, number: int) -> AcousticModel:
        return self._batches[number].ready().model

    def extend(self, batches: list[Batch], spans: list[tuple[float, float]]) -> None:
        """Add the segments of one batch, which lie at these times."""
        placed = {}
        for batch in batches:
            for i, utterance in zip(batch.positions, batch.utterances, strict=True):
                placed[i] = len(self._batches), utterance
            self._batches.append(batch.part(()))
        for i, span in enumerate(spans):
            owner, utterance = placed[i]
            self._file.write(np.asarray(utterance.data, np.float32).tobytes())
            self._width, self.rate = utterance.data.shape[1], frame_rate(utterance)
            self._owner.append(owner)
            self.bounds.append(len(self) + len(utterance.data))
            self.spans.append(span)

    def segment_of(self, frames: Array | int) -> Array:
        """Return the segment that each frame belongs to."""
        return np.minimum(np.searchsorted(self.bounds, frames, "right"), len(self.spans)) - 1

    def times(self, frames: Array) -> Array:
        """Return the time at which each frame starts."""
        own = self.segment_of(frames)
        return np.array(self.spans)[own, 0] + (frames - np.array(self.bounds)[own]) / self.rate

    def model(self, frame: int) -> AcousticModel:
        """Return the model that scores a frame."""
        return self._model(self._owner[int(self.segment_of(frame))])

    def scores(self, start: int, stop: int) -> Array:
        """Return the scores of some frames under every pdf."""
        self._file.seek(4 * self._width * start)
        data = self._file.read(4 * self._width * (stop - start))
        frames = np.frombuffer(data, np.float32).reshape(-1, self._width)
        edges = sorted({start, stop, *(edge for edge in self.bounds if start < edge < stop)})
        return np.concatenate(
            [
                self.model(a).emissions.score(frames[a - start : b - start])
                for a, b in itertools.pairwise(edges)
            ]
        )

    def pauses(self, start: int, stop: int) -> Array:
        """Return the frames, of these, that come first after a pause between segments."""
        first, last = self.segment_of(np.array([start, stop])).tolist()
        after = (k for k in range(first + 1, last + 1) if self.spans[k][0] > self.spans[k - 1][1])
        return np.array([t for k in after if (t := self.bounds[k]) < stop], int)
