"""
Triphones shared by three languages
===================================

Imperl's experiment. Three recognisers run side by side, and the best score names the language.
Their triphones are merged by similarity, with his three weightings and a range of thresholds. The
baseline keeps every frequent triphone apart. As in the paper, a state has one Gaussian.

Give the corpora as ``--data``, once for each language.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from _common import front_end, print_table
from _languages import by_language, language, pooled

from skhmtsr import PhoneHMM, TriphoneClusterer
from skhmtsr.metrics import word_accuracy

options = argparse.ArgumentParser(description="Triphones shared by several languages")
options.add_argument("--data", type=Path, action="append", help="without any, synthetic")
options.add_argument("--thresholds", type=float, nargs="+", default=[0.75, 0.65, 0.55])
options.add_argument("--n-mix", type=int, default=1)
arguments = options.parse_args()

if arguments.data:
    corpora = [language(folder, None) for folder in arguments.data]
else:
    corpora = [language(None, code, 40, 21, n_words=(1, 3)) for code in ("en", "es", "de")]
train, test, steps = pooled(corpora, "train"), pooled(corpora, "test"), front_end()
X, new = steps.fit_transform(train.data), steps.transform(test.data)
words = by_language(corpora, "lexicon"), by_language(corpora, "language_model")
size = {"n_mix": arguments.n_mix, "n_iter": 1}
phones = PhoneHMM(*words, phone_sharing="separate", **size).fit(X, train.target)


def measure(method, **settings):
    """Return the number of models, and compression, accuracy and identification in percent."""
    model = TriphoneClusterer(phones, method, **size, **settings)
    found = model.set_params(min_count=20 if arguments.data else 3).fit(X, train.target).decode(new)
    accuracy = word_accuracy(test.target, [hypothesis.text for hypothesis in found])
    named = np.mean([h.language == u.language for h, u in zip(found, new, strict=True)])
    return [model.n_models_, 100 * model.compression_rate_, 100 * accuracy, 100 * named]


baseline = measure("backoff")
results = {
    weights: [measure("similarity", weights=weights, threshold=t) for t in arguments.thresholds]
    for weights in ((1, 0, 1), (2, 1, 2), (1, 1, 1))
}
rows = [["No merging", "", *baseline]]
for weights, found in results.items():
    rows += [[weights, t, *row] for t, row in zip(arguments.thresholds, found, strict=True)]
print_table(["L, C, R", "T", "Models", "Compression, %", "Accuracy, %", "Language, %"], rows)

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, column, label in zip(axes, (2, 3), ("Word accuracy", "Language identified"), strict=True):
    for weights, found in results.items():
        ax.plot(*np.array(found)[:, [1, column]].T, "o-", label=f"L, C, R = {weights}")
    ax.axhline(baseline[column], color="grey", linestyle=":", label="No merging")
    ax.set(xlabel="Global compression rate, %", ylabel=f"{label}, %")
axes[0].legend()
figure.suptitle(", ".join(corpus.name for corpus in corpora))
plt.show()
