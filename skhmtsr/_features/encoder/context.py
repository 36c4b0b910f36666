"""The summary of a window of speech that a short clip attends to, in place of neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored

N_CENTRES = 64
_ITERATIONS = 10
_EMPTY = 1e-9  # the share of a centre that has no members


@stored("AttentionContext")
@dataclass(frozen=True, eq=False, repr=False)
class AttentionContext:
    """Cluster centres of attention's keys and values, for each layer and head of one network.

    Each head is clustered on its own, and no frame's cluster is kept.
    """

    fingerprint: str
    is_speech: bool  # or else silence
    centres: Array  # (n_layers, n_heads, n_centres, 2 * head_size + 1): key, value and log share

    def __repr__(self) -> str:
        return f"<context for the encoder {self.fingerprint[:12]}>"

    def __sklearn_clone__(self) -> "AttentionContext":
        return self


def _cluster_members(points: Array) -> Array:
    """Run k-means in every head at once. Returns (n_heads, n_centres, n_points) zeros and ones."""
    centres = points[:, np.linspace(0, points.shape[1] - 1, N_CENTRES).astype(int)]
    for _ in range(_ITERATIONS):
        nearness = centres @ points.swapaxes(1, 2) - np.square(centres).sum(2, keepdims=True) / 2
        nearest = nearness.argmax(axis=1)[:, None]
        members = (nearest == np.arange(N_CENTRES)[:, None]).astype(points.dtype)
        sizes = members.sum(axis=2, keepdims=True)
        centres = np.where(sizes > 0, members @ points / np.maximum(sizes, 1), centres)
    return members


def summarise(frames: Array, block: Mapping[str, Array], n_heads: int, first: int) -> Array:
    """Return one layer's ``centres``, of a block's input frames from position ``first`` on."""
    normalised = (frames - frames.mean(1)[:, None]) / np.sqrt(frames.var(1)[:, None] + 1e-5)
    gain, offset = (block[f"self_attn_layer_norm.{part}"] for part in ("weight", "bias"))
    normalised = normalised * gain + offset

    def by_head(name: str, rows: slice) -> Array:
        projected = normalised[rows] @ block[f"self_attn.{name}_proj.weight"].astype(np.float32).T
        projected += block.get(f"self_attn.{name}_proj.bias", 0)
        return projected.reshape(len(projected), n_heads, -1).swapaxes(0, 1)

    queries = by_head("q", slice(first)).astype(np.float64)
    keys, values = (by_head(name, slice(first, None)) for name in "kv")
    # Two keys are near if the queries of a clip give them about the same scores.
    moments = queries.swapaxes(1, 2) @ queries / first + 1e-6 * np.eye(keys.shape[2])
    members = _cluster_members(keys @ np.linalg.cholesky(moments).astype(np.float32))
    sizes = members.sum(axis=2, keepdims=True)
    means = members @ np.concatenate([keys, values], axis=2) / np.maximum(sizes, 1)
    centres = np.concatenate([means, np.log(sizes / keys.shape[1] + _EMPTY)], axis=2)
    # They were seeded in the order of time, which must not show.
    return np.take_along_axis(centres, np.argsort(centres[..., :1], axis=1, kind="stable"), axis=1)


def for_clip(centres: Array, n_absent: int) -> list[tuple[Array, Array, Array]]:
    """Return each layer's keys, values and score biases, which stand for ``n_absent`` frames."""
    size = centres.shape[3] // 2
    bias = centres[..., -1] + np.float32(np.log(n_absent))
    return list(zip(centres[..., :size], centres[..., size:-1], bias, strict=True))
