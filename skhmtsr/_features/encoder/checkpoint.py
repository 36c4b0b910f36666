"""Read the weights of Whisper's encoder from the hub's files, and digest weights."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored
from skhmtsr._features.encoder.hub import missing_extra, weight_files

POSITIONS = "embed_positions.weight"
_PREFIX = re.compile(r"^(model\.)?(encoder\.)?")
_NUMPY_TYPES = ("F16", "F32", "F64")


def fingerprint(weights: Iterable[Array]) -> str:
    """Digest weights, but not their names, which change between versions of transformers."""
    digests = (hashlib.sha256(np.ascontiguousarray(values).data).digest() for values in weights)
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()


def block_shapes(width: int, inner: int) -> dict[str, tuple[int, ...]]:
    """Return the names and shapes of the weights of one transformer block."""
    shapes: dict[str, tuple[int, ...]] = {}
    parts = {f"self_attn.{name}_proj": (width, width) for name in ("q", "k", "v", "out")}
    parts |= {"fc1": (inner, width), "fc2": (width, inner)}
    norms = {"self_attn_layer_norm": (width,), "final_layer_norm": (width,)}
    for name, shape in (parts | norms).items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    del shapes["self_attn.k_proj.bias"]
    return shapes


def whisper_shapes(
    depth: int, width: int, inner: int, n_mels: int, window: int
) -> dict[str, tuple[int, ...]]:
    """Return the names and shapes of the weights of an encoder's first ``depth`` layers."""
    shapes: dict[str, tuple[int, ...]] = {POSITIONS: (window, width)}
    shapes |= {"conv1.weight": (width, n_mels, 3), "conv2.weight": (width, width, 3)}
    # The last normalisation is never run, but it is part of the fingerprint.
    vectors = ("conv1.bias", "conv2.bias", "layer_norm.weight", "layer_norm.bias")
    shapes |= dict.fromkeys(vectors, (width,))
    block = block_shapes(width, inner)
    return shapes | {f"layers.{i}.{name}": block[name] for i in range(depth) for name in block}


@stored("WhisperCheckpoint")
@dataclass(frozen=True, eq=False)
class WhisperCheckpoint:
    """The lower layers of Whisper's encoder, under the hub's names, and its audio settings."""

    weights: dict[str, Array]
    n_heads: int
    rate: int  # samples per second
    n_fft: int
    hop: int  # samples per frame of the spectrogram, which is half a frame of the encoder

    @property
    def depth(self) -> int:
        """The number of blocks."""
        return sum(name.endswith(".fc1.bias") for name in self.weights)

    @property
    def fingerprint(self) -> str:
        """A digest of the weights in single precision, however they are held."""
        return fingerprint(np.asarray(values, np.float32) for values in self.weights.values())

    def compact(self) -> "WhisperCheckpoint":
        """Return a copy in half precision wherever that loses nothing, as in OpenAI's models."""
        with np.errstate(over="ignore"):
            halves = {name: values.astype(np.float16) for name, values in self.weights.items()}
        exact = {name: h for name, h in halves.items() if np.array_equal(h, self.weights[name])}
        return replace(self, weights=self.weights | exact)

    def block(self, layer: int) -> dict[str, Array]:
        """Return the weights of a block, counted from 1."""
        prefix = f"layers.{layer - 1}."
        return {
            name.removeprefix(prefix): values
            for name, values in self.weights.items()
            if name.startswith(prefix)
        }


def _read_with_torch(file: Path, is_wanted: Callable[[str], bool]) -> dict[str, Array]:
    try:
        import torch
        from safetensors.torch import load_file
    except ImportError:
        needs = f"Reading {file.name} needs torch, as it is not safetensors of float16 or float32"
        raise missing_extra("encoder", needs) from None
    if file.suffix == ".safetensors":
        tensors = load_file(file)
    else:
        tensors = torch.load(file, map_location="cpu", weights_only=True)
    return {name: tensor.float().numpy() for name, tensor in tensors.items() if is_wanted(name)}


def _read_file(file: Path, is_wanted: Callable[[str], bool]) -> dict[str, Array]:
    if file.suffix == ".safetensors":
        try:
            from safetensors import safe_open
        except ImportError:
            raise missing_extra("whisper", "Reading an encoder needs safetensors") from None
        with safe_open(file, framework="numpy") as tensors:
            names = list(filter(is_wanted, tensors.keys()))
            if all(tensors.get_slice(name).get_dtype() in _NUMPY_TYPES for name in names):
                return {name: np.asarray(tensors.get_tensor(name), np.float32) for name in names}
    return _read_with_torch(file, is_wanted)


def read_whisper(
    folder: Path, config: Mapping[str, Any], audio: Mapping[str, Any], depth: int
) -> WhisperCheckpoint:
    """Return the first ``depth`` layers in a folder, given its two files of settings."""
    sizes = {"d_model": 384, "encoder_ffn_dim": 1536, "num_mel_bins": 80}
    sizes["max_source_positions"] = 1500
    shapes = whisper_shapes(depth, *(config.get(name, usual) for name, usual in sizes.items()))
    if config.get("activation_function", "gelu") != "gelu":
        raise ValueError(f"its activation is {config['activation_function']}, not Whisper's gelu")
    weights: dict[str, Array] = {}
    for file in weight_files(folder):
        try:
            read = _read_file(file, lambda name: _PREFIX.sub("", name) in shapes)
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # each format has errors of its own
            raise OSError(f"{file.name} is damaged ({str(error).splitlines()[0]})") from None
        weights |= {_PREFIX.sub("", name): values for name, values in read.items()}
    refuse_missing(shapes.keys() - weights.keys())
    for name, shape in shapes.items():
        if weights[name].shape != shape:
            raise ValueError(f"its {name} has shape {weights[name].shape}, not {shape}")
    return WhisperCheckpoint(
        dict(sorted(weights.items())),
        config.get("encoder_attention_heads", 6),
        audio.get("sampling_rate", 16000),
        audio.get("n_fft", 400),
        audio.get("hop_length", 160),
    )


def refuse_missing(names: Iterable[str]) -> None:
    """Raise the error for a checkpoint that lacks these weights, if there are any."""
    if missing := sorted(names):
        raise ValueError(f"it lacks {len(missing)} of its weights, such as {missing[0]}")
