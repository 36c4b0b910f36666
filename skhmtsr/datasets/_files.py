"""List the recordings and the other files in a folder."""

import importlib.util
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from skhmtsr._audio.formats.media import INSTALL_HINT
from skhmtsr._audio.suffixes import RECORDING_SUFFIXES, is_recording, needs_pyav
from skhmtsr._data.finder import FileFinder, all_files, relocated


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Return the recordings, without a video or an M4A whose sound is there in a better form."""
    ranked = sorted(
        filter(is_recording, files), key=lambda path: RECORDING_SUFFIXES.index(path.suffix.lower())
    )
    best: dict[Path, Path] = {}
    for path in ranked:
        best.setdefault(path.with_suffix(""), path)
    kept = {path for path in ranked if not needs_pyav(path)}.union(best.values())
    return [path for path in files if path in kept]


def readable(recordings: list[Path]) -> list[Path]:
    """Leave out what needs PyAV if it is missing. With nothing else, reading gives the error."""
    audio = [path for path in recordings if not needs_pyav(path)]
    if len(audio) in (0, len(recordings)) or importlib.util.find_spec("av"):
        return recordings
    warnings.warn(
        f"{len(recordings) - len(audio)} of {len(recordings)} recordings are left out, such as "
        f"{next(filter(needs_pyav, recordings))}. {INSTALL_HINT}",
        stacklevel=3,
    )
    return audio


def located(
    names: Sequence[str], finder: FileFinder, roots: Sequence[Path]
) -> tuple[dict[str, Path], list[str]]:
    """Return where each listed file is or should be, and a note if some have moved."""
    places = {name: finder.locate(name) for name in names}
    moved = relocated([name for name, path in places.items() if not os.path.isfile(path)], roots)
    if not moved:
        return places, []
    name = min(moved)
    note = f"{len(moved)} recordings are not where the list says: {name} is read as {moved[name]}."
    return places | moved, [note]


def audio_files(folder: Path) -> list[Path]:
    """Return the recordings below a folder, sorted by name."""
    return readable(recordings_among(all_files(folder)))
