"""The EM loop, and the growth of mixtures around it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from types import TracebackType
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._search.trellis import Trellis
from skhmtsr._training.corpus import Corpus, Graphs
from skhmtsr._training.expectation import Statistics, collect_labelled, expect, frame_labels

_PASSES_PER_SPLIT = 4
_SILENCE_FACTOR = 8  # silence has to cover every room, breath and click, and has the frames for it
# The default passes end with gains of up to 0.06 a frame on 39 features, and more change little.
_FAST_GAIN, _FAST_GAIN_PER_FEATURE = 0.1, 0.0025
_FAST_TOLS = 200  # a smaller ``tol`` lowers that limit


class Trainer:
    """Runs passes over one corpus and keeps their history. Use it in a ``with`` block."""

    def __init__(self, corpus: Corpus, name: str = "", verbose: int = 0) -> None:
        self.corpus, self._name = corpus, name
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
        previous, gain, self.converged, self.n_iter = -np.inf, 0.0, False, 0
        while self.n_iter < n_iter and not self.converged:
            statistics = self.statistics = expect(model, self.corpus, self._graphs, viterbi)
            current = statistics.log_likelihood / statistics.n_frames
            self._record(model, stage, current)
            model = replace(
                model,
                units=model.units.updated(statistics.transitions),
                emissions=model.emissions.updated(statistics.emissions),
            )
            gain, previous, self.n_iter = current - previous, current, self.n_iter + 1
            self.converged = bool(abs(gain) < tol)
        if tol and self.n_iter == 1:  # only another pass shows what the first one gained
            statistics = expect(model, self.corpus, self._graphs, viterbi)
            gain = statistics.log_likelihood / statistics.n_frames - previous
        if tol and not self.converged:
            self._warn_if_climbing(gain, tol)
        return model

    def _warn_if_climbing(self, gain: float, tol: float) -> None:
        n_features = np.shape(self.corpus.features[0])[1]
        fast = max(_FAST_GAIN, _FAST_GAIN_PER_FEATURE * n_features)
        if gain > min(fast, _FAST_TOLS * tol):
            warnings.warn(
                f"{self._name} stopped at n_iter={self.n_iter} while a pass still raised the "
                f"log-likelihood by {gain:.3g} per frame (tol={tol:g}). Raise n_iter, or set tol=0 "
                "to run a fixed number of passes.",
                ConvergenceWarning,
                stacklevel=4,
            )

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
