"""``train --hold-out``: set speech aside, and report the errors on it."""

import argparse
from collections.abc import Sequence
from itertools import compress

import numpy as np

from skhmtsr._cli.console import count, duration
from skhmtsr._data.text import split_words
from skhmtsr._data.utterance import Utterance
from skhmtsr._language.spelling import folded, is_filler
from skhmtsr.metrics import character_error_rate, word_error_rate


def share(text: str) -> float:
    """Read a share of the speech, as 0.1 or 10%."""
    try:
        value = float(text.removesuffix("%").replace(",", ".")) / (100 if "%" in text else 1)
    except ValueError:
        value = 0
    if not 0 < value < 1:
        raise argparse.ArgumentTypeError(f"give a share between 0 and 1, as in 0.1; got {text!r}")
    return value


def describe(mask: np.ndarray, unit: str, seconds: Sequence[float], X: Sequence[Utterance]) -> str:
    """Return a phrase on how much is held out."""
    groups = {"speaker": [u.speaker for u in X], "recording": [u.data for u in X]}
    n_groups = len(set(compress(groups.get(unit, range(len(X))), mask)))
    held = sum(compress(seconds, mask))
    return f"{count(n_groups, unit)} ({duration(held)}, {held / sum(seconds):.0%} of the speech)"


def report(
    summary: str, references: Sequence[str], hypotheses: Sequence[str], trained: Sequence[str]
) -> str:
    """Return a line on the errors, and on how many of the words were in the training text."""
    y_true, y_pred = (
        [[word for word in split_words(text) if not is_filler(word)] for text in texts]
        for texts in (references, hypotheses)
    )
    if not (spoken := [folded(word) for words in y_true for word in words]):
        return f"Held out {summary}, in which no words are said."
    known = {folded(word) for text in trained for word in split_words(text)}
    new = sum(word not in known for word in spoken) / len(spoken)
    return (
        f"Held out {summary}: word error {word_error_rate(y_true, y_pred):.1%}, character "
        f"error {character_error_rate(y_true, y_pred):.1%}. Of its {count(len(spoken), 'word')}, "
        f"{new:.0%} were not in the other transcripts."
    )
