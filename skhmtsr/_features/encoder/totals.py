"""How much this process has encoded. As with a clock, subtract an earlier reading."""

import contextlib
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class EncodingTotals:
    """The wall-clock seconds spent in encoders, and the seconds of speech that they gave."""

    seconds: float = 0.0
    encoded: float = 0.0
    cached: float = 0.0

    def __sub__(self, earlier: "EncodingTotals") -> "EncodingTotals":
        return EncodingTotals(
            self.seconds - earlier.seconds,
            self.encoded - earlier.encoded,
            self.cached - earlier.cached,
        )


_TOTALS = {"seconds": 0.0, "encoded": 0.0, "cached": 0.0}
_LOCK = threading.Lock()


def encoding_totals() -> EncodingTotals:
    """Return the totals since the process began."""
    with _LOCK:
        return EncodingTotals(**_TOTALS)


def add_to_total(name: str, seconds: float) -> None:
    """Add to one of the totals."""
    with _LOCK:
        _TOTALS[name] += seconds


@contextlib.contextmanager
def counting_time() -> Iterator[None]:
    """Count the time meanwhile as spent in an encoder."""
    start = time.perf_counter()
    try:
        yield
    finally:
        add_to_total("seconds", time.perf_counter() - start)
