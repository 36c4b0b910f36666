"""An ELAN or Praat file with its recording: the segments that it marks, and the speech it lacks."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from skhmtsr._annotations.blanks import Coverage, marked_spans, segments_to_fill, tiers_to_fill
from skhmtsr._annotations.drafting import voice_of
from skhmtsr._annotations.editing import open_editor
from skhmtsr._annotations.pairing import Pair, no_recording, pair_of
from skhmtsr._annotations.records import Annotation, Tier
from skhmtsr._annotations.spans import Span, gaps
from skhmtsr._annotations.tiers import speaker_of
from skhmtsr._audio.files import audio_duration
from skhmtsr._data.text import PathLike
from skhmtsr._data.utterance import Utterance
from skhmtsr._features.activity import find_speech, name_of
from skhmtsr._transcription.speech import Progress, speech_in

# In seconds.
_SHORTEST_PAUSE = 0.1
_MARGIN = 0.2  # of silence, which the detector leaves around speech
_LEAST_SPEECH = 0.15  # in a new segment
_SHORTEST = 0.05


class MarkedRecording:
    """Spans are in the annotation file's own times, and utterances in the recording's."""

    def __init__(
        self,
        path: PathLike,
        patterns: Sequence[str] = (),
        preferred: Sequence[str] = (),
        *,
        recording: PathLike | None = None,
        encoding: str | None = None,
        pair_of: Callable[[Annotation], Pair | None] = pair_of,
    ) -> None:
        self.editor = open_editor(path, encoding)
        self.tiers = tiers_to_fill(self.editor, patterns, preferred)
        annotation, self.path = self.editor.annotation, self.editor.annotation.path
        pair = pair_of(replace(annotation, path=self.path.absolute()))
        if (recording := recording or (pair and pair.recording)) is None:
            raise FileNotFoundError(f"{no_recording(annotation)}.")
        self.recording = Utterance(str(Path(recording).absolute()))
        self.duration = audio_duration(recording)
        is_linked = pair is not None and pair.recording.samefile(recording)
        self.offset = pair.offset if pair and is_linked else 0.0
        # Praat can keep the times of the whole in a part that it extracts.
        if annotation.start > 0 and self.editor.extent[1] > self.duration + 0.1:
            self.offset -= annotation.start

    def speaker(self, tier: Tier) -> str | None:
        """Return who speaks on a tier, if the file tells."""
        return voice_of(tier) if len(self.tiers) > 1 else speaker_of(tier)

    def utterance(self, span: Span, speaker: str | None = None) -> Utterance:
        """Return a segment with the very times that training will read it with."""
        start, end = (round(time + self.offset, 7) if self.offset else time for time in span)
        name = f"{name_of(self.recording)} at {span[0]:.2f}"
        end = end if end <= self.duration + 1 else self.duration
        return replace(self.recording, start=max(start, 0.0), end=end, speaker=speaker, id=name)

    def span(self, utterance: Utterance) -> Span:
        """Undo ``utterance``, to the millisecond."""
        start, end = (round((t or 0.0) - self.offset, 3) for t in (utterance.start, utterance.end))
        return start, end

    @cached_property
    def _speech(self) -> Coverage:
        spans = find_speech(self.recording, min_pause=_SHORTEST_PAUSE).spans
        cores = []
        for start, end in spans:
            margin = min(_MARGIN, (end - start - _SHORTEST_PAUSE) / 2)
            cores.append((start + margin - self.offset, end - margin - self.offset))
        return Coverage(cores)

    def blanks(self, longest: float = math.inf) -> dict[Tier, list[Span]]:
        """Return each tier's segments that are empty or unchecked, and lie in the recording."""
        blanks = segments_to_fill(self.editor, self.tiers, lambda: self._speech, longest)
        first, last = -self.offset + _SHORTEST, self.duration - self.offset - _SHORTEST
        outside = [s for spans in blanks.values() for s in spans if s[0] > last or s[1] < first]
        if outside:
            warnings.warn(
                f"{len(outside)} segments of {self.path} lie outside the {self.duration:.1f} s of "
                f"{self.recording.data}, from {min(outside)[0]:g} s on. Is it the right recording?",
                stacklevel=2,
            )
        return {
            tier: [s for s in spans if s[0] <= last and s[1] >= first and s[1] - s[0] >= _SHORTEST]
            for tier, spans in blanks.items()
        }

    def turns(self, blanks: dict[Tier, list[Span]]) -> list[Utterance]:
        """Return the marked segments of the transcription tiers, each with its speaker."""
        marked = marked_spans(self.editor, blanks)
        return [
            self.utterance(span, voice_of(tier))
            for tier in self.tiers
            for span in marked[tier]
            if 0 <= span[0] + self.offset < min(span[1] + self.offset, self.duration) - _SHORTEST
        ]

    def unmarked(
        self, blanks: dict[Tier, list[Span]], progress: Progress, **lengths: float
    ) -> list[Span]:
        """Return segments for the speech in which no speaker's tier has anything marked."""
        taken = [span for spans in marked_spans(self.editor, blanks).values() for span in spans]
        low, high = self.editor.extent
        free = Coverage(gaps([*taken, (0.0, low)], min(high, self.duration - self.offset), 0.0))
        segments, _ = speech_in(self.recording, progress, **lengths)
        return [
            part
            for segment in segments
            for part in free.parts(*self.span(segment))
            if part == self.span(segment) or self._speech.seconds(*part) >= _LEAST_SPEECH
        ]
