"""A recogniser for a new language, made from one for others."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.items import as_collection, feature_items, is_table
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.word_head import read_references
from skhmtsr._estimators.adapters import SpeakerAdaptiveTrainer
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._estimators.base.keeps_fitted import KeepsFitted
from skhmtsr._estimators.base.misuse import digests
from skhmtsr._estimators.base.model import (
    can_be_tied,
    check_weights,
    has_phones,
    is_gaussian,
)
from skhmtsr._estimators.base.pipelines import is_fitted, last_step, split_pipeline
from skhmtsr._estimators.base.stage import Stage
from skhmtsr._estimators.base.trained import set_up_like
from skhmtsr._estimators.phones.inventory import by_language
from skhmtsr._estimators.transfer import mapping as maps
from skhmtsr._estimators.transfer.source import Source, whole_word_decoder
from skhmtsr._estimators.transfer.training import Speech, blended

_SEARCH = ("lm_weight", "word_penalty", "beam", "n_jobs")


@stored("LanguageTransfer")
@dataclass(repr=False, eq=False)
class LanguageTransfer(Stage):
    """Recognise a new language, starting from a recogniser for others.

    Each new phone starts as a copy of the source phones that are most like it. That is all
    ``fit([])`` does. Recordings, with or without transcripts, then adapt the copies. ``lexicon``,
    ``language_model`` and the parameters from ``lm_weight`` to ``n_jobs`` can be changed on a
    fitted model.

    Parameters
    ----------
    estimator : PhoneHMM, or a stage or Pipeline that ends in one
        The source: monophones or triphones, of one language or several. With a Pipeline, X is
        audio. An unfitted one is first trained on the utterances that its own lexicon covers.
    lexicon : Lexicon
        The new language's words. Its phones and the source's should be IPA or ARPAbet, unless
        ``mapping`` says what they are.
    language_model : NGramModel or Grammar, optional
        By default, a bigram of the transcripts, or a loop over all words if there are none.
    method : {"interpolate", "bootstrap", "map", "mllr"}, default="interpolate"
        How recordings are used. "mllr" and "map" adapt the copies. "bootstrap" aligns with the
        MLLR-adapted copies and trains new models on the recordings alone. "interpolate" mixes such
        models with the copies, adapted by MLLR and MAP.
    mapping : {"features", "confusions"} or dict, default="features"
        Match phones by articulatory features, or by what the source recognises in the transcribed
        recordings. A dict gives the source phones for some or all new phones, and leaves the rest
        to features: ``{"ʈ": "t", "ts": "t s", "a": "ɑ | æ", "ʔ": "<sil>"}`` has a phone, a
        sequence, a mixture and silence.
    whole_words : bool, default=False
        Make a model of each whole word from the phones of its first pronunciation.
        ``language_model`` must then be a Grammar or None.
    triphones : bool, default=True
        Whether the models that "bootstrap" and "interpolate" train are tied triphones.
    n_mix : int, default=8
        The most components in a state of those models.
    source_weight : float or "auto", default="auto"
        The source's share of an interpolated state. "auto" is 300 / (300 + the state's frames).
    tau : float, default=10.0
        The weight of MAP's prior, in frames per component.
    n_passes : int, default=3
        Rounds of alignment (and of recognition, without transcripts) for MLLR and for MAP.
    memory : path or joblib.Memory, optional
        As in :class:`LeftRightGMMHMM`.
    lm_weight, word_penalty, beam, n_jobs : optional
        As in :class:`PhoneHMM`. By default, the source's.

    Attributes
    ----------
    mapping_ : dict
        The source phones for each new phone, as ``mapping`` takes them. See ``export_text``.
    estimator_ : estimator
        The recogniser for the new language before any adaptation, behind the source's front end.
    skipped_ : list of (str, str)
        The utterances that could not be used, with the reasons.

    Notes
    -----
    Articulatory features are the IPA chart's place, opening, voicing and marks, under a weighted
    city-block distance in which voicing alone costs 1. A phone with nothing within 4, such as a
    click for an English source, is an error. An interpolated state with n frames of the new
    language gives the source the weight 300 / (300 + n). Keeping the source's densities is what
    gains; better first alignments alone do not. A speaker-adaptive source leaves its transforms
    behind.
    """

    estimator: Any
    lexicon: Any
    language_model: Any = None
    _: KW_ONLY
    method: str = "interpolate"
    mapping: str | Mapping[str, Any] = "features"
    whole_words: bool = False
    triphones: bool = True
    n_mix: int = 8
    source_weight: float | str = "auto"
    tau: float = 10.0
    n_passes: int = 3
    lm_weight: float | None = None
    word_penalty: float | None = None
    beam: float | None = None
    memory: Any = None
    n_jobs: int | None = None

    _search_parameters = ("lexicon", "language_model", *_SEARCH)

    @property
    def _searcher(self) -> Any:
        return self

    @property
    def _has_phones(self) -> bool:
        return not self.whole_words

    @property
    def _needs_transcripts(self) -> bool:
        return not is_fitted(self.estimator)

    @property
    def _ignored_in_training(self) -> set[str]:
        return super()._ignored_in_training | {"_defaults"}  # the source's search settings

    def _chain(self) -> list[Any]:
        # Only the speaker-independent model inside a SpeakerAdaptiveTrainer is carried over.
        return [
            model for model in super()._chain() if not isinstance(model, SpeakerAdaptiveTrainer)
        ]

    def _check_parameters(self) -> None:
        check_choice(self, "method", "interpolate", "bootstrap", "map", "mllr")
        if not isinstance(self.mapping, Mapping) and self.mapping not in ("features", "confusions"):
            raise ValueError(
                "LanguageTransfer: mapping must be 'features', 'confusions' or a dict, "
                f"got {self.mapping!r}."
            )
        for name in ("whole_words", "triphones"):
            check_choice(self, name, True, False)
        for name in ("n_mix", "n_passes"):
            check_int(self, name, 1)
        check_real(self, "source_weight", 0, 1, also=("auto",))
        check_real(self, "tau", 0)
        by_language(self.lexicon)  # refuses None, which a PhoneHMM would take
        self._refuse_adapters()
        if not has_phones(self.estimator):
            raise self._refuse(
                last_step(self.estimator), "whole-word models have no phones. Use PhoneHMM"
            )
        for inner in self._chain():
            if not (is_gaussian(inner) and can_be_tied(inner)):
                raise self._refuse(inner, f"put {type(inner).__name__} outside")

    def _pass_on(self, names: Sequence[str]) -> None:
        """Give the recogniser inside the present values of these parameters."""
        root, values = self._root, {name: getattr(self, name) for name in names}
        values |= {name: self._defaults.get(name) for name in names if values[name] is None}
        if not has_phones(root) and "language_model" in values:
            values["grammar"] = values["language_model"]
        root.set_params(**{k: v for k, v in values.items() if k in self._inner.settings})

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of the search take effect on a fitted model."""
        KeepsFitted.set_params(self, **params)
        if hasattr(self, "estimator_"):
            self._pass_on([name for name in self._search_parameters if name in params])
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        X = as_collection(X)
        if not split_pipeline(self.estimator)[0] and is_table(X) and np.shape(X)[0]:
            X = feature_items(X, self)  # so that its rows can be shared out among the languages
        source, X, y, weights = Source.of(
            self, self._chain(), X, y, check_weights(sample_weight, len(X))
        )
        target = clone(source.root).set_params(
            lexicon=self.lexicon,
            language_model=self.language_model,
            phone_sharing="ipa",
            language_weights=False,
            rejection_threshold=None,
            # Spelling and text belong to the source's language, and durations to its pdfs.
            open_vocabulary=False,
            text=None,
            letters=None,
            duration_weight=0.0,
        )
        utterances = FittedModel(source.root, source.transformers).prepare(X, allow_empty=True)
        self._digests, used = digests(utterances), np.flatnonzero(weights).tolist()
        references = [] if y is None else read_references(y, utterances, by_language(self.lexicon))
        kept, self.skipped_ = list(compress(references, weights)), []
        unmapped = set_up_like(target, unwrap(source.root), kept, None, add_phones=False)
        if y is not None:
            data = FittedModel(target).head.supervision(unmapped, utterances, references, weights)
            self.skipped_ = data.report(self)
            used, y = data.positions, [r.words for r in data.references]
        utterances, weights = [utterances[i] for i in used], weights[used]
        mapped = self._map_phones(source, target, utterances, y)
        target = FittedModel(target).with_acoustic(mapped).estimator
        target = whole_word_decoder(unwrap(target)) if self.whole_words else target
        front = source.transformers
        self.estimator_ = make_pipeline(*front, target) if front else target
        self._defaults = {name: getattr(target, name, None) for name in _SEARCH}
        self._pass_on(_SEARCH)
        self._head()  # checks the search settings
        self._acoustic = self._inner.acoustic
        if not utterances:
            return
        inputs = utterances, y, weights
        model = self._learn(*inputs) if y is None else self._cached(self._learn, *inputs)
        if model is None:
            warnings.warn(
                "LanguageTransfer only mapped the phones: the speech holds too few different "
                "words to adapt to without harming the others. Give at least 8.",
                stacklevel=4,
            )
        self._acoustic = model or self._acoustic

    def _map_phones(
        self, source: Source, target: Any, utterances: Sequence[Utterance], y: Any
    ) -> AcousticModel:
        phones = target.phones_
        matches = maps.by_features(phones, source.root.phone_models_)
        if isinstance(self.mapping, Mapping):
            matches |= maps.given_matches(self.mapping, phones)
        elif self.mapping == "confusions":
            if y is None or not utterances:
                raise ValueError("mapping='confusions' needs recordings and their transcripts.")
            counts = source.confusions(target, matches, utterances, y)
            matches = maps.by_confusions(counts, phones, source.root.phones_, matches)
        maps.require_all(matches, phones, source.root.phone_models_)
        self.mapping_ = {phone: matches[phone].phones for phone in phones}
        self._reasons = {phone: matches[phone].reason for phone in phones}
        return source.mapped(phones, matches)

    def _learn(self, utterances: list[Utterance], y: Any, weights: Array) -> AcousticModel | None:
        """Return the mapped model as the speech changes it; None if there is too little."""
        seed, speech = self._inner.acoustic, Speech(self._root, utterances, y, weights)
        model, can_adapt = seed, self._root.emission == "gaussian"
        if not can_adapt and self.method in ("map", "mllr"):
            raise ValueError(
                f"method={self.method!r} needs a source of Gaussians, and this one has "
                f"{self._root.emission} densities. Use 'interpolate', or OnlineAdapter."
            )
        if can_adapt:
            if self.method != "map":
                model = speech.mllr(model, self.n_passes)
            if self.method in ("map", "interpolate"):
                model = speech.map(model, self.n_passes, self.tau)
            if model is seed:
                return None
        if self.method in ("map", "mllr"):
            return model
        speech = speech.transcribed(model)
        own = speech.retrained(model, self.n_mix, self.triphones and not self.whole_words)
        if self.method == "bootstrap":
            return own
        model, frames = speech.retied(model, own)
        model = speech.map(model, 1, self.tau) if can_adapt else model
        return blended(model, own, frames, self.source_weight)

    def export_text(self) -> str:
        """Describe the mapping: each new phone, its source phones, and why they were chosen.

        Returns
        -------
        str
        """
        check_is_fitted(self)
        widths = [max(map(len, column)) for column in (self.mapping_, self.mapping_.values())]
        return "\n".join(
            f"{phone:{widths[0]}} <- {sources:{widths[1]}}  ({self._reasons[phone]})"
            for phone, sources in self.mapping_.items()
        )
