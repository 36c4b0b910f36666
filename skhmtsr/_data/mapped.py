"""Memory-mapped features that reach another process as their place in a file, not as a copy."""

import os
import weakref
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._core.jit import Array


class Block(NamedTuple):
    """A matrix in one version of a file."""

    path: str
    version: tuple[int, ...]
    dtype: str
    offset: int
    shape: tuple[int, int]


class Rows(NamedTuple):
    """Some rows of a block."""

    block: Block
    start: int
    stop: int


# A process maps a block once, however many utterances arrive: each map holds a file descriptor.
_OPEN: weakref.WeakValueDictionary[Block, Array] = weakref.WeakValueDictionary()


def file_version(file: str | int) -> tuple[int, ...]:
    """Return what changes when a file is written again; nothing if there is no file."""
    try:
        status = os.stat(file)
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ino


def map_block(block: Block) -> Array:
    """Return a block as a read-only memory map."""
    if (frames := _OPEN.get(block)) is None:
        if file_version(block.path) != block.version:
            raise FileNotFoundError(
                f"The stored features {block.path} have changed, or this process cannot see them. "
                "Open them again, from a path that every worker shares."
            )
        frames = np.memmap(block.path, block.dtype, "r", block.offset, block.shape)
        frames.block = block  # type: ignore[attr-defined]
        _OPEN[block] = frames
    return frames


def by_reference(data: Any) -> Any:
    """Return the place of rows that are mapped from a file, and anything else as it is."""
    whole = data.base if isinstance(data, np.memmap) else None
    block = getattr(whole, "block", None)
    if whole is None or block is None or file_version(block.path) != block.version:
        return data
    start, rest = divmod(data.ctypes.data - whole.ctypes.data, whole.strides[0])
    layout = data.dtype, data.strides, data.shape[1:]
    if rest or layout != (whole.dtype, whole.strides, whole.shape[1:]):
        return data
    return Rows(block, start, start + len(data))


def resolved(data: Any) -> Any:
    """Undo ``by_reference``."""
    return map_block(data.block)[data.start : data.stop] if isinstance(data, Rows) else data
