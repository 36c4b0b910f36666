"""The recogniser built from context-independent phones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skhmtsr._base.decoding import SearchSettings
from skhmtsr._base.head import Material, Reference
from skhmtsr._base.model import check_weights
from skhmtsr._base.trained import TrainedFromScratch
from skhmtsr._base.vocabulary import Vocabulary, kept_vocabularies
from skhmtsr._base.word_head import WordHead
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import Cache, stored
from skhmtsr._graph.grammar import Grammar
from skhmtsr._graph.lexicon import Lexicon
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.ngram import NGramModel
from skhmtsr._graph.spelling import Speller
from skhmtsr._graph.tying import Tying
from skhmtsr._graph.units import N_SILENT, Units, left_to_right
from skhmtsr._io.utterance import Utterance
from skhmtsr._phones import inventory as inv
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align
from skhmtsr._training.seeding import flat_start
from skhmtsr._tying.distance import phone_distances
from skhmtsr._tying.similarity import group_across_languages

_FLAT_PASSES = 10
SETTLING_PASSES = 3
_AUTO = {"lm_weight": (11.0, 18.0), "word_penalty": (0.0, 12.0)}  # without and with context
_MOST_PER_WORD = (70.0, 100.0)
_MOST_UNSEEN = 20_000  # words of the lexicon that an estimated bigram takes in beside its text's
_PHONE_SEARCH = SearchSettings(beam=80.0, word_penalty=0.0, lm_weight=5.0, max_active=3000)

Transcripts = Sequence[tuple[str, ...]]


def _bigram(transcripts: Transcripts, lexicon: Mapping[str, Any]) -> NGramModel | Grammar:
    speller = Speller(lexicon)
    text = [[found for w in words if (found := speller.find(w))] for words in transcripts]
    if not any(text):
        return Grammar.loop(lexicon)
    unseen = set(lexicon).difference(*text)
    return NGramModel.estimate(text, vocabulary=unseen if len(unseen) <= _MOST_UNSEEN else None)


def _itself(value: Any) -> Any:
    return value


@stored("PhoneHMM")
class PhoneHMM(TrainedFromScratch):
    """Recognise any word of a lexicon, with a model for each phone.

    Training starts flat and runs embedded Baum-Welch over every pronunciation of each word, with
    optional silence or a short pause between words. ``lexicon``, ``language_model`` and the
    parameters from ``lm_weight`` to ``identify_language`` can be changed on a fitted model.

    Parameters
    ----------
    lexicon : Lexicon, or dict of Lexicon by language
        With several, training reads each ``Utterance.language``, and recognition runs the
        languages side by side.
    language_model : NGramModel or Grammar, or dict of them by language, optional
        By default, a bigram of the training transcripts. It also holds the lexicon's other
        words, unless there are more than 20,000.
    n_states : int, default=3
        States in each phone.
    n_mix : int, default=16
        The most components in a state.
    frames_per_component : float, default=50.0
        A state gets at most one component for this many frames.
    n_iter : int, default=4
        The most Baum-Welch passes at full size.
    tol : float, default=1e-3
        Those passes stop when the log-likelihood per frame gains less than this.
    variance_floor : float, default=0.1
        The least variance, as a share of each feature's variance over the training set.
    skips : bool, default=False
        Whether a path may jump over a state.
    emission : {"gaussian", "laplacian"}, default="gaussian"
        Diagonal Gaussians, or Laplacians with one shared scale.
    phone_sharing : {"ipa", "separate", "distance"}, default="ipa"
        Whether languages share the phones that have the same symbol, none, or those within
        ``merge_distance`` of each other.
    merge_distance : float, default=6.0
        The most log-likelihood per frame that phones may lose under each other's models.
    language_weights : bool, default=False
        Give each language its own mixture weights over a shared phone's densities.
    lm_weight : float or "auto", default="auto"
        Multiplies the language model's log probabilities. "auto" is 11, or 18 once phones
        depend on their context, which sharpens the frames' scores.
    acoustic_scale : float, default=1.0
        Multiplies the frames' log scores.
    word_penalty : float or "auto", default="auto"
        Taken off the log score for each word. Raise it against insertions. "auto" is 0, or 12
        once phones depend on their context, and less in a word loop whose words are costly
        already for their length.
    beam : float or None, default=160.0
        Tokens this far below the best log score are dropped. None keeps all.
    max_active : int or None, default=5000
        About the most tokens kept in a frame.
    rejection_threshold : float, optional
        As in :class:`ConnectedDigitDecoder`.
    identify_language : bool, default=True
        Try every language on each utterance. If False, trust ``Utterance.language`` where set.
    n_jobs : int, optional
        Jobs for training and decoding. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    phones_ : tuple of str
        The names of the phone models.
    phone_models_ : dict
        For each language (None if there is one lexicon), the name of each phone's model.
    history_, n_iter_, converged_, skipped_, n_features_in_
        As in :class:`LeftRightGMMHMM`.
    """

    _search_parameters = (
        *("lexicon", "language_model", "lm_weight", "acoustic_scale", "word_penalty", "beam"),
        *("max_active", "rejection_threshold", "identify_language", "n_jobs"),
    )

    def __init__(
        self,
        lexicon: Any,
        language_model: Any = None,
        *,
        n_states: int = 3,
        n_mix: int = 16,
        frames_per_component: float = 50.0,
        n_iter: int = 4,
        tol: float = 1e-3,
        variance_floor: float = 0.1,
        skips: bool = False,
        emission: str = "gaussian",
        phone_sharing: str = "ipa",
        merge_distance: float = 6.0,
        language_weights: bool = False,
        lm_weight: float | str = "auto",
        acoustic_scale: float = 1.0,
        word_penalty: float | str = "auto",
        beam: float | None = 160.0,
        max_active: int | None = 5000,
        rejection_threshold: float | None = None,
        identify_language: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.lexicon = lexicon
        self.language_model = language_model
        self.n_states = n_states
        self.n_mix = n_mix
        self.frames_per_component = frames_per_component
        self.n_iter = n_iter
        self.tol = tol
        self.variance_floor = variance_floor
        self.skips = skips
        self.emission = emission
        self.phone_sharing = phone_sharing
        self.merge_distance = merge_distance
        self.language_weights = language_weights
        self.lm_weight = lm_weight
        self.acoustic_scale = acoustic_scale
        self.word_penalty = word_penalty
        self.beam = beam
        self.max_active = max_active
        self.rejection_threshold = rejection_threshold
        self.identify_language = identify_language
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def _has_phones(self) -> bool:
        return True

    @property
    def phones_(self) -> tuple[str, ...]:
        """The names of the phone models."""
        return tuple(inv.unit_names(self.phone_models_))

    @property
    def language_model_(self) -> Any:
        """The language model in use, given or estimated; a dict of them for several lexicons."""
        check_is_fitted(self)
        models = {name: v.language_model() for name, v in self._head().vocabularies.items()}
        return models.get(None, models)

    def _settings(self, in_context: bool = False) -> SearchSettings:
        check_real(self, "lm_weight", 0, also=("auto",))
        check_real(self, "word_penalty", also=("auto",))
        check_real(self, "acoustic_scale", 0, above=True)
        check_int(self, "max_active", 1, also=(None,))
        check_choice(self, "identify_language", True, False)
        names = ("acoustic_scale", "max_active", "identify_language", *_AUTO)
        given = {name: getattr(self, name) for name in names}
        chosen = {name: _AUTO[name][in_context] for name in _AUTO if given[name] == "auto"}
        if "word_penalty" in chosen:
            chosen["most_per_word"] = _MOST_PER_WORD[in_context]
        return SearchSettings.of(self, **given | chosen)

    def _unit_of(self, language: str | None) -> dict[str, int]:
        if language not in self.phone_models_ and len(self.phone_models_) > 1:
            raise ValueError(
                f"The model was trained on the languages {list(self.phone_models_)}, so lexicon "
                f"must be a dict with those keys; got {language!r}. LanguageTransfer adds one."
            )
        phones = self.phone_models_.get(language) or next(iter(self.phone_models_.values()))
        number = {name: N_SILENT + i for i, name in enumerate(self.phones_)}
        return {phone: number[unit] for phone, unit in phones.items()}

    def _vocabulary(self, language: str | None, lexicon: Lexicon) -> Vocabulary:
        given = self.language_model
        given = given.get(language) if isinstance(given, Mapping) else given
        if not isinstance(given, NGramModel | Grammar | None):
            raise TypeError(
                f"language_model must be an NGramModel, a Grammar or None, got {given!r}. "
                "Use NGramModel.read(path) for an ARPA file."
            )
        transcripts = self._transcripts.get(language, ())
        estimate = cache(partial(_bigram, transcripts, lexicon))
        model: Any = estimate if given is None else partial(_itself, given)
        return Vocabulary(lexicon, self._unit_of(language), model, transcripts=transcripts)

    def _head(self) -> WordHead:
        def make() -> dict[str | None, Vocabulary]:
            lexicons = inv.by_language(self.lexicon)
            named = self.language_model if isinstance(self.language_model, Mapping) else ()
            if unknown := [name for name in named if name not in lexicons]:
                raise ValueError(f"language_model names {unknown}, but no lexicon has that key.")
            return {name: self._vocabulary(name, lexicon) for name, lexicon in lexicons.items()}

        sources = self.lexicon, self.language_model, self.phone_models_, self._transcripts
        vocabularies = kept_vocabularies(self._cache, sources, make)
        return WordHead(vocabularies, self._settings(), self._settings(in_context=True))

    def _phone_loop(self, model: AcousticModel) -> tuple[WordHead, AcousticModel]:
        """Return a head whose words are phones, and the model with every phone in mid-word."""
        vocabularies: dict[str | None, Vocabulary] = {}
        for name, lexicon in inv.by_language(self.lexicon).items():
            unit_of, speller = self._unit_of(name), Speller(lexicon)
            spoken = [
                tuple(p for w in words if (found := speller.find(w)) for p in lexicon[found][0])
                for words in self._transcripts.get(name, ())
            ]
            phones = {phone: [[phone]] for phone in unit_of}
            vocabularies[name] = Vocabulary(phones, unit_of, partial(_bigram, spoken, phones))
        tying = replace(
            model.tying, table=model.tying.table[:1], cross_word=model.tying.uses_context
        )
        return WordHead(vocabularies, _PHONE_SEARCH), replace(model, tying=tying)

    def _check_training_parameters(self) -> None:
        super()._check_training_parameters()
        check_int(self, "n_states", 1)
        check_real(self, "frames_per_component", 1)
        check_choice(self, "phone_sharing", "ipa", "separate", "distance")
        check_real(self, "merge_distance")
        check_choice(self, "language_weights", True, False)

    def _set_up(self) -> AcousticModel:
        """Take the phones from the lexicons, and return their model, as yet without pdfs."""
        lexicons = inv.by_language(self.lexicon)
        self.phone_models_ = inv.make_inventory(lexicons, self.phone_sharing != "ipa")
        self._transcripts: dict[str | None, Transcripts] = {}
        self._cache = Cache()
        chain = left_to_right(self.n_states, self.skips)
        units = Units.with_silence(self.phones_, [chain] * len(self.phones_))
        return AcousticModel(units, Tying.untied(units), None)

    def _keep_transcripts(self, references: Sequence[Reference]) -> None:
        self._transcripts = {
            name: [reference.words for reference in references if reference.language == name]
            for name in self.phone_models_
        }

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Train on utterances and their transcripts.

        Parameters
        ----------
        X : sequence of utterances
            Features: arrays of shape (n_frames, n_features), or ``Utterance`` records of them.
        y : sequence of transcripts
            Strings, or lists of words. An utterance with a word that the lexicon lacks is skipped.
        sample_weight : array-like of shape (n_utterances,), optional
            How much each utterance counts for the acoustic model.

        Returns
        -------
        self
        """
        self._check_training_parameters()
        utterances = self._training_input(X)
        model, weights = self._set_up(), check_weights(sample_weight, len(utterances))
        references = self._head().references(y, utterances)
        material = self._head().material(
            model, utterances, references, order=np.flatnonzero(weights)
        )
        self.skipped_ = material.report(self)
        self._keep_transcripts(references)
        corpus = Corpus(material.features, material.pick(weights), self.n_jobs)
        with Trainer(corpus, type(self).__name__, self.verbose) as trainer:
            model = self._train(
                model, trainer, material, material.pick(utterances), material.pick(references)
            )
        self._keep_history(trainer)
        self._acoustic = model
        return self

    def _first_model(self, units: Units, corpus: Corpus) -> AcousticModel:
        return flat_start(units, corpus, self.emission, self.variance_floor)

    def _train(
        self,
        model: AcousticModel,
        trainer: Trainer,
        material: Material,
        utterances: Sequence[Utterance],
        references: Sequence[Reference],
    ) -> AcousticModel:
        def move(model: AcousticModel, new: inv.Inventory, share: bool) -> AcousticModel:
            model = inv.carried_over(model, self.phone_models_, new, share_densities=share)
            self.phone_models_ = new
            trainer.use(self._head().material(model, utterances, references).trellises)
            return model

        several = len(self.phone_models_) > 1
        trainer.use(material.trellises)
        model = trainer.run(
            self._first_model(model.units, trainer.corpus), _FLAT_PASSES, "flat start"
        )
        if several and self.phone_sharing == "distance":
            paths = align(model, trainer.corpus, material.trellises)
            likeness = -phone_distances(model, trainer.corpus, paths)
            languages = inv.unit_languages(self.phone_models_)
            groups = group_across_languages(likeness, languages, -self.merge_distance)
            model = move(model, inv.merge_groups(self.phone_models_, groups), False)
            model = trainer.run(model, SETTLING_PASSES, "merged phones")
        model = trainer.grow(model, self.n_mix, self.frames_per_component)
        if several and self.language_weights:
            model = move(model, inv.make_inventory(inv.by_language(self.lexicon), True), True)
        return trainer.run(model, self.n_iter, "baum-welch", tol=self.tol)
