"""Model files: a zip archive of JSON and NumPy arrays, which runs no code when loaded."""

import json
import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO

from numpy.lib import format as npy
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import CLASSES
from skhmtsr._core.version import __version__
from skhmtsr._data import training_record  # noqa: F401  (registers its classes)
from skhmtsr._data.atomic import atomic_write
from skhmtsr._data.model_nodes import Decoder, Edit, Encoder, Node, UnknownClass
from skhmtsr._data.text import PathLike

FORMAT = "skhmtsr-model"
# To change the format or a stored class's attributes: raise FORMAT_VERSION, and add a function
# under the old number that edits that version's nodes, in place, into the next version's.
FORMAT_VERSION = 1
MIGRATIONS: dict[int, Callable[[list[Node]], None]] = {}

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_JSON_BYTES = 256 * 2**20

_INDEX = "model.json"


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
    export : Write a copy without the training sentences and the speakers' names.
    """
    write_model(model, path)


def write_model(model: Any, path: PathLike, edit: Edit | None = None) -> None:
    """Write a model file. ``edit`` can change what is stored of each object."""
    if not isinstance(model, BaseEstimator) and type(model) not in CLASSES.values():
        raise TypeError(f"save(model, path) needs a fitted model first, got {model!r:.60}.")
    _check_fitted(model)
    encoder = Encoder(edit)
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

    Raises
    ------
    ValueError
        If the file is damaged, or the model's arrays do not fit together.
    """
    with open(path, "rb") as file:
        try:
            with _open_archive(file, path) as archive:
                return _read_model(archive, path)
        except _Refusal as refusal:
            raise ValueError(str(refusal)) from None
        except Exception as error:  # damage can surface as almost any error of zip, JSON or NumPy
            kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
            raise ValueError(
                f"{path} is damaged ({kind}{error!s:.250}). Copy it again, or save the model again."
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


def _read_index(archive: zipfile.ZipFile, path: PathLike) -> dict[str, Any]:
    methods = {member.compress_type for member in archive.infolist()}
    if _INDEX not in archive.namelist() or methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise _foreign(path)
    _check_size(archive, path)
    with archive.open(_INDEX) as member:
        index = json.loads(member.read(archive.getinfo(_INDEX).file_size))
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise _foreign(path)
    return index


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        array = npy.read_array(member, allow_pickle=False)
        if member.read(1):  # the checksum is verified only at a member's end
            raise ValueError("an array has the wrong length")
    return array


def _read_model(archive: zipfile.ZipFile, path: PathLike) -> Any:
    index = _read_index(archive, path)

    def too_new(cause: str) -> _Refusal:
        return _Refusal(
            f"{path} {cause}. It was written by skhmtsr {index.get('written_by')} and "
            f"this is {__version__}: upgrade skhmtsr and scikit-learn."
        )

    version, nodes = index["version"], index.get("nodes", [])
    if version > FORMAT_VERSION:
        raise too_new(f"has format version {version}, newer than {FORMAT_VERSION}")
    for old in range(version, FORMAT_VERSION):
        MIGRATIONS[old](nodes)
    try:
        model = Decoder(partial(_read_array, archive)).model(nodes)
    except UnknownClass as name:
        raise too_new(f"holds the unknown class {name.args[0]!r}") from None
    _check_fitted(model)
    return model
