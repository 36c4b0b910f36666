"""Read and write Kaldi feature archives.

kaldiio sees only open files, and only binary matrices in them: its general readers would run
piped commands and unpickle entries.
"""

import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._io.atomic import atomic_write, write_text
from skhmtsr._io.items import object_array
from skhmtsr._io.kaldi_tables import read_scp, read_table, recipe_finder, refuse_command
from skhmtsr._io.text import PathLike, nfc
from skhmtsr._io.utterance import Utterance
from skhmtsr.io._items import feature_stream, named

_BINARY_MATRICES = (b"\0BFM", b"\0BDM", b"\0BCM")
_MAX_KEY_BYTES = 1024
_LOCATION = re.compile(r"(.+?)(?::(\d+))?(?:\[(\d+:\d+|:)?(?:,(\d+:\d+|:))?\])?")


def _matio() -> Any:
    try:
        from kaldiio import matio
    except ImportError:
        raise ImportError("Kaldi archives need kaldiio: pip install 'skhmtsr[kaldi]'.") from None
    return matio


def _checked(path: PathLike) -> Path:
    refuse_command(os.fspath(path).strip(), "path")
    if re.match(r"(ark|scp)(,\w+)*:", os.fspath(path)):
        raise ValueError(f"Give a plain path without 'ark:' or 'scp:', got {path!r}.")
    return Path(path)


def _text_matrix(file: BinaryIO) -> Array:
    # Not left to kaldiio, which takes a matrix that starts with a whole number for integers.
    lines = [file.readline()]
    while b"]" not in lines[-1]:
        lines.append(file.readline())
        if not lines[-1]:
            raise ValueError("no closing bracket")
    rows = b"".join(lines).strip().strip(b"[]").splitlines()
    return np.array([row.split() for row in rows if row.strip()] or np.empty((0, 0)), np.float32)


def _matrix(file: BinaryIO, where: str) -> Array:
    start = file.read(8)
    file.seek(-len(start), os.SEEK_CUR)
    try:
        if start.startswith(_BINARY_MATRICES):
            return np.array(_matio().read_matrix_or_vector(file), order="C")
        if start.lstrip().startswith(b"["):
            return _text_matrix(file)
    except (ValueError, AssertionError, struct.error, MemoryError, OverflowError):
        raise ValueError(f"{where}: the matrix is damaged or cut short. Copy it again.") from None
    raise ValueError(
        f"{where}: the entry starts with {start!r}, so it is not a Kaldi matrix. Vectors, audio "
        "and pickles are not read; write features with copy-feats."
    )


def _from_ark(path: Path) -> Iterator[tuple[str, Array]]:
    with open(path, "rb") as file:
        while (head := file.read(_MAX_KEY_BYTES)).strip():
            key = re.match(rb"\s*([^\s\0]+) ", head)
            if not key:
                raise ValueError(
                    f"{path}: no key at byte {file.tell() - len(head)}. Give an uncompressed "
                    "Kaldi archive, or a list whose name ends in .scp."
                )
            file.seek(key.end() - len(head), os.SEEK_CUR)
            name = nfc(key[1].decode(errors="backslashreplace"))
            yield name, _matrix(file, f"{path}, key {name!r}")


def _inclusive(span: str | None) -> slice:
    first, _, last = (span or ":").partition(":")
    return slice(int(first), int(last) + 1) if first else slice(None)


def _from_scp(path: Path) -> Iterator[tuple[str, Array]]:
    finder = recipe_finder(path.parent)
    for key, (location, where) in read_scp(path).items():
        name, offset, rows, columns = _LOCATION.fullmatch(location).groups()  # type: ignore[union-attr]
        if (archive := finder.find(name)) is None:
            raise FileNotFoundError(f"{where}: there is no archive {name}. Correct the path.")
        with open(archive, "rb") as file:
            file.seek(int(offset or 0))
            matrix = _matrix(file, where)
        yield key, np.ascontiguousarray(matrix[_inclusive(rows), _inclusive(columns)])


def iter_kaldi(path: PathLike, *, frame_rate: float = 100.0) -> Iterator[Utterance]:
    """Read Kaldi features one utterance at a time, for a corpus that does not fit in memory.

    Parameters
    ----------
    path : path
        An archive, binary, compressed or text; or a list whose name ends in ``.scp``.
    frame_rate : float, default=100.0
        Frames per second, which an archive does not record.

    Yields
    ------
    Utterance
        Features with their key as id, and their speaker if an ``utt2spk`` is beside ``path``.
    """
    path = _checked(path)
    if not 0 < frame_rate < np.inf:
        raise ValueError(f"frame_rate must be a positive number, got {frame_rate!r}.")
    utt2spk = path.with_name("utt2spk")
    speakers = {k: v[0] for k, v in read_table(utt2spk).items()} if utt2spk.is_file() else {}
    for key, matrix in (_from_scp if path.suffix.lower() == ".scp" else _from_ark)(path):
        yield Utterance(matrix, speaker=speakers.get(key), id=key, frame_rate=frame_rate)


def read_kaldi(path: PathLike, *, frame_rate: float = 100.0) -> Array:
    """Read all the Kaldi features of an archive or list. Needs the ``kaldi`` extra.

    Parameters
    ----------
    path : path
        As for :func:`iter_kaldi`. Piped commands and pickled entries are refused.
    frame_rate : float, default=100.0
        Frames per second.

    Returns
    -------
    ndarray of Utterance
        In the order of the file.
    """
    return object_array(list(iter_kaldi(path, frame_rate=frame_rate)))


def write_kaldi(X: Any, path: PathLike, *, scp: PathLike | None = None) -> None:
    """Write features as a binary Kaldi archive. Needs the ``kaldi`` extra.

    Parameters
    ----------
    X : iterable of Utterance or of arrays, or a mapping from key to either
        The key is the id with ``_`` for white space, or else is made from the position.
    path : path
        The archive to write.
    scp : path, optional
        Also write a list of where each utterance is in the archive.
    """
    path, matio, lines = _checked(path), _matio(), []
    scp = None if scp is None else _checked(scp)
    with atomic_write(path) as file:
        for key, utterance in named(feature_stream(X)):
            file.write(f"{key} ".encode())
            lines.append(f"{key} {path.absolute()}:{file.tell()}\n")
            matio.write_array(file, utterance.data)
    if scp is not None:
        write_text(scp, "".join(lines))
