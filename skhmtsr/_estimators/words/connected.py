"""The recogniser of connected words."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT, Units
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import Cache, stored
from skhmtsr._decoding.settings import SearchSettings
from skhmtsr._decoding.supervision import Reference, Supervision
from skhmtsr._decoding.vocabulary import Vocabulary, kept_vocabularies
from skhmtsr._decoding.word_head import WordHead, check_transcripts
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._estimators.base.misuse import warn_if_integers
from skhmtsr._estimators.base.model import check_weights
from skhmtsr._estimators.base.pipelines import last_step
from skhmtsr._estimators.base.stage import fitted_models
from skhmtsr._estimators.words.base import MIN_FRAMES, WordModel
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.spelling import Speller
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align
from skhmtsr._training.first_alignment import start_long_utterances
from skhmtsr._training.seeding import N_SILENT_PDFS, flat_start, with_durations, with_lower_floor

_FLAT_PASSES = 8


def _with_seed(flat: AcousticModel, seed: AcousticModel, own_silence: bool) -> AcousticModel:
    """Take the units that the seed has from it; they come first, and have the same states."""
    n_seeded, n_pdfs = len(seed.units), seed.emissions.n_pdfs
    matrices = [(seed if u < n_seeded else flat).units.matrix(u) for u in range(len(flat.units))]
    own = np.arange(flat.emissions.n_pdfs)
    from_flat = (own >= n_pdfs) | (own_silence & (own < N_SILENT_PDFS))
    emissions = seed.emissions.joined([flat.emissions]).taken(own + n_pdfs * from_flat)
    return replace(flat, units=Units.from_matrices(flat.units.names, matrices), emissions=emissions)


@stored("ConnectedDigitDecoder")
@dataclass(repr=False, eq=False)
class ConnectedDigitDecoder(WordModel):
    """Recognise strings of words from a small vocabulary, with a model for each whole word.

    Training needs transcripts only: it starts flat and runs embedded Baum-Welch, with optional
    silence or a short pause around every word. The parameters from ``grammar`` to
    ``rejection_threshold`` can be changed on a fitted model.

    Parameters
    ----------
    n_states : int or dict, default=10
        States in each word's model, or a number for each word. A word takes at least this many
        frames, unless ``skips`` is set.
    n_mix : int, default=4
        The most components in a state.
    init : LeftRightGMMHMM, DurationHMM or ConnectedDigitDecoder, optional
        A fitted model, on the same features, whose words replace the flat start. ``fit([], [])``
        then uses them as they are. Its words keep their numbers of states.
    n_iter : int, default=8
        The most Baum-Welch passes at full size.
    tol : float, default=1e-3
        Those passes stop when the log-likelihood per frame gains less than this.
    variance_floor, skips, emission
        As in :class:`LeftRightGMMHMM`.
    grammar : Grammar, optional
        What may be said. By default, any of the words in any order.
    search : {"token", "level"}, default="token"
        Frame-synchronous token passing, or level building, which does not prune.
    beam : float or None, default=200.0
        Tokens this far below the best log score are dropped. None keeps all.
    word_penalty : float, default=30.0
        Taken off the log score for each word. Raise it against insertions.
    duration_weight : float, default=0.0
        The weight of Gamma state durations in the search. Useful values are 1 to 3.
    n_words, min_words, max_words : int, optional
        The number of words in every utterance, or its limits.
    rejection_threshold : float, optional
        Reject an utterance, leaving its transcript empty, when its path scores more than this
        below the best of all states, on average over the frames of speech. Start from 3.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    n_jobs : int, optional
        Jobs for training and decoding. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    words_ : tuple of str
        The vocabulary.
    history_, n_iter_, converged_, skipped_, n_features_in_
        As in :class:`LeftRightGMMHMM`.

    Notes
    -----
    Silence has three states, with jumps from the first to the last and back. The short pause is one
    state that shares the middle one's density. Level building finds the best strings of one word
    that end at each frame, then of two, and so on, so its time grows with the square of the length.
    Without durations or a beam, both searches are exact.
    """

    n_states: int | Mapping[str, int] = 10
    n_mix: int = 4
    _: KW_ONLY
    init: Any = None
    n_iter: int = 8
    tol: float = 1e-3
    variance_floor: float = 0.7
    skips: bool = False
    emission: str = "gaussian"
    grammar: Grammar | None = None
    search: str = "token"
    beam: float | None = 200.0
    word_penalty: float = 30.0
    duration_weight: float = 0.0
    n_words: int | None = None
    min_words: int | None = None
    max_words: int | None = None
    rejection_threshold: float | None = None
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    _starting_point = "init"
    _search_parameters = (
        *("grammar", "search", "beam", "word_penalty", "duration_weight"),
        *("n_words", "min_words", "max_words", "rejection_threshold", "n_jobs"),
    )

    def _settings(self) -> SearchSettings:
        check_choice(self, "search", "token", "level")
        check_real(self, "duration_weight", 0)
        for name in ("n_words", "min_words", "max_words"):
            check_int(self, name, 0, also=(None,))
        least, most = self.min_words or 0, self.max_words
        if self.n_words is not None:
            least = most = self.n_words
        if most is not None and least > most:
            raise ValueError(f"min_words ({least}) is above max_words ({most}).")
        if self.duration_weight and hasattr(self, "_acoustic") and not self._acoustic.durations:
            raise ValueError(
                "duration_weight needs durations, but init has none and fit got no utterances. "
                "Start from a DurationHMM, or fit on some utterances."
            )
        return SearchSettings.of(
            self,
            duration_weight=self.duration_weight,
            least=least,
            most=most,
            level_building=self.search == "level",
        )

    def _head(self) -> WordHead:
        if not isinstance(self.grammar, Grammar | None):
            raise TypeError(f"grammar must be a Grammar or None, got {self.grammar!r}.")

        def make() -> dict[str | None, Vocabulary]:
            words, grammar = self.words_, self.grammar or Grammar.loop(self.words_)
            unit_of = {word: N_SILENT + i for i, word in enumerate(words)}
            lexicon = {word: [[word]] for word in words}
            return {None: Vocabulary(lexicon, unit_of, lambda: grammar, "the trained vocabulary")}

        return WordHead(kept_vocabularies(self._cache, [self.grammar], make), self._settings())

    def _fitted_starts(self) -> list[Any]:
        return fitted_models(self.init)

    def _seed(self) -> FittedModel | None:
        if (given := last_step(self.init)) is None:
            return None
        if not isinstance(unwrap(given).root if hasattr(given, "estimator_") else given, WordModel):
            raise TypeError(f"init must be a fitted whole-word model, got {type(given).__name__}.")
        if (seed := unwrap(given)).root.emission != self.emission:
            raise ValueError(f"init has {seed.root.emission} densities: set emission to match.")
        return seed

    def _start_state(self) -> Any:
        return (seed := self._seed()) and (seed.acoustic, seed.root)

    def _units(self, transcripts: Sequence[Sequence[str]], seed: AcousticModel | None) -> Units:
        """Return the seed's units, then one for each new word. Spellings of a word share one."""
        known = list(seed.units.names[N_SILENT:]) if seed else []
        speller, new = Speller(known), dict[str, str]()
        for word in sorted({word for words in transcripts for word in words}):
            if speller.find(word) is None:
                new.setdefault(word.casefold(), word)
        if not known and not new:
            raise ValueError("The transcripts hold no words.")
        fresh = self._word_units(list(new.values()))
        matrices = [seed.units.matrix(u) for u in range(N_SILENT, len(seed.units))] if seed else []
        matrices += [fresh.matrix(u) for u in range(N_SILENT, len(fresh))]
        return Units.with_silence([*known, *new.values()], matrices)

    def _set_up(self, units: Units, frame_rate: float | None) -> AcousticModel:
        self.words_, self._cache = units.names[N_SILENT:], Cache()
        return AcousticModel.untrained(units, frame_rate)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        seed = self._seed()
        utterances = self._training_input(X, allow_empty=seed is not None)
        if seed is not None:
            unwrap(seed.root).prepare(utterances, allow_empty=True)
            self.n_features_in_, self._front_end = seed.estimator.n_features_in_, seed.front_end
        transcripts = check_transcripts(y, utterances)
        warn_if_integers(self, y)
        weights = check_weights(sample_weight, len(utterances))
        units = self._units(list(compress(transcripts, weights)), seed.acoustic if seed else None)
        model = self._set_up(units, utterances[0].frame_rate if utterances else None)
        head = self._head()
        head.vocabularies[None].automaton(0, None)  # an unknown word is better reported now
        references = [Reference(words) for words in transcripts]
        supervision = head.supervision(model, utterances, references, weights)
        self.skipped_ = supervision.report(self)
        model = self._cached(self._run_em, model, supervision)
        self._acoustic = model if utterances or seed is None else seed.acoustic

    def _train(self, model: AcousticModel, trainer: Trainer, data: Supervision) -> AcousticModel:
        if not data.positions:
            return model
        model = flat_start(model, trainer.corpus, self.emission, self.variance_floor)
        seed, passes = self._seed(), _FLAT_PASSES
        if seed is not None:
            own_silence = seed.classifies and not seed.head.silence
            model = _with_seed(model, seed.acoustic, own_silence)
            passes = 1 if len(model.units) == len(seed.acoustic.units) else passes
        else:
            model = start_long_utterances(model, trainer.corpus, data.trellises)
        stage = "flat start" if seed is None else "seeded"
        model = trainer.run(model, passes, stage)
        model = with_lower_floor(model, trainer.statistics.emissions, self.variance_floor)
        model = trainer.run(model, 2, stage)
        model = trainer.grow(model, self.n_mix, MIN_FRAMES)
        model = trainer.run(model, self.n_iter, "baum-welch", tol=self.tol)
        paths = align(model, trainer.corpus, data.trellises)
        return with_durations(model, paths, trainer.corpus.weights)
