"""Transformers that add what the neighbouring frames say."""

from sklearn.utils import Tags

from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_choice, check_int
from skhmtsr._core.stored import stored
from skhmtsr._data.utterance import Utterance
from skhmtsr._features.base import FeatureTransformer
from skhmtsr._features.context import DELTA_METHODS, delta_filters, splice, stack_deltas


class _Stateless(FeatureTransformer):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


@stored("DeltaStacker")
class DeltaStacker(_Stateless):
    """Append time derivatives to each frame.

    The output holds the features, then their first derivatives, and so on, in units per frame.
    The first and last frames are replicated, so an utterance of any length keeps its length.
    ``transform`` works without ``fit``.

    Parameters
    ----------
    order : int, default=2
        The highest derivative. 0 leaves the features as they are.
    method : {"regression", "quadratic", "difference", "backward"}, default="regression"
        ``"regression"`` takes the slope of a fitted line, then the slope of the slopes.
        ``"quadratic"`` takes both derivatives from one fitted parabola, so ``order`` is at most 2.
        ``"difference"`` takes ``(x[t + 1] - x[t - 1]) / 2``, then the same of the result.
        ``"backward"`` does so with ``x[t] - x[t - 1]``, which needs no later frame.
    context : int, default=2
        Frames on each side of the fit: 2 fits five frames. Not used by the differences.

    Attributes
    ----------
    n_features_in_ : int
        Features per frame seen in ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> parabola = np.arange(9.0)[:, None] ** 2
    >>> DeltaStacker().transform([parabola])[0][4].round(6)
    array([16.,  8.,  2.])
    """

    def __init__(self, *, order: int = 2, method: str = "regression", context: int = 2) -> None:
        self.order = order
        self.method = method
        self.context = context

    def _check_params(self) -> None:
        check_int(self, "order", 0)
        check_choice(self, "method", *DELTA_METHODS)
        check_int(self, "context", 1)
        if self.method == "quadratic" and self.order > 2:
            raise ValueError(
                f"DeltaStacker: a parabola has two derivatives, got order={self.order}. "
                "Use method='regression' for more."
            )

    def _names_out(self, names: list[str]) -> list[str]:
        return ["delta_" * k + name for k in range(self.order + 1) for name in names]

    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        filters = delta_filters(self.method, self.order, self.context)
        return [stack_deltas(utterance.data, filters) for utterance in utterances]


@stored("FrameSplicer")
class FrameSplicer(_Stateless):
    """Join each frame with its neighbours, earliest first.

    The first and last frames are replicated. ``transform`` works without ``fit``.

    Parameters
    ----------
    context : int, default=4
        Frames on each side. The output has ``2 * context + 1`` times as many features.

    Attributes
    ----------
    n_features_in_ : int
        Features per frame seen in ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> FrameSplicer(context=1).transform([np.array([[1.0], [2.0], [3.0]])])[0]
    array([[1., 1., 2.],
           [1., 2., 3.],
           [2., 3., 3.]])
    """

    def __init__(self, *, context: int = 4) -> None:
        self.context = context

    def _check_params(self) -> None:
        check_int(self, "context", 0)

    def _names_out(self, names: list[str]) -> list[str]:
        times = [f"t{k:+d}" if k else "t" for k in range(-self.context, self.context + 1)]
        return [f"{name}({time})" for time in times for name in names]

    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        return [splice(utterance.data, self.context) for utterance in utterances]
