"""``find_keywords``: search clips and whole recordings for the sound of words."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._annotations.segments import DECIMALS, Segment, shifted
from skhmtsr._core.jit import Array, offsets
from skhmtsr._core.parallel import one_blas_thread, split_by_size
from skhmtsr._data.items import as_collection, by_speaker
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import audio_items, duration
from skhmtsr._decoding.batch import Batch, frame_rate, over_batches
from skhmtsr._decoding.keyword_scores import AUTO_THRESHOLD, probabilities
from skhmtsr._decoding.keywords import Keyword, Losses
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._transcription.recordings import LONGEST_CLIP, with_rate
from skhmtsr._transcription.speech import (
    Progress,
    segment_batches,
    speech_in,
    terminal_progress,
)

_BATCH_SECONDS = 600  # of clips that are in memory together
_SHOWN = 5


class Hit(NamedTuple):
    """A place where a keyword may be spoken.

    Attributes
    ----------
    keyword : str
        The word or phrase, as it was given.
    index : int
        The position in X of the clip or recording.
    start, end : float
        Seconds from the start of the recording, also if the item is only a part of it.
    score : float
        From 0 to 1: an estimate of the probability that the keyword is spoken there.
    """

    keyword: str
    index: int  # type: ignore[assignment]
    start: float
    end: float
    score: float


class Match(NamedTuple):
    """A hit in one item, and if they were asked for, the recognised words of its segment."""

    keyword: str
    start: float
    end: float
    score: float
    draft: tuple[Segment, ...] = ()


def _above(
    losses: Losses, keyword: Keyword, batch: Batch, threshold: float
) -> Iterator[tuple[int, int, float]]:
    """Yield frames and scores: each utterance's best place, then the best on either side of it."""
    matches, low, high = losses.best(keyword), losses.bounds[:-1], losses.bounds[1:]
    while True:
        scores = probabilities(keyword, matches, batch.model)
        kept = (scores >= threshold) & (matches.stop > matches.start)
        start, stop = matches.start[kept], matches.stop[kept]
        yield from zip(start.tolist(), stop.tolist(), scores[kept].tolist(), strict=True)
        low, high = np.append(low[kept], stop), np.append(start, high[kept])
        low, high = low[high > low], high[high > low]
        if not threshold or not len(low):
            return
        matches = losses.best(keyword, (low, high))


@one_blas_thread
def _search(batch: Batch, keywords: Sequence[Keyword], threshold: float) -> list[list[Match]]:
    """Return each utterance's matches, in the times of its recording."""
    matches: list[list[Match]] = [[] for _ in batch.utterances]
    if not (usable := [i for i, u in enumerate(batch.utterances) if len(u.data)]):
        return matches
    features: list[Array] = [batch.utterances[i].data for i in usable]
    bounds = offsets([len(frames) for frames in features])
    losses = Losses(batch.model, batch.model.emissions.score(np.concatenate(features)), bounds)
    for keyword in keywords:
        for start, stop, score in _above(losses, keyword, batch, threshold):
            k = int(np.searchsorted(bounds, start, "right")) - 1
            part, first = batch.utterances[usable[k]], int(bounds[k])
            times = ((part.start or 0) + (t - first) / frame_rate(part) for t in (start, stop))
            begin, end = (round(time, DECIMALS) for time in times)
            matches[usable[k]].append(Match(keyword.text, begin, end, score))
    return matches


def _texts(keywords: Any) -> list[str]:
    is_list = isinstance(keywords, Iterable) and not isinstance(keywords, str | bytes)
    texts = list(keywords) if is_list else [keywords]
    for text in texts:
        if not isinstance(text, str | int | np.integer) or not str(text).strip():
            raise ValueError(f"A keyword must be a word or a phrase, got {text!r:.60}.")
    return list(dict.fromkeys(map(str, texts)))


def _compiled(model: FittedModel, texts: Sequence[str]) -> list[Keyword]:
    """Compile the keywords. Some that cannot be pronounced give a warning, and all an error."""
    head = model.head
    keywords = {text: Keyword.of(text, head, model.acoustic) for text in texts}
    if missing := [repr(text) for text, keyword in keywords.items() if keyword is None]:
        more = f" and {len(missing) - _SHOWN} more" if missing[_SHOWN:] else ""
        shown = ", ".join(missing[:_SHOWN]) + more
        remedy = (
            "Write keywords in the letters of its transcripts, or add them to its lexicon."
            if model.has_phones
            else "A model of whole words finds only the words that it was trained on."
        )
        message = f"Cannot search for {shown}, which the model cannot pronounce. {remedy}"
        if len(missing) == len(texts):
            raise ValueError(message)
        warnings.warn(message, stacklevel=4)
    return [keyword for keyword in keywords.values() if keyword]


@dataclass(frozen=True, eq=False)
class KeywordSearch:
    """Some keywords, ready to be searched for with one model."""

    model: FittedModel
    keywords: Sequence[Keyword]
    threshold: float
    with_drafts: bool = False  # whether the segments that have hits are also recognised

    @classmethod
    def of(
        cls, model: FittedModel, keywords: Any, threshold: Any, with_drafts: bool = False
    ) -> "KeywordSearch":
        """Check the arguments of ``find_keywords``."""
        if isinstance(threshold, str) and threshold == "auto":
            threshold = AUTO_THRESHOLD
        if not (isinstance(threshold, Real) and 0 <= float(threshold) <= 1):
            raise ValueError(f"threshold must be 'auto' or from 0 to 1, got {threshold!r:.40}.")
        return cls(model, _compiled(model, _texts(keywords)), float(threshold), with_drafts)

    def _in_frames(self, frames: Sequence[Utterance]) -> list[list[Match]]:
        batches, model = self.model.adapt(frames), self.model
        matches = over_batches(_search, batches, self.keywords, self.threshold, n_jobs=model.n_jobs)
        if self.with_drafts and (wanted := [i for i, own in enumerate(matches) if own]):
            parts = [b.part(k for k, i in enumerate(b.positions) if matches[i]) for b in batches]
            drafts = model.search([part for part in parts if part.positions], 0)
            for i, draft in zip(wanted, drafts, strict=True):
                words = shifted(draft.words, frames[i].start or 0.0)
                matches[i] = [match._replace(draft=words) for match in matches[i]]
        return matches

    def _finished(self, matches: list[Match], start: float, seconds: float) -> list[Match]:
        """With a threshold of 0, keep just one place for each keyword: at worst, the whole item."""
        if self.threshold:
            return matches
        best = {k.text: Match(k.text, start, start + seconds, 0.0) for k in self.keywords}
        best |= {match.keyword: match for match in sorted(matches, key=lambda match: match.score)}
        return list(best.values())

    def in_clips(self, X: Any) -> list[list[Match]]:
        """Search what ``predict`` takes, each item whole."""
        frames = self.model.prepare(X)
        return [
            self._finished(own, u.start or 0.0, len(u.data) / frame_rate(u))
            for own, u in zip(self._in_frames(frames), frames, strict=True)
        ]

    def in_recording(self, recording: Utterance, progress: Progress) -> list[Match]:
        """Search the segments of speech in a recording, some minutes at a time."""
        (segments, speech), matches = speech_in(recording, progress), list[Match]()
        for batch in segment_batches(recording, segments, "Searching", progress):
            matches += (m for own in self._in_frames(self.model.prepare(batch)) for m in own)
        return self._finished(matches, recording.start or 0.0, speech.duration)

    def in_audio(self, items: Sequence[Utterance]) -> Iterator[tuple[int, list[Match]]]:
        """Yield positions with their matches. Clips are taken speaker by speaker."""
        seconds = [duration(item, i) for i, item in enumerate(items)]
        clips = [i for _, own in by_speaker(items) for i in own if seconds[i] <= LONGEST_CLIP]
        for run in split_by_size((round(seconds[i] + 0.5) for i in clips), _BATCH_SECONDS):
            positions = sorted(clips[k] for k in run)
            yield from zip(positions, self.in_clips([items[i] for i in positions]), strict=True)
        for i in (i for i in range(len(items)) if seconds[i] > LONGEST_CLIP):
            yield i, self.in_recording(items[i], terminal_progress)


def find_keywords(model: Any, X: Any, keywords: Any, *, threshold: Any = "auto") -> list[Hit]:
    """Search speech for the sound of words or phrases, without transcribing it.

    A keyword need not have been in the training speech, as long as the model can spell it, and it
    is also found inside longer words. With ``PretrainedEncoder(cache_dir=...)``, a second search
    of the same audio encodes nothing.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, a Pipeline that ends in one, or a search over either.
    X : sequence of utterances
        What ``model.predict`` takes. Audio may be of any length.
    keywords : str or sequence of str
        Words or phrases. Those that the model cannot pronounce are left out, with a warning.
    threshold : float or "auto", default="auto"
        The least score of a hit. "auto" is 0.4, on scores that allow for the keyword's length and
        that :func:`make_recognizer` calibrates on held-out training speech. 0 gives each
        keyword's best place in every item, and no other.

    Returns
    -------
    list of Hit
        Best first. Hits of one keyword do not overlap.
    """
    fitted = unwrap(model)
    search = KeywordSearch.of(fitted, keywords, threshold)
    if not len(X := as_collection(X)) or not search.keywords:
        return []
    if (reader := fitted.extractor) is None or fitted.steps[0] is not reader:
        results: Iterable[tuple[int, list[Match]]] = enumerate(search.in_clips(X))
    else:
        results = search.in_audio([with_rate(item, reader) for item in audio_items(X, reader)])
    hits = [Hit(m.keyword, i, m.start, m.end, m.score) for i, own in results for m in own]
    return sorted(hits, key=lambda hit: (-hit.score, hit.index, hit.start))
