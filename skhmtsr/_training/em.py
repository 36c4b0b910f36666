"""The EM loop, and the growth of mixtures around it."""

from collections.abc import Sequence
from dataclasses import replace
from types import TracebackType
from typing import Any, Self

import numpy as np

from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.trellis import Trellis
from skhmtsr._graph.units import N_SILENT
from skhmtsr._training.corpus import Corpus, Graphs
from skhmtsr._training.expectation import Statistics, collect_labelled, expect, frame_labels

_PASSES_PER_SPLIT = 4
_SILENCE_FACTOR = 8  # silence has to cover every room, breath and click, and has the frames for it


class Trainer:
    """Runs passes over one corpus and keeps their history. Use it in a ``with`` block."""

    def __init__(self, corpus: Corpus, name: str = "", verbose: int = 0) -> None:
        self.corpus = corpus
        self.history: list[dict[str, Any]] = []
        self.converged = False
        self.n_iter = 0  # passes made by the last run
        self.statistics: Statistics  # of the last pass
        self._graphs: Sequence[Graphs] = ()
        self._bar: Any = None
        if verbose:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=name, unit=" passes")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.close()

    def use(self, trellises: Sequence[Trellis]) -> None:
        """Set the utterances' graphs, which must be made again when the tying changes."""
        self._graphs = self.corpus.graphs(trellises)

    def _record(self, model: AcousticModel, stage: str, log_likelihood: float) -> None:
        size = model.n_parameters
        self.history.append(
            {"stage": stage, "n_parameters": size, "log_likelihood": log_likelihood}
        )
        if self._bar is not None:
            self._bar.set_postfix_str(f"{stage}, {log_likelihood:.3f} per frame", refresh=False)
            self._bar.update()

    def run(
        self,
        model: AcousticModel,
        n_iter: int,
        stage: str,
        *,
        tol: float = 0.0,
        viterbi: bool = False,
    ) -> AcousticModel:
        """Re-estimate up to ``n_iter`` times, or until a frame gains less than ``tol``."""
        previous, self.converged, self.n_iter = -np.inf, False, 0
        while self.n_iter < n_iter and not self.converged:
            found = self.statistics = expect(model, self.corpus, self._graphs, viterbi)
            current = found.log_likelihood / found.n_frames
            self._record(model, stage, current)
            model = replace(
                model,
                units=model.units.updated(found.transitions),
                emissions=model.emissions.updated(found.emissions),
            )
            self.converged = bool(abs(current - previous) < tol)
            previous, self.n_iter = current, self.n_iter + 1
        return model

    def grow(
        self,
        model: AcousticModel,
        n_mix: int,
        min_frames: float,
        silence_factor: int = _SILENCE_FACTOR,
    ) -> AcousticModel:
        """Split and re-estimate in turn, while the data allow. A pass must have been made.

        Frames are aligned once for each split, since mixtures settle without moving the states'
        boundaries much, and a pass over fixed boundaries scores one state a frame.
        """
        statistics = self.statistics.emissions
        sizes = np.where(model.tying.pdf_unit < N_SILENT, silence_factor * n_mix, n_mix)
        for _ in range(int(np.ceil(np.log2(sizes.max())))):
            emissions = model.emissions.grown(statistics, sizes, min_frames)
            if emissions is model.emissions:
                break
            labels, log_likelihood = frame_labels(model, self.corpus, self._graphs)
            self._record(model, "splitting", log_likelihood / self.corpus.n_frames)
            for _ in range(_PASSES_PER_SPLIT):
                statistics = self.corpus.sum(collect_labelled, emissions, each=labels)
                emissions = emissions.updated(statistics)
            model = replace(model, emissions=emissions)
        return model
