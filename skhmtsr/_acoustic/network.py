"""A small time-delay network, from features to the few that its output layer reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skhmtsr._acoustic.emissions.mixtures import Scaling
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import stored

_BLOCK = 2048  # frames at a time
MOST_DILATED = 3  # a fourth would look beyond the chunks that train it


def stacked(hidden: Array, width: int, dilation: int = 1) -> Array:
    """Join each run of ``width`` frames, ``dilation`` apart, along the last axis but one."""
    n = hidden.shape[-2] - (width - 1) * dilation
    starts = range(0, width * dilation, dilation)
    return np.concatenate([hidden[..., k : k + n, :] for k in starts], axis=-1)


def dilations(n_layers: int) -> list[int]:
    """Return how far each dilated layer looks to either side, in frames."""
    return [3 * 2**i for i in range(n_layers)]


def with_margins(frames: Array, start: int, stop: int, margin: int) -> Array:
    """Return a span of frames and its neighbours. The edges stand for what lies beyond them."""
    if start >= margin and stop + margin <= len(frames):
        return frames[start - margin : stop + margin]
    return frames[np.arange(start - margin, stop + margin).clip(0, len(frames) - 1)]


@stored("Network")
@dataclass(frozen=True, eq=False)
class TimeDelayNetwork:
    """A layer on each frame, residual layers across frames, and a linear bottleneck.

    In each matrix the last row is the bias.
    """

    scaling: Scaling
    frame_layer: Array
    context_layer: Array
    bottleneck: Array
    dilated_layers: tuple[Array, ...] = ()  # after the context layer; each reads three frames

    @property
    def layers(self) -> list[Array]:
        """The matrices, from the input up."""
        return [self.frame_layer, self.context_layer, *self.dilated_layers, self.bottleneck]

    @classmethod
    def of(cls, scaling: Scaling, layers: Sequence[Array]) -> "TimeDelayNetwork":
        """Build from the matrices, from the input up."""
        return cls(scaling, layers[0], layers[1], layers[-1], tuple(layers[2:-1]))

    @property
    def n_inputs(self) -> int:
        """The number of features that it takes."""
        return len(self.scaling.centre)

    @property
    def n_outputs(self) -> int:
        """The size of the bottleneck."""
        return self.bottleneck.shape[1]

    @property
    def width(self) -> int:
        """The frames that the context layer reads."""
        return (len(self.context_layer) - 1) // self.context_layer.shape[1]

    @property
    def n_parameters(self) -> int:
        """The number of weights below the output layer."""
        return sum(layer.size for layer in self.layers)

    def standardised(self, frames: Array) -> Array:
        """Return the input of the first layer."""
        frames, centre, factor = self.scaling.for_kernel(frames)
        return (frames - centre) * factor

    def features(self, frames: Array) -> Array:
        """Return the bottleneck's values for the frames of one utterance."""
        shapes = [(self.width, 1), *((3, d) for d in dilations(len(self.dilated_layers)))]
        reaches = [width // 2 * dilation for width, dilation in shapes]
        out = np.empty((len(frames), self.n_outputs), dtype=np.float32)
        for start in range(0, len(frames), _BLOCK):
            stop = min(start + _BLOCK, len(frames))
            given = self.standardised(with_margins(frames, start, stop, sum(reaches)))
            hidden = affine(given, self.frame_layer).clip(0)
            for layer, shape, reach in zip(self.layers[1:-1], shapes, reaches, strict=True):
                added = affine(stacked(hidden, *shape), layer).clip(0)
                hidden = added + hidden[reach:][: len(added)]
            out[start:stop] = affine(hidden, self.bottleneck)
        return out


Network = TimeDelayNetwork  # its name in the pickles of earlier releases


def affine(X: Array, layer: Array) -> Array:
    """Apply a layer's weights and bias."""
    out = X @ layer[:-1]
    out += layer[-1]
    return out
