"""Loops that go through joblib and give the same result for any number of jobs."""

import contextlib
import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import joblib
import scipy.linalg  # noqa: F401  (numba multiplies with SciPy's BLAS: load it before it is limited)
from threadpoolctl import ThreadpoolController

from skhmtsr._core import cluster


class _OneBlasThread(contextlib.ContextDecorator):
    """Hold BLAS to one thread. The setting is per process, so the last user restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


_JOB = threading.local()
_AHEAD = 4


def _call(item: Any, function: Callable[..., Any], *shared: Any) -> Any:
    _JOB.running = True
    try:
        with one_blas_thread:
            return function(item, *shared)
    finally:
        _JOB.running = False


def _backend(n_jobs: int | None) -> tuple[Any, int]:
    """Return joblib's active backend and the jobs to run at once. A job starts no jobs."""
    if n_jobs == 1 or getattr(_JOB, "running", False):
        return None, 1
    backend, chosen = joblib.parallel.get_active_backend(prefer="threads")
    if hasattr(backend, "client") and cluster.in_worker():
        return None, 1
    if hasattr(backend, "client"):  # the data may be there, however few workers are left
        return backend, -1
    n_jobs = chosen if n_jobs is None else n_jobs
    return backend, backend.effective_n_jobs(backend.default_n_jobs if n_jobs is None else n_jobs)


def _on_threads(call: Callable[[Any], Any], items: Iterable[Any], n_jobs: int) -> Iterator[Any]:
    """Stand in for joblib's threads, which it polls every 10 ms: a whole pass on a small corpus.

    Jobs also run only a little ahead of the reader, so their results never pile up.
    """
    pool, pending = ThreadPoolExecutor(n_jobs), deque[Future[Any]]()
    try:
        for item in items:
            pending.append(pool.submit(call, item))
            if len(pending) > _AHEAD * n_jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def map_jobs(
    function: Callable[..., Any], items: Iterable[Any], *shared: Any, n_jobs: int | None = None
) -> Iterator[Any]:
    """Yield ``function(item, *shared)`` in order; on threads, unless a backend is chosen."""
    backend, n_jobs = _backend(n_jobs)
    with one_blas_thread:
        items = iter(items)
        first = list(itertools.islice(items, 2))
        items = itertools.chain(first, items)
        if n_jobs == 1 or len(first) < 2:
            yield from (function(item, *shared) for item in items)
        elif type(backend) is joblib.parallel.ThreadingBackend:
            yield from _on_threads(lambda item: _call(item, function, *shared), items, n_jobs)
        else:
            if hasattr(backend, "client"):
                jobs = cluster.jobs(backend.client, _call, items, function, *shared)
            else:
                jobs = (joblib.delayed(_call)(item, function, *shared) for item in items)
            # Some backends, such as "multiprocessing", return only lists.
            form = "generator" if backend.supports_return_generator else "list"
            yield from joblib.Parallel(n_jobs, prefer="threads", return_as=form, batch_size=1)(jobs)


def send_once(items: Sequence[Any], n_jobs: int | None) -> Sequence[Any]:
    """Return stand-ins for items that many ``map_jobs`` calls will use, as items or in tuples.

    Under joblib's Dask backend the items go to the cluster now. Otherwise they stay as they are.
    """
    backend, n_jobs = _backend(n_jobs)
    if n_jobs == 1 or len(items) < 2 or not hasattr(backend, "client"):
        return items
    return [cluster.send(backend.client, item) for item in items]


def split_by_size(sizes: Iterable[int], limit: int) -> list[range]:
    """Cut positions into consecutive ranges, closing each once its sizes reach ``limit``."""
    parts, start, total, end = [], 0, 0, 0
    for end, size in enumerate(sizes, 1):
        total += size
        if total >= limit:
            parts.append(range(start, end))
            start, total = end, 0
    return [*parts, range(start, end)] if start < end else parts
