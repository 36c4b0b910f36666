"""``fill``: drafts in the user's own ELAN or Praat file."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skhmtsr._annotations.blanks import Coverage
from skhmtsr._annotations.drafting import (
    Editor,
    by_tier,
    part_tiers,
    put_parts,
    put_phrase,
    voice_of,
)
from skhmtsr._annotations.guard import refuse_inputs, write_guarded
from skhmtsr._annotations.records import Tier
from skhmtsr._annotations.segments import Phrase, Segment, shifted
from skhmtsr._annotations.spans import Span
from skhmtsr._annotations.transcription import phrase_of, tier_patterns
from skhmtsr._data.receipts import Receipt, path_checksum
from skhmtsr._data.text import PathLike
from skhmtsr._data.training_record import record_in
from skhmtsr._data.utterance import Utterance
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._features.activity import MAX_LENGTH, MIN_PAUSE, check_lengths, name_of
from skhmtsr._transcription.marked import MarkedRecording
from skhmtsr._transcription.recordings import longest_uncut, pause_for
from skhmtsr._transcription.speakers import Speakers, parse_speakers, split_beside, split_by_speaker
from skhmtsr._transcription.speech import (
    Progress,
    length,
    segment_batches,
    speech_in,
    terminal_progress,
)


@dataclass(frozen=True, repr=False)
class FilledAnnotation:
    """A copy of an ELAN or Praat file with drafts in it.

    Attributes
    ----------
    segments : dict
        For the name of each transcription tier, the drafted segments as a tuple of ``Phrase``, in
        the annotation file's times.
    n_added : int
        How many of them are new segments.
    n_without_words : int
        How many marked segments stay as they were, since no word was recognised in them.
    path, recording : str
        The annotation file that was filled, and its audio file.
    """

    segments: dict[str, tuple[Phrase, ...]]
    n_added: int
    n_without_words: int
    path: str
    recording: str
    data: bytes = field(repr=False)

    @property
    def n_drafted(self) -> int:
        """The number of segments that got text."""
        return sum(map(len, self.segments.values()))

    def __repr__(self) -> str:
        return f"<FilledAnnotation of {Path(self.path).name}: {self.n_drafted} segments drafted>"

    def write(self, path: PathLike) -> None:
        """Write the copy, in the format of the original.

        Parameters
        ----------
        path : path
            Any name but the original's, with the same suffix.

        Raises
        ------
        FileExistsError
            Rather than replace a file. An earlier copy of the same original is replaced as long
            as nobody has edited it.
        """
        check_copy_name(self.path, path)
        refuse_inputs(path, [self.path, self.recording])
        write_guarded(path, self.data, Receipt(original=path_checksum(self.path)))


def check_copy_name(original: PathLike, path: PathLike) -> None:
    """Refuse a name that promises another format than the original's."""
    if Path(path).suffix.lower() != (suffix := Path(original).suffix).lower():
        raise ValueError(f"A filled copy of {original} must end in {suffix}, unlike {path}.")


def _recognise(
    model: FittedModel,
    marked: MarkedRecording,
    segments: Sequence[tuple[Span, str | None]],
    progress: Progress,
    lengths: dict[str, float],
) -> list[Phrase]:
    """Return a phrase for each span with its speaker. A long one is recognised in parts."""
    name, parts = name_of(marked.recording), list[tuple[Utterance, int]]()
    longest = longest_uncut(model)
    for i, (span, speaker) in enumerate(segments):
        whole = marked.utterance(span, name if speaker is None else speaker)
        is_long = length(whole) > longest
        parts += (
            (p, i) for p in (speech_in(whole, progress, **lengths)[0] if is_long else [whole])
        )
    parts.sort(key=lambda pair: pair[0].start or 0.0)
    is_named = any(speaker is not None for _, speaker in segments)
    batches = segment_batches(
        marked.recording, [part for part, _ in parts], "Recognising", progress, is_named
    )
    hypotheses = [hypothesis for batch in batches for hypothesis in model.decode(batch)]
    words = [list[Segment]() for _ in segments]
    for (part, i), hypothesis in zip(parts, hypotheses, strict=True):
        words[i] += shifted(hypothesis.words, (part.start or 0.0) - marked.offset)
    return [
        phrase_of(own, *span, speaker=speaker, is_unchecked=True)
        for own, (span, speaker) in zip(words, segments, strict=True)
    ]


def _new_segments(
    model: FittedModel,
    marked: MarkedRecording,
    blanks: dict[Tier, list[Span]],
    spans: Sequence[Span],
    speakers: Speakers,
) -> list[tuple[Span, str | None]]:
    """Say who speaks in unmarked speech. The file's own turns teach the voices of its tiers."""
    turns = marked.turns(blanks)
    names = tuple(dict.fromkeys(str(turn.speaker) for turn in turns))
    if speakers == 1 or (speakers is None and len(names) < 2):
        tier = next((t for t in marked.tiers if voice_of(t) in names), marked.tiers[0])
        return [(span, marked.speaker(tier)) for span in spans]
    if len(names) > 1 and not isinstance(speakers, tuple):
        speakers = names  # S1 and S2 would go to the tiers in the order of who speaks first
    parts = [marked.utterance(span) for span in spans]
    is_one_known = len(names) == 1 and marked.speaker(marked.tiers[0]) is not None
    if is_one_known and parts and not isinstance(speakers, tuple):
        parts = split_beside(model, marked.recording, parts, speakers, turns)
    else:
        parts = split_by_speaker(model, marked.recording, parts, speakers, annotated=turns)
    free = Coverage(spans)  # rounding must not take a segment into its neighbour
    return [
        (max(own, key=lambda span: span[1] - span[0]), str(part.speaker))
        for part in parts
        if (own := free.parts(*marked.span(part)))
    ]


def _write(editor: Editor, tier: Tier, phrases: Sequence[Phrase]) -> None:
    """Write a tier's drafts. In a draft of ours, the words under them are renewed too."""
    parts = part_tiers(editor, tier)
    corrected = Coverage(
        [i for i in parts["words"].intervals if not i.is_unchecked] if parts else []
    )
    if phrases and not parts:  # the marks that are left show what is still to be checked
        for interval in tier.intervals:
            if not interval.is_unchecked:
                editor.clear(editor.marks_for(tier), interval.start, interval.end)
    for phrase in phrases:
        put_phrase(editor, tier, phrase)
        if not corrected.seconds(phrase.start, phrase.end):
            for part in parts.values():
                editor.clear(part, phrase.start, phrase.end)
            put_parts(editor, parts, phrase)


def fill_marked(
    model: FittedModel,
    marked: MarkedRecording,
    progress: Progress,
    *,
    add_segments: bool = False,
    speakers: Speakers = None,
    **lengths: float,
) -> FilledAnnotation:
    """Draft the empty and the unchecked segments, and perhaps the speech outside all segments."""
    if speakers is not None and not add_segments:
        raise ValueError(
            "Marked segments keep their tiers, so speakers are for new segments only: give "
            "--add-segments, or add_segments=True in Python."
        )
    lengths["min_pause"] = pause_for(model, lengths.get("min_pause", MIN_PAUSE))
    blanks = marked.blanks(lengths.get("max_length", MAX_LENGTH) if add_segments else math.inf)
    segments = [(span, marked.speaker(tier)) for tier, spans in blanks.items() for span in spans]
    n_marked = len(segments)
    if add_segments:
        spans = marked.unmarked(blanks, progress, **lengths)
        segments += _new_segments(model, marked, blanks, spans, speakers)
    phrases = _recognise(model, marked, segments, progress, lengths)
    drafts, each = dict[Tier, list[Phrase]](), iter(phrases)
    for tier, spans in blanks.items():
        drafts[tier] = [phrase for _, phrase in zip(spans, each, strict=False) if phrase.words]
    added = [phrase for phrase in phrases[n_marked:] if phrase.words]
    for tier, own in by_tier(marked.editor, marked.tiers, added).items():
        drafts[tier] = sorted([*drafts.get(tier, ()), *own], key=lambda phrase: phrase.start)
    for tier, own in drafts.items():
        _write(marked.editor, tier, own)
    return FilledAnnotation(
        {tier.name: tuple(own) for tier, own in drafts.items()},
        len(added),
        sum(not phrase.words for phrase in phrases[:n_marked]),
        str(marked.path.absolute()),
        marked.recording.data,
        marked.editor.render(),
    )


def fill(
    model: Any,
    annotation_file: PathLike,
    *,
    tiers: str | Sequence[str] | None = None,
    add_segments: bool = False,
    speakers: Any = None,
    recording: PathLike | None = None,
    encoding: str | None = None,
    min_pause: float = MIN_PAUSE,
    max_length: float = MAX_LENGTH,
) -> FilledAnnotation:
    """Draft the empty segments of an ELAN or Praat file, in its own tiers.

    Segments that hold an earlier draft are drafted again. A person's text is never changed, and
    neither is anything else in the file. Each draft gets a mark on a new tier, such as
    ``unchecked-tx``, and is no transcript for :func:`~skhmtsr.datasets.load_corpus` until somebody
    changes its text, deletes its mark or calls :func:`confirm`.

    Parameters
    ----------
    model : estimator
        A fitted model that takes audio, such as the Pipeline of :func:`make_recognizer`.
    annotation_file : path
        An ``.eaf`` file or a TextGrid. In a TextGrid, an empty interval is drafted if it holds
        speech that is not another speaker's.
    tiers : str or list of str, optional
        The transcription tiers; ``*`` stands for any text. By default they are those that the
        ``train`` command was given, or else those that ``load_corpus`` takes once they have text.
    add_segments : bool, default=False
        Whether to add segments for the speech where nothing is marked.
    speakers : int, "auto" or list of str, optional
        Who speaks in the added segments, as in :func:`transcribe`. If several tiers have
        segments, their speakers' voices are learned from those, also in place of a number.
    recording : path, optional
        The audio file. By default it is the one that the file links, or that has its name.
    encoding : str, optional
        The code page of a file that is not Unicode.
    min_pause, max_length : float
        For new segments, as in :func:`segment`.

    Returns
    -------
    FilledAnnotation
        With ``write(path)``. The original is never changed.
    """
    check_lengths(min_pause, max_length)
    if (fitted := unwrap(model)).extractor is None:
        raise TypeError(
            "fill needs a model that takes audio: a Pipeline that starts with MFCCExtractor or "
            "PretrainedEncoder."
        )
    known = record.options.get("tier", ()) if (record := record_in(fitted.root)) else ()
    marked = MarkedRecording(
        annotation_file, tier_patterns(tiers), known, recording=recording, encoding=encoding
    )
    settings: dict[str, Any] = {"min_pause": min_pause, "max_length": max_length}
    settings |= {"add_segments": add_segments, "speakers": parse_speakers(speakers)}
    filled = fill_marked(fitted, marked, terminal_progress, **settings)
    if not (filled.n_drafted or filled.n_without_words or add_segments):
        warnings.warn(describe_nothing_to_fill(filled), stacklevel=2)
    return filled


def describe_nothing_to_fill(filled: FilledAnnotation) -> str:
    """Say that a file has no segment that waits for text."""
    return (
        f"{filled.path} has no empty or unchecked segment on {', '.join(filled.segments)}. To "
        "draft speech where nothing is marked, give --add-segments, or add_segments=True in Python."
    )
