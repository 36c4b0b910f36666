"""The course of fine-tuning: its checks, its two phases, its checkpoints and its verdict."""

import math
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._acoustic.ensemble import TunedNetwork
from skhmtsr._core.jit import Array
from skhmtsr._data.atomic import atomic_write
from skhmtsr._data.memory import cached, fingerprint
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.tuning import HeldOut, error_share
from skhmtsr._estimators.hybrid.ensembles import AlignedSpeech, Tuned, quietly, with_best_weights
from skhmtsr._estimators.hybrid.layers import encoder_layers
from skhmtsr._features.encoder.hub import missing_extra
from skhmtsr._features.encoder.transformer import PretrainedEncoder, top_blocks
from skhmtsr._training.network import TrainedNetwork, rate_share

WORTHWHILE_MINUTES = 10.0  # of transcribed speech
_MOST_STEPS = 10_000
# Once it has been judged, the model also learns from the held-out speech: for this share of the
# steps, at this share of the learning rate, and with this share of each batch drawn from it.
_LAST_STEPS, _LAST_RATE, _HELD_OUT_SHARE = 0.2, 0.4, 0.5
_SAVE_EVERY = 60.0  # seconds
_STEP_SECONDS = 0.45  # with whisper-base, on two cores


def default_steps(n_frames: float) -> int:
    """Return about ten passes over a quarter of an hour, and ever fewer over more.

    On development speech, Yoruba still gains from more steps, while Kichwa starts to lose.
    """
    return int(np.clip(1000 * (n_frames / 45_000) ** 0.75, 50, _MOST_STEPS))


def expected_minutes(speech_minutes: float, width: int) -> float:
    """Return about how long two cores take to fine-tune an encoder whose layers are so wide."""
    return 1 + default_steps(3000 * speech_minutes) * _STEP_SECONDS * (width / 512) ** 2 / 60


def check_torch(device: Any) -> None:
    """Refuse to start without torch, or on a device that cannot be used."""
    try:
        import torch
    except ImportError:
        raise missing_extra("encoder", "Fine-tuning needs torch") from None
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"device={device!r} cannot be used ({reason}). Try 'cpu'.") from None


class TopBlocks(NamedTuple):
    """The encoder's blocks above the lowest layer of the features."""

    weights: list[dict[str, Array]]
    n_heads: int

    @property
    def width(self) -> int:
        """The number of features in a layer."""
        return len(self.weights[0]["fc2.bias"])


def starting_blocks(model: Any, example: Utterance) -> TopBlocks:
    """Return the blocks to tune, if the features are those of this encoder and suit them."""
    layers = encoder_layers(front_end := example.front_end)
    if layers and not str(front_end).startswith("whisper"):
        raise ValueError(f"Only Whisper can be fine-tuned, but the features are {front_end!r}.")
    if len(layers) != 3 or layers[2] != layers[1] + 1:
        raise ValueError(
            "Fine-tuning needs the features of PretrainedEncoder(layer='tunable'): a lower layer, "
            f"and two adjacent ones above it. These are {front_end or 'of no encoder'!r}."
        )
    encoder = PretrainedEncoder(model, layer=layers).fit()
    if encoder.fingerprint_[:12] not in str(front_end):
        raise ValueError(
            f"The features are {front_end!r}, but the encoder to fine-tune, {encoder.model}, has "
            "other weights. Give HybridHMM's encoder the model of the PretrainedEncoder before it."
        )
    blocks = TopBlocks(*top_blocks(encoder, layers[0] + 1, layers[2]))
    if example.data.shape[1] != 3 * blocks.width:
        raise ValueError("To fine-tune, no step may come between the encoder and HybridHMM.")
    return blocks


class Settings(NamedTuple):
    """How fine-tuning runs."""

    n_steps: int | str
    seed: int
    device: str
    checkpoint_dir: Any
    memory: Any
    verbose: int


class FineTuning:
    """One run, from a frozen network that was trained without ``fold``."""

    def __init__(
        self,
        speech: AlignedSpeech,
        blocks: TopBlocks,
        start: TrainedNetwork,
        fold: Sequence[int],
        settings: Settings,
    ) -> None:
        from skhmtsr._training.fine_tuning import Tuner

        self.speech, self.start, self.fold, self.settings = speech, start, list(fold), settings
        untuned = TunedNetwork(tuple(blocks.weights), blocks.n_heads, start.network)
        self.tuner, self.step = Tuner(untuned, start.output, settings.device), 0
        self.examples = speech.in_columns(slice(blocks.width))
        self.sizes = np.array([weights.sum() for weights in self.examples.weights], dtype=float)
        n_frames = self.sizes.sum() / max(map(np.max, self.examples.weights))
        is_auto = settings.n_steps == "auto"
        self.n_steps = default_steps(n_frames) if is_auto else int(settings.n_steps)
        self.n_first = self.n_steps - int(_LAST_STEPS * self.n_steps) * bool(fold)
        self.folder = None if settings.checkpoint_dir is None else Path(settings.checkpoint_dir)
        self.key = ""
        if self.folder is not None or settings.memory is not None:
            inputs = untuned, start.output, self.examples, speech.layout.targets.rows, self.fold
            self.key = fingerprint(*inputs, self.n_steps, settings.seed, settings.device)[:20]

    def _shares(self, held_out_share: float) -> Array:
        """Return each utterance's chance of being drawn."""
        is_held = np.isin(np.arange(len(self.sizes)), self.fold)
        held, rest = self.sizes * is_held, self.sizes * ~is_held
        shares = (1 - held_out_share) * rest / rest.sum()
        return shares + held_out_share * held / held.sum() if held_out_share else shares

    def _path(self, stop: int) -> Path | None:
        """Return the checkpoint of the phase that ends at a step."""
        return None if self.folder is None else self.folder / f"{self.key}-{stop}.tuning"

    def _save(self, stop: int) -> None:
        if path := self._path(stop):
            with atomic_write(path) as file:
                self.tuner.save(file, self.step)

    def _resume(self, stop: int) -> None:
        if (path := self._path(stop)) and path.exists():
            try:
                self.step = self.tuner.restore(path)
            except ValueError:
                warnings.warn(f"{path} is damaged, so its steps are done again.", stacklevel=2)

    def _cycle(self, steps: range, shares: Array, peak: float) -> None:
        """Do what is left of one cycle of the learning rate."""
        from tqdm.auto import tqdm

        targets, saved_at = self.speech.layout.targets, time.monotonic()
        shown: Any = {"initial": self.step, "unit": " steps", "disable": not self.settings.verbose}
        with tqdm(desc="Fine-tuning", total=self.n_steps, **shown) as bar:
            try:
                for step in range(self.step, steps.stop):
                    rate = peak * rate_share((step - steps.start + 0.5) / len(steps))
                    seed = self.settings.seed, step
                    loss = self.tuner.step(self.examples, shares, targets, rate, seed)
                    self.step = step + 1
                    bar.set_postfix(loss=f"{loss:.2f}", refresh=False)
                    bar.update()
                    if time.monotonic() - saved_at > _SAVE_EVERY:
                        self._save(steps.stop)
                        saved_at = time.monotonic()
            finally:
                self._save(steps.stop)

    def _tuned(self, _key: str, stop: int) -> Tuned:
        """Train to the end of either phase. The key is for ``memory``."""
        self._resume(stop)
        if self.step < self.n_first:
            self._resume(self.n_first)
        if self.step < self.n_first:
            self._cycle(range(self.n_first), self._shares(0.0), 1.0)
        if self.step < stop:
            self._cycle(range(self.n_first, stop), self._shares(_HELD_OUT_SHARE), _LAST_RATE)
        return self.tuner.result()

    def _judged(self, tuned: Tuned | None) -> tuple[list[HeldOut], float]:
        """Return the fold under its best weights, and its share of errors."""
        if not self.fold:
            return [], math.nan
        trials = with_best_weights([self.speech.trial(self.fold, self.start, tuned)])
        with quietly():
            return trials, error_share(trials[0])

    def run(self) -> tuple[Tuned | None, list[HeldOut], dict[str, Any]]:
        """Return the tuned network unless it is no better, its trials, and the verdict."""
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)
        until = partial(cached, self.settings.memory, self._tuned, self.key)
        tuned: Tuned | None = until(self.n_first)
        (_, before), (trials, after) = self._judged(None), self._judged(tuned)
        if self.fold and after >= before:
            tuned = None
            warnings.warn(
                f"Fine-tuning did not help: the held-out error went from {before:.1%} to "
                f"{after:.1%}, so the frozen model is kept.",
                stacklevel=4,
            )
        elif self.n_first < self.n_steps:
            tuned = until(self.n_steps)
        for path in filter(None, map(self._path, (self.n_first, self.n_steps))):
            path.unlink(missing_ok=True)
        verdict = {"kept": tuned is not None, "frozen_error": before, "tuned_error": after}
        return tuned, trials, verdict
