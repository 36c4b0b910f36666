"""Turn a path of states into words, phones and states with times."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.tying import INSIDE
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._annotations.results import Alignment, Segment
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import frame_rate
from skhmtsr._training.expectation import Path, spans


def to_alignment(
    path: Path, model: AcousticModel, words: Sequence[Any] | Array, utterance: Utterance
) -> Alignment:
    """Describe a path. Pauses are gaps among words and phones, and show among the states."""
    trellis, names, node = path.trellis, model.units.names, path.node
    unit, position = trellis.unit[node], trellis.position[path.state]
    duration = len(utterance.data) / frame_rate(utterance)
    # A very short clip is stretched before it is aligned: map its frames back onto the clip.
    rate = frame_rate(utterance) * len(node) / max(len(utterance.data), 1)
    word = np.where((unit >= N_SILENT) | (trellis.place[node] != INSIDE), trellis.word[node], -1)

    def runs(labels: Array, *columns: Array) -> Iterator[tuple[Any, ...]]:
        starts, stops = spans(labels)
        values = starts / rate, stops / rate, *(column[starts] for column in columns)
        return zip(*(array.tolist() for array in values), strict=True)

    return Alignment(
        tuple(Segment(str(words[w]), a, b) for a, b, w in runs(word, word) if w >= 0),
        tuple(Segment(names[u], a, b) for a, b, w, u in runs(node, word, unit) if w >= 0),
        tuple(Segment(f"{names[u]}/{k}", a, b) for a, b, u, k in runs(path.state, unit, position)),
        path.score,
        duration,
        utterance.id,
    )
