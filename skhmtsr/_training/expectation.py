"""The E-step: from a model and graphs to alignments and statistics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from skhmtsr._acoustic.durations import NO_PENALTIES
from skhmtsr._acoustic.emissions.base import Emissions, Posteriors
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array, ints
from skhmtsr._search.alignment import best_paths, occupancies
from skhmtsr._search.trellis import Trellis
from skhmtsr._training.corpus import Corpus, Graphs, Shard


@dataclass(frozen=True, eq=False)
class Statistics:
    """What a pass collects. Statistics of different data add."""

    emissions: Any
    transitions: Array
    log_likelihood: float
    n_frames: float

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.emissions + other.emissions,
            self.transitions + other.transitions,
            self.log_likelihood + other.log_likelihood,
            self.n_frames + other.n_frames,
        )


@dataclass(frozen=True, eq=False)
class Path:
    """The best path of one utterance."""

    trellis: Trellis
    state: Array  # per frame
    transition: Array  # per frame
    score: float

    @property
    def pdf(self) -> Array:
        """The pdf of each frame."""
        return self.trellis.pdfs[self.trellis.column[self.state]]

    @property
    def node(self) -> Array:
        """The trellis node of each frame."""
        return self.trellis.node[self.state]


def spans(labels: Array) -> tuple[Array, Array]:
    """Return where each run of equal labels starts and stops."""
    edges = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return np.concatenate([[0], edges]), np.concatenate([edges, [len(labels)]])


def grouped_sums(groups: Array, values: Array, n_groups: int) -> Array:
    """Add up the rows of ``values`` by group."""
    n = len(groups)
    return csc_array((np.ones(n), groups, np.arange(n + 1)), shape=(n_groups, n)) @ values


def _scored(
    X: Array, shard: Shard, graphs: Graphs, model: AcousticModel
) -> Iterator[tuple[Array, Array, Trellis, slice, int]]:
    """Yield each run's scores, bounds within them, trellis, utterances and first frame."""
    for trellis, a, b in graphs.runs:
        start, stop = shard.bounds[a], shard.bounds[b]
        scores = model.emissions.score(X[start:stop], trellis.pdfs)
        yield scores, shard.bounds[a : b + 1] - start, trellis, slice(a, b), start


def _total(shard: Shard, log_likelihoods: Sequence[Array]) -> float:
    total = float(shard.weights @ np.concatenate(log_likelihoods))
    if not np.isfinite(total):
        raise FloatingPointError("An utterance has no finite score: check the features' range.")
    return total


def _hard(
    X: Array, shard: Shard, graphs: Graphs, model: AcousticModel
) -> tuple[Array, Array, float]:
    """Return each frame's pdf and transition on the best paths, and the weighted score."""
    pdf, taken, scores = [], [], []
    for frames, bounds, trellis, _, _ in _scored(X, shard, graphs, model):
        paths = best_paths(
            frames, bounds, trellis, model.units.log_transitions, beam=model.training_beam
        )
        pdf.append(trellis.pdfs[trellis.column][paths.state])
        taken.append(paths.transition)
        scores.append(paths.scores[:, 0])
    return np.concatenate(pdf), np.concatenate(taken), _total(shard, scores)


def _soft(
    X: Array, shard: Shard, graphs: Graphs, model: AcousticModel
) -> tuple[Posteriors, Array, float]:
    """Return the posteriors, the transition counts and the weighted log-likelihood."""
    log_transitions = model.units.log_transitions
    counts, parts, scores = np.zeros(len(log_transitions)), [], []
    for frames, bounds, trellis, run, start in _scored(X, shard, graphs, model):
        part, totals = occupancies(
            frames,
            bounds,
            trellis,
            log_transitions,
            shard.weights[run],
            counts,
            beam=model.training_beam,
        )
        parts.append(part._replace(frame=part.frame + start))
        scores.append(totals)
    return Posteriors.join(parts), counts, _total(shard, scores)


def _collect(shard: Shard, graphs: Graphs, model: AcousticModel, viterbi: bool) -> Statistics:
    X = shard.frames()
    if viterbi:
        pdf, taken, log_likelihood = _hard(X, shard, graphs, model)
        weights = shard.frame_weights()
        shares = Posteriors.from_labels(pdf, weights)
        counts = np.bincount(taken, weights, len(model.units.log_transitions))
    else:
        shares, counts, log_likelihood = _soft(X, shard, graphs, model)
    n_frames = float(shard.weights @ np.diff(shard.bounds))
    return Statistics(model.emissions.accumulate(X, shares), counts, log_likelihood, n_frames)


def _label(shard: Shard, graphs: Graphs, model: AcousticModel) -> tuple[Array, float]:
    pdf, _, score = _hard(shard.frames(), shard, graphs, model)
    return pdf, score


def frame_labels(
    model: AcousticModel, corpus: Corpus, graphs: Sequence[Graphs]
) -> tuple[list[list[Array]], float]:
    """Return each shard's best pdfs, as ``collect_labelled`` takes them, and their score."""
    shards = list(corpus.map(_label, model, each=graphs))
    return [[pdf] for pdf, _ in shards], sum(score for _, score in shards)


def expect(
    model: AcousticModel, corpus: Corpus, graphs: Sequence[Graphs], viterbi: bool = False
) -> Statistics:
    """Make one pass over the corpus."""
    return corpus.sum(_collect, model, viterbi or model.emissions.viterbi_only, each=graphs)


def _align(
    shard: Shard, graphs: Graphs, model: AcousticModel, options: dict[str, Any]
) -> list[tuple[Array, Array, float]]:
    out = []
    for scores, bounds, trellis, _, _ in _scored(shard.frames(), shard, graphs, model):
        paths = best_paths(scores, bounds, trellis, model.units.log_transitions, **options)
        edges = bounds.tolist()
        for a, b, score in zip(edges, edges[1:], paths.scores[:, 0].tolist(), strict=False):
            out.append((paths.state[a:b], paths.transition[a:b], score))
    return out


def align(
    model: AcousticModel,
    corpus: Corpus,
    trellises: Sequence[Trellis],
    *,
    penalties: tuple[Array, Array] = NO_PENALTIES,
    exact: bool = False,
) -> list[Path]:
    """Return the best path of each utterance. Each must have frames enough for its trellis."""
    options = {"beam": model.training_beam, "penalties": penalties, "exact": exact}
    parts = corpus.map(_align, model, options, each=corpus.graphs(trellises))
    paths = [path for part in parts for path in part]
    return [Path(trellis, *path) for trellis, path in zip(trellises, paths, strict=True)]


def collect_labelled(shard: Shard, labels: Sequence[Array], emissions: Emissions) -> Any:
    """Return the statistics of a shard whose frames' pdfs are given, in any pieces."""
    shares = Posteriors.from_labels(ints(np.concatenate(labels)), shard.frame_weights())
    return emissions.accumulate(shard.frames(), shares)


def accumulate_labels(emissions: Emissions, corpus: Corpus, labels: Sequence[Array]) -> Any:
    """Return the statistics of frames whose pdfs are given; a negative label is passed over."""
    return corpus.sum(collect_labelled, emissions, each=corpus.split(labels))
