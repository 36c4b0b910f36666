"""Whisper's convolutions and transformer blocks, as graphs that ONNX Runtime runs on the CPU."""

from collections.abc import Mapping, Sequence

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._features.encoder.onnx_graph import CONTRIB, Graph

# For each block, more keys and values to attend to, of shape (n_heads, n_keys, head_size), and
# what is added to their scores, of shape (n_heads, n_keys).
Context = Sequence[tuple[Array, Array, Array]]

_LARGEST_INTEGER = 63  # AVX2 sums pairs of products in 16 bits, which full 8-bit weights overflow


def _product(graph: Graph, x: str, weight: Array, is_int8: bool) -> str:
    """Multiply frames by a matrix of shape (n_outputs, n_inputs)."""
    if not is_int8:
        return graph.add("MatMul", x, weight.T)
    scale = np.maximum(np.abs(weight).max(axis=1), np.float32(1e-20)) / _LARGEST_INTEGER
    integers = np.rint(weight.T / scale).astype(np.int8)
    return graph.add("DynamicQuantizeMatMul", x, integers, scale, domain=CONTRIB)


def _attention(
    graph: Graph, projections: Sequence[str], n_heads: int, size: int, layer: int
) -> str:
    """Attend to a clip's own frames and to a layer's context, whose scores have a bias."""
    split, joined = (
        graph.add("Constant", value_ints=shape)
        for shape in ([-1, n_heads, size], [1, -1, n_heads * size])
    )
    by_head = (graph.add("Reshape", x, split) for x in projections)
    query, key, value = (graph.add("Transpose", x, perm=[1, 0, 2]) for x in by_head)
    key = graph.add("Concat", key, f"keys{layer}", axis=1)
    value = graph.add("Concat", value, f"values{layer}", axis=1)
    scores = graph.add("FusedMatMul", query, key, alpha=size**-0.5, transB=1, domain=CONTRIB)
    shares = graph.add("Softmax", graph.add("Add", scores, f"bias{layer}"), axis=-1)
    attended = graph.add("Transpose", graph.add("MatMul", shares, value), perm=[1, 0, 2])
    return graph.add("Reshape", attended, joined)


def _block(
    graph: Graph, x: str, weights: Mapping[str, Array], n_heads: int, is_int8: bool, layer: int
) -> str:
    def part(name: str) -> Array:
        return np.asarray(weights[name], np.float32)

    def normalised(x: str, name: str) -> str:
        return graph.add("LayerNormalization", x, part(f"{name}.weight"), part(f"{name}.bias"))

    def product(x: str, name: str) -> str:
        return _product(graph, x, part(f"{name}.weight"), is_int8)

    def linear(x: str, name: str) -> str:
        has_bias = f"{name}.bias" in weights
        x = product(x, name)
        return graph.add("Add", x, part(f"{name}.bias")) if has_bias else x

    h, size = normalised(x, "self_attn_layer_norm"), len(weights["fc2.bias"]) // n_heads
    projections = [linear(h, f"self_attn.{name}_proj") for name in "qkv"]
    attended = _attention(graph, projections, n_heads, size, layer)
    x = graph.add("Add", x, linear(attended, "self_attn.out_proj"))
    h = product(normalised(x, "final_layer_norm"), "fc1")
    h = graph.add("BiasGelu", h, part("fc1.bias"), domain=CONTRIB)
    return graph.add("Add", x, linear(h, "fc2"))


class Blocks:
    """Transformer blocks, each a dict of weights under the hub's names. Threads may share it."""

    def __init__(
        self, weights: Sequence[Mapping[str, Array]], n_heads: int, *, is_int8: bool = False
    ) -> None:
        graph, outputs = Graph(), ["frames"]
        for layer, block in enumerate(weights):
            outputs.append(_block(graph, outputs[-1], block, n_heads, is_int8, layer))
        parts = [f"{part}{i}" for i in range(len(weights)) for part in ("keys", "values", "bias")]
        self._inputs, self._n_heads, self._depth = ["frames", *parts], n_heads, len(weights)
        self._session = graph.session(self._inputs, outputs[1:])

    def __call__(self, frames: Array, context: Context | None = None) -> list[Array]:
        """Return each block's output for a clip's frames, of shape (n_frames, width)."""
        if context is None:
            nothing = np.empty((self._n_heads, 0, frames.shape[1] // self._n_heads))
            context = [(nothing, nothing, nothing[..., 0])] * self._depth
        given, own = [frames[None]], np.zeros((self._n_heads, len(frames)), np.float32)
        for keys, values, bias in context:
            given += [keys, values, np.hstack([own, bias])[:, None]]
        arrays = (np.ascontiguousarray(values, np.float32) for values in given)
        outputs = self._session.run(None, dict(zip(self._inputs, arrays, strict=True)))
        return [output[0] for output in outputs]


class Convolutions:
    """The two convolutions from a spectrogram to half as many frames."""

    def __init__(self, weights: Mapping[str, Array]) -> None:
        graph, x = Graph(), "mel"
        for name, stride in (("conv1", 1), ("conv2", 2)):
            parts = (np.asarray(weights[f"{name}.{p}"], np.float32) for p in ("weight", "bias"))
            x = graph.add("Conv", x, *parts, pads=[1, 1], strides=[stride])
            x = graph.add("Gelu", x, domain=CONTRIB)
        self._session = graph.session(["mel"], [graph.add("Transpose", x, perm=[0, 2, 1])])

    def __call__(self, mel: Array) -> Array:
        """Return (n_frames, width) values for a spectrogram of shape (n_mels, 2 * n_frames)."""
        return self._session.run(None, {"mel": np.ascontiguousarray(mel, np.float32)[None]})[0][0]
