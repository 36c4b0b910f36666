"""The head of a recogniser: word strings, in one language or in several at once."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import SILENCE
from skhmtsr._annotations.results import Hypothesis
from skhmtsr._core.jit import Array
from skhmtsr._data.comments import transcript_words
from skhmtsr._data.items import as_column, describe, object_array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch, frame_rate, over_batches
from skhmtsr._decoding.decoder import Decoder
from skhmtsr._decoding.head import Head
from skhmtsr._decoding.settings import SearchSettings
from skhmtsr._decoding.supervision import Reference, Unusable
from skhmtsr._decoding.vocabulary import Vocabulary
from skhmtsr._search.trellis import Trellis, transcript_trellis

_MANY_UNKNOWN = 0.25  # the share of new words from which the search is set for spelling alone


def check_transcripts(y: Any, utterances: Sequence[Utterance]) -> list[tuple[str, ...]]:
    """Return y as a tuple of words for each utterance."""
    y = as_column(y)
    if y is None:
        raise ValueError("A recogniser requires y to be passed, but the target y is None.")
    if isinstance(y, str) or not hasattr(y, "__len__"):
        raise ValueError(f"y must hold a transcript for each utterance, got {y!r}.")
    if len(y) != len(utterances):
        raise ValueError(f"X has {len(utterances)} utterances but y has {len(y)} transcripts.")
    out = []
    for i, transcript in enumerate(y):
        try:
            is_recognised = isinstance(transcript, Reference)
            out.append(tuple(transcript_words(transcript.words if is_recognised else transcript)))
        except (TypeError, ValueError) as error:
            raise ValueError(f"Transcript of {describe(utterances[i], i)}: {error}") from None
    return out


def language_of(utterance: Utterance, index: int, known: Iterable[str | None]) -> str | None:
    """Return the language to use for an utterance; a model of one language ignores the label."""
    known = list(known)
    if known == [None] or (len(known) == 1 and utterance.language is None):
        return known[0]
    if utterance.language not in known:
        raise ValueError(
            f"{describe(utterance, index)} has the language {utterance.language!r}, but there are "
            f"lexicons for {known}. Set Utterance.language, or pass language= to load_corpus."
        )
    return utterance.language


def read_references(
    y: Any, utterances: Sequence[Utterance], languages: Collection[str | None]
) -> list[Reference]:
    """Check y. An item that is a ``Reference``, of words that were recognised, stays one."""
    pairs = zip(check_transcripts(y, utterances), as_column(y), strict=True)
    return [
        Reference(
            words, language_of(utterances[i], i, languages), getattr(item, "confidence", None)
        )
        for i, (words, item) in enumerate(pairs)
    ]


@dataclass(frozen=True, eq=False)
class WordHead(Head):
    """Vocabularies by language; a model of one language has the single key None."""

    vocabularies: Mapping[str | None, Vocabulary]
    settings: SearchSettings

    @property
    def duration_weight(self) -> float:  # type: ignore[override]
        return self.settings.duration_weight

    @property
    def n_words(self) -> int:
        return max(len(vocabulary.lexicon) for vocabulary in self.vocabularies.values())

    @property
    def openness(self) -> float:
        """From 0 to 1: how much of the search's work is spelling."""
        unknown = max(vocabulary.unknown_share for vocabulary in self.vocabularies.values())
        return min(unknown / _MANY_UNKNOWN, 1.0)

    @property
    def spells(self) -> bool:
        """Whether most of the search's work is spelling."""
        return self.openness > 0.5

    def references(self, y: Any, utterances: Sequence[Utterance]) -> list[Reference]:
        return read_references(y, utterances, self.vocabularies)

    def respell(self, transcripts: Any) -> list[list[str]]:
        """Spell words as the vocabulary does, so that letter case is no error."""
        spellers = [vocabulary.speller for vocabulary in self.vocabularies.values()]
        return [
            [
                next(filter(None, (speller.find(w) for speller in spellers)), w)
                for w in transcript_words(t)
            ]
            for t in transcripts
        ]

    def trellis(self, model: AcousticModel, reference: Reference) -> Trellis:
        vocabulary = self.vocabularies[reference.language]
        # Without a trained filler, silence is the nearest thing to a cough.
        words = [
            vocabulary.pronunciations(word) or [(SILENCE,)] * vocabulary.is_untrained_filler(word)
            for word in reference.words
        ]
        if missing := [
            word for word, variants in zip(reference.words, words, strict=True) if not variants
        ]:
            raise Unusable(f"{missing[0]!r} is not in {vocabulary.source}", missing)
        return transcript_trellis(model.units, model.tying, words)

    def fitted_frames(self, frames: Array, trellis: Trellis) -> Array:
        if len(frames) < trellis.shortest:
            raise Unusable(
                f"the transcript is too long for the audio (it needs {trellis.shortest} frames "
                f"and has {len(frames)})"
            )
        return frames

    def decoder(self, model: AcousticModel) -> Decoder:
        """Return the decoder of these vocabularies for a model."""
        if self.duration_weight and model.durations is None:
            raise ValueError(
                "duration_weight needs durations, and this model has none. Phone models learn "
                "them only if duration_weight is above 0 when they are trained."
            )
        return Decoder.of(model, self.vocabularies, replace(self.settings, openness=self.openness))

    def _checked(self, batch: Batch) -> Batch:
        for i, utterance in zip(batch.positions, batch.utterances, strict=True):
            if not self.settings.identify_language and utterance.language is not None:
                language_of(utterance, i, self.vocabularies)
        return batch

    def decode(
        self, model: AcousticModel, batches: Sequence[Batch], n_best: int, n_jobs: int | None
    ) -> list[Hypothesis]:
        """Decode. With ``n_best`` of 0, confidences are not worked out."""
        checked = [self._checked(batch) for batch in batches]
        return over_batches(self.decoder(model).decode, checked, n_best, n_jobs=n_jobs)

    def predict(self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None) -> Array:
        return object_array(
            [hypothesis.text for hypothesis in self.decode(model, batches, 0, n_jobs)]
        )

    def first_pass(
        self, model: AcousticModel, batches: Sequence[Batch], n_jobs: int | None
    ) -> list[Reference]:
        return over_batches(_as_references, batches, self.decoder(model), n_jobs=n_jobs)


def _as_references(batch: Batch, decoder: Decoder) -> list[Reference]:
    # A word that is nearly right still has most of its frames right, so it must keep its weight.
    out, batch = [], batch.with_model(replace(batch.model, calibration=None))
    for utterance, hypothesis in zip(batch.utterances, decoder.decode(batch, 1), strict=True):
        confidence, rate = (
            np.full(len(utterance.data), float(not hypothesis.rejected)),
            frame_rate(utterance),
        )
        for word in hypothesis.words:
            confidence[round(word.start * rate) : round(word.end * rate)] = word.confidence
        out.append(
            Reference(
                tuple(word.label for word in hypothesis.words), hypothesis.language, confidence
            )
        )
    return out
