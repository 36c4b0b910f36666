"""Cut a recording's segments where the speaker changes, and say who speaks in each."""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from skhmtsr._annotations.rttm import UNKNOWN_SPEAKER
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import audio_rate, waveform
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._features.activity import Advance, name_of
from skhmtsr._features.voiceprints import (
    Voices,
    analysis_rate,
    learn_voices,
    speaker_name,
    voice_cepstra,
)
from skhmtsr._transcription.diarization import MOST_SPEAKERS, UNKNOWN, cluster, identify
from skhmtsr._transcription.turns import Timeline

Speakers = int | str | tuple[str, ...] | None  # the only string is "auto"

_ANNOTATED_SECONDS = 600.0  # read of a recording's own turns
_NAMES_SHOWN = 12


def parse_speakers(speakers: Any) -> Speakers:
    """Return a number, "auto", names or None. Text is read as the command line reads it."""
    if isinstance(speakers, str):
        text = speakers.strip()
        if text == "auto":
            return text
        is_number = text.lstrip("-").replace(".", "", 1).isdecimal()
        names = [name.strip() for name in text.split(",") if name.strip()]
        speakers = (float if "." in text else int)(text) if is_number else names
    if speakers is None:
        return None
    if isinstance(speakers, Integral) and not isinstance(speakers, bool):
        if 1 <= int(speakers) <= MOST_SPEAKERS:
            return int(speakers)
    elif isinstance(speakers, Iterable):
        unique = tuple(dict.fromkeys(map(speaker_name, speakers := list(speakers))))
        if 1 <= len(unique) <= MOST_SPEAKERS:
            return unique
    raise ValueError(
        f"speakers must be a number from 1 to {MOST_SPEAKERS}, 'auto', or up to {MOST_SPEAKERS} "
        f"names; got {speakers!r:.80}."
    )


def _model_voices(model: Any) -> Voices | None:
    return getattr(unwrap(model).extractor, "voices_", None)


def _require_known(names: Sequence[str], known: Sequence[str]) -> None:
    if not (missing := [name for name in names if name not in known]):
        return
    shown = ", ".join(known[:_NAMES_SHOWN]) + ", ..." * (len(known) > _NAMES_SHOWN)
    cause = (
        f"The known voices are {shown}."
        if known
        else "A model learns voices from training speech that names its speakers, and an "
        "exported model has none."
    )
    raise ValueError(
        f"The voice of {missing[0]!r} is not known. {cause} A number of speakers, or auto, "
        "needs no voices."
    )


def check_speakers(model: Any, speakers: Any) -> Speakers:
    """Return the speakers as ``parse_speakers`` does, and refuse names that the model lacks."""
    if isinstance(speakers := parse_speakers(speakers), tuple):
        voices = _model_voices(model)
        _require_known(speakers, voices.names if voices else ())
    return speakers


def _named_voices(
    model: Any, names: tuple[str, ...], annotated: Sequence[Utterance], rate: int
) -> tuple[dict[str, Array], int]:
    """Return the frames of each named speaker, and the rate of their analysis.

    The recording's own turns come first, since they share its room and its microphone.
    """
    turns = [turn for turn in annotated if speaker_name(turn.speaker) in names]
    frames: dict[str, Array] = {}
    has_all = {speaker_name(turn.speaker) for turn in turns} == set(names)
    if not has_all and (trained := _model_voices(model)):
        rate, frames = trained.rate, dict(trained.frames)
    if own := learn_voices(turns, rate=rate, seconds=_ANNOTATED_SECONDS):
        frames |= own.frames
    _require_known(names, list(frames))
    return {name: frames[name] for name in names}, rate


@one_blas_thread
def split_by_speaker(
    model: Any,
    recording: Utterance,
    segments: Sequence[Utterance],
    speakers: Any,
    *,
    annotated: Sequence[Utterance] = (),
    advance: Advance = lambda seconds: None,
) -> list[Utterance]:
    """Return a recording's segments, in order, cut at changes of speaker and with a ``speaker``.

    ``annotated`` are turns of the same recording whose speakers are known. ``advance`` is told
    the seconds of each segment that is read.
    """
    if (speakers := parse_speakers(speakers)) is None or not len(segments):
        return list(segments)
    rate, voices = analysis_rate([audio_rate(recording, 0)]), dict[str, Array]()
    if isinstance(speakers, tuple):
        voices, rate = _named_voices(model, speakers, annotated, rate)

    def read(part: Utterance) -> tuple[Array, int]:
        samples, own_rate = waveform(part, 0)
        advance(len(samples) / own_rate)
        return samples, own_rate

    timeline = Timeline(segments, voice_cepstra(map(read, segments), rate))
    if voices:
        labels, is_close = identify(timeline.speech, list(voices.values()))
        names = [*voices, UNKNOWN_SPEAKER]
        if not is_close and (labels != UNKNOWN).any():
            warnings.warn(
                f"Nobody in {name_of(recording) or 'the recording'} sounds much like "
                f"{' or '.join(voices)}. It may be another room or microphone, or other people, so "
                "check the names in the draft.",
                stacklevel=2,
            )
    else:
        labels = cluster(timeline.speech, speakers if isinstance(speakers, int) else None)
        names = [f"S{k + 1}" for k in range(labels.max() + 1)]
    return list(timeline.turns(np.array(names, object)[labels]))


def split_beside(
    model: Any,
    recording: Utterance,
    segments: Sequence[Utterance],
    speakers: Speakers,
    turns: Sequence[Utterance],
) -> list[Utterance]:
    """Split like ``split_by_speaker``, where one of the speakers is known by some ``turns``.

    The turns are clustered with the segments. The cluster with most of them gets their speaker.
    """
    # Whatever is cut from a turn has no id, and so it is told from the segments afterwards.
    known, own = str(turns[0].speaker), [replace(turn, id=None) for turn in turns]
    named = [replace(part, id=part.id or "segment") for part in segments]
    every = sorted([*own, *named], key=lambda part: part.start or 0.0)
    parts, known_ms = split_by_speaker(model, recording, every, speakers), Counter[Any]()
    for part in parts:
        if part.id is None:
            known_ms[part.speaker] += round(1000 * ((part.end or 0.0) - (part.start or 0.0)))
    names = {known_ms.most_common(1)[0][0]: known}
    unused = (name for n in itertools.count(2) if (name := f"S{n}") != known)
    new = [part for part in parts if part.id is not None]
    for part in new:
        if part.speaker not in names:
            names[part.speaker] = next(unused)
    return [replace(part, speaker=names[part.speaker]) for part in new]
