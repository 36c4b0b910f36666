"""Compare what a file's header promises with what the file holds."""

import mmap
import re
import struct
from typing import NamedTuple

Bytes = bytes | mmap.mmap

_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w -]{3}")
_MAX_CHUNKS = 1000
# How each stream starts. Ogg's is the page that begins a Vorbis or an Opus stream.
_STARTS = {
    b"OggS": re.compile(rb"OggS\x00\x02.{20}\x01.(?:\x01vorbis|OpusHead)", re.DOTALL),
    b"fLaC": re.compile(rb"fLaC[\x00\x80]\x00\x00\x22"),
}


class Part(NamedTuple):
    """The bytes of one recording in a file."""

    start: int
    end: int
    is_cut_short: bool = False
    samples_at: int | None = None  # set if the samples run on past the size in the header


def _chunk(
    data: Bytes, at: int, name: bytes, layout: str, *, align: int = 2, inclusive: bool = False
) -> tuple[int, int] | None:
    """Return where a chunk's content starts, and its stated size."""
    header = struct.Struct(layout)
    for _ in range(_MAX_CHUNKS):
        if at + header.size > len(data):
            break
        chunk_name, size = header.unpack_from(data, at)
        size = max(size - header.size * inclusive, 0)
        at += header.size
        if chunk_name[:4] == name:
            return at, size
        at += size + -size % align
    return None


def _sphere_samples(header: bytes, at: int) -> tuple[int, int] | None:
    fields = {key: int(n) for key, n in re.findall(rb"(\w+) -(?:i|s\d) (\d{1,18})\s", header)}
    size = header[8:16].strip()
    if b"sample_count" not in fields or not size.isdigit():
        return None
    width = fields.get(b"channel_count", 1) * fields.get(b"sample_n_bytes", 1)
    return at + int(size), fields[b"sample_count"] * width


def _samples(data: Bytes, at: int) -> tuple[int, int] | None:
    """Return the offset and the stated size of the samples of an uncompressed file."""
    head = data[at : at + 1024]
    if len(head) < 44:
        return None
    match head[:4]:
        case b"RIFF":
            return _chunk(data, at + 12, b"data", "<4sI")
        case b"RIFX":
            return _chunk(data, at + 12, b"data", ">4sI")
        case b"RF64" if chunk := _chunk(data, at + 12, b"data", "<4sI"):
            return chunk[0], struct.unpack_from("<Q", head, 28)[0]
        case b"riff":
            return _chunk(data, at + 40, b"data", "<16sQ", align=8, inclusive=True)
        case b"FORM" if chunk := _chunk(data, at + 12, b"SSND", ">4sI"):
            return chunk[0] + 8, max(chunk[1] - 8, 0)
        case b"caff" if chunk := _chunk(data, at + 8, b"data", ">4sQ", align=1):
            return chunk[0] + 4, max(chunk[1] - 4, 0)
        case b".snd":
            offset, size = struct.unpack_from(">II", head, 4)
            return at + offset, size
        case b"NIST":
            return _sphere_samples(head, at)
    return None


def mpeg_in_wav(data: Bytes) -> int | None:
    """Return where the frames start, if a file is MP2 or MP3 behind a WAV header."""
    form = _chunk(data, 12, b"fmt ", "<4sI") if data[:4] == b"RIFF" else None
    is_mpeg = form is not None and data[form[0] : form[0] + 2] in (b"\x50\0", b"\x55\0")
    return chunk[0] if is_mpeg and (chunk := _samples(data, 0)) else None


def _is_placeholder(size: int) -> bool:
    """Programs that write to a pipe leave a size near the largest one in the header."""
    return any(-(1 << 24) - 4096 <= size - limit <= 64 for limit in (1 << 31, 1 << 32)) or (
        size >= 1 << 62
    )


def _is_metadata(data: Bytes, at: int) -> bool:
    """Tell the tags, chunks and padding that may follow the samples from more samples."""
    for start in (at, at + 1):  # chunks are padded to an even size
        name, size = data[start : start + 4], data[start + 4 : start + 8]
        if name[:3] in (b"ID3", b"TAG") or name in (b"APET", b"LIST", b"id3 "):
            return True
        smallest = min(int.from_bytes(size, "little"), int.from_bytes(size, "big"))
        if _CHUNK_NAME.fullmatch(name) and start + smallest <= len(data):
            return True
    return False


def _uncompressed_parts(data: Bytes) -> list[Part]:
    parts, at = list[Part](), 0
    while chunk := _samples(data, at):
        offset, size = chunk
        end = offset + size
        if end > len(data):
            return [*parts, Part(at, len(data), not _is_placeholder(size))]
        following = end
        if data[at : at + 4] == b"RIFF":
            following = max(end, at + 8 + int.from_bytes(data[at + 4 : at + 8], "little"))
        if following > at and data[following : following + 4] == data[:4]:
            parts.append(Part(at, following))
            at = following
            continue
        # A recorder that died leaves a size of zero, or the size when it last saved the header.
        rest = len(data) - end
        runs_on = rest > (4096 if size else 8) and not _is_metadata(data, end)
        if runs_on and size and not data[end : end + (1 << 16)].strip(b"\0"):
            runs_on = False
        return [*parts, Part(at, len(data), samples_at=offset if runs_on else None)]
    return parts or [Part(0, len(data))]


def _ogg_is_cut_short(data: Bytes, start: int, end: int) -> bool:
    """A whole Ogg stream ends with a complete page that is marked as the last."""
    page = data.rfind(b"OggS\0", start, end)
    if page < 0 or page + 27 > end:
        return True
    table_end = page + 27 + data[page + 26]
    return not data[page + 5] & 4 or table_end + sum(data[page + 27 : table_end]) > end


def parts_of(data: Bytes) -> list[Part]:
    """Return the recordings in a file's bytes: one, unless files were concatenated."""
    kind = data[:4]
    if kind not in _STARTS:
        return _uncompressed_parts(data)
    starts = [0, *(match.start() for match in _STARTS[kind].finditer(data, 1))]
    return [
        Part(start, end, kind == b"OggS" and _ogg_is_cut_short(data, start, end))
        for start, end in zip(starts, [*starts[1:], len(data)], strict=True)
    ]
