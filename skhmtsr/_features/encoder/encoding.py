"""Take utterances through the caches and a network."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import joblib
import numpy as np

from skhmtsr._audio.files import resample
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs
from skhmtsr._data.items import by_speaker
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import waveform
from skhmtsr._features.encoder.cache import DiskCache, MemoryCache, window_key
from skhmtsr._features.encoder.networks import EncoderNetwork
from skhmtsr._features.encoder.totals import add_to_total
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
class Encoding:
    """One call's work. ``run`` returns the frames of each utterance."""

    network: EncoderNetwork
    device: str
    utterances: Sequence[Utterance]
    sample_rate: int | None  # of bare arrays
    memory_limit: float  # bytes
    disk: DiskCache | None
    is_training: bool

    def __post_init__(self) -> None:
        self._features: dict[int, Array] = {}
        self._pending: deque[tuple[Window, str]] = deque()  # in the order of the jobs' results

    def _pieces(self, order: Iterable[int]) -> Iterator[Piece]:
        network = self.network
        for i in order:
            samples = resample(*waveform(self.utterances[i], i, self.sample_rate), network.rate)
            n_frames = max(len(samples) // network.hop, 1)
            self._features[i] = np.empty((n_frames, network.n_features), dtype=np.float32)
            yield from pieces(i, samples, network.hop, *network.part_size(n_frames))

    def _cached(self, key: str) -> Array | None:
        frames = _MEMORY.get(key) if self.memory_limit else None
        return self.disk.get(key) if frames is None and self.disk else frames

    def _take(self, window: Window, key: str, frames: Array, total: str) -> None:
        """Give a window's frames to its utterances and to the caches."""
        if self.disk and not (total == "cached" and self.disk.touch(key)):
            self.disk.put(key, frames)
        # A recording is recognised once, and memory must not follow its length.
        is_segment = self.utterances[window[0].clip].start is not None
        if self.memory_limit and (self.is_training or not is_segment):
            _MEMORY.put(key, frames, self.memory_limit)
        for piece in window:
            own, frames = frames[piece.keep], frames[piece.n_frames :]
            self._features[piece.clip][piece.at : piece.at + len(own)] = own
            add_to_total(total, len(own) * self.network.hop / self.network.rate)

    def _jobs(self, order: Iterable[int]) -> Iterator[Job]:
        """Take the windows that a cache has, and yield the others."""
        network, parts = self.network, self._pieces(order)
        job, n_frames = Job(), 0
        for window in packed(parts, network.window) if network.packs else ([p] for p in parts):
            clips = [piece.samples for piece in window]
            key = window_key(f"{network.description} on {self.device}", clips)
            if (frames := self._cached(key)) is not None:
                self._take(window, key, frames, "cached")
                continue
            self._pending.append((window, key))
            job.append(clips)
            n_frames += sum(piece.n_frames for piece in window)
            if n_frames >= _JOB_FRAMES:
                yield job
                job, n_frames = Job(), 0
        if job:
            yield job

    def run(
        self, encode: Callable[[Job], list[Array]], n_jobs: int | None, verbose: int
    ) -> list[Array]:
        """Return the frames of each utterance. Only this process reads audio and the caches."""
        order: Iterable[int] = [i for _, own in by_speaker(self.utterances) for i in own]
        if verbose:
            from tqdm.auto import tqdm

            order = tqdm(order, desc="PretrainedEncoder", unit=" clips")
        start = time.perf_counter()
        try:
            for results in map_jobs(encode, self._jobs(order), n_jobs=n_jobs):
                for frames in results:
                    self._take(*self._pending.popleft(), frames, "encoded")
        finally:
            if self.disk:
                self.disk.trim()
            add_to_total("seconds", time.perf_counter() - start)
        return [self._features[i] for i in range(len(self.utterances))]
