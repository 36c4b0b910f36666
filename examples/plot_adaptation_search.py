"""
One grid search over a model and its adapter
============================================

``GridSearchCV`` tunes the size of the word models and the weight of MAP's prior together, from
audio, on two jobs. ``EnrolmentSplit`` holds out each speaker but for 20 labelled clips.
"""

import matplotlib.pyplot as plt
from _common import corpus, front_end, parser, print_table
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skhmtsr import LeftRightGMMHMM, MAPAdapter
from skhmtsr.model_selection import EnrolmentSplit

data = corpus(parser(__doc__).parse_args().data, 180, n_speakers=3, snr=0)
SIZES, TAUS = [1, 2, 4], [2, 10, 100]
model = Pipeline([("features", front_end()), ("map", MAPAdapter(LeftRightGMMHMM()))])
grid = {"map__estimator__n_mix": SIZES, "map__tau": TAUS}
search = GridSearchCV(model, grid, cv=EnrolmentSplit(20), n_jobs=2)
search.fit(data.train.data, data.train.target)

accuracy = 100 * search.cv_results_["mean_test_score"].reshape(len(SIZES), len(TAUS))
print_table(["n_mix by tau", *TAUS], [[n, *row] for n, row in zip(SIZES, accuracy, strict=True)])
print("Best:", search.best_params_)

# %%

figure, ax = plt.subplots(layout="constrained")
for n_mix, row in zip(SIZES, accuracy, strict=True):
    ax.plot(TAUS, row, "o-", label=f"n_mix={n_mix}")
ax.set(xscale="log", xlabel="tau", ylabel="Accuracy on held-out speakers, %", title=data.name)
ax.set_xticks(TAUS, TAUS)
ax.legend()
plt.show()
