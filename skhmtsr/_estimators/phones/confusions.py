"""Which phones a recogniser gives when another is spoken."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import SILENCE
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch, frame_rate
from skhmtsr._decoding.word_head import WordHead

_ENOUGH_FRAMES = 600
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over 0 to 1


def _recognised_units(
    head: WordHead, model: AcousticModel, utterances: Sequence[Utterance], n_jobs: int | None
) -> list[Array]:
    """Run each language's phone loop; return, per language, the unit recognised in every frame."""
    batch, out = Batch.of(model, utterances), []
    for name, vocabulary in head.vocabularies.items():
        alone = replace(head, vocabularies={name: vocabulary})
        recognised = [np.full(len(utterance.data), SILENCE) for utterance in utterances]
        hypotheses = alone.decode(model, [batch], 0, n_jobs)
        for units, rate, hypothesis in zip(
            recognised, map(frame_rate, utterances), hypotheses, strict=True
        ):
            for phone in hypothesis.words:
                frames = slice(round(phone.start * rate), round(phone.end * rate))
                units[frames] = vocabulary.unit_of[phone.label]
        out.append(np.concatenate(recognised))
    return out


def _sample(spoken: Sequence[Array], n_units: int) -> list[int]:
    """Choose utterances from all over the corpus, until every unit has enough frames."""
    frames, chosen = np.zeros(n_units), []
    for i in np.argsort(np.arange(len(spoken)) * _GOLDEN % 1).tolist():
        own = np.bincount(spoken[i], minlength=n_units)
        if (frames[own > 0] < _ENOUGH_FRAMES).any():
            frames += own
            chosen.append(i)
    return chosen


def count_confusions(
    head: WordHead,
    model: AcousticModel,
    utterances: Sequence[Utterance],
    spoken: Sequence[Array],
    n_spoken: int,
    n_jobs: int | None,
) -> Array:
    """Count frames by the unit spoken (rows) and the unit that a phone loop gives (columns)."""
    chosen, shape = _sample(spoken, n_spoken), (n_spoken, len(model.units))
    reference = np.concatenate([spoken[i] for i in chosen])
    recognised = _recognised_units(head, model, [utterances[i] for i in chosen], n_jobs)
    cells = np.concatenate(
        [np.ravel_multi_index((reference, units), shape) for units in recognised]
    )
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
