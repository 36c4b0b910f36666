"""What the families of encoder share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from skhmtsr._core.jit import Array


class Settings(NamedTuple):
    """How a network is run."""

    device: str = "cpu"
    is_int8: bool = False
    packs: bool = False  # Whisper's clips share full windows, as in the models of release 61e95c5


class EncoderNetwork(ABC):
    """An encoder without the layers above the last one wanted."""

    family: str
    device: str
    fingerprint: str
    layers: tuple[int, ...]
    n_features: int
    rate: int  # samples per second
    hop: int  # samples per frame
    window: int  # the most frames encoded at once
    revision: str | None = None  # the hub's commit
    method = ""  # what else decides the frames, if a family can be run in several ways
    packs = False  # whether several clips share a window
    uses_threads = True  # whether one call of ``encode`` keeps every core busy

    @property
    def description(self) -> str:
        """All that decides a clip's frames. Models and caches compare this."""
        layers = "+".join(map(str, self.layers))
        return f"{self.family} encoder {self.fingerprint[:12]}, layer {layers}{self.method}"

    def part_size(self, n_frames: int) -> tuple[int, int]:
        """Return the most frames in a part of a clip, and the context on each side of a cut."""
        return self.window, min(75, self.window // 4)

    @abstractmethod
    def encode(self, clips: Sequence[Array], centres: Array | None = None) -> Array:
        """Return the frames of a window's clips, end to end. Each is whole frames long.

        Only Whisper takes the ``centres`` of an ``AttentionContext``.
        """
