"""
State durations
===============

A plain hidden Markov model finds one frame the likeliest stay in any state. Compare it with Gamma
and tabulated durations, under both searches. With the Free Spoken Digit Dataset as ``--data``,
each speaker is left out in turn.
"""

import time
from collections import defaultdict

import matplotlib.pyplot as plt
import numpy as np
from _common import corpus, front_end, parser, print_table, subset
from sklearn.model_selection import LeaveOneGroupOut

from skhmtsr import DurationHMM

data = corpus(parser(__doc__).parse_args().data)
splits = [(data.train, data.test)]
if clips := data.get("all"):
    folds = LeaveOneGroupOut().split(clips.data, groups=clips.speakers)
    splits = [(subset(clips, train), subset(clips, test)) for train, test in folds]

SETTINGS = [("gamma", "burshtein", 0)]
SETTINGS += [(kind, search, 3) for kind in ("gamma", "table") for search in ("burshtein", "exact")]
results = defaultdict(list)
for train, test in splits:
    steps = front_end()
    X, T = steps.fit_transform(train.data), steps.transform(test.data)
    models = {kind: DurationHMM(duration=kind).fit(X, train.target) for kind in ("gamma", "table")}
    for kind, search, weight in SETTINGS:
        model = models[kind].set_params(search=search, duration_weight=weight)
        start = time.process_time()
        accuracy = 100 * model.score(T, test.target)
        milliseconds = 1000 * (time.process_time() - start) / len(T)
        results[kind if weight else "none", search].append([accuracy, milliseconds])
rows = [[*setting, *np.mean(found, axis=0)] for setting, found in results.items()]
print_table(["Durations", "Search", "Accuracy, %", "ms per clip"], rows)

# %%
# The stays in three states of one word, with the densities that describe them.

model = models["gamma"].set_params(duration_weight=0)
word, said = model.classes_[0], train.target == model.classes_[0]
visits = [state for found in model.align(X[said], train.target[said]) for state in found.states]
figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
frames = np.arange(1, min(model.durations_[0].shape[1], 20) + 1)
for ax, state in zip(axes, (2, 5, 8), strict=True):
    stays = [round(100 * (v.end - v.start)) for v in visits if v.label == f"{word}/{state}"]
    seen = np.bincount(stays, minlength=len(frames) + 1)[frames] / len(stays)
    ax.bar(frames, seen, color="0.8", label="aligned")
    loop = model.transitions_[0][state, state]
    ax.plot(frames, (1 - loop) * loop ** (frames - 1), ":", label="geometric")
    for kind, fitted in models.items():
        ax.plot(frames, fitted.durations_[0][state, : len(frames)], label=kind)
    ax.set(title=f"State {state}", xlabel="Frames", xticks=frames[::3])
axes[0].set_ylabel("Probability")
axes[0].legend()
figure.suptitle(f"'{word}' in {data.name}")
plt.show()
