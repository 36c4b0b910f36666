"""Whisper's encoder, on a clip at its own length."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._features.encoder import blocks, torch_blocks
from skhmtsr._features.encoder.checkpoint import POSITIONS, WhisperCheckpoint
from skhmtsr._features.encoder.networks import EncoderNetwork, Settings
from skhmtsr._features.encoder.spectrogram import log_mel

_PART_FRAMES, _PART_MARGIN = 600, 25  # for a clip longer than a window: attention is quadratic
_EDGE_FRAMES = 4  # of silence right after the clip, all of which are run
_FAR_FRAMES = 32  # that stand for the rest of the silence


def padding_frames(n_frames: int, window: int) -> tuple[Array, Array]:
    """Return the positions of the frames to run, and how many of the window's each stands for."""
    n_exact = min(n_frames + _EDGE_FRAMES, window)
    edges = np.linspace(n_exact, window, min(_FAR_FRAMES, window - n_exact) + 1).astype(int)
    positions = np.concatenate([np.arange(n_exact), (edges[:-1] + edges[1:]) // 2])
    return positions, np.concatenate([np.ones(n_exact), np.diff(edges)])


class Whisper(EncoderNetwork):
    """Whisper was trained on windows of 30 seconds, with silence after a shorter clip.

    Its frames are poorer without that silence, and running all of it would take most of the time.
    So a few frames of it are run, and attention counts each for all those that it stands for.
    """

    family = "whisper"

    def __init__(
        self, checkpoint: WhisperCheckpoint, layers: tuple[int, ...], settings: Settings
    ) -> None:
        self.checkpoint, self.layers, self._settings = checkpoint, layers, settings
        self.fingerprint, self.packs = checkpoint.fingerprint, settings.packs
        self.rate, self.hop = checkpoint.rate, 2 * checkpoint.hop
        self._positions = np.asarray(checkpoint.weights[POSITIONS], np.float32)
        self.window, width = self._positions.shape
        self.n_features = len(layers) * width
        self.method = ", clip by clip" * (not self.packs) + ", int8" * settings.is_int8
        self.uses_threads = settings.device != "cpu"
        self._parts: tuple[Any, Any] | None = None
        self._lock = threading.Lock()

    def part_size(self, n_frames: int) -> tuple[int, int]:
        if self.packs or n_frames <= self.window or self.window <= _PART_FRAMES:
            return super().part_size(n_frames)
        return _PART_FRAMES, _PART_MARGIN

    def _built(self) -> tuple[Any, Any]:
        """Return the convolutions and the blocks. Speech that is all cached never needs them."""
        checkpoint, (device, is_int8, _) = self.checkpoint, self._settings
        with self._lock:
            if self._parts is None:
                weights = [checkpoint.block(layer + 1) for layer in range(max(self.layers))]
                if device == "cpu":
                    options = {"is_int8": is_int8, "is_weighted": not self.packs}
                    self._parts = (
                        blocks.Convolutions(checkpoint.weights),
                        blocks.Blocks(weights, checkpoint.n_heads, **options),
                    )
                else:
                    self._parts = (
                        torch_blocks.Convolutions(checkpoint.weights, device),
                        torch_blocks.Blocks(weights, checkpoint.n_heads, device),
                    )
            return self._parts

    def _log_mel(self, clip: Array) -> Array:
        checkpoint, n_mels = self.checkpoint, self.checkpoint.weights["conv1.weight"].shape[1]
        return log_mel(clip, self.rate, checkpoint.n_fft, checkpoint.hop, n_mels)

    def _in_full_window(self, mel: Array) -> list[Array]:
        convolutions, transformer = self._built()
        repeated = np.pad(mel, [(0, 0), (0, 2 * self.window - mel.shape[1])], mode="wrap")
        return transformer(convolutions(repeated) + self._positions)

    def _before_silence(self, mel: Array) -> list[Array]:
        convolutions, transformer = self._built()
        positions, counts = padding_frames(mel.shape[1] // 2, self.window)
        silence = max(mel.max() - 2, -1.5)  # what zeros give in the spectrogram
        padding = [(0, 0), (0, 2 * len(positions) - mel.shape[1])]
        frames = convolutions(np.pad(mel, padding, constant_values=silence))
        return transformer(frames + self._positions[positions], counts)

    def encode(self, clips: Sequence[Array]) -> Array:
        mel = np.hstack([self._log_mel(clip) for clip in clips])
        hidden = self._in_full_window(mel) if self.packs else self._before_silence(mel)
        return np.hstack([hidden[layer - 1][: mel.shape[1] // 2] for layer in self.layers])
