"""What ``load`` requires of fitted estimators. Importing this registers every layer's checks."""

from typing import Any

import numpy as np

import skhmtsr._language.validation  # noqa: F401
from skhmtsr._acoustic.emissions.background import Background
from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.emissions.mixtures import Mixtures, Scaling
from skhmtsr._acoustic.ensemble import Ensemble
from skhmtsr._acoustic.network import TimeDelayNetwork
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.stored import Cache
from skhmtsr._data.training_record import HeldOutResult, HeldOutUtterance, TrainingRecord
from skhmtsr._data.validation import (
    floats,
    has_type,
    holds,
    n_inputs,
    n_outputs,
    number,
    require,
    same,
    validator,
)
from skhmtsr._estimators.adapters.base import Adapter
from skhmtsr._estimators.adapters.mllr import FeatureAdapter, MLLRAdapter
from skhmtsr._estimators.adapters.online import OnlineAdapter
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.pipelines import is_fitted
from skhmtsr._estimators.base.stage import Stage
from skhmtsr._estimators.hybrid import HybridHMM
from skhmtsr._estimators.lowresource import BackgroundGMM, PhonePosteriors
from skhmtsr._estimators.phones import PhoneHMM
from skhmtsr._estimators.phones.words import Files
from skhmtsr._estimators.projection import LDAProjector
from skhmtsr._estimators.speakers import SpeakerIdentifier
from skhmtsr._estimators.words import ConnectedDigitDecoder, LeftRightGMMHMM
from skhmtsr._features.validation import MAX_CONTEXT
from skhmtsr._language.letters import Letters
from skhmtsr._language.summary import TextSummary
from skhmtsr._training.adaptation.mllr import RegressionTree
from skhmtsr._training.validation import check_adaptation

_MAX_COUNT = 1000  # of passes, blocks and the like, each of which costs time at every prediction


def _if_fitted(*classes: type) -> Any:
    """Register a check of fitted instances: a stage also stores the unfitted model it was given."""
    return lambda check: validator(*classes)(lambda item: check(item) if is_fitted(item) else None)


def _has_network(model: Any) -> bool:
    return isinstance(model, HybridHMM) or (
        isinstance(model, Stage) and _has_network(model._inner.estimator)
    )


@_if_fitted(SpeechModel)
def _speech_model(model: Any) -> None:
    if not isinstance(model, Stage):
        holds(model, n_features_in_=int, _front_end=str | None)
    if isinstance(model, HybridHMM):
        holds(model, _network=TimeDelayNetwork | Ensemble, projection_=LDAProjector | None)
        size = model._network.n_outputs
        same("the bottleneck's size", size, "that of the pdfs", n_inputs(model._acoustic))
    elif not _has_network(model):
        same("n_features_in_", model.n_features_in_, "that of the pdfs", n_inputs(model._acoustic))
    else:
        same(
            "the pdfs' size",
            n_inputs(model._acoustic),
            "that inside",
            n_inputs(model._inner.acoustic),
        )
    require(model._digests.dtype == np.int64 and model._digests.ndim == 1, "_digests is no list")
    model._head()  # checks the search settings


@validator(TrainingRecord)
def _record(record: TrainingRecord) -> None:
    for name, value in record.options.items():
        hint = list[tuple[str, Any]] if name == "set" else str | float | list[str]
        require(has_type(value, hint), f"the option {name!r} has the wrong type")


@validator(HeldOutResult)
def _held_out(result: HeldOutResult) -> None:
    for rate, *ends in (result.word_error, result.character_error):
        require(0 <= rate < np.inf, f"{rate} is no error rate")
        require(ends.count(None) != 1, "an interval has only one end")


@validator(HeldOutUtterance)
def _held_out_utterance(utterance: HeldOutUtterance) -> None:
    number(utterance, "end", number(utterance, "start"))


@n_inputs.register
def _n_features(stage: Stage) -> None:
    return None  # it may have a front end of its own


@_if_fitted(LeftRightGMMHMM)
def _classifier(model: Any) -> None:
    holds(model, classes_=np.ndarray, _has_silence=bool)
    names = model._acoustic.units.names[N_SILENT:]
    require(tuple(map(str, model.classes_.tolist())) == names, "classes_ are not the units' names")


@_if_fitted(ConnectedDigitDecoder)
def _connected(model: Any) -> None:
    holds(model, _cache=Cache)
    names = model._acoustic.units.names[N_SILENT:]
    require(model.words_ == names and all(names), "words_ are not the units' names")


@_if_fitted(LeftRightGMMHMM, ConnectedDigitDecoder)
def _word_model(model: Any) -> None:
    require(isinstance(model._acoustic.emissions, Mixtures), "its pdfs are not mixtures")


@_if_fitted(PhoneHMM)
def _phone_model(model: Any) -> None:
    holds(model, _cache=Cache, phone_models_=dict[str | None, dict[str, str]])
    holds(model, _files=Files, _letters=Letters | None)
    holds(model, _transcripts=dict[str | None, list[tuple[str, ...]] | TextSummary])
    require(all(word for t in model._transcripts.values() for s in t for word in s), "empty word")
    names = model._acoustic.units.names[N_SILENT:]
    require(model.phones_ == names, "phone_models_ are not the units' names")


@validator(Files)
def _files(files: Files) -> None:
    holds(files, lines=str | dict[str | None, str])
    require(all(all((letters, *sounds)) for letters, sounds in files.rules.items()), "empty rule")


@_if_fitted(Stage)
def _stage(stage: Any) -> None:
    inner = stage._inner.estimator
    require(isinstance(inner, SpeechModel) and is_fitted(inner), "it wraps no fitted model")
    require(stage._acoustic.units.names == inner._acoustic.units.names, "its units are another's")
    stage._chain()
    for kind in ("_classifies", "_has_phones"):
        require(getattr(stage, kind) == getattr(inner, kind), "estimator_ is of another kind")


@_if_fitted(Adapter)
def _adapter(adapter: Any) -> None:
    adapter._check_parameters()
    number(adapter, "n_passes", 1, _MAX_COUNT)
    if isinstance(adapter, FeatureAdapter):
        number(adapter, "n_blocks", 1, _MAX_COUNT)
    own, inner = adapter._acoustic, adapter._inner.acoustic
    # The search walks the graph of one with the scores of the other.
    require(np.array_equal(own.units.n_states, inner.units.n_states), "its states are another's")
    require(np.array_equal(own.emissions.first, inner.emissions.first), "its pdfs are another's")
    for adaptation in adapter.adaptations_.values():
        check_adaptation(adaptation, own)


@_if_fitted(MLLRAdapter)
def _mllr(adapter: Any) -> None:
    holds(adapter, _tree=RegressionTree | None)
    if adapter._tree is not None:
        n_components = len(adapter._acoustic.emissions.weights)
        same("the number of components", n_components, "that in _tree", len(adapter._tree.leaf))


@_if_fitted(OnlineAdapter)
def _online(adapter: Any) -> None:
    adapter._check_parameters()
    holds(adapter, _heard=frozenset[str] | None, _waiting=list[tuple], n_seen_=int)
    pdfs = adapter._acoustic.emissions
    floats(adapter, "counts_", pdfs.weights.shape, 0, dtype=np.float64)
    for frames, *_ in adapter._waiting:
        floats({"_waiting": frames}, "_waiting", (None, pdfs.means.shape[1]))


@_if_fitted(BackgroundGMM)
def _background(model: Any) -> None:
    holds(model, _mixture=Background, _front_end=str | None, n_features_in_=int)
    same("n_features_in_", model.n_features_in_, "that of the mixture", n_inputs(model._mixture))


@_if_fitted(SpeakerIdentifier)
def _identifier(model: Any) -> None:
    holds(model, classes_=np.ndarray, _mixtures=Gaussians, _front_end=str | None)
    require(model.classes_.shape == (model._mixtures.n_pdfs,), "classes_ are not the mixtures'")
    same("n_features_in_", model.n_features_in_, "that of the pdfs", n_inputs(model._mixtures))


@_if_fitted(LDAProjector)
def _projector(step: Any) -> None:
    width = len(floats(step, "mean_", (None,)))
    require(floats(step, "components_", (None, width)).size, "components_ is empty")
    n_frames, rest = divmod(width, step.n_features_in_)
    require(n_frames % 2 and not rest, f"mean_ has {width} values, which is no window of frames")


@n_outputs.register
def _n_components(step: LDAProjector) -> int | None:
    return len(step.components_) if is_fitted(step) else None


@_if_fitted(PhonePosteriors)
def _posteriors(step: Any) -> None:
    holds(step, _scaling=Scaling, _context=int, _front_end=str | None, classes_=np.ndarray)
    same("n_features_in_", step.n_features_in_, "that of the scaling", len(step._scaling.centre))
    width = (2 * number(step, "_context", 0, MAX_CONTEXT) + 1) * step.n_features_in_
    same("a window's size", width, "the classifier's input", n_inputs(step.classifier_))
    trial = {"a trial's result": step.classifier_.predict_proba(np.ones((2, width), np.float32))}
    floats(trial, "a trial's result", (2, len(step.classes_)), 0, 1 + 1e-6)


@n_outputs.register
def _n_classes(step: PhonePosteriors) -> int | None:
    return len(step.classes_) if is_fitted(step) else None
