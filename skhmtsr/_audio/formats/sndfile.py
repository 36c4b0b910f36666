"""Read WAV, FLAC, Ogg and their like through libsndfile."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import soundfile

from skhmtsr._audio.formats.containers import Part, parts_of
from skhmtsr._audio.formats.media import MediaSource
from skhmtsr._audio.formats.source import TO_THE_END, Source, at_rate, trimmed
from skhmtsr._audio.formats.window import Window, mapped
from skhmtsr._core.jit import Array

_UNKNOWN_LENGTH = 1 << 62
_RAW = ("PCM_S8", "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_BIG_ENDIAN = ("AIFF", "AU", "CAF")
_LEAD_SECONDS = {"OPUS": 0.3}  # the decoder's memory takes this long to fill after a seek


class ForwardFile(soundfile.SoundFile):
    """A sound file that does not seek after each read, which upsets MP3 and streamed FLAC."""

    def seekable(self) -> bool:
        return False

    def can_seek(self) -> bool:
        return super().seekable() and self.format != "MP3"


class SndfileSource(Source):
    """One recording in a file."""

    def __init__(self, path: str, part: Part, file_size: int) -> None:
        self._path = path
        self._range = None if part[:2] == (0, file_size) else part[:2]
        self._layout: dict[str, Any] = {}
        self._substitute: Source | None = None
        self._describe()
        self.is_cut_short = part.is_cut_short
        if part.samples_at is not None:
            if self._raw["subtype"] not in _RAW:
                raise soundfile.SoundFileError("its header was never completed")
            self._range, self._layout = (part.samples_at, part.end), self._raw
            self._describe()

    def _describe(self) -> None:
        with self._opened() as file:
            self.rate, self.n_channels = file.samplerate, file.channels
            self.is_float = file.subtype in ("FLOAT", "DOUBLE")
            self._is_ogg = file.format == "OGG"
            self._can_seek = file.can_seek()
            self._lead = round(_LEAD_SECONDS.get(file.subtype, 0) * self.rate)
            known = file.frames < _UNKNOWN_LENGTH and file.format != "MP3"
            self.n_samples = file.frames if known else None
            usual = "BIG" if file.format in _BIG_ENDIAN else "LITTLE"
            self._raw = {
                "format": "RAW",
                "samplerate": self.rate,
                "channels": self.n_channels,
                "subtype": file.subtype,
                "endian": usual if file.endian == "FILE" else file.endian,
            }

    @contextlib.contextmanager
    def _opened(self) -> Iterator[ForwardFile]:
        with contextlib.ExitStack() as stack:
            # Bytes let through names that are not valid in the file system's encoding.
            name: Any = self._path if os.name == "nt" else os.fsencode(self._path)
            if self._range:
                name = stack.enter_context(Window(self._path, *self._range))
            yield stack.enter_context(ForwardFile(name, **self._layout))

    def blocks(self, first: int, last: int, size: int) -> Iterator[Array]:
        if first and not self._can_seek:
            whole = _decoded(self)[first:last]
            yield from (whole[i : i + size] / np.float32(32768) for i in range(0, len(whole), size))
            return
        if self._substitute is None:
            start = max(first - self._lead, 0)
            try:
                for block in trimmed(self._read(start, last, size), start, first, last):
                    first += len(block)
                    yield block
                return
            except soundfile.SoundFileError:
                if not self._is_ogg or self._range:
                    raise
            # libsndfile refuses the uneven timestamps of voice messages and of edited streams.
            try:
                self._substitute = MediaSource(self._path)
            except ValueError as error:
                raise ValueError(f"its timestamps are uneven, or it is damaged. {error}") from None
        yield from at_rate(self._substitute, self.rate, first, last, size)

    def _read(self, position: int, last: int, size: int) -> Iterator[Array]:
        last = min(last, TO_THE_END if self.n_samples is None else self.n_samples)
        with self._opened() as file:
            if position:
                try:
                    file.seek(position)
                except soundfile.SoundFileError:  # past the end of what is there
                    if self._is_ogg or self._has_its_end():
                        raise
                    self.is_cut_short |= self.n_samples is not None
                    return
            while position < last:
                block = self._block(file, min(size, last - position))
                if not len(block):
                    self.is_cut_short |= self.n_samples is not None
                    return
                position += len(block)
                yield block

    def _block(self, file: ForwardFile, size: int) -> Array:
        block = np.empty((size, self.n_channels), np.float32)
        if file.format != "FLAC":
            return file.read(out=block)
        block.fill(np.nan)  # FLAC holds integers, so this shows how far a failed read came
        try:
            return file.read(out=block)
        except soundfile.SoundFileError:
            if np.isfinite(block[-1, 0]) or self._has_its_end():
                raise
            self.is_cut_short = True
            return block[np.isfinite(block[:, 0])]

    def _has_its_end(self) -> bool:
        """Tell damage in the middle from a file that was cut short."""
        if self.n_samples is None:
            return False
        with self._opened() as file, contextlib.suppress(soundfile.SoundFileError):
            file.seek(self.n_samples - 1)
            return True
        return False


@functools.lru_cache(maxsize=4)
def _decoded(source: SndfileSource) -> Array:
    """Return all of a file that cannot seek. These are telephone codecs, of 60 MB an hour."""
    blocks = [
        np.clip(block * 32768, -32768, 32767).astype(np.int16)
        for block in source.blocks(0, TO_THE_END, 1 << 18)
    ]
    return np.concatenate(blocks) if blocks else np.zeros((0, source.n_channels), np.int16)


def sndfile_sources(path: str, file_size: int) -> list[Source]:
    """Return the recordings in a file."""
    with mapped(path) as data:
        parts = parts_of(data)
    return [SndfileSource(path, part, file_size) for part in parts]
