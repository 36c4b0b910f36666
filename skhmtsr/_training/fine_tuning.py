"""Train Whisper's top blocks together with the network above them. Only this module needs torch."""

import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn import functional

from skhmtsr._acoustic.ensemble import TunedNetwork
from skhmtsr._acoustic.network import TimeDelayNetwork, dilations
from skhmtsr._core.jit import Array
from skhmtsr._training.network import Examples, Targets, TrainedNetwork, dropout_mask, stretched

# Frames in a batch, and the most from one place. With one size, torch prepares its products once.
_BATCH, _SPAN = 448, 150
_RATES = 3e-4, 1e-3  # at their peaks: for the blocks, and for the network
_DROPOUT, _INPUT_DROPOUT = 0.1, 0.25
_MASK, _MASKED_SHARE = 4, 0.1  # runs of this many frames are hidden from the blocks


class Batch(NamedTuple):
    """Spans of frames laid end to end, with their weighted targets."""

    frames: Array
    targets: Array
    lengths: list[int]


def draw_batch(data: Examples, shares: Array, rows: Array, random: np.random.Generator) -> Batch:
    """Draw spans from utterances in proportion to ``shares``, stretch them and mask some frames."""
    frames, targets, n_left = list[Array](), list[Array](), _BATCH
    while n_left:
        i = random.choice(len(shares), p=shares)
        n, at = len(data.labels[i]), stretched(min(_SPAN, n_left), random)
        at += np.clip(random.integers(n) - at[-1] // 2, 0, max(n - 1 - at[-1], 0))
        at = at[at < n]
        weights = (data.weights[i][at] / data.weights[i].mean()).astype(np.float32)
        frames.append(data.features[i][at])
        targets.append(rows[data.labels[i][at]] * weights[:, None])
        n_left -= len(at)
    joined = np.concatenate(frames, dtype=np.float32)
    joined[np.repeat(random.random(_BATCH // _MASK) < _MASKED_SHARE, _MASK)] = joined.mean(axis=0)
    return Batch(joined, np.concatenate(targets), list(map(len, frames)))


class Tuner:
    """The trainable twin of a ``TunedNetwork`` and its output layer."""

    def __init__(self, start: TunedNetwork, output: Array, device: str) -> None:
        self._start, self._device = start, device
        self._blocks = [
            {name: self._tensor(values).requires_grad_() for name, values in block.items()}
            for block in start.blocks
        ]
        self._layers = [self._tensor(m).requires_grad_() for m in (*start.network.layers, output)]
        scaling = start.network.scaling
        self._centre, self._scale = self._tensor(scaling.centre), self._tensor(scaling.scale)
        in_blocks = [weights for block in self._blocks for weights in block.values()]
        self._parameters = in_blocks + self._layers
        groups = [{"params": in_blocks}, {"params": self._layers}]
        self._optimiser = torch.optim.AdamW(
            groups, betas=(0.9, 0.98), fused=device == "cpu" or None
        )
        self._random: np.random.Generator | None = None  # None turns dropout off

    def _tensor(self, values: Array) -> Any:
        return torch.tensor(values, dtype=torch.float32, device=self._device)

    def _dropped(self, x: Any, rate: float = _DROPOUT) -> Any:
        if self._random is None:
            return x
        # torch's own masks are slow on a CPU, and would use the user's global seed.
        mask = dropout_mask(tuple(x.shape), rate, self._random)
        return x * torch.from_numpy(mask).to(self._device)

    def _block(self, x: Any, weights: dict[str, Any], lengths: Sequence[int]) -> Any:
        def linear(x: Any, name: str) -> Any:
            return functional.linear(x, weights[f"{name}.weight"], weights.get(f"{name}.bias"))

        def normalised(x: Any, name: str) -> Any:
            parts = weights[f"{name}.weight"], weights[f"{name}.bias"]
            return functional.layer_norm(x, x.shape[1:], *parts)

        h, shape = normalised(x, "self_attn_layer_norm"), (1, len(x), self._start.n_heads, -1)
        heads = (linear(h, f"self_attn.{name}_proj").view(shape).transpose(1, 2) for name in "qkv")
        spans = zip(*(part.split(list(lengths), dim=2) for part in heads), strict=True)
        attended = torch.cat([functional.scaled_dot_product_attention(*s) for s in spans], dim=2)
        x = x + self._dropped(linear(attended[0].transpose(0, 1).flatten(1), "self_attn.out_proj"))
        inner = functional.gelu(linear(normalised(x, "final_layer_norm"), "fc1"))
        return x + self._dropped(linear(inner, "fc2"))

    def logits(self, frames: Array, lengths: Sequence[int]) -> Any:
        """Return the outputs for spans laid end to end. Each attends only to itself."""

        def affine(x: Any, layer: Any) -> Any:
            return torch.addmm(layer[-1], x, layer[:-1])

        outputs = [self._tensor(frames)]
        for weights in self._blocks:
            outputs.append(self._block(outputs[-1], weights, lengths))
        x = (torch.cat(outputs[-2:], dim=1) - self._centre) / self._scale
        frame_layer, *residual, bottleneck, output = self._layers
        x = self._dropped(affine(self._dropped(x, _INPUT_DROPOUT), frame_layer).relu())
        for layer, step in zip(residual, [1, *dilations(len(residual) - 1)], strict=True):
            reach = (len(layer) - 1) // x.shape[1] // 2 * step
            padded = functional.pad(x, (0, 0, reach, reach))
            window = torch.cat([padded[k : k + len(x)] for k in range(0, 2 * reach + 1, step)], 1)
            x = x + self._dropped(affine(window, layer).relu())
        return affine(affine(x, bottleneck), output)

    def step(
        self, data: Examples, shares: Array, targets: Targets, rate: float, seed: Sequence[int]
    ) -> float:
        """Update on one batch, at a share of the peak rates, and return its cross-entropy."""
        self._random = np.random.default_rng(seed)
        batch = draw_batch(data, shares, targets.rows, self._random)
        with torch.enable_grad():
            logits, wanted = self.logits(batch.frames, batch.lengths), self._tensor(batch.targets)
            parts = [functional.cross_entropy(logits[:, g], wanted[:, g]) for g in targets.groups]
            self._optimiser.zero_grad()
            (loss := torch.stack(parts).sum()).backward()  # type: ignore[no-untyped-call]
        self._random = None
        if torch.nn.utils.clip_grad_norm_(self._parameters, 1.0).isfinite():
            for group, peak in zip(self._optimiser.param_groups, _RATES, strict=True):
                group["lr"] = rate * peak
            self._optimiser.step()
        return loss.item()

    def result(self) -> tuple[TunedNetwork, TrainedNetwork]:
        """Return the weights as they are now, in the form that runs without torch."""

        def array(tensor: Any, dtype: Any) -> Array:
            return tensor.detach().cpu().numpy().astype(dtype)

        blocks = tuple({n: array(w, np.float16) for n, w in b.items()} for b in self._blocks)
        *layers, output = (array(layer, np.float32) for layer in self._layers)
        network = TimeDelayNetwork.of(self._start.network.scaling, layers)
        tuned = replace(self._start, blocks=blocks, network=network)
        return tuned, TrainedNetwork(network, output, np.zeros(0))

    def save(self, file: Any, n_steps: int) -> None:
        """Write all that training needs to go on, and the number of steps done."""
        weights = [weights.detach() for weights in self._parameters]
        torch.save((weights, self._optimiser.state_dict(), n_steps), file)

    def restore(self, path: Any) -> int:
        """Go on from what ``save`` wrote, and return the number of steps done."""
        try:
            weights, optimiser, n_steps = torch.load(path, self._device, weights_only=True)
        except (RuntimeError, OSError, EOFError, LookupError, pickle.UnpicklingError) as error:
            raise ValueError(f"{path} is no checkpoint.") from error
        self._optimiser.load_state_dict(optimiser)
        for own, saved in zip(self._parameters, weights, strict=True):
            own.detach().copy_(saved)
        return int(n_steps)
