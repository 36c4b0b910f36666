"""Monophones with categorical states, and how such states get their first values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from skhmtsr._acoustic.emissions.categorical import Categoricals, Divergence
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored
from skhmtsr._data.items import describe
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._estimators.phones import PhoneHMM
from skhmtsr._search.trellis import Trellis
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align
from skhmtsr._training.seeding import edge_labels, fitted_to_labels

_SUM_TOLERANCE = 0.02  # allows for posteriors that were rounded or pruned
_ROUNDING = 1e-6
_FLAT_PASSES = 15
_FLAT_SCALE = 2.0
_FLAT_PRIOR_FRAMES = 5.0


def check_probabilities(utterances: list[Utterance]) -> list[Utterance]:
    """Return the utterances if every frame is a probability distribution."""
    for i, utterance in enumerate(utterances):
        least, total = utterance.data.min(axis=1), utterance.data.sum(axis=1)
        wrong = np.flatnonzero((least < -_ROUNDING) | (np.abs(total - 1) > _SUM_TOLERANCE))
        if len(wrong):
            t = wrong[0]
            fault = f"holds {least[t]:.4g}" if least[t] < -_ROUNDING else f"sums to {total[t]:.4g}"
            raise ValueError(
                f"KLHMM takes probabilities that sum to 1 in each frame, but frame {t} of "
                f"{describe(utterance, i)} {fault}. Put a PhonePosteriors just before it; "
                "for logarithms or logits, apply a softmax."
            )
    return utterances


def _is_speech(model: AcousticModel) -> Array:
    return (model.tying.pdf_unit >= N_SILENT).astype(int)


def _flat(
    model: AcousticModel,
    divergence: Divergence,
    prior_frames: float,
    corpus: Corpus,
    speech: Sequence[Array],
) -> Categoricals:
    """Return pdfs that fit, and lean on, either all the frames of speech or all the others."""
    pair = Categoricals.flat(divergence, 2, corpus.features[0].shape[1])
    flat: Any = fitted_to_labels(pair, corpus, speech).restarted(_is_speech(model))
    return replace(flat, prior_frames=prior_frames)


def seeded(
    model: AcousticModel,
    divergence: Divergence,
    prior_frames: float,
    corpus: Corpus,
    trellises: Sequence[Trellis],
) -> AcousticModel:
    """Give a model categorical states, fitted to the frames that its present states take."""
    labels, is_speech = [path.pdf for path in align(model, corpus, trellises)], _is_speech(model)
    flat = _flat(model, divergence, prior_frames, corpus, [is_speech[pdf] for pdf in labels])
    emissions = fitted_to_labels(flat, corpus, labels)
    return replace(model, emissions=emissions, calibration=None, keyword_calibration=None)


@stored("CategoricalPhoneHMM")
class CategoricalPhoneHMM(PhoneHMM):
    """What a PhoneHMM becomes inside a KLHMM: the same phones and search, with other states."""

    _is_gaussian = _scores_are_densities = False
    _states: tuple[Divergence, float, int]  # with the prior's frames and the most passes

    def with_states(self, divergence: Divergence, prior_frames: float, n_iter: int) -> Self:
        """Say how the states are scored and trained."""
        self._states = divergence, prior_frames, n_iter
        return self

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().with_states(*self._states)

    def _training_input(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        return check_probabilities(super()._training_input(X, allow_empty=allow_empty))

    def _train(self, model: AcousticModel, trainer: Trainer, data: Supervision) -> AcousticModel:
        (divergence, prior_frames, n_iter), corpus = self._states, trainer.corpus
        # Among equal states the best path is arbitrary, and Viterbi training never recovers from
        # it. The reverse cost is a multinomial log-likelihood, so it can be summed over paths.
        gentle = Divergence("reverse", 1.0, divergence.floor, _FLAT_SCALE)
        inner = [-edge_labels(n) for n in corpus.lengths]
        flat = _flat(model, gentle, _FLAT_PRIOR_FRAMES, corpus, inner)
        model = replace(model, emissions=replace(flat, viterbi_only=False))
        model = trainer.run(model, _FLAT_PASSES, "flat start")
        model = seeded(model, divergence, prior_frames, corpus, data.trellises)
        return trainer.run(model, n_iter, "viterbi", tol=self.tol)
