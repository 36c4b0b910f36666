"""Loops that go through joblib and give the same result for any number of jobs."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import joblib
import scipy.linalg  # noqa: F401  (numba multiplies with SciPy's BLAS: load it before it is limited)
from threadpoolctl import ThreadpoolController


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


def _call(function: Callable[..., Any], *args: Any) -> Any:
    with one_blas_thread:
        return function(*args)


def map_jobs(
    function: Callable[..., Any], items: Iterable[Any], *shared: Any, n_jobs: int | None = None
) -> Iterator[Any]:
    """Yield ``function(item, *shared)`` in order; on threads, unless a backend is chosen."""
    pool = joblib.Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator", batch_size=1)
    with one_blas_thread:
        yield from pool(joblib.delayed(_call)(function, item, *shared) for item in items)


def send_once(items: Sequence[Any], n_jobs: int | None) -> Sequence[Any]:
    """Return stand-ins for items that many ``map_jobs`` calls will use.

    Under joblib's Dask backend the items go to every worker now, so that losing a worker loses
    no data. Under any other backend they are returned as they are.
    """
    client = getattr(joblib.parallel.get_active_backend(prefer="threads")[0], "client", None)
    if client is None or joblib.effective_n_jobs(n_jobs) == 1:
        return items
    return client.scatter(list(items), broadcast=True, hash=False)


def split_by_size(sizes: Iterable[int], limit: int) -> list[range]:
    """Cut positions into consecutive ranges, closing each once its sizes reach ``limit``."""
    parts, start, total, end = [], 0, 0, 0
    for end, size in enumerate(sizes, 1):
        total += size
        if total >= limit:
            parts.append(range(start, end))
            start, total = end, 0
    return [*parts, range(start, end)] if start < end else parts
