"""Time grid searches with and without ``memory``, and beside hmmlearn.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_search.py [SEARCH ...]

The folder holds ``fsdd`` and ``an4``. Searches on fsdd leave one speaker out, and those on an4 have
two folds of speakers. Each starts with an empty cache and does not refit. Times are CPU seconds,
those of the workers and their start included. All but "audio" start from features.
"""

import argparse
import cProfile
import os
import pstats
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import front_end, print_table, real
from bench_isolated import Peer
from joblib.externals.loky import get_reusable_executor
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from skhmtsr import LeftRightGMMHMM, MAPAdapter, PhoneHMM, datasets

TAUS, SIZES, LM_WEIGHTS = [1, 2, 5, 20, 100], [1, 2, 4], [6, 10, 14, 18, 24]
SEARCHES = ("tau", "audio", "lm_weight", "workers")


def digits(root, n_takes):
    clips = datasets.load_fsdd(root / "fsdd")
    chosen = clips.takes < n_takes
    return clips.data[chosen], clips.target[chosen], clips.speakers[chosen]


def job(name, root, n_takes):
    """Return a search, with its X, y and groups."""
    if name == "lm_weight":
        an4 = real(root / "an4")
        X, y, groups = an4.train.data, an4.train.target, an4.train.speakers
        model, grid = PhoneHMM(an4.lexicon), {"lm_weight": LM_WEIGHTS}
    else:
        X, y, groups = digits(root, n_takes)
        model, grid = MAPAdapter(LeftRightGMMHMM()), {"tau": TAUS}
    if name == "audio":
        model = MAPAdapter(make_pipeline(*front_end(), LeftRightGMMHMM()))
    else:
        X = front_end().fit_transform(X)
    if name == "workers":
        grid["estimator__n_mix"] = SIZES
    cv = GroupKFold(2) if name == "lm_weight" else LeaveOneGroupOut()
    n_jobs = 2 if name == "workers" else None
    clone(model).fit(X[::7], y[::7]).predict(X[:2])  # loads the compiled code
    search = GridSearchCV(model, grid, cv=cv, n_jobs=n_jobs, refit=False, error_score="raise")
    return search, X, y, groups


def timed(search, X, y, groups):
    """Return the CPU time of a search, and every score."""
    start = sum(os.times()[:4])
    results = search.fit(X, y, groups=groups).cv_results_
    if search.n_jobs:
        get_reusable_executor(reuse=True).shutdown()  # a worker's time counts once it has ended
    scores = [results[f"split{i}_test_score"].tolist() for i in range(search.n_splits_)]
    return sum(os.times()[:4]) - start, scores


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("searches", nargs="*", default=SEARCHES, help=", ".join(SEARCHES))
    parser.add_argument("--takes", type=int, default=50, help="of each digit and speaker, up to 50")
    parser.add_argument("--no-peer", action="store_true", help="leave out hmmlearn")
    parser.add_argument("--profile", action="store_true", help="profile a search on a full cache")
    options, root, rows = parser.parse_args(), Path(os.environ.get("SKHMTSR_DATA", ".")), []
    for name in options.searches:
        search, X, y, groups = job(name, root, options.takes)
        plain, expected = timed(search, X, y, groups)
        with tempfile.TemporaryDirectory() as folder:
            cached, scores = timed(search.set_params(estimator__memory=folder), X, y, groups)
            if options.profile:
                with cProfile.Profile() as profile:
                    search.fit(X, y, groups=groups)
                pstats.Stats(profile).sort_stats("cumulative").print_stats("skhmtsr", 30)
        n_fits, best = len(scores) * len(scores[0]), 100 * search.best_score_
        rows.append([name, len(X), n_fits, best, plain, cached, plain / cached, scores == expected])
        if name == "workers" and not options.no_peer:
            peer = clone(search).set_params(estimator=Peer(), param_grid={"n_mix": SIZES})
            seconds, scores = timed(peer, X, y, groups)
            n_fits, best = len(scores) * len(SIZES), 100 * peer.best_score_
            rows.append(["hmmlearn, n_mix alone", len(X), n_fits, best, seconds, "", "", ""])
    header = ["Search", "Utterances", "Fits", "Best score, %", "Plain, s", "With memory, s"]
    print_table([*header, "Ratio", "Same scores"], rows)


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)  # for the workers to find the peer
    with threadpool_limits(1):
        main()
