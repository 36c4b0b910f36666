"""The stage whose emissions are a small network's outputs."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skhmtsr._acoustic.ensemble import Ensemble
from skhmtsr._acoustic.network import MOST_DILATED, TimeDelayNetwork
from skhmtsr._core.parallel import map_jobs, one_blas_thread
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import feature_items
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.supervision import Supervision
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
from skhmtsr._estimators.hybrid.ensembles import AlignedSpeech, with_best_weights
from skhmtsr._estimators.hybrid.fine_tuning import (
    FineTuning,
    Settings,
    check_torch,
    starting_blocks,
)
from skhmtsr._estimators.hybrid.layers import best_layers, encoder_layers
from skhmtsr._training.hybrid import OutputLayout
from skhmtsr._training.network import Examples, NetworkConfig, default_steps, default_width

_N_FOLDS = 5
_MOST_FOLDS_USED = 3
_HELD_OUT_SECONDS = 180.0  # enough to choose the search's weights by


@stored("HybridHMM")
@dataclass(repr=False, eq=False)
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
    n_hidden : int or "auto", default=192
        Units in each hidden layer. "auto" is 128 up to a quarter of an hour of speech, 192 for an
        hour, and at most 384.
    context : int, default=2
        Frames that the second hidden layer sees on either side.
    n_dilated : int, default=0
        Up to three more hidden layers, which see 3, 6 and 12 frames further.
    dropout : float, default=0.5
        The share of the input that is hidden at random in training. Hidden layers lose 0.4 of it.
    augment : bool, default=False
        Train on features that are stretched in time and mixed with those of other speech.
    boundary_weight : float, default=0.0
        Above 0, the network also learns whether a phone starts or ends its word, and the search
        counts that with this weight. It tells where the spaces go between new words.
    n_layers : int, optional
        If the features join more of an encoder's layers than this, use only so many adjacent
        ones: those that tell the phones of held-out frames best.
    n_steps : int or "auto", default="auto"
        Updates, each from 480 frames. "auto" is 1,700 for 45,000 frames, and 5,100 for four
        times as many.
    n_components : int or None, default=40
        An unfitted ``estimator`` is trained on a discriminant projection to this many features,
        if there are more than twice as many. The network does not use the projection.
    tune : bool, default=True
        Choose what "auto" means for a :class:`PhoneHMM`'s ``lm_weight`` and ``word_penalty``, and
        calibrate the confidences, by decoding parts of the training speech with networks trained
        on the rest. Those networks then join the model, which averages them all.
    fine_tune : bool, default=False
        Also train the top layers of ``encoder`` together with a copy of the network. This needs
        torch, and the features of ``PretrainedEncoder(layer="tunable")``. The result runs without
        torch. If ``tune`` holds speech out and tuning makes no fewer errors on it, it is dropped.
    encoder : str or path, default="openai/whisper-base"
        For ``fine_tune``, the Whisper model that gave the features.
    fine_tune_steps : int or "auto", default="auto"
        Updates, each from about nine seconds. "auto" is 1,000 for a quarter of an hour of
        speech, and 2,800 for an hour.
    device : str, default="cpu"
        Where torch fine-tunes, such as "cuda" or "mps".
    checkpoint_dir : path, optional
        A folder in which fine-tuning saves its state every minute, and when it is interrupted. The
        same ``fit`` then goes on from there. The files are removed at the end.
    random_state : int, RandomState or None, default=0
        Seeds the weights, the batches and the parts held out.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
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
    layers_ : tuple of int
        The encoder's layers that the network reads; empty for other features.
    fine_tuning_ : dict or None
        Whether the tuned layers were ``kept``, and the ``frozen_error`` and ``tuned_error``: wrong
        words and characters as a share of those held out, or NaN if none were.
    skipped_
        As in :class:`LeftRightGMMHMM`.
    """

    estimator: Any
    _: KW_ONLY
    n_hidden: int | str = 192
    context: int = 2
    n_dilated: int = 0
    dropout: float = 0.5
    augment: bool = False
    boundary_weight: float = 0.0
    n_layers: int | None = None
    n_steps: int | str = "auto"
    n_components: int | None = 40
    tune: bool = True
    fine_tune: bool = False
    encoder: Any = "openai/whisper-base"
    fine_tune_steps: int | str = "auto"
    device: str = "cpu"
    checkpoint_dir: Any = None
    random_state: Any = 0
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    _can_be_tied = False
    _scores_are_densities = False
    _n_unaligned = 0  # leading features that only the tuned layers read

    @property
    def n_features_in_(self) -> int:  # type: ignore[override]
        """The number of features that the network takes."""
        return self._network.n_inputs

    @property
    def n_parameters_(self) -> int:
        """The number of the network's weights, plus the allowed transitions."""
        return super().n_parameters_ + self._network.n_parameters

    def _check_parameters(self) -> None:
        check_int(self, "n_hidden", 1, also=("auto",))
        check_choice(self, "n_dilated", *range(MOST_DILATED + 1))
        check_real(self, "boundary_weight", 0, 10)
        check_int(self, "n_layers", 1, also=(None,))
        check_int(self, "fine_tune_steps", 1, also=("auto",))
        check_int(self, "context", 0)
        check_real(self, "dropout", 0, 0.9)
        check_int(self, "n_steps", 1, also=("auto",))
        check_int(self, "n_components", 1, also=(None,))
        for name in ("tune", "augment", "fine_tune"):
            check_choice(self, name, True, False)
        self._refuse_adapters()
        if self.fine_tune:
            check_torch(self.device)

    def _features(self, X: Any, y: Any) -> list[Utterance]:
        """Set ``estimator_``, with its transformers fitted, and return the network's input."""
        if is_fitted(self.estimator):
            self.estimator_ = detached(self.estimator)
            return feature_items(transformed(self._transformers(), X), self)
        require_y(self, y)
        self.estimator_, X = with_fitted_front(self.estimator, X, y, self.memory)
        return feature_items(X, self)

    def _train_aligner(self, utterances: Sequence[Utterance], y: Any, sample_weight: Any) -> None:
        """Set ``projection_``, and train ``estimator_`` unless it was given fitted."""
        self.projection_: Any = None
        if is_fitted(self.estimator):
            return
        wide = self._projected(utterances)
        is_wide = self.n_components and wide[0].data.shape[1] > 2 * self.n_components
        if is_wide and self.n_components and not self._fitted_starts():
            weights, root = check_weights(sample_weight, len(wide)), self._chain()[-1]
            self.projection_ = find_projection(
                root, wide, y, weights, self.n_components, self.memory
            )
        self._inner.estimator.fit(self._projected(utterances), y, sample_weight)

    def _projected(self, utterances: Sequence[Utterance]) -> Any:
        """Return the aligner's input."""
        if self._n_unaligned:
            utterances = [replace(u, data=u.data[:, self._n_unaligned :]) for u in utterances]
        return utterances if self.projection_ is None else self.projection_.transform(utterances)

    def _aligned(self, utterances: Sequence[Utterance], data: Supervision) -> AlignedSpeech:
        """Pair the network's input with each frame's pdf and weight, and set ``layers_``."""
        head, model = self._head(), self._inner.acoustic
        boundary_weight = float(self.boundary_weight) * self._has_phones
        layout, labels = OutputLayout.of(
            model, head.paths(model, data, self._jobs), boundary_weight
        )
        pairs = zip(data.positions, data.trellises, strict=True)
        features = [head.fitted_frames(utterances[i].data, trellis) for i, trellis in pairs]
        weights = [
            np.broadcast_to(
                weight * (1 if words.confidence is None else words.confidence), len(pdf)
            )
            for weight, words, pdf in zip(data.weights, data.references, labels, strict=True)
        ]
        examples, layers = (
            Examples(features, labels, weights),
            encoder_layers(utterances[0].front_end),
        )
        n_joined, first, n_kept = max(len(layers), 1), 0, max(len(layers), 1)
        if self.fine_tune:
            first, n_kept = 1, 2
        elif self.n_layers and self.n_layers < n_joined and features[0].shape[1] % n_joined == 0:
            tying, n_kept = layout.model.tying, self.n_layers
            states = tying.pdf_unit * model.units.n_states.max() + tying.pdf_state
            first = best_layers(examples, states, n_joined, n_kept)
        self.layers_ = layers[first : first + n_kept]
        columns = slice(*(features[0].shape[1] * i // n_joined for i in (first, first + n_kept)))
        return AlignedSpeech(unwrap(self._root), data, examples, layout, columns)

    def _held_out(self, data: Supervision, seed: int) -> list[list[int]]:
        """Return the folds to tune on: as few as hold enough transcribed speech."""
        known = [i for i, words in enumerate(data.references) if words.confidence is None]
        if not (self.tune and self._has_phones) or len(known) < FEWEST_UTTERANCES:
            return []
        seconds = sum(len(data.features[i]) for i in known) / self._inner.acoustic.frame_rate
        n_folds = max(_N_FOLDS, int(seconds / (2 * _HELD_OUT_SECONDS)))
        n_used = min(math.ceil(n_folds * _HELD_OUT_SECONDS / seconds), _MOST_FOLDS_USED)
        parts = folds([data.references[i].words for i in known], n_folds, seed)[:n_used]
        return [[known[i] for i in fold] for fold in parts if fold]

    def _config(self, n_frames: int, seed: int) -> NetworkConfig:
        return NetworkConfig(
            default_width(n_frames) if self.n_hidden == "auto" else int(self.n_hidden),
            self.context,
            float(self.dropout),
            default_steps(n_frames) if self.n_steps == "auto" else int(self.n_steps),
            seed,
            int(self.n_dilated),
            bool(self.augment),
        )

    @one_blas_thread
    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        seed = int(check_random_state(self.random_state).randint(2**31))
        utterances = self._features(X, y)
        blocks = starting_blocks(self.encoder, utterances[0]) if self.fine_tune else None
        self._n_unaligned = 0 if blocks is None else blocks.width
        self._train_aligner(utterances, y, sample_weight)
        data = self._paired(self._inner.prepare(self._projected(utterances)), y, sample_weight)
        speech, held_out = self._aligned(utterances, data), self._held_out(data, seed)
        config = self._config(speech.examples.n_frames, seed)
        members = speech.train(held_out, config, self.memory, self._jobs, self.verbose)
        self.loss_curve_, self.fine_tuning_, tuned = members[0].losses, None, None
        if blocks is not None:
            start, fold = (members[1], held_out[0]) if held_out else (members[0], [])
            where = self.device, self.checkpoint_dir, self.memory, self.verbose
            course = FineTuning(
                speech, blocks, start, fold, Settings(self.fine_tune_steps, seed, *where)
            )
            tuned, trials, self.fine_tuning_ = course.run()
        if tuned is None:
            trials = with_best_weights(list(map(speech.trial, held_out, members[1:])))
        ensemble, model = speech.assembled(members, tuned)
        self._network: TimeDelayNetwork | Ensemble = ensemble
        self._acoustic = speech.calibrated(model, trials)

    def _transformers(self) -> list[Any]:
        return split_pipeline(self.estimator_)[0]  # those further in serve only the aligner

    @one_blas_thread
    def _frames(self, X: Any, *, allow_empty: bool = False) -> list[Utterance]:
        """Return X as the features of the network's bottleneck, which its pdfs score."""
        wide = feature_items(X, self, self.n_features_in_, allow_empty=allow_empty)
        checked = self._inner.prepare(self._projected(wide)) if wide else []
        narrow = map_jobs(self._network.features, [u.data for u in wide], n_jobs=self._jobs)
        return [replace(u, data=frames) for u, frames in zip(checked, narrow, strict=True)]

    def _alignment_scorer(self, X: Any) -> tuple[SpeechModel, Any]:
        # A network learns a wrong transcript by heart. The aligner's few Gaussians cannot.
        X = transformed(self._transformers(), X)
        return self._inner.alignment_scorer(self._projected(feature_items(X, self)))

    def _adapt_to(self, utterances: Sequence[Utterance]) -> list[Batch]:
        return [Batch.of(self._acoustic, utterances)]
