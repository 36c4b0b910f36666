"""Likelihoods, information criteria and state posteriors, by the forward-backward algorithm."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.emissions.base import Posteriors
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array, offsets
from skhmtsr._core.parallel import map_jobs
from skhmtsr._data.items import object_array
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._search.alignment import occupancies
from skhmtsr._search.trellis import Trellis


def _forward_backward(
    item: tuple[Array, Trellis], model: AcousticModel
) -> tuple[Posteriors, float]:
    (frames, trellis), log_transitions = item, model.units.log_transitions
    scores, bounds = model.emissions.score(frames, trellis.pdfs), offsets([len(frames)])
    counts = np.zeros(len(log_transitions))
    posteriors, totals = occupancies(scores, bounds, trellis, log_transitions, np.ones(1), counts)
    return posteriors, float(totals[0])


def _table(posteriors: Posteriors, n_scored: int, n_frames: int, n_pdfs: int) -> Array:
    """Lay posteriors out by frame and pdf. Frames that were repeated to fit a word are joined."""
    table = np.zeros((n_frames, n_pdfs), dtype=np.float32)
    rows = posteriors.frame.astype(np.int64) * n_frames // n_scored
    np.add.at(table, (rows, posteriors.pdf), posteriors.weight)
    return table / table.sum(axis=1, keepdims=True)


def bic(log_likelihood: float, n_parameters: int, n_frames: int) -> float:
    """Return the Bayesian information criterion, with each frame as one observation."""
    return -2 * log_likelihood + n_parameters * math.log(n_frames)


def aic(log_likelihood: float, n_parameters: int) -> float:
    """Return Akaike's information criterion."""
    return -2 * log_likelihood + 2 * n_parameters


def _offers_likelihood(model: "LikelihoodMixin") -> bool:
    return model._has_likelihood


class LikelihoodMixin:
    """What users of ``GaussianMixture`` and hmmlearn ask of a model."""

    _acoustic: AcousticModel

    @property
    def _has_likelihood(self) -> bool:
        """Whether its scores are log densities of the frames, as a network's and a cost are not."""
        raise NotImplementedError

    @property
    def _jobs(self) -> int | None:
        raise NotImplementedError

    def _supervised(self, X: Any, y: Any) -> Iterator[tuple[Batch, Supervision]]:
        """Yield ready batches with the graphs of y, or else of the model's own predictions."""
        raise NotImplementedError

    def _summed_over_paths(self, X: Any, y: Any, tables: bool = False) -> tuple[list[Any], int]:
        """Return each utterance's log-likelihood or table of posteriors, and the frames of all."""
        results, n_frames = dict[int, Any](), 0
        for batch, data in self._supervised(X, y):
            items, n_pdfs = (
                zip(data.features, data.trellises, strict=True),
                batch.model.emissions.n_pdfs,
            )
            passes = map_jobs(_forward_backward, items, batch.model, n_jobs=self._jobs)
            for i, (posteriors, total) in enumerate(passes):
                sizes = len(data.features[i]), len(batch.utterances[i].data)
                results[batch.positions[i]] = (
                    _table(posteriors, *sizes, n_pdfs) if tables else total
                )
                n_frames += sizes[1]
        return [results[i] for i in sorted(results)], n_frames

    @property
    def n_parameters_(self) -> int:
        """The number of free emission parameters, plus the allowed transitions."""
        check_is_fitted(self)
        return self._acoustic.n_parameters

    @property
    def state_names_(self) -> Array:
        """Each distinct state as ``"unit/place"``; tied triphones add ``"/number"``."""
        check_is_fitted(self)
        tying, units = self._acoustic.tying, self._acoustic.units.names
        hmm = np.repeat(np.arange(len(tying.unit)), np.diff(tying.first))
        names = np.full(self._acoustic.emissions.n_pdfs, "unused", dtype=object)
        for pdf, i in zip(*np.unique(tying.pdfs, return_index=True), strict=True):
            parts = units[tying.unit[hmm[i]]], i - tying.first[hmm[i]], pdf
            names[pdf] = "/".join(map(str, parts[: 2 + tying.uses_context]))
        return names

    @available_if(_offers_likelihood)
    def score_samples(self, X: Any, y: Any = None) -> Array:
        """Return the log-likelihood of each utterance, summed over all paths through its words.

        The language model and any durations play no part. A stage that was trained on top of a
        :class:`SpeakerAdaptiveTrainer` gives the likelihood of the transformed features.

        Parameters
        ----------
        X : sequence of utterances
            What ``fit`` takes.
        y : sequence, optional
            Labels or transcripts. By default, the model's own predictions.

        Returns
        -------
        ndarray of shape (n_utterances,)
            Natural logarithms, which grow in size with the number of frames.
        """
        return np.array(self._summed_over_paths(X, y)[0])

    @available_if(_offers_likelihood)
    def bic(self, X: Any, y: Any = None) -> float:
        """Return the Bayesian information criterion, to choose a size without held-out speech.

        Parameters
        ----------
        X, y
            The training speech, as in ``score_samples``.

        Returns
        -------
        float
            ``-2 * score_samples(X, y).sum() + n_parameters_ * log(n_frames)``. Lower is better,
            among models of the same features.
        """
        totals, n_frames = self._summed_over_paths(X, y)
        return bic(sum(totals), self.n_parameters_, n_frames)

    @available_if(_offers_likelihood)
    def aic(self, X: Any, y: Any = None) -> float:
        """Return Akaike's information criterion, which favours larger models than ``bic`` does.

        Parameters
        ----------
        X, y
            The training speech, as in ``score_samples``.

        Returns
        -------
        float
            ``-2 * score_samples(X, y).sum() + 2 * n_parameters_``. Lower is better.
        """
        return aic(sum(self._summed_over_paths(X, y)[0]), self.n_parameters_)

    def predict_state_proba(self, X: Any, y: Any = None) -> Array:
        """Return the posterior probability of each state in each frame, given the words.

        Parameters
        ----------
        X, y
            As in ``align``.

        Returns
        -------
        ndarray of shape (n_utterances,)
            An object array of arrays of shape (n_frames, n_states), whose rows sum to 1. The
            columns are those of ``state_names_``. Probabilities below 0.001 are given as 0.
        """
        return object_array(self._summed_over_paths(X, y, tables=True)[0])
