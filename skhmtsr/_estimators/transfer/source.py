"""The fitted recogniser that a transfer starts from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.word_head import check_transcripts
from skhmtsr._estimators.adapters import SpeakerAdaptiveTrainer
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._estimators.base.pipelines import is_fitted
from skhmtsr._estimators.base.stage import fit_or_keep, require_y
from skhmtsr._estimators.base.trained import set_up_like
from skhmtsr._estimators.phones.confusions import count_confusions
from skhmtsr._estimators.phones.inventory import by_language, unit_languages
from skhmtsr._estimators.transfer import seed
from skhmtsr._estimators.transfer.mapping import Match, routes
from skhmtsr._estimators.words import ConnectedDigitDecoder
from skhmtsr._language.grammar import Grammar


def _covered(lexicon: Any, X: Sequence[Any], transcripts: Sequence[Sequence[str]]) -> Array:
    """Tell which utterances are in a lexicon's language, by their labels or else their words."""
    lexicons = by_language(lexicon)
    if None not in lexicons:
        return np.array([getattr(item, "language", None) in lexicons for item in X], dtype=bool)
    return np.array([not lexicons[None].missing([words]) for words in transcripts], dtype=bool)


def _trained(
    transfer: Any, chain: list[Any], X: list[Any], y: Any, weights: Array
) -> tuple[Any, Any, Any, Array]:
    """Train the source on its own languages' utterances; return it, and those of the target."""
    remedy = "Fit it on its own language first, or add utterances of that language to X and y."
    require_y(transfer, y, f": its estimator is not fitted. {remedy[:-1]}")
    transcripts = check_transcripts(y, X)
    lexicon = next(model.lexicon for model in chain if hasattr(model, "lexicon"))
    if lexicon is None:
        raise ValueError(
            "LanguageTransfer's estimator is not fitted, and has no lexicon to tell its own "
            "utterances by. Fit it on its own language first."
        )
    is_source = _covered(lexicon, X, transcripts)
    if not is_source.any():
        raise ValueError(f"LanguageTransfer's estimator is not fitted. {remedy}")
    old, new = map(
        np.flatnonzero, (is_source, ~is_source | _covered(transfer.lexicon, X, transcripts))
    )
    fitted, _ = fit_or_keep(
        transfer.estimator,
        [X[i] for i in old],
        [transcripts[i] for i in old],
        transfer,
        weights[old],
    )
    return fitted, [X[i] for i in new], [transcripts[i] for i in new], weights[new]


class Source(NamedTuple):
    """A front end, an acoustic model, and the PhoneHMM that knows the model's phones."""

    transformers: list[Any]
    model: AcousticModel
    root: Any

    @classmethod
    def of(
        cls, transfer: Any, chain: list[Any], X: Any, y: Any, weights: Array
    ) -> tuple["Source", Any, Any, Array]:
        """Return the source of a transfer, with the utterances that are left for the target.

        ``chain`` holds the models inside the transfer, outermost first.
        """
        if is_fitted(transfer.estimator):
            fitted, _ = fit_or_keep(transfer.estimator, [], None, transfer)
        else:
            fitted, X, y, weights = _trained(transfer, chain, list(X), y, weights)
        model = unwrap(fitted)
        # Speakers' transforms belong to the source's language.
        plain = next(
            stage for stage in model.stages if not isinstance(stage, SpeakerAdaptiveTrainer)
        )
        return cls(model.steps, unwrap(plain).acoustic, model.root), X if len(X) else [], y, weights

    def mapped(self, phones: Sequence[str], matches: Mapping[str, Match]) -> AcousticModel:
        """Return a model of the new phones."""
        inventory = self.root.phone_models_
        paths = [routes(phone, matches[phone], self.model, inventory) for phone in phones]
        return seed.mapped(
            self.model, phones, paths, [set()] * N_SILENT + unit_languages(inventory)
        )

    def confusions(
        self, target: Any, known: Mapping[str, Match], utterances: Sequence[Utterance], y: Any
    ) -> Array:
        """Count frames by the new phone spoken and the source phone recognised."""
        if len(known) == len(target.phones_):
            aligner = FittedModel(target).with_acoustic(self.mapped(target.phones_, known))
        else:
            aligner = unwrap(clone(target).set_params(n_mix=1).fit(utterances, y))
        spoken = [path.trellis.unit[path.node] for path in aligner.state_paths(utterances, y)[1]]
        head, model = unwrap(self.root).with_acoustic(self.model).phone_loop()
        n_units = len(aligner.acoustic.units)
        counts = count_confusions(head, model, utterances, spoken, n_units, target.n_jobs)
        return counts[N_SILENT:, N_SILENT:]


def whole_word_decoder(phones: FittedModel) -> ConnectedDigitDecoder:
    """Return a recogniser of whole words that starts out as a fitted PhoneHMM would score them."""
    (vocabulary, *others), grammar = phones.head.vocabularies.values(), phones.root.language_model
    if others or not isinstance(grammar, Grammar | None):
        raise ValueError("whole_words=True needs one Lexicon, and a Grammar or no language_model.")
    names = ("emission", "skips", "n_jobs", "verbose")
    decoder = ConnectedDigitDecoder(grammar=grammar, **{n: getattr(phones.root, n) for n in names})
    words = tuple(vocabulary.lexicon)
    spelt = [vocabulary.pronunciations(word)[0] for word in words]
    model = seed.whole_words(phones.acoustic, words, spelt)
    set_up_like(decoder, phones, model.units, model.frame_rate)
    return FittedModel(decoder).with_acoustic(model).estimator
