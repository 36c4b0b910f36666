"""Error rates as scikit-learn metrics and scorers."""

from typing import Any

import numpy as np

from skhmtsr._data.items import as_column, is_unlabelled
from skhmtsr.metrics._counts import ErrorCounts, align_transcripts, count_table, pooled


def _counts(y_true: Any, y_pred: Any, sample_weight: Any) -> ErrorCounts:
    return pooled(count_table(align_transcripts(y_true, y_pred)), sample_weight)


def word_error_rate(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return substitutions, deletions and insertions per reference word.

    Counts are pooled over the utterances. Letter case and punctuation matter.

    Parameters
    ----------
    y_true, y_pred : sequence of transcripts
        One per utterance: a string, a sequence of words or a ``Hypothesis``.
    sample_weight : array-like of shape (n_utterances,), optional
        Multiplies the counts of each utterance.

    Returns
    -------
    float
        (S + D + I) / N. The best is 0; insertions can take it above 1.

    Examples
    --------
    >>> word_error_rate(["one two three", "four"], ["one three", "four"])
    0.25
    """
    return _counts(y_true, y_pred, sample_weight).word_error_rate


def character_error_rate(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return substitutions, deletions and insertions per reference character.

    Characters are the code points of the composed text (NFC), with one space between words.
    Counts are pooled over the utterances. Letter case and punctuation matter.

    Parameters
    ----------
    y_true, y_pred : sequence of transcripts
        One per utterance: a string, a sequence of words or a ``Hypothesis``.
    sample_weight : array-like of shape (n_utterances,), optional
        Multiplies the counts of each utterance.

    Returns
    -------
    float
        (S + D + I) / N. The best is 0; insertions can take it above 1.

    Examples
    --------
    >>> character_error_rate(["to be"], ["tobe"])
    0.2
    """
    table = count_table(align_transcripts(y_true, y_pred, characters=True))
    return pooled(table, sample_weight).word_error_rate


def word_accuracy(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return one minus the word error rate.

    Parameters
    ----------
    y_true, y_pred : sequence of transcripts
        One per utterance: a string, a sequence of words or a ``Hypothesis``.
    sample_weight : array-like of shape (n_utterances,), optional
        Multiplies the counts of each utterance.

    Returns
    -------
    float
        (H - I) / N. The best is 1; insertions can take it below 0.

    Examples
    --------
    >>> word_accuracy(["one two"], ["one two two"])
    0.5
    """
    return _counts(y_true, y_pred, sample_weight).word_accuracy


def word_correctness(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return the share of reference words that are recognised, ignoring insertions.

    Parameters
    ----------
    y_true, y_pred : sequence of transcripts
        One per utterance: a string, a sequence of words or a ``Hypothesis``.
    sample_weight : array-like of shape (n_utterances,), optional
        Multiplies the counts of each utterance.

    Returns
    -------
    float
        H / N, from 0 to 1.

    Examples
    --------
    >>> word_correctness(["one two"], ["one two two"])
    1.0
    """
    return _counts(y_true, y_pred, sample_weight).word_correctness


def string_accuracy(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return the share of utterances in which every word is right.

    Parameters
    ----------
    y_true, y_pred : sequence of transcripts
        One per utterance: a string, a sequence of words or a ``Hypothesis``.
    sample_weight : array-like of shape (n_utterances,), optional
        Multiplies the counts of each utterance.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> string_accuracy(["one two", "three"], ["one", "three"])
    0.5
    """
    return _counts(y_true, y_pred, sample_weight).string_accuracy


_SCORERS = {
    "neg_word_error_rate": word_error_rate,
    "neg_character_error_rate": character_error_rate,
    "word_accuracy": word_accuracy,
    "word_correctness": word_correctness,
    "string_accuracy": string_accuracy,
}


def _on_labelled(y_true: Any, y_pred: Any, *, metric: Any, sample_weight: Any = None) -> float:
    references, hypotheses = list(as_column(y_true)), list(y_pred)
    kept = [i for i, reference in enumerate(references) if not is_unlabelled(reference)]
    weights = None if sample_weight is None else np.asarray(sample_weight)[kept]
    return metric(
        [references[i] for i in kept], [hypotheses[i] for i in kept], sample_weight=weights
    )


def get_scorer(name: str) -> Any:
    """Return a scorer for the ``scoring`` argument of scikit-learn's model selection tools.

    Parameters
    ----------
    name : str
        ``"neg_word_error_rate"``, ``"neg_character_error_rate"``, ``"word_accuracy"``,
        ``"word_correctness"`` or ``"string_accuracy"``. Error rates are negated, because a
        greater score is a better one.

    Returns
    -------
    callable
        Called as ``scorer(estimator, X, y)``. It passes over utterances whose y is None or -1.

    Examples
    --------
    >>> scoring = {name: get_scorer(name) for name in ["word_accuracy", "string_accuracy"]}
    """
    from sklearn.metrics import make_scorer

    if name not in _SCORERS:
        raise ValueError(f"Unknown scorer {name!r}. Choose from {', '.join(map(repr, _SCORERS))}.")
    return make_scorer(
        _on_labelled, greater_is_better=not name.startswith("neg_"), metric=_SCORERS[name]
    )
