"""The projection that lets Gaussians align hundreds of features from minutes of speech."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from skhmtsr._data.memory import cached
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.supervision import Reference
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.pipelines import hand_memory
from skhmtsr._estimators.projection import LDAProjector
from skhmtsr._training.first_alignment import first_alignment, principal_components

_N_PRINCIPAL = 48
_ENOUGH_FRAMES = 60_000
_SHRINKAGE = 0.5


def find_projection(
    root: Any, utterances: Sequence[Utterance], y: Any, weights: Any, n_components: int, memory: Any
) -> LDAProjector:
    """Return a fitted projection onto what tells apart the states of an unfitted model."""
    if isinstance(y, str) or not hasattr(y, "__len__") or len(y) != len(utterances):
        raise ValueError(f"y must hold one item for each of the {len(utterances)} utterances.")
    given = list(y)
    usable = np.flatnonzero(
        [w and not isinstance(item, Reference) for w, item in zip(weights, given, strict=True)]
    )
    order = usable[np.random.default_rng(0).permutation(len(usable))]
    before = np.cumsum([0, *(len(utterances[i].data) for i in order[:-1])])
    chosen = np.sort(order[before < _ENOUGH_FRAMES])
    frames = cached(
        memory, principal_components, [utterances[i].data for i in chosen], _N_PRINCIPAL
    )
    narrow = [replace(utterances[i], data=x) for i, x in zip(chosen, frames, strict=True)]
    transcripts = [given[i] for i in chosen]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the model's own training will give them
        model = unwrap(
            hand_memory(clone(root), memory)
            .set_params(n_mix=1, n_iter=0, verbose=0)
            .fit(narrow, transcripts)
        )
    head = model.head
    data = head.supervision(model.acoustic, narrow, head.references(transcripts, narrow))
    labels = cached(memory, first_alignment, model.acoustic, data.features, data.trellises)
    wide = [
        head.fitted_frames(utterances[chosen[i]].data, trellis)
        for i, trellis in zip(data.positions, data.trellises, strict=True)
    ]
    projector = LDAProjector(
        n_components=n_components, mllt=False, shrinkage=_SHRINKAGE, memory=memory
    )
    return projector.fit(wide, labels)
