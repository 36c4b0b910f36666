"""The steps that bring a mapped model to the speech of its new language."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array, offsets
from skhmtsr._data.utterance import Utterance
from skhmtsr._estimators.adapters import MAPAdapter, MLLRAdapter
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.model import fit_afresh
from skhmtsr._estimators.phones import TriphoneClusterer
from skhmtsr._estimators.phones.monophones import SETTLING_PASSES
from skhmtsr._estimators.phones.retying import Retying, plain_tables, row_pdfs
from skhmtsr._estimators.transfer.seed import mixed
from skhmtsr._training.clustering.contexts import Contexts, find_contexts
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align

# Trees may grow further than in a flat start, since the source steadies their leaves.
_LEAF_FRAMES = 40.0
_SPLIT_GAIN = 0.1  # per feature, times the cube root of the number of frames
_FRAMES_PER_COMPONENT = 30.0
_MOST_PARENTS = 3
_MOST_SOURCE_COMPONENTS = 16
_SOURCE_FRAMES = 300.0  # a state with this many frames of its own is half source


def heaviest(emissions: Any, n_mix: Array) -> Any:
    """Keep the heaviest components of each pdf, up to a number for each."""
    owner, rank = emissions.owner, np.empty(len(emissions.weights), dtype=int)
    rank[np.lexsort((-emissions.weights, owner))] = np.arange(len(owner)) - emissions.first[owner]
    kept = rank < n_mix[owner]
    few = replace(
        emissions,
        first=offsets(np.minimum(emissions.sizes, n_mix)),
        **{name: getattr(emissions, name)[kept] for name in ("weights", "means", "variances")},
    )
    return replace(few, weights=few.normalised(few.weights))


def interpolated(source: Any, target: Any, source_share: Array) -> Any:
    """Return the mixture of two sets of pdfs, pair by pair."""
    own = np.arange(target.n_pdfs)
    pdfs, shares = np.c_[own, own + len(own)], np.c_[1 - source_share, source_share]
    return mixed(target.joined([source]), pdfs, shares)


class Speech:
    """Utterances of the new language, with their transcripts if there are any.

    ``recognizer`` supplies the vocabulary and the search. Every step returns a new model.
    """

    def __init__(
        self, recognizer: Any, utterances: Sequence[Utterance], y: Any, weights: Array
    ) -> None:
        self.recognizer, self.utterances, self.y, self.weights = recognizer, utterances, y, weights

    def _with(self, model: AcousticModel) -> Any:
        return unwrap(self.recognizer).with_acoustic(model).estimator

    def _adapted(self, kind: type, model: AcousticModel, **options: Any) -> AcousticModel:
        adapter = kind(self._with(model), per_speaker=False, **options)
        fit_afresh(adapter, self.utterances, self.y, self.weights)
        adaptation = adapter.adaptations_[None]
        return adaptation.model(model) if adaptation.kinds else model

    def mllr(self, model: AcousticModel, n_passes: int) -> AcousticModel:
        """Transform means and variances. Too little speech returns the same object."""
        return self._adapted(MLLRAdapter, model, n_passes=n_passes, variances=True)

    def map(self, model: AcousticModel, n_passes: int, tau: float) -> AcousticModel:
        """Adapt all parameters. Too little speech returns the same object."""
        return self._adapted(MAPAdapter, model, n_passes=n_passes, tau=tau)

    def transcribed(self, model: AcousticModel) -> "Speech":
        """Return this speech with the model's hypotheses, unless it has transcripts."""
        if self.y is not None:
            return self
        y = self._with(model).predict(self.utterances)
        kept = self._supervision(model, y)
        return Speech(self.recognizer, kept.utterances, y[kept.positions], np.array(kept.weights))

    def _supervision(self, model: AcousticModel, y: Any) -> Any:
        head = unwrap(self.recognizer).head
        references = head.references(y, self.utterances)
        return head.supervision(model, self.utterances, references, self.weights)

    def contexts(self, model: AcousticModel) -> tuple[Contexts, Corpus, Array]:
        """Align; return the states in context, the corpus, and each frame's pdf."""
        supervision = self._supervision(model, self.y)
        corpus = supervision.corpus(self.recognizer.n_jobs)
        paths = align(model, corpus, supervision.trellises)
        return find_contexts(paths, model.units, True), corpus, np.hstack([p.pdf for p in paths])

    def retrained(self, model: AcousticModel, n_mix: int, triphones: bool) -> AcousticModel:
        """Train on this speech alone, starting from the model's alignments."""
        if triphones:
            n_frames = float(self.weights @ [len(utterance.data) for utterance in self.utterances])
            clusterer = TriphoneClusterer(
                self._with(model),
                n_mix=n_mix,
                frames_per_component=_FRAMES_PER_COMPONENT,
                cross_word=True,
                min_occupancy=_LEAF_FRAMES,
                min_gain=_SPLIT_GAIN * self.recognizer.n_features_in_ * n_frames ** (1 / 3),
            )
            return unwrap(clusterer.fit(self.utterances, self.y, self.weights)).acoustic
        contexts, corpus, _ = self.contexts(model)
        model = Retying.of(model, plain_tables(model.units), False).first_model(contexts, corpus)
        with Trainer(corpus, "LanguageTransfer", self.recognizer.verbose) as trainer:
            trainer.use(self._supervision(model, self.y).trellises)
            model = trainer.run(model, SETTLING_PASSES, "seeded")
            model = trainer.grow(model, n_mix, _FRAMES_PER_COMPONENT)
            return trainer.run(model, SETTLING_PASSES, "baum-welch")

    def retied(self, old: AcousticModel, new: AcousticModel) -> tuple[AcousticModel, Array]:
        """Put the old pdfs under a new tying; also return the frames of each new pdf.

        A new pdf is a mixture of the old ones that had most of its frames.
        """
        contexts, corpus, before = self.contexts(old)
        weights = np.repeat(corpus.weights, [len(frames) for frames in corpus.features])
        after = np.concatenate(contexts.frame_labels(row_pdfs(new.tying, contexts)))
        shape = new.emissions.n_pdfs, old.emissions.n_pdfs
        counts = coo_array((weights.astype("f4"), (after, before)), shape=shape).toarray()
        for unit in range(len(old.units)):  # a phone may never have been spoken
            counts[new.tying.unit_pdfs(unit), old.tying.unit_pdfs(unit)] += 1e-3
        parents = np.argsort(-counts, axis=1, kind="stable")[:, :_MOST_PARENTS]
        emissions = mixed(old.emissions, parents, np.take_along_axis(counts, parents, axis=1))
        frames = np.bincount(after, weights, shape[0])
        return old.retied(new.tying, emissions), frames


def blended(
    source: AcousticModel, target: AcousticModel, frames: Array, weight: Any
) -> AcousticModel:
    """Interpolate two models with one tying. The transitions are the source's."""
    share = _SOURCE_FRAMES / (_SOURCE_FRAMES + frames) if weight == "auto" else weight
    share = np.where(frames > 0, share, 1.0)
    is_silent = source.tying.pdf_unit < N_SILENT
    sizes = np.where(is_silent, source.emissions.sizes, _MOST_SOURCE_COMPONENTS)
    few = heaviest(source.emissions, sizes)
    return replace(source, emissions=interpolated(few, target.emissions, share))
