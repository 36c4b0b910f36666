"""Find the files that a list names, however another system spelled them."""

import functools
import os
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from skhmtsr._data.text import nfc

_ABSOLUTE = re.compile(r"[/\\~]|[A-Za-z]:[/\\]")
_MAX_FOLDERS, _MAX_FILES = 20_000, 1_000_000


class FileFinder:
    """Look for files under several folders, whatever their separators, accents and case."""

    def __init__(self, *folders: Path) -> None:
        self._folders = [folder.absolute() for folder in folders]
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def find(self, name: str, suffixes: Sequence[str] = ("",)) -> Path | None:
        """Return the file with one of the suffixes added, or None."""
        for folder in self._folders:
            for suffix in suffixes:
                if os.path.isfile(path := folder / (name + suffix)):
                    return path
                loose = self._respell(folder, Path(_portable(name) + suffix))
                if loose is not None and os.path.isfile(loose):
                    return loose
        return None

    def locate(self, name: str, suffixes: Sequence[str] = ("",)) -> Path:
        """Return the file, or else the place where it should be."""
        return self.find(name, suffixes) or self._folders[0] / (_portable(name) + suffixes[0])

    def _respell(self, path: Path, name: Path) -> Path | None:
        for part in name.parts:
            if part in ("..", name.anchor):
                path /= part
                continue
            alike = self._listing(path).get(name_key(part), [])
            alike = [other for other in alike if nfc(other) == nfc(part)] or alike
            if len(alike) != 1:
                return None
            path /= alike[0]
        return path

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            self._listings[folder] = _listing(folder)
        return self._listings[folder]


@functools.lru_cache(maxsize=16)
def _names_by_key(folder: Path, version: object) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name in os.listdir(folder):
        names.setdefault(name_key(name), []).append(name)
    return names


def _listing(folder: Path) -> dict[str, list[str]]:
    """Return a folder's names. They are kept until it changes, for files named one by one."""
    if not os.path.isdir(folder):
        return {}
    status, now = os.stat(folder), time.time_ns()
    # Two changes within one tick of the file system's clock leave the same time.
    tick = 2e9 if status.st_mtime_ns % 10**7 == 0 else 2e7
    is_settled = now - status.st_mtime_ns > tick
    return _names_by_key(folder, (status.st_ino, status.st_mtime_ns if is_settled else now))


def _portable(name: str) -> str:
    return os.path.expanduser(name.replace("\\", "/"))


def name_key(name: str) -> str:
    """Return a file's name as it is compared."""
    return nfc(name).casefold()


def n_shared(a: Sequence[str], b: Sequence[str]) -> int:
    """Count the parts with which two paths both start."""
    return next(
        (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b))
    )


def is_clutter(name: str) -> bool:
    """Tell hidden files and what archivers and office programs leave behind."""
    return name.startswith((".", "~$")) or name == "__MACOSX"


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    for entry in sorted(os.scandir(folder), key=lambda entry: nfc(entry.name)):
        path = Path(entry.path)
        if is_clutter(entry.name):
            continue
        if not os.path.isdir(path):
            yield path
        elif not entry.is_symlink():
            yield from _walk(path, (*above, above[-1] / entry.name))
        else:
            real = path.resolve()
            leads_up = any(other.is_relative_to(real) for other in above)
            is_inside = real.is_relative_to(above[0]) and not any(
                map(is_clutter, real.relative_to(above[0]).parts)
            )
            if not leads_up and not is_inside:
                yield from _walk(path, (*above, real))


def all_files(folder: Path) -> list[Path]:
    """Return the files below a folder, sorted by name.

    A link to a folder is followed unless it leads up, or to what is listed anyway.
    """
    return list(_walk(folder, (folder.resolve(), Path(os.path.abspath(folder)), folder.resolve())))


def _by_name(folder: Path) -> dict[str, list[Path]]:
    files = (
        Path(place, name)
        for place, _, names in islice(os.walk(folder), _MAX_FOLDERS)
        for name in names
    )
    index: dict[str, list[Path]] = {}
    for path in islice(files, _MAX_FILES):
        index.setdefault(name_key(path.name), []).append(path)
    return index


def relocated(names: Iterable[str], folders: Sequence[Path]) -> dict[str, Path]:
    """Find below some folders the files that another machine's absolute paths name.

    The file whose path ends most alike is taken. Where that is a tie, or two names would get one
    file, none is.
    """
    left = {name for name in names if _ABSOLUTE.match(name)}
    places: dict[str, Path] = {}
    for folder in folders:
        index, best = _by_name(folder) if left else {}, dict[str, tuple[int, Path]]()
        for name in left:
            parts = name_key(_portable(name)).split("/")
            scored = sorted(
                (n_shared(parts[::-1], name_key(path.as_posix()).split("/")[::-1]), path)
                for path in index.get(parts[-1], ())
            )
            if scored and (len(scored) == 1 or scored[-1][0] > scored[-2][0]):
                best[name] = scored[-1]
        claims, taken = Counter(best.values()), set(places.values())
        strongest = {path: score for score, path in sorted(claims)}
        for name, (score, path) in best.items():
            if claims[score, path] == 1 and strongest[path] == score and path not in taken:
                places[name] = path
        left -= set(places)
    return places
