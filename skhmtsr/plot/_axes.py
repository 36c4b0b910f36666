"""What the plots share."""

from typing import Any

# For any text that holds a user's words: a dollar sign must not start a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return ``ax``, or the axes of a new figure of this size in inches."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("skhmtsr.plot needs matplotlib: pip install 'skhmtsr[plot]'") from None
    return plt.subplots(figsize=size, layout="constrained")[1]
