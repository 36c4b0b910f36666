"""A decision tree that ties one state of a phone."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._training.clustering.tree import TreeNode
from skhmtsr.plot._axes import LITERAL, axes

_MOST_MEMBERS = 12


class _Placed(NamedTuple):
    node: TreeNode
    depth: int
    row: float
    children: tuple["_Placed", ...]

    def walk(self) -> Iterator["_Placed"]:
        yield self
        for child in self.children:
            yield from child.walk()


def _place(node: TreeNode, depth: int, max_depth: int, rows: list[TreeNode]) -> _Placed:
    """Give each tip a row of its own, and put each question level with its children's middle."""
    if node.yes is None or node.no is None or depth >= max_depth:
        rows.append(node)
        return _Placed(node, depth, len(rows) - 1, ())
    yes, no = (_place(child, depth + 1, max_depth, rows) for child in (node.yes, node.no))
    return _Placed(node, depth, (yes.row + no.row) / 2, (yes, no))


def _n_leaves(node: TreeNode) -> int:
    return 1 if node.yes is None or node.no is None else _n_leaves(node.yes) + _n_leaves(node.no)


def _caption(placed: _Placed) -> str:
    node = placed.node
    if not placed.children:
        name = f"state {node.tied_state}" if node.yes is None else f"{_n_leaves(node)} states"
        return f"{name}\n{node.frames:,.0f} frames"
    members = list(node.members[:_MOST_MEMBERS])
    members += [f"+{len(node.members) - len(members)}"] * (len(node.members) > len(members))
    subject = "place in word" if node.side == "place" else f"{node.side} phone"
    return f"{subject} is\n{textwrap.fill(' '.join(members), 18)}?"


def tying_tree(
    model: Any, phone: str, state: int = 0, *, max_depth: int = 4, ax: Any = None
) -> Any:
    """Draw the questions that lead from a phone's context to a tied state.

    Parameters
    ----------
    model : estimator
        A fitted ``TriphoneClusterer`` with trees, or a stage or Pipeline that holds one.
    phone : str
        The centre phone.
    state : int, default=0
        Its state, counted from 0.
    max_depth : int, default=4
        Deeper branches are drawn as one box.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    trees = next((stage.trees_ for stage in unwrap(model).stages if hasattr(stage, "trees_")), None)
    if trees is None:
        raise ValueError("The model has no trees. Fit a TriphoneClusterer with method='tree'.")
    if (phone, state) not in trees:
        phones, states = (sorted(set(column)) for column in zip(*trees, strict=True))
        raise ValueError(
            f"There is no tree for state {state!r} of {phone!r}. The phones are {phones} and the "
            f"states {states}."
        )
    rows: list[TreeNode] = []
    nodes = list(_place(trees[phone, state], 0, max_depth, rows).walk())
    depth = max(placed.depth for placed in nodes)
    ax, style = axes(ax, (2 + 1.9 * depth, 1.2 + 0.6 * len(rows))), {"va": "center", "size": 8}
    for placed in nodes:
        x, y = placed.depth, placed.row
        for child, answer in zip(placed.children, ("yes", "no"), strict=False):
            ax.plot([x, x + 0.5, x + 0.5, x + 1], [y, y, child.row, child.row], c="0.4", lw=1)
            ax.text(x + 0.48, (y + 3 * child.row) / 4, answer, ha="right", c="0.3", **style)
        box = {"boxstyle": "round", "ec": "0.4", "fc": "white" if placed.children else "#dcebf7"}
        ax.text(x, y, _caption(placed), ha="center", bbox=box, **style, **LITERAL)
    ax.set(xlim=(-0.5, depth + 0.5), ylim=(len(rows) - 0.4, -0.6))
    ax.set_title(f"{phone}, state {state}", **LITERAL)
    ax.set_axis_off()
    return ax
