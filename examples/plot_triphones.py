"""
Monophones, triphones and a bigram
==================================

The study of Šilingas and Telksnys: word accuracy against the number of parameters, for phones
with and without context, with 1, 2 and 3 components in a state, with and without a bigram. The
bigram is estimated from the training transcripts. Synthetic digits follow each other at random,
so there it has nothing to learn.
"""

import matplotlib.pyplot as plt
from _common import corpus, front_end, parser, print_table

from skhmtsr import Grammar, PhoneHMM, TriphoneClusterer

data = corpus(parser(__doc__).parse_args().data, 150, 60, n_words=(2, 5), snr=5)
steps = front_end(preset="25ms").set_params(deltastacker__method="difference")
X, T = steps.fit_transform(data.train.data), steps.transform(data.test.data)

rows = {"monophones": [], "triphones": []}
for n_mix in (1, 2, 3):
    phones = PhoneHMM(data.lexicon, n_mix=n_mix).fit(X, data.train.target)
    tied = TriphoneClusterer(phones, n_mix=n_mix, cross_word=False).fit(X, data.train.target)
    for name, model in [("monophones", phones), ("triphones", tied)]:
        rows[name].append([n_mix, model.n_parameters_])
        for language_model in (Grammar.loop(data.lexicon), None):
            model.set_params(language_model=language_model)
            rows[name][-1].append(100 * model.score(T, data.test.target))
header = ["Models", "Components", "Parameters", "Accuracy, word loop", "Accuracy, bigram"]
print_table(header, [[name, *row] for name in rows for row in rows[name]])

# %%
# Each point is labelled with its number of components.

figure, ax = plt.subplots(layout="constrained")
for colour, (name, found) in zip(("C0", "C1"), rows.items(), strict=True):
    sizes, counts, loop, bigram = zip(*found, strict=True)
    ax.plot(counts, loop, "o:", color=colour, fillstyle="none", label=f"{name}, word loop")
    ax.plot(counts, bigram, "o-", color=colour, label=f"{name}, bigram")
    for size, *point in zip(sizes, counts, bigram, strict=True):
        ax.annotate(size, point, xytext=(0, 6), textcoords="offset points", ha="center")
ax.set(xlabel="Parameters", ylabel="Word accuracy, %", title=data.name, ymargin=0.1)
ax.legend()
plt.show()
