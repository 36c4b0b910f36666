"""Turn a path of states into words, phones and states with times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skhmtsr._base.head import frame_rate
from skhmtsr._core.jit import Array
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.units import N_SILENT
from skhmtsr._io.results import Alignment, Segment
from skhmtsr._io.utterance import Utterance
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
    word = np.where(unit >= N_SILENT, trellis.word[node], -1)

    def runs(labels: Any) -> list[tuple[int, float, float]]:
        starts, stops = (edge.tolist() for edge in spans(labels))
        return [(a, a / rate, b / rate) for a, b in zip(starts, stops, strict=True)]

    return Alignment(
        tuple(Segment(str(words[word[t]]), a, b) for t, a, b in runs(word) if word[t] >= 0),
        tuple(Segment(names[unit[t]], a, b) for t, a, b in runs(node) if word[t] >= 0),
        tuple(Segment(f"{names[unit[t]]}/{position[t]}", a, b) for t, a, b in runs(path.state)),
        path.score,
        duration,
        utterance.id,
    )
