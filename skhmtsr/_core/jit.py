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
from numba.core.errors import NumbaError
from numpy.typing import NDArray

from skhmtsr._core import first_use

Array = NDArray[Any]
_njit: Any = numba.njit  # its type hints lack the private options


def _array(dtype: Any, ndim: int, readonly: bool = True) -> Any:
    return numba.types.Array(dtype, ndim, "C", readonly=readonly)


Vec32 = Annotated[Array, _array(numba.float32, 1)]
Mat32 = Annotated[Array, _array(numba.float32, 2)]
Vec64 = Annotated[Array, _array(numba.float64, 1)]
Mat64 = Annotated[Array, _array(numba.float64, 2)]
Ints = Annotated[Array, _array(numba.int32, 1)]
IntMat = Annotated[Array, _array(numba.int32, 2)]
Bytes = Annotated[Array, _array(numba.uint8, 1)]
OutVec32 = Annotated[Array, _array(numba.float32, 1, False)]
OutMat32 = Annotated[Array, _array(numba.float32, 2, False)]
OutVec64 = Annotated[Array, _array(numba.float64, 1, False)]
OutMat64 = Annotated[Array, _array(numba.float64, 2, False)]
OutInts = Annotated[Array, _array(numba.int32, 1, False)]
OutIntMat = Annotated[Array, _array(numba.int32, 2, False)]

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
# Reordering and fusing lets sums vectorise; infinities keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK = threading.RLock()

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T", bound=tuple[Any, ...])


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "_fields"):
        return numba.types.BaseTuple.from_types(_field_types(hint), hint)
    return hint.__metadata__[0]


@functools.cache
def _field_types(annotated: Any) -> tuple[Any, ...]:
    """Return the types of a function's arguments, or of a named tuple's fields."""
    hints = typing.get_type_hints(annotated, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options, signatures = _OPTIONS | options | {"nogil": True}, [_field_types(function)]
    try:
        cached = _njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        with first_use.watched(function, is_cached=False):
            return _njit(signatures, **options)(function)
    with first_use.watched(function, is_cached=True):
        try:
            return _njit(signatures, cache=True, **options)(function)
        except NumbaError:
            raise
        except Exception:  # a damaged file in the cache can raise anything
            try:
                cached.recompile()  # with nothing compiled yet, this only empties the cache
                return _njit(signatures, cache=True, **options)(function)
            except OSError:  # the disk is full, or the files are someone else's
                return _njit(signatures, **options)(function)


def _lazy(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    compiled: list[Any] = []

    def prepare() -> None:
        with _LOCK:
            if not compiled:
                compiled.append(_compile(function, options))

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if not compiled:
            prepare()
        return compiled[0](*args, **kwargs)

    call.prepare = prepare  # type: ignore[attr-defined]
    return call


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls and that may meet infinities."""
    return _lazy(function, fastmath=_REORDER)


def finite_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function whose numbers are all finite, so that min and max vectorise too."""
    return _lazy(function, fastmath=True)


def in_place_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a ``kernel`` that makes no arrays. It and its helpers then count no references."""
    return _lazy(function, fastmath=_REORDER, _nrt=False)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only kernels call. It takes its caller's fast-math flags."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def phase(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a long step of a kernel. Unlike a ``helper``, it is called and not copied."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def for_kernel(record: T) -> T:
    """Return a named tuple whose input arrays are read-only, as its annotations say."""
    values: list[Any] = list(record)
    for i, kind in enumerate(_field_types(type(record))):
        if isinstance(kind, numba.types.Array) and not kind.mutable:
            values[i] = np.ascontiguousarray(values[i], dtype=str(kind.dtype)).view()
            values[i].flags.writeable = False
    return type(record)(*values)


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
