"""Confidence intervals for error rates."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from skhmtsr._core.jit import Array
from skhmtsr.metrics._counts import ErrorCounts, align_transcripts, count_table, rows_by_speaker

_METRICS = ("word_error_rate", "word_accuracy", "word_correctness", "string_accuracy")


class Interval(NamedTuple):
    """A measured rate and the ends of its confidence interval."""

    estimate: float
    low: float
    high: float


def _by_speaker(table: Array, speakers: Any) -> Array:
    rows = rows_by_speaker(speakers, table.shape[1])
    alone = [[i] for i in rows.pop(None, [])]
    return np.stack([table[:, group].sum(axis=1) for group in [*rows.values(), *alone]], axis=1)


def bootstrap_interval(
    y_true: Any,
    y_pred: Any,
    *,
    metric: str = "word_error_rate",
    baseline: Any = None,
    speakers: Any = None,
    confidence_level: float = 0.95,
    n_resamples: int = 2000,
    random_state: Any = 0,
) -> Interval:
    """Return a percentile bootstrap interval for a rate, or for its change from a baseline.

    Parameters
    ----------
    y_true, y_pred : sequence of transcripts
        One per utterance.
    metric : {"word_error_rate", "word_accuracy", "word_correctness", "string_accuracy"}
        The rate to estimate.
    baseline : sequence of transcripts, optional
        Another system's output. The interval is then for the rate of ``y_pred`` minus that of
        ``baseline``, both measured on the same resamples.
    speakers : sequence, optional
        Resample whole speakers instead of utterances, which is right for a claim about new
        speakers. An utterance labelled None is a speaker of its own.
    confidence_level : float, default=0.95
        Between 0 and 1.
    n_resamples : int, default=2000
        Test sets drawn, with replacement.
    random_state : int, RandomState or None, default=0
        Seeds the draws.

    Returns
    -------
    Interval
        The named tuple ``(estimate, low, high)``.

    Examples
    --------
    >>> rate, low, high = bootstrap_interval(["a b"] * 100, ["a b"] * 80 + ["a"] * 20)
    >>> rate, low < rate < high
    (0.1, True)
    """
    if metric not in _METRICS:
        raise ValueError(f"metric must be one of {_METRICS}, got {metric!r}.")
    if not 0 < confidence_level < 1:
        raise ValueError(f"confidence_level must be between 0 and 1, got {confidence_level!r}.")
    if not isinstance(n_resamples, Integral) or n_resamples < 1:
        raise ValueError(f"n_resamples must be an integer of at least 1, got {n_resamples!r}.")
    systems = {"y_pred": y_pred} | ({} if baseline is None else {"baseline": baseline})
    table = np.stack([count_table(align_transcripts(y_true, y, n)) for n, y in systems.items()])
    if speakers is not None:
        table = _by_speaker(table, speakers)
    n_units = table.shape[1]
    if n_units < 2:
        unit = "utterances" if speakers is None else "speakers"
        raise ValueError(f"A bootstrap needs at least two {unit} to resample, got one.")

    def measure(draw: Array) -> float:
        totals = np.bincount(draw, minlength=n_units) @ table
        rate, *others = (getattr(ErrorCounts(*row), metric) for row in totals.tolist())
        return rate - sum(others)

    rng = check_random_state(random_state)
    rates = [measure(rng.randint(n_units, size=n_units)) for _ in range(n_resamples)]
    tail = (1 - confidence_level) / 2
    return Interval(measure(np.arange(n_units)), *np.quantile(rates, [tail, 1 - tail]).tolist())
