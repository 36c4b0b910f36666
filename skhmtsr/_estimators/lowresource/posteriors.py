"""The transformer from features to phone posteriors."""

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_consistent_length

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import PAUSE, SILENCE
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import map_jobs, one_blas_thread, split_by_size
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import as_collection, describe, feature_items
from skhmtsr._data.memory import cached
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.class_head import stretched
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.keeps_fitted import KeepsFitted
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.pipelines import last_step
from skhmtsr._estimators.base.stage import fit_or_keep
from skhmtsr._estimators.lowresource.windows import Windows
from skhmtsr._estimators.projection import default_aligner
from skhmtsr._features.base import FeatureTransformer
from skhmtsr._features.context import splice
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import Path

_JOB_FRAMES = 4_000
_LAYERS = (384, 384)
_BATCHES = 500  # in a pass, for the default network; fewer only if they would be tiny
_BATCH_SIZES = 32, 512
_SETTLING_PASSES = 3


def _is_frame_labels(y: Any) -> bool:
    return all(isinstance(labels, np.ndarray) for labels in y)


def _path_classes(paths: Sequence[Path], model: AcousticModel, targets: str) -> tuple[Array, Array]:
    """Return the names of the classes on some paths, and each frame's place among those."""
    unit = np.concatenate([path.trellis.unit[path.node] for path in paths])
    state = np.concatenate([path.trellis.position[path.state] for path in paths])
    unit, state = np.where(unit == PAUSE, SILENCE, unit), np.where(unit == PAUSE, 1, state)
    keys = unit if targets == "phones" else np.concatenate([path.pdf for path in paths])
    seen, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    n_parts = 1 if targets == "phones" else 3 if model.tying.uses_context else 2
    parts = zip((model.units.names[u] for u in unit[first]), state[first], seen, strict=True)
    return np.array(["/".join(map(str, name[:n_parts])) for name in parts]), labels


def _trained(
    given: Any,
    features: list[Array],
    labels: Array,
    context: int,
    noise: float,
    n_iter: int,
    max_frames: int,
    seed: int,
) -> Any:
    """Return a clone of the given classifier, or the default one, fitted to windows of frames."""
    windows, random = Windows(features, labels, context), np.random.default_rng(seed)
    if given is None:
        from sklearn.neural_network import MLPClassifier

        classifier = MLPClassifier(_LAYERS, random_state=np.random.RandomState(seed))
    else:
        classifier = clone(given, safe=False)
        if getattr(classifier, "random_state", 0) is None:
            classifier.random_state = seed
        return classifier.fit(*windows.sample(max_frames, noise, random))
    for left in reversed(range(n_iter)):
        X, y = windows.sample(max_frames, noise, random)
        # Larger batches in the last passes settle the weights, as a falling rate would.
        doublings = max(0, min(_SETTLING_PASSES, n_iter // 2) - left)
        size = int(np.clip(len(X) // _BATCHES, *_BATCH_SIZES)) * 2**doublings
        classifier.set_params(batch_size=min(size, len(X)))
        classifier.partial_fit(X, y, classes=np.arange(labels.max() + 1))
    return classifier


@stored("PhonePosteriors")
@dataclass(repr=False, eq=False)
class PhonePosteriors(FeatureTransformer, KeepsFitted):
    """Turn each frame into probabilities of phones, by a classifier trained on other languages.

    Once fitted it stays fixed: ``clone`` keeps it and ``fit`` leaves it alone, so it can stand in
    a Pipeline or a grid search that is trained on another language.

    Parameters
    ----------
    estimator : recogniser or classifier, or a Pipeline from features to one, optional
        Aligns the training speech, and is trained first unless it is already fitted. A
        :class:`PhoneHMM` with a lexicon for each language gives a universal phone set. By default,
        letter models for transcripts and whole-word models for labels. None is needed if y holds
        an array of classes for each utterance.
    classifier : classifier with ``predict_proba``, optional
        A clone of it is fitted once, to one sample of windows. By default, an ``MLPClassifier``
        with two layers of 384 units, which sees a new sample in each pass.
    targets : {"states", "phones"}, default="states"
        Whether there is a class for each state of ``estimator``, or one for each phone. Finer
        classes carry more over to another language; the tied states of triphones carry most.
    context : int, default=4
        Frames on each side of the one that is classified.
    noise : float, default=0.6
        How much training windows are distorted, in deviations of each feature: by noise, an
        offset and a mixing of the features, and by a change of tempo. This keeps the classifier
        from fitting its own languages and microphones too closely. 0 turns all of it off.
    n_iter : int, default=8
        Passes of the default classifier.
    max_frames : int, default=300_000
        About the most windows in a sample.
    keep_fitted : bool, default=True
        If False, it is cloned and fitted again like any other transformer.
    random_state : int, RandomState or None, default=0
        Seeds the samples, and a classifier that has no seed of its own.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        Jobs for ``transform``.

    Attributes
    ----------
    classes_ : ndarray
        The class of each output column: a phone, ``"phone/state"``, or
        ``"phone/state/number"`` for a tied state.
    classifier_ : classifier
        The fitted classifier, which takes standardised, spliced frames.
    n_features_in_ : int
        Features per frame.
    """

    estimator: Any = None
    classifier: Any = None
    _: KW_ONLY
    targets: str = "states"
    context: int = 4
    noise: float = 0.6
    n_iter: int = 8
    max_frames: int = 300_000
    keep_fitted: bool = True
    random_state: Any = 0
    memory: Any = None
    n_jobs: int | None = None

    _starting_point = "estimator"

    @property
    def _is_fixed(self) -> bool:
        return hasattr(self, "classifier_") and self.keep_fitted

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self) if self._is_fixed else super().__sklearn_clone__()

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Once it is fitted and fixed, those of training are refused."""
        unused = [name for name in params if name not in ("keep_fitted", "memory", "n_jobs")]
        if unused and self._is_fixed and params.get("keep_fitted", True):
            raise ValueError(
                f"Cannot set {unused[0]}: this PhonePosteriors is fitted and stays fixed, so it "
                "would have no effect. Make a new one, or set keep_fitted=False."
            )
        return super().set_params(**params)

    def _check_params(self) -> None:
        check_choice(self, "targets", "states", "phones")
        check_choice(self, "keep_fitted", True, False)
        for name, low in (("context", 0), ("n_iter", 1), ("max_frames", 1)):
            check_int(self, name, low)
        check_real(self, "noise", 0)
        if not isinstance(last_step(self.estimator), SpeechModel | None):
            raise TypeError(
                f"estimator must be a skhmtsr model that aligns the speech, such as PhoneHMM; got "
                f"{self.estimator!r}. A scikit-learn classifier goes in classifier=."
            )
        if self.classifier is not None and not hasattr(self.classifier, "predict_proba"):
            raise TypeError(
                f"classifier must have predict_proba, but {self.classifier!r} has none."
            )

    def _labelled(self, utterances: list[Utterance], y: Any) -> tuple[list[Array], Array, Array]:
        """Return the usable utterances' frames, the classes, and each frame's place among those."""
        if self.estimator is None and _is_frame_labels(y):
            check_consistent_length(utterances, y)
            for i, (utterance, labels) in enumerate(zip(utterances, y, strict=True)):
                if labels.shape != (len(utterance.data),):
                    raise ValueError(
                        f"{describe(utterance, i)} has {len(utterance.data)} frames, but its "
                        f"labels have shape {labels.shape}. Give one for each frame."
                    )
            classes, labels = np.unique(np.concatenate(list(y)), return_inverse=True)
            return [u.data for u in utterances], classes, labels
        aligner = default_aligner(utterances, y) if self.estimator is None else self.estimator
        fitted, X = fit_or_keep(aligner, utterances, y, self)
        model = unwrap(last_step(fitted))
        positions, paths = model.state_paths(X, y)
        features = [
            stretched(utterances[i].data, len(path.state))
            for i, path in zip(positions, paths, strict=True)
        ]
        return features, *_path_classes(paths, model.acoustic, self.targets)

    @one_blas_thread
    def fit(self, X: Any, y: Any = None) -> Self:
        """Align the utterances and train the classifier, unless it is already trained and fixed.

        Parameters
        ----------
        X : sequence of utterances
            Features. With several languages, set ``Utterance.language``.
        y : sequence
            Transcripts or labels; or, without ``estimator``, an array for each utterance that
            holds each frame's class.

        Returns
        -------
        self
        """
        self._check_params()
        if self._is_fixed:
            return self
        utterances = feature_items(X, self)
        if y is None:
            raise ValueError("PhonePosteriors requires y to be passed, but the target y is None.")
        features, classes, labels = self._labelled(utterances, y)
        if len(classes) < 2:
            raise ValueError(f"PhonePosteriors needs more than one class, got {classes.tolist()}.")
        scaling = Corpus([frames for frames in features if len(frames)]).scaling()
        features = [scaling.apply(frames).astype(np.float32) for frames in features]
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        settings = self.context, self.noise, self.n_iter, self.max_frames, seed
        self.classifier_ = cached(
            self.memory, _trained, self.classifier, features, labels, *settings
        )
        self.classes_, self._scaling, self._context = classes, scaling, self.context
        self.n_features_in_, self._front_end = features[0].shape[1], utterances[0].front_end
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do ``fit`` and then ``transform``."""
        X = as_collection(X)
        return self.fit(X, y).transform(X)

    def _names_out(self, names: list[str]) -> list[str]:
        return [str(name) for name in self.classes_]

    def _posteriors(self, utterances: Sequence[Utterance]) -> list[Array]:
        scaled = (self._scaling.apply(u.data).astype(np.float32) for u in utterances)
        windows = np.concatenate([splice(frames, self._context) for frames in scaled])
        out = np.empty((len(windows), len(self.classes_)), dtype=utterances[0].data.dtype)
        for start in range(0, len(out), 2 * _JOB_FRAMES):
            part = slice(start, start + 2 * _JOB_FRAMES)
            out[part] = self.classifier_.predict_proba(windows[part])
        return np.split(out, np.cumsum([len(u.data) for u in utterances[:-1]], dtype=int))

    def _apply(self, utterances: list[Utterance]) -> list[Array]:
        for i, utterance in enumerate(utterances if self._front_end else ()):
            if utterance.front_end not in (None, self._front_end):
                raise ValueError(
                    f"The front ends do not match: PhonePosteriors was trained on "
                    f"{self._front_end}, but {describe(utterance, i)} comes from "
                    f"{utterance.front_end}. Give the extractor the same settings and sample_rate."
                )
        parts = split_by_size((len(u.data) for u in utterances), _JOB_FRAMES)
        batches = (utterances[part.start : part.stop] for part in parts)
        results = map_jobs(self._posteriors, batches, n_jobs=self.n_jobs)
        return [posteriors for batch in results for posteriors in batch]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
