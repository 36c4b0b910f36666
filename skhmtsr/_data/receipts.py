"""Remember what was written to an output, to tell it later from a person's file.

A list of results looks like a list of transcripts, and most formats have no place for a mark. So
a few checksums for each output lie in the user's cache. Without them a file is merely kept.
"""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import NamedTuple

from skhmtsr._data.text import PathLike
from skhmtsr._data.user_cache import user_cache

_SAMPLE_BYTES = 2**16


class Receipt(NamedTuple):
    """Checksums of an output, and of what it was made from."""

    content: str = ""
    run: str = ""  # the model, the options and the input
    recording: str = ""
    original: str = ""  # the path of the user's file that it is a copy of


def checksum(*values: object) -> str:
    """Return a short name for values that have a stable ``repr``."""
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:24]


def content_checksum(path: PathLike) -> str:
    """Return a checksum of a whole file."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def path_checksum(path: PathLike) -> str:
    """Return a checksum that every spelling of a path shares."""
    return checksum(os.path.normcase(os.path.realpath(path)))


def recording_checksum(path: PathLike) -> str:
    """Return a checksum of parts of a recording, which follows it when it is moved."""
    try:
        size, digest = os.path.getsize(path), hashlib.sha256()
        with open(path, "rb") as file:
            for start in 0, size // 2, max(size - _SAMPLE_BYTES, 0):
                file.seek(start)
                digest.update(file.read(_SAMPLE_BYTES))
    except OSError:  # told when its audio is read
        return ""
    return checksum(size, digest.hexdigest())


def _place(path: PathLike) -> Path:
    return user_cache() / "outputs" / path_checksum(path)


def receipt_of(path: PathLike) -> Receipt | None:
    """Return what was last written to a path, whatever has become of the file since."""
    try:
        return Receipt(**json.loads(_place(path).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def keep_receipt(path: PathLike, receipt: Receipt) -> None:
    """Remember a file that has just been written."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            (place := _place(path)).parent.mkdir(parents=True, exist_ok=True)
            place.write_text(json.dumps(receipt._asdict() | {"content": content_checksum(path)}))
