"""From features to hypotheses: the search, its retries, and rejection."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._annotations.results import Hypothesis
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch, frame_rate
from skhmtsr._decoding.confidence import ConfidenceFeatures, mismatch
from skhmtsr._decoding.graph import DecodingGraph
from skhmtsr._decoding.hypotheses import best_paths, timed_words
from skhmtsr._decoding.scores import Scores, scored
from skhmtsr._decoding.settings import SearchSettings
from skhmtsr._decoding.vocabulary import Vocabulary
from skhmtsr._search.beam import BeamSearch
from skhmtsr._search.lattice import Lattice, WordPath
from skhmtsr._search.level_building import LevelBuilder

_UNLIMITED = 1 << 30
_SMALL = 1_000_000  # pairs of network and automaton states that can be searched unpruned
_NO_PATH = WordPath([], -np.inf)

Ranked = list[tuple[WordPath, list[float] | None]]  # paths, best first, with their confidences


@dataclass(frozen=True, eq=False)
class Decoder:
    """Owns each language's compiled graph. It serves every model that has the same tying."""

    graphs: Mapping[str | None, DecodingGraph]
    settings: SearchSettings

    @classmethod
    def of(
        cls,
        model: AcousticModel,
        vocabularies: Mapping[str | None, Vocabulary],
        settings: SearchSettings,
    ) -> "Decoder":
        """Compile the graphs, unless the tying's latest decoder has the same."""
        settings = settings.for_model(model.defaults)
        key = tuple(vocabularies.items()), settings.graph_key
        kept = model.tying.cache.get("decoder")
        if kept is None or kept[0] != key:
            graphs = {n: DecodingGraph.compile(model, v, settings) for n, v in vocabularies.items()}
            kept = model.tying.cache["decoder"] = key, cls(graphs, settings)
        return replace(kept[1], settings=settings)

    def searches(self, model: AcousticModel) -> dict[str | None, "LanguageSearch"]:
        """Return a search of each language, for one thread."""
        return {n: LanguageSearch(n, g, model, self.settings) for n, g in self.graphs.items()}

    def decode(self, batch: Batch, n_best: int) -> list[Hypothesis]:
        """Decode in every language that may be spoken, and keep the best.

        With ``n_best`` of 0, confidences are not worked out.
        """
        searches, out = self.searches(batch.model), []
        for item, scores in zip(
            batch.utterances, scored(batch.model, batch.utterances), strict=True
        ):
            known = not self.settings.identify_language and item.language in searches
            tried = [searches[item.language]] if known else searches.values()
            hypotheses = [search.recognise(item, scores, n_best) for search in tried]
            out.append(max(hypotheses, key=lambda hypothesis: hypothesis.score))
        return out


class LanguageSearch:
    """Searches one language's graph with one model."""

    def __init__(
        self, name: str | None, graph: DecodingGraph, model: AcousticModel, settings: SearchSettings
    ) -> None:
        self.name, self.graph, self.model, self.settings = name, graph, model, settings
        self.penalties = model.penalties(settings.duration_weight)
        self.beam_search = BeamSearch(
            graph.search,
            model.units,
            self.penalties,
            settings.acoustic_scale,
            settings.phone_bonus,
            spells=settings.openness > 0.5,
        )

    def recognise(self, utterance: Utterance, scores: Scores, n_best: int) -> Hypothesis:
        """Return the best words, or none if they are rejected."""
        rate = frame_rate(utterance)
        empty = Hypothesis((), 0.0, len(scores) / rate, utterance.id, self.name)
        if not len(scores):
            return empty
        search = self._level_building if self.settings.level_building else self._token_passing
        ranked = search(scores, n_best)
        if self._rejects(scores, best := ranked[0][0]):
            return replace(empty, score=best.score, rejected=True)
        hypotheses = tuple(
            replace(empty, words=timed_words(self.graph, path, confidences, rate), score=path.score)
            for path, confidences in ranked
        )
        return replace(hypotheses[0], nbest=hypotheses) if n_best > 1 else hypotheses[0]

    def limits(self) -> Iterator[tuple[float, int]]:
        """Yield the beams and token limits to try, each if the one before lost every whole path."""
        beam, cap = self.settings.beam or np.inf, self.settings.max_active or _UNLIMITED
        yield beam, cap
        yield 2 * beam, min(2 * cap, _UNLIMITED)
        if self.graph.search.size < _SMALL or cap == _UNLIMITED:
            yield np.inf, _UNLIMITED

    def lattice(self, scores: Scores) -> Lattice:
        """Run the beam search. The lattice is valid until the next run."""
        for beam, cap in self.limits():
            lattice = self.beam_search.run(scores, len(scores), beam, cap)
            if lattice.complete:
                break
        return lattice

    def _token_passing(self, scores: Scores, n_best: int) -> Ranked:
        lattice = self.lattice(scores)
        if not lattice.complete and not np.isfinite(self.graph.automaton.final).all():
            return [(_NO_PATH, None)]  # half a sentence is not in the grammar
        paths = best_paths(self.graph, lattice, n_best)
        return [(p, self._confidences(lattice, scores, p) if n_best else None) for p in paths]

    def _confidences(self, lattice: Lattice, scores: Scores, path: WordPath) -> list[float]:
        features = ConfidenceFeatures.of(self.graph, lattice, scores, path, self.settings)
        if self.model.calibration is None:
            return features.plain(self.settings.misfit_weight).tolist()
        return features.calibrated(self.model.calibration).tolist()

    def _level_building(self, scores: Scores, n_best: int) -> Ranked:
        units = [word[0][0] for word in self.graph.words]
        weights = self.settings.lm_weight, self.settings.word_penalty
        builder = LevelBuilder(self.model, self.graph.automaton, units, self.penalties, *weights)
        best = builder.run(np.concatenate(list(scores))) or _NO_PATH
        if not n_best:
            return [(best, None)]
        # Level building keeps no lattice: confidences and runners-up come from token passing.
        (path, confidences), *others = self._token_passing(scores, n_best)
        if [word[:3] for word in path.words] != [word[:3] for word in best.words]:
            return [(best, [0.0] * len(best.words))]
        return [(best, confidences), *others]

    def _rejects(self, scores: Scores, path: WordPath) -> bool:
        limit = self.settings.rejection_threshold
        if limit is None or not path.words:
            return path.score == -np.inf
        return mismatch(self.model, scores, [self.graph.words[w.word] for w in path.words]) > limit
