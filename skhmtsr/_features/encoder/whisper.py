"""Whisper's encoder, on a clip at its own length."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._features.encoder import blocks, torch_blocks
from skhmtsr._features.encoder.checkpoint import POSITIONS, WhisperCheckpoint
from skhmtsr._features.encoder.context import for_clip, summarise
from skhmtsr._features.encoder.networks import EncoderNetwork, Settings
from skhmtsr._features.encoder.spectrogram import log_mel

_LONGEST_SHARE = 13 / 30  # of a window, for a clip with a context; that lies in the rest
_MARGIN = 25  # frames beyond a cut
_SILENCE = -0.6  # a usual floor of the spectrogram


class Whisper(EncoderNetwork):
    """Whisper was trained on windows of 30 seconds, and a short clip alone gives poorer frames.

    So a clip also attends to an ``AttentionContext``, which stands for the rest of its window.
    One of more than 13 seconds is context enough for itself.
    """

    family = "whisper"

    def __init__(
        self, checkpoint: WhisperCheckpoint, layers: tuple[int, ...], settings: Settings
    ) -> None:
        self.checkpoint, self.layers, self._settings = checkpoint, layers, settings
        self.fingerprint, self.packs = checkpoint.fingerprint, settings.packs
        self.rate, self.hop = checkpoint.rate, 2 * checkpoint.hop
        self._positions = np.asarray(checkpoint.weights[POSITIONS], np.float32)
        self._n_mels = checkpoint.weights["conv1.weight"].shape[1]
        self.window, width = self._positions.shape
        self._longest = round(_LONGEST_SHARE * self.window)
        self.n_features = len(layers) * width
        self.method = ", clip by clip" * (not self.packs) + ", int8" * settings.is_int8
        self.device, self.uses_threads = settings.device, settings.device != "cpu"
        self._parts: tuple[Any, Any] | None = None
        self._lock = threading.Lock()

    def part_size(self, n_frames: int) -> tuple[int, int]:
        if self.packs or n_frames <= self.window:
            return super().part_size(n_frames)
        return self._longest, min(_MARGIN, self._longest // 4)  # attention's cost is quadratic

    def _built(self) -> tuple[Any, Any]:
        """Return the convolutions and the blocks. Speech that is all cached never needs them."""
        checkpoint, (device, is_int8, _) = self.checkpoint, self._settings
        with self._lock:
            if self._parts is None:
                weights = [checkpoint.block(layer + 1) for layer in range(max(self.layers))]
                if device == "cpu":
                    self._parts = (
                        blocks.Convolutions(checkpoint.weights),
                        blocks.Blocks(weights, checkpoint.n_heads, is_int8=is_int8),
                    )
                else:
                    self._parts = (
                        torch_blocks.Convolutions(checkpoint.weights, device),
                        torch_blocks.Blocks(weights, checkpoint.n_heads, device),
                    )
            return self._parts

    def _log_mel(self, clips: Sequence[Array]) -> Array:
        n_fft, hop = self.checkpoint.n_fft, self.checkpoint.hop
        return np.hstack([log_mel(clip, self.rate, n_fft, hop, self._n_mels) for clip in clips])

    def _hidden(self, mel: Array, context: blocks.Context | None = None) -> list[Array]:
        """Return the first block's input, and each block's output."""
        convolutions, transformer = self._built()
        frames = convolutions(mel) + self._positions[: mel.shape[1] // 2]
        return [frames, *transformer(frames, context)]

    def context_of(self, clips: Sequence[Array]) -> Array:
        """Return the centres for a window of clips, or of silence if there are none."""
        silence = np.full((self._n_mels, 2 * self.window), _SILENCE, np.float32)
        inputs = self._hidden(self._log_mel(clips) if clips else silence)[:-1]
        settings = self.checkpoint.n_heads, self._longest
        return np.array(
            [summarise(x, self.checkpoint.block(i), *settings) for i, x in enumerate(inputs, 1)]
        )

    def encode(self, clips: Sequence[Array], centres: Array | None = None) -> Array:
        mel = self._log_mel(clips)
        n_frames, context = mel.shape[1] // 2, None
        if self.packs:
            # Repeated, not padded with silence: a lone clip then looks as it would among others.
            mel = np.pad(mel, [(0, 0), (0, 2 * (self.window - n_frames))], mode="wrap")
        elif centres is not None and n_frames <= self._longest:
            context = for_clip(centres, self.window - n_frames)
        hidden = self._hidden(mel, context)
        return np.hstack([hidden[layer][:n_frames] for layer in self.layers])
