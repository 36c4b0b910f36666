"""Keep the results of training in a ``joblib.Memory``, under a digest of all that went into them.

joblib's own keys will not do. They name an audio file without reading it, they differ between an
object and its unpickled copy, and they take longer to make than a small model takes to train.
"""

import dataclasses
import enum
import functools
import hashlib
import operator
import os
import pickle
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
import sklearn
from sklearn.base import BaseEstimator

from skhmtsr._audio.files import is_path
from skhmtsr._core import version
from skhmtsr._core.stored import CLASSES, Cache
from skhmtsr._data.utterance import Utterance

T = TypeVar("T")

# No result depends on these attributes of an estimator. A class names more of its own in
# ``_ignored_in_training``.
_ALWAYS_IGNORED = {"memory", "n_jobs", "verbose", "_metadata_request", "_parent_callback_ctx"}
_PLAIN = frozenset({type(None), bool, int, float, str, bytes, range})
_FIELDS = tuple(field.name for field in dataclasses.fields(Utterance))


class _Opaque(Exception):
    """An object whose content cannot be read, such as a function or an iterator."""


class _Hasher:
    """Digests objects by their content. One that is met again is not read again."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}  # holding an object keeps its id unique
        self._arrays: dict[tuple[int, ...], tuple[Any, str]] = {}
        self._files: dict[str, str] = {}

    def digest(self, value: Any) -> str:
        if (known := self._known.get(id(value))) is None:
            kind, parts = type(value), self._items(self._parts(value))
            text = f"{kind.__module__}.{kind.__qualname__}{parts}"
            known = self._known[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return known[1]

    def _items(self, items: Sequence[Any]) -> Any:
        """Return plain values that stand for the items.

        Items of one type are taken together, or a corpus would cost many calls for each utterance.
        """
        kinds = set(map(type, items))
        if kinds <= _PLAIN:
            return list(items)
        kind = kinds.pop() if len(kinds) == 1 else object
        if issubclass(kind, np.ndarray) and not any(item.dtype.hasobject for item in items):
            return "arrays", self._numbers(items)
        if issubclass(kind, np.number):
            return "scalars", self._numbers([np.array(items)])
        if issubclass(kind, Utterance):
            paths = [self._file(os.fspath(u.data)) for u in items if is_path(u.data)]
            return "utterances", paths, self._columns(items, _FIELDS)
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            return kind.__qualname__, self._columns(items, kind._fields)
        if len(items) > 1 and dataclasses.is_dataclass(kind) and not _has_settings(kind):
            distinct = {id(item): item for item in items}  # equal transcripts share a graph
            places = {key: i for i, key in enumerate(distinct)}
            names = [field.name for field in dataclasses.fields(kind)]
            columns = self._columns(list(distinct.values()), names)
            return kind.__module__, kind.__qualname__, [places[id(x)] for x in items], columns
        if kind is tuple:
            return "tuples", list(map(len, items)), self._items(list(chain.from_iterable(items)))
        return [item if type(item) in _PLAIN else [self.digest(item)] for item in items]

    def _columns(self, records: Sequence[Any], names: Sequence[str]) -> list[Any]:
        # zip(*records) would make an iterator for each, and so set off the garbage collector.
        return [self._items(list(map(operator.attrgetter(name), records))) for name in names]

    def _numbers(self, arrays: Sequence[Any]) -> str:
        if (key := tuple(map(id, arrays))) not in self._arrays:
            digest = hashlib.sha256(repr([(a.dtype.str, a.shape) for a in arrays]).encode())
            for array in map(np.ascontiguousarray, arrays):
                digest.update(array)  # type: ignore[arg-type]
            self._arrays[key] = arrays, digest.hexdigest()
        return self._arrays[key][1]

    def _parts(self, value: Any) -> Any:
        """Return the values that make up a value."""
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            return value.shape, list(value.flat)
        if isinstance(value, np.ndarray | Utterance):
            return (value,)
        if isinstance(value, Cache):
            return ()
        if isinstance(value, np.generic | os.PathLike | enum.Enum | str | int | float):
            return (repr(value),)
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if (state := _state(value)) is not None:
            return [part for name in sorted(state) for part in (name, state[name])]
        if isinstance(value, Mapping):
            return list(value), list(value.values())
        if type(value).__eq__ is object.__eq__:
            raise _Opaque(f"{value!r:.60}")
        return (joblib.hash(value),)  # some other value, such as a date or a pandas Series

    def _file(self, path: str) -> str:
        if path not in self._files:
            if not os.path.isfile(path):  # reading a pipe would empty it
                raise FileNotFoundError(path)
            digest = hashlib.sha256()
            with open(path, "rb", buffering=0) as file:
                while block := file.read(1 << 18):
                    digest.update(block)
            self._files[path] = digest.hexdigest()
        return self._files[path]


def _has_settings(kind: type) -> bool:
    return issubclass(kind, BaseEstimator) or hasattr(kind, "_ignored_in_training")


def _state(value: Any) -> dict[str, Any] | None:
    """Return the attributes of an estimator or record that training may read."""
    ignored = set(getattr(value, "_ignored_in_training", ()))
    if isinstance(value, BaseEstimator):
        names, ignored = set(vars(value)), ignored | _ALWAYS_IGNORED
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = {field.name for field in dataclasses.fields(value)}
    elif type(value) in CLASSES.values():
        names = set(vars(value))
    else:
        return None
    return {name: getattr(value, name) for name in names - ignored}


def fingerprint(*values: Any) -> str:
    """Return a digest of some values, and of the audio file that any Utterance in them names."""
    return _Hasher().digest(values)


@functools.cache
def _source_digest() -> str:
    """Tell apart the copies of the package that have one version number, as in development."""
    files = sorted(Path(version.__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def open_store(memory: Any) -> Any:
    """Check a ``memory`` argument, and return where it keeps results: None if it keeps none."""
    if memory is None:
        return None
    if is_path(memory):
        try:
            memory = joblib.Memory(os.fspath(memory), verbose=0)
        except OSError as error:
            raise OSError(f"memory must name a folder that can be written: {error}") from None
    if not isinstance(memory, joblib.Memory):
        raise ValueError(f"memory must be None, a folder or a joblib.Memory, got {memory!r:.60}.")
    return memory.store_backend


def _checksum(key: str, pickled: bytes) -> int:
    return zlib.crc32(pickled, zlib.crc32(key.encode()))


def _recall(memory: Any, name: str, inputs: Any, compute: Callable[[], T]) -> T:
    """Return what ``compute`` returned for the same name and inputs, or else call it."""
    if (store := open_store(memory)) is None:
        return compute()
    versions = version.__version__, _source_digest(), np.__version__, sklearn.__version__
    try:
        key = fingerprint(versions, name, inputs)
    except _Opaque as error:
        message = f"memory is not used, since there is no telling whether {error} has changed."
        warnings.warn(message, stacklevel=2)
        key = None
    except OSError:  # whatever reads the file will say what is wrong with it
        key = None
    if key is None:
        return compute()
    entry = ["skhmtsr", name, key[:32]]  # as joblib lays them out, for its clear and reduce_size
    try:
        checksum, pickled = store.load_item(entry, verbose=0)
        if checksum == _checksum(key, pickled):
            return pickle.loads(pickled)
    except Exception:  # a missing entry, or a damaged one, which may raise anything
        pass
    result = compute()
    try:
        pickled = pickle.dumps(result, protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError) as error:  # a user's own classifier
        warnings.warn(f"memory cannot keep a result: {error}", stacklevel=2)
    else:
        store.dump_item(entry, (_checksum(key, pickled), pickled), verbose=0)
    return result


def cached(memory: Any, function: Callable[..., T], *inputs: Any, **options: Any) -> T:
    """Return ``function(*inputs, **options)``, from ``memory`` if it has had equal inputs.

    The result must depend on ``inputs`` alone. ``options`` are such things as ``n_jobs``.
    """
    compute = functools.partial(function, *inputs, **options)
    return _recall(memory, function.__qualname__, (function.__module__, inputs), compute)


def cached_step(method: Any, inputs: tuple[Any, ...], also_read: Any) -> Any:
    """Call an estimator's bound method, or restore its result and the attributes that it set.

    The key holds ``inputs``, ``also_read`` and every attribute of the estimator that its class
    does not declare in ``_ignored_in_training``.
    """
    estimator = method.__self__

    def compute() -> tuple[Any, dict[str, Any]]:
        before = dict(vars(estimator))
        result, after = method(*inputs), vars(estimator)
        return result, {k: v for k, v in after.items() if k not in before or v is not before[k]}

    key = estimator, inputs, also_read
    result, attributes = _recall(estimator.memory, method.__qualname__, key, compute)
    vars(estimator).update(attributes)
    return result
