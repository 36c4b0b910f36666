"""Time the training and prediction of isolated digits beside hmmlearn.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_isolated.py [--no-peer]

The folder holds the Free Spoken Digit Dataset as ``fsdd/recordings``. Both tools get the same
features, one core and the same job: 8 states, 4 components, 10 Baum-Welch passes. Our time includes
the earlier stages and the silence model, and hmmlearn's its k-means start. Times are CPU seconds:
our best of five, and hmmlearn's only fit, which takes minutes, and best of two predictions.
"""

import argparse
import logging
import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from _common import front_end, print_table, real
from _timing import timed
from sklearn.base import BaseEstimator, ClassifierMixin
from threadpoolctl import threadpool_limits

from skhmtsr import LeftRightGMMHMM

STATES, COMPONENTS, PASSES = 8, 4, 10
# Without these, a component that gets no frames fills hmmlearn's model with NaN.
PRIORS = {
    "transmat_prior": 2.0,
    "weights_prior": 2.0,
    "means_weight": 0.01,
    "covars_prior": -1.0,
    "covars_weight": 0.5,
}


class Peer(ClassifierMixin, BaseEstimator):
    """One left-to-right GMMHMM of hmmlearn for each label."""

    def __init__(self, n_mix=COMPONENTS):
        self.n_mix = n_mix

    def fit(self, X, y):
        from hmmlearn.hmm import GMMHMM

        logging.getLogger("hmmlearn").setLevel(logging.ERROR)
        self.classes_, self.models = np.unique(y), []
        chain = np.eye(STATES) + np.eye(STATES, k=1)
        for label in self.classes_:
            options = {"n_iter": PASSES, "tol": -np.inf, "init_params": "mcw", "params": "tmcw"}
            model = GMMHMM(STATES, self.n_mix, random_state=0, **options, **PRIORS)
            model.startprob_, model.transmat_ = np.eye(STATES)[0], chain / chain.sum(1)[:, None]
            own = [np.asarray(x, dtype=float) for x in X[y == label]]
            self.models.append(model.fit(np.concatenate(own), [len(x) for x in own]))
        return self

    def predict(self, X):
        scores = [[model.score(np.asarray(x)) for model in self.models] for x in X]
        return self.classes_[np.argmax(scores, axis=1)]


def ours(n_iter=PASSES):
    return LeftRightGMMHMM(STATES, COMPONENTS, n_iter=n_iter, tol=0)


def report_one_pass(X, y):
    """Compare a pass with the time that BLAS would take for its matrix product."""
    short, long = (timed(lambda n=n: ours(n).fit(X, y), 3)[0] for n in (0, 2 * PASSES))
    one_pass = (long - short) / (2 * PASSES)
    square = np.ones((1024, 1024), dtype=np.float32)
    peak = 2 * 1024**3 / timed(lambda: square @ square, 10)[0]
    n_frames, dim = sum(len(x.data) for x in X), X[0].data.shape[1]
    # A frame is scored under its word's states and the three of silence.
    rate = 2 * n_frames * (2 * dim + 1) * (STATES + 3) * COMPONENTS / one_pass
    print(
        f"One Baum-Welch pass over {n_frames} frames: {1000 * one_pass:.1f} ms. Counting only its "
        f"scoring product, {rate / 1e9:.0f} GFLOP/s: {rate / peak:.0%} of the {peak / 1e9:.0f} "
        "GFLOP/s of NumPy's float32 matrix product."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-peer", action="store_true", help="leave out hmmlearn")
    tools = [("skhmtsr", ours(), 5, 5), ("hmmlearn", Peer(), 1, 2)]
    tools = tools[:1] if parser.parse_args().no_peer else tools
    folder = Path(os.environ.get("SKHMTSR_DATA", "."), "fsdd")
    if not folder.is_dir():
        sys.exit("Set SKHMTSR_DATA to a folder that holds fsdd/recordings.")
    data, steps, rows = real(folder), front_end(), []
    X, y, T = (
        steps.fit_transform(data.train.data),
        data.train.target,
        steps.transform(data.test.data),
    )
    for name, model, fits, predictions in tools:
        fit, _ = timed(lambda model=model: model.fit(X, y), fits)
        predict, labels = timed(lambda model=model: model.predict(T), predictions)
        rows.append([name, fit, 1000 * predict, 100 * np.mean(labels == data.test.target)])
    if len(rows) == 2:
        rows.append(["ratio", rows[1][1] / rows[0][1], rows[1][2] / rows[0][2], ""])
    print_table(["Tool", f"Fit {len(X)} clips, s", f"Predict {len(T)}, ms", "Accuracy, %"], rows)
    report_one_pass(X, y)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
