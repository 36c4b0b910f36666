"""``decode``, ``transcribe`` and ``align``, which take a model however it is wrapped."""

import bisect
import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from skhmtsr._annotations.results import Alignment, Hypothesis
from skhmtsr._annotations.segments import Phrase
from skhmtsr._annotations.transcription import Transcription, joined, phrases_in
from skhmtsr._audio.files import is_path
from skhmtsr._data.items import as_collection
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import as_utterance, audio_items, duration
from skhmtsr._decoding.clips import MOST_IN_A_CLIP, longest_word
from skhmtsr._decoding.fit import describe_poor_fits, is_poor
from skhmtsr._decoding.word_head import check_transcripts
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._features.activity import MAX_LENGTH, MIN_PAUSE, check_lengths, name_of
from skhmtsr._transcription.alignment import align_recording, describe_passed_over
from skhmtsr._transcription.speakers import Speakers, check_speakers, split_by_speaker
from skhmtsr._transcription.speech import (
    Progress,
    length,
    segment_batches,
    speech_in,
    terminal_progress,
)

LONGEST_CLIP = 30.0  # seconds
_LONGEST_UNCUT = 60.0
_BETWEEN_WORDS = 0.12  # seconds; shorter silences are the closures of stops
_SURE = 0.5  # the confidence that tells a whisper from a noise


def with_rate(item: Any, reader: Any) -> Utterance:
    """Return an audio item as a record; bare samples have the rate of the step that reads them."""
    utterance = as_utterance(item)
    if is_path(utterance.data) or utterance.sample_rate is not None:
        return utterance
    return replace(utterance, sample_rate=reader.sample_rate)


def lasts_over(utterance: Utterance, seconds: float) -> bool:
    """Tell a recording from a clip. What cannot be read is a clip, and fails as one."""
    if utterance.end is not None and utterance.end - (utterance.start or 0) <= seconds:
        return False
    try:
        return duration(utterance, 0) > seconds
    except (ValueError, OSError):
        return False


def _is_unsure(phrase: Phrase) -> bool:
    return phrase.confidence is not None and phrase.confidence < _SURE


def pause_for(model: FittedModel, min_pause: float) -> float:
    """Return the pause that ends a segment. A classifier needs a segment for each word."""
    return _BETWEEN_WORDS if model.classifies and min_pause == MIN_PAUSE else min_pause


def longest_uncut(model: FittedModel) -> float:
    """Return the seconds beyond which audio is cut at its pauses, even if nobody asks for that."""
    if not model.classifies:
        return _LONGEST_UNCUT
    word = longest_word(model.acoustic.units) / model.acoustic.frame_rate
    return min(MOST_IN_A_CLIP * word, _LONGEST_UNCUT)


def _for_adaptation(part: Utterance, recording: Utterance, speakers: Speakers) -> Utterance:
    """Keep a model from taking the S1 of this recording for the S1 of its training speech."""
    if isinstance(speakers, tuple) and part.speaker in speakers:
        return part
    return replace(part, speaker=f"{name_of(recording) or 'recording'}/{part.speaker}")


def recognise_recording(
    model: FittedModel,
    recording: Utterance,
    progress: Progress,
    *,
    speakers: Speakers = None,
    **options: Any,
) -> Hypothesis:
    """Return the words of all segments of speech, in times from the recording's start."""
    options["min_pause"] = pause_for(model, options.get("min_pause", MIN_PAUSE))
    segments, (_, seconds, doubtful) = speech_in(recording, progress, **options)
    starts, voiceless = [part.start or 0.0 for part in segments], set(doubtful)
    speaker_of: dict[str | None, Any] = {}
    if speakers is not None:
        with progress("Telling speakers apart", sum(map(length, segments))) as advance:
            turns = split_by_speaker(model, recording, segments, speakers, advance=advance)
        speaker_of = {part.id: part.speaker for part in turns}
        segments = [_for_adaptation(part, recording, speakers) for part in turns]
    phrases, score, languages = list[Phrase](), 0.0, Counter[str | None]()
    for batch in segment_batches(recording, segments, "Recognising", progress, bool(speaker_of)):
        for part, hypothesis in zip(batch, model.decode(batch), strict=True):
            start, end = ((time or 0) - (recording.start or 0) for time in (part.start, part.end))
            speaker = speaker_of.get(part.id, recording.speaker)
            parts = phrases_in(hypothesis, replace(part, start=start, end=end, speaker=speaker))
            is_voiceless = bisect.bisect(starts, part.start or 0.0) - 1 in voiceless
            if is_voiceless and any(map(_is_unsure, parts)):
                continue
            phrases += parts
            score += 0 if hypothesis.rejected else hypothesis.score
            languages[hypothesis.language] += len(hypothesis.words)
    words = tuple(word for phrase in phrases for word in phrase.words)
    language = max(languages, key=languages.__getitem__, default=None)
    return Hypothesis(words, score, seconds, name_of(recording), language, segments=tuple(phrases))


def decode(model: Any, X: Any, *, n_best: int = 1) -> list[Hypothesis]:
    """Recognise utterances, with the times, score and confidence of each word.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, a Pipeline that ends in one, or a search over either.
    X : sequence of utterances
        What ``model.predict`` takes.
    n_best : int, default=1
        Above 1, each result's ``nbest`` lists up to this many different word strings.

    Returns
    -------
    list of Hypothesis
        One for each utterance.
    """
    return unwrap(model).decode(X, n_best)


def transcribe(
    model: Any,
    recording: Any,
    *,
    speakers: Any = None,
    min_pause: float = MIN_PAUSE,
    max_length: float = MAX_LENGTH,
) -> Transcription:
    """Find and recognise the speech in a recording of any length.

    Its segments are recognised some minutes at a time, so memory does not follow the length.
    Those of like voice are normalised and adapted together; if the recording has a ``speaker``,
    all are. A terminal gets a progress bar.

    Parameters
    ----------
    model : estimator
        A fitted model that takes audio, such as the Pipeline of :func:`make_recognizer`.
    recording : path, (samples, rate) pair or Utterance
        One recording.
    speakers : int, "auto" or list of str, optional
        Cut the segments where the speaker changes, and give each a ``speaker``. A number of
        people, or "auto" to find it, gives "S1", "S2" and so on. Names must be ``speaker`` labels
        of the model's training utterances; any other voice is "unknown".
    min_pause, max_length : float
        As in :func:`segment`. For a model of isolated words, the default pause is 0.12 seconds.

    Returns
    -------
    Transcription
        With ``text``, ``segments`` and ``words`` in the recording's times, and ``write(path)``.
    """
    check_lengths(min_pause, max_length)
    fitted = unwrap(model)
    if (reader := fitted.extractor) is None:
        raise TypeError(
            "transcribe needs a model that takes audio: a Pipeline that starts with "
            "MFCCExtractor or PretrainedEncoder."
        )
    if isinstance(recording, list | tuple) and any(
        is_path(item) or isinstance(item, Utterance) for item in recording[:1]
    ):
        raise TypeError("transcribe takes one recording, not a list. Call it for each.")
    source = with_rate(recording, reader)
    options: dict[str, Any] = {"min_pause": min_pause, "max_length": max_length}
    options["speakers"] = check_speakers(fitted, speakers)
    result = recognise_recording(fitted, source, terminal_progress, **options)
    path = os.path.abspath(source.data) if is_path(source.data) else None
    return joined([(source, result)], (source.start or 0.0) + result.duration, result.id, path)


def _warnings(named: Sequence[tuple[str, Alignment]]) -> Iterator[str]:
    """Yield a message for each recording with something passed over, and one on poor fits."""
    yield from filter(None, (describe_passed_over(*pair) for pair in named))
    poor = [(name, a.misfit or 0.0) for name, a in named if is_poor(a)]
    if message := describe_poor_fits(poor, len(named)):
        yield message


def _align_each(model: FittedModel, X: Any, y: Any, partial: bool | str) -> list[Alignment]:
    """Align clips together and recordings one by one."""
    X, reader = as_collection(X), model.extractor
    if reader is None or y is None or model.classifies:
        if partial is True:
            raise ValueError("partial=True needs transcripts, and a recogniser that takes audio.")
        partial = False
    if partial is False or not len(X):
        return model.align(X, y)
    X = [with_rate(item, reader) for item in audio_items(X, reader)]
    whole = {
        i for i, utterance in enumerate(X) if partial is True or lasts_over(utterance, LONGEST_CLIP)
    }
    if not whole:
        return model.align(X, y)
    y, rest = check_transcripts(y, X), [i for i in range(len(X)) if i not in whole]
    forced = iter(model.align([X[i] for i in rest], [y[i] for i in rest]) if rest else ())
    return [
        align_recording(model, X[i], y[i], terminal_progress) if i in whole else next(forced)
        for i in range(len(X))
    ]


def align(model: Any, X: Any, y: Any = None, *, partial: bool | str = "auto") -> list[Alignment]:
    """Find where each word, phone and state of known transcripts lies.

    A warning names the transcripts that fit their audio poorly, worst first. To rank them all,
    sort the results by ``misfit``.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, a Pipeline that ends in one, or a search over either.
    X : sequence of utterances
        What ``model.predict`` takes. Audio may be of any length.
    y : sequence, optional
        Labels or transcripts. By default, the model's own predictions.
    partial : bool or "auto", default="auto"
        Whether a text may lack some of the speech, or hold words that were never said. These are
        then passed over, and listed in ``skipped`` and ``unsaid``. Otherwise all the words are
        forced over all the audio. "auto" is True for audio of more than 30 seconds.

    Returns
    -------
    list of Alignment
        One for each utterance.
    """
    if partial not in (True, False, "auto"):
        raise ValueError(f"partial must be True, False or 'auto', got {partial!r}.")
    alignments = _align_each(unwrap(model), X, y, partial if partial == "auto" else bool(partial))
    named = [(f"utterance {i}" if a.id is None else str(a.id), a) for i, a in enumerate(alignments)]
    for message in _warnings(named) if y is not None else ():
        warnings.warn(message, stacklevel=2)
    return alignments
