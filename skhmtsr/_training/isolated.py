"""The first training stage of isolated words: equal-length segments between the endpoints."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.trellis import Trellis, class_trellis
from skhmtsr._graph.tying import Tying
from skhmtsr._graph.units import N_SILENT, Units, left_to_right
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import accumulate_labels, align
from skhmtsr._training.seeding import N_SILENT_PDFS, equal_segments, with_lower_floor


def _endpoints(flat: AcousticModel, corpus: Corpus, shortest: int) -> list[tuple[int, int]]:
    """Find the word in each clip, with one density for silence and one for all speech."""
    units = Units.with_silence(["speech"], [left_to_right(shortest)])
    tying = Tying.from_pdfs([[0] * N_SILENT_PDFS, [0], [1] * shortest])
    model = AcousticModel(units, tying, flat.emissions.taken(np.array([0, N_SILENT_PDFS])))
    trellis = class_trellis(units, tying, [N_SILENT], silence=True)
    paths = align(model, corpus, [trellis] * len(corpus.lengths))
    # States are in order along every path, but for the jumps within silence.
    inside = np.concatenate([path.state for path in paths]) - N_SILENT_PDFS
    starts = np.append(0, np.cumsum(corpus.lengths)[:-1])
    before, after = (
        np.add.reduceat(side.astype(int), starts) for side in (inside < 0, inside >= shortest)
    )
    return list(zip(before.tolist(), (corpus.lengths - after).tolist(), strict=True))


def segmented(
    flat: AcousticModel, corpus: Corpus, trellises: Sequence[Trellis], silence: bool
) -> AcousticModel:
    """Estimate each state from an equal share of its word's frames."""
    lengths = corpus.lengths.tolist()
    shortest = min(trellis.shortest for trellis in trellises)
    ends = _endpoints(flat, corpus, shortest) if silence else [(0, n) for n in lengths]

    @cache
    def labels(trellis: Trellis, n_frames: int, start: int, stop: int) -> Array:
        return equal_segments(n_frames, start, stop, trellis.pdfs[trellis.pdfs >= N_SILENT_PDFS])

    found = [labels(t, n, *span) for t, n, span in zip(trellises, lengths, ends, strict=True)]
    statistics = accumulate_labels(flat.emissions, corpus, found)
    model = with_lower_floor(flat, statistics, flat.emissions.floor)
    return replace(model, emissions=model.emissions.updated(statistics))
