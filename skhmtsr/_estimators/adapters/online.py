"""In-service adaptation."""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array, ints
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Reference, Supervision
from skhmtsr._estimators.adapters.base import is_broad
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.model import check_weights, is_gaussian, needs_transcripts
from skhmtsr._estimators.base.stage import IncrementalStage
from skhmtsr._training.adaptation.online import move_nearest, with_diphones

_MOST_WAITING = 100  # utterances; beyond that, only those with a new word are kept


@stored("OnlineAdapter")
@dataclass(repr=False, eq=False)
class OnlineAdapter(IncrementalStage):
    """Learn in service: recognise each utterance, align it, and move the nearest means.

    This is the method of Bub, Köhler and Imperl. There is one model for the whole stream, whoever
    speaks. It changes in ``fit`` and ``partial_fit``, never in ``predict``. It learns from X in
    order, and X may be empty if ``estimator`` is fitted.

    Parameters
    ----------
    estimator : classifier or recogniser, or a Pipeline that ends in one
        The seed, with Gaussian or Laplacian mixtures. It is trained first unless it is fitted.
    rate : {"bayesian", "constant"}, default="bayesian"
        A mean moves towards its n-th frame by 1 / (n + ``prior_ratio``) of the way, or always by
        ``alpha``, which lets it forget.
    prior_ratio : float, default=10.0
        The ratio of the data's variance to the seed's: the seed counts as this many frames.
    alpha : float, default=0.1
        The constant rate.
    states : {"all", "edges"}, default="all"
        Adapt every state, or only the first and last of each phone or word.
    diphones : bool, default=True
        With a monophone seed, copy each phone's first and last state for every neighbour that it
        has in the lexicon's words, so that the copies adapt separately.
    min_confidence : float, default=0.0
        Without labels, pass over words whose confidence is lower.
    min_words : int, default=8
        Utterances wait until the stream has held this many different words, or 80% of a smaller
        vocabulary, since a few adapted words would swallow the rest. 0 learns from the first on.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        Jobs for prediction. By default, the estimator's.

    Attributes
    ----------
    estimator_ : estimator
        The fitted seed.
    n_seen_ : int
        The utterances learnt from.
    counts_ : ndarray
        The number of frames that have moved each mean.
    skipped_ : list of (str, str)
        The utterances of the last call that could not be used, with the reasons.

    Notes
    -----
    Each frame x moves the mean of its state that is nearest by city-block distance to (1 - a) mean
    + a x. The Bayesian rate is a = 1 / (n + ``prior_ratio``), with n counted for each mean. The
    paper's ratio is 1; a higher one lets a wrong hypothesis do less harm. The first utterances wait
    until the stream has held ``min_words`` different words, and beyond 100 only those with a new
    word are kept. With a monophone seed, a phone's edge states are copied for each neighbour that
    it has in the lexicon, and adapt separately.
    """

    estimator: Any
    rate: str = "bayesian"
    _: KW_ONLY
    prior_ratio: float = 10.0
    alpha: float = 0.1
    states: str = "all"
    diphones: bool = True
    min_confidence: float = 0.0
    min_words: int = 8
    memory: Any = None
    n_jobs: int | None = None

    _takes_empty = True

    @property
    def _needs_transcripts(self) -> bool:
        return needs_transcripts(self.estimator)

    def _start_state(self) -> Any:
        head = self._head()  # its forced alignment uses these search settings
        return super()._start_state(), head.duration_weight, head.exact_durations

    def _check_parameters(self) -> None:
        check_choice(self, "rate", "bayesian", "constant")
        check_real(self, "prior_ratio", 0)
        check_real(self, "alpha", 0, 1, above=True)
        check_choice(self, "states", "all", "edges")
        check_choice(self, "diphones", True, False)
        check_real(self, "min_confidence", 0, 1)
        check_int(self, "min_words", 0)
        self._refuse_adapters()
        for inner in self._chain():
            if not is_gaussian(inner):
                raise self._refuse(inner, "its states are not Gaussian or Laplacian mixtures")

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        utterances = self._start(X, y, sample_weight)
        self._heard: frozenset[str] | None = frozenset()  # the words so far; None once enough
        self._waiting: list[tuple[Any, ...]] = []
        self._acoustic = self._inner.acoustic
        self.counts_, self.n_seen_ = np.zeros(len(self._acoustic.emissions.weights)), 0
        self._update(utterances, y, sample_weight, first=True)

    def _warn_if_unchanged(self) -> None:
        if self._waiting:
            warnings.warn(
                "OnlineAdapter has changed nothing yet: it waits for more different words "
                f"(min_words={self.min_words}). Go on with partial_fit, or lower the limit.",
                stacklevel=3,
            )

    def set_vocabulary(self, lexicon: Any, language_model: Any = None) -> Self:
        """Change the words of a phone model in mid-stream. Known contexts keep what they learnt.

        Parameters
        ----------
        lexicon : Lexicon
            The new words.
        language_model : NGramModel or Grammar, optional
            As in :class:`PhoneHMM`.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        if not self._has_phones:
            raise TypeError("Only a model of phones can take new words; this one has whole words.")
        words = {"lexicon": lexicon, "language_model": language_model}
        # Compiled on a copy first, so that words it cannot take leave the model as it was.
        unwrap(self._root).copy(**words).head.decoder(self._acoustic)
        self._root.set_params(**words)
        return self

    def _add_diphones(self) -> None:
        seed, old = self._inner.acoustic.tying, self._acoustic.emissions
        vocabularies = self._head().vocabularies.values()
        if seed.uses_context or self._acoustic.tying.cache.get("covered") == list(vocabularies):
            return
        phones = [p for v in vocabularies for word in v.lexicon for p in v.pronunciations(word)]
        self._acoustic, parent = with_diphones(self._acoustic, seed, phones)
        self._acoustic.tying.cache["covered"] = list(vocabularies)
        self.counts_ = self.counts_[old.components(parent)]

    def _update(
        self, utterances: list[Utterance], y: Any, sample_weight: Any, first: bool = False
    ) -> None:
        given = None if y is None else self._head().references(y, utterances)
        if self.diphones and self._has_phones:
            self._add_diphones()
        weights = check_weights(sample_weight, len(utterances))
        inputs = self._inner.adapted_frames(utterances), given, weights
        is_cached = first and given is not None
        tally = self._cached(self._stream, *inputs) if is_cached else self._stream(*inputs)
        self._keep_skipped(tally, first, required=False)

    def _stream(
        self, utterances: list[Utterance], given: list[Reference] | None, weights: Array
    ) -> Supervision:
        tally = Supervision()
        for i, utterance in enumerate(utterances):
            batch = Batch([i], self._acoustic, [utterance])
            reference = self._references(batch, given, None)[0]
            take = self._learn if self._heard is None else self._wait
            tally.include(take(batch, reference, weights[i : i + 1]))
        return tally

    def _wait(self, batch: Batch, reference: Reference, weight: Array | None = None) -> Supervision:
        """Keep an utterance for later, and learn from all that were kept once they are varied."""
        head, before = self._head(), self._heard or frozenset()
        supervision = head.supervision(
            batch.model, batch.utterances, [reference], weight, names=batch.positions
        )
        if not supervision.positions:
            return supervision
        self._heard = before | {str(word).casefold() for word in reference.words}
        if len(self._waiting) < _MOST_WAITING or self._heard != before:
            kept = np.array(batch.utterances[0].data), *reference, weight
            self._waiting = [*self._waiting, kept]
        if is_broad(self._heard, self.min_words, head.n_words):
            for frames, words, language, confidence, *weights in self._waiting:
                kept_batch = Batch.of(self._acoustic, [Utterance(frames)])
                self._learn(kept_batch, Reference(words, language, confidence), *weights)
            self._heard, self._waiting = None, []
        return supervision

    def _learn(
        self, batch: Batch, reference: Reference, weight: Array | None = None
    ) -> Supervision:
        head, model = self._head(), batch.model
        supervision = head.supervision(
            model, batch.utterances, [reference], weight, names=batch.positions
        )
        for path, frames in zip(head.paths(model, supervision), supervision.features, strict=True):
            chosen = np.ones(len(frames), dtype=bool)
            if reference.confidence is not None:
                chosen &= (reference.confidence >= self.min_confidence) & (reference.confidence > 0)
                chosen &= bool(reference.words)  # or missed speech would be learnt as silence
            if self.states == "edges":
                unit, state = path.trellis.unit[path.node], path.trellis.position[path.state]
                chosen &= (unit >= N_SILENT) & (
                    (state == 0) | (state == model.units.n_states[unit] - 1)
                )
            pdfs = model.emissions
            means, self.counts_ = pdfs.means.copy(), self.counts_.copy()
            move_nearest(
                np.ascontiguousarray(pdfs.scaling.apply(frames)),
                ints(np.where(chosen, path.pdf, -1)),
                pdfs.first,
                1 / np.sqrt(self._inner.acoustic.emissions.variances.mean(axis=0)),
                float(self.prior_ratio),
                float(self.alpha) * (self.rate == "constant"),
                float(supervision.weights[0]),
                means,
                self.counts_,
            )
            self._acoustic = replace(model, emissions=replace(pdfs, means=means, density=None))
            self.n_seen_ += bool(chosen.any())
        return supervision
