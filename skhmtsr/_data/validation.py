"""Checks of what a model file holds, made before compiled code indexes any of it.

Every stored object gets the general rules here: its attributes have their annotated types, and its
arrays hold no NaN. Each layer's ``validation`` module adds what it knows of its own classes.
"""

import dataclasses
import functools
import inspect
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import CLASSES

Validator = Callable[[Any], None]
Shape = tuple[int | None, ...]

VALIDATORS: dict[type, list[Validator]] = {}
LARGE = 1e30  # sums of such numbers still fit single precision
_MAX_JOBS = 4096
_SCALARS = {bool, int, float, str, type(None)}
_ALSO: dict[Any, Any] = {int: Integral, float: Real, bool: Integral | np.bool_, tuple: tuple | list}


def validator(*classes: type) -> Callable[[Validator], Validator]:
    """Register a check that ``load`` makes of these classes and their subclasses.

    The objects inside the one checked have passed their own checks already.
    """

    def register(check: Validator) -> Validator:
        for cls in classes:
            VALIDATORS.setdefault(cls, []).append(check)
        return check

    return register


def require(condition: Any, fault: str) -> None:
    """Refuse the object for the given fault, unless the condition holds everywhere."""
    if condition is not True and not np.all(condition):
        raise ValueError(fault)


def _shaped(owner: Any, name: str, shape: Shape, *dtypes: Any) -> Array:
    values = owner[name] if isinstance(owner, dict) else getattr(owner, name)
    require(isinstance(values, np.ndarray), f"{name} is not an array")
    wanted = " or ".join(np.dtype(dtype).name for dtype in dtypes)
    require(values.dtype in dtypes, f"{name} has type {values.dtype}, not {wanted}")
    fits = values.ndim == len(shape) and all(
        n in (None, size) for n, size in zip(shape, values.shape, strict=True)
    )
    require(fits, f"{name} has shape {values.shape}, not {str(shape).replace('None', 'any')}")
    return values


def _within(values: Array, name: str, low: float, high: float) -> Array:
    for extreme in (values.min().item(), values.max().item()) if values.size else ():
        require(low <= extreme <= high, f"{name} holds {extreme:g}, outside {low:g} to {high:g}")
    return values


def floats(
    owner: Any, name: str, shape: Shape, low: float = -LARGE, high: float = LARGE, dtype: Any = None
) -> Array:
    """Return an attribute that must be an array of floats. None in ``shape`` is any length."""
    dtypes = (dtype,) if dtype else (np.float64, np.float32)
    return _within(_shaped(owner, name, shape, *dtypes), name, low, high)


def indices(owner: Any, name: str, shape: Shape, n: int, low: int = 0) -> Array:
    """Return an attribute that must be an int32 array of values from ``low`` to ``n - 1``."""
    return _within(_shaped(owner, name, shape, np.int32), name, low, n - 1)


def boundaries(owner: Any, name: str, total: int) -> Array:
    """Return an attribute that must cut ``total`` items into runs, none of them empty."""
    first = indices(owner, name, (None,), total + 1)
    rises = len(first) > 1 and first[0] == 0 and first[-1] == total and np.all(np.diff(first) > 0)
    require(rises, f"{name} does not rise from 0 to {total}")
    return first


def number(owner: Any, name: str, low: float = -LARGE, high: float = LARGE) -> Any:
    """Return an attribute that must be a number from ``low`` to ``high``."""
    value: Any = getattr(owner, name)
    fits = isinstance(value, Real) and low <= typing.cast(float, value) <= high
    require(fits, f"{name} is {value!r:.40}, not a number from {low:g} to {high:g}")
    return value


def sum_to_one(sums: Array, name: str) -> None:
    """Require the sums of some probabilities to be 1."""
    require(np.abs(sums - 1) < 1e-3, f"{name} do not sum to 1")


def same(name: str, size: Any, other_name: str, other_size: Any) -> None:
    """Require two parts to agree on a size, unless either is unknown."""
    agree = size is None or other_size is None or size == other_size
    require(agree, f"{name} is {size}, but {other_name} is {other_size}")


def has_type(value: Any, hint: Any) -> bool:
    """Tell whether a value fits an annotation. NumPy's scalars count as Python's."""
    origin, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(has_type(value, option) for option in inner)
    if origin is Any or not isinstance(origin, type) or getattr(origin, "_is_protocol", False):
        return True
    if not isinstance(value, _ALSO.get(origin, origin)):
        return False
    if not inner or isinstance(value, np.ndarray):
        return True
    if isinstance(value, Mapping):
        return _all_have(value, inner[0]) and (
            len(inner) < 2 or _all_have(value.values(), inner[1])
        )
    if origin is tuple and inner[-1] is not Ellipsis:
        return len(value) == len(inner) and all(map(has_type, value, inner))
    return not isinstance(value, list | tuple | set | frozenset) or _all_have(value, inner[0])


def holds(owner: Any, **hints: Any) -> None:
    """Require the named attributes to be there, with these types."""
    for name, hint in hints.items():
        require(has_type(getattr(owner, name), hint), f"{name} has the wrong type")


def _all_have(values: Any, hint: Any) -> bool:
    return all(type(value) is hint or has_type(value, hint) for value in values)


@functools.cache
def _hints(annotated: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(annotated)
    except NameError:  # a name that is imported only for type checkers
        return {}


def attributes(item: Any) -> dict[str, Any]:
    """Return what is stored of an object."""
    if isinstance(item, tuple):
        return dict(zip(item._fields, item, strict=True))  # type: ignore[attr-defined]
    if hasattr(item, "__dict__"):
        return dict(vars(item))
    return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}


def _arrays(value: Any) -> Iterator[Array]:
    """Yield the arrays of floats in a value and its containers, but not in other objects."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield value
    elif type(value) in (list, tuple, dict):
        for item in value.values() if isinstance(value, dict) else value:
            if type(item) not in _SCALARS:
                yield from _arrays(item)


def _check_parameters(estimator: Any) -> None:
    """Require a number for each parameter that is annotated as one."""
    hints = _hints(type(estimator).__init__)
    for name, value in estimator.get_params(deep=False).items():
        if hints.get(name) in (bool, int, float, int | None, float | None):
            require(isinstance(value, Real | np.bool_ | None), f"{name} is {value!r:.40}")
    if (n_jobs := getattr(estimator, "n_jobs", None)) is not None:
        require(isinstance(n_jobs, Integral) and int(n_jobs) <= _MAX_JOBS, f"n_jobs is {n_jobs}")


def _check_attributes(item: Any) -> None:
    cls: Any = type(item)
    state = attributes(item)
    is_estimator = isinstance(item, BaseEstimator)
    hints = _hints(cls)
    parameters = inspect.signature(cls).parameters if is_estimator else {}
    for field in dataclasses.fields(item) if dataclasses.is_dataclass(item) else ():
        is_set_by_fit = is_estimator and not field.init
        require(is_set_by_fit or hasattr(item, field.name), f"{field.name} is missing")
    for name, value in state.items():
        require(not inspect.isroutine(getattr(cls, name, None)), f"{name} hides a method")
        if name in hints and name not in parameters:
            require(has_type(value, hints[name]), f"{name} has the wrong type")
        # Minus infinity is the logarithm of 0: a class's own check refuses it where it must.
        for values in _arrays(value):
            require(values < np.inf, f"{name} holds NaN or inf")
    if is_estimator:
        _check_parameters(item)


def validate(item: Any) -> None:
    """Raise a ValueError that says what is wrong with an object whose parts are all valid."""
    try:
        with np.errstate(all="ignore"):
            if type(item) in CLASSES.values():
                _check_attributes(item)
            for cls in reversed(type(item).__mro__):
                for check in VALIDATORS.get(cls, ()):
                    check(item)
    except Exception as error:  # a check may trip over any part that it has not looked at yet
        raise ValueError(f"{type(item).__name__}: {error!s:.200}".rstrip(".")) from error


@functools.singledispatch
def n_inputs(item: Any) -> int | None:
    """Return how many features a valid object takes, or None if it does not say."""
    return getattr(item, "n_features_in_", None)


@functools.singledispatch
def n_outputs(step: Any) -> int | None:
    """Return how many features a valid transformer gives, or None if it does not say."""
    return None


@validator(FrozenEstimator)
def _frozen(frozen: Any) -> None:
    require(isinstance(frozen.estimator, BaseEstimator), "it holds no estimator")


@validator(Pipeline)
def _pipeline(pipeline: Any) -> None:
    steps = pipeline.steps
    require(has_type(steps, tuple[tuple[str, Any], ...]) and len(steps), "it has no steps")
    used = [(name, s) for name, s in steps if s is not None and s != "passthrough"]
    for name, step in used:
        require(isinstance(step, BaseEstimator), f"the step {name!r} is no estimator")
    for (name, step), (following, after) in pairwise(used):
        require(hasattr(step, "transform"), f"the step {name!r} is no transformer")
        same(
            f"the output of {name!r}",
            n_outputs(step),
            f"the input of {following!r}",
            n_inputs(after),
        )
