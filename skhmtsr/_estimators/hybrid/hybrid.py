"""The stage whose emissions are a small network's outputs."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.network import Network
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs, one_blas_thread
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import feature_items
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.calibration import calibration
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._decoding.tuning import HeldOut, tuned_weights
from skhmtsr._estimators.base.fitted import detached, unwrap
from skhmtsr._estimators.base.model import SpeechModel, check_weights
from skhmtsr._estimators.base.pipelines import (
    is_fitted,
    split_pipeline,
    transformed,
    with_fitted_front,
)
from skhmtsr._estimators.base.stage import Stage, require_y
from skhmtsr._estimators.held_out import FEWEST_UTTERANCES, folds
from skhmtsr._estimators.hybrid.aligner import find_projection
from skhmtsr._training.hybrid import train_hybrid
from skhmtsr._training.network import Design, Examples, default_steps

_N_FOLDS = 5
_MOST_FOLDS_USED = 3
_HELD_OUT_SECONDS = 180.0  # enough to choose two weights by
# How a word's log odds of being right changed from the folds to development speakers. The final
# network has more speech and twice the steps; but recognised transcripts come from a model that
# heard the folds, and give them away.
_SHIFT, _SHIFT_IF_SELF_TRAINED = 0.2, -0.3


@stored("HybridHMM")
class HybridHMM(Stage):
    """Score the states of ``estimator`` with a small neural network instead of its densities.

    ``estimator`` aligns the training speech, and the network learns each frame's state from a
    few frames around it. It is made for the features of a :class:`PretrainedEncoder`, and
    trains and runs in NumPy. :class:`MAPAdapter` and :class:`MLLRAdapter` adapt its output layer.

    Parameters
    ----------
    estimator : classifier or recogniser, or a Pipeline that ends in one
        Gives the vocabulary, states and search settings, and aligns the training data. It is
        trained first unless it is already fitted.
    n_hidden : int, default=192
        Units in each of the two hidden layers.
    context : int, default=2
        Frames seen on either side.
    dropout : float, default=0.5
        The share of the input that is hidden at random in training.
    n_steps : int or "auto", default="auto"
        Updates, each from 480 frames. "auto" grows with the square root of the training speech.
    n_components : int or None, default=40
        An unfitted ``estimator`` is trained on a discriminant projection to this many features,
        if there are more than twice as many. The network always sees them all.
    tune : bool, default=True
        Choose what "auto" means for a :class:`PhoneHMM`'s ``lm_weight`` and ``word_penalty``, and
        calibrate the confidences, by decoding parts of the training speech with networks trained
        on the rest.
    random_state : int, RandomState or None, default=0
        Seeds the weights, the batches and the parts held out.
    n_jobs : int, optional
        By default, the estimator's.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    estimator_ : estimator
        The fitted aligner. Its search settings are the ones in use.
    projection_ : LDAProjector or None
        What the aligner's features went through.
    loss_curve_ : ndarray of shape (n_steps,)
        The cross-entropy of each batch.
    skipped_
        As in :class:`LeftRightGMMHMM`.
    """

    _can_be_tied = False
    _network: Network

    def __init__(
        self,
        estimator: Any,
        *,
        n_hidden: int = 192,
        context: int = 2,
        dropout: float = 0.5,
        n_steps: int | str = "auto",
        n_components: int | None = 40,
        tune: bool = True,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_hidden = n_hidden
        self.context = context
        self.dropout = dropout
        self.n_steps = n_steps
        self.n_components = n_components
        self.tune = tune
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def n_features_in_(self) -> int:  # type: ignore[override]
        """The number of features that the network takes."""
        return len(self._network.scaling.centre)

    @property
    def n_parameters_(self) -> int:
        """The number of the network's weights, plus the allowed transitions."""
        return super().n_parameters_ + self._network.n_parameters

    def _check_parameters(self) -> None:
        check_int(self, "n_hidden", 1)
        check_int(self, "context", 0)
        check_real(self, "dropout", 0, 0.9)
        check_int(self, "n_steps", 1, also=("auto",))
        check_int(self, "n_components", 1, also=(None,))
        check_choice(self, "tune", True, False)
        self._refuse_adapters()

    def _train_aligner(self, X: Any, y: Any, sample_weight: Any) -> list[Utterance]:
        """Set ``estimator_`` and ``projection_``, and return the network's input."""
        self.projection_ = None
        if is_fitted(self.estimator):
            self.estimator_ = detached(self.estimator)
            return feature_items(transformed(split_pipeline(self.estimator_)[0], X), self)
        require_y(self, y)
        self.estimator_, X = with_fitted_front(self.estimator, X, y)
        utterances = feature_items(X, self)
        width = utterances[0].data.shape[1]
        if self.n_components and width > 2 * self.n_components and not self._fitted_starts():
            weights = check_weights(sample_weight, len(utterances))
            root = self._chain()[-1]
            self.projection_ = find_projection(root, utterances, y, weights, self.n_components)
        self._inner.estimator.fit(self._projected(utterances), y, sample_weight)
        return utterances

    def _projected(self, utterances: Sequence[Utterance]) -> Any:
        return utterances if self.projection_ is None else self.projection_.transform(utterances)

    def _examples(self, utterances: Sequence[Utterance], data: Supervision) -> Examples:
        """Align, and pair the network's input with each frame's pdf and weight."""
        head = self._head()
        labels = [path.pdf for path in head.paths(self._inner.acoustic, data, self._jobs)]
        pairs = zip(data.positions, data.trellises, strict=True)
        features = [head.fitted_frames(utterances[i].data, trellis) for i, trellis in pairs]
        weights = [
            np.broadcast_to(weight * (1 if said.confidence is None else said.confidence), len(pdf))
            for weight, said, pdf in zip(data.weights, data.references, labels, strict=True)
        ]
        return Examples(features, labels, weights)

    def _held_out(self, data: Supervision, seed: int) -> list[list[int]]:
        """Return the folds to tune on: as few as hold enough transcribed speech."""
        known = [i for i, said in enumerate(data.references) if said.confidence is None]
        if not (self.tune and self._has_phones) or len(known) < FEWEST_UTTERANCES:
            return []
        seconds = sum(len(data.features[i]) for i in known) / self._inner.acoustic.frame_rate
        n_folds = max(_N_FOLDS, int(seconds / (2 * _HELD_OUT_SECONDS)))
        n_used = min(math.ceil(n_folds * _HELD_OUT_SECONDS / seconds), _MOST_FOLDS_USED)
        found = folds([data.references[i].words for i in known], n_folds, seed)[:n_used]
        return [[known[i] for i in fold] for fold in found if fold]

    def _train(
        self, examples: Examples, held_out: Sequence[Sequence[int]], seed: int
    ) -> list[tuple[Network, AcousticModel, Array]]:
        """Train on everything, and then without each fold, for half as long."""
        n_frames = sum(map(len, examples.labels))
        n_steps = default_steps(n_frames) if self.n_steps == "auto" else int(self.n_steps)
        design = Design(self.n_hidden, self.context, float(self.dropout), n_steps, seed)
        everything, brief = (
            set(range(len(examples.labels))),
            replace(design, n_steps=-(-n_steps // 2)),
        )
        jobs = [(examples, design)]
        jobs += [(examples.part(sorted(everything - set(fold))), brief) for fold in held_out]
        return list(
            map_jobs(train_hybrid, jobs, self._inner.acoustic, self.verbose, n_jobs=self._jobs)
        )

    @one_blas_thread
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Align with ``estimator``, train the network, and choose the search's weights.

        Parameters
        ----------
        X : sequence of utterances
            What ``estimator`` takes.
        y : sequence
            Labels or transcripts.
        sample_weight : array-like of shape (n_utterances,), optional
            How much each utterance counts.

        Returns
        -------
        self
        """
        self._check_parameters()
        self.__dict__.pop("_acoustic", None)
        seed = int(check_random_state(self.random_state).randint(2**31))
        utterances = self._train_aligner(X, y, sample_weight)
        data = self._paired(self._inner.prepare(self._projected(utterances)), y, sample_weight)
        examples, held_out = self._examples(utterances, data), self._held_out(data, seed)
        (self._network, model, self.loss_curve_), *others = self._train(examples, held_out, seed)
        trials = []
        for fold, (network, without, _) in zip(held_out, others, strict=True):
            said = [data.references[i] for i in fold]
            unseen = [
                replace(data.utterances[i], data=network.features(examples.features[i]))
                for i in fold
            ]
            head = unwrap(self._root).without_sentences(said).head
            trials.append(HeldOut(head, without, unseen, said))
        if trials:
            is_self_trained = any(said.confidence is not None for said in data.references)
            shift = _SHIFT_IF_SELF_TRAINED if is_self_trained else _SHIFT
            # Each fold would repeat the warnings of the whole vocabulary, or give false ones.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                tuned = tuned_weights(trials)
                trials = [t._replace(model=replace(t.model, tuned=tuned)) for t in trials]
                model = replace(model, tuned=tuned, calibration=calibration(trials, shift))
        self._acoustic = model
        return self

    def _transformers(self) -> list[Any]:
        return split_pipeline(self.estimator_)[0]  # those further in serve only the aligner

    @one_blas_thread
    def _frames(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Return X as the features of the network's bottleneck, which its pdfs score."""
        wide = feature_items(X, self, self.n_features_in_, allow_empty=allow_empty)
        checked = self._inner.prepare(self._projected(wide)) if wide else []
        found = map_jobs(self._network.features, [u.data for u in wide], n_jobs=self._jobs)
        return [replace(u, data=frames) for u, frames in zip(checked, found, strict=True)]

    def _alignment_scorer(self, X: Any) -> tuple[SpeechModel, Any]:
        # A network learns a wrong transcript by heart. The aligner's few Gaussians cannot.
        X = transformed(self._transformers(), X)
        return self._inner.alignment_scorer(self._projected(feature_items(X, self)))

    def _adapt_to(self, utterances: Sequence[Utterance]) -> list[Batch]:
        return [Batch.of(self._acoustic, utterances)]
