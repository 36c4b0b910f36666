"""Make one channel of several."""

import warnings

import numpy as np

from skhmtsr._core.jit import Array

# Of the power that a mix of unrelated channels would have. Below it, they cancel each other.
_CANCELLED = 0.25


class Mixer:
    """Turns the blocks of one recording into mono: the chosen channel, or else their mean."""

    def __init__(self, name: str, n_channels: int, channel: int | None) -> None:
        if channel is not None and not 0 <= channel < n_channels:
            raise ValueError(
                f"it has {n_channels} channel{'s' * (n_channels > 1)}, so there is no "
                f"channel={channel}. Channels are counted from 0."
            )
        self._name = name
        self._channel = 0 if n_channels == 1 else channel

    def __call__(self, block: Array) -> Array:
        if self._channel is not None:
            return np.ascontiguousarray(block[:, self._channel])
        n_channels = block.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):  # the caller reports NaN and inf
            mix = block @ np.full(n_channels, 1 / n_channels, np.float32)
            if len(block) < 2:
                return mix
            powers = np.array([column.var() for column in block.T])
            # Dither and hum may cancel too, in a pause, and that does no harm.
            if not (powers.max() > 1e-6 and mix.var() < _CANCELLED * powers.mean() / n_channels):
                return mix
        self._channel = int(powers.argmax())
        warnings.warn(
            f"The channels of {self._name} cancel each other when mixed, as with a microphone "
            "wired in reverse, so the loudest is used alone. To choose one, give a channel.",
            stacklevel=2,
        )
        return self(block)
