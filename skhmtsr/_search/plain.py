"""A trellis of states and arcs alone, for graphs that are not made of words."""

import numpy as np

from skhmtsr._core.jit import Array, ints, offsets
from skhmtsr._search.trellis import Trellis


def plain_trellis(
    column: Array, source: Array, target: Array, log_weights: Array, initial: Array, final: Array
) -> tuple[Trellis, Array]:
    """Return a trellis and its log transitions. State s takes its scores from ``column[s]``."""
    order, nothing = np.argsort(target, kind="stable"), ints([])
    trellis = Trellis(
        pdfs=ints(np.arange(column.max() + 1)),
        column=ints(column),
        first=offsets(np.bincount(target, minlength=len(column))),
        source=ints(source[order]),
        transition=ints(order),
        initial=ints(initial),
        final=ints(final),
        final_transition=ints(np.full(len(final), len(source))),
        node=nothing,
        position=nothing,
        unit=nothing,
        word=nothing,
        place=nothing,
        shortest=1,
    )
    return trellis, np.append(log_weights, 0.0)
