"""Hand a recording's speech to a model in batches of bounded size."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import duration
from skhmtsr._features.activity import Advance, Speech, cut, find_speech, name_of
from skhmtsr._transcription.voices import by_voice

# Enough to adapt to a few speakers, and to fill an encoder's windows.
_BATCH_SECONDS = 480

Progress = Callable[[str, float], AbstractContextManager[Advance]]  # takes a title and seconds


@contextlib.contextmanager
def terminal_progress(title: str, seconds: float) -> Iterator[Advance]:
    """Show a bar at a terminal, once the work has taken two seconds."""
    from tqdm import tqdm

    form = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(
        desc=title, total=seconds, bar_format=form, delay=2, disable=None, leave=False
    ) as bar:
        yield lambda n: bar.update(min(n, seconds - bar.n))


def length(part: Utterance) -> float:
    """Return the seconds of a segment."""
    return (part.end or 0.0) - (part.start or 0.0)


def speech_in(
    recording: Utterance, progress: Progress, **options: Any
) -> tuple[list[Utterance], Speech]:
    """Return a recording's segments, and what else is known of its speech."""
    with progress("Finding speech", duration(recording, 0)) as advance:
        speech = find_speech(recording, advance=advance, **options)
    return cut(recording, speech.spans, name_of(recording) or "recording"), speech


def segment_batches(
    recording: Utterance,
    segments: list[Utterance],
    title: str,
    progress: Progress,
    has_speakers: bool = False,
) -> Iterator[list[Utterance]]:
    """Yield runs of segments of about equal length, each to be normalised and adapted together.

    Unless the recording or its segments name their speakers, those of a run are grouped by voice.
    """
    if not segments:
        return
    has_speakers |= recording.speaker is not None
    ends = np.cumsum([length(part) for part in segments])
    n = math.ceil(ends[-1] / _BATCH_SECONDS)
    cuts = [0, *np.searchsorted(ends, ends[-1] * np.arange(1, n) / n), len(segments)]
    with progress(title, ends[-1]) as advance:
        for first, last in itertools.pairwise(cuts):
            if batch := segments[first:last]:
                yield batch if has_speakers else by_voice(batch)
                advance(sum(map(length, batch)))
