"""
When the speaker changes in mid-stream
======================================

A recogniser of isolated words serves one new speaker and then another, and learns from the words
that they confirm. Each block of clips is scored before it is learnt from. The Bayesian rate falls
as frames add up, so the first speaker weighs on the model for good. A constant rate forgets them.

The features are not normalised by speaker, since the stream does not say who speaks. With the Free
Spoken Digit Dataset as ``--data``, each speaker is in turn the first and the second.
"""

from collections import defaultdict

import matplotlib.pyplot as plt
import numpy as np
from _common import corpus, parser, print_table
from sklearn.pipeline import make_pipeline

from skhmtsr import DeltaStacker, LeftRightGMMHMM, MFCCExtractor, OnlineAdapter

options = parser(__doc__)
options.add_argument("--unlabelled", action="store_true", help="learn from its own hypotheses")
arguments = options.parse_args()
data = corpus(arguments.data, 400, 6, n_speakers=5, snr=0)
clips = data.get("all", data.train)
BLOCK, N_BLOCKS = (20, 4) if data.synthetic else (40, 10)  # for each speaker
RATES = {
    "None": None,
    "Bayesian": {"rate": "bayesian"},
    "Constant, 0.1": {"rate": "constant"},
    "Constant, 0.01": {"rate": "constant", "alpha": 0.01},
}

X, y = make_pipeline(MFCCExtractor(), DeltaStacker()).fit_transform(clips.data), clips.target
names, random = np.unique(clips.speakers), np.random.default_rng(0)
pairs, scores = list(zip(names, np.roll(names, -1), strict=True)), defaultdict(list)
for pair in pairs[:3] if data.synthetic else pairs:
    others = ~np.isin(clips.speakers, pair)
    seed = LeftRightGMMHMM().fit(X[others], y[others])
    turns = [random.permutation(np.flatnonzero(clips.speakers == name)) for name in pair]
    blocks = np.reshape([turn[: N_BLOCKS * BLOCK] for turn in turns], (-1, BLOCK))
    for name, rate in RATES.items():
        model = OnlineAdapter(seed, **rate).fit([]) if rate else seed
        for block in blocks:
            scores[name].append(100 * model.score(X[block], y[block]))
            if rate:
                model.partial_fit(X[block], None if arguments.unlabelled else y[block])

curves = {name: np.reshape(found, (-1, 2 * N_BLOCKS)).mean(0) for name, found in scores.items()}
half = N_BLOCKS // 2
rows = [[name, *curve.reshape(4, half).mean(axis=1)] for name, curve in curves.items()]
print_table(["Rate", "First speaker, early", "Late", "Second speaker, early", "Late"], rows)

figure, ax = plt.subplots(layout="constrained")
for name, curve in curves.items():
    ax.plot(BLOCK * (np.arange(len(curve)) + 0.5), curve, "o-", label=name, markersize=4)
ax.axvline(BLOCK * N_BLOCKS, color="grey", linestyle=":")
ax.set(xlabel="Clips heard; the speaker changes at the dotted line", ylabel="Accuracy, %")
ax.set_title(data.name)
figure.legend(title="Rate of learning", loc="outside right upper")
plt.show()
