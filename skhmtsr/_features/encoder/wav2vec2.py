"""wav2vec2 and its relatives, which take a clip of any length. They run in torch."""

import contextlib
import math
import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._features.encoder.checkpoint import fingerprint, refuse_missing
from skhmtsr._features.encoder.hub import missing_extra
from skhmtsr._features.encoder.networks import EncoderNetwork

W2V_BERT = "wav2vec2-bert"
FAMILIES = (
    *("wav2vec2", "hubert", "wavlm", W2V_BERT),
    *("data2vec-audio", "unispeech", "unispeech-sat", "wav2vec2-conformer"),
)
_UNUSED = "masked_spec_embed"  # takes no part in encoding, so a checkpoint may lack it
_NO_CODE = {"trust_remote_code": False, "local_files_only": True}


class _TorchNetwork(EncoderNetwork):
    window = 1000

    def __init__(self, model: Any, layers: tuple[int, ...], device: str) -> None:
        self.layers, self.device = layers, device
        self.family = model.config.model_type
        self.n_features = len(layers) * model.config.hidden_size
        weights = model.state_dict().items()
        self.fingerprint = fingerprint(w.numpy() for name, w in weights if _UNUSED not in name)
        self._module = model.to(device).eval()
        self._outputs: dict[int, Any] = {}
        self._lock = threading.Lock()
        for layer in layers:
            model.encoder.layers[layer - 1].register_forward_hook(
                lambda _, __, out, layer=layer: self._outputs.update({layer: out})
            )

    @abstractmethod
    def _input(self, clip: Array) -> Array:
        """Return the network's input, without the batch axis."""

    def encode(self, clips: Sequence[Array], centres: Array | None = None) -> Array:
        import torch

        (clip,) = clips
        given = torch.tensor(self._input(clip)[None], dtype=torch.float32, device=self.device)
        with self._lock, torch.inference_mode():
            self._module(given)
            outputs = [self._outputs.pop(layer) for layer in self.layers]
            hidden = [out[0] if isinstance(out, tuple) else out for out in outputs]
            return torch.cat([h[0, : len(clip) // self.hop] for h in hidden], dim=1).cpu().numpy()


def _centred(clip: Array, overhang: int) -> Array:
    """Pad a clip so that each frame is centred on its own stretch of time."""
    return np.pad(clip, (overhang // 2, overhang - overhang // 2))


class Wav2Vec2(_TorchNetwork):
    """The networks whose convolutions read the waveform."""

    extractor = "Wav2Vec2FeatureExtractor"

    def __init__(self, model: Any, extractor: Any, *settings: Any) -> None:
        super().__init__(model, *settings)
        strides, kernels = model.config.conv_stride, model.config.conv_kernel
        self.rate, self.hop = extractor.sampling_rate, math.prod(strides)
        span = 1 + sum((size - 1) * math.prod(strides[:i]) for i, size in enumerate(kernels))
        self._overhang = max(span - self.hop, 0)
        self._normalizes = extractor.do_normalize

    def _input(self, clip: Array) -> Array:
        if self._normalizes:
            clip = (clip - clip.mean()) / np.sqrt(clip.var() + 1e-7)
        return _centred(clip, self._overhang)


class W2vBert(_TorchNetwork):
    """w2v-BERT 2.0, which reads pairs of filterbank frames, normalised over the clip."""

    extractor = "SeamlessM4TFeatureExtractor"
    _FILTERBANK_LENGTH, _FILTERBANK_HOP = 400, 160  # samples; fixed in the extractor

    def __init__(self, model: Any, extractor: Any, *settings: Any) -> None:
        super().__init__(model, *settings)
        self.rate, self.hop = extractor.sampling_rate, extractor.stride * self._FILTERBANK_HOP
        self._extractor = extractor

    def _input(self, clip: Array) -> Array:
        padded = _centred(clip, self._FILTERBANK_LENGTH - self._FILTERBANK_HOP)
        return self._extractor(padded, sampling_rate=self.rate).input_features[0]


@contextlib.contextmanager
def _quietly(logging: Any) -> Iterator[None]:
    """Hide the list of weights that are left out on purpose."""
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    if had_bars:
        logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars:
            logging.enable_progress_bar()


def require_transformers(family: str) -> Any:
    """Return the module ``transformers``, or say how to install it."""
    try:
        import torch  # noqa: F401
        import transformers
    except ImportError:
        raise missing_extra("encoder", f"A {family} encoder needs torch and transformers") from None
    return transformers


def read_wav2vec2(
    folder: Path, family: str, layers: tuple[int, ...], device: str
) -> EncoderNetwork:
    """Return the network in a folder. Given a folder, transformers never calls the hub."""
    transformers = require_transformers(family)
    from safetensors import SafetensorError

    network = W2vBert if family == W2V_BERT else Wav2Vec2
    with _quietly(transformers.utils.logging):
        config = transformers.AutoConfig.from_pretrained(folder, **_NO_CODE)
        config.num_hidden_layers, config.add_adapter = max(layers), False
        try:
            model, report = transformers.AutoModel.from_pretrained(
                folder, config=config, weights_only=True, output_loading_info=True, **_NO_CODE
            )
        except SafetensorError as error:
            raise OSError(f"its weights are damaged ({error})") from None
        refuse_missing(name for name in report["missing_keys"] if _UNUSED not in name)
        kind = getattr(transformers, network.extractor)
        has_settings = (folder / "preprocessor_config.json").is_file()
        extractor = kind.from_pretrained(folder) if has_settings else kind()
    return network(model.float(), extractor, layers, device)
