"""The acoustic model: everything that training estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skhmtsr._acoustic.durations import NO_PENALTIES, Durations
from skhmtsr._acoustic.scale import MONOPHONES, SearchDefaults
from skhmtsr._acoustic.tying import Tying
from skhmtsr._acoustic.units import Units
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored

USUAL_FRAME_RATE = 100.0  # taken for features that do not say their own
N_PREDICTORS = 5  # that a calibration weighs
_TRAINING_BEAM = 150.0  # widened for an utterance whose end it loses


@stored("AcousticModel")
@dataclass(frozen=True, eq=False)
class AcousticModel:
    """Units, their tying and their pdfs. Graphs depend on the tying, not on trained values."""

    units: Units
    tying: Tying
    emissions: Any  # an Emissions; adapters use more of the kinds they support
    durations: Durations | None = None
    frame_rate: float = USUAL_FRAME_RATE  # of the features that it was trained on
    tuned: SearchDefaults | None = None  # chosen on held-out speech, in place of the emissions' own
    calibration: tuple[float, ...] | None = None  # from the features of a word to its confidence
    keyword_calibration: tuple[float, ...] | None = None  # from a keyword's match to its score

    @classmethod
    def untrained(cls, units: Units, frame_rate: float | None = None) -> "AcousticModel":
        """Return a model with a pdf for each state, as yet without emissions."""
        return cls(units, Tying.untied(units), None, None, frame_rate or USUAL_FRAME_RATE)

    def retied(self, tying: Tying, emissions: Any, units: Units | None = None) -> "AcousticModel":
        """Return a model of the same features with other pdfs, whose durations are unknown."""
        units = self.units if units is None else units
        return AcousticModel(units, tying, emissions, frame_rate=self.frame_rate)

    @property
    def defaults(self) -> SearchDefaults:
        """The weights, penalties and beams that suit this model's scores."""
        if self.tuned is not None or self.emissions is None:
            return self.tuned or MONOPHONES
        return self.emissions.search_defaults(self.tying.uses_context)

    @property
    def training_beam(self) -> float:
        """The beam of forced alignment and of forward-backward."""
        return _TRAINING_BEAM * self.defaults.beam_scale

    @property
    def n_parameters(self) -> int:
        """The number of emission parameters and allowed transitions."""
        return self.emissions.n_parameters + int(np.count_nonzero(self.units.transitions))

    def penalties(self, duration_weight: float) -> tuple[Array, Array]:
        """Return the duration penalties for a search; empty when there are none."""
        if self.durations is None or not duration_weight:
            return NO_PENALTIES
        return self.durations.penalties(duration_weight)
