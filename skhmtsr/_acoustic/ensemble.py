"""Several networks that share one bottleneck, of which one may lie on tuned encoder layers."""

from dataclasses import dataclass, field

import numpy as np

from skhmtsr._acoustic.network import TimeDelayNetwork
from skhmtsr._core.jit import Array
from skhmtsr._core.stored import Cache, stored
from skhmtsr._features.encoder.blocks import Blocks

# Tuned blocks attend to about as many frames as they did in training, with a margin at each cut.
_WINDOW, _MARGIN = 200, 20


@stored("TunedNetwork")
@dataclass(frozen=True, eq=False)
class TunedNetwork:
    """Whisper's top blocks in half precision, and a network that reads the last two of them."""

    blocks: tuple[dict[str, Array], ...]
    n_heads: int
    network: TimeDelayNetwork
    cache: Cache = field(default_factory=Cache, init=False, repr=False)

    @property
    def width(self) -> int:
        """The number of features in a layer of the encoder."""
        return self.network.n_inputs // 2

    @property
    def n_parameters(self) -> int:
        """The number of weights below the output layer."""
        sizes = (weights.size for block in self.blocks for weights in block.values())
        return sum(sizes) + self.network.n_parameters

    def encoded(self, frames: Array) -> Array:
        """Return the last two blocks' outputs, from an utterance's frames in the layer below."""
        run = self.cache.get_or("blocks", lambda: Blocks(self.blocks, self.n_heads))
        out = np.empty((len(frames), 2 * self.width), dtype=np.float32)
        n_windows = -(-len(frames) // _WINDOW)
        for i in range(n_windows):
            start, stop = i * len(frames) // n_windows, (i + 1) * len(frames) // n_windows
            first = max(start - _MARGIN, 0)
            window = np.hstack(run(frames[first : stop + _MARGIN])[-2:])
            out[start:stop] = window[start - first : stop - first]
        return out

    def features(self, frames: Array) -> Array:
        """Return the bottleneck's values. The layer below the blocks comes first in a frame."""
        return self.network.features(self.encoded(frames[:, : self.width]))


@stored("Ensemble")
@dataclass(frozen=True, eq=False)
class Ensemble:
    """Networks whose bottlenecks add up. The untuned ones read from ``first_column`` on."""

    networks: tuple[TimeDelayNetwork, ...]
    n_inputs: int
    first_column: int = 0
    tuned: TunedNetwork | None = None

    @property
    def n_outputs(self) -> int:
        """The size of the bottleneck."""
        return self.networks[0].n_outputs

    @property
    def n_parameters(self) -> int:
        """The number of weights below the output layer."""
        return sum(part.n_parameters for part in (*self.networks, self.tuned) if part is not None)

    def features(self, frames: Array) -> Array:
        """Return the bottleneck's values for the frames of one utterance."""
        own = frames[:, self.first_column :][:, : self.networks[0].n_inputs]
        parts = [network.features(own) for network in self.networks]
        return np.sum(
            parts if self.tuned is None else [*parts, self.tuned.features(frames)], axis=0
        )
