"""
A new language without labels
=============================

Bub, Köhler and Imperl's experiment. Phone models of other languages seed a recogniser of isolated
words in a new one, which then adapts to its own hypotheses on a stream of shuffled clips. No label
of the new language is used, except to score its test speakers.

Give corpora of the other languages as ``--sources``, and the isolated words as ``--data``.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from _common import front_end, parser, print_table
from _languages import by_language, language, pooled

from skhmtsr import Grammar, LanguageTransfer, OnlineAdapter, PhoneHMM

options = parser(__doc__)
options.add_argument("--sources", type=Path, nargs=2, default=[None, None])
options.add_argument("--clips", type=int, default=646, help="the length of the stream")
options.add_argument("--order", type=int, default=0, help="seeds the shuffle")
options.add_argument("--emission", choices=["gaussian", "laplacian"], default="gaussian")
arguments = options.parse_args()
if (arguments.data is None) != (arguments.sources[0] is None):
    options.error("give both --data and --sources, or neither")

sources = [
    language(folder, code, 90, 6, n_words=(1, 3))
    for folder, code in zip(arguments.sources, ("en", "de"), strict=True)
]
new = language(arguments.data, "es", 120, 60)
steps = front_end().fit(pooled(sources, "train").data)
for source in sources:
    source.train.data = steps.transform(source.train.data)
order = np.random.default_rng(arguments.order).permutation(len(new.train.data))
stream = steps.transform(new.train.data[order[: arguments.clips]])
test = steps.transform(new.test.data), new.test.target
one_word = Grammar.from_sentences(list(new.lexicon))

# %%
# Languages that are trained together share the densities of equal IPA symbols and keep mixture
# weights of their own. The new language gets the average.

curves, pieces = {}, np.array_split(stream, 4)
for used in (sources[:1], sources[1:], sources):
    train, lexicons = pooled(used, "train"), by_language(used, "lexicon")
    phones = PhoneHMM(lexicons, emission=arguments.emission, language_weights=True)
    seed = LanguageTransfer(phones.fit(train.data, train.target), new.lexicon, one_word).fit([])
    model, name = OnlineAdapter(seed), " + ".join(lexicons)
    curves[name] = [100 * seed.score(*test)]
    curves[name] += [100 * model.partial_fit(piece).score(*test) for piece in pieces]

print(seed.export_text())
rows = [[name, curve[0], curve[-1]] for name, curve in curves.items()]
print_table(["Seed", "Before, %", f"After {len(stream)} clips, %"], rows)

figure, ax = plt.subplots(layout="constrained")
for name, curve in curves.items():
    ax.plot(np.cumsum([0, *map(len, pieces)]), curve, "o-", label=name)
ax.set(xlabel="Unlabelled clips heard", ylabel="Accuracy on other speakers, %", title=new.name)
figure.legend(title="Seed", loc="outside right upper")
plt.show()
