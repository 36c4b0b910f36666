"""Send the arguments of jobs to a Dask cluster, so that they outlive any worker.

Scattered data is lost with its worker, and joblib scatters every large argument. So arguments
travel as pickled bytes, which joblib leaves alone, and those used more than once are the result
of a task, which the scheduler can run again.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import joblib


def in_worker() -> bool:
    """Tell whether this thread is running a Dask task."""
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _packed(value: Any) -> Any:
    import cloudpickle
    from distributed import Future

    return value if isinstance(value, Future) else cloudpickle.dumps(value)


def _hold(parcel: bytes) -> bytes:
    return parcel


def send(client: Any, value: Any) -> Any:
    """Put a value on the cluster, and return a stand-in that ``jobs`` accepts."""
    future = client.submit(_hold, _packed(value), pure=False)
    future.local_value = value
    return future


def _unpacked(part: Any) -> Any:
    # While a cluster is down to one core, joblib runs jobs in the client, on the stand-ins.
    return pickle.loads(part) if isinstance(part, bytes) else part.local_value


def _run(call: Any, is_tuple: bool, *parts: Any) -> Any:
    function, shared = _unpacked(call)
    item = tuple(map(_unpacked, parts))
    return function(item if is_tuple else item[0], *shared)


def jobs(
    client: Any, function: Callable[..., Any], items: Iterable[Any], *shared: Any
) -> Iterator[Any]:
    """Return joblib's calls. An item may be a stand-in, or a tuple with some in it."""
    call = send(client, (function, shared))

    def job(item: Any) -> Any:
        is_tuple = type(item) is tuple
        return joblib.delayed(_run)(call, is_tuple, *map(_packed, item if is_tuple else [item]))

    return map(job, items)
