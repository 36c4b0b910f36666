"""The best sequence of speakers, when each change of speaker has a cost."""

import numpy as np

from skhmtsr._core.jit import Array, ints
from skhmtsr._search.alignment import best_paths
from skhmtsr._search.plain import plain_trellis


def best_turns(scores: Array, change_cost: Array) -> tuple[Array, float]:
    """Return each step's speaker and the path's score. ``scores`` has a column per speaker.

    A speaker has a state in which a turn goes on, and one in which it starts at that step's cost.
    """
    n = scores.shape[1]
    goes_on, every = np.arange(n), np.arange(2 * n)
    source = np.append(np.column_stack([goes_on, goes_on + n]), np.tile(every, n))
    target = np.repeat(every, np.repeat([2, 2 * n], n))
    trellis, costs = plain_trellis(every, source, target, np.zeros(len(source)), goes_on, every)
    table = np.hstack([scores, scores - change_cost[:, None]]).astype(np.float32, "C")
    path = best_paths(table, ints([0, len(table)]), trellis, costs)
    return path.state % n, float(path.scores[0, 0])
