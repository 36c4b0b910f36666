"""A tiny random Whisper, written without torch, and sounds for it."""

import json

import numpy as np
import pytest

from skhmtsr._features.encoder.checkpoint import whisper_shapes

RATE = 16_000


def write_whisper(folder, seed=0):
    pytest.importorskip("onnxruntime", reason="needs the extra: whisper")
    from safetensors.numpy import save_file

    rng, weights = np.random.default_rng(seed), {}
    for name, shape in whisper_shapes(3, 16, 32, 80, 1500).items():
        values = rng.normal(name.endswith("norm.weight"), 0.15, shape)
        weights[f"model.encoder.{name}"] = values.astype(np.float16).astype(np.float32)
    config = {"model_type": "whisper", "d_model": 16, "encoder_ffn_dim": 32}
    config |= {"encoder_layers": 3, "encoder_attention_heads": 2}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(config))
    save_file(weights, folder / "model.safetensors")
    return folder


def noise(seconds, seed=0):
    return 0.1 * np.random.default_rng(seed).standard_normal(round(seconds * RATE), np.float32)


def clips(n, seconds=1.0):
    return [(noise(seconds + 0.1 * seed, seed), RATE) for seed in range(n)]


def same(first, second):
    return all(np.array_equal(a.data, b.data) for a, b in zip(first, second, strict=True))
