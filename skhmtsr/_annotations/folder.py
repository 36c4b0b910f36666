"""A folder with a file for each recording, which a later run goes on with."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from skhmtsr._annotations.eaf import linked_recordings
from skhmtsr._annotations.guard import may_replace, refuse_inputs, write_guarded
from skhmtsr._data.receipts import Receipt, path_checksum, receipt_of, recording_checksum
from skhmtsr._data.text import PathLike

_LONGEST_NAME = 200  # bytes


def _safe(name: str) -> str:
    """Return a name that stays in its folder, on any file system."""
    short = name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    return re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.', "_", short)


def _is_another_recordings(path: Path, new: Receipt) -> bool:
    if not path.is_file() or not new.recording:
        return False
    if (old := receipt_of(path)) is not None and old.recording:
        is_other_original = old.original and new.original and old.original != new.original
        return old.recording != new.recording or bool(is_other_original)
    linked = linked_recordings(path) if path.suffix.lower() == ".eaf" else []
    return bool(linked) and new.recording not in map(recording_checksum, linked)


class OutputFolder:
    """Gives each recording its file, and tells which of them are still to be made.

    Attributes
    ----------
    paths : dict
        The file of each name that was claimed.
    finished, protected : list of Path
        The files that the same run has made before, and those that may hold somebody's work.
    """

    def __init__(self, path: PathLike, suffix: str = "", *, restart: bool = False) -> None:
        self.path, self._suffix, self._restart = Path(path), suffix, restart
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{path} is a file, not a folder. Give another name.")
        self.paths: dict[str, Path] = {}
        self.finished: list[Path] = []
        self.protected: list[Path] = []
        self._receipts: dict[str, Receipt] = {}
        self._taken: set[str] = set()

    def _candidates(self, name: str, recording: PathLike) -> Iterator[Path]:
        """Yield the name, then with its folder's, since recorders repeat names, then numbered."""
        stem, suffix = (name, self._suffix) if self._suffix else os.path.splitext(name)
        numbered = (f"{_safe(stem)}-{number}" for number in itertools.count(2))
        stems = _safe(stem), _safe(f"{Path(os.path.abspath(recording)).parent.name}_{stem}")
        return (self.path / (each + suffix) for each in itertools.chain(stems, numbered))

    def claim(
        self,
        name: str,
        recording: PathLike,
        run: str,
        *,
        inputs: Iterable[PathLike | None] = (),
        original: PathLike | None = None,
        key: str | None = None,
    ) -> bool:
        """Choose the file for a recording's result, and tell whether it is to be written.

        ``run`` is a checksum of all that the result depends on, and ``original`` the user's file
        if the result is a copy of one. ``key`` stands for a ``name`` that is not unique.
        """
        copied = "" if original is None else path_checksum(original)
        new = Receipt("", run, recording_checksum(recording), copied)
        path = next(
            path
            for path in self._candidates(name, recording)
            if path.name.casefold() not in self._taken and not _is_another_recordings(path, new)
        )
        self._taken.add(path.name.casefold())
        self.paths[key or name], self._receipts[key or name] = path, new
        old = receipt_of(path) if path.is_file() and path.stat().st_size else None
        if old is not None and old.run == run and not self._restart:
            self.finished.append(path)
        elif not may_replace(path, new):
            self.protected.append(path)
        else:
            refuse_inputs(path, [recording, original, *inputs])
            return True
        return False

    def write(self, name: str, data: bytes) -> None:
        """Write the file of a name that was claimed."""
        self.path.mkdir(parents=True, exist_ok=True)
        write_guarded(self.paths[name], data, self._receipts[name])

    def describe_protected(self) -> str:
        """Say which recordings were left out."""
        n = len(self.protected)
        return (
            f"Left out {n} recording{'s' * (n != 1)} whose file may hold your own work, such as "
            f"{self.protected[0]}. Give another folder."
        )
