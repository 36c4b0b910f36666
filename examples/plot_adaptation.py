"""
Accuracy against the amount of adaptation data
==============================================

Each speaker is left out of training in turn, and then enrols with more and more labelled clips.
With the Free Spoken Digit Dataset as ``--data``, all six speakers and all takes are used.
"""

from collections import defaultdict

import matplotlib.pyplot as plt
import numpy as np
from _common import corpus, front_end, parser, print_table

from skhmtsr import LeftRightGMMHMM, MAPAdapter, MLLRAdapter
from skhmtsr.model_selection import EnrolmentSplit

data = corpus(parser(__doc__).parse_args().data, 360, n_speakers=3, snr=5)
clips, SIZES = data.get("all", data.train), (10, 20, 40, 80)
y, splitters = clips.target, [EnrolmentSplit(n, n_reserved=max(SIZES)) for n in SIZES]
ADAPTERS = {
    "MAP": MAPAdapter,
    "MLLR": MLLRAdapter,
    "MLLR, then MAP": lambda model: MAPAdapter(MLLRAdapter(model)),
}

labelled, unlabelled, before = defaultdict(list), defaultdict(list), []
for splits in zip(*(splitter.split(clips.data, y) for splitter in splitters), strict=True):
    test = splits[0][1]
    new = clips.speakers == clips.speakers[test[0]]
    steps = front_end()
    model = LeftRightGMMHMM().fit(steps.fit_transform(clips.data[~new]), y[~new])
    T = steps.transform(clips.data[test])
    before.append(model.score(T, y[test]))
    for name, adapter in ADAPTERS.items():
        unlabelled[name].append(adapter(model).fit(T).score(T, y[test]))
        for size, (train, _) in zip(SIZES, splits, strict=True):
            own = train[new[train]]
            adapted = adapter(model).fit(steps.transform(clips.data[own]), y[own])
            labelled[name, size].append(adapted.score(T, y[test]))

curves = {
    name: [100 * np.mean(found) for found in (before, *(labelled[name, n] for n in SIZES))]
    for name in ADAPTERS
}
rows = [[name, *curve, 100 * np.mean(unlabelled[name])] for name, curve in curves.items()]
print_table(["Labelled clips", 0, *SIZES, "No labels"], rows)

# %%
# The dotted lines adapt without labels, on the test clips themselves.

figure, ax = plt.subplots(layout="constrained")
for name, *curve, alone in rows:
    (line,) = ax.plot([0, *SIZES], curve, "o-", label=name)
    ax.axhline(alone, linestyle=":", color=line.get_color())
ax.set(xlabel="Labelled clips of the new speaker", ylabel="Accuracy, %", title=data.name)
ax.legend(loc="lower right")
plt.show()
