"""Model files: a zip archive of JSON and NumPy arrays, which runs no code when loaded.

The JSON lists nodes, each after the nodes it refers to. A value is a JSON scalar, or ``[i]`` for
node ``i``; the last node is the model.
"""

import dataclasses
import importlib
import json
import math
import zipfile
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable
from pathlib import Path, PurePath
from typing import Any, BinaryIO

import numpy as np
import sklearn
from numpy.lib import format as npy
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from skhmtsr._core.stored import CLASSES, Cache
from skhmtsr._core.version import __version__
from skhmtsr._io.atomic import atomic_write
from skhmtsr._io.text import PathLike

Node = dict[str, Any]

FORMAT = "skhmtsr-model"
# To change the format or a stored class's attributes: raise FORMAT_VERSION, and add a function
# under the old number that edits that version's nodes, in place, into the next version's.
FORMAT_VERSION = 1
MIGRATIONS: dict[int, Callable[[list[Node]], None]] = {}

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_JSON_BYTES = 256 * 2**20

_INDEX = "model.json"
_INLINE = {type(None), bool, int, str}
_COLLECTIONS = {cls.__name__: cls for cls in (list, tuple, set, frozenset)}
_MAPPINGS: dict[str, Any] = {cls.__name__: cls for cls in (dict, OrderedDict, Counter, Bunch)}
_SPANS = {"range": range, "slice": slice}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def save(model: Any, path: PathLike) -> None:
    """Write a fitted model to one file, which is replaced only once it is complete.

    Parameters
    ----------
    model : estimator, Pipeline, Lexicon, Grammar or NGramModel
        Estimators must be fitted. They are this package's, or those of scikit-learn that hold
        only plain data.
    path : path-like
        The file to create or replace.

    See Also
    --------
    load : Read the file back.
    """
    if not isinstance(model, BaseEstimator) and type(model) not in CLASSES.values():
        raise TypeError(f"save(model, path) needs a fitted model first, got {model!r:.60}.")
    _check_fitted(model)
    encoder = _Encoder()
    encoder.value(model, type(model).__name__)
    header = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
    index = json.dumps(header | {"nodes": encoder.nodes}, separators=(",", ":")).encode()
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo has a fixed date, so that equal models make equal files.
        archive.writestr(zipfile.ZipInfo(_INDEX), index, zipfile.ZIP_DEFLATED)
        for name, array in encoder.arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                npy.write_array(member, array, allow_pickle=False)
        _check_size(archive, "The model")


def load(path: PathLike) -> Any:
    """Read a model that :func:`save` wrote. No code from the file is run.

    Parameters
    ----------
    path : path-like
        The model file.

    Returns
    -------
    object
        The model, ready to predict.
    """
    importlib.import_module("skhmtsr")  # registers the stored classes
    with open(path, "rb") as file:
        try:
            with _open_archive(file, path) as archive:
                return _Decoder(archive, path).model()
        except _Refusal as refusal:
            raise ValueError(str(refusal)) from None
        except Exception as error:  # damage can surface as almost any error of zip, JSON or NumPy
            raise ValueError(
                f"{path} is damaged ({type(error).__name__}: {error!s:.100}). "
                "Copy it again, or save the model again."
            ) from error


class _Refusal(ValueError):
    """A file that is not damaged, but cannot be accepted."""


def _check_fitted(model: Any) -> None:
    if isinstance(model, Pipeline):
        for _, step in model.steps:
            _check_fitted(step)
    elif isinstance(model, BaseEstimator):
        try:
            check_is_fitted(model)
        except NotFittedError:
            name = type(model).__name__
            raise NotFittedError(f"Cannot save a {name} that is not fitted: call fit.") from None


def _check_size(archive: zipfile.ZipFile, subject: object) -> None:
    total = sum(member.file_size for member in archive.infolist())
    index = archive.getinfo(_INDEX).file_size
    for size, limit, what in (total, MAX_UNPACKED_BYTES, "data"), (index, MAX_JSON_BYTES, "JSON"):
        if size > limit:
            raise _Refusal(
                f"{subject} unpacks to {size / 2**20:,.0f} MiB of {what}; the limit for a model "
                f"file is {limit / 2**20:,.0f} MiB."
            )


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


class _Encoder:
    def __init__(self) -> None:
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
            state = _attributes(item)
        elif isinstance(item, BaseEstimator) and _sklearn_class(package, cls.__name__) is cls:
            if hasattr(item, "cv_results_") and package == "model_selection":
                raise TypeError(f"Cannot save a {cls.__name__}: save its best_estimator_.")
            node = {"type": "sklearn", "package": package, "class": cls.__name__}
            state = dict(item.__getstate__())
            state.pop("_optimizer", None)  # an MLP makes a new one if it trains on
        else:
            return None
        state.pop("_metadata_request", None)  # routing is set up by the code that calls fit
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


def _attributes(item: Any) -> dict[str, Any]:
    if isinstance(item, tuple):
        return dict(zip(item._fields, item, strict=True))  # type: ignore[attr-defined]
    if hasattr(item, "__dict__"):
        return dict(vars(item))
    return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}


def _foreign(path: PathLike) -> _Refusal:
    return _Refusal(
        f"{path} is not a skhmtsr model file. load reads what skhmtsr.save wrote; a file from "
        "pickle or joblib needs that library's load."
    )


def _open_archive(file: BinaryIO, path: PathLike) -> zipfile.ZipFile:
    start = file.read(2)
    if start and start != b"PK":
        raise _foreign(path)
    return zipfile.ZipFile(file)


class _Decoder:
    def __init__(self, archive: zipfile.ZipFile, path: PathLike) -> None:
        self._archive, self._path = archive, path
        self._built: list[Any] = []
        methods = {member.compress_type for member in archive.infolist()}
        if _INDEX not in archive.namelist() or methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise _foreign(path)
        _check_size(archive, path)
        with archive.open(_INDEX) as member:
            self._index = json.loads(member.read(archive.getinfo(_INDEX).file_size))
        if not isinstance(self._index, dict) or self._index.get("format") != FORMAT:
            raise _foreign(path)

    def model(self) -> Any:
        version, nodes = self._index["version"], self._index.get("nodes")
        if version > FORMAT_VERSION:
            raise self._too_new(f"has format version {version}, newer than {FORMAT_VERSION}")
        for old in range(version, FORMAT_VERSION):
            MIGRATIONS[old](nodes)
        for node in nodes:
            self._built.append(self._build(node))
        return self._built[-1]

    def _too_new(self, cause: str) -> _Refusal:
        return _Refusal(
            f"{self._path} {cause}. It was written by skhmtsr {self._index.get('written_by')} and "
            f"this is {__version__}: upgrade skhmtsr and scikit-learn."
        )

    def _values(self, values: Iterable[Any]) -> list[Any]:
        return [self._built[value[0]] if type(value) is list else value for value in values]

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
            return self._array()
        return _SPANS[kind](*items) if kind in _SPANS else _FROM_ITEMS[kind](node, items)

    def _array(self) -> Any:
        with self._archive.open(_array_name(len(self._built))) as member:
            array = npy.read_array(member, allow_pickle=False)
            if member.read(1):  # the checksum is verified only at a member's end
                raise ValueError("an array has the wrong length")
        return array

    def _object(self, node: Node, state: dict[str, Any]) -> Any:
        name, ours = node["class"], node["type"] == "object"
        cls: Any = CLASSES.get(name) if ours else _sklearn_class(node["package"], name)
        if cls is None or cls is Pipeline:
            raise self._too_new(f"holds the unknown class {name!r}")
        if issubclass(cls, tuple):
            return cls(**state)
        item = object.__new__(cls)
        if not ours:
            item.__setstate__(state)  # warns if another version of scikit-learn wrote it
        elif hasattr(item, "__dict__"):
            vars(item).update(state)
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
