"""Load a network from its files, once per process."""

import functools
import os
import threading
from pathlib import Path
from typing import Any

from skhmtsr._features.encoder.checkpoint import WhisperCheckpoint, read_whisper
from skhmtsr._features.encoder.hub import locate, missing_extra, read_json, weight_files
from skhmtsr._features.encoder.networks import EncoderNetwork, Settings
from skhmtsr._features.encoder.wav2vec2 import FAMILIES, W2V_BERT, read_wav2vec2
from skhmtsr._features.encoder.whisper import Whisper

Layers = tuple[int, ...] | str  # their numbers, or one of the names below
LAYER_NAMES = ("auto", "pair", "tunable")
_TUNED_LAYERS = 3
_LOCK = threading.Lock()
_CARRIED: dict[Any, EncoderNetwork] = {}


def _chosen_layers(name: str, config: dict[str, Any], layers: Layers) -> tuple[int, ...]:
    family = config["model_type"]
    usual = {"whisper": 4, W2V_BERT: 24}.get(family, 12)  # a config may leave out its defaults
    depth = config.get("encoder_layers" if family == "whisper" else "num_hidden_layers", usual)
    if not isinstance(layers, str):
        if max(layers) > depth:
            raise ValueError(f"{name} has layers 1 to {depth}, so layer cannot be {max(layers)}.")
        return layers
    # Lower layers describe the sound, and the top ones the network's own languages.
    first = max(round(2 * depth / 3), 1)
    # w2v-BERT's layers get worse quickly above that, so its second one lies below.
    second = max(first - 2, 1) if family == W2V_BERT else min(first + 1, depth)
    chosen = {first} if layers == "auto" else {first, second}
    if layers == "tunable":
        if family != "whisper":  # said now, and not after the speech has been encoded
            raise ValueError(f"Only Whisper can be fine-tuned, and {name} is a {family} model.")
        chosen.add(max(max(chosen) - _TUNED_LAYERS, 1))
    return tuple(sorted(chosen))


def _check_device(device: str) -> None:
    try:
        import torch
    except ImportError:
        raise missing_extra("encoder", f"device={device!r} needs torch") from None
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"device={device!r} cannot be used ({reason}). Try 'cpu'.") from None


def _check_settings(family: str, settings: Settings) -> None:
    """Refuse a way of running a network that its family, or this computer, does not have."""
    if settings.is_int8 and (family != "whisper" or settings.device != "cpu"):
        raise ValueError(
            f"precision='int8' is for Whisper on device='cpu', not {family} on "
            f"{settings.device!r}. A model keeps the precision that it was trained with."
        )
    if settings.device != "cpu":
        _check_device(settings.device)


def _read(
    folder: Path, config: dict[str, Any], layers: tuple[int, ...], settings: Settings
) -> EncoderNetwork:
    if not weight_files(folder):
        raise OSError("it has no model.safetensors or pytorch_model.bin, or only a part of one")
    if config["model_type"] != "whisper":
        return read_wav2vec2(folder, config["model_type"], layers, settings.device)
    extractor = folder / "preprocessor_config.json"
    audio = read_json(extractor) if extractor.is_file() else {}
    return Whisper(read_whisper(folder, config, audio, max(layers)), layers, settings)


@functools.lru_cache(maxsize=2)
def _load(
    name: str, revision: str | None, layers: Layers, settings: Settings, _files: Any
) -> EncoderNetwork:
    folder, commit = locate(name, revision)
    config = read_json(folder / "config.json")
    if (family := config.get("model_type", "nameless")) not in ("whisper", *FAMILIES):
        raise ValueError(
            f"{name} is a {family} model. An encoder must be a Whisper model, w2v-BERT 2.0, or "
            "one of the wav2vec2 family (XLS-R, MMS, HuBERT, WavLM)."
        )
    layers = _chosen_layers(name, config, layers)
    _check_settings(family, settings)
    try:
        network = _read(folder, config, layers, settings)
    except (OSError, ValueError) as error:
        kind, reason = OSError if isinstance(error, OSError) else ValueError, str(error).strip()
        reason = reason.partition("\n")[0].rstrip(".")
        raise kind(f"Cannot load the encoder in the folder {folder}: {reason}.") from None
    network.revision = commit
    return network


def load(name: str, revision: str | None, layers: Layers, settings: Settings) -> EncoderNetwork:
    """Return a network. The last two stay in memory, until the files of their folder change."""
    files = None
    if os.path.isdir(name):
        name = os.path.abspath(name)
        entries = (entry for entry in os.scandir(name) if entry.is_file())
        files = frozenset((e.name, e.stat().st_size, e.stat().st_mtime_ns) for e in entries)
    with _LOCK:  # the threads of a worker all start at once
        return _load(name, revision, layers, settings, files)


def load_checkpoint(
    checkpoint: WhisperCheckpoint, layers: tuple[int, ...], settings: Settings
) -> EncoderNetwork:
    """Return the network that a model carries. A worker builds it only once."""
    _check_settings("whisper", settings)
    network = Whisper(checkpoint, layers, settings)
    key = network.fingerprint, layers, settings
    with _LOCK:
        if key not in _CARRIED:
            _CARRIED.clear()
        return _CARRIED.setdefault(key, network)
