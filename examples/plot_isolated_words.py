"""
Isolated words
==============

Train a left-to-right model for each word, and test it. With the Free Spoken Digit Dataset as
``--data``, each speaker is also left out in turn.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from _common import corpus, front_end, parser, print_table, subset
from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import make_pipeline

from skhmtsr import LeftRightGMMHMM

data = corpus(parser(__doc__).parse_args().data)


def run(train, test):
    """Return a model and its accuracy with speaker labels, and with each clip standing alone."""
    model = make_pipeline(front_end(), LeftRightGMMHMM()).fit(train.data, train.target)
    alone = [replace(clip, speaker=None) for clip in test.data]
    return model, [100 * model.score(X, test.target) for X in (test.data, alone)]


model, accuracy = run(data.train, data.test)
rows = [["test set", len(data.test.data), *accuracy]]
if clips := data.get("all"):
    splits = LeaveOneGroupOut().split(clips.data, groups=clips.speakers)
    folds = [run(subset(clips, train), subset(clips, test))[1] for train, test in splits]
    rows.append(["one speaker out", len(clips.data), *np.mean(folds, axis=0)])
print_table(["Split", "Clips", "Accuracy, %", "Each clip alone, %"], rows)

# %%
# The likelihood rises through the stages of training. The confusions are those of the test set.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
history = model[-1].history_
for stage in dict.fromkeys(step["stage"] for step in history):
    passes = [i for i, step in enumerate(history) if step["stage"] == stage]
    left.plot(passes, [history[i]["log_likelihood"] for i in passes], "o-", label=stage)
left.set(xlabel="Pass", ylabel="Log-likelihood per frame")
left.legend()
ConfusionMatrixDisplay.from_estimator(
    model, data.test.data, data.test.target, ax=right, colorbar=False, xticks_rotation=90
)
figure.suptitle(data.name)
plt.show()
