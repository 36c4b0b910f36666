"""Keep encoded windows in memory and on disk, under a digest of all that decides their frames."""

import contextlib
import hashlib
import os
import re
import shutil
import struct
import threading
import time
import uuid
import zlib
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skhmtsr._core.jit import Array

_HEADER = struct.Struct("<III")  # frames, features, and a checksum of the float32 values
_OUR_FILE = re.compile(r"[0-9a-f]{64}\.(frames|[0-9a-f]{8}\.tmp)")
_SLACK = 0.05  # of the limit: what is written between two looks at the folder's size
_KEEP_FREE = 200e6  # bytes of the disk, so that the cache never takes the room of a model
_ABANDONED_SECONDS = 3600


def window_key(description: str, clips: Sequence[Array]) -> str:
    """Return a digest of a network's description and a window's samples."""
    digest = hashlib.sha256(f"{description}{[len(clip) for clip in clips]}".encode())
    for clip in clips:
        digest.update(np.ascontiguousarray(clip).data)
    return digest.hexdigest()


class MemoryCache:
    """The frames of the windows used last."""

    def __init__(self) -> None:
        self._frames: OrderedDict[str, Array] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, key: str) -> Array | None:
        """Return a window's frames, if they are still here."""
        with self._lock:
            if key in self._frames:
                self._frames.move_to_end(key)
            return self._frames.get(key)

    def put(self, key: str, frames: Array, limit: float) -> None:
        """Keep a window's frames, and drop the least recently used beyond ``limit`` bytes."""
        with self._lock:
            if key not in self._frames:
                self._frames[key] = frames
                self._size += frames.nbytes
            while self._size > limit:
                self._size -= self._frames.popitem(last=False)[1].nbytes


class DiskCache:
    """A file for each window, in a folder that processes share without locks.

    A file gets its name only when it is complete, and its time is that of its last use. Whatever
    goes wrong with the disk is a miss. No file of another form of name is ever deleted.
    """

    def __init__(self, folder: str | os.PathLike[str], limit: float) -> None:
        self.folder, self.limit = Path(os.path.expanduser(folder)), limit
        self._written = 0  # bytes, since the last look at the folder's size

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.frames"

    def get(self, key: str) -> Array | None:
        """Return a window's frames, if they are here and sound."""
        try:
            content = self._path(key).read_bytes()
            *shape, checksum = _HEADER.unpack_from(content)
            frames = np.frombuffer(content, "<f4", offset=_HEADER.size).reshape(shape)
        except (OSError, ValueError, struct.error):
            return None
        return frames if frames.size and zlib.crc32(frames.data) == checksum else None

    def touch(self, key: str) -> bool:
        """Mark a window as just used, and tell whether that could be done."""
        try:
            now = time.time_ns()  # finer than the file system's own clock
            os.utime(self._path(key), ns=(now, now))
        except OSError:
            return False
        return True

    def put(self, key: str, frames: Array) -> None:
        """Keep a window's frames, if there is room."""
        values = np.ascontiguousarray(frames, "<f4")
        # Not atomic_write: waiting for the disk costs more than a checksum that finds the damage.
        temporary = self.folder / f"{key}.{uuid.uuid4().hex[:8]}.tmp"
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if values.nbytes > min(self.limit, shutil.disk_usage(self.folder).free - _KEEP_FREE):
                return
            with open(temporary, "xb") as file:
                file.write(_HEADER.pack(*values.shape, zlib.crc32(values.data)))
                file.write(values.data)
            os.replace(temporary, self._path(key))
        except OSError:
            with contextlib.suppress(OSError):
                temporary.unlink()
            return
        self.touch(key)
        self._written += values.nbytes
        if self._written > _SLACK * self.limit:
            self.trim()

    def get_note(self, key: str) -> list[str]:
        """Return the words that ``put_note`` kept, or none, and mark them as just used."""
        if (codes := self.get(key)) is None:
            return []
        self.touch(key)
        return codes.astype(np.uint8).tobytes().decode(errors="replace").split()

    def put_note(self, key: str, words: Sequence[str]) -> None:
        """Keep a few words, such as other entries' keys, as an entry like any other."""
        self.put(key, np.frombuffer(" ".join(words).encode(), np.uint8)[None])

    def trim(self) -> None:
        """After writing, delete the files beyond the limit that were used longest ago."""
        if not self._written:
            return
        self._written, files = 0, []
        with contextlib.suppress(OSError), os.scandir(self.folder) as entries:
            for entry in entries:
                with contextlib.suppress(OSError):  # another process may just have deleted it
                    if _OUR_FILE.fullmatch(entry.name):
                        files.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
        total, long_ago = 0, time.time() - _ABANDONED_SECONDS
        for used, size, path in sorted(files, reverse=True):
            total += size
            if used < long_ago if path.endswith(".tmp") else total > self.limit:
                with contextlib.suppress(OSError):
                    os.unlink(path)
