"""Measure what the default beams cost in word error, against very wide ones.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_beams.py an4 malayalam kichwa

The model is ``make_recognizer``; its vocabulary is open where the corpus has no lexicon. A corpus
without development speech gives a sixth of its training speakers, or ten at most. Times are CPU
seconds on one core, from features.
"""

import argparse
import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from _common import drawn, print_table, real, subset
from _timing import timed
from threadpoolctl import threadpool_limits

from skhmtsr import make_recognizer, metrics

WIDE = {"beam": 320.0, "max_active": 50_000}


def trained(folder, minutes, encoder=None, part="dev"):
    """Return a corpus's recogniser, and the features and transcripts to decode."""
    data = real(folder)
    train, held = data.train, data[part]
    if held is None:
        speakers = np.unique(train.speakers)
        is_held = np.isin(train.speakers, speakers[::6][:10])
        train, held = subset(train, ~is_held), subset(train, is_held)
    if any(folder.glob("lexicon.txt")) or any(folder.glob("etc/*.dic")):
        model = make_recognizer(data.lexicon, data.language_model, encoder=encoder)
    else:
        model = make_recognizer(open_vocabulary=True, encoder=encoder)
    train = drawn(train, minutes)
    model.fit(train.data, train.target)
    return model[-1], model[:-1].transform(held.data), [text.lower() for text in held.target]


def errors(recognizer, X, y):
    """Return the number of word errors, and the seconds that decoding took."""
    time, predicted = timed(lambda: recognizer.predict(X), 1)
    return metrics.error_report(y, [text.lower() for text in predicted]).total.n_errors, time


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpora", nargs="+")
    parser.add_argument("--part", choices=("dev", "test"), default="dev")
    parser.add_argument("--minutes", type=float, default=45, help="the most to train on")
    parser.add_argument("--encoder")
    options, rows = parser.parse_args(), {}
    for name in options.corpora:
        folder = Path(os.environ.get("SKHMTSR_DATA", "."), name)
        with threadpool_limits(1):
            recognizer, X, y = trained(folder, options.minutes, options.encoder, options.part)
            recognizer.predict(X[:1])  # compiles the graph
            default = errors(recognizer, X, y)
            wide = errors(recognizer.set_params(**WIDE), X, y)
        rows[name] = np.array([sum(len(text.split()) for text in y), *default, *wide])
    rows["pooled"] = sum(rows.values())
    print_table(
        ["Corpus", "Words", "Default, %", "Seconds", "Wide, %", "Seconds"],
        [[name, int(n), 100 * a / n, s, 100 * b / n, t] for name, (n, a, s, b, t) in rows.items()],
    )


if __name__ == "__main__":
    main()
