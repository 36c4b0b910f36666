"""A stopwatch for the benchmarks."""

import time


def timed(function, rounds):
    """Return the best CPU time and the result."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result
