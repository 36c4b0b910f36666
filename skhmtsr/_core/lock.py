"""A lock between processes, which ends with its holder however that ends."""

import os
import sys
from pathlib import Path
from typing import BinaryIO


def try_lock(path: Path) -> BinaryIO | None:
    """Return an open file that holds the lock until it is closed, or None if it is taken."""
    file = open(path, "ab")  # noqa: SIM115
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # lockf would let a second thread in; unlike it, flock belongs to the open file.
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(
            os.fstat(file.fileno()), os.stat(path)
        ):  # not removed by the last holder
            return file
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    except OSError:  # some network file systems have no locks
        return file
    file.close()
    return None
