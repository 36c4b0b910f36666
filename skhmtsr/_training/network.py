"""Train a small network to name each frame's pdf, by cross-entropy and AdamW."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skhmtsr._acoustic.emissions.mixtures import Scaling
from skhmtsr._acoustic.network import TimeDelayNetwork, affine, dilations, stacked
from skhmtsr._core.jit import Array, Bytes, Mat32, OutMat32, Vec32, kernel, offsets

_BATCH = 480  # frames, in chunks from different places
_CHUNK, _DILATED_CHUNK = 24, 40
_BOTTLENECK = 64
_LEARNING_RATE, _WARM_UP, _WEIGHT_DECAY = 3e-3, 0.15, 0.05
_HIDDEN_DROPOUT = 0.4  # as a share of the input's
_MOST_MIXED = 0.4  # the largest share of another chunk that augmentation mixes in
_MOST_STRETCH = 0.2  # the logarithm of its largest change of speed


class Examples(NamedTuple):
    """Utterances, with a pdf and a weight for each frame."""

    features: Sequence[Array]
    labels: Sequence[Array]
    weights: Sequence[Array]

    @property
    def n_frames(self) -> int:
        """The number of frames in all."""
        return sum(map(len, self.labels))

    def part(self, chosen: Sequence[int]) -> "Examples":
        """Return some of the utterances."""
        return Examples(*([column[i] for i in chosen] for column in self))

    def sample(self, n_frames: int) -> "Examples":
        """Return utterances from all over the corpus, until they have this many frames."""
        order = np.random.default_rng(0).permutation(len(self.labels))
        lengths = np.array([len(self.labels[i]) for i in order])
        return self.part(order[np.cumsum(lengths) - lengths < n_frames].tolist())

    def without(self, left_out: Sequence[int]) -> "Examples":
        """Return all but some of the utterances."""
        return self.part(sorted(set(range(len(self.labels))).difference(left_out)))


class Targets(NamedTuple):
    """Row p of ``rows`` is the output that a frame of pdf p should give.

    Each group of columns has a softmax of its own, and counts as much as its targets sum to.
    """

    rows: Array
    groups: Sequence[slice] = (slice(None),)


@dataclass(frozen=True)
class NetworkConfig:
    """The size of a network, and how it is trained."""

    n_hidden: int
    context: int
    dropout: float
    n_steps: int
    seed: int
    n_dilated: int = 0
    augment: bool = False


def default_steps(n_frames: int) -> int:
    """Return about 70 passes over a minute of speech, 18 over 15 minutes and 14 over an hour."""
    return round(8 * math.sqrt(n_frames) * max(n_frames / 45_000, 1) ** 0.3)


def default_width(n_frames: int) -> int:
    """Return 128 units for a quarter of an hour, 192 for an hour, and at most 384."""
    return 32 * int(np.clip(round(4 * (n_frames / 45_000) ** 0.3), 4, 12))


def stretched(n_frames: int, random: np.random.Generator) -> Array:
    """Return the offsets of frames that are read a little faster or slower than spoken."""
    speed = math.exp(random.uniform(-_MOST_STRETCH, _MOST_STRETCH))
    return np.rint(speed * np.arange(n_frames)).astype(int)


def _chunks(
    data: Examples, rows: Array, config: NetworkConfig, random: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield frames (chunk, frame, feature) with margins, and their weighted targets, for ever.

    The frames are overwritten by the next ones: fresh memory would cost more than the copy.
    """
    size, margin = _DILATED_CHUNK if config.n_dilated else _CHUNK, config.context
    lengths = np.array([len(labels) for labels in data.labels])
    shares = np.array([weights.mean() for weights in data.weights])
    edges, first = np.cumsum(shares * (lengths + size // 2)), offsets(lengths)
    labels = np.concatenate(data.labels)
    weights = (np.concatenate(data.weights) / shares.repeat(lengths).clip(1e-30)).astype("f4")
    n_chunks, n_read = _BATCH // size, size + 2 * margin
    frames = np.empty((n_chunks, n_read, data.features[0].shape[1]), dtype=np.float32)
    while True:
        chosen = np.searchsorted(edges, random.uniform(0, edges[-1], n_chunks), side="right")
        starts = random.integers(-size // 2, lengths[chosen] - size // 2) - margin
        steps = [stretched(n_read, random) if config.augment else range(n_read) for _ in chosen]
        at = (starts[:, None] + steps).clip(0, lengths[chosen, None] - 1)
        for chunk, i, positions in zip(frames, chosen.tolist(), at, strict=True):
            chunk[:] = data.features[i][positions]
        centres = first[chosen, None] + at[:, margin : margin + size]
        yield frames, rows[labels[centres]] * weights[centres, None]


@kernel
def _mix(own: OutMat32, other: Mat32, shares: Vec32) -> None:
    """Move each row by its share towards the other's."""
    for i in range(len(own)):
        for j in range(own.shape[1]):
            own[i, j] += shares[i] * (other[i, j] - own[i, j])


@kernel
def _standardise(frames: OutMat32, centre: Vec32, factor: Vec32, draws: Bytes, limit: int) -> None:
    """Standardise frames, and drop the values whose draw is below the limit."""
    gain, least, width = np.float32(256 / (256 - limit)), np.uint8(limit), frames.shape[1]
    for t in range(len(frames)):
        row, drawn = frames[t], draws[t * width :]
        for j in range(width):
            row[j] = (row[j] - centre[j]) * factor[j] * gain * np.float32(drawn[j] >= least)


def _draws(size: int, random: np.random.Generator) -> Array:
    """Return random bytes, which are the fastest numbers to draw."""
    return random.bit_generator.random_raw(-(-size // 8)).view(np.uint8)[:size]


def _batches(
    data: Examples,
    scaling: Scaling,
    rows: Array,
    config: NetworkConfig,
    random: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """Yield the network's input after dropout, and the weighted targets."""
    others, limit = _chunks(data, rows, config, random), int(256 * config.dropout)
    centre, factor = scaling.centre.astype("f4"), (1 / scaling.scale).astype("f4")
    for frames, targets in _chunks(data, rows, config, random):
        if config.augment:  # mixup (Zhang et al., 2018)
            shares = random.uniform(0, _MOST_MIXED, len(frames)).astype(np.float32)
            for own, other in zip((frames, targets), next(others), strict=True):
                _mix(own.reshape(len(own), -1), other.reshape(len(own), -1), shares)
        flat = frames.reshape(-1, len(centre))
        _standardise(flat, centre, factor, _draws(flat.size, random), limit)
        yield frames, targets.reshape(-1, rows.shape[1])


def dropout_mask(shape: tuple[int, ...], rate: float, random: np.random.Generator) -> Array:
    """Return factors of mean 1, of which a share is 0."""
    limit = int(256 * rate)
    kept = _draws(math.prod(shape), random) >= limit
    return kept.reshape(shape) * np.float32(256 / (256 - limit))


def _layer_gradient(given: Array, error: Array) -> Array:
    out = np.empty((given.shape[1] + 1, error.shape[1]), dtype=given.dtype)
    np.matmul(given.T, error, out=out[:-1])
    out[-1] = error.sum(axis=0)
    return out


def _cross_entropy(logits: Array, targets: Array, groups: Sequence[slice]) -> tuple[float, Array]:
    """Return the mean loss, and its gradient for the logits, which are overwritten."""
    errors = np.empty_like(logits)
    for group in groups:
        own, wanted = logits[:, group], targets[:, group]
        own -= own.max(axis=1, keepdims=True)
        odds = np.exp(own.clip(-60))
        total = odds.sum(axis=1, keepdims=True)
        own -= np.log(total)
        errors[:, group] = odds * (wanted.sum(axis=1, keepdims=True) / total) - wanted
    return -float(np.vdot(targets, logits)) / len(logits), errors / len(logits)


def _padded(chunks: Array, n: int) -> Array:
    zeros = np.zeros((len(chunks), n, chunks.shape[2]), dtype=chunks.dtype)
    return np.concatenate([zeros, chunks, zeros], axis=1)


def gradients(
    layers: Sequence[Array],
    X: Array,
    targets: Array,
    masks: Sequence[Array],
    groups: Sequence[slice] = (slice(None),),
) -> tuple[float, list[Array]]:
    """Return the mean cross-entropy, and its gradient for each of a network's layers.

    X is (chunk, frame, feature), with margins for the context layer; dilated layers see zeros
    beyond a chunk. ``masks`` multiply the hidden layers.
    """
    frame_layer, *residual, bottleneck, output = layers
    n_hidden, flat = frame_layer.shape[1], X.reshape(-1, X.shape[2])
    shape = len(X), len(targets) // len(X), n_hidden

    hidden = affine(flat, frame_layer)
    first_gate = (hidden > 0) * masks[0]
    hidden, passed = (hidden * first_gate).reshape(len(X), -1, n_hidden), []
    steps = [1, *dilations(len(residual) - 1)]
    for layer, step, mask in zip(residual, steps, masks[1:], strict=True):
        width = (len(layer) - 1) // n_hidden
        reach = width // 2 * step
        padding = reach - (hidden.shape[1] - shape[1]) // 2
        padded = _padded(hidden, padding) if padding else hidden
        window = stacked(padded, width, step).reshape(len(targets), -1)
        added = affine(window, layer)
        gate = (added > 0) * mask
        hidden = (added * gate).reshape(shape) + padded[:, reach : reach + shape[1]]
        passed.append((layer, step, reach, padding, window, gate))
    top = hidden.reshape(-1, n_hidden)
    narrow = affine(top, bottleneck)
    loss, d_logits = _cross_entropy(affine(narrow, output), targets, groups)

    d_narrow = d_logits @ output[:-1].T
    pairs = [(narrow, d_logits), (top, d_narrow)]
    d_hidden = d_narrow @ bottleneck[:-1].T
    for layer, step, reach, padding, window, gate in reversed(passed):
        pairs.append((window, d_added := d_hidden * gate))
        d_window = (d_added @ layer[:-1].T).reshape(*shape[:2], -1, n_hidden)
        d_padded = np.zeros((len(X), shape[1] + 2 * reach, n_hidden), dtype=X.dtype)
        d_padded[:, reach : reach + shape[1]] = d_hidden.reshape(shape)
        for k in range(d_window.shape[2]):
            d_padded[:, k * step : k * step + shape[1]] += d_window[:, :, k]
        d_hidden = d_padded[:, padding : d_padded.shape[1] - padding].reshape(-1, n_hidden)
    pairs.append((flat, d_hidden * first_gate))
    return loss, [_layer_gradient(*pair) for pair in reversed(pairs)]


def rate_share(done: float) -> float:
    """Return the share of the peak learning rate: it rises in a line, and falls along a cosine."""
    falling = (1 + math.cos(math.pi * (done - _WARM_UP) / (1 - _WARM_UP))) / 2
    return done / _WARM_UP if done < _WARM_UP else falling


class _AdamW:
    """Updates layers in place."""

    def __init__(self, layers: Sequence[Array], n_steps: int) -> None:
        self._layers, self._n_steps, self._step = layers, n_steps, 0
        self._moments = [np.zeros((2, *layer.shape), dtype=layer.dtype) for layer in layers]

    def update(self, slopes: Sequence[Array]) -> None:
        self._step += 1
        rate = _LEARNING_RATE * rate_share((self._step - 0.5) / self._n_steps)
        unbiased = rate * math.sqrt(1 - 0.99**self._step) / (1 - 0.9**self._step)
        for layer, (mean, square), gradient in zip(
            self._layers, self._moments, slopes, strict=True
        ):
            _adam_step(layer, mean, square, gradient, unbiased, 1 - rate * _WEIGHT_DECAY)


@kernel
def _adam_step(
    layer: OutMat32, mean: OutMat32, square: OutMat32, gradient: Mat32, rate: float, kept: float
) -> None:
    f = np.float32
    for i in range(len(layer)):
        for j in range(layer.shape[1]):
            # The small terms keep a dead unit's moments from becoming denormal, which is slow.
            value = gradient[i, j] + f(1e-15)
            mean[i, j] = f(0.9) * mean[i, j] + f(0.1) * value
            square[i, j] = f(0.99) * square[i, j] + f(0.01) * value * value
            step = mean[i, j] / (np.sqrt(square[i, j]) + f(1e-8))
            layer[i, j] = f(kept) * layer[i, j] - f(rate) * step


class TrainedNetwork(NamedTuple):
    """A network, its output layer, and each batch's cross-entropy."""

    network: TimeDelayNetwork
    output: Array
    losses: Array


def train_network(
    data: Examples, scaling: Scaling, targets: Targets, config: NetworkConfig, verbose: int = 0
) -> TrainedNetwork:
    """Train a network from random weights."""
    random, n_hidden = np.random.default_rng(config.seed), config.n_hidden
    shapes = (
        (len(scaling.centre), n_hidden),
        ((2 * config.context + 1) * n_hidden, n_hidden),
        *[(3 * n_hidden, n_hidden)] * config.n_dilated,
        (n_hidden, _BOTTLENECK),
        (_BOTTLENECK, targets.rows.shape[1]),
    )
    layers = [(random.uniform(-1, 1, (n + 1, m)) / np.sqrt(n)).astype("f4") for n, m in shapes]
    network, optimiser = TimeDelayNetwork.of(scaling, layers[:-1]), _AdamW(layers, config.n_steps)
    batches = _batches(data, scaling, targets.rows, config, random)
    losses = np.zeros(config.n_steps)
    steps: Iterable[int] = range(config.n_steps)
    if verbose:
        from tqdm.auto import tqdm

        steps = tqdm(steps, desc="HybridHMM", unit=" steps")
    for step in steps:
        X, wanted = next(batches)
        sizes = X.shape[0] * X.shape[1], *[len(wanted)] * (1 + config.n_dilated)
        masks = [
            dropout_mask((n, n_hidden), _HIDDEN_DROPOUT * config.dropout, random) for n in sizes
        ]
        losses[step], slopes = gradients(layers, X, wanted, masks, targets.groups)
        optimiser.update(slopes)
    return TrainedNetwork(network, layers[-1], losses)
