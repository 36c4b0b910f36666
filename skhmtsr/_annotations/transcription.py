"""The words of a whole recording, and the files that they are written to."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from skhmtsr._annotations.eaf.writer import draft_in_template, template_tiers
from skhmtsr._annotations.formats import ANNOTATIONS, SUFFIXES, WRITERS, format_named
from skhmtsr._annotations.guard import refuse_inputs, write_guarded
from skhmtsr._annotations.records import Draft
from skhmtsr._annotations.results import Alignment, Hypothesis, Result
from skhmtsr._annotations.segments import Phrase, Segment, shifted
from skhmtsr._audio.files import audio_duration, is_path
from skhmtsr._data.atomic import atomic_write
from skhmtsr._data.finder import name_key
from skhmtsr._data.text import PathLike
from skhmtsr._data.utterance import Utterance


def lies_beside(path: PathLike, audio: PathLike) -> bool:
    """Tell whether a file has a recording's folder and name, as its transcript would."""
    a, b = (Path(os.path.abspath(name)) for name in (path, audio))
    same_name = name_key(a.stem) == name_key(b.stem)
    return same_name and os.path.realpath(a.parent) == os.path.realpath(b.parent)


@dataclass(frozen=True, repr=False)
class Transcription(Result):
    """The words of a whole recording, in its own times.

    Attributes
    ----------
    segments : tuple of Phrase
        The stretches of speech. Each has ``text``, ``start``, ``end``, ``confidence`` and
        ``words``.
    duration : float
        The length of the recording in seconds.
    id : str or None
        The recording's name.
    path : str or None
        Its audio file.
    skipped, unsaid : tuple of Segment
        What alignment passed over, as in :class:`Alignment`.
    """

    segments: tuple[Phrase, ...]
    duration: float
    id: str | None = None
    path: str | None = None
    skipped: tuple[Segment, ...] = ()
    unsaid: tuple[Segment, ...] = ()

    @property
    def words(self) -> tuple[Segment, ...]:  # type: ignore[override]
        """The words of all segments, with their times and confidences."""
        return tuple(word for phrase in self.segments for word in phrase.words)

    @property
    def phones(self) -> tuple[Segment, ...]:
        """The phones of all segments, after alignment."""
        return tuple(phone for phrase in self.segments for phone in phrase.phones)

    def __repr__(self) -> str:
        sizes = f"{self.duration:.1f} s, {len(self.segments)} segments, {len(self.words)} words"
        return f"<Transcription of {self.id or 'a recording'}: {sizes}>"

    def write(
        self,
        path: PathLike,
        *,
        template: PathLike | None = None,
        tiers: str | Sequence[str] | None = None,
    ) -> None:
        """Write a file in the format that its name implies.

        ELAN and Praat files have the tiers ``text``, ``words`` and ``confidence``, and in
        ``unchecked`` the record of what nobody has corrected yet. Subtitles and plain text have
        an entry for each segment, and CTM a line for each word.

        Parameters
        ----------
        path : path
            Ends in ``.eaf``, ``.TextGrid``, ``.srt``, ``.vtt``, ``.ctm``, ``.rttm``, ``.json``
            or ``.txt``.
        template : path, optional
            An ELAN template (``.etf``) or ``.eaf`` file. The new ``.eaf`` has its tiers and types,
            with the text in the transcription tier.
        tiers : str or list of str, optional
            The template's transcription tiers, if their names do not tell.

        Raises
        ------
        FileExistsError
            Rather than replace an annotation file, or the transcript beside the recording. One
            that this method wrote is replaced as long as nobody has edited it.
        """
        form = format_named(path)
        if form is None:
            raise ValueError(
                f"Cannot tell a format from the name {path}. End it in one of "
                f"{', '.join(SUFFIXES.values())}."
            )
        refuse_inputs(path, [template])
        project = None if template is None else Template.read(template, tier_patterns(tiers))
        data = rendered(self, form, path, template=project)
        if form in ANNOTATIONS or (form == "text" and self.path and lies_beside(path, self.path)):
            return write_guarded(path, data)
        with atomic_write(path) as file:
            file.write(data)


def as_draft(result: Transcription, path: PathLike, level: str = "words") -> Draft:
    """Return what a format's writer takes."""
    others = {name: parts for name in ("skipped", "unsaid") if (parts := getattr(result, name))}
    return Draft(
        result.segments, others, result.duration, result.id, result.path, Path(path), level
    )


class Template(NamedTuple):
    """An ELAN template, and the tiers in it that get the text."""

    path: Path
    tiers: list[str]

    @classmethod
    def read(
        cls, path: PathLike, patterns: Sequence[str] = (), preferred: Sequence[str] = ()
    ) -> "Template":
        """Check a template, and choose its tiers."""
        return cls(path := Path(path).expanduser(), template_tiers(path, patterns, preferred))


def tier_patterns(tiers: str | Sequence[str] | None) -> list[str]:
    """Return the argument ``tiers`` as a list."""
    return [tiers] if isinstance(tiers, str) else list(map(str, () if tiers is None else tiers))


def rendered(
    result: Transcription,
    form: str,
    path: PathLike,
    tier: str = "words",
    template: Template | None = None,
) -> bytes:
    """Return the file that is to lie at ``path``. ``tier`` is what CTM lists."""
    draft = as_draft(result, path, tier)
    if template is None:
        return WRITERS[form](draft).encode(errors="backslashreplace")
    if form != "eaf":
        raise ValueError(f"A template is for ELAN files, so {path} must end in .eaf.")
    return draft_in_template(draft, *template).encode()


def phrase_of(words: Sequence[Segment], start: float, end: float, **more: Any) -> Phrase:
    """Return words as a phrase, whose confidence is the mean of theirs."""
    known = [word.confidence for word in words if word.confidence is not None]
    confidence = sum(known) / len(known) if known else None
    text = " ".join(word.label for word in words)
    return Phrase(text, start, end, confidence=confidence, words=tuple(words), **more)


def phrases_in(result: Hypothesis | Alignment, source: Utterance) -> list[Phrase]:
    """Return an utterance's result in the times of its recording."""
    offset, speaker = source.start or 0.0, None if source.speaker is None else str(source.speaker)
    end = result.duration if source.end is None else source.end - offset
    whole = phrase_of(result.words, 0.0, end, phones=getattr(result, "phones", ()))
    return [
        replace(
            shifted([phrase], offset)[0],
            words=shifted(phrase.words, offset),
            phones=shifted(phrase.phones, offset),
            speaker=getattr(phrase, "speaker", None) or speaker,
            channel=source.channel,
            is_unchecked=isinstance(result, Hypothesis),
        )  # type: ignore[call-arg,misc]
        for phrase in getattr(result, "segments", ()) or [whole]
        if phrase.words
    ]


def joined(
    parts: Iterable[tuple[Utterance, Hypothesis | Alignment]],
    duration: float,
    name: str | None,
    path: str | None,
) -> Transcription:
    """Put the results of a recording's utterances together."""
    phrases, skipped, unsaid = list[Phrase](), list[Segment](), list[Segment]()
    for source, result in parts:
        phrases += phrases_in(result, source)
        skipped += shifted(getattr(result, "skipped", ()), source.start or 0.0)
        unsaid += shifted(getattr(result, "unsaid", ()), source.start or 0.0)
    for segments in (phrases, skipped, unsaid):
        segments.sort(key=lambda segment: segment.start)
    return Transcription(tuple(phrases), duration, name, path, tuple(skipped), tuple(unsaid))


def each_recording(
    utterances: Sequence[Utterance],
    results: Iterable[Hypothesis | Alignment | None],
    names: Mapping[str, str] | None = None,
) -> Iterator[Transcription]:
    """Yield each recording as soon as its last result has come. ``names`` are by path."""
    left = Counter(os.fspath(utterance.data) for utterance in utterances)
    parts: dict[str, list[Any]] = defaultdict(list)
    for utterance, result in zip(utterances, results, strict=True):
        path = os.fspath(utterance.data)
        parts[path] += [(utterance, result)] * (result is not None)
        left[path] -= 1
        if not left[path] and (own := parts.pop(path)):
            name = names[path] if names else Path(path).stem
            yield joined(own, audio_duration(path), name, os.path.abspath(path))


def by_recording(
    X: Iterable[Utterance], results: Iterable[Hypothesis | Alignment]
) -> list[Transcription]:
    """Put the results of segments together, in the times of their recordings.

    Parameters
    ----------
    X : sequence of Utterance
        Parts of audio files, such as the ``data`` of an annotated corpus.
    results : sequence of Hypothesis or Alignment
        What :func:`decode` or :func:`align` returned for them.

    Returns
    -------
    list of Transcription
        One for each audio file, with ``write(path)``.
    """
    utterances, results = [Utterance(u) if is_path(u) else u for u in X], list(results)
    if not all(isinstance(u, Utterance) and is_path(u.data) for u in utterances):
        raise TypeError("X must hold paths, or Utterance records of parts of audio files.")
    if len(results) != len(utterances):
        raise ValueError(f"There are {len(utterances)} utterances but {len(results)} results.")
    return list(each_recording(utterances, results))
