"""A model as a list of JSON nodes, and back.

Each node comes after the nodes it refers to. A value is a JSON scalar, or ``[i]`` for node ``i``;
the last node is the model.
"""

import dataclasses
import importlib
import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import sklearn
from numpy.lib import format as npy
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import CLASSES, Cache, with_new_parameters
from skhmtsr._data.validation import attributes, require, validate

Node = dict[str, Any]
Edit = Callable[[Any, dict[str, Any]], dict[str, Any]]  # an object and its attributes, to others

_INLINE = {type(None), bool, int, str}
_COLLECTIONS = {cls.__name__: cls for cls in (list, tuple, set, frozenset)}
_MAPPINGS: dict[str, Any] = {cls.__name__: cls for cls in (dict, OrderedDict, Counter, Bunch)}
_SPANS = {"range": range, "slice": slice}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_OBJECTS = ("object", "sklearn", "Pipeline", "Frozen")
# Nodes that refer twice to the one before describe a tree that no walk would ever finish.
_MAX_REPEATS = 1000
_MAX_DEPTH = 300


class UnknownClass(ValueError):
    """A node names a class that this version does not have."""


def _sklearn_class(package: str, name: str) -> type | None:
    """Return an estimator class that a public package of scikit-learn offers, or None."""
    if package not in sklearn.__all__:
        return None
    try:
        module = importlib.import_module(f"sklearn.{package}")
    except ImportError:
        return None
    cls = vars(module).get(name)
    is_estimator = isinstance(cls, type) and issubclass(cls, BaseEstimator)
    return cls if is_estimator and not name.startswith("_") else None


def _without_memory(state: dict[str, Any]) -> dict[str, Any]:
    """Drop an estimator's folders of pickles and of checkpoints."""
    return state | {name: None for name in ("memory", "checkpoint_dir") if name in state}


class Encoder:
    """Turns objects into ``nodes``, and into the ``arrays`` that those name."""

    def __init__(self, edit: Edit | None = None) -> None:
        self._edit = edit
        self.nodes: list[Node] = []
        self.arrays: dict[str, Any] = {}
        self._names = {cls: name for name, cls in CLASSES.items()}
        # Holding each object keeps its id from being reused. Its number is None while it is open.
        self._seen: dict[int, tuple[Any, int | None]] = {}

    def value(self, item: Any, where: str) -> Any:
        if type(item) in _INLINE or (type(item) is float and math.isfinite(item)):
            return item
        if id(item) not in self._seen:
            self._seen[id(item)] = item, None
            node = self._object(item, where) or self._builtin(item, where)
            node = node or self._numpy(item, where)
            if node is None:
                raise TypeError(
                    f"Cannot save {where}: a model file cannot hold {item!r:.60}, of type "
                    f"{type(item).__module__}.{type(item).__qualname__}. Only plain data and the "
                    "classes of skhmtsr and scikit-learn fit; for others use joblib.dump."
                )
            self._seen[id(item)] = item, len(self.nodes)
            self.nodes.append(node)
        if (number := self._seen[id(item)][1]) is None:
            raise TypeError(f"Cannot save {where}: it contains itself.")
        return [number]

    def _values(self, items: Iterable[Any], where: str) -> list[Any]:
        items = list(items)
        if _INLINE.issuperset(map(type, items)):
            return items
        return [self.value(item, f"{where}[{i}]") for i, item in enumerate(items)]

    def _state(self, state: dict[str, Any], where: str) -> Node:
        return {name: self.value(item, f"{where}.{name}") for name, item in state.items()}

    def _object(self, item: Any, where: str) -> Node | None:
        cls = type(item)
        if cls is Pipeline:
            state = {"steps": item.steps, "verbose": item.verbose}
            return {"type": "Pipeline", "state": self._state(state, where)}
        if cls is FrozenEstimator:
            return {"type": "Frozen", "state": self._state({"estimator": item.estimator}, where)}
        package = [*cls.__module__.split("."), ""][1]
        if cls in self._names:
            node: Node = {"type": "object", "class": self._names[cls]}
            # A stage may have been given a fitted search, of which it uses only the best.
            state = {k: getattr(v, "best_estimator_", v) for k, v in attributes(item).items()}
            state = _without_memory(state)
        elif isinstance(item, BaseEstimator) and _sklearn_class(package, cls.__name__) is cls:
            if hasattr(item, "cv_results_") and package == "model_selection":
                raise TypeError(f"Cannot save a {cls.__name__}: save its best_estimator_.")
            node = {"type": "sklearn", "package": package, "class": cls.__name__}
            state = dict(item.__getstate__())
            state.pop("_optimizer", None)  # an MLP makes a new one if it trains on
        else:
            return None
        state.pop("_metadata_request", None)  # routing is set up by the code that calls fit
        state = self._edit(item, state) if self._edit else state
        return node | {"state": self._state(state, where)}

    def _builtin(self, item: Any, where: str) -> Node | None:
        cls = type(item)
        if cls is Cache:
            return {"type": "Cache"}
        if cls is float or cls is bytes:
            return {"type": cls.__name__, "hex": item.hex()}
        if isinstance(item, PurePath):
            return {"type": "Path", "text": item.as_posix()}
        if cls in _MAPPINGS.values():
            keys, values = self._values(item, where), self._values(item.values(), where)
            return {"type": cls.__name__, "keys": keys, "items": values}
        if cls in _SPANS.values():
            item = item.start, item.stop, item.step
        elif cls in (set, frozenset):
            item = sorted(item, key=repr)
        elif cls not in _COLLECTIONS.values():
            return None
        return {"type": cls.__name__, "items": self._values(item, where)}

    def _numpy(self, item: Any, where: str) -> Node | None:
        if type(item) in (np.ndarray, np.memmap):
            if item.dtype == object:
                items = self._values(item.flat, where)
                return {"type": "object_array", "shape": item.shape, "items": items}
            if not item.dtype.hasobject:
                self.arrays[_array_name(len(self.nodes))] = item
                return {"type": "array"}
        elif isinstance(item, np.generic):
            boxed = np.asarray(item)
            state = {"dtype": boxed.dtype, "data": boxed.tobytes()}
            return {"type": "scalar", "state": self._state(state, where)}
        elif isinstance(item, np.dtype):
            return {"type": "dtype", "items": self._values([npy.dtype_to_descr(item)], where)}
        elif isinstance(item, type) and item in np.sctypeDict.values():
            return {"type": "scalar_type", "items": self._values([np.dtype(item)], where)}
        elif type(item) is np.random.RandomState:
            return {"type": "RandomState", "state": self._state(item.get_state(False), where)}
        elif type(item) is np.random.Generator:
            return {
                "type": "Generator",
                "state": self._state(dict(item.bit_generator.state), where),
            }
        return None


def _array_name(number: int) -> str:
    return f"arrays/{number}.npy"


class Decoder:
    """Builds the objects that nodes describe, and checks each before the next can hold it."""

    def __init__(self, read_array: Callable[[str], Array]) -> None:
        self._read_array = read_array
        self._built: list[Any] = []
        self._sizes: list[int] = []  # of each node, with all that it refers to written out
        self._depths: list[int] = []
        self._n_values = 0

    def model(self, nodes: list[Node]) -> Any:
        """Return the last node's object."""
        for node in nodes:
            self._measure(node)
            self._built.append(self._build(node))
            if node["type"] in _OBJECTS:
                validate(self._built[-1])
        require(nodes[-1]["type"] in _OBJECTS, "it holds no model")
        return self._built[-1]

    def _measure(self, node: Node) -> None:
        values = [*node.get("items", ()), *node.get("keys", ()), *node.get("state", {}).values()]
        inside = [value[0] for value in values if type(value) is list]
        if inside and not 0 <= min(inside) <= max(inside) < len(self._built):
            raise ValueError("a node refers to a later one")
        self._n_values += 1 + len(values)
        self._sizes.append(1 + len(values) + sum(self._sizes[i] for i in inside))
        self._depths.append(1 + max((self._depths[i] for i in inside), default=0))
        if self._sizes[-1] > _MAX_REPEATS * self._n_values or self._depths[-1] > _MAX_DEPTH:
            raise ValueError("its nodes are nested too deeply")

    def _values(self, values: Iterable[Any]) -> list[Any]:
        built = (self._built[value[0]] if type(value) is list else value for value in values)
        # Two objects with one cache would read each other's tables.
        return [Cache() if type(item) is Cache else item for item in built]

    def _build(self, node: Node) -> Any:
        kind, items = node["type"], self._values(node.get("items", ()))
        if "state" in node:
            state = dict(zip(node["state"], self._values(node["state"].values()), strict=True))
            if kind in ("object", "sklearn"):
                return self._object(node, state)
            return _FROM_STATE[kind](state)
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](items)
        if kind in _MAPPINGS:
            mapping = _MAPPINGS[kind]()
            mapping.update(dict(zip(self._values(node["keys"]), items, strict=True)))
            return mapping
        if kind == "array":
            return self._read_array(_array_name(len(self._built)))
        return _SPANS[kind](*items) if kind in _SPANS else _FROM_ITEMS[kind](node, items)

    def _object(self, node: Node, state: dict[str, Any]) -> Any:
        name, ours = node["class"], node["type"] == "object"
        cls: Any = CLASSES.get(name) if ours else _sklearn_class(node["package"], name)
        if cls is None or cls is Pipeline:
            raise UnknownClass(name)
        if issubclass(cls, tuple):
            return cls(**state)
        item = object.__new__(cls)
        if not ours:
            item.__setstate__(state)  # warns if another version of scikit-learn wrote it
        elif hasattr(item, "__dict__"):
            vars(item).update(with_new_parameters(cls, _without_memory(state)))
        else:
            for field in dataclasses.fields(item):
                object.__setattr__(item, field.name, state[field.name])
        return item


def _bit_generator(state: dict[str, Any]) -> Any:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"unknown generator {state['bit_generator']!r}")
    generator = getattr(np.random, state["bit_generator"])()
    generator.state = state
    return generator


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    random = np.random.RandomState(_bit_generator(state))
    random.set_state(state)
    return random


_FROM_STATE: dict[str, Callable[[dict[str, Any]], Any]] = {
    # Never a Pipeline's `memory`: that names a folder of pickles.
    "Pipeline": lambda state: Pipeline(state["steps"], verbose=state["verbose"]),
    "Frozen": lambda state: FrozenEstimator(state["estimator"]),
    "scalar": lambda state: np.frombuffer(state["data"], state["dtype"])[0],
    "RandomState": _random_state,
    "Generator": lambda state: np.random.Generator(_bit_generator(state)),
}
_FROM_ITEMS: dict[str, Callable[[Node, list[Any]], Any]] = {
    "Cache": lambda node, _: Cache(),
    "float": lambda node, _: float.fromhex(node["hex"]),
    "bytes": lambda node, _: bytes.fromhex(node["hex"]),
    "Path": lambda node, _: Path(node["text"]),
    "dtype": lambda _, items: npy.descr_to_dtype(items[0]),
    "scalar_type": lambda _, items: items[0].type,
    "object_array": lambda node, items: np.fromiter(items, object).reshape(node["shape"]),
}
