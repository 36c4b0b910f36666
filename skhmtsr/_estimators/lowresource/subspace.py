"""The recogniser whose states are points in a subspace of Gaussian mixtures."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from skhmtsr._acoustic.emissions.subspace import SubspaceMixtures
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._core.params import check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._estimators.base.pipelines import is_fitted, last_step
from skhmtsr._estimators.base.stage import Stage
from skhmtsr._estimators.lowresource.background import BackgroundGMM
from skhmtsr._estimators.lowresource.kl import KLHMM
from skhmtsr._training.corpus import Corpus, Shard
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align
from skhmtsr._training.seeding import fitted_to_labels

_SEEDING_PASSES = 6  # on the estimator's alignment
_SETTLING_PASSES = 2
_SILENCE_FACTOR = 4


def _with_selection(shard: Shard, emissions: SubspaceMixtures) -> list[Array]:
    return np.split(emissions.with_selection(shard.frames()), shard.bounds[1:-1])


@stored("SubspaceGMM")
@dataclass(repr=False, eq=False)
class SubspaceGMM(Stage):
    """Give each state a short vector, from which shared maps make a full-covariance mixture.

    Most parameters are shared by all states, so the same speech supports a far richer density
    than it would with a mixture for each state. Tying and search settings are those of
    ``estimator``, except that an "auto" ``lm_weight`` is 11 and ``word_penalty`` at most 20.

    Parameters
    ----------
    estimator : recogniser or classifier, or a Pipeline that ends in one
        Gives the states and the first alignment; usually a :class:`TriphoneClusterer`. It is
        trained first unless it is already fitted.
    background : BackgroundGMM or SubspaceGMM, optional
        A fitted model, of any languages, whose background Gaussians are the starting point. It
        survives ``clone``. By default one is trained on X.
    n_components : int or "auto", default="auto"
        The Gaussians of a background that is trained on X, as in :class:`BackgroundGMM`.
    n_dimensions : int or "auto", default="auto"
        The length of a state's vector, up to n_features + 1, which is what "auto" means.
    n_substates : int, default=4
        The most vectors in a state.
    frames_per_substate : float, default=100.0
        A state gets at most one vector for this many frames.
    n_selected : int, default=10
        Each frame is scored with this many Gaussians, the best under the background.
    prior_frames : float, default=50.0
        How strongly each Gaussian's projections and covariance are held to their starting values.
    n_iter : int, default=4
        Viterbi passes at full size.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        By default, the estimator's.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    estimator_ : estimator
        The fitted starting point. Its search settings are the ones in use.
    background_ : BackgroundGMM
        The background model, given or trained.
    history_, skipped_
        As in :class:`LeftRightGMMHMM`.

    Notes
    -----
    The model is that of Povey et al., without a speaker subspace. A state has sub-states, each with
    a weight and a vector v. Gaussian i has the mean M_i v, a weight proportional to exp(w_i · v),
    and a covariance that all states share. Only the ``n_selected`` Gaussians that score best in the
    background model are summed.

    Vectors and weight projections take Newton steps, while mean projections and covariances have
    closed forms. Vectors and mean projections take turns, so no update lowers the objective. No
    covariance is narrower than a third of the features' variances, because narrower ones fit only
    the training speakers.
    """

    estimator: Any
    background: Any = None
    _: KW_ONLY
    n_components: int | str = "auto"
    n_dimensions: int | str = "auto"
    n_substates: int = 4
    frames_per_substate: float = 100.0
    n_selected: int = 10
    prior_frames: float = 50.0
    n_iter: int = 4
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    _is_gaussian = False
    _can_be_tied = False

    def __sklearn_clone__(self) -> Self:
        new = super().__sklearn_clone__()
        new.background = self.background
        return new

    @property
    def _ignored_in_training(self) -> set[str]:
        return super()._ignored_in_training | {"background"}  # it reads ``background_``

    def _check_parameters(self) -> None:
        check_int(self, "n_components", 1, also=("auto",))
        check_int(self, "n_dimensions", 1, also=("auto",))
        for name, low in (("n_substates", 1), ("n_selected", 1), ("n_iter", 0)):
            check_int(self, name, low)
        check_real(self, "frames_per_substate", 1)
        check_real(self, "prior_frames", 0, above=True)
        self._refuse_adapters()
        for inner in self._chain():
            if isinstance(inner, KLHMM):
                raise self._refuse(inner, "it takes posteriors, which are far from Gaussian")
        self._given_background()

    def _given_background(self) -> BackgroundGMM | None:
        if self.background is None:
            return None
        given = last_step(self.background)
        if not isinstance(given, BackgroundGMM | SubspaceGMM):
            raise TypeError(
                "background must be a fitted BackgroundGMM or SubspaceGMM, got "
                f"{type(given).__name__}. Use BackgroundGMM().fit(features)."
            )
        if not is_fitted(given):
            raise ValueError(
                "background is not fitted. Fit it on the source languages, or leave it out to "
                "have one trained on the same speech as the rest."
            )
        return given.background_ if isinstance(given, SubspaceGMM) else given

    def _background(self, utterances: list[Utterance]) -> BackgroundGMM:
        given = self._given_background()
        if given is None:
            return BackgroundGMM(self.n_components, memory=self.memory, n_jobs=self._jobs).fit(
                utterances
            )
        theirs, ours = given.front_end_, utterances[0].front_end
        if given.n_features_in_ != self.n_features_in_ or (theirs and ours and theirs != ours):
            raise ValueError(
                f"background was fitted on {given.n_features_in_} features from "
                f"{theirs or 'a front end'}, but X has {self.n_features_in_} from "
                f"{ours or 'another'}. Use the same front end for both."
            )
        return given

    @one_blas_thread
    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        data = self._supervise(X, y, sample_weight)
        self.background_ = self._background(data.utterances)
        self._cached(self._train, data)

    def _train(self, data: Supervision) -> None:
        model, corpus = self._inner.acoustic, data.corpus(self._jobs)
        labels = [path.pdf for path in align(model, corpus, data.trellises)]
        size: Any = self.n_features_in_ + 1 if self.n_dimensions == "auto" else self.n_dimensions
        emissions: Any = SubspaceMixtures.flat(
            self.background_.mixture_,
            model.emissions.n_pdfs,
            size,
            self.n_selected,
            self.prior_frames,
        )
        selected = [frames for part in corpus.map(_with_selection, emissions) for frames in part]
        corpus = Corpus(selected, corpus.weights, self._jobs)
        for _ in range(_SEEDING_PASSES):
            emissions = fitted_to_labels(emissions, corpus, labels)
        with Trainer(corpus, type(self).__name__, self.verbose) as trainer:
            trainer.use(data.trellises)
            model = replace(model, emissions=emissions, calibration=None, keyword_calibration=None)
            model = trainer.run(model, _SETTLING_PASSES, "subspace", viterbi=True)
            model = trainer.grow(model, self.n_substates, self.frames_per_substate, _SILENCE_FACTOR)
            model = trainer.run(model, self.n_iter, "sub-states", viterbi=True)
        self.history_, self._acoustic = trainer.history, model
