"""The recogniser whose states are distributions over the classes of a posterior estimator."""

import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.emissions.categorical import DIVERGENCES, Divergence
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._estimators.base.pipelines import is_fitted
from skhmtsr._estimators.base.stage import Stage, fit_or_keep
from skhmtsr._estimators.lowresource.categorical_phones import (
    CategoricalPhoneHMM,
    check_probabilities,
    seeded,
)
from skhmtsr._estimators.phones import PhoneHMM, TriphoneClusterer
from skhmtsr._estimators.words.base import WordModel
from skhmtsr._training.em import Trainer


@stored("KLHMM")
@dataclass(repr=False, eq=False)
class KLHMM(Stage):
    """Recognise from phone posteriors, with a categorical distribution in each state.

    A state pays a Kullback-Leibler divergence for each frame. It has one parameter per class, so
    minutes of speech train it. X holds probabilities: put a :class:`PhonePosteriors` before it, or
    bring posteriors from any other source.

    Parameters
    ----------
    estimator : PhoneHMM or TriphoneClusterer, a whole-word model, or a Pipeline that ends in one
        Gives the vocabulary, topology, tying and search settings. Unfitted phones are trained
        with categorical states from a flat start, and their trees split by divergence; their
        settings for mixtures have no effect. Any other estimator, and any fitted one, keeps its
        tying and provides the first alignment.
    divergence : {"symmetric", "forward", "reverse"}, default="symmetric"
        Forward is KL(state || frame), reverse is KL(frame || state), symmetric is their mean.
    temperature : float, default=1.0
        Posteriors are raised to the power 1 / temperature and normalised. Above 1, this softens
        a classifier that is too sure of itself on a language it never heard.
    floor : float, default=1e-4
        Smaller posteriors, such as exact zeros, are raised to this first. It also bounds what
        one misjudged frame can cost.
    prior_frames : float, default=5.0
        A state is fitted to its own frames and this many average ones: of all speech for a
        monophone, of its monophone for a tied state.
    scale : float, default=8.0
        A frame's log score is minus this times the divergence. The default suits the default
        ``lm_weight`` and ``beam``.
    n_iter : int, default=15
        The most Viterbi passes. Triphones then make those of their own ``n_iter``.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        By default, the estimator's.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    estimator_ : estimator
        The fitted estimator, with any trees. Its search settings are the ones in use.
    history_, skipped_
        As in :class:`LeftRightGMMHMM`, with scores in place of log-likelihoods.

    Notes
    -----
    The best distribution for a state is the normalised geometric mean g of its frames under the
    forward divergence, and their arithmetic mean a under the reverse one. Under the symmetric one
    it is a / W(c a / g), with Lambert's W and the c that makes it sum to 1. Among equal states the
    best path is arbitrary, so the first passes after the flat start sum over paths, under the
    reverse cost. A tree splits by the summed divergence. ``TriphoneClusterer(phones, "backoff",
    cross_word=False)`` gives the baseline of Imseng et al. Scores are costs and not likelihoods: if
    insertions outnumber deletions, lower ``scale``.
    """

    estimator: Any
    divergence: str = "symmetric"
    _: KW_ONLY
    temperature: float = 1.0
    floor: float = 1e-4
    prior_frames: float = 5.0
    scale: float = 8.0
    n_iter: int = 15
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    _is_gaussian = _scores_are_densities = False

    def _check_parameters(self) -> None:
        check_choice(self, "divergence", *DIVERGENCES)
        check_real(self, "temperature", 0.1)
        check_real(self, "floor", 1e-15, 0.1)
        check_real(self, "prior_frames", 0)
        check_real(self, "scale", 0, above=True)
        check_int(self, "n_iter", 1)
        for inner in self._chain():
            if isinstance(inner, KLHMM) and not is_fitted(inner):
                raise self._refuse(inner, "its states are categorical already. Use one KLHMM")
            if not isinstance(inner, PhoneHMM | TriphoneClusterer | WordModel | KLHMM):
                raise self._refuse(
                    inner, "it works on Gaussians. Use PhoneHMM, alone or in a TriphoneClusterer"
                )

    @property
    def _divergence(self) -> Divergence:
        return Divergence(self.divergence, *map(float, (self.temperature, self.floor, self.scale)))

    def _recipe(self, given: Any, *, tied: bool = False) -> Any:
        """Return an estimator like the given one, whose phones will have categorical states."""
        if is_fitted(given):
            return clone(self).set_params(estimator=given) if tied else given
        new = copy.copy(given)
        if isinstance(given, Pipeline):
            name, last = given.steps[-1]
            new.steps = [*given.steps[:-1], (name, self._recipe(last, tied=tied))]
            return new
        if isinstance(given, TriphoneClusterer):
            new.estimator = self._recipe(given.estimator, tied=True)
        elif isinstance(given, PhoneHMM):
            new = CategoricalPhoneHMM(**given.get_params(deep=False))
            new.with_states(self._divergence, float(self.prior_frames), self.n_iter)
        new.n_jobs = new.n_jobs if self.n_jobs is None else self.n_jobs
        new.verbose = self.verbose or new.verbose
        return new

    def _start(self, X: Any, y: Any, sample_weight: Any = None) -> list[Utterance]:
        self.estimator_, X = fit_or_keep(self._recipe(self.estimator), X, y, self, sample_weight)
        return check_probabilities(self._inner.prepare(X))

    def _frames(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        return check_probabilities(super()._frames(X, allow_empty=allow_empty))

    @one_blas_thread
    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        if self._has_phones and not is_fitted(self.estimator):
            self._start(X, y, sample_weight)
            trained = self._inner.estimator
            self.history_, self.skipped_ = trained.history_, trained.skipped_
            self._acoustic = self._inner.acoustic
            return
        self._cached(self._train, self._supervise(X, y, sample_weight))

    def _train(self, data: Supervision) -> None:
        corpus, prior = data.corpus(self._jobs), float(self.prior_frames)
        model = seeded(self._inner.acoustic, self._divergence, prior, corpus, data.trellises)
        with Trainer(corpus, type(self).__name__, self.verbose) as trainer:
            trainer.use(data.trellises)
            model = trainer.run(model, self.n_iter, "viterbi", tol=self._root.tol)
        self.history_, self._acoustic = trainer.history, model

    @property
    def distributions_(self) -> Array:
        """The states' distributions, of shape (n_states, n_classes). Silence comes first."""
        check_is_fitted(self)
        return self._acoustic.emissions.probabilities.copy()
