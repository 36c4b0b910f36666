"""Time the training and decoding of digit strings.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_digits.py

The folder holds ``an4``, of which the digit strings are used, or ``fsdd``, whose clips are joined
into strings, or both. Times are the best CPU time of five rounds on one core, from features, and
are printed as multiples of real time.
"""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import front_end, print_table, real, seconds
from _digits import digits_only, joined
from _timing import timed
from threadpoolctl import threadpool_limits

from skhmtsr import ConnectedDigitDecoder


def measure(folder, pick):
    data, steps, model = real(folder), front_end(), ConnectedDigitDecoder()
    train, test = pick(data.train), pick(data.test)
    X, T = steps.fit_transform(train.data), steps.transform(test.data)
    speeds = {"fit": seconds(X).sum() / timed(lambda: model.fit(X, train.target), 5)[0]}
    defaults = model.get_params()
    for name, settings, job in [
        ("predict", {}, lambda: model.predict(T)),
        ("predict, with durations", {"duration_weight": 2}, lambda: model.predict(T)),
        ("predict, level building", {"search": "level"}, lambda: model.predict(T)),
        ("decode", {}, lambda: model.decode(T)),
        ("decode, 5 best", {}, lambda: model.decode(T, n_best=5)),
        ("align", {}, lambda: model.align(T, test.target)),
    ]:
        model.set_params(**defaults | settings)
        speeds[name] = seconds(T).sum() / timed(job, 5)[0]
    return speeds


def main():
    root = Path(os.environ.get("SKHMTSR_DATA", "."))
    picks = {"an4": digits_only, "fsdd": joined}
    found = {
        name: measure(root / name, pick) for name, pick in picks.items() if (root / name).is_dir()
    }
    if not found:
        sys.exit("Set SKHMTSR_DATA to a folder that holds an4 or fsdd.")
    jobs = next(iter(found.values()))
    rows = [[job, *(f"{speeds[job]:,.0f}" for speeds in found.values())] for job in jobs]
    print_table(["Times real time", *found], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
