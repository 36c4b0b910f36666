"""The head of a recogniser: word strings, in one language or in several at once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skhmtsr._base.decoding import Decoder, SearchSettings, decode_view
from skhmtsr._base.head import Head, Reference, Unusable, View, frame_rate, over_views
from skhmtsr._base.vocabulary import Vocabulary
from skhmtsr._core.jit import Array
from skhmtsr._graph.model import AcousticModel
from skhmtsr._graph.trellis import Trellis, transcript_trellis
from skhmtsr._io.items import describe, object_array
from skhmtsr._io.results import Hypothesis
from skhmtsr._io.text import words_of
from skhmtsr._io.utterance import Utterance


def check_transcripts(y: Any, utterances: Sequence[Utterance]) -> list[tuple[str, ...]]:
    """Return y as a tuple of words for each utterance."""
    if y is None or isinstance(y, str) or not hasattr(y, "__len__"):
        raise ValueError(f"y must hold a transcript for each utterance, got {y!r}.")
    if len(y) != len(utterances):
        raise ValueError(f"X has {len(utterances)} utterances but y has {len(y)} transcripts.")
    out = []
    for i, transcript in enumerate(y):
        try:
            out.append(tuple(words_of(transcript)))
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


@dataclass(frozen=True, eq=False)
class WordHead(Head):
    """Vocabularies by language; a model of one language has the single key None."""

    vocabularies: Mapping[str | None, Vocabulary]
    settings: SearchSettings
    in_context: SearchSettings | None = None  # in their place, if units depend on neighbours

    @property
    def duration_weight(self) -> float:  # type: ignore[override]
        return self.settings.duration_weight

    @property
    def n_words(self) -> int:
        return max(len(vocabulary.lexicon) for vocabulary in self.vocabularies.values())

    def references(self, y: Any, utterances: Sequence[Utterance]) -> list[Reference]:
        return [
            Reference(words, language_of(utterances[i], i, self.vocabularies))
            for i, words in enumerate(check_transcripts(y, utterances))
        ]

    def respell(self, transcripts: Any) -> list[list[str]]:
        """Spell words as the vocabulary does, so that letter case is no error."""
        spellers = [vocabulary.speller for vocabulary in self.vocabularies.values()]
        return [
            [next(filter(None, (speller.find(w) for speller in spellers)), w) for w in words_of(t)]
            for t in transcripts
        ]

    def trellis(self, model: AcousticModel, reference: Reference) -> Trellis:
        vocabulary = self.vocabularies[reference.language]
        words = [vocabulary.pronunciations(word) for word in reference.words]
        if missing := [
            word for word, found in zip(reference.words, words, strict=True) if not found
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
        """Compile the search, or find it compiled. The latest one is kept with the tying."""
        settings = (model.tying.uses_context and self.in_context) or self.settings
        key = tuple(self.vocabularies.items()), settings.graph_key
        kept = model.tying.cache.get("decoder")
        if kept is None or kept[0] != key:
            tasks = Decoder.compile(model, self.vocabularies, settings)
            kept = model.tying.cache["decoder"] = key, tasks
        return Decoder(kept[1], settings)

    def _checked(self, view: View) -> View:
        for i, utterance in zip(view.positions, view.utterances, strict=True):
            if not self.settings.identify_language and utterance.language is not None:
                language_of(utterance, i, self.vocabularies)
        return view

    def decode(
        self, model: AcousticModel, views: Iterable[View], n_best: int, n_jobs: int | None
    ) -> list[Hypothesis]:
        """Decode. With ``n_best`` of 0, confidences are not worked out."""
        checked = map(self._checked, views)
        return over_views(decode_view, checked, self.decoder(model), n_best, n_jobs=n_jobs)

    def predict(self, model: AcousticModel, views: Iterable[View], n_jobs: int | None) -> Array:
        return object_array([found.text for found in self.decode(model, views, 0, n_jobs)])

    def guess(
        self, model: AcousticModel, views: Iterable[View], n_jobs: int | None
    ) -> list[Reference]:
        return over_views(_guess, views, self.decoder(model), n_jobs=n_jobs)


def _guess(view: View, decoder: Decoder) -> list[Reference]:
    out = []
    for utterance, found in zip(view.utterances, decode_view(view, decoder, 1), strict=True):
        trust, rate = np.full(len(utterance.data), float(not found.rejected)), frame_rate(utterance)
        for word in found.words:
            trust[round(word.start * rate) : round(word.end * rate)] = word.confidence
        out.append(Reference(tuple(word.label for word in found.words), found.language, trust))
    return out
