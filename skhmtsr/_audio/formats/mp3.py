"""Read MP3 files through a table of their frames.

libsndfile stops at a length that it guesses from the first frame, and walks from the start of
the file for every seek. So it is given only the frames that are wanted, as a small file.
"""

import functools
import io
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skhmtsr._audio.formats.containers import Bytes, mpeg_in_wav
from skhmtsr._audio.formats.sndfile import ForwardFile
from skhmtsr._audio.formats.source import Source
from skhmtsr._audio.formats.window import mapped
from skhmtsr._core.jit import Array

# Kilobits a second by (MPEG-1, layer), for the indices from 1 to 14.
_LOW_BIT_RATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_BIT_RATES = {
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (False, 3): _LOW_BIT_RATES,
    (False, 2): _LOW_BIT_RATES,
}
_DECODER_DELAY = 529
_RESERVOIR = 511  # a frame's data may start this many bytes earlier, in other frames
_LEAD_FRAMES = 3  # the filter banks overlap
_OTHER_FORMATS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"OggS", b"fLaC", b"FORM", b"NIST", b"caff")


class _Format(NamedTuple):
    rate: int
    n_channels: int
    layer: int
    frame_length: int  # in samples


class _Header(NamedTuple):
    format: _Format
    size: int
    side_start: int
    side_end: int


@functools.lru_cache(maxsize=1024)
def _header(four: bytes) -> _Header | None:
    if len(four) < 4 or four[0] != 0xFF or four[1] < 0xE0:
        return None
    version, layer = four[1] >> 3 & 3, 4 - (four[1] >> 1 & 3)
    bit_rate, frequency, padding = four[2] >> 4, four[2] >> 2 & 3, four[2] >> 1 & 1
    if version == 1 or layer not in (2, 3) or bit_rate in (0, 15) or frequency == 3:
        return None
    is_first, n_channels = version == 3, 1 if four[3] >> 6 == 3 else 2
    rate = (44100, 48000, 32000)[frequency] // {3: 1, 2: 2, 0: 4}[version]
    length = 1152 if is_first or layer == 2 else 576
    size = length * 125 * _BIT_RATES[is_first, layer][bit_rate - 1] // rate + padding
    side_start = 4 if four[1] & 1 else 6
    side_size = ((9, 17), (17, 32))[is_first][n_channels - 1] if layer == 3 else 0
    kind = _Format(rate, n_channels, layer, length)
    return _Header(kind, size, side_start, side_start + side_size)


def _after_tag(data: Bytes, at: int) -> int:
    """Skip ID3 tags, whose pictures may look like frames."""
    while len(tag := data[at : at + 10]) == 10 and tag[:3] == b"ID3" and max(tag[6:]) < 128:
        at += 10 + sum(byte << 7 * i for i, byte in enumerate(reversed(tag[6:])))
    return at


def _starts_run(data: Bytes, at: int) -> bool:
    """Tell a frame from bytes that look like one, by the frames that follow it."""
    kinds = set[_Format]()
    for _ in range(4):
        if (header := _header(data[at : at + 4])) is None:
            return bool(kinds) and at == len(data)
        kinds.add(header.format)
        at += header.size
    return len(kinds) == 1


def _next_run(data: Bytes, at: int, limit: int) -> int:
    """Return the start of the next run of frames, or -1."""
    while True:
        at = _after_tag(data, at + 128 if data[at : at + 3] == b"TAG" else at)
        sync = data.find(b"\xff", at, limit)
        if sync < 0 or _starts_run(data, sync):
            return sync
        at = sync + 1


class Mp3Source(Source):
    """A run of frames of one format, from one encoding."""

    def __init__(self, path: str, header: _Header, info: bytes = b"") -> None:
        self.rate, self.n_channels = header.format[:2]
        self.format = header.format
        self.offsets = array("q")
        self._path = path
        self.n_promised, self._delay, self._padding = _stated_length(info)

    def finish(self) -> None:
        """Work out the length, once all frames are listed."""
        n_frames = len(self.offsets)
        self.is_cut_short |= n_frames + 1 < self.n_promised  # some count the tag's own frame
        padding = self._padding if n_frames == self.n_promised else 0
        self.n_samples = max(n_frames * self.format.frame_length - self._delay - padding, 0)

    def blocks(self, first: int, last: int, size: int) -> Iterator[Array]:
        last = min(last, self.length())
        for start in range(first, last, size):
            yield self._decode(start + self._delay, min(start + size, last) + self._delay)

    def _frames(self, first: int, last: int) -> tuple[int, list[bytes]]:
        """Return frames with the earlier ones that they depend on, and the number of the first."""
        frames, reservoir = list[bytes](), 0
        with open(self._path, "rb") as file:
            for i in range(last - 1, -1, -1):
                file.seek(self.offsets[i])
                four = file.read(4)
                if (header := _header(four)) is None:
                    raise ValueError("it changed while it was being read.")
                frames.append(four + file.read(header.size - 4))
                reservoir += header.size - header.side_end if i < first - _LEAD_FRAMES else 0
                if reservoir >= _RESERVOIR:
                    break
        return last - len(frames), frames[::-1]

    def _decode(self, first: int, last: int) -> Array:
        length = self.format.frame_length
        number, frames = self._frames(first // length, -(-last // length))
        if self.format.layer == 3:
            _mute_orphans(frames)
        # Silent frames of the lowest bit rate come first, so that the guessed length is ample.
        four = bytes([0xFF, frames[0][1] | 1, frames[0][2] & 0x0C | 0x10, frames[0][3]])
        header = _header(four)
        assert header is not None
        silence = four.ljust(header.size, b"\0")
        skipped = first - (number - 2) * length
        out = np.zeros((skipped + last - first, self.n_channels), np.float32)
        with ForwardFile(io.BytesIO(b"".join([silence, silence, *frames, silence * 2]))) as file:
            file.read(out=out)
        return out[skipped:]


def _mute_orphans(frames: list[bytes]) -> None:
    """Silence the first frames whose data starts before them all: the decoder would complain."""
    available = 0
    for i, frame in enumerate(frames):
        header = _header(frame[:4])
        if header is None or available >= _RESERVOIR:
            return
        start, end = header.side_start, header.side_end
        n_bits = 9 if header.format.frame_length == 1152 else 8
        if int.from_bytes(frame[start : start + 2], "big") >> 16 - n_bits > available:
            # It still points as far back as it can, so that the decoder keeps those bytes.
            side = (available << 16 - n_bits).to_bytes(2, "big").ljust(end - start, b"\0")
            frames[i] = frame[:start] + side + frame[end:]
        available += header.size - end


def _info(data: Bytes, at: int, header: _Header) -> bytes:
    """Return the tag that an encoder leaves in a first frame without sound, if this is one."""
    start = at + 4 + header.side_end - header.side_start
    if data[start : start + 4] in (b"Xing", b"Info"):
        return data[start : at + header.size]
    return data[at + 36 : at + header.size] if data[at + 36 : at + 40] == b"VBRI" else b""


def _stated_length(info: bytes) -> tuple[int, int, int]:
    """Return the number of frames, and the samples to drop at the start and at the end."""
    if info[:4] == b"VBRI":
        return int.from_bytes(info[14:18], "big"), 0, 0
    if len(info) < 12:
        return 0, 0, 0
    n_frames = int.from_bytes(info[8:12], "big") if info[7] & 1 else 0
    lame = info[8 + sum(size for bit, size in enumerate((4, 4, 100, 4)) if info[7] >> bit & 1) :]
    gaps = int.from_bytes(lame[21:24], "big") if len(lame) >= 24 and lame[0] else 0
    return n_frames, (gaps >> 12) + _DECODER_DELAY, max((gaps & 0xFFF) - _DECODER_DELAY, 0)


def mp3_sources(path: str, head: bytes) -> list[Source]:
    """Return the encodings in a file, in order; none if it is not MP3."""
    wrapped = mpeg_in_wav(head)
    if wrapped is None and head.startswith((*_OTHER_FORMATS, b".snd")):
        return []
    parts: list[Mp3Source] = []
    with mapped(path) as data:
        at = _after_tag(data, wrapped or 0)
        if data[at : at + 4] in _OTHER_FORMATS:
            return []
        at = _next_run(data, at, at + (1 << 16))
        while 0 <= at < len(data):
            header = _header(data[at : at + 4])
            is_new = header is None or not parts or header.format != parts[-1].format
            if header is None or (is_new and not _starts_run(data, at)):
                at = _next_run(data, at, len(data))
                continue
            if at + header.size > len(data):
                parts[-1].is_cut_short = True
                break
            info = _info(data, at, header)
            if info or is_new:
                parts.append(Mp3Source(path, header, info))
            if not info:
                parts[-1].offsets.append(at)
            at += header.size
    for part in parts:
        part.finish()
    return list(parts)
