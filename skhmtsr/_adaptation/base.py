"""What an adaptation is, and the evidence it is estimated from."""

from dataclasses import dataclass
from typing import Any

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored
from skhmtsr._graph.model import AcousticModel


@dataclass(frozen=True, eq=False)
class Evidence:
    """One speaker's statistics. Evidence adds."""

    statistics: Any
    transitions: Array
    n_frames: float
    words: frozenset[str]

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.statistics + other.statistics,
            self.transitions + other.transitions,
            self.n_frames + other.n_frames,
            self.words | other.words,
        )


@stored("NoAdaptation")
class Adaptation:
    """A change to a model or to features. This one changes nothing."""

    @property
    def kinds(self) -> tuple[str, ...]:
        """What was estimated."""
        return ()

    def model(self, model: AcousticModel) -> AcousticModel:
        """Return the adapted model."""
        return model

    def features(self, X: Array) -> Array:
        """Return the adapted frames."""
        return X
