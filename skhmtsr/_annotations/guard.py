"""The one rule for replacing a file: only our own output, and only while nobody has edited it."""

import contextlib
import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from skhmtsr._annotations.eaf import is_untouched_draft
from skhmtsr._core.lock import try_lock
from skhmtsr._data.atomic import atomic_write, check_writable
from skhmtsr._data.receipts import (
    Receipt,
    content_checksum,
    keep_receipt,
    path_checksum,
    receipt_of,
)
from skhmtsr._data.text import PathLike
from skhmtsr._data.user_cache import user_cache

NEW = Receipt()


def _start(path: PathLike) -> bytes:
    with open(path, "rb") as file:
        return file.read(300)


def _is_model(path: PathLike) -> bool:
    start = _start(path)
    return start.startswith(b"PK\x03\x04") and start[30:].startswith(b"model.json")


def _looks_like_ours(path: PathLike) -> bool:
    """Tell the outputs that show their origin without a receipt."""
    start = _start(path)
    if start.startswith(b'File type = "ooTextFile"'):  # Praat itself writes no trailing zeros
        return b"\nxmin = 0.000000 \n" in start and b'name = "words" \n' in start
    return start.startswith(b'[\n{"id": ')


def may_replace(path: PathLike, new: Receipt = NEW) -> bool:
    """Tell whether writing to a path would lose nobody's work.

    A filled copy of the user's file holds their text, so only another copy of it replaces it.
    """
    if not os.path.isfile(path) or not os.path.getsize(path):
        return True
    old = receipt_of(path)
    if old is not None and old.content == content_checksum(path):
        return old.original in ("", new.original)
    if Path(path).suffix.lower() == ".eaf":
        return is_untouched_draft(Path(path).read_bytes())
    return old is None and _looks_like_ours(path)


def _refusal(path: PathLike) -> FileExistsError:
    what = "is a model" if _is_model(path) else "exists and may hold your own work"
    return FileExistsError(f"{path} {what}, so it is not overwritten. Give another name.")


def refuse_inputs(path: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that is one of the inputs, under any name."""
    for name in set(inputs) if os.path.isfile(path) else ():
        if name is not None and os.path.exists(name) and os.path.samefile(name, path):
            raise ValueError(f"The output {path} is also an input. Give another name.")


def guard(
    path: PathLike,
    inputs: Iterable[PathLike | None] = (),
    new: Receipt = NEW,
    *,
    replaces_model: bool = False,
) -> None:
    """Refuse, before any long work, a file that cannot or must not be written."""
    check_writable(path)
    refuse_inputs(path, inputs)
    if not may_replace(path, new) and not (replaces_model and _is_model(path)):
        raise _refusal(path)


@contextlib.contextmanager
def guarded_write(path: PathLike, receipt: Receipt = NEW) -> Iterator[BinaryIO]:
    """Yield a file that appears once it is complete, unless somebody's work is there by then."""
    with atomic_write(path) as file:
        yield file
        if not may_replace(path, receipt):
            raise _refusal(path)
    keep_receipt(path, receipt)


def write_guarded(path: PathLike, data: bytes, receipt: Receipt = NEW) -> None:
    """Write bytes under the guard. A file that holds just these already is no obstacle."""
    if may_replace(path, receipt) or Path(path).read_bytes() != data:
        with guarded_write(path, receipt) as file:
            file.write(data)


@contextlib.contextmanager
def reserved(path: PathLike) -> Iterator[None]:
    """Refuse an output that another run is still working on, and keep others from this one."""
    place = user_cache() / "outputs" / f"{path_checksum(path)}.lock"
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        lock = try_lock(place)
    except OSError:  # without a cache, the last run to finish meets the guard
        lock = io.BytesIO()
    if lock is None:
        raise FileExistsError(f"Another run is writing {path}. Wait for it, or give another name.")
    with lock:
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                place.unlink()
