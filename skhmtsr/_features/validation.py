"""What ``load`` requires of the front end's classes."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skhmtsr._audio.files import MAX_RATE, MIN_RATE
from skhmtsr._core.stored import Cache
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.validation import (
    floats,
    holds,
    n_outputs,
    number,
    require,
    same,
    validator,
)
from skhmtsr._features.base import FeatureTransformer
from skhmtsr._features.channel import Codebook
from skhmtsr._features.composition import members
from skhmtsr._features.encoder import PretrainedEncoder
from skhmtsr._features.encoder.checkpoint import POSITIONS, WhisperCheckpoint, whisper_shapes
from skhmtsr._features.encoder.context import AttentionContext
from skhmtsr._features.encoder.transformer import PRECISIONS
from skhmtsr._features.extractors import _Extractor
from skhmtsr._features.normalization import SpeakerPrior
from skhmtsr._features.normalizer import CepstralNormalizer
from skhmtsr._features.per_frame import PerFrame
from skhmtsr._features.settings import effective_settings
from skhmtsr._features.stackers import DeltaStacker, FrameSplicer
from skhmtsr._features.voiceprints import Voices

MAX_CONTEXT = 1000  # frames
_MAX_ORDER = 100
_MAX_FILTERS = 4096
_MAX_FEATURES = 10**6
_TINY = 1e-300


@validator(_Extractor)
def _extractor(extractor: Any) -> None:
    settings = effective_settings(extractor)
    require(settings["n_filters"] <= _MAX_FILTERS, f"n_filters is {settings['n_filters']}")
    require(isinstance(getattr(extractor, "voices_", None), Voices | None), "voices_ is no voices")
    if hasattr(extractor, "sample_rate_"):
        holds(extractor, sample_rate_=int)
        extractor._plan(number(extractor, "sample_rate_", MIN_RATE, MAX_RATE), settings)


@n_outputs.register
def _n_cepstra(extractor: _Extractor) -> int:
    return int(effective_settings(extractor)["n_coefficients"])


@validator(PretrainedEncoder)
def _encoder(encoder: Any) -> None:
    encoder._check_params()
    if any(name.endswith("_") for name in vars(encoder)):
        holds(encoder, layers_=tuple[int, ...], revision_=str | None, fingerprint_=str)
        holds(encoder, _folders=dict[str, str], _cache=Cache)
        require(len(encoder.layers_) and min(encoder.layers_) >= 1, "layers_ names no layer")
        holds(encoder, voices_=Voices | None, _packs=bool, _checkpoint=WhisperCheckpoint | None)
        require(getattr(encoder, "precision_", "int8") in PRECISIONS, "precision_ is unknown")
        holds(encoder, context_=AttentionContext | None)
        if (context := encoder.context_) is not None:
            same("the context's network", context.fingerprint, "the encoder", encoder.fingerprint_)
            same("the last layer", max(encoder.layers_), "the context's", len(context.centres))
        if encoder._checkpoint is not None:
            holds(encoder, licence_=str)
            same("the last layer", max(encoder.layers_), "the depth", encoder._checkpoint.depth)


@validator(AttentionContext)
def _context(context: AttentionContext) -> None:
    centres = floats(context, "centres", (None,) * 4, dtype=np.float32)
    require(centres.size and centres.shape[3] % 2, "centres holds no keys and values")


@validator(WhisperCheckpoint)
def _checkpoint(checkpoint: WhisperCheckpoint) -> None:
    weights = checkpoint.weights
    (window, width), n_mels = weights[POSITIONS].shape, weights["conv1.weight"].shape[1]
    inner = len(weights["layers.0.fc1.bias"])
    shapes = whisper_shapes(checkpoint.depth, width, inner, n_mels, window)
    require({name: w.shape for name, w in weights.items()} == shapes, "its weights do not fit")
    require(all(w.dtype.kind == "f" and w.size for w in weights.values()), "a weight is no float")
    require(not width % number(checkpoint, "n_heads", 1, width), "n_heads does not divide a layer")
    rate = number(checkpoint, "rate", MIN_RATE, MAX_RATE)
    number(checkpoint, "hop", rate / 1000, number(checkpoint, "n_fft", 2, rate))


@validator(FeatureTransformer)
def _transformer(step: Any) -> None:
    step._check_params()
    if hasattr(step, "n_features_in_"):
        holds(step, n_features_in_=int)
        number(step, "n_features_in_", 1)


@validator(DeltaStacker, FrameSplicer)
def _stacker(step: Any) -> None:
    number(step, "context", 0, MAX_CONTEXT)
    if isinstance(step, DeltaStacker):
        number(step, "order", 0, _MAX_ORDER)


@n_outputs.register(DeltaStacker)
@n_outputs.register(FrameSplicer)
def _n_stacked(step: Any) -> int | None:
    copies = step.order + 1 if isinstance(step, DeltaStacker) else 2 * step.context + 1
    return copies * step.n_features_in_ if hasattr(step, "n_features_in_") else None


@validator(SpeakerPrior)
def _prior(prior: SpeakerPrior) -> None:
    shape = floats(prior, "mean", (None,)).shape
    for name in ("variance", "content", "relevance"):
        floats(prior, name, shape, _TINY, 1 / _TINY)


@validator(Codebook)
def _codebook(codebook: Codebook) -> None:
    n = len(floats(codebook, "weights", (None,), _TINY, 1))
    require(n, "it is empty")
    floats(codebook, "precisions", floats(codebook, "means", (n, None)).shape, _TINY)


@validator(CepstralNormalizer)
def _normalizer(step: CepstralNormalizer) -> None:
    if not any(name.endswith("_") for name in vars(step)):
        return
    shape = (step.n_features_in_,)
    floats(step, "mean_", shape)
    floats(step, "var_", shape, _TINY, 1 / _TINY)
    floats(step, "_quiet", shape)
    number(step, "_depth", 0, np.inf)
    holds(step, _prior=SpeakerPrior, _codebook=Codebook | None)
    same("the prior's shape", step._prior.mean.shape, "the features'", shape)
    if step._codebook is not None:
        same("the codebook's shape", step._codebook.means.shape[1:], "the features'", shape)


@n_outputs.register
def _n_normalised(step: CepstralNormalizer) -> int | None:
    return getattr(step, "n_features_in_", None)


@validator(PerFrame)
def _per_frame(step: PerFrame) -> None:
    if hasattr(step, "transformer_"):
        holds(step, transformer_=BaseEstimator)
    if hasattr(step, "n_features_in_"):
        n_outputs(step)


@n_outputs.register
def _n_transformed(step: PerFrame) -> int | None:
    """Try a frame: scikit-learn's classes have no checks of their own."""
    if not hasattr(step, "n_features_in_"):
        return None
    frame = np.ones((1, number(step, "n_features_in_", 1, _MAX_FEATURES)))
    (out,) = step._apply([Utterance(frame)])
    # A function may be undefined at any one point, but a fitted attribute must be sound.
    for part in members(step.transformer_):
        for name, value in getattr(part, "__dict__", {}).items():
            if name.endswith("_") and isinstance(value, np.ndarray) and value.dtype.kind == "f":
                require(np.isfinite(out).all() or ~np.isnan(value), f"{name} holds NaN")
    return out.shape[1]
