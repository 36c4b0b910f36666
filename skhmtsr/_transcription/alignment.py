"""Align a whole recording with a text that has no times, and may lack speech or add words.

The speech is recognised under a trigram of the text. Runs of words that agree with the text anchor
it in time. Between anchors, Viterbi with a garbage model places the words.
"""

import itertools
import tempfile
import unicodedata
import warnings
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from skhmtsr._annotations.results import Alignment, Segment
from skhmtsr._annotations.segments import Phrase
from skhmtsr._annotations.transcription import phrase_of
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.supervision import Reference
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._features.activity import name_of
from skhmtsr._language.ngram import NGramModel
from skhmtsr._language.spelling import describe_missing, folded
from skhmtsr._transcription.anchors import find_anchors
from skhmtsr._transcription.placing import place_all
from skhmtsr._transcription.speech import Progress, segment_batches, speech_in
from skhmtsr._transcription.speech_frames import SpeechFrames

_SENTENCE = 8  # words: a segment may start anywhere in the text
_CUT_EVERY = 15.0  # seconds of speech
_FREE: dict[str, Any] = {"grammar": None, "n_words": None, "min_words": None, "max_words": None}
_FREE |= {"rejection_threshold": None, "open_vocabulary": False, "text": None}


def _known_forms(vocabulary: Any, words: Sequence[str]) -> list[str | None]:
    """Return each word as the model can say it, if need be without its punctuation, or None."""

    def known(word: str) -> str | None:
        marks = "".join(c for c in word if unicodedata.category(c)[0] == "P")
        forms = (form for form in (word, word.strip(marks)) if form)
        return next((form for form in forms if vocabulary.pronunciations(form)), None)

    forms = {word: known(word) for word in set(words)}
    return [forms[word] for word in words]


def _biased(model: FittedModel, words: Sequence[str], language: str | None) -> FittedModel:
    """Return a copy of a recogniser that expects the text, and otherwise any of its words."""
    old = model.settings
    new: dict[str, Any] = {name: value for name, value in _FREE.items() if name in old}
    if "language_model" in old:
        starts = range(-_SENTENCE // 2, len(words), _SENTENCE // 2)
        sentences = [words[max(i, 0) : i + _SENTENCE] for i in starts]
        new["language_model"] = NGramModel.estimate(sentences, order=3, discount=0.7)
        if old.get("open_vocabulary") and old["letters"] is None:
            new["letters"] = "auto"  # the text's new words must still be spelt
        if language is not None and isinstance((old["lexicon"] or {}).get(language), Mapping):
            new["lexicon"] = {language: old["lexicon"][language]}
    return model.copy(**new)


def _cuts(
    recognised: Sequence[Segment], written: Sequence[str], rate: float
) -> list[tuple[int, int]]:
    """Return pairs of a frame and a word that starts there, each amid the longest anchor nearby."""
    best: dict[int, tuple[int, int, int]] = {}
    for i, j, n in find_anchors([folded(w.label) for w in recognised], list(map(folded, written))):
        for k in range(1, n):
            frame = round((recognised[i + k - 1].end + recognised[i + k].start) / 2)
            support = min(k, n - k, 4) * 100 + min(n, 99)
            slot = int(frame / rate / _CUT_EVERY)
            best[slot] = max(best.get(slot, (0, 0, 0)), (support, frame, j + k))
    cuts = [(0, 0)]
    for _, frame, word in (best[slot] for slot in sorted(best)):
        if frame > cuts[-1][0] + rate and word > cuts[-1][1]:
            cuts.append((frame, word))
    return cuts


def _unsaid(words: Sequence[str], placed: Mapping[int, Segment], end: float) -> list[Segment]:
    """Return each run of words that has no place, in the gap between its neighbours."""
    passages = []
    for is_placed, run in itertools.groupby(range(len(words)), placed.__contains__):
        own = list(run)
        text = " ".join(words[i] for i in own)
        if not is_placed and any(map(str.isalnum, text)):
            before, after = placed.get(own[0] - 1), placed.get(own[-1] + 1)
            passages.append(
                Segment(text, before.end if before else 0, after.start if after else end)
            )
    return passages


def _phrases(
    words: Sequence[Segment], phones: Sequence[Segment], spans: Sequence[tuple[float, float]]
) -> list[Phrase]:
    starts, phone_starts = [start for start, _ in spans], [phone.start for phone in phones]
    phrases = []
    for _, group in itertools.groupby(words, lambda word: bisect_right(starts, word.start)):
        own = list(group)
        first, last = (bisect_right(phone_starts, t - 1e-4) for t in (own[0].start, own[-1].end))
        phrases.append(phrase_of(own, own[0].start, own[-1].end, phones=tuple(phones[first:last])))
    return phrases


def _recognise(
    model: FittedModel,
    segments: list[Utterance],
    frames: SpeechFrames,
    offset: float,
) -> list[Segment]:
    """Add some segments' frames, and return their words, with frames for times."""
    batches = model.adapt(model.prepare(segments))
    hypotheses = model.search(batches, n_best=0)
    first = len(frames.spans)
    frames.extend(batches, [((u.start or 0) - offset, (u.end or 0) - offset) for u in segments])
    return [
        Segment(word.label, base + word.start * frames.rate, base + word.end * frames.rate)
        for base, hypothesis in zip(frames.bounds[first:], hypotheses, strict=False)
        for word in hypothesis.words
    ]


def align_recording(
    model: FittedModel, recording: Utterance, text: Any, progress: Progress
) -> Alignment:
    """Return the alignment of a recording with its text, in times from the recording's start."""
    head, name = model.head, name_of(recording)
    words, language, _ = head.references([text], [recording])[0]
    vocabulary = head.vocabularies[language]
    forms = _known_forms(vocabulary, words)
    known = [i for i, form in enumerate(forms) if form is not None]
    sayable = [str(forms[i]) for i in known]
    unknown = (w for w, form in zip(words, forms, strict=True) if form is None)
    if missing := Counter(word for word in unknown if any(map(str.isalnum, word))):
        message = f"Not in {vocabulary.source}: {describe_missing(missing)}."
        if not known:
            raise ValueError(f"Cannot align {name or 'the recording'}. {message}")
        warnings.warn(f"{message} They are passed over.", stacklevel=3)
    segments, (_, duration, _) = speech_in(recording, progress)
    recogniser = _biased(model, sayable, language) if known else model
    with tempfile.TemporaryFile() as file:
        frames, recognised = SpeechFrames(file), list[Segment]()
        for batch in segment_batches(recording, segments, "Finding the text", progress):
            recognised += _recognise(recogniser, batch, frames, recording.start or 0.0)
        cuts = [*_cuts(recognised, sayable, frames.rate), (len(frames), len(known))]
        windows = [(a, b, known[i:j]) for (a, i), (b, j) in itertools.pairwise(cuts)]
        with progress("Placing words", len(frames) / frames.rate) as advance:
            placer = place_all(frames, head, Reference(tuple(forms), language), windows, advance)
    placed = {i: Segment(words[i], s.start, s.end) for i, s in sorted(placer.words.items())}
    return Alignment(
        tuple(placed.values()),
        tuple(placer.phones),
        tuple(placer.states),
        placer.score,
        duration,
        name,
        misfit=float(placer.misfit[0] / max(placer.misfit[1], 1)),
        skipped=placer.passages_skipped(),
        unsaid=tuple(_unsaid(words, placed, duration)),
        segments=tuple(_phrases(list(placed.values()), placer.phones, frames.spans)),
    )


def describe_passed_over(name: str, alignment: Alignment) -> str | None:
    """Return a message on the speech and the text that found no partner, if there are any."""
    parts = []
    if skipped := alignment.skipped:
        seconds = sum(part.end - part.start for part in skipped)
        places = ", ".join(f"{part.start:.1f} to {part.end:.1f} s" for part in skipped[:3])
        parts.append(f"{seconds:.1f} s of speech that the text lacks ({places}")
        parts[-1] += ", ...)" if len(skipped) > 3 else ")"
    if unsaid := alignment.unsaid:
        n = sum(len(part.label.split()) for part in unsaid)
        places = ", ".join(f"{part.label[:40]!r} at {part.start:.1f} s" for part in unsaid[:3])
        parts.append(f"{n} word{'s' * (n != 1)} not found in the speech ({places}")
        parts[-1] += ", ...)" if len(unsaid) > 3 else ")"
    if not parts:
        return None
    return f"Passed over in {name}: {' and '.join(parts)}. 'skipped' and 'unsaid' list them."
