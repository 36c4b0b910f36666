"""Read M4A, WebM and the sound of videos through PyAV.

Timestamps are too coarse in some containers to find a sample by. So decoding notes the sample at
which a frame starts, about once a second, and later reads seek to such a frame.
"""

import bisect
import contextlib
import os
import re
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import soxr

from skhmtsr._audio.formats.source import (
    MAX_RATE,
    MIN_RATE,
    TO_THE_END,
    Source,
    trimmed,
    with_channels,
)
from skhmtsr._audio.formats.window import Window
from skhmtsr._core.jit import Array

# MP4 and QuickTime, Matroska and WebM, AVI, ASF and WMA, AMR, FLV, MPEG streams, ADTS, Theora.
_SIGNATURES = re.compile(
    rb"....(?:ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |0&\xb2u|#!AMR|FLV\x01|\0\0\x01\xba"
    rb"|(?:....)?G(?:.{187}|.{191})G(?:.{187}|.{191})G|\xff[\xf0\xf1\xf8\xf9]"
    rb"|OggS.{24}(?:\x80theora|fishead|\x7fFLAC|Speex)",
    re.DOTALL,
)
INSTALL_HINT = 'M4A, WebM and video need PyAV: in a clone of skhmtsr, pip install ".[media]".'
# Playlists are formats too, and would make FFmpeg open other files and addresses.
_OPTIONS = {
    "format_whitelist": "mov,matroska,avi,asf,amr,flv,mpeg,mpegts,mpegvideo,aac,ac3,ogg,wav,w64,"
    "aiff,caf,au,flac,wv",
    "protocol_whitelist": "none",
}
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_STATE_THEIR_LENGTH = ("mov", "matroska")
_LEAD_SECONDS = 0.3  # a decoder's memory takes this long to fill after a seek
# Between these the sound is made to follow its timestamps: by silence, or by leaving some out.
_MIN_GAP_SECONDS, _MAX_GAP_SECONDS, _MAX_EXCESS_SECONDS = 0.025, 600, 0.5
_FRAMES_AHEAD = 8  # that must agree on a gap, since a live recording's timestamps jitter
_DEFAULT_TRACK = 1  # FFmpeg's flag


class _Open(NamedTuple):
    source: "MediaSource"
    process: int
    window: Window
    container: Any


class _Mark(NamedTuple):
    sample: int
    pts: int
    lag: float  # of the samples behind the timestamps, in seconds


# Opening an MP4 file reads its whole table of frames, so the last few stay open.
_idle: deque[_Open] = deque(maxlen=8)


def is_media(head: bytes) -> bool:
    """Tell, from a file's first bytes, a format that only PyAV reads."""
    return _SIGNATURES.match(head) is not None


def _av() -> Any:
    try:
        import av
    except ImportError:
        raise ValueError(INSTALL_HINT) from None
    return av


class MediaSource(Source):
    """The default sound track of a file, on the clock that a player shows."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._marks: list[_Mark] = []
        with self._opened(fresh=True) as container:
            tracks = container.streams.audio
            defaults = (i for i, one in enumerate(tracks) if one.disposition.value & _DEFAULT_TRACK)
            self._track = next(defaults, 0)
            stream = tracks[self._track]
            if len(tracks) > 1:
                self.note = (
                    f"has {len(tracks)} sound tracks, and only number {self._track + 1} is read, "
                    "as in a player. For another, extract it: ffmpeg -i VIDEO -map 0:a:N out.wav, "
                    "with N counted from 0."
                )
            self._origin = (container.start_time or 0) / 1e6
            self._stated = _stated_seconds(container, stream, self._origin)
            frame = next(self._decoded(container), None)
        if frame is None:
            raise ValueError("its sound track is empty, or in a codec that PyAV cannot decode.")
        self.rate, self.n_channels = frame.sample_rate, len(frame.layout.channels)

    def duration(self) -> float:
        return self._stated if self._stated and self.n_samples is None else super().duration()

    def _open(self) -> _Open:
        av, window = _av(), Window(self._path, 0, os.path.getsize(self._path))
        try:
            with window:
                container = av.open(
                    window, "r", container_options=_OPTIONS, metadata_errors="ignore"
                )
        except (av.FFmpegError, OSError) as error:
            raise ValueError(
                f"it is damaged, or its recording was never finished ({error.strerror}). "
                "Copy it again."
            ) from None
        if not container.streams.audio:
            raise ValueError("it has no sound track.")
        return _Open(self, os.getpid(), window, container)

    @contextlib.contextmanager
    def _opened(self, *, fresh: bool) -> Iterator[Any]:
        held = None
        for other in () if fresh else tuple(_idle):
            if other.source is self and other.process == os.getpid():
                with contextlib.suppress(ValueError, IndexError):  # another thread took it
                    _idle.remove(other)
                    held = other
                    break
        held = held or self._open()
        try:
            with held.window:
                yield held.container
        finally:
            _idle.append(held)

    def _decoded(self, container: Any) -> Iterator[Any]:
        """Yield frames. A damaged packet is left out, and its time is filled as any gap is."""
        failure = _av().FFmpegError
        try:
            for packet in container.demux(container.streams.audio[self._track]):
                with contextlib.suppress(failure):
                    yield from packet.decode()
        except (failure, IndexError):  # IndexError: a stream that the header did not list
            self.is_cut_short = True

    def blocks(self, first: int, last: int, size: int) -> Iterator[Array]:
        wanted = first - _LEAD_SECONDS * self.rate
        index = bisect.bisect_right(self._marks, wanted, key=lambda mark: mark.sample) - 1
        # A seek may land late. Then try from further back, and in the end from the start.
        for back in (1, 8, 64):
            if index - back < 0:
                break
            mark = self._marks[index]
            with self._opened(fresh=False) as container:
                if frames := self._from_mark(container, self._marks[index - back], mark):
                    yield from trimmed(self._samples(frames, mark), mark.sample, first, last)
                    return
        with self._opened(fresh=True) as container:
            start = _Mark(0, 0, self._origin)
            yield from trimmed(self._samples(self._decoded(container), start), 0, first, last)

    def _from_mark(self, container: Any, earlier: _Mark, mark: _Mark) -> Iterator[Any] | None:
        try:
            container.seek(earlier.pts, stream=container.streams.audio[self._track])
        except (_av().FFmpegError, OSError):
            return None
        frames = self._decoded(container)
        first = next((f for f in frames if f.pts is not None and f.pts >= mark.pts), None)
        return None if first is None or first.pts != mark.pts else chain([first], frames)

    def _samples(self, frames: Iterator[Any], start: _Mark) -> Iterator[Array]:
        position, lag, excess = start.sample, start.lag, 0
        convert = _Converter(self.rate, self.n_channels)
        for frame, earliest, latest in _with_times(frames):
            if frame.pts is not None and frame.time_base:
                clock = lag + (position - excess) / self.rate
                gap = min(max(earliest - clock, 0), latest - clock)
                if _MIN_GAP_SECONDS < gap < _MAX_GAP_SECONDS:
                    for n in range(round(gap * self.rate), 0, -self.rate):
                        position += min(n, self.rate)
                        yield np.zeros((min(n, self.rate), self.n_channels), np.float32)
                elif position and _MIN_GAP_SECONDS < -gap < _MAX_EXCESS_SECONDS:
                    excess += round(-gap * self.rate)
                elif abs(gap) > _MIN_GAP_SECONDS:  # the clock restarts where files were joined
                    lag += gap
                if not excess:
                    self._note(_Mark(position, frame.pts, lag))
            block = convert(frame)
            lag += frame.samples / frame.sample_rate - len(block) / self.rate  # in the resampler
            block, excess = block[excess:], max(excess - len(block), 0)
            position += len(block)
            yield block
        self.n_samples = position
        self.is_cut_short |= position / self.rate < (self._stated or 0) - 0.5

    def _note(self, mark: _Mark) -> None:
        marks = self._marks
        if not marks or (mark.sample >= marks[-1].sample + self.rate and mark.pts > marks[-1].pts):
            marks.append(mark)

    def length(self) -> int:
        if self.n_samples is None:
            deque(self.blocks(TO_THE_END - 1, TO_THE_END, 1), maxlen=0)
        return self.n_samples or 0


def _with_times(frames: Iterator[Any]) -> Iterator[tuple[Any, float, float]]:
    """Yield each frame with the earliest and the latest start that it and the next few imply."""
    ahead, starts, elapsed = deque[tuple[Any, float]](), deque[float](), 0.0
    for frame in chain(frames, [None]):
        if frame is not None:
            ahead.append((frame, elapsed))
            if frame.pts is not None and frame.time_base:
                starts.append(frame.time - elapsed)
            elapsed += frame.samples / max(frame.sample_rate, 1)
        while len(ahead) > (0 if frame is None else _FRAMES_AHEAD):
            first, before = ahead.popleft()
            yield first, min(starts, default=0) + before, max(starts, default=0) + before
            if first.pts is not None and first.time_base:
                starts.popleft()


def _stated_seconds(container: Any, stream: Any, origin: float) -> float | None:
    if not container.format.name.startswith(_STATE_THEIR_LENGTH):
        return None
    if stream.duration:
        return float(((stream.start_time or 0) + stream.duration) * stream.time_base) - origin
    if match := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3]) - origin
    # With a picture, the container's length may be that of the picture.
    return container.duration / 1e6 if container.duration and len(container.streams) == 1 else None


class _Converter:
    """Turns frames into float32 samples of one rate and width, which may change in a stream."""

    def __init__(self, rate: int, n_channels: int) -> None:
        self._rate, self._n_channels = rate, n_channels
        self._stream: tuple[tuple[int, int], Any] | None = None

    def __call__(self, frame: Any) -> Array:
        kind = np.dtype(_SAMPLE_TYPES[frame.format.name.removesuffix("p")])
        width = len(frame.layout.channels)
        if frame.format.is_planar:
            # With eight channels or more, frame.planes counts past the last one and may crash.
            plane = _av().audio.plane.AudioPlane
            planes = [np.frombuffer(plane(frame, i), kind, frame.samples) for i in range(width)]
            block = np.array(planes, np.float32).T
        else:
            block = np.frombuffer(frame.planes[0], kind, frame.samples * width)
            block = block.reshape(-1, width).astype(np.float32)
        if kind.kind != "f":
            block = block * np.float32(2.0 ** (1 - 8 * kind.itemsize)) - (kind.kind == "u")
        if frame.sample_rate != self._rate:
            if not MIN_RATE <= frame.sample_rate <= MAX_RATE:
                raise ValueError(f"it is damaged: its rate changes to {frame.sample_rate} Hz.")
            if self._stream is None or self._stream[0] != (frame.sample_rate, width):
                stream = soxr.ResampleStream(frame.sample_rate, self._rate, width)
                self._stream = (frame.sample_rate, width), stream
            block = self._stream[1].resample_chunk(np.ascontiguousarray(block))
        return with_channels(block, self._n_channels)
