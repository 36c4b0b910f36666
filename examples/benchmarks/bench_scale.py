"""Measure how training scales with speech and with jobs, and the command's start-up time.

    SKHMTSR_DATA=corpora python examples/benchmarks/bench_scale.py [size] [jobs] [shell]

Run it on an idle machine with two cores or more. The memory figures need Linux.
"""

import multiprocessing
import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import _common
from sklearn.base import clone

import skhmtsr
from skhmtsr import ConnectedDigitDecoder, LeftRightGMMHMM, PhoneHMM, TriphoneClusterer

DATA = Path(os.environ.get("SKHMTSR_DATA", "."))
REPEATS = 3


def private_megabytes():
    """Return the memory of this process that no file backs: all but the maps and the code."""
    status = Path("/proc/self/status")
    found = re.search(r"RssAnon:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1000 if found else float("nan")


def timed_fit(model, X, y):
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        clone(model).fit(X, y)
    return time.perf_counter() - start


def fit_in_fresh_process(model, folder, y, step):
    """Return the least time, and the peak memory, of training on every ``step``-th utterance."""
    X = skhmtsr.io.open_features(folder)
    timed_fit(model, X[::100], y[::100])  # loads the kernels
    peak, done = [private_megabytes()], threading.Event()

    def watch():
        while not done.wait(0.01):
            peak[0] = max(peak[0], private_megabytes())

    threading.Thread(target=watch, daemon=True).start()
    timed_fit(model, X[::step], y[::step])
    done.set()
    return min(timed_fit(model, X[::step], y[::step]) for _ in range(REPEATS)), peak[0]


def tasks(folder):
    """Yield a name, a model, a folder of features and the transcripts.

    Passes never stop early, and the models are small enough for a tenth of the speech to fill.
    """

    def stored(name):
        corpus = _common.real(DATA / name)
        features = _common.front_end().fit_transform(corpus.train.data)
        skhmtsr.io.store_features(features, folder / name)
        return corpus, (folder / name, corpus.train.target)

    yield "LeftRightGMMHMM, fsdd", LeftRightGMMHMM(tol=0), *stored("fsdd")[1]
    yield "ConnectedDigitDecoder, an4", ConnectedDigitDecoder(tol=0), *stored("an4")[1]
    corpus, data = stored("speechocean")
    phones = PhoneHMM(corpus.lexicon, n_mix=2, tol=0)
    yield "PhoneHMM, speechocean", phones, *data
    triphones = TriphoneClusterer(phones, n_leaves=300, min_gain=0.0, n_mix=2)
    yield "TriphoneClusterer, speechocean", triphones, *data


def size(all_tasks):
    rows = []
    for name, model, folder, y in all_tasks:
        X, measured = skhmtsr.io.open_features(folder), []
        for step in (10, 1):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                took, peak = pool.submit(fit_in_fresh_process, model, folder, y, step).result()
            mapped = sum(u.data.nbytes for u in X[::step]) / 1e6
            measured.append((_common.seconds(X[::step]).sum() / 60, took, mapped, peak))
        cells = [f"{small:.3g} to {large:.3g}" for small, large in zip(*measured, strict=True)]
        (few, quick, *_), (many, slow, *_) = measured
        rows.append([name, *cells, 10 * (slow / many) / (quick / few)])
    header = ["Model, corpus", "Minutes of speech", "Seconds", "Mapped MB", "Other MB"]
    _common.print_table([*header, "Time for 10 x"], rows)


def jobs(all_tasks):
    rows = []
    for name, model, folder, y in all_tasks:
        X = skhmtsr.io.open_features(folder)
        timed_fit(model, X[::100], y[::100])
        keys = [key for key in model.get_params() if key.endswith("n_jobs")]
        models = [clone(model).set_params(**dict.fromkeys(keys, n)) for n in (1, 2)]
        times = [[timed_fit(each, X, y) for each in models] for _ in range(REPEATS)]
        one, two = map(min, zip(*times, strict=True))
        rows.append([name, one, two, one / two])
    _common.print_table(["Model, corpus", "One job, s", "Two jobs, s", "Speed-up"], rows)


def shell(folder):
    def command(*arguments):
        start = time.perf_counter()
        line = [sys.executable, "-m", "skhmtsr", *map(str, arguments)]
        subprocess.run(line, check=True, capture_output=True)
        return time.perf_counter() - start

    an4, rows = DATA / "an4" / "etc", []
    for name, corpus, options in [
        ("Isolated words, fsdd", DATA / "fsdd" / "recordings", []),
        ("Triphones, an4", an4 / "an4_train.fileids", ["--lexicon", an4 / "an4.dic"]),
    ]:
        training = command("train", corpus, *options, "-o", folder / "model")
        clip = skhmtsr.datasets.load_corpus(corpus).data[0].data
        times = [command("transcribe", folder / "model", clip) for _ in range(6)][1:]
        rows.append([name, training, statistics.median(times)])
    _common.print_table(["Model, corpus", "skhmtsr train, s", "skhmtsr transcribe, s"], rows)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["size", "jobs", "shell"]
    with tempfile.TemporaryDirectory() as scratch:
        all_tasks = list(tasks(Path(scratch))) if {"size", "jobs"} & set(parts) else []
        for part in parts:
            {"size": size, "jobs": jobs, "shell": shell}[part](
                Path(scratch) if part == "shell" else all_tasks
            )
            print()
