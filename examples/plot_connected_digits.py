"""
Connected digits
================

Train on strings of digits with no time marks, and recognise new strings. ``--data`` takes AN4, of
which the utterances with only digits are used, or the Free Spoken Digit Dataset, whose clips are
joined into strings.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import corpus, front_end, parser, print_table, subset
from _digits import digits_only, join_errors, joined
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline

import skhmtsr
from skhmtsr.metrics import word_error_rate

data = corpus(parser(__doc__).parse_args().data, 120, 40, n_words=(1, 7))
pick = joined if "all" in data else digits_only
train, test = pick(data.train), pick(data.test)
SETTINGS = {
    "Token passing": {},
    "Level building": {"search": "level"},
    "With durations": {"duration_weight": 2},
}


def run(train, test):
    """Return a model, and the test set's transcripts under each of the settings."""
    model = make_pipeline(front_end(), skhmtsr.ConnectedDigitDecoder())
    steps, decoder = model.fit(train.data, train.target)
    features, defaults, found = steps.transform(test.data), decoder.get_params(), []
    for settings in SETTINGS.values():
        found.append(decoder.set_params(**settings).predict(features))
        decoder.set_params(**defaults)
    return model, np.array(found)


def row(name, said, found):
    return [name, len(" ".join(said).split()), *(100 * word_error_rate(said, f) for f in found)]


model, found = run(train, test)
rows = [row("test set", test.target, found)]
if len(set(train.speakers)) >= 10:
    found = np.empty((len(SETTINGS), len(train.data)), dtype=object)
    for kept, out in GroupKFold(5).split(train.data, groups=train.speakers):
        found[:, out] = run(subset(train, kept), subset(train, out))[1]
    rows.append(row("five folds of speakers", train.target, found))
print("Word error rate, %")
print_table(["Split", "Words", *SETTINGS], rows)
if "joins" in test:
    errors = join_errors(skhmtsr.align(model, test.data, test.target), test.joins)
    print(f"{np.mean(errors <= 0.05):.1%} of {len(errors)} joins are aligned to within 50 ms")

# %%
# Rejection: the model hears the test set's digits, and utterances of other words.

others = [
    utterance
    for utterance, text in zip(data.test.data, data.test.target, strict=True)
    if not set(text.split()) & set(model[-1].words_)
]
if others:
    rows = []
    for threshold in (2.0, 2.5, 3.0, 4.0):
        model[-1].set_params(rejection_threshold=threshold)
        empty = [100 * np.mean(model.predict(X) == "") for X in (test.data, others)]
        rows.append([threshold, *empty])
    print("Rejected, %")
    print_table(
        ["Threshold", f"Of {len(test.data)} with digits", f"Of {len(others)} without"], rows
    )
    model[-1].set_params(rejection_threshold=None)

# %%
# One string, with the time and confidence of each word.

longest = np.argmax([len(text) for text in test.target])
audio, result = test.data[longest], skhmtsr.decode(model, test.data)[longest]
_, ax = plt.subplots(figsize=(10, 3), layout="constrained")
ax.plot(np.arange(len(audio.data)) / audio.sample_rate, audio.data, color="0.3", linewidth=0.4)
for i, word in enumerate(result.words):
    ax.axvspan(word.start, word.end, color=f"C{i % 2}", alpha=0.2)
    place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top"}
    ax.text((word.start + word.end) / 2, 0.98, f"{word.label}\n{word.confidence:.2f}", **place)
ax.margins(x=0, y=0.3)
ax.set(xlabel="Seconds", yticks=[], title=f"{data.name}: {test.target[longest]}")
plt.show()
