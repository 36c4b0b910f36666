"""Classifiers of isolated words."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_choice, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import object_array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.class_head import ClassHead, check_labels
from skhmtsr._decoding.clips import is_steady, warn_of_length, warn_of_silence
from skhmtsr._decoding.supervision import Reference, Supervision
from skhmtsr._estimators.base.model import check_weights
from skhmtsr._estimators.words.base import MIN_FRAMES, WordModel
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align
from skhmtsr._training.isolated import segmented
from skhmtsr._training.seeding import flat_start, with_durations

_VITERBI_PASSES = 3
_SEARCH = ("normalize_scores", "rejection_threshold", "rejected_label", "n_jobs")


@stored("LeftRightGMMHMM")
@dataclass(repr=False, eq=False)
class LeftRightGMMHMM(WordModel):
    """Classify isolated words, with a left-to-right hidden Markov model for each label.

    Training has three stages: equal-length segments, Viterbi re-estimation with mixture
    splitting, and Baum-Welch. It uses no random numbers.

    Parameters
    ----------
    n_states : int or dict, default=10
        States in each word's model, or a number for each label.
    n_mix : int, default=4
        The most components in a state. Mixtures grow only as far as the data support.
    n_iter : int, default=10
        The most Baum-Welch passes.
    tol : float, default=1e-3
        Baum-Welch stops when the log-likelihood per frame gains less than this.
    variance_floor : float, default=0.7
        The least variance, as a share of each feature's mean variance within a state. A high
        floor helps with new speakers, a low one with the training speakers.
    skips : bool, default=False
        Whether a path may jump over a state.
    silence : bool, default=True
        Whether a silence model, shared by all labels, may come before and after the word.
    emission : {"gaussian", "laplacian"}, default="gaussian"
        Diagonal Gaussians, or Laplacians with one shared scale.
    normalize_scores : bool, default=False
        Whether ``decision_function`` gives each class's lead over the best other class, per frame,
        in place of its log-likelihood. ``CalibratedClassifierCV`` needs that.
    rejection_threshold : float, optional
        Give no class to a clip without speech, or whose path scores more than this below the best
        of all states, on average over the frames of speech. Start from 3. It can be changed on a
        fitted model, as can ``normalize_scores`` and ``rejected_label``.
    rejected_label : str or number, optional
        What ``predict`` gives for a rejected clip: by default "" among text, and -1 among numbers.
    random_state : int or RandomState, optional
        The default seed of ``sample``.
    memory : path or joblib.Memory, optional
        Keeps the results of training on disk, as a Pipeline's does. A later ``fit`` on the same
        data reuses all the training that its changed parameters do not touch. A model that wraps
        others hands it to those that have none.
    n_jobs : int, optional
        Jobs for training and prediction. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    history_ : list of dict
        For each pass: its ``stage``, ``n_parameters`` and ``log_likelihood`` per frame.
    n_iter_ : int
        The Baum-Welch passes made.
    converged_ : bool
        Whether ``tol``, and not ``n_iter``, ended training.
    skipped_ : list of (str, str)
        The utterances that could not be used, with the reasons.
    n_features_in_ : int
        Features per frame.

    Notes
    -----
    Variances are floored at a share of each feature's variance within a state, so scaling or
    shifting a feature changes no prediction. ``predict_proba`` is the softmax of 0.04 times the
    log-likelihoods, since frames are far from independent, and labels count as equally likely.

    Examples
    --------
    >>> import numpy as np
    >>> rising, falling = np.linspace(0, 1, 20)[:, None], np.linspace(1, 0, 25)[:, None]
    >>> model = LeftRightGMMHMM(n_states=4).fit([rising, falling], ["up", "down"])
    >>> model.predict([rising[::2]]).tolist()
    ['up']
    """

    n_states: int | Mapping[Any, int] = 10
    n_mix: int = 4
    _: KW_ONLY
    n_iter: int = 10
    tol: float = 1e-3
    variance_floor: float = 0.7
    skips: bool = False
    silence: bool = True
    emission: str = "gaussian"
    normalize_scores: bool = False
    rejection_threshold: float | None = None
    rejected_label: Any = None
    random_state: Any = None
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    _search_parameters: ClassVar[tuple[str, ...]] = _SEARCH
    _has_steady_class: bool = field(default=False, init=False)  # such as a label for silence

    @property
    def _ignored_in_training(self) -> set[str]:
        return super()._ignored_in_training | {"random_state"}

    @property
    def _classifies(self) -> bool:
        return True

    def _head(self) -> ClassHead:
        check_choice(self, "normalize_scores", True, False)
        check_real(self, "rejection_threshold", 0, also=(None,))
        head = ClassHead(self.classes_, self._has_silence)
        if self.rejection_threshold is None:
            return head
        limit, label = self.rejection_threshold, self._label_of_rejected()
        return replace(head, rejection_threshold=limit, rejected_label=label)

    def _label_of_rejected(self) -> Any:
        known, label = self.classes_.tolist(), self.rejected_label
        is_text = isinstance(known[0], str)
        if label is None:
            label = "" if is_text else -1
        if not isinstance(label, str if is_text else Real) or (
            self.rejected_label is None and label in known
        ):
            raise ValueError(
                f"{type(self).__name__} cannot mark rejected clips with {label!r} among labels "
                f"such as {known[0]!r}. Set rejected_label to another value of the same type."
            )
        return label

    def _check_clips(self, utterances: Sequence[Utterance]) -> None:
        warn_of_length(utterances, self._acoustic.units, self._longest)
        if self.rejection_threshold is None and not self._has_steady_class:
            warn_of_silence(utterances)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice(self, "silence", True, False)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        utterances = self._training_input(X)
        y, weights = check_labels(y, utterances), check_weights(sample_weight, len(utterances))
        # The extractors pad an empty recording to one frame, which is no example of a word.
        utterances = [
            replace(u, data=u.data[:0]) if u.front_end and len(u.data) == 1 else u
            for u in utterances
        ]
        counted = (weights > 0) & np.array([len(u.data) > 0 for u in utterances])
        self.classes_, self._has_silence = np.unique(y[counted]), bool(self.silence)
        examples = ([utterances[i] for i in np.flatnonzero(y == c)[:9]] for c in self.classes_)
        self._has_steady_class = any(2 * sum(map(is_steady, some)) > len(some) for some in examples)
        units = self._word_units(self.classes_.tolist())
        model = AcousticModel.untrained(units, utterances[0].frame_rate)
        self._acoustic, tally = self._cached(self._train_classes, model, utterances, y, weights)
        self.skipped_ = tally.report(self)

    def _train_classes(
        self, model: AcousticModel, utterances: Sequence[Utterance], y: Array, weights: Array
    ) -> tuple[AcousticModel, Supervision]:
        """Return the trained model, unless nothing is usable, and the tally of what was."""
        # Utterances of one class lie together, so that they are scored in one product.
        order = np.argsort(y, kind="stable").tolist()
        references, tally = [Reference((label,)) for label in y.tolist()], Supervision()
        data = self._head().supervision(model, utterances, references, weights, order=order)
        tally.include(data)
        return self._run_em(model, data) if data.positions else model, tally

    def _train(self, model: AcousticModel, trainer: Trainer, data: Supervision) -> AcousticModel:
        model = flat_start(model, trainer.corpus, self.emission, self.variance_floor, self.silence)
        model = segmented(model, trainer.corpus, data.trellises, self.silence)
        model = trainer.run(model, _VITERBI_PASSES, "viterbi", viterbi=True)
        model = trainer.grow(model, self.n_mix, MIN_FRAMES, silence_factor=1)
        return trainer.run(model, self.n_iter, "baum-welch", tol=self.tol)

    def _state_sequence(self, unit: int, random: np.random.RandomState) -> list[int]:
        matrix, durations = self._acoustic.units.matrix(unit), self._acoustic.durations
        pdfs, state, visited = self._acoustic.tying.unit_pdfs(unit), 0, []
        while state < len(matrix):
            onward = np.where(np.arange(len(matrix) + 1) == state, 0.0, matrix[state])
            if durations is None or not durations.log_pmf[pdfs[state]].any():
                frames = random.geometric(onward.sum())
            else:
                chances = np.exp(durations.log_pmf[pdfs[state]])
                frames = 1 + random.choice(len(chances), p=chances / chances.sum())
            visited += [pdfs[state]] * frames
            state = random.choice(len(onward), p=onward / onward.sum())
        return visited

    def sample(self, label: Any, n_samples: int = 1, *, random_state: Any = None) -> Array:
        """Draw feature sequences from one label's model, without silence.

        Parameters
        ----------
        label : object
            One of ``classes_``.
        n_samples : int, default=1
            The number of sequences.
        random_state : int or RandomState, optional
            By default, the estimator's.

        Returns
        -------
        ndarray of shape (n_samples,)
            An object array of arrays of shape (n_frames, n_features).
        """
        check_is_fitted(self)
        known, emissions = self.classes_.tolist(), self._acoustic.emissions
        if label not in known:
            raise ValueError(f"label must be one of {known}, got {label!r}.")
        random = check_random_state(self.random_state if random_state is None else random_state)
        unit = N_SILENT + known.index(label)
        sequences = (np.array(self._state_sequence(unit, random)) for _ in range(n_samples))
        return object_array([emissions.draw(pdfs, random) for pdfs in sequences])


@stored("DurationHMM")
@dataclass(kw_only=True, repr=False, eq=False)
class DurationHMM(LeftRightGMMHMM):
    """Classify isolated words with models that also know how long each state lasts.

    Training is that of :class:`LeftRightGMMHMM`; durations are then read off Viterbi alignments.

    Parameters
    ----------
    n_states, n_mix, n_iter, tol, variance_floor, skips, silence, emission
        As in :class:`LeftRightGMMHMM`.
    duration : {"gamma", "table"}, default="gamma"
        A Gamma density for each state, or a histogram smoothed by that density.
    duration_weight : float, default=3.0
        Multiplies the log probability of each stay. At 0 durations play no part.
    search : {"burshtein", "exact"}, default="burshtein"
        Penalties added frame by frame in Viterbi, or the exact and slower semi-Markov search.
        This and ``duration_weight`` can be changed on a fitted model.
    normalize_scores, rejection_threshold, rejected_label, random_state, memory, n_jobs, verbose
        As in :class:`LeftRightGMMHMM`.

    Attributes
    ----------
    classes_, history_, n_iter_, converged_, skipped_, n_features_in_
        As in :class:`LeftRightGMMHMM`.

    Notes
    -----
    Alignments give each state's stays a mean m and a variance v. The Gamma density has shape m²/v
    and rate m/v, and the table is the histogram smoothed by that density. No length is impossible,
    and silence has no duration model.

    Each stay of d frames adds ``duration_weight`` times log p(d) to a path. Burshtein's search pays
    this frame by frame, so that paths compare fairly in mid-stay. Before the likeliest length M,
    staying is free and leaving costs log p(d). From M on, staying costs log p(d + 1) - log p(d) and
    leaving costs log p(M). That search keeps one path per state and can lose the best, while the
    exact search keeps one for each length of stay.
    """

    duration: str = "gamma"
    duration_weight: float = 3.0
    search: str = "burshtein"

    _search_parameters = ("duration_weight", "search", *_SEARCH)

    def _head(self) -> ClassHead:
        check_real(self, "duration_weight", 0)
        check_choice(self, "search", "burshtein", "exact")
        weight, exact = self.duration_weight, self.search == "exact"
        return replace(super()._head(), duration_weight=weight, exact_durations=exact)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice(self, "duration", "gamma", "table")

    def _train(self, model: AcousticModel, trainer: Trainer, data: Supervision) -> AcousticModel:
        model = super()._train(model, trainer, data)
        paths = align(model, trainer.corpus, data.trellises)
        return with_durations(model, paths, trainer.corpus.weights, self.duration == "table")

    def _per_state(self, name: str) -> list[Array]:
        units, model = self._word_range(), self._acoustic
        return [getattr(model.durations, name)[model.tying.unit_pdfs(unit)] for unit in units]

    @property
    def duration_shape_(self) -> list[Array]:
        """Per word, the shape of each state's Gamma density."""
        return self._per_state("shape")

    @property
    def duration_rate_(self) -> list[Array]:
        """Per word, the rate of each state's Gamma density, per frame."""
        return self._per_state("rate")

    @property
    def durations_(self) -> list[Array]:
        """Per word, an array whose item [s, d - 1] is the probability of d frames in state s."""
        return [np.exp(table) for table in self._per_state("log_pmf")]
