"""
Five systems for a language with little speech
==============================================

The study of Imseng et al.: word accuracy against minutes of speech in the target language. One
system learns from that speech alone. The others also draw on source languages: by MLLR, by the
background of a subspace GMM, or by a network's phone posteriors under a KL-HMM. With real corpora,
each system's word penalty is chosen on the development set, for each amount of speech::

    python examples/plot_low_resource.py --data malayalam --sources speechocean arabic_digits

Without them, synthetic Spanish digits are learnt with the help of English and German ones.
"""

import time
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
from _common import drawn, front_end, parser, print_table, seconds, subset
from _languages import by_language, language, pooled

from skhmtsr import (
    KLHMM,
    BackgroundGMM,
    LanguageTransfer,
    PhoneHMM,
    PhonePosteriors,
    SubspaceGMM,
    TriphoneClusterer,
)

options = parser(__doc__)
options.add_argument("--sources", type=Path, nargs="+", help="corpora of other languages")
options.add_argument("--minutes", type=float, nargs="+")
arguments = options.parse_args()
if bool(arguments.data) != bool(arguments.sources):
    options.error("give both --data and --sources, or neither")

voices = {"n_words": (2, 4), "snr": 10}
new = language(arguments.data, "es", 60, 18, **voices)
if new.synthetic:
    sources = [language(None, code, 50, 4, **voices) for code in ("en", "de")]
else:
    sources = [language(folder, None) for folder in arguments.sources]
if new.dev is None:
    options.error("--data needs a development list, such as dev.tsv")
minutes = arguments.minutes or ((0.3, 1.2) if new.synthetic else (1, 5, 15, 45))

# %%
# The source languages give universal phones, a posterior estimator and a background model.

steps, old = front_end(), pooled(sources, "train")
X, y = steps.fit_transform(old.data), old.target
universal = PhoneHMM(by_language(sources, "lexicon"), n_mix=4, n_iter=2).fit(X, y)
aligner = TriphoneClusterer(universal, n_mix=4, n_iter=1)
posteriors = PhonePosteriors(aligner, n_iter=3 if new.synthetic else 8).fit(X, y)
background = BackgroundGMM().fit(X)

# %%
# Beside the paper's five systems stands the default of ``LanguageTransfer``.

words = new.lexicon, new.language_model


def systems(X, y):
    """Yield each fitted system with its name."""
    tied = TriphoneClusterer(PhoneHMM(*words)).fit(X, y)
    yield "Monolingual GMM", tied
    yield "Multilingual GMM, MLLR", LanguageTransfer(universal, *words, method="mllr").fit(X, y)
    yield "Subspace GMM", SubspaceGMM(tied, background).fit(X, y)
    Z = posteriors.transform(X)
    backed_off = TriphoneClusterer(PhoneHMM(*words), "backoff", cross_word=False)
    yield "KL-HMM, back-off", KLHMM(backed_off).fit(Z, y)
    yield "KL-HMM, tree", KLHMM(TriphoneClusterer(PhoneHMM(*words))).fit(Z, y)
    yield "Interpolated GMM", LanguageTransfer(universal, *words).fit(X, y)


def accuracy(model, part, penalty):
    X = part.posteriors if isinstance(model, KLHMM) else part.data
    return 100 * model.set_params(word_penalty=penalty).score(X, part.target)


dev, test = subset(new.dev, slice(None, None, 1 + len(new.dev.data) // 100)), new.test
for part in (dev, test):
    part.data = steps.transform(part.data)
    part.posteriors = posteriors.transform(part.data)

curves, speeds = defaultdict(list), {}
for limit in minutes:
    train = drawn(new.train, limit)
    for name, model in systems(steps.transform(train.data), train.target):
        best = max(("auto", 15), key=lambda penalty, m=model: accuracy(m, dev, penalty))
        start = time.process_time()
        curves[name].append(accuracy(model, test, best))
        speeds[name] = round(seconds(test.data).sum() / (time.process_time() - start))
        if not new.synthetic:
            print(f"{limit:g} minutes, {name}, penalty {best}: {curves[name][-1]:.2f}%", flush=True)

header = ["Minutes", *(f"{m:g}" for m in minutes), "Times real time"]
print_table(header, [[name, *curve, speeds[name]] for name, curve in curves.items()])

figure, ax = plt.subplots(layout="constrained")
for (name, curve), style in zip(curves.items(), ["s-", "v-", "D-", "o-", "o-", "x:"], strict=True):
    ax.semilogx(minutes, curve, style, label=name)
ax.set_xticks(minutes, [f"{m:g}" for m in minutes])
ax.set_xticks([], minor=True)
ax.set(xlabel="Minutes of transcribed speech", ylabel="Word accuracy, %", title=new.name)
figure.legend(loc="outside lower center", ncols=3, fontsize="small")
plt.show()
