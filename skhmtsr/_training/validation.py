"""What ``load`` requires of adaptations and tying trees."""

import functools

import numpy as np

from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.validation import FAR, NARROW
from skhmtsr._data.validation import floats, indices, number, require, same, validate, validator
from skhmtsr._training.adaptation.base import Adaptation
from skhmtsr._training.adaptation.fmllr import FeatureTransform
from skhmtsr._training.adaptation.map import PARTS, MapAdaptation
from skhmtsr._training.adaptation.mllr import MeanTransforms, RegressionTree
from skhmtsr._training.clustering.tree import TreeNode


@validator(TreeNode)
def _tree_node(node: TreeNode) -> None:
    require((node.yes is None) == (node.no is None), "a question has one answer")
    number(node, "frames", 0)


@validator(RegressionTree)
def _regression_tree(tree: RegressionTree) -> None:
    parent = indices(tree, "parent", (None,), len(tree.parent), low=-1)
    require(len(parent) and parent[0] == -1, "it has no root")
    require((parent[1:] >= 0) & (parent[1:] < np.arange(1, len(parent))), "parents come too late")
    indices(tree, "leaf", (None,), len(parent))


@validator(MeanTransforms)
def _mean_transforms(adaptation: MeanTransforms) -> None:
    n, dim = floats(adaptation, "factors", (len(adaptation.shapes), None), NARROW, 1 / NARROW).shape
    floats(adaptation, "matrices", (n, dim, dim + 1), -FAR, FAR)
    used = indices(adaptation, "used", adaptation.tree.parent.shape, len(adaptation.tree.parent))
    require(used[adaptation.tree.leaf] < n, "a class has no transform")


@validator(FeatureTransform)
def _feature_transform(adaptation: FeatureTransform) -> None:
    dim = len(floats(adaptation, "bias", (None,)))
    require(np.linalg.slogdet(floats(adaptation, "matrix", (dim, dim)))[0], "matrix is singular")


@validator(MapAdaptation)
def _map_adaptation(adaptation: MapAdaptation) -> None:
    require(set(adaptation.parts) <= set(PARTS), f"parts is {adaptation.parts}")
    for name in ("tau", "n_frames"):
        number(adaptation, name, 0)
    rows = indices(adaptation, "rows", (None,), 2**31)
    require(
        floats(adaptation, "statistics", (len(rows), None))[:, 0] > 0, "a count is not positive"
    )
    floats(adaptation, "transitions", (None,), 0)


@functools.singledispatch
def _check_sizes(adaptation: Adaptation, model: AcousticModel) -> None:
    """Require an adaptation to have been made for a model of this size."""


@_check_sizes.register
def _mean_sizes(adaptation: MeanTransforms, model: AcousticModel) -> None:
    shape = len(adaptation.tree.leaf), adaptation.factors.shape[1]
    same("the shape of the means", model.emissions.means.shape, "an adaptation's", shape)


@_check_sizes.register
def _feature_sizes(adaptation: FeatureTransform, model: AcousticModel) -> None:
    dim = model.emissions.means.shape[1]
    same("the number of features", dim, "an adaptation's", len(adaptation.bias))


@_check_sizes.register
def _map_sizes(adaptation: MapAdaptation, model: AcousticModel) -> None:
    n, dim = model.emissions.means.shape
    indices(adaptation, "rows", (None,), n)
    floats(adaptation, "statistics", (None, 2 * dim + 1))
    floats(adaptation, "transitions", model.units.log_transitions.shape)


def check_adaptation(adaptation: Adaptation, model: AcousticModel) -> None:
    """Require a valid adaptation to suit a valid model, and to leave its pdfs valid."""
    require(isinstance(model.emissions, Gaussians), "only Gaussians can be adapted")
    _check_sizes(adaptation, model)
    validate(adaptation.model(model).emissions)
