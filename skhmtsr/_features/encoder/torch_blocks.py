"""The classes of ``blocks`` in torch, for a GPU."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._features.encoder.blocks import Context


def _tensor(values: Array, device: str) -> Any:
    import torch

    return torch.tensor(np.asarray(values, np.float32), device=device)


def _block(x: Any, weights: Mapping[str, Any], n_heads: int, context: Sequence[Any]) -> Any:
    import torch
    from torch.nn import functional

    def normalised(x: Any, name: str) -> Any:
        parts = weights[f"{name}.weight"], weights[f"{name}.bias"]
        return functional.layer_norm(x, x.shape[-1:], *parts)

    def linear(x: Any, name: str) -> Any:
        return functional.linear(x, weights[f"{name}.weight"], weights.get(f"{name}.bias"))

    h = normalised(x, "self_attn_layer_norm")
    by_head = (linear(h, f"self_attn.{n}_proj").unflatten(2, (n_heads, -1)) for n in "qkv")
    query, key, value = (part.transpose(1, 2) for part in by_head)
    bias = None
    if context:
        key, value = torch.cat([key, context[0]], 2), torch.cat([value, context[1]], 2)
        bias = functional.pad(context[2], (x.shape[1], 0))[:, :, None]
    attended = functional.scaled_dot_product_attention(query, key, value, attn_mask=bias)
    x = x + linear(attended.transpose(1, 2).flatten(2), "self_attn.out_proj")
    return x + linear(functional.gelu(linear(normalised(x, "final_layer_norm"), "fc1")), "fc2")


class Blocks:
    """Transformer blocks, each a dict of weights under the hub's names."""

    def __init__(self, weights: Sequence[Mapping[str, Array]], n_heads: int, device: str) -> None:
        self._weights = [{name: _tensor(w, device) for name, w in b.items()} for b in weights]
        self._n_heads, self._device = n_heads, device

    def __call__(self, frames: Array, context: Context | None = None) -> list[Array]:
        """Return each block's output for a clip's frames, of shape (n_frames, width)."""
        x, outputs = _tensor(frames, self._device)[None], []
        for layer, weights in enumerate(self._weights):
            more = [_tensor(part[None], self._device) for part in context[layer]] if context else []
            x = _block(x, weights, self._n_heads, more)
            outputs.append(x[0].cpu().numpy())
        return outputs


class Convolutions:
    """The two convolutions from a spectrogram to half as many frames."""

    def __init__(self, weights: Mapping[str, Array], device: str) -> None:
        self._device = device
        self._layers = [
            [_tensor(weights[f"{name}.{part}"], device) for part in ("weight", "bias")]
            for name in ("conv1", "conv2")
        ]

    def __call__(self, mel: Array) -> Array:
        """Return (n_frames, width) values for a spectrogram of shape (n_mels, 2 * n_frames)."""
        from torch.nn import functional

        x = _tensor(mel, self._device)[None]
        for stride, (weight, bias) in enumerate(self._layers, 1):
            x = functional.gelu(functional.conv1d(x, weight, bias, stride, padding=1))
        return x[0].T.cpu().numpy()
