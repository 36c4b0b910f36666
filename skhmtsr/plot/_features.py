"""Features over time, with the words and phones that lie in them."""

from typing import Any

import numpy as np

from skhmtsr._annotations.results import Alignment, Hypothesis, tier_of
from skhmtsr.plot._axes import LITERAL, axes

_STRIP = 0.13  # the height of a tier, as a share of the features'
_DEVIATIONS = 3  # at the ends of the colour scale


def features(
    utterance: Any,
    alignment: Alignment | Hypothesis | None = None,
    *,
    tiers: tuple[str, ...] | None = None,
    ax: Any = None,
) -> Any:
    """Show one utterance's features, each standardised, under its alignment.

    Parameters
    ----------
    utterance : Utterance or array of shape (n_frames, n_features)
        Features. A bare array is taken to have 100 frames a second.
    alignment : Alignment or Hypothesis, optional
        The utterance's result from ``align`` or ``decode``.
    tiers : tuple of {"words", "phones", "states"}, optional
        What to show of it. By default the words, and the phones if they are not whole words.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    frames = np.asarray(utterance)
    if frames.ndim != 2 or not frames.size:
        raise ValueError(
            f"utterance must be features of shape (n_frames, n_features), got {frames.shape}. "
            "Turn audio into features with an extractor such as MFCCExtractor()."
        )
    n_frames, height = frames.shape
    if tiers is None:
        phones = " ".join(phone.label for phone in getattr(alignment, "phones", ())).casefold()
        has_phones = phones not in ("", getattr(alignment, "text", "").casefold())
        tiers = () if alignment is None else ("words", "phones")[: 1 + has_phones]
    tiers = (tiers,) if isinstance(tiers, str) else tiers
    rows = [(name, tier_of(alignment, name)) for name in reversed(tiers)]

    ax, seconds = axes(ax, (10, 3.6)), n_frames / (getattr(utterance, "frame_rate", None) or 100)
    deviation = frames.std(axis=0)
    standard = (frames - frames.mean(axis=0)) / np.where(deviation > 0, deviation, 1)
    colours = {"cmap": "RdBu_r", "vmin": -_DEVIATIONS, "vmax": _DEVIATIONS, "interpolation": "none"}
    extent = (0, seconds, -0.5, height - 0.5)
    ax.imshow(standard.T, origin="lower", aspect="auto", extent=extent, **colours)
    strip, ticks = _STRIP * height, {n: str(n) for n in range(0, height, -(-height // 7))}
    for row, (name, segments) in enumerate(rows):
        bottom = height - 0.5 + row * strip
        ticks[bottom + strip / 2] = name
        spans = [(segment.start, segment.end - segment.start) for segment in segments]
        ax.broken_barh(spans, (bottom, strip), facecolor="0.92", edgecolor="0.3", linewidth=0.6)
        style = {"ha": "center", "va": "center", "size": 10 if name == "words" else 8, **LITERAL}
        for segment in segments:
            label = segment.label.rpartition("/")[2] if name == "states" else segment.label
            middle = (segment.start + segment.end) / 2
            ax.text(middle, bottom + strip / 2, label, clip_on=True, **style)
        edges = sorted({time for segment in segments for time in (segment.start, segment.end)})
        ax.vlines(edges, -0.5, height - 0.5, color="k", linewidth=1 if name == "words" else 0.3)
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xlim=(0, seconds), ylim=(-0.5, height - 0.5 + len(rows) * strip))
    ax.set(xlabel="Time (s)", ylabel="Feature")
    return ax
