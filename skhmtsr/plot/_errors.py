"""Which words are taken for which."""

from collections import Counter
from typing import Any

import numpy as np

from skhmtsr.metrics import error_report
from skhmtsr.plot._axes import LITERAL, axes


def confusions(y_true: Any, y_pred: Any, *, max_words: int = 20, ax: Any = None) -> Any:
    """Show how often each word was recognised as each other, deleted or inserted.

    Errors are shaded by their number, and hits stand unshaded on the diagonal.

    Parameters
    ----------
    y_true, y_pred : sequence of labels or transcripts
        One per utterance, as :func:`skhmtsr.metrics.error_report` takes them.
    max_words : int, default=20
        The words with the most errors are shown, and the rest pooled as "(other)".
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if max_words < 1:
        raise ValueError(f"max_words must be at least 1, got {max_words!r}.")
    pairs = Counter(pair for row in error_report(y_true, y_pred).alignments for pair in row)
    errors: Counter[str] = Counter()
    for (reference, hypothesis), n in pairs.items():
        errors.update(
            {
                word: n * (reference != hypothesis)
                for word in (reference, hypothesis)
                if word is not None
            }
        )
    if not errors:
        raise ValueError("The transcripts hold no words.")
    words = sorted(word for word, _ in errors.most_common(max_words))
    labels = words + ["(other)"] * (len(errors) > len(words))
    place: dict[str | None, int] = {word: i for i, word in enumerate(words)}
    place[None] = len(labels)
    wrong, right = np.zeros((2, len(labels) + 1, len(labels) + 1), dtype=int)
    for (reference, hypothesis), n in pairs.items():
        if reference != hypothesis or reference in place:
            table = right if reference == hypothesis else wrong
            table[place.get(reference, len(words)), place.get(hypothesis, len(words))] += n
    rows = labels + ["(inserted)"] * bool(wrong[-1].any())
    columns = labels + ["(deleted)"] * bool(wrong[:, -1].any())

    side = min(2.5 + 0.28 * len(labels), 20)
    ax, most = axes(ax, (side, side)), max(wrong.max(), 1)
    ax.imshow(wrong[: len(rows), : len(columns)], cmap="Reds", vmin=0, vmax=most)
    for i, j in np.argwhere(wrong + right):
        colour = "0.5" if right[i, j] else "white" if wrong[i, j] > 0.6 * most else "black"
        ax.text(j, i, str(wrong[i, j] + right[i, j]), ha="center", va="center", c=colour, size=8)
    ax.set_xticks(range(len(columns)), columns, rotation=90, **LITERAL)
    ax.set_yticks(range(len(rows)), rows, **LITERAL)
    ax.set(xlabel="Recognised", ylabel="Spoken")
    return ax
