"""A folder with a file for each recording, which a later run goes on with."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from skhmtsr._annotations.eaf import linked_recordings
from skhmtsr._annotations.guard import may_replace, refuse_inputs, write_guarded
from skhmtsr._data.receipts import Receipt, path_checksum, receipt_of, recording_checksum
from skhmtsr._data.text import PathLike, nfc

_LONGEST_NAME = 200  # bytes


def _safe(name: str) -> str:
    """Return a name that stays in its folder, on any file system."""
    short = name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    return re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.', "_", short)


def _is_of_recording(path: Path, new: Receipt) -> bool | None:
    """Tell whether a file was made from the same recording. Return None if nothing shows it."""
    if not path.is_file() or not new.recording:
        return None
    if (old := receipt_of(path)) is not None and old.recording:
        is_other_original = old.original and new.original and old.original != new.original
        return old.recording == new.recording and not is_other_original
    linked = linked_recordings(path) if path.suffix.lower() == ".eaf" else []
    return new.recording in map(recording_checksum, linked) if linked else None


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

    def _candidates(self, name: str, recording: PathLike, new: Receipt) -> Iterator[Path]:
        """Yield the name, then with its folder's, since recorders repeat names, then numbered.

        The file of an earlier run comes first, though other inputs may have given it another name.
        """
        stem, suffix = (name, self._suffix) if self._suffix else os.path.splitext(name)
        folder = Path(os.path.abspath(recording)).parent.name
        as_id, stems = re.sub(r"\s", "_", nfc(folder)), [stem, f"{folder}_{stem}"]
        earlier = [*stems, f"{as_id}_{stem}", stem.removeprefix(f"{as_id}_")]
        for path in (self.path / (_safe(each) + suffix) for each in dict.fromkeys(earlier)):
            if _is_of_recording(path, new):
                yield path
        numbered = (f"{_safe(stem)}-{number}" for number in itertools.count(2))
        for each in itertools.chain(map(_safe, stems), numbered):
            if _is_of_recording(path := self.path / (each + suffix), new) is not False:
                yield path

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
        candidates = self._candidates(name, recording, new)
        path = next(path for path in candidates if path.name.casefold() not in self._taken)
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
