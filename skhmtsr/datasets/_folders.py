"""Read corpora that have no list: recordings with text beside them, or a folder per label."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from skhmtsr._annotations.formats import (
    BY_PREFERENCE,
    TEXT_SUFFIXES,
    TRANSCRIPT_SUFFIXES,
    is_annotation,
    is_tiered,
    read_annotation,
    read_transcript,
    timed_text,
)
from skhmtsr._annotations.labels import has_stray_times
from skhmtsr._annotations.pairing import Pair, Recordings, by_recording, no_recording
from skhmtsr._annotations.placeholders import is_blank
from skhmtsr._annotations.records import Annotation
from skhmtsr._annotations.speaker_labels import split_speakers
from skhmtsr._annotations.tier_names import Role
from skhmtsr._annotations.tiers import listing, speech_tiers, transcription_tiers, utterances_of
from skhmtsr._annotations.unread import DOCUMENTS, UNREAD_SUFFIXES, why_unread
from skhmtsr._audio.suffixes import is_recording, needs_pyav
from skhmtsr._data.comments import with_fillers
from skhmtsr._data.finder import FileFinder, name_key
from skhmtsr._data.text import nfc, split_words
from skhmtsr.datasets._annotated import read_annotated, unchecked_note
from skhmtsr.datasets._entries import Corpus, Entry, some
from skhmtsr.datasets._files import readable, recordings_among
from skhmtsr.datasets._lists import in_lists, in_other_folder
from skhmtsr.datasets._transcripts import has_speech

_CLIP_SECONDS = 30
_HTK_CLIP = 60e7  # in units of 100 ns
_MAX_SNIFFED_BYTES = 20 << 20
WORKBOOKS = (".xlsx", ".xls", ".ods")


@dataclass(frozen=True)
class Options:
    """The arguments of ``load_corpus`` that its readers need."""

    encoding: str | None = None
    allow_missing: bool = False
    tiers: tuple[str, ...] = ()


def _finder(audio: Path) -> FileFinder:
    return FileFinder(audio.absolute().parent)


def _words(annotation: Annotation) -> str:
    intervals = (one for tier in transcription_tiers(annotation) for one in utterances_of(tier))
    return " ".join(i.text for i in sorted(intervals, key=lambda i: i.start) if not i.is_unchecked)


def _without_names(text: str) -> str:
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    return "\n".join(words for _, words in split_speakers(lines))


def _transcript(path: Path, encoding: str | None) -> str | Annotation:
    """Return the words of a whole recording, or else the annotation that gives them times."""
    text = read_transcript(path, encoding)
    if (annotation := timed_text(path, text)) is None:
        if has_stray_times(text):
            warnings.warn(
                f"{path} seems to have times in it, and they are read as words. Put the start "
                "and the end first on each line, or remove them.",
                stacklevel=2,
            )
        return _without_names(text)
    intervals = [interval for tier in annotation.tiers for interval in tier.intervals]
    is_htk = path.suffix.lower() == ".lab" and not annotation.has_unit
    is_clip = all(i.end <= _HTK_CLIP and " " not in i.text for i in intervals)
    return _words(annotation) if is_htk and is_clip else annotation


def _is_draft(path: Path, encoding: str | None) -> bool:
    try:
        return is_tiered(path) and read_annotation(path, encoding).is_draft
    except ValueError:  # told when it is read for its text
        return False


def _yields_to_text(path: Path, options: Options) -> bool:
    """Beside a transcript, a draft, an aligner's output or a clip's TextGrid adds nothing."""
    if _is_draft(path, options.encoding):
        return True
    if path.suffix.lower() == ".eaf" or (options.tiers and is_tiered(path)):
        return False
    try:
        roles = speech_tiers(read_annotation(path, options.encoding))
    except ValueError:
        return True
    ends = [tier.intervals[-1].end for tier, role in roles.items() if role is not Role.WORDS]
    return max(ends, default=0) <= _CLIP_SECONDS


def _whole_text(path: Path, encoding: str | None) -> str:
    return _without_names(read_transcript(path, encoding))


def transcript_in(path: Path, encoding: str | None) -> str:
    """Return all the words of a transcript or an annotation file."""
    is_text = not is_annotation(path) and not why_unread(path)
    text = _transcript(path, encoding) if is_text else read_annotation(path, encoding)
    return " ".join(split_words(with_fillers(text if isinstance(text, str) else _words(text))))


def unread_beside(audio: Path) -> str | None:
    """Name the transcript beside a recording, if it is in a format that is not read."""
    finder = _finder(audio)
    paths = (finder.find(audio.stem, [suffix]) for suffix in (*UNREAD_SUFFIXES, ".xml"))
    return next(filter(None, map(why_unread, filter(None, paths))), None)


def transcript_beside(audio: Path, encoding: str | None) -> str | None:
    """Return the words in the .lab or .txt file that is named like a recording.

    There are none if there is no such file, or if it is empty although somebody speaks.
    """
    if (path := _finder(audio).find(audio.stem, TRANSCRIPT_SUFFIXES)) is None:
        if reason := unread_beside(audio):
            warnings.warn(reason, stacklevel=2)
        return None
    if is_blank(text := transcript_in(path, encoding)):
        return None if has_speech(Entry(audio, str(audio))) else ""
    return text


def annotation_beside(audio: Path, encoding: str | None, tiers: Sequence[str] = ()) -> Path | None:
    """Return the file that is named like a recording and gives its text times, if there is one."""
    finder, options = _finder(audio), Options(encoding, tiers=tuple(tiers))
    text = finder.find(audio.stem, TRANSCRIPT_SUFFIXES)
    words = _transcript(text, encoding) if text else None
    is_plain = isinstance(words, str) and not is_blank(words)
    is_timed, draft = isinstance(words, Annotation), None
    for suffix in BY_PREFERENCE:
        if (path := finder.find(audio.stem, [suffix])) is None:
            continue
        if _is_draft(path, encoding):
            draft = None if is_plain else path
        elif is_annotation(path):
            if not is_plain or not _yields_to_text(path, options):
                return path
        elif (
            suffix in TEXT_SUFFIXES
            and not is_plain
            and (is_timed if path == text else _sniffed(path, encoding))
        ):
            return path
    return draft


def _sniffed(path: Path, encoding: str | None) -> Annotation | None:
    """Return a text file's annotation, unless it has no times or only measurements."""
    if os.path.getsize(path) > _MAX_SNIFFED_BYTES:
        return None
    annotation = timed_text(path, read_transcript(path, encoding))
    texts = (i.text for tier in (annotation.tiers if annotation else ()) for i in tier.intervals)
    return annotation if any(not re.fullmatch(r"[-+\d\s.,;e]{3,}", t) for t in texts) else None


def _other_annotations(
    files: Sequence[Path], recordings: Sequence[Path], plain: Sequence[Path], options: Options
) -> Iterator[Annotation]:
    """Yield the annotations among files that are not a recording's own .txt or .lab."""
    stems = {name_key(path.stem) for path in recordings}
    transcribed = {name_key(path.stem) for path in plain}
    for path in files:
        suffix, stem = path.suffix.lower(), name_key(path.stem)
        if is_annotation(path):
            if stem not in transcribed or not _yields_to_text(path, options):
                yield read_annotation(path, options.encoding)
        elif suffix in TEXT_SUFFIXES and stem not in transcribed:
            # Notes and lists of any kind lie in a corpus, in any encoding.
            with contextlib.suppress(*(() if stem in stems else (ValueError, OSError))):
                if annotation := _sniffed(path, options.encoding):
                    yield annotation


def no_transcription(annotation: Annotation, corpus: Corpus) -> ValueError:
    """Return the error for an annotation that gave no utterance."""
    if corpus.unchecked:
        return ValueError(f"No transcription yet. {unchecked_note(corpus.unchecked)}")
    if tiers := listing(annotation):
        return ValueError(
            f"No transcription yet: {annotation.path} has no tier that looks like one. If it has, "
            f"name it with --tier NAME, or tiers=[...] in Python:{tiers}"
        )
    return ValueError(f"No transcription yet: {annotation.path} has no intervals with text.")


def _unread(
    files: Sequence[Path], recordings: Sequence[Path], transcribed: set[Path]
) -> str | None:
    """Name the transcripts in other formats that belong to recordings which have no text."""
    stems = {name_key(path.stem) for path in recordings}
    done = {name_key(path.stem) for path in transcribed}
    reasons = []
    for path in files:
        stem = name_key(path.stem)
        stem = stem if stem in stems else Path(stem).stem  # as in talk.wav.json
        may_cover_any = not done and path.suffix.lower() not in DOCUMENTS
        if stem not in done and (stem in stems or may_cover_any) and (why := why_unread(path)):
            reasons.append(why)
    if len(reasons) > 1:
        return f"{reasons[0]} There are {len(reasons)} such files."
    return reasons[0] if reasons else None


def _pairs(
    folder: Path, files: Sequence[Path], annotations: Sequence[Annotation], recordings: list[Path]
) -> tuple[list[Pair], list[Annotation]]:
    """Return the annotations with their recordings, and those that have none."""
    index, pairs, orphans = Recordings(folder, files), [], []
    for annotation in (part for each in annotations for part in by_recording(each)):
        if pair := index.pair(annotation):
            pairs.append(pair)
        elif any(tier.intervals for tier in annotation.tiers):
            orphans.append(annotation)
    if len(recordings) == len(orphans) == len(annotations) == 1 and not orphans[0].media:
        return [Pair(orphans[0], recordings[0])], []  # such as Audacity's "Labels 1.txt"
    return pairs, orphans


def _subfolder(path: Path, folder: Path) -> str | None:
    return nfc("/".join(path.relative_to(folder).parts[:-1])) or None


def _with_transcripts(
    folder: Path, recordings: list[Path], texts: dict[Path, tuple[Path, str]], options: Options
) -> list[Entry]:
    absent = [path for path in recordings if path not in texts]
    if not options.allow_missing and not all(map(needs_pyav, absent)):
        raise ValueError(
            f"{len(absent)} of {len(recordings)} audio files have no .txt or .lab beside them, "
            f"such as {absent[0]}. "
            + (unread_beside(absent[0]) or "Add the transcripts or move those files away.")
        )
    if absent and not options.allow_missing:
        message = f"Left out, for want of a transcript: {some([str(path) for path in absent])}."
        warnings.warn(message, stacklevel=2)
    entries = []
    for path in recordings:
        source, text = texts.get(path, (None, None))
        if source or options.allow_missing:
            entries.append(Entry(path, str(path), text, _subfolder(path, folder), source=source))
    return entries


def _labelled(folder: Path, path: Path, allow_missing: bool) -> Entry:
    names = [nfc(name) for name in path.relative_to(folder).parts[:-1]]
    if not names and not allow_missing:
        raise ValueError(
            f"{path} has no label, while other audio in {folder} is in a folder per label. "
            "Move it into one, or list the files in a manifest."
        )
    return Entry(path, str(path), names[0] if names else None, speaker="/".join(names[1:]) or None)


def _without_text_beside(
    folder: Path, files: Sequence[Path], recordings: list[Path], options: Options
) -> Corpus:
    texts = in_lists(recordings, files, options.encoding) or {
        path: (source, _whole_text(source, options.encoding))
        for path, source in in_other_folder(recordings, files).items()
    }
    if texts:
        sources = dict.fromkeys(str(source.relative_to(folder)) for source, _ in texts.values())
        top = Path(os.path.commonpath([path.parent for path in recordings]))
        entries = _with_transcripts(top, recordings, texts, options)
        return Corpus(entries, [f"Transcripts are from {some(list(sources))}."])
    if workbook := next((path for path in files if path.suffix.lower() in WORKBOOKS), None):
        message = f"{workbook} is not read. If it holds the transcripts, save it as CSV."
        warnings.warn(message, stacklevel=2)
    if all(path.parent == folder for path in recordings):
        return Corpus([Entry(path, str(path)) for path in recordings])
    recordings = [path for path in recordings if path.parent != folder or not needs_pyav(path)]
    entries = [_labelled(folder, path, options.allow_missing) for path in recordings]
    labels = [repr(label) for label in dict.fromkeys(entry.text for entry in entries) if label]
    note = (
        f"No transcripts were found, so the words are the folders' names: {some(labels, 5)}. If "
        "those are speakers, add a manifest, or a .txt or an .eaf beside each recording."
    )
    stems = {path.with_suffix("") for path in recordings}
    if beside := [p.name for p in files if p.with_suffix("") in stems and not is_recording(p)]:
        note += f" These files beside the recordings are not read: {some(beside)}."
    return Corpus(entries, [note])


def _with_annotations(
    folder: Path,
    recordings: list[Path],
    pairs: Sequence[Pair],
    texts: dict[Path, tuple[Path, str]],
    options: Options,
) -> Corpus:
    corpus = read_annotated(pairs, options.tiers)
    annotated = {entry.path for entry in corpus.entries}
    if not annotated and not texts:
        raise no_transcription(
            max((pair.annotation for pair in pairs), key=lambda a: len(listing(a))), corpus
        )
    # Where no tier names a speaker, a folder of several recordings may.
    for i, entry in enumerate(corpus.entries):
        if entry.speaker is None and entry.path.is_relative_to(folder):
            is_beside = entry.source is not None and entry.source.parent == entry.path.parent
            corpus.entries[i] = replace(
                entry, speaker=_subfolder(entry.path, folder) if is_beside else None
            )
    events = [(pair.recording, *pair.others) for pair in pairs if pair.recording in annotated]
    known = {path.with_suffix("") for event in events for path in event}
    rest = readable([path for path in recordings if path.with_suffix("") not in known])
    corpus.entries += _with_transcripts(folder, [p for p in rest if p in texts], texts, options)
    if unused := [texts[path][0].name for path in sorted(annotated.intersection(texts))]:
        corpus.notes.append(f"Not read, since an annotation gives times: {some(unused)}.")
    if bare := [path for path in rest if path not in texts]:
        corpus.untranscribed += [Entry(path, str(path)) for path in bare]
        corpus.notes.append(f"Recordings without a transcript: {some([p.name for p in bare])}.")
    return corpus


def _read_recordings(
    folder: Path, files: Sequence[Path], recordings: list[Path], options: Options
) -> Corpus:
    finder = FileFinder(folder)
    texts, pairs = dict[Path, tuple[Path, str]](), list[Pair]()
    for path in recordings:
        if source := finder.find(
            str(path.relative_to(folder).with_suffix("")), TRANSCRIPT_SUFFIXES
        ):
            text = _transcript(source, options.encoding)
            if isinstance(text, str):
                texts[path] = source, text
            else:
                pair = Recordings(path.parent, [path]).pair(text) if text.media else None
                pairs.append(pair if pair and pair.recording == path else Pair(text, path))
    taken = {source for source, _ in texts.values()} | {pair.annotation.path for pair in pairs}
    others = [path for path in files if path not in taken]
    plain = [path for path, (_, text) in texts.items() if not is_blank(text)]
    annotations = list(_other_annotations(others, recordings, plain, options))
    paired, orphans = _pairs(folder, files, annotations, [] if texts or pairs else recordings)
    pairs += paired
    if orphans:
        message = no_recording(orphans[0]) + (
            f" ({len(orphans)} files lack one)." if orphans[1:] else "."
        )
        is_needed = not recordings or any(
            a.media or a.path.suffix.lower() == ".eaf" for a in orphans
        )
        if is_needed and not pairs and not texts:
            raise FileNotFoundError(message)
        warnings.warn(message, stacklevel=2)
    if pairs:
        return _with_annotations(folder, recordings, pairs, texts, options)
    recordings = readable(recordings)
    if texts:
        return Corpus(_with_transcripts(folder, recordings, texts, options))
    return _without_text_beside(folder, files, recordings, options) if recordings else Corpus([])


def read_folder(folder: Path, files: Sequence[Path], options: Options) -> Corpus:
    """Return the recordings among a folder's files, with whatever text or labels they have."""
    recordings = recordings_among(files)
    corpus = _read_recordings(folder, files, recordings, options)
    if (reason := _unread(files, recordings, {e.path for e in corpus.entries if e.source})) is None:
        return corpus
    if any(entry.source for entry in corpus.entries):
        warnings.warn(reason, stacklevel=2)
        return corpus
    if not options.allow_missing:
        raise ValueError(f"{reason} If it is not the transcript, move it out of {folder}.")
    # The folders' names are not the words, then.
    entries = [Entry(p, str(p), speaker=_subfolder(p, folder)) for p in readable(recordings)]
    return Corpus(entries, [reason])


def read_one(path: Path, options: Options, recording: Path | None = None) -> Corpus:
    """Return the utterances of one annotation file."""
    path = path.absolute()
    pairs, orphans = [], []
    files = [recording.absolute()] if recording else sorted(path.parent.iterdir())
    index = Recordings(path.parent, files)
    for annotation in by_recording(read_annotation(path, options.encoding)):
        pair = index.pair(annotation)
        if recording and (pair is None or pair.recording != files[0]):
            pair = Pair(annotation, files[0])
        if pair:
            pairs.append(pair)
        else:
            orphans.append(annotation)
    if orphans:
        raise FileNotFoundError(no_recording(orphans[0]) + ".")
    corpus = read_annotated(pairs, options.tiers)
    if not corpus.entries:
        raise no_transcription(pairs[0].annotation, corpus)
    return corpus
