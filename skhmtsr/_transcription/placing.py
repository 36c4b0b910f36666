"""Place a text's words between anchors, passing over speech and words that have no partner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skhmtsr._acoustic.units import N_SILENT
from skhmtsr._annotations.results import Segment
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.fit import frame_misfits
from skhmtsr._decoding.segments import to_alignment
from skhmtsr._decoding.supervision import Reference
from skhmtsr._decoding.word_head import WordHead
from skhmtsr._search.garbage import LoosePath, loose_path
from skhmtsr._search.trellis import Trellis
from skhmtsr._training.expectation import Path, spans
from skhmtsr._transcription.speech_frames import SpeechFrames

# Garbage fits every frame with one misfit: worse than the right word, better than a wrong one.
_LENIENT, _GARBAGE_MARGIN, _LEAST, _MOST = 0.26, 0.085, 0.15, 0.3
# Costs, as what so many seconds of garbage lose against the best pdfs.
_SWITCH_AT_PAUSE, _SWITCH_IN_SPEECH = 0.05, 0.35
_UNSAID_WORD = 0.07  # and the shortest that the word can last
_NEAR_PAUSE, _LEAST_SKIPPED = 0.25, 0.25  # seconds
# One search holds at most so many frames, and words from either end of what is left.
_MOST_FRAMES, _FIRST_WORDS, _LAST_WORDS = 7000, 200, 60
_NEVER = -1e4


@dataclass
class Placer:
    """Collects the words, phones and states that it has placed, and the speech passed over."""

    frames: SpeechFrames
    head: WordHead
    text: Reference
    garbage_misfit: float = _LENIENT
    words: dict[int, Segment] = field(default_factory=dict)  # by their place in the text
    phones: list[Segment] = field(default_factory=list)
    states: list[Segment] = field(default_factory=list)
    skipped: list[Segment] = field(default_factory=list)
    misfit: Array = field(default_factory=lambda: np.zeros(2))  # a sum, and its number of frames
    score: float = 0.0

    def place(self, start: int, stop: int, words: Sequence[int]) -> None:
        """Place some words of the text, given by position, in some frames."""
        while start < stop:
            end = stop if stop - start <= _MOST_FRAMES else start + _MOST_FRAMES * 3 // 4
            tried = [*words[:_FIRST_WORDS], *words[_FIRST_WORDS:][-_LAST_WORDS:]]
            model, scores = self.frames.model(start), self.frames.scores(start, end)
            reference = self.text._replace(words=tuple(self.text.words[i] for i in tried))
            trellis = self.head.trellis(model, reference)
            path = self._search(scores, start, trellis, reference, must_finish=end == stop)
            n = len(scores)
            if end < stop:  # its end is in doubt, so go on from a word's edge before that
                word = trellis.word[trellis.node[path.state]]
                n = n * 3 // 4
                n = (word[n] >= 0 and int(np.argmax(word == word[n]))) or n
                next_word = [*tried, len(self.text.words)][path.position[n]]
                words = [i for i in words if i >= next_word]
            if np.isfinite(path.score):
                self._keep(scores[:n], start, trellis, path, tried)
            start += n

    def _search(
        self, scores: Array, start: int, trellis: Trellis, reference: Reference, must_finish: bool
    ) -> LoosePath:
        model, rate = self.frames.model(start), self.frames.rate
        is_speech = model.tying.pdf_unit >= N_SILENT
        rank = -max(round(self.garbage_misfit**2 * scores.shape[1]), 2)
        garbage = np.partition(scores, rank, axis=1)[:, rank]
        loss = (scores.max(axis=1) - garbage)[is_speech[scores.argmax(axis=1)]]
        second = rate * float(loss.mean()) if len(loss) else rate
        garbage = np.maximum(garbage, scores[:, ~is_speech].max(axis=1))
        own, switch = scores[:, trellis.pdfs], np.full(len(scores), _SWITCH_IN_SPEECH)
        pauses, near = self.frames.pauses(start, start + len(scores)) - start, _NEAR_PAUSE * rate
        own[np.ix_(pauses, is_speech[trellis.pdfs])] += _NEVER  # no word spans a pause
        for t in (*pauses, -start, len(self.frames) - start):
            switch[max(round(t - near), 0) : max(round(t + near), 0)] = _SWITCH_AT_PAUSE
        say, least = (
            self.head.vocabularies[reference.language].pronunciations,
            model.units.layout.shortest,
        )
        shortest = np.array([least[list(say(word)[0])].sum() for word in reference.words]) / rate
        costs = second * switch, second * (_UNSAID_WORD + shortest)
        transitions = model.units.log_transitions
        return loose_path(own, garbage, *costs, trellis, transitions, must_finish=must_finish)

    def _keep(
        self, scores: Array, start: int, trellis: Trellis, loose: LoosePath, tried: Sequence[int]
    ) -> None:
        n, model = len(scores), self.frames.model(start)
        path = Path(trellis, loose.state[:n], np.zeros(0), loose.score)
        times, step = self.frames.times(start + np.arange(n)), 1 / self.frames.rate

        def timed(label: str, first: float, stop: float) -> Segment:
            ends = times[round(first)], times[round(stop) - 1] + step
            return Segment(label, *(round(float(time), 6) for time in ends))

        in_frames = to_alignment(path, model, tried, Utterance(scores, frame_rate=1.0))
        for word in in_frames.words:
            placed = timed(self.text.words[int(word.label)], word.start, word.end)
            self.words.setdefault(int(word.label), placed)
        self.phones += [timed(s.label, s.start, s.end) for s in in_frames.phones]
        self.states += [timed(s.label, s.start, s.end) for s in in_frames.states]

        is_speech, is_garbage = model.tying.pdf_unit >= N_SILENT, loose.is_garbage[:n]
        sounds = is_speech[scores.argmax(axis=1)]
        for a, b in zip(*spans(is_garbage), strict=True):
            speech = a + np.flatnonzero(sounds[a:b])
            if is_garbage[a] and len(speech) * step >= _LEAST_SKIPPED:
                self.skipped.append(timed("?", speech[0], speech[-1] + 1))
        misfits = frame_misfits(scores[~is_garbage], path.pdf[~is_garbage], is_speech)
        self.misfit += (misfits.sum(), len(misfits))
        self.score += float(scores[np.arange(n), path.pdf][~is_garbage].sum(dtype=float))

    def passages_skipped(self) -> tuple[Segment, ...]:
        """Return the speech that was passed over, in one piece wherever no word comes between."""
        starts, passages = sorted(word.start for word in self.words.values()), dict[int, Segment]()
        for part in self.skipped:
            place = int(np.searchsorted(starts, part.start))
            passages[place] = replace(passages.get(place, part), end=part.end)
        return tuple(passages.values())


def place_all(
    frames: SpeechFrames,
    head: WordHead,
    text: Reference,
    windows: Sequence[tuple[int, int, Sequence[int]]],
    advance: Callable[[float], Any],
) -> Placer:
    """Place the words of each window of frames, telling ``advance`` the seconds done.

    A first, lenient pass shows how well right words fit this recording, here and all over.
    """
    fits = np.full(len(windows), np.nan)
    for k, (start, stop, words) in enumerate(windows):
        trial = Placer(frames, head, text)
        trial.place(start, stop, words)
        total, n = trial.misfit
        fits[k] = total / n if n > frames.rate else np.nan
        advance((stop - start) / frames.rate / 2)
    usual = _LENIENT - _GARBAGE_MARGIN if np.isnan(fits).all() else np.nanmedian(fits)
    placer = Placer(frames, head, text)
    for (start, stop, words), fit in zip(windows, np.fmax(fits, usual), strict=True):
        placer.garbage_misfit = float(np.clip((fit + usual) / 2 + _GARBAGE_MARGIN, _LEAST, _MOST))
        placer.place(start, stop, words)
        advance((stop - start) / frames.rate / 2)
    return placer
