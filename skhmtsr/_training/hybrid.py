"""Give an acoustic model the outputs of networks as its emissions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skhmtsr._acoustic.emissions.gaussian import Gaussians
from skhmtsr._acoustic.emissions.network import NetworkOutputs
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.network import TimeDelayNetwork
from skhmtsr._acoustic.tying import N_PLACES, Tying
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import Path, accumulate_labels
from skhmtsr._training.network import (
    Examples,
    NetworkConfig,
    Targets,
    TrainedNetwork,
    train_network,
)

# Posteriors are divided by this power of the pdfs' frequencies. With the textbook 1, the pdfs
# that were hardly seen turn up everywhere.
_PRIOR_POWER = 0.6
_PRIOR_FRAMES = 5.0
_VARIANCE_FLOOR = 0.5
# Labels come from an alignment and are not certain. These shares of each go to all pdfs, and to
# the same state of the same phone in other contexts, which lets rare contexts learn from common.
_TO_ALL, _TO_SIBLINGS = 0.2, 0.3
# The same for places in the word. A power of 0 joins words, and 1 splits them.
_PLACE_PRIOR_POWER, _TO_ALL_PLACES = 0.4, 0.1
_MERGED_SIZE = 80  # of the bottleneck that several networks share


def soft_targets(tying: Tying, counts: Array) -> Array:
    """Return, for each pdf, the distribution that the network is taught for its frames."""
    unit, state = tying.pdf_unit, tying.pdf_state
    siblings = ((unit[:, None] == unit) & (state[:, None] == state)) * counts
    shared = _TO_SIBLINGS * siblings / siblings.sum(axis=1, keepdims=True) + _TO_ALL / len(unit)
    return (shared + (1 - _TO_ALL - _TO_SIBLINGS) * np.eye(len(unit))).astype(np.float32)


class OutputLayout(NamedTuple):
    """What a network's outputs are taught, and how they add up to the scores of a model's pdfs."""

    model: AcousticModel
    targets: Targets
    to_pdfs: Array  # (output, pdf)
    bias: Array  # per pdf

    @classmethod
    def of(
        cls, model: AcousticModel, paths: Sequence[Path], boundary_weight: float
    ) -> tuple["OutputLayout", list[Array]]:
        """Return the layout, and the pdf of each frame of the paths in the layout's model.

        With a boundary weight, a second softmax tells each frame's place in its word, and each
        pdf is split by place. The two are trained apart, so no split is short of speech.
        """
        labels, n_pdfs = [path.pdf for path in paths], model.emissions.n_pdfs
        counts = np.bincount(np.concatenate(labels), minlength=n_pdfs) + _PRIOR_FRAMES
        rows, bias = soft_targets(model.tying, counts), -_PRIOR_POWER * _log_shares(counts)
        if not boundary_weight:
            return cls(model, Targets(rows), np.eye(n_pdfs, dtype=np.float32), bias), labels
        tying, parent, place = model.tying.by_place()
        is_speech = model.tying.pdf_unit >= N_SILENT
        child = np.zeros((n_pdfs, N_PLACES), dtype=np.int32)
        child[parent, place] = np.arange(len(parent))
        labels = [
            child[pdf, path.trellis.place[path.node] * is_speech[pdf]]
            for pdf, path in zip(labels, paths, strict=True)
        ]
        kind = is_speech[parent] * (1 + N_PLACES * model.tying.pdf_state[parent] + place)
        is_kind = np.eye(n_kinds := kind.max() + 1)[kind]
        smoothed = (1 - _TO_ALL_PLACES) * is_kind + _TO_ALL_PLACES / n_kinds
        rows = np.hstack([rows[parent], boundary_weight * smoothed]).astype(np.float32)
        counts = np.bincount(kind[np.concatenate(labels)], minlength=n_kinds) + _PRIOR_FRAMES
        bias = bias[parent] - boundary_weight * _PLACE_PRIOR_POWER * _log_shares(counts)[kind]
        to_pdfs = np.hstack([np.eye(n_pdfs)[parent], boundary_weight * is_kind]).T
        scale = 1 / (1 + boundary_weight / 2)  # keeps the search's default weights right
        model = replace(
            model, tying=tying, durations=model.durations and model.durations.taken(parent)
        )
        targets = Targets(rows, (slice(n_pdfs), slice(n_pdfs, None)))
        return cls(model, targets, (scale * to_pdfs).astype(np.float32), scale * bias), labels

    def acoustic_model(
        self, output: Array, features: Sequence[Array], labels: Sequence[Array]
    ) -> AcousticModel:
        """Return the model that scores bottleneck features. Those given are for its adaptation."""
        corpus, layer = Corpus(features), output @ self.to_pdfs
        layer[-1] += self.bias
        # A pdf's Gaussian is that of its tied state, whatever its place in the word.
        parent = self.to_pdfs[self.targets.groups[0]].argmax(axis=0)
        flat = Gaussians.flat(corpus.scaling(), parent.max() + 1, _VARIANCE_FLOOR)
        statistics = accumulate_labels(flat, corpus, [parent[pdf] for pdf in labels])
        gaussians = flat.updated(statistics)
        is_split = len(parent) > gaussians.n_pdfs
        emissions = NetworkOutputs.of(gaussians.shared(parent) if is_split else gaussians, layer)
        return replace(
            self.model, emissions=emissions, tuned=None, calibration=None, keyword_calibration=None
        )


def _log_shares(counts: Array) -> Array:
    return np.log(counts / counts.sum())


def train_member(
    job: tuple[Examples, NetworkConfig], targets: Targets, verbose: int
) -> TrainedNetwork:
    """Train one network of an ensemble."""
    data, config = job
    return train_network(data, Corpus(data.features).scaling(), targets, config, verbose)


def merged(
    members: Sequence[TrainedNetwork], shares: Sequence[float], inputs: Sequence[Sequence[Array]]
) -> tuple[list[TimeDelayNetwork], Array, list[Array]]:
    """Return networks whose bottlenecks add up, an output layer for the sum, and sums for inputs.

    ``inputs`` holds the same utterances as each member reads them. The output is the weighted
    mean of the members' logits, reduced to its principal components over those utterances.
    """
    features = [list(map(m.network.features, own)) for m, own in zip(members, inputs, strict=True)]
    if len(members) == 1:
        return [members[0].network], members[0].output, features[0]
    outputs = [share / sum(shares) * m.output for m, share in zip(members, shares, strict=True)]
    weights = np.vstack([output[:-1] for output in outputs]).astype(float)
    joined = np.hstack([np.concatenate(own) for own in features]).astype(float)
    centre = joined.mean(axis=0)
    covariance = weights.T @ (joined.T @ joined / len(joined) - np.outer(centre, centre)) @ weights
    size = min(_MERGED_SIZE, len(weights))
    axes = np.linalg.eigh(covariance)[1][:, : -size - 1 : -1]
    networks = [
        replace(m.network, bottleneck=(m.network.bottleneck @ output[:-1] @ axes).astype("f4"))
        for m, output in zip(members, outputs, strict=True)
    ]
    mean = centre @ weights
    bias = sum(output[-1] for output in outputs) + mean - mean @ axes @ axes.T
    sums = np.split(
        (joined @ (weights @ axes)).astype("f4"), np.cumsum([*map(len, inputs[0])])[:-1]
    )
    return networks, np.vstack([axes.T, bias]).astype(np.float32), sums
