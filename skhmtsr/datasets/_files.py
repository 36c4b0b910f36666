"""List the audio files in a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from skhmtsr._io.text import nfc

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".opus", ".oga", ".mp3"),
    *(".sph", ".nist", ".aif", ".aiff", ".au", ".caf"),
)


def is_clutter(name: str) -> bool:
    """Tell hidden files and what archivers leave behind."""
    return name.startswith(".") or name == "__MACOSX"


def audio_files(folder: Path, _above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield the audio below a folder, sorted by name. Links are followed, but not in circles."""
    real = folder.resolve()
    if real in _above:
        return
    for entry in sorted(os.scandir(folder), key=lambda entry: nfc(entry.name)):
        if is_clutter(entry.name):
            continue
        if entry.is_dir():
            yield from audio_files(Path(entry.path), (*_above, real))
        elif entry.name.lower().endswith(AUDIO_SUFFIXES):
            yield Path(entry.path)
