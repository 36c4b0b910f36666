"""The recogniser built from context-independent phones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from itertools import filterfalse
from typing import Any

from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT, Units, left_to_right
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import Cache, stored
from skhmtsr._decoding.settings import SearchSettings
from skhmtsr._decoding.supervision import Reference, Supervision
from skhmtsr._decoding.vocabulary import Vocabulary, kept_vocabularies
from skhmtsr._decoding.word_head import WordHead, read_references
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._estimators.base.misuse import warn_if_integers
from skhmtsr._estimators.base.model import check_weights
from skhmtsr._estimators.base.trained import TrainedFromScratch
from skhmtsr._estimators.phones import inventory as inv
from skhmtsr._estimators.phones.words import (
    Files,
    Transcripts,
    learn_letters,
    make_vocabulary,
    needed_phones,
    of_language,
    phone_vocabulary,
)
from skhmtsr._language.letters import Letters
from skhmtsr._language.lexicon import Lexicon
from skhmtsr._language.ngram import NGramModel, holds_text
from skhmtsr._training.clustering.distance import phone_distances
from skhmtsr._training.clustering.similarity import group_across_languages
from skhmtsr._training.em import Trainer
from skhmtsr._training.expectation import align
from skhmtsr._training.first_alignment import start_long_utterances
from skhmtsr._training.seeding import flat_start, with_durations

_FLAT_PASSES = 10
SETTLING_PASSES = 3
_PHONE_SEARCH = SearchSettings(beam=80.0, word_penalty=0.0, lm_weight=5.0, max_active=3000)


def _by_language(
    references: Sequence[Reference], languages: Iterable[str | None]
) -> dict[str | None, Transcripts]:
    """Return each language's transcripts, without words that were only recognised."""
    given = [reference for reference in references if reference.confidence is None]
    return {name: [r.words for r in given if r.language == name] for name in languages}


def with_phone_durations(
    phones: "PhoneHMM", model: AcousticModel, data: Supervision, n_jobs: int | None
) -> AcousticModel:
    """Return the model with its states' durations, if the search of ``phones`` will use them."""
    if not phones.duration_weight:
        return model
    corpus, head = data.corpus(n_jobs), FittedModel(phones).head
    trellises = head.supervision(model, data.utterances, data.references).trellises
    return with_durations(model, align(model, corpus, trellises), corpus.weights)


@stored("PhoneHMM")
@dataclass(repr=False, eq=False)
class PhoneHMM(TrainedFromScratch):
    """Recognise any word of a lexicon, with a model for each phone.

    Training starts flat and runs embedded Baum-Welch over every pronunciation of each word, with
    optional silence or a short pause between words. An utterance with a word that the lexicon lacks
    is skipped, unless ``letters`` or an open vocabulary can spell it. The parameters from
    ``lexicon`` to ``letters`` and from ``lm_weight`` to ``identify_language`` can be changed on a
    fitted model.

    Parameters
    ----------
    lexicon : Lexicon, or dict of Lexicon by language, optional
        By default, the transcripts' words spelt by their letters. With several, training reads each
        ``Utterance.language``, and recognition runs the languages side by side.
    language_model : NGramModel or Grammar, or dict of them by language, optional
        By default, a bigram of the training transcripts. It also holds the lexicon's other
        words, unless there are more than 20,000.
    open_vocabulary : bool, default=False
        Also write words that are in neither the lexicon nor the language model, letter by letter.
    text : path-like, or list of sentences and paths, optional
        Running text and word lists without audio, for the default language model and for the
        spelling of new words. A dict gives the text of each language.
    letters : path-like, dict or "auto", optional
        Rules from letters to sounds, as :meth:`Lexicon.from_graphemes` takes them. They spell the
        words that the lexicon lacks. "auto" learns them from the lexicon.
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
    duration_weight : float, default=0.0
        The weight of Gamma state durations in the search. They are learned only if it is above 0
        in ``fit``.
    beam : float or None, default=160.0
        Tokens this far below the best log score are dropped. None keeps all. A model whose
        scores are sharper than those of Gaussians on MFCCs widens it in proportion.
    max_active : int or None, default=5000
        About the most tokens kept in a frame.
    rejection_threshold : float, optional
        As in :class:`ConnectedDigitDecoder`.
    identify_language : bool, default=True
        Try every language on each utterance. If False, trust ``Utterance.language`` where set.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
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

    Notes
    -----
    When languages share phones by distance, the distance is the log-likelihood per frame that two
    phones lose under each other's flat-start models, averaged. A phone that is spoken in only one
    or two words has no firm boundaries, so share by symbol for tiny vocabularies. Decoding costs a
    search for each language.
    """

    lexicon: Any = None
    language_model: Any = None
    _: KW_ONLY
    open_vocabulary: bool = False
    text: Any = None
    letters: Any = None
    n_states: int = 3
    n_mix: int = 16
    frames_per_component: float = 50.0
    n_iter: int = 4
    tol: float = 1e-3
    variance_floor: float = 0.1
    skips: bool = False
    emission: str = "gaussian"
    phone_sharing: str = "ipa"
    merge_distance: float = 6.0
    language_weights: bool = False
    lm_weight: float | str = "auto"
    acoustic_scale: float = 1.0
    word_penalty: float | str = "auto"
    duration_weight: float = 0.0
    beam: float | None = 160.0
    max_active: int | None = 5000
    rejection_threshold: float | None = None
    identify_language: bool = True
    memory: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    _search_parameters = (
        *("lexicon", "language_model", "lm_weight", "acoustic_scale", "word_penalty", "beam"),
        *("max_active", "rejection_threshold", "identify_language", "n_jobs"),
        *("open_vocabulary", "text", "letters", "duration_weight"),
    )
    _transcripts: dict[str | None, Transcripts] = field(init=False)
    _files = Files()
    # Learned from the transcripts, if there is no lexicon.
    _letters: Letters | None = field(default=None, init=False)

    @property
    def _has_phones(self) -> bool:
        return True

    @property
    def _ignored_in_training(self) -> set[str]:
        # Spelling reaches training through the transcripts' graphs and the rules in ``_files``.
        return super()._ignored_in_training - {"lexicon"}

    @property
    def phones_(self) -> tuple[str, ...]:
        """The names of the phone models."""
        return tuple(inv.unit_names(self.phone_models_))

    @property
    def lexicon_(self) -> Any:
        """The lexicon in use, given or spelt from the transcripts; a dict of them for several."""
        check_is_fitted(self)
        lexicons = {name: v.lexicon for name, v in self._head().vocabularies.items()}
        return lexicons.get(None, lexicons)

    @property
    def language_model_(self) -> Any:
        """The language model in use, given or estimated; a dict of them for several lexicons."""
        check_is_fitted(self)
        models = {name: v.language_model() for name, v in self._head().vocabularies.items()}
        return models.get(None, models)

    def _settings(self) -> SearchSettings:
        check_real(self, "lm_weight", 0, also=("auto",))
        check_real(self, "word_penalty", also=("auto",))
        check_real(self, "acoustic_scale", 0, above=True)
        check_int(self, "max_active", 1, also=(None,))
        check_choice(self, "identify_language", True, False)
        check_real(self, "duration_weight", 0)
        names = ["lm_weight", "word_penalty", "acoustic_scale", "duration_weight"]
        names += ["max_active", "identify_language"]
        return SearchSettings.of(self, **{name: getattr(self, name) for name in names})

    def _unit_of(self, language: str | None) -> dict[str, int]:
        if language not in self.phone_models_ and len(self.phone_models_) > 1:
            raise ValueError(
                f"The model was trained on the languages {list(self.phone_models_)}, so lexicon "
                f"must be a dict with those keys; got {language!r}. LanguageTransfer adds one."
            )
        phones = self.phone_models_.get(language) or next(iter(self.phone_models_.values()))
        number = {name: N_SILENT + i for i, name in enumerate(self.phones_)}
        return {phone: number[unit] for phone, unit in phones.items()}

    def _lexicons(self) -> dict[str | None, Lexicon | None]:
        return {None: None} if self.lexicon is None else {**inv.by_language(self.lexicon)}

    def _vocabularies(
        self, transcripts: Mapping[str | None, Transcripts]
    ) -> dict[str | None, Vocabulary]:
        check_choice(self, "open_vocabulary", True, False)
        lexicons = self._lexicons()
        for name in ("language_model", "text"):
            named = getattr(self, name) if isinstance(getattr(self, name), Mapping) else ()
            if unknown := [language for language in named if language not in lexicons]:
                raise ValueError(f"{name} names {unknown}, but no lexicon has that key.")
        self._files = files = self._files.updated(self.letters, self.text)
        return {
            name: make_vocabulary(
                lexicon,
                of_language(self.language_model, name),
                self._unit_of(name),
                transcripts.get(name, ()),
                files.spelling(lexicon, self._letters, self.open_vocabulary),
                of_language(files.lines, name) or "",
                self.open_vocabulary,
            )
            for name, lexicon in lexicons.items()
        }

    def _head(self) -> WordHead:
        given = self.lexicon, self.language_model, self.open_vocabulary, self.text, self.letters
        sources = *given, self.phone_models_, self._transcripts
        make = partial(self._vocabularies, self._transcripts)
        return WordHead(kept_vocabularies(self._cache, sources, make), self._settings())

    def _exclude_sentences(self, references: Sequence[Reference]) -> None:
        """Take some sentences out of the vocabulary and the language model. Call it on a copy."""
        held, given = _by_language(references, self._transcripts), self.language_model
        self._cache = Cache()
        self._transcripts = {
            name: list(filterfalse(set(held[name]).__contains__, sentences)) or sentences
            for name, sentences in self._transcripts.items()
        }
        files = self._files.updated(self.letters, self.text)
        self._files = files.without([reference.words for reference in references])
        # An n-gram that holds the sentences would flatter them, so the default one stands in.
        models = {name: of_language(given, name) for name in self._lexicons()}
        self.language_model = {
            name: model
            for name, model in models.items()
            if not (isinstance(model, NGramModel) and holds_text(model, held.get(name, ())))
        }

    def _phone_loop(self, model: AcousticModel) -> tuple[WordHead, AcousticModel]:
        """Return a head whose words are phones, and the model with every phone in mid-word."""
        vocabularies = {name: phone_vocabulary(v) for name, v in self._head().vocabularies.items()}
        tying = replace(
            model.tying, table=model.tying.table[:1], cross_word=model.tying.uses_context
        )
        return WordHead(vocabularies, _PHONE_SEARCH), replace(model, tying=tying)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_int(self, "n_states", 1)
        check_real(self, "frames_per_component", 1)
        check_choice(self, "phone_sharing", "ipa", "separate", "distance")
        check_real(self, "merge_distance")
        check_choice(self, "language_weights", True, False)

    def _set_up(
        self, references: Sequence[Reference], frame_rate: float | None, add_phones: bool = True
    ) -> AcousticModel:
        """Take the lexicons' phones and, with ``add_phones``, those of the references' words."""
        self._transcripts = _by_language(references, self._lexicons())
        self._files, self._letters = Files().updated(self.letters, self.text), None
        phones = {}
        for name, lexicon in self._lexicons().items():
            transcripts = self._transcripts[name] if add_phones else ()
            if lexicon is None:
                self._letters = learn_letters(transcripts, self._files.rules)
            letters = self._files.spelling(lexicon, self._letters, False)
            phones[name] = needed_phones(lexicon, transcripts, letters)
        self.phone_models_ = inv.make_inventory(phones, self.phone_sharing != "ipa")
        self._cache = Cache()
        chain = left_to_right(self.n_states, self.skips)
        units = Units.with_silence(self.phones_, [chain] * len(self.phones_))
        return AcousticModel.untrained(units, frame_rate)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        utterances = self._training_input(X)
        languages, weights = self._lexicons(), check_weights(sample_weight, len(utterances))
        references = read_references(y, utterances, languages)
        warn_if_integers(self, y)
        used = [references[i] for i in weights.nonzero()[0]]
        model = self._set_up(used, utterances[0].frame_rate)
        data = self._head().supervision(model, utterances, references, weights)
        self.skipped_ = data.report(self)
        for vocabulary in self._head().vocabularies.values():
            vocabulary.check_text()
        model = self._cached(self._run_em, model, data)
        self._acoustic = with_phone_durations(self, model, data, self.n_jobs)

    def _train(self, model: AcousticModel, trainer: Trainer, data: Supervision) -> AcousticModel:
        model = flat_start(model, trainer.corpus, self.emission, self.variance_floor)
        model = start_long_utterances(model, trainer.corpus, data.trellises)
        model = trainer.run(model, _FLAT_PASSES, "flat start")
        if len(self.phone_models_) > 1 and self.phone_sharing == "distance":
            model = self._merge_close_phones(model, trainer, data)
        model = trainer.grow(model, self.n_mix, self.frames_per_component)
        if len(self.phone_models_) > 1 and self.language_weights:
            own = inv.make_inventory(self.phone_models_, True)
            model = self._change_inventory(model, own, trainer, data, share_densities=True)
        return trainer.run(model, self.n_iter, "baum-welch", tol=self.tol)

    def _merge_close_phones(
        self, model: AcousticModel, trainer: Trainer, data: Supervision
    ) -> AcousticModel:
        paths = align(model, trainer.corpus, data.trellises)
        likeness = -phone_distances(model, trainer.corpus, paths)
        languages = inv.unit_languages(self.phone_models_)
        groups = group_across_languages(likeness, languages, -self.merge_distance)
        merged = inv.merge_groups(self.phone_models_, groups)
        model = self._change_inventory(model, merged, trainer, data)
        return trainer.run(model, SETTLING_PASSES, "merged phones")

    def _change_inventory(
        self,
        model: AcousticModel,
        new: inv.Inventory,
        trainer: Trainer,
        data: Supervision,
        share_densities: bool = False,
    ) -> AcousticModel:
        model = inv.carried_over(model, self.phone_models_, new, share_densities=share_densities)
        self.phone_models_ = new
        trainer.use(self._head().supervision(model, data.utterances, data.references).trellises)
        return model
