"""Find the files that a list names, however another system spelled them."""

import os
from collections.abc import Sequence
from pathlib import Path

from skhmtsr._io.text import nfc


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
            alike = self._listing(path).get(nfc(part).casefold(), [])
            alike = [other for other in alike if nfc(other) == nfc(part)] or alike
            if len(alike) != 1:
                return None
            path /= alike[0]
        return path

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            for name in os.listdir(folder) if os.path.isdir(folder) else ():
                listing.setdefault(nfc(name).casefold(), []).append(name)
        return self._listings[folder]


def _portable(name: str) -> str:
    return os.path.expanduser(name.replace("\\", "/"))
