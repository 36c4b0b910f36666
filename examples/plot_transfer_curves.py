"""
Learning curves for a new language
==================================

Word error against the amount of transcribed speech: a flat start, and each way of carrying over
the monophones of another language. The smaller training sets are parts of the larger, drawn from
all speakers.

Give the other language's corpus as ``--source``, and the new one's as ``--data``.
"""

from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
from _common import drawn, front_end, parser, print_table
from _languages import language

from skhmtsr import LanguageTransfer, PhoneHMM, TriphoneClusterer
from skhmtsr.metrics import word_error_rate

options = parser(__doc__)
options.add_argument("--source", type=Path)
options.add_argument("--minutes", type=float, nargs="+")
options.add_argument("--part", choices=["test", "dev"], default="test")
arguments = options.parse_args()
if (arguments.data is None) != (arguments.source is None):
    options.error("give both --data and --source, or neither")

old = language(arguments.source, "en", 90, 6, n_words=(1, 3))
new = language(arguments.data, "es", 70, 21, n_words=(2, 4), snr=10)
minutes = arguments.minutes or ((0.3, 0.6, 1.2) if new.synthetic else (1, 5, 15, 45))
steps, words = front_end(), (new.lexicon, new.language_model)
source = PhoneHMM(old.lexicon).fit(steps.fit_transform(old.train.data), old.train.target)
test = new[arguments.part]
test.data = steps.transform(test.data)


def error(model):
    return 100 * word_error_rate(test.target, model.predict(test.data))


print(f"Without any speech: {error(LanguageTransfer(source, *words).fit([])):.2f}% word error")
curves = defaultdict(list)
for limit in minutes:
    train = drawn(new.train, limit)
    X, y = steps.transform(train.data), train.target
    flat = PhoneHMM(*words).fit(X, y)
    curves["Flat start, monophones"].append(error(flat))
    curves["Flat start, triphones"].append(error(TriphoneClusterer(flat).fit(X, y)))
    for method in ("mllr", "map", "bootstrap", "interpolate"):
        curves[method].append(error(LanguageTransfer(source, *words, method=method).fit(X, y)))

print_table(["Minutes", *(f"{m:g}" for m in minutes)], [[k, *v] for k, v in curves.items()])

figure, ax = plt.subplots(layout="constrained")
for name, curve in curves.items():
    ax.semilogx(minutes, curve, "s--" if name.startswith("Flat") else "o-", label=name)
ax.set_xticks(minutes, [f"{m:g}" for m in minutes])
ax.set_xticks([], minor=True)
ax.set(xlabel="Minutes of transcribed speech", ylabel="Word error, %")
ax.set_title(f"From {old.name} to {new.name}")
ax.legend()
plt.show()
