"""List the audio files in a folder."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from skhmtsr._io.text import nfc

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".opus", ".oga", ".mp3"),
    *(".sph", ".nist", ".aif", ".aiff", ".au", ".caf"),
)
# What phones and meeting programs record, and libsndfile does not read.
_UNREADABLE_SUFFIXES = (".m4a", ".aac", ".mp4", ".webm", ".wma", ".amr", ".3gp")


def is_clutter(name: str) -> bool:
    """Tell hidden files and what archivers leave behind."""
    return name.startswith(".") or name == "__MACOSX"


def _recordings(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    real = folder.resolve()
    if real in above:
        return
    for entry in sorted(os.scandir(folder), key=lambda entry: nfc(entry.name)):
        if is_clutter(entry.name):
            continue
        if entry.is_dir():
            yield from _recordings(Path(entry.path), (*above, real))
        elif entry.name.lower().endswith(AUDIO_SUFFIXES + _UNREADABLE_SUFFIXES):
            yield Path(entry.path)


def audio_files(folder: Path) -> list[Path]:
    """Return the audio below a folder, sorted by name. Links are followed, but not in circles."""
    found = list(_recordings(folder))
    audio = [path for path in found if path.suffix.lower() in AUDIO_SUFFIXES]
    stems = {path.with_suffix("") for path in audio}
    if lost := [path for path in found if path.with_suffix("") not in stems]:
        warnings.warn(
            f"{len(lost)} of {len(audio) + len(lost)} recordings are left out because their format "
            f"cannot be read, such as {lost[0]}. Convert them to WAV or FLAC.",
            stacklevel=2,
        )
    return audio
