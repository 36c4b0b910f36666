"""Constrained MLLR: one affine transform of the features."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from skhmtsr._acoustic.emissions.base import Posteriors
from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored
from skhmtsr._training.adaptation.base import Adaptation
from skhmtsr._training.adaptation.structure import (
    Structure,
    best_transform,
    weighted_products,
    with_one,
)

_SWEEPS = 40


@stored("FeatureTransform")
@dataclass(frozen=True, eq=False)
class FeatureTransform(Adaptation):
    """Maps a frame x to ``matrix @ x + bias``."""

    matrix: Array
    bias: Array
    shape: str

    @property
    def kinds(self) -> tuple[str, ...]:
        return (self.shape,)

    def features(self, X: Array) -> Array:
        return (X @ self.matrix.T + self.bias).astype(X.dtype)

    def model(self, model: AcousticModel) -> AcousticModel:
        # With the Jacobian, scores stay likelihoods of the frames as they came.
        gain = model.emissions.log_gain + float(np.linalg.slogdet(self.matrix)[1])
        return replace(model, emissions=replace(model.emissions, log_gain=gain))


def _packed(curvature: Array, slope: Array) -> Array:
    return np.concatenate([curvature, slope[:, None, :]], axis=1)


def accumulate(pdfs: Gaussians, X: Array, shares: Posteriors) -> Array:
    """Return each row's curvature and slope, from frames and their component posteriors."""
    weights = csr_array((shares.weight, (shares.frame, shares.pdf)), (len(X), len(pdfs.means)))
    used = np.flatnonzero(np.diff(weights.indptr))
    weights, frames = weights[used], with_one(pdfs.scaling.apply(X[used]))
    precision = (weights @ (1 / pdfs.variances)).astype(np.float32)
    curvature = weighted_products(frames.astype(np.float32), precision)
    return _packed(curvature, (weights @ (pdfs.means / pdfs.variances)).T @ frames)


def _expected(pdfs: Gaussians) -> Array:
    """Return the statistics of one frame from the model itself, which the identity fits best."""
    precision = pdfs.weights[:, None] / pdfs.n_pdfs / pdfs.variances
    extended, dim = with_one(pdfs.means), pdfs.means.shape[1]
    curvature = weighted_products(extended, precision)
    curvature[:, np.arange(dim), np.arange(dim)] += precision.T @ pdfs.variances
    return _packed(curvature, (pdfs.means * precision).T @ extended)


def estimate_features(
    pdfs: Gaussians, statistics: Array, n_frames: float, structure: Structure
) -> Adaptation:
    """Return the best transform that the frames support, drawn towards the identity."""
    shape, dim = structure.affordable(n_frames), pdfs.means.shape[1]
    if shape is None:
        return Adaptation()
    total = statistics + structure.prior * pdfs.cache.get_or("expected", lambda: _expected(pdfs))
    count, mask = n_frames + structure.prior, structure.mask(shape, dim)
    affine = best_transform(np.eye(dim, dim + 1), total[:, :-1], total[:, -1], count, mask, _SWEEPS)
    centre, scale = pdfs.scaling.centre, pdfs.scaling.scale
    matrix = scale[:, None] * affine[:, :-1] / scale
    return FeatureTransform(matrix, centre + scale * affine[:, -1] - matrix @ centre, shape)
