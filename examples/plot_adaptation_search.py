"""
One grid search over a model and its adapter
============================================

``GridSearchCV`` tunes the size of the word models and the weight of MAP's prior together, from
audio, on two jobs. ``EnrolmentSplit`` holds out each speaker but for 20 labelled clips.

With ``memory``, each fold reads its training audio once and trains one model for each ``n_mix``.
The other values of ``tau`` reuse them.
"""

import tempfile

import matplotlib.pyplot as plt
from _common import corpus, front_end, parser, print_table
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skhmtsr import LeftRightGMMHMM, MAPAdapter
from skhmtsr.model_selection import EnrolmentSplit

data = corpus(parser(__doc__).parse_args().data, 180, n_speakers=3, snr=0)
SIZES, TAUS = [1, 2, 4], [1, 3, 10, 30, 100]
words = Pipeline([("features", front_end()), ("hmm", LeftRightGMMHMM())])
grid = {"estimator__hmm__n_mix": SIZES, "tau": TAUS}
with tempfile.TemporaryDirectory() as folder:
    search = GridSearchCV(MAPAdapter(words, memory=folder), grid, cv=EnrolmentSplit(20), n_jobs=2)
    search.fit(data.train.data, data.train.target)

accuracy = 100 * search.cv_results_["mean_test_score"].reshape(len(SIZES), len(TAUS))
print_table(["n_mix by tau", *TAUS], [[n, *row] for n, row in zip(SIZES, accuracy, strict=True)])
print("Best:", search.best_params_)

# %%
# The first value of ``tau`` pays for training. The very first fit also starts the workers.

seconds = search.cv_results_["mean_fit_time"].reshape(accuracy.shape)
figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
labels = ["Accuracy on held-out speakers, %", "Seconds for one fit"]
for ax, values, label in zip(axes, [accuracy, seconds], labels, strict=True):
    for n_mix, row in zip(SIZES, values, strict=True):
        ax.plot(TAUS, row, "o-", label=f"n_mix={n_mix}")
    ax.set(xscale="log", xlabel="tau", ylabel=label)
    ax.set_xticks(TAUS, TAUS)
axes[1].set_ylim(bottom=0)
axes[1].legend()
figure.suptitle(data.name)
plt.show()
