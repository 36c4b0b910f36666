"""Start phone models from long utterances, by deterministic annealing.

After a flat start, a state's frames may lie seconds from where the first pass puts them, and EM
settles on those wrong frames. Scores that are scaled down at first keep many alignments in play.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._training.em import Trainer

_LONG_SECONDS = 15.0
# The last passes are ordinary ones: long utterances need more of those too.
_SCALES = (*np.geomspace(0.05, 0.3, 14), *[1.0] * 6)
_WHOLE_UNIT_PASSES = 9  # at first, the states of a unit share one density


@dataclass(frozen=True, eq=False)
class _Tempered:
    """Stands in for the pdfs during one pass, with their scores scaled."""

    pdfs: Any
    scale: float
    sharing: Array  # sums the statistics of the pdfs that are estimated together
    viterbi_only = False

    @property
    def n_parameters(self) -> int:
        return self.pdfs.n_parameters

    def search_defaults(self, uses_context: bool) -> Any:
        return self.pdfs.search_defaults(uses_context)

    def score(self, X: Array, pdfs: Array | None = None) -> Array:
        return self.pdfs.score(X, pdfs) * np.float32(self.scale)

    def accumulate(self, X: Array, posteriors: Any) -> Array:
        return self.pdfs.accumulate(X, posteriors)

    def updated(self, statistics: Array) -> Any:
        return self.pdfs.updated(self.sharing @ statistics)


def annealed(model: AcousticModel, trainer: Trainer) -> AcousticModel:
    """Improve a flat start if most of the speech is in long utterances; else return it as it is."""
    lengths = trainer.corpus.lengths
    if lengths[lengths > _LONG_SECONDS * model.frame_rate].sum() <= lengths.sum() / 2:
        return model
    unit = model.tying.pdf_unit.clip(N_SILENT - 1)
    for done, scale in enumerate(_SCALES):
        sharing = unit[:, None] == unit if done < _WHOLE_UNIT_PASSES else np.eye(len(unit))
        tempered: Any = _Tempered(model.emissions, float(scale), sharing)
        model = trainer.run(replace(model, emissions=tempered), 1, "annealing")
    return model
