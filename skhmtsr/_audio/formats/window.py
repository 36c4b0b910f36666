"""A range of a file's bytes, as a file."""

import contextlib
import mmap
import os
from collections.abc import Iterator
from typing import Any, BinaryIO


class Window:
    """Reads the bytes from ``start`` to ``end``. Once released, it reopens on the next read."""

    def __init__(self, path: str, start: int, end: int) -> None:
        self._path, self._start, self._size = path, start, end - start
        self._position = 0
        self._file: BinaryIO | None = None

    def read(self, size: int) -> bytes:
        if self._position >= self._size:
            return b""
        if self._file is None:
            self._file = open(self._path, "rb")  # noqa: SIM115
        self._file.seek(self._start + self._position)
        data = self._file.read(min(size, self._size - self._position))
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def release(self) -> None:
        """Close the file underneath, so that it can be moved or deleted."""
        if self._file is not None:
            self._file.close()
            self._file = None

    def __enter__(self) -> "Window":
        return self

    def __exit__(self, *error: Any) -> None:
        self.release()


@contextlib.contextmanager
def mapped(path: str) -> Iterator[bytes | mmap.mmap]:
    """Give all of a file's bytes, which are read only where they are looked at."""
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size < 1 << 18:
            yield file.read()
        else:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                yield data
