"""Write a file so that it is either complete or left as it was."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from skhmtsr._data.text import PathLike

_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your share of the disk is used up",
    errno.EFBIG: "it is larger than this disk or the limit on file sizes allows",
}


def _is_device(path: PathLike) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def check_writable(path: PathLike) -> None:
    """Refuse a path at which no file can be made."""
    if os.path.isdir(path):
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if _is_device(path):
        return
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {folder} first.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write {path}: {folder} is read-only. Give another folder.")


@contextlib.contextmanager
def naming_a_full_disk(path: PathLike) -> Iterator[None]:
    """Add the file and the cause to the bare error of a write that finds no room."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM or hasattr(error, "__notes__"):
            raise
        message = f"cannot be written, as {_NO_ROOM[error.errno]}. Make room, or use another disk"
        named = OSError(error.errno, message, os.fspath(path))
        named.add_note(str(error))  # which also tells an outer write that the file is named
        raise named from None


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces ``path`` when the block ends without an error."""
    check_writable(path)
    if _is_device(path):  # it must not be replaced
        with naming_a_full_disk(path), open(path, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:12]}.tmp")
    try:
        with naming_a_full_disk(path), open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write text atomically, as UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode())
