"""Two ways to follow an utterance as it comes, and to tell where it ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import frame_rate
from skhmtsr._decoding.decoder import LanguageSearch
from skhmtsr._decoding.hypotheses import timed_words
from skhmtsr._features.activity import segment
from skhmtsr._transcription.live.speaker import Speaker

_LOOK_EVERY = 0.5  # seconds between two looks for speech, where no search runs


class Progress(NamedTuple):
    """What is known of the present utterance."""

    words: tuple[str, ...] = ()
    has_speech: bool = False
    last_gap: float = 0.0  # the latest time at which no word was under way
    pause: float = 0.0  # seconds of silence since the last word
    may_end: bool = True  # whether the grammar lets the sentence end here


class BySearch:
    """Runs the beam search on each new block of frames, and reads its best path."""

    def __init__(self, speaker: Speaker, rate: int) -> None:
        self._speaker, self._rate = speaker, rate
        self._frames: Utterance | None = None
        self._searches: list[LanguageSearch] = []
        self._n_searched = 0

    def _extract(self, audio: Array) -> Utterance:
        old = self._frames
        start = 0 if old is None else round(len(old.data) * self._rate / frame_rate(old))
        new = self._speaker.extract(audio[start:], self._rate)
        return new if old is None else replace(new, data=np.concatenate([old.data, new.data]))

    def follow(self, audio: Array, is_over: bool = False) -> Progress:
        """Go on with the utterance's audio so far."""
        frames = self._frames = self._extract(audio)
        ready = len(frames.data) - self._speaker.reach * (not is_over)
        if ready <= self._n_searched:
            return Progress()
        batch = self._speaker.latest(frames, self._n_searched)
        if not self._searches:
            model = batch.ready().model
            decoder = self._speaker.model.head.decoder(model)
            self._searches = list(decoder.searches(model).values())
            for search in self._searches:
                search.beam_search.start(*next(search.limits()))
        new = batch.utterances[0].data[: ready - self._n_searched]
        scores, self._n_searched = self._searches[0].model.emissions.score(new), ready
        for search in self._searches:
            search.beam_search.advance(scores)
        paths = [(search.beam_search.partial(), search.graph) for search in self._searches]
        (path, in_pause, may_end), graph = max(paths, key=lambda pair: pair[0].path.score)
        words = timed_words(graph, path, None, rate := frame_rate(frames))
        end = words[-1].end if words else 0.0
        pause = (ready / rate - end) * in_pause
        has_speech = bool(words) or not in_pause
        return Progress(tuple(word.label for word in words), has_speech, end, pause, may_end)


class ByActivity:
    """Looks for pauses in the sound itself, for a model that needs whole segments."""

    def __init__(self, speaker: Speaker, rate: int) -> None:
        self._rate, self._looked, self._progress = rate, 0.0, Progress()

    def follow(self, audio: Array, is_over: bool = False) -> Progress:
        """Go on with the utterance's audio so far."""
        now = len(audio) / self._rate
        if is_over or now - self._looked >= _LOOK_EVERY:
            segments = segment([(audio, self._rate)])
            gap = segments[-1].start if len(segments) else 0.0
            pause = now - (segments[-1].end if len(segments) else 0.0)
            self._looked, self._progress = now, Progress((), len(segments) > 0, gap, pause)
        return self._progress
