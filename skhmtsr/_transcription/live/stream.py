"""Audio in chunks in, words out."""

from dataclasses import replace
from typing import Any

import numpy as np
import soxr

from skhmtsr._annotations.results import Hypothesis
from skhmtsr._audio.files import MAX_RATE, MIN_RATE
from skhmtsr._core.jit import Array
from skhmtsr._core.parallel import one_blas_thread
from skhmtsr._core.params import check_real
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import waveform
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._features import MFCCExtractor, PLPExtractor
from skhmtsr._transcription.live.endpoints import ByActivity, BySearch, Progress
from skhmtsr._transcription.live.speaker import Speaker

# In seconds.
_BLOCK = 0.1  # whatever the chunks are, work is done in these blocks, so results are the same
_LEAD = 0.3  # of a pause goes to the next utterance
_PATIENCE = 4  # times ``min_pause`` ends a sentence that the grammar finds unfinished
_MAX_CHANNELS = 8


class Stream:
    """Recognise live speech.

    A model on MFCCs or PLP is searched as the audio comes. When a pause ends an utterance, it is
    decoded once more with its own normalisation and adaptation, which also draw on the last 20
    seconds of speech. An encoder model or a classifier gives words only then.

    Parameters
    ----------
    model : estimator
        A fitted model that takes audio. It is not changed, so several streams can share it.
    sample_rate : int
        Samples per second of the chunks.
    min_pause : float, default=0.8
        The seconds of silence that end an utterance.
    max_length : float, default=20.0
        The seconds after which an utterance without such a pause is cut.

    Attributes
    ----------
    utterances : list of Hypothesis
        The finished utterances since the last ``finish``, with times from the stream's start.

    Examples
    --------
    >>> from skhmtsr import Stream, datasets, make_recognizer
    >>> digits = datasets.make_spoken_digits(60, n_words=3, n_speakers=2)
    >>> model = make_recognizer(digits.lexicon).fit(digits.data, digits.target)
    >>> clip = digits.data[0]
    >>> stream = Stream(model, clip.sample_rate)
    >>> for start in range(0, len(clip.data), 1600):
    ...     so_far = stream.accept(clip.data[start : start + 1600])
    >>> stream.finish().text == digits.target[0]
    True
    """

    def __init__(
        self, model: Any, sample_rate: int, *, min_pause: float = 0.8, max_length: float = 20.0
    ) -> None:
        self.model, self.sample_rate, self.min_pause = model, sample_rate, min_pause
        self.max_length = max_length
        check_real(self, "max_length", 1)
        check_real(self, "sample_rate", MIN_RATE, MAX_RATE)
        check_real(self, "min_pause", _LEAD + _BLOCK)
        self._speaker = Speaker(fitted := unwrap(model))
        extractor = fitted.extractor
        is_live = isinstance(extractor, MFCCExtractor | PLPExtractor) and not fitted.classifies
        self._listener_kind = BySearch if is_live else ByActivity
        self._given_rate = int(sample_rate)
        # Resampling up is left to the extractor, which warns of the missing band.
        self._rate = min(self._given_rate, getattr(extractor, "sample_rate_", self._given_rate))
        self._restart()
        if is_live:  # compiles the graph now, and not while the first words wait
            BySearch(self._speaker, self._rate).follow(np.zeros(self._rate // 4, np.float32))

    def _restart(self) -> None:
        self.utterances: list[Hypothesis] = []
        self._resampler = soxr.ResampleStream(self._given_rate, self._rate, 1)
        self._waiting = self._audio = np.zeros(0, np.float32)
        self._n_before, self._text = 0, ""
        self._listener = self._listener_kind(self._speaker, self._rate)
        self._progress = Progress()

    def _mono(self, samples: Any) -> Array:
        if isinstance(samples, bytes | bytearray | str):
            raise TypeError(
                f"accept takes an array of samples, got {type(samples).__name__}. For raw 16-bit "
                "audio, pass np.frombuffer(data, '<i2')."
            )
        samples = np.asarray(samples)
        if not (samples.ndim == 1 or (samples.ndim == 2 and 0 < samples.shape[1] <= _MAX_CHANNELS)):
            raise ValueError(
                "A chunk has the shape (n_samples,) or (n_samples, n_channels), "
                f"got {samples.shape}."
            )
        flat, _ = waveform(Utterance(samples.ravel(), self._given_rate, id="this chunk"), 0)
        return flat if samples.ndim == 1 else flat.reshape(samples.shape).mean(axis=1)

    def accept(self, samples: Any) -> str:
        """Take the next chunk of audio.

        Parameters
        ----------
        samples : array-like of shape (n_samples,) or (n_samples, n_channels)
            Any number of samples: floats from -1 to 1, or integers that span their type.

        Returns
        -------
        str
            The words so far. Those after the last finished utterance may still change.
        """
        waiting = np.concatenate([self._waiting, self._mono(samples)])
        size = round(_BLOCK * self._given_rate)
        self._waiting = waiting[len(waiting) // size * size :].copy()
        for start in range(0, len(waiting) - size + 1, size):
            self._take(waiting[start : start + size])
        return " ".join(filter(None, (self._text, *self._progress.words)))

    def finish(self) -> Hypothesis:
        """End the stream. More audio may follow: it starts at time 0, with the voice remembered.

        Returns
        -------
        Hypothesis
            All the words, with times and confidences.
        """
        self._append(self._waiting, is_last=True)
        duration = (self._n_before + len(self._audio)) / self._rate
        if len(self._audio) >= _BLOCK * self._rate:
            with one_blas_thread:
                self._progress = self._listener.follow(self._audio, is_over=True)
                if self._progress.has_speech or not self._n_before:
                    self._close(len(self._audio))
        parts = self.utterances
        self._restart()
        words = tuple(word for part in parts for word in part.words)
        language = max(parts, key=lambda part: len(part.words)).language if parts else None
        return Hypothesis(words, sum(part.score for part in parts), duration, language=language)

    def _append(self, block: Array, is_last: bool = False) -> None:
        if self._rate != self._given_rate:
            block = self._resampler.resample_chunk(block, last=is_last)
        self._audio = np.concatenate([self._audio, block])

    @one_blas_thread
    def _take(self, block: Array) -> None:
        self._append(block)
        if len(self._audio) < _BLOCK * self._rate:
            return
        now = self._progress = self._listener.follow(self._audio)
        pause_starts = len(self._audio) - round(_LEAD * self._rate)
        if now.has_speech and now.pause >= self.min_pause * (1 if now.may_end else _PATIENCE):
            self._close(pause_starts)
        elif not now.has_speech and now.pause >= _PATIENCE * self.min_pause:
            self._drop(pause_starts)
        elif len(self._audio) >= self.max_length * self._rate:
            is_late = now.last_gap > self.max_length / 2
            self._close(round(now.last_gap * self._rate) if is_late else len(self._audio))

    def _close(self, end: int) -> None:
        """Decode the audio up to a sample as one utterance."""
        hypothesis = self._speaker.decode(self._audio[:end], self._rate, self._progress.has_speech)
        if hypothesis.words:
            shift = self._n_before / self._rate
            words = (replace(w, start=w.start + shift, end=w.end + shift) for w in hypothesis.words)
            self.utterances.append(replace(hypothesis, words=tuple(words)))
            self._text = f"{self._text} {hypothesis.text}".lstrip()
        self._drop(end)

    def _drop(self, end: int) -> None:
        self._audio, self._n_before = self._audio[end:], self._n_before + end
        self._listener = self._listener_kind(self._speaker, self._rate)
        self._progress = Progress()
