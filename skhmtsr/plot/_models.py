"""How training went, and how long a model's states last."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from skhmtsr._acoustic.model import USUAL_FRAME_RATE, AcousticModel
from skhmtsr._annotations.results import Alignment, tier_of
from skhmtsr._core.jit import Array
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._language.spelling import Speller
from skhmtsr.plot._axes import LITERAL, axes

_LONGEST = 200  # frames
_SHOWN_SHARE = 0.98


def training_curve(model: Any, *, ax: Any = None) -> Any:
    """Show the log-likelihood per frame at each pass, through every stage of a model.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, or a Pipeline that ends in one.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    trained = [stage for stage in unwrap(model).stages[::-1] if getattr(stage, "history_", None)]
    if not trained:
        raise ValueError("The model made no training passes, so it has no curve.")
    ax, n_passes = axes(ax, (7, 4)), 0
    for stage, marker in zip(trained, itertools.cycle("os^D")):
        prefix = f"{type(stage).__name__}: " * (len(trained) > 1)
        for name, passes in itertools.groupby(stage.history_, lambda entry: entry["stage"]):
            values = [entry["log_likelihood"] for entry in passes]
            numbers = n_passes + 1 + np.arange(len(values))
            ax.plot(numbers, values, marker=marker, markersize=4, label=prefix + name)
            n_passes += len(values)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Pass", ylabel="Log-likelihood per frame")
    ax.legend(fontsize="small")
    return ax


def _expected(model: AcousticModel, unit: int) -> Array:
    """Return each state's probabilities of 1, 2, ... frames."""
    stay = np.diag(model.units.matrix(unit))[:, None]
    chances = (1 - stay) * stay ** np.arange(_LONGEST)
    for state, pdf in enumerate(model.tying.unit_pdfs(unit)):
        if model.durations is not None and (row := model.durations.log_pmf[pdf]).any():
            chances[state] = np.append(np.exp(row), np.zeros(_LONGEST))[:_LONGEST]
    return chances


def _observed(alignments: Iterable[Alignment], name: str, n_states: int, rate: float) -> Array:
    """Return the share of each state's visits that lasted 1, 2, ... frames."""
    counts = np.zeros((n_states, _LONGEST))
    for alignment in alignments:
        for segment in tier_of(alignment, "states"):
            unit, _, state = segment.label.rpartition("/")
            if unit == name:
                frames = round((segment.end - segment.start) * rate)
                counts[int(state), np.clip(frames, 1, _LONGEST) - 1] += 1
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def state_durations(
    model: Any,
    label: Any,
    alignments: Iterable[Alignment] | None = None,
    *,
    frame_rate: float = 100.0,
    ax: Any = None,
) -> Any:
    """Show how long each state of a word or phone lasts, in the model and in alignments.

    A model without learnt durations shows the geometric ones that its self-loops imply.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, or a Pipeline that ends in one.
    label : str
        A word of a whole-word model, or a phone.
    alignments : iterable of Alignment, optional
        From ``align``. Their durations are drawn as histograms.
    frame_rate : float, default=100.0
        Frames per second of the features that were aligned, if the model does not know its own.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    acoustic = unwrap(model).acoustic
    names = acoustic.units.names
    if (name := Speller(names).find(str(label))) is None:
        raise ValueError(f"label must be one of {list(names)!s:.300}, got {label!r}.")
    curves = _expected(acoustic, names.index(name))
    rate = frame_rate if acoustic.frame_rate == USUAL_FRAME_RATE else acoustic.frame_rate
    seen = _observed(() if alignments is None else alignments, name, len(curves), rate)
    both = np.vstack([curves, seen])
    width = max(5, 1 + int((both.cumsum(axis=1) >= _SHOWN_SHARE).argmax(axis=1).max()))
    frames, scale = np.arange(1, width + 1), 0.9 / np.maximum(curves, seen).max(axis=1)

    ax = axes(ax, (6, min(1.8 + 0.45 * len(curves), 10)))
    for state, factor in enumerate(scale):
        if alignments is not None:
            heights = factor * seen[state, :width]
            bars = ax.bar(frames, heights, 0.9, state, color="0.75")
            bars.set_label(None if state else "aligned")
        (line,) = ax.plot(frames, state + factor * curves[state, :width], color="C0")
        line.set_label(None if state else "model")
    ax.set_yticks(range(len(curves)))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Frames in the state", ylabel="State", ylim=(-0.1, len(curves) + 0.8))
    ax.set_title(name, **LITERAL)
    ax.legend(loc="upper right", ncols=2, frameon=False, borderpad=0)
    return ax
