"""Which phones a recogniser hears when another is spoken."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skhmtsr._base.head import View, frame_rate
from skhmtsr._base.word_head import WordHead
from skhmtsr._core.jit import Array
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.units import SILENCE
from skhmtsr._io.utterance import Utterance


def heard_units(
    head: WordHead, model: AcousticModel, utterances: Sequence[Utterance], n_jobs: int | None
) -> list[Array]:
    """Run each language's phone loop; return, per language, the unit heard in every frame."""
    view, out = View(range(len(utterances)), model, utterances), []
    for name, vocabulary in head.vocabularies.items():
        alone = replace(head, vocabularies={name: vocabulary})
        heard = [np.full(len(utterance.data), SILENCE) for utterance in utterances]
        found = alone.decode(model, [view], 0, n_jobs)
        for units, rate, hypothesis in zip(heard, map(frame_rate, utterances), found, strict=True):
            for phone in hypothesis.words:
                frames = slice(round(phone.start * rate), round(phone.end * rate))
                units[frames] = vocabulary.unit_of[phone.label]
        out.append(np.concatenate(heard))
    return out


def count_confusions(spoken: Array, heard: Sequence[Array], shape: tuple[int, int]) -> Array:
    """Count frames by the unit spoken (rows) and the unit heard (columns)."""
    cells = np.concatenate([np.ravel_multi_index((spoken, units), shape) for units in heard])
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
