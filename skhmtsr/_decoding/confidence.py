"""How far a recognised word, or a whole result, can be believed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._decoding.fit import frame_gaps
from skhmtsr._decoding.graph import DecodingGraph
from skhmtsr._decoding.hypotheses import whole_words
from skhmtsr._decoding.scores import Scores
from skhmtsr._decoding.settings import SearchSettings
from skhmtsr._search.lattice import Lattice, WordPath
from skhmtsr._search.trellis import Word, transcript_trellis
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import align


class ConfidenceFeatures(NamedTuple):
    """What tells whether the words of a path are right: a value for each word."""

    posterior: Array  # against its rivals in the lattice
    misfit: Array  # how far it scores below the best pdfs: 1 is as far as an average pdf does
    n_phones: Array
    is_spelt: Array

    @classmethod
    def of(
        cls,
        graph: DecodingGraph,
        lattice: Lattice,
        scores: Scores,
        path: WordPath,
        settings: SearchSettings,
    ) -> "ConfidenceFeatures":
        """Measure a path of a lattice."""
        scale, rows = settings.confidence_scale / settings.acoustic_scale, []
        posteriors = iter(lattice.posteriors(path.words, scale, lattice.weights.scaled(scale)))
        total = scores.totals.item
        for pieces in whole_words(graph, path):
            posterior, score, n_phones = 1.0, 0.0, 0
            for piece in pieces:
                posterior, score = min(posterior, next(posteriors)), score + piece.score
                n_phones += len(graph.words[piece.word][0])
            start, stop = pieces[0].start, pieces[-1].stop
            best, average = total(stop, 0) - total(start, 0), total(stop, 1) - total(start, 1)
            misfit = max(best - score / settings.acoustic_scale, 0) / (best - average + 1e-9)
            rows.append((posterior, misfit, n_phones, pieces[0].word >= graph.n_known))
        return cls(*np.array(rows, dtype=float).reshape(-1, len(cls._fields)).T)

    def plain(self, misfit_weight: float) -> Array:
        """Return each word's posterior, lowered by its misfit: pruning may leave it no rival."""
        return self.posterior * np.exp(-misfit_weight * self.misfit**2)

    def predictors(self) -> Array:
        """Return what a calibration weighs, as a row for each word."""
        odds = logit(self.posterior.clip(0.01, 0.99))  # a lattice is too small to be surer
        length = np.log(self.n_phones / 5)
        return np.column_stack([np.ones(len(odds)), odds, 10 * self.misfit, length, self.is_spelt])

    def calibrated(self, weights: Sequence[float]) -> Array:
        """Return the probability that each word is right."""
        return expit(self.predictors() @ weights)


def mismatch(model: AcousticModel, scores: Scores, words: Sequence[Word]) -> float:
    """Return how far the words' states lie below the best of all, per frame of speech."""
    trellis = transcript_trellis(model.units, model.tying, words)
    pdf = align(model, Corpus([scores.data]), [trellis])[0].pdf
    is_speech = model.tying.pdf_unit >= N_SILENT
    gap, n_speech, t = 0.0, 0, 0
    for block in scores:
        gaps = frame_gaps(block, pdf[t : (t := t + len(block))], is_speech)
        gap, n_speech = gap + float(gaps.sum()), n_speech + len(gaps)
    return gap / max(n_speech, 1)
