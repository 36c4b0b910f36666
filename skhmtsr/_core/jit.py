"""Compile kernels on first use, from their type annotations.

A kernel has one signature, in which input arrays are read-only. Ordinary arrays and joblib's
read-only memory maps then share one compiled function. All arrays are C-contiguous.
"""

import functools
import threading
import typing
from collections.abc import Callable
from typing import Annotated, Any, ParamSpec, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def _array(dtype: Any, ndim: int, readonly: bool = True) -> Any:
    return numba.types.Array(dtype, ndim, "C", readonly=readonly)


Vec32 = Annotated[Array, _array(numba.float32, 1)]
Mat32 = Annotated[Array, _array(numba.float32, 2)]
Vec64 = Annotated[Array, _array(numba.float64, 1)]
Mat64 = Annotated[Array, _array(numba.float64, 2)]
Ints = Annotated[Array, _array(numba.int32, 1)]
IntMat = Annotated[Array, _array(numba.int32, 2)]
OutVec32 = Annotated[Array, _array(numba.float32, 1, False)]
OutMat32 = Annotated[Array, _array(numba.float32, 2, False)]
OutVec64 = Annotated[Array, _array(numba.float64, 1, False)]
OutMat64 = Annotated[Array, _array(numba.float64, 2, False)]
OutInts = Annotated[Array, _array(numba.int32, 1, False)]
OutIntMat = Annotated[Array, _array(numba.int32, 2, False)]

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
# Reordering and fusing lets sums vectorise; infinities keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_LOCK = threading.RLock()

P = ParamSpec("P")
R = TypeVar("R")


def _compile(function: Callable[..., Any], fastmath: Any) -> Any:
    hints = typing.get_type_hints(function, include_extras=True)
    hints.pop("return", None)
    signature = tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values())
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return numba.njit([signature], cache=True, **options)(function)
    except (RuntimeError, OSError):  # no writable cache folder
        return numba.njit([signature], **options)(function)


def _lazy(function: Callable[P, R], fastmath: Any) -> Callable[P, R]:
    compiled: list[Any] = []

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if not compiled:
            with _LOCK:
                if not compiled:
                    compiled.append(_compile(function, fastmath))
        return compiled[0](*args, **kwargs)

    return call


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls and that may meet infinities."""
    return _lazy(function, _REORDER)


def finite_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function whose numbers are all finite, so that min and max vectorise too."""
    return _lazy(function, True)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only kernels call. It takes its caller's fast-math flags."""
    return numba.njit(error_model="numpy", forceinline=True)(function)


def ints(values: Any) -> Array:
    """Return indices as kernels take them."""
    return np.ascontiguousarray(values, dtype=np.int32)


def offsets(sizes: Any) -> Array:
    """Return where each of several packed runs starts, and where the last one ends."""
    out = np.zeros(len(sizes) + 1, dtype=np.int32)
    np.cumsum(sizes, out=out[1:])
    return out


def runs(starts: Array, sizes: Array) -> Array:
    """Return ``range(start, start + size)`` for each pair, joined."""
    return np.repeat(starts - offsets(sizes)[:-1], sizes) + np.arange(np.sum(sizes), dtype=np.int32)
