"""Open any kind of audio file as a source of samples that can be read from any point."""

import functools
import os

import soundfile

from skhmtsr._audio.formats.containers import parts_of
from skhmtsr._audio.formats.media import MediaSource, is_media
from skhmtsr._audio.formats.mp3 import mp3_sources
from skhmtsr._audio.formats.sndfile import sndfile_sources
from skhmtsr._audio.formats.source import Joined, Source
from skhmtsr._audio.formats.window import mapped

__all__ = ["Source", "open_source"]

_FORMATS = "WAV, FLAC, Ogg, Opus, MP3 or NIST SPHERE"


def open_source(path: str) -> Source:
    """Return a file's source. What was learned about a file is kept until the file changes."""
    with open(path, "rb") as file:
        status = os.fstat(file.fileno())
        return _source(os.path.abspath(path), file.read(1024), status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=512)
def _source(path: str, head: bytes, size: int, modified: int) -> Source:
    if not head:
        raise ValueError("the file is empty (0 bytes). Record or copy it again.")
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        raise ValueError("it is shorten-compressed SPHERE. Convert it with sph2pipe or ffmpeg.")
    if is_media(head):
        return MediaSource(path)
    try:
        parts = mp3_sources(path, head) or sndfile_sources(path, size)
    except (soundfile.SoundFileError, TypeError) as error:  # TypeError: a headerless .raw file
        try:
            parts = [MediaSource(path)]
        except ValueError:
            reason = getattr(error, "error_string", str(error)).rstrip(".")
            raise ValueError(
                f"it is damaged, or is not {_FORMATS} ({reason}). Convert it or copy it again."
            ) from None
        with mapped(path) as data:
            parts[0].is_cut_short |= parts_of(data)[-1].is_cut_short
    return parts[0] if len(parts) == 1 else Joined(parts)
