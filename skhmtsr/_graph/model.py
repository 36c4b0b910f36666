"""The acoustic model: everything that training estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored
from skhmtsr._graph.durations import NO_PENALTIES, Durations
from skhmtsr._graph.tying import Tying
from skhmtsr._graph.units import Units


@stored("AcousticModel")
@dataclass(frozen=True, eq=False)
class AcousticModel:
    """Units, their tying and their pdfs. Graphs depend on the tying, not on trained values."""

    units: Units
    tying: Tying
    emissions: Any  # an Emissions; adapters use more of the kinds they support
    durations: Durations | None = None

    @property
    def n_parameters(self) -> int:
        """The number of emission parameters and allowed transitions."""
        return self.emissions.n_parameters + int(np.count_nonzero(self.units.transitions))

    def penalties(self, duration_weight: float) -> tuple[Array, Array]:
        """Return the duration penalties for a search; empty when there are none."""
        if self.durations is None or not duration_weight:
            return NO_PENALTIES
        return self.durations.penalties(duration_weight)
