"""Maximum likelihood linear regression of the means, over a tree of classes."""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array, ints
from skhmtsr._core.stored import stored
from skhmtsr._training.adaptation.base import Adaptation
from skhmtsr._training.adaptation.structure import (
    Structure,
    masked_inverses,
    weighted_products,
    with_one,
)

_VARIANCE_PRIOR = 100.0  # frames that say the variances are right


def _halves(means: Array) -> Array:
    """Split points in two by k-means, starting across their main axis."""
    centred = means - means.mean(axis=0)
    side = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
    for _ in range(5):
        if side.all() or not side.any():
            break
        a, b = centred[side].mean(axis=0), centred[~side].mean(axis=0)
        side = (centred - (a + b) / 2) @ (a - b) > 0
    return side


@stored("RegressionTree")
@dataclass(frozen=True, eq=False)
class RegressionTree:
    """Classes of components with similar means. Node 0 is the root; parents come first."""

    parent: Array  # per node
    leaf: Array  # per component

    @classmethod
    def build(cls, model: AcousticModel, n_classes: int, enough: int = 1) -> "RegressionTree":
        """Part silence from speech, then keep halving the most scattered class.

        A class of at most ``enough`` components stays whole.
        """
        means = model.emissions.means
        speech = model.tying.pdf_unit[model.emissions.owner] >= N_SILENT
        parent, leaf = [-1], np.zeros(len(means), dtype=np.int32)
        heap = [(0.0, 0)]
        while heap and len(parent) < 2 * n_classes - 1:
            node = heapq.heappop(heap)[1]
            members = np.flatnonzero(leaf == node)
            if node and len(members) <= enough:
                continue
            side = _halves(means[members]) if node else speech
            for half in (members[side], members[~side]) if 0 < side.sum() < len(side) else ():
                leaf[half] = len(parent)
                heapq.heappush(heap, (-len(half) * means[half].var(axis=0).sum(), len(parent)))
                parent.append(node)
        return cls(ints(parent), leaf)

    def members(self) -> Array:
        """Return whether each node holds each component."""
        holds = np.arange(len(self.parent))[:, None] == self.leaf
        for node in range(len(self.parent) - 1, 0, -1):
            holds[self.parent[node]] |= holds[node]
        return holds


@stored("MeanTransforms")
@dataclass(frozen=True, eq=False)
class MeanTransforms(Adaptation):
    """An affine transform of the means, and factors for the variances, for each class in use."""

    tree: RegressionTree
    used: Array  # per node: which transform it has, its own or an ancestor's
    matrices: Array  # (n, n_features, n_features + 1), in the model's standardised space
    factors: Array  # (n, n_features)
    shapes: tuple[str, ...]

    @property
    def kinds(self) -> tuple[str, ...]:
        return self.shapes

    def means(self, means: Array) -> Array:
        """Return transformed means."""
        out, which = np.empty_like(means), self.used[self.tree.leaf]
        for i, matrix in enumerate(self.matrices):
            out[which == i] = with_one(means[which == i]) @ matrix.T
        return out

    def model(self, model: AcousticModel) -> AcousticModel:
        old = model.emissions
        variances = old.variances * self.factors[self.used[self.tree.leaf]]
        return replace(
            model, emissions=replace(old, means=self.means(old.means), variances=variances)
        )


def _refined(
    matrix: Array, pdfs: Gaussians, statistics: Array, rows: Array, mask: Array, prior: float
) -> Array:
    """Return the best transform for some components, given ``prior`` frames that fit ``matrix``."""
    count, total, _ = pdfs.moments(statistics[rows])
    extended, precision = with_one(pdfs.means[rows]), 1 / pdfs.variances[rows]
    imagined = prior * pdfs.weights[rows, None] / pdfs.weights[rows].sum()
    curvature = weighted_products(extended, (count + imagined) * precision)
    slope = ((total - count * (extended @ matrix.T)) * precision).T @ extended
    return matrix + (masked_inverses(curvature, mask) @ slope[:, :, None])[:, :, 0]


def _variance_factors(transforms: MeanTransforms, pdfs: Gaussians, statistics: Array) -> Array:
    count, total, squares = pdfs.moments(statistics)
    means, which = transforms.means(pdfs.means), transforms.used[transforms.tree.leaf]
    error = (squares - 2 * means * total + count * means**2) / pdfs.variances
    chosen = (np.arange(len(transforms.matrices))[:, None] == which).astype(float)
    return (chosen @ error + _VARIANCE_PRIOR) / (chosen @ count + _VARIANCE_PRIOR)


def estimate_means(
    pdfs: Gaussians, statistics: Array, tree: RegressionTree, structure: Structure, variances: bool
) -> Adaptation:
    """Give each class that has the frames for it a transform, drawn towards its parent's."""
    holds, dim = tree.members(), pdfs.means.shape[1]
    frames = holds @ statistics[:, 0]
    shape = structure.affordable(frames[0])
    if shape is None:
        return Adaptation()
    mask, used = structure.mask(shape, dim), np.zeros(len(frames), dtype=np.int32)
    matrices: list[Array] = []
    for node, parent in enumerate(tree.parent):
        if node and structure.affordable(frames[node]) != structure.shape:
            used[node] = used[parent]
            continue
        start, used[node] = matrices[used[parent]] if node else np.eye(dim, dim + 1), len(matrices)
        matrices.append(_refined(start, pdfs, statistics, holds[node], mask, structure.prior))
    kept, used[tree.leaf] = np.unique(used[tree.leaf], return_inverse=True)
    transforms = MeanTransforms(
        tree, used, np.array(matrices)[kept], np.ones((len(kept), dim)), (shape,) * len(kept)
    )
    return (
        replace(transforms, factors=_variance_factors(transforms, pdfs, statistics))
        if variances
        else transforms
    )
