"""Take utterances through the caches and a network."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import joblib
import numpy as np

from skhmtsr._audio.files import is_path, resample
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs, one_blas_thread
from skhmtsr._core.version import __version__
from skhmtsr._data.items import by_speaker
from skhmtsr._data.mapped import file_version
from skhmtsr._data.receipts import recording_checksum
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import waveform
from skhmtsr._features.encoder.cache import DiskCache, MemoryCache, window_key
from skhmtsr._features.encoder.context import N_CENTRES, AttentionContext
from skhmtsr._features.encoder.context_speech import context_speech
from skhmtsr._features.encoder.networks import EncoderNetwork
from skhmtsr._features.encoder.totals import add_to_total, counting_time
from skhmtsr._features.encoder.whisper import Whisper
from skhmtsr._features.encoder.windows import Piece, packed, pieces

Window = list[Piece]
Job = list[list[Array]]  # the clips of each of some windows

_MEMORY = MemoryCache()
_JOB_FRAMES = 500  # worth sending to a worker, and few enough to share out evenly


def default_jobs(network: EncoderNetwork) -> int | None:
    """Return the jobs for ``n_jobs=None``: joblib's setting if there is one, or else every core."""
    _, chosen = joblib.parallel.get_active_backend(prefer="threads")
    if network.uses_threads or chosen not in (None, 1):
        return None
    threads = os.environ.get("OMP_NUM_THREADS", "")  # joblib sets it in its own workers
    return int(threads) if threads.isdecimal() and int(threads) else joblib.cpu_count()


@dataclass
class Caches:
    """The process's memory and a folder, as one encoder's settings have them."""

    memory_limit: float  # bytes
    disk: DiskCache | None

    def get(self, key: str) -> Array | None:
        """Return an entry from either cache."""
        values = _MEMORY.get(key) if self.memory_limit else None
        return self.disk.get(key) if values is None and self.disk else values

    def keep(self, key: str, values: Array, *, is_new: bool, in_memory: bool = True) -> None:
        """Keep an entry, or mark it as just used."""
        if self.disk and (is_new or not self.disk.touch(key)):
            self.disk.put(key, values)
        if self.memory_limit and in_memory:
            _MEMORY.put(key, values, self.memory_limit)

    def trim(self) -> None:
        """Bring the folder within its limit."""
        if self.disk:
            self.disk.trim()


@counting_time()
@one_blas_thread
def make_context(
    network: Whisper, utterances: Sequence[Utterance], bare_rate: int | None, caches: Caches
) -> AttentionContext:
    """Summarise a window of speech, or of silence if there is too little to fill one."""
    clips = context_speech(network, utterances, bare_rate, caches.disk)
    key = window_key(f"context of {network.description} on {network.device}", clips)
    kept = caches.get(key)
    centres = network.context_of(clips) if kept is None else kept
    caches.keep(key, centres.reshape(-1, centres.shape[-1]), is_new=kept is None)
    caches.trim()
    shape = max(network.layers), -1, N_CENTRES, centres.shape[-1]
    return AttentionContext(network.fingerprint, bool(clips), centres.reshape(shape).copy())


@dataclass
class Encoding:
    """One call's work. ``run`` returns the frames of each utterance."""

    network: EncoderNetwork
    centres: Array | None  # of the context
    utterances: Sequence[Utterance]
    sample_rate: int | None  # of bare arrays
    caches: Caches
    is_training: bool

    def __post_init__(self) -> None:
        self._features: dict[int, Array] = {}
        self._pending: deque[tuple[Window, str]] = deque()  # in the order of the jobs' results
        context = [] if self.centres is None else [self.centres]
        self._method = window_key(f"{self.network.description} on {self.network.device}", context)
        self._checksum = functools.cache(recording_checksum)

    def _read(self, i: int) -> Array:
        return resample(*waveform(self.utterances[i], i, self.sample_rate), self.network.rate)

    def _pieces(self, i: int, samples: Array) -> list[Piece]:
        network = self.network
        n_frames = max(len(samples) // network.hop, 1)
        self._features[i] = np.empty((n_frames, network.n_features), dtype=np.float32)
        return list(pieces(i, samples, network.hop, *network.part_size(n_frames)))

    def _key(self, window: Window) -> str:
        return window_key(self._method, [piece.samples for piece in window])

    def _file_key(self, utterance: Utterance) -> str:
        """Return a digest of a stretch of a file, which changes when the file is written again."""
        stretch = utterance.start, utterance.end, utterance.channel
        file = file_version(os.fspath(utterance.data)), self._checksum(utterance.data)
        return window_key(f"{self._method}, {__version__}, {file}, {stretch}", [])

    def _take(self, window: Window, key: str, frames: Array, *, is_new: bool) -> None:
        """Give a window's frames to its utterances and to the caches."""
        # A recording is recognised once, and memory must not follow its length.
        in_memory = self.is_training or self.utterances[window[0].clip].start is None
        self.caches.keep(key, frames, is_new=is_new, in_memory=in_memory)
        total = "encoded" if is_new else "cached"
        for piece in window:
            own, frames = frames[piece.keep], frames[piece.n_frames :]
            self._features[piece.clip][piece.at : piece.at + len(own)] = own
            add_to_total(total, len(own) * self.network.hop / self.network.rate)

    def _take_unread(self, i: int, note: list[str]) -> bool:
        """Take an utterance's windows by their noted keys, and tell whether all were there."""
        n_samples, *keys = note
        parts = self._pieces(i, np.empty(int(n_samples), np.float32))
        kept = [frames for frames in map(self.caches.get, keys) if frames is not None]
        if not len(parts) == len(keys) == len(kept):
            return False
        for piece, key, frames in zip(parts, keys, kept, strict=True):
            self._take([piece], key, frames, is_new=False)
        return True

    def _windows(self, order: Iterable[int]) -> Iterator[tuple[Window, str]]:
        """Yield windows with their keys.

        Decoding a file can cost more than the cache's frames do, so the cache notes its keys.
        """
        if self.network.packs:
            parts = (piece for i in order for piece in self._pieces(i, self._read(i)))
            yield from ((each, self._key(each)) for each in packed(parts, self.network.window))
            return
        for i in order:
            disk = self.caches.disk if is_path(self.utterances[i].data) else None
            file_key = self._file_key(self.utterances[i]) if disk else ""
            if disk and (note := disk.get_note(file_key)) and self._take_unread(i, note):
                continue
            samples = self._read(i)
            windows = [[piece] for piece in self._pieces(i, samples)]
            keys = list(map(self._key, windows))
            if disk:
                disk.put_note(file_key, [str(len(samples)), *keys])
            yield from zip(windows, keys, strict=True)

    def _jobs(self, order: Iterable[int]) -> Iterator[Job]:
        """Take the windows that a cache has, and yield the others."""
        job, n_frames = Job(), 0
        for window, key in self._windows(order):
            if (frames := self.caches.get(key)) is not None:
                self._take(window, key, frames, is_new=False)
                continue
            self._pending.append((window, key))
            job.append([piece.samples for piece in window])
            n_frames += sum(piece.n_frames for piece in window)
            if n_frames >= _JOB_FRAMES:
                yield job
                job, n_frames = Job(), 0
        if job:
            yield job

    @counting_time()
    def run(
        self, encode: Callable[[Job], list[Array]], n_jobs: int | None, verbose: int
    ) -> list[Array]:
        """Return the frames of each utterance. Only this process reads audio and the caches."""
        order: Iterable[int] = [i for _, own in by_speaker(self.utterances) for i in own]
        if verbose:
            from tqdm.auto import tqdm

            order = tqdm(order, desc="PretrainedEncoder", unit=" clips")
        try:
            for results in map_jobs(encode, self._jobs(order), n_jobs=n_jobs):
                for frames in results:
                    self._take(*self._pending.popleft(), frames, is_new=True)
        finally:
            self.caches.trim()
        return [self._features[i] for i in range(len(self.utterances))]
