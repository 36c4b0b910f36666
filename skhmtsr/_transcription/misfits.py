"""Find the transcripts that fit their audio worst."""

from typing import Any

from skhmtsr._data.batches import speaker_batches
from skhmtsr._data.items import as_collection, as_column
from skhmtsr._data.waveforms import as_utterance
from skhmtsr._decoding.fit import fits_poorly
from skhmtsr._estimators.base.fitted import unwrap


def rank_transcripts(model: Any, X: Any, y: Any) -> list[tuple[int, float, bool]]:
    """Rank transcripts by how badly they fit their audio, which is where typing mistakes are.

    Parameters
    ----------
    model : estimator
        A fitted recogniser or Pipeline. It may have been trained on these transcripts.
    X : sequence of utterances
        What ``model.predict`` takes.
    y : sequence
        Their transcripts.

    Returns
    -------
    list of (index, misfit, is_poor)
        The worst first: its position in X, its misfit from 0 to 1, and whether that is high
        enough to suggest a wrong transcript. Those that cannot be aligned are left out.
    """
    X, y, rows = [as_utterance(item) for item in as_collection(X)], list(as_column(y)), []
    if len(X) != len(y):
        raise ValueError(f"y must hold a transcript for each of the {len(X)} utterances.")
    for batch in speaker_batches(X):
        fits = unwrap(model).misfits([X[i] for i in batch], [y[i] for i in batch])
        rows += [(batch[k], fit[0], fits_poorly(*fit)) for k, fit in fits.items()]
    return sorted(rows, key=lambda row: -row[1])
