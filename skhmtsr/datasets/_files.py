"""List the recordings and the other files in a folder."""

import importlib.util
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from skhmtsr._audio.formats.media import INSTALL_HINT
from skhmtsr._data.finder import FileFinder, relocated
from skhmtsr._data.text import nfc

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".opus", ".oga", ".mp3"),
    *(".sph", ".nist", ".aif", ".aiff", ".au", ".caf", ".aifc", ".w64", ".rf64", ".bwf", ".mp2"),
)
# What phones, cameras and meeting programs record, sound before video. These need PyAV.
MEDIA_SUFFIXES = (
    *(".m4a", ".aac", ".wma", ".amr", ".mka", ".weba", ".webm", ".3gp", ".3gpp"),
    *(".mp4", ".m4v", ".mov", ".mkv", ".avi", ".wmv", ".mpg", ".mpeg", ".mts", ".m2ts", ".ogv"),
)
RECORDING_SUFFIXES = AUDIO_SUFFIXES + MEDIA_SUFFIXES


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


def is_recording(path: Path) -> bool:
    """Tell audio and video by their suffix."""
    return path.suffix.lower() in RECORDING_SUFFIXES


def needs_pyav(path: Path) -> bool:
    """Tell M4A, WebM and video by their suffix."""
    return path.suffix.lower() in MEDIA_SUFFIXES


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Return the recordings, without a video or an M4A whose sound is there in a better form."""
    found = sorted(
        filter(is_recording, files), key=lambda path: RECORDING_SUFFIXES.index(path.suffix.lower())
    )
    best: dict[Path, Path] = {}
    for path in found:
        best.setdefault(path.with_suffix(""), path)
    kept = {path for path in found if not needs_pyav(path)}.union(best.values())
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
