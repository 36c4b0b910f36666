"""A network's output layer, in a form that MAP and MLLR can adapt."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.scale import NETWORK, SearchDefaults
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored

_SHARPNESS = 10.0  # brings log posteriors to the scale of Gaussians' scores, and so of the beams
_GAUSSIAN_WEIGHT = 0.25  # more lets the states that a speaker has used swallow the others


def _fields(pdfs: Gaussians) -> dict[str, Any]:
    return {field.name: getattr(pdfs, field.name) for field in fields(Gaussians) if field.init}


@stored("NetworkOutputs")
@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkOutputs(Gaussians):
    """Scores that are linear in a network's bottleneck features.

    Each pdf also has a Gaussian over those features. Its score counts only by how far it has
    moved since training, so an unadapted model is the network alone. Copies of one Gaussian, for
    a state's places in a word, move together.
    """

    offset: Array  # the output layer less the Gaussians as trained, in the form of their matrix

    @classmethod
    def of(cls, gaussians: Gaussians, layer: Array) -> Self:
        """Build from a Gaussian for each pdf, and a layer whose last row is the bias."""
        weights, scaling = layer[:-1].T, gaussians.scaling
        linear = np.column_stack([layer[-1] + weights @ scaling.centre, weights * scaling.scale])
        offset = -_GAUSSIAN_WEIGHT * gaussians.density_matrix()
        offset[:, : linear.shape[1]] += _SHARPNESS * linear
        return cls(**_fields(gaussians), offset=offset)

    @property
    def n_parameters(self) -> int:
        return self.n_pdfs * (self.means.shape[1] + 1)

    def _make_matrix(self) -> Array:
        matrix = self.density_matrix()
        if self.density is not None:  # else the copy that a speaker has used swallows the others
            totals = np.zeros_like(matrix)
            np.add.at(totals, self.density, matrix)
            matrix = totals[self.density] / np.bincount(self.density)[self.density, None].astype(
                "f4"
            )
        return _GAUSSIAN_WEIGHT * matrix + self.offset

    def taken(self, pdfs: Array) -> Self:
        copies = self._gaussians.taken(pdfs)
        return type(self)(**_fields(copies), offset=self.offset[self.components(pdfs)])

    # Pdfs that are split or joined are about to be trained again, which only Gaussians can be.
    @property
    def _gaussians(self) -> Any:
        return Gaussians(**_fields(self))

    def _rows(self, rows: Array, sizes: Array) -> Self:
        return Gaussians._rows(self._gaussians, rows, sizes)  # noqa: SLF001 (a base class's hook)

    def restarted(self, pdfs: Array) -> Self:
        return self._gaussians.restarted(pdfs)

    def joined(self, others: Sequence[Any]) -> Self:
        return self._gaussians.joined(others)

    def search_defaults(self, in_context: bool) -> SearchDefaults:
        return NETWORK
