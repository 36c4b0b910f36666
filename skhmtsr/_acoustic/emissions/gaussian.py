"""Diagonal Gaussian mixtures, scored by one matrix product."""

from dataclasses import dataclass

import numpy as np

from skhmtsr._acoustic.emissions import gaussian_kernels as kernels
from skhmtsr._acoustic.emissions.base import Posteriors
from skhmtsr._acoustic.emissions.mixtures import STARVED, Mixtures
from skhmtsr._core.jit import Array, ints
from skhmtsr._core.stored import stored


@stored("Gaussians")
@dataclass(frozen=True, eq=False)
class Gaussians(Mixtures):
    """Mixtures of diagonal Gaussians. A row of statistics is ``[count, sum x, sum x**2]``."""

    log_gain: float = 0.0  # added to every score: the Jacobian of a feature transform

    @property
    def n_parameters(self) -> int:
        return 2 * self.n_densities * self.means.shape[1] + len(self.weights) - self.n_pdfs

    def _make_matrix(self) -> Array:
        return self.density_matrix()

    def density_matrix(self) -> Array:
        """Return the rows whose products with ``[1, x, x**2]`` are the Gaussians' log densities."""
        n, dim = self.means.shape
        precision = 1 / self.variances
        matrix = np.zeros((n, -(-(2 * dim + 1) // 8) * 8), dtype=np.float32)  # whole vectors
        matrix[:, 0] = (
            np.log(self.weights)
            - 0.5 * (np.log(2 * np.pi * self.variances) + self.means**2 * precision).sum(axis=1)
            - np.log(self.scaling.scale).sum()
            + self.log_gain
        )
        matrix[:, 1 : dim + 1] = self.means * precision
        matrix[:, dim + 1 : 2 * dim + 1] = -0.5 * precision
        return matrix

    @property
    def _matrix(self) -> Array:
        """Row g times ``[1, x, x**2]`` is the weighted log density of component g."""
        return self.cache.get_or("matrix", self._make_matrix)

    def score(self, X: Array, pdfs: Array | None = None) -> Array:
        pdfs = ints(np.arange(self.n_pdfs)) if pdfs is None else pdfs
        out = np.empty((len(X), len(pdfs)), dtype=np.float32)
        kernels.score(*self.scaling.for_kernel(X), self._matrix, self.first, pdfs, out)
        return out

    def component_posteriors(self, X: Array, posteriors: Posteriors) -> Posteriors:
        """Share each pdf's part of a frame among its components, which take the pdfs' place."""
        return Posteriors(*self._share(X, posteriors, np.zeros((0, 0))))

    def _share(self, X: Array, posteriors: Posteriors, totals: Array) -> tuple[Array, Array, Array]:
        frames = self.scaling.for_kernel(X)
        return kernels.share(*frames, self._matrix, self.first, *posteriors, totals)

    def accumulate(self, X: Array, posteriors: Posteriors) -> Array:
        totals = np.zeros(self._matrix.shape)
        self._share(X, posteriors, totals)
        return totals[:, : 2 * self.means.shape[1] + 1]

    @staticmethod
    def moments(statistics: Array) -> tuple[Array, Array, Array]:
        """Split statistics into counts (as a column), sums and sums of squares."""
        dim = statistics.shape[-1] // 2
        return statistics[..., :1], statistics[..., 1 : dim + 1], statistics[..., dim + 1 :]

    def _densities(self, statistics: Array) -> tuple[Array, Array]:
        count, total, squares = self.moments(statistics)
        fed, count = count > STARVED, np.maximum(count, STARVED)
        means = total / count
        variances = np.maximum(squares / count - means**2, self.floor)
        return np.where(fed, means, self.means), np.where(fed, variances, self.variances)

    def _noise(self, random: np.random.RandomState, shape: tuple[int, ...]) -> Array:
        return random.normal(size=shape)
