"""Recognise the layout of a corpus and load it."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from sklearn.utils import Bunch

from skhmtsr._annotations.formats import (
    ANNOTATION_SUFFIXES,
    TRANSCRIPT_SUFFIXES,
    is_annotation,
    is_tiered,
    read_transcript,
    timed_text,
)
from skhmtsr._annotations.unread import why_unread
from skhmtsr._audio.suffixes import AUDIO_SUFFIXES, is_recording
from skhmtsr._data.finder import all_files, is_clutter
from skhmtsr._data.items import object_array
from skhmtsr._data.text import PathLike
from skhmtsr.datasets._entries import Corpus, to_bunch, untranscribed_utterances
from skhmtsr.datasets._folders import (
    Options,
    annotation_beside,
    read_folder,
    read_one,
    unread_beside,
)
from skhmtsr.datasets._manifest import manifest_columns, read_manifest
from skhmtsr.datasets._times import impossible_times
from skhmtsr.datasets._toolkits import read_kaldi, read_sphinx
from skhmtsr.datasets._transcripts import mark_comments, set_aside_untranscribed

_TABLES = (".csv", ".tsv")
_OTHER_TABLES = (".txt", ".tab", ".psv", ".gz", ".jsonl", ".json")
_NAMES_AUDIO = re.compile(rb"\.(wav|flac|mp3|ogg|opus|m4a)\b", re.IGNORECASE)
_MAX_SEARCHED = 200  # text files that are opened to find a manifest


def lists_in(folder: Path, encoding: str | None) -> list[Path]:
    """Return the manifests, Sphinx lists and Kaldi folders that describe a folder's audio."""
    paths = sorted([*folder.iterdir(), *folder.glob("etc/*.fileids")])
    # Beside annotation files, a table without text is a catalogue of the sessions.
    needed = {"path", "text"} if any(map(is_tiered, paths)) else {"path"}
    return [
        path
        for path in paths
        if not is_clutter(path.name)
        and (
            path.suffix.lower() == ".fileids"
            or os.path.isfile(path / "wav.scp")
            or (path.suffix.lower() in _TABLES and needed <= manifest_columns(path, encoding))
        )
    ]


def _lists_below(files: Sequence[Path], encoding: str | None) -> list[Path]:
    """Return the lists with transcripts that lie deeper in a folder, or have another suffix."""
    stems = {path.with_suffix("") for path in files if is_recording(path)}
    if any(
        is_annotation(path)
        or (path.suffix.lower() in TRANSCRIPT_SUFFIXES and path.with_suffix("") in stems)
        for path in files
    ):
        return []
    lists = [p.parent for p in files if p.name == "wav.scp" and p.with_name("text").is_file()]
    tables = [path for path in files if path.suffix.lower() in _TABLES + _OTHER_TABLES]
    for path in sorted(tables, key=lambda path: len(path.parts))[:_MAX_SEARCHED]:
        try:
            lists += [path] * ("text" in manifest_columns(path, encoding))
        except ValueError as error:  # notes of any kind lie in a corpus, in any encoding
            with open(path, "rb") as file:
                if _NAMES_AUDIO.search(file.read(4096)) and "readme" not in path.name.lower():
                    warnings.warn(f"A list of recordings is not read. {error}", stacklevel=4)
    return lists


def _read_lists(folder: Path, lists: list[Path], options: Options) -> Corpus:
    """Read a folder's one list, or a list in each of its subfolders."""
    homes = {path.parent for path in lists if path.is_file() and path.parent != folder.absolute()}
    if len(lists) > 1 and (len(homes) < len(lists) or folder in homes):
        raise ValueError(
            f"{folder} holds several lists of utterances. Load one of them: "
            f"{', '.join(map(str, lists))}."
        )
    parts = [_read(path, options) for path in lists]
    return Corpus(
        [entry for part in parts for entry in part.entries],
        [f"Read {path}." for path in lists] + [note for part in parts for note in part.notes],
        unchecked=sum((part.unchecked for part in parts), Counter()),
    )


def _read(path: Path, options: Options) -> Corpus:
    encoding, suffix = options.encoding, path.suffix.lower()
    if not path.exists():
        raise FileNotFoundError(f"There is no corpus at {path}. Give a manifest or a folder.")
    if path.is_dir():
        if (path / "wav.scp").is_file():
            return read_kaldi(path, encoding)
        if lists := lists_in(path, encoding):
            return _read_lists(path, lists, options)
        folder = path.resolve() if ".." in path.parts else path.absolute()
        files = all_files(folder)
        if lists := _lists_below(files, encoding):
            return _read_lists(folder, lists, options)
        return read_folder(folder, files, options)
    if path.name == "wav.scp":
        return read_kaldi(path.parent, encoding)
    if suffix in (".fileids", ".transcription"):
        return read_sphinx(path if suffix == ".fileids" else path.with_suffix(".fileids"), encoding)
    if is_recording(path):
        if annotation := annotation_beside(path, encoding, options.tiers):
            return read_one(annotation, options, path)
        raise ValueError(
            unread_beside(path)
            or f"{path} is one recording. Give its folder or a manifest that lists it."
        )
    if reason := why_unread(path):
        raise ValueError(reason)
    if suffix in ANNOTATION_SUFFIXES or (
        not manifest_columns(path, encoding) and timed_text(path, read_transcript(path, encoding))
    ):
        return read_one(path, options)
    return read_manifest(path, encoding)


def _missing(corpus: Corpus, allow_missing: bool) -> dict[int, str]:
    entries = corpus.entries
    missing = {
        i: f"{entry.where}: there is no audio file {entry.path}"
        for i, entry in enumerate(entries)
        if not os.path.isfile(entry.path)
    }
    if missing:
        message = (
            f"{next(iter(missing.values()))} ({len(missing)} of {len(entries)} utterances lack "
            "their audio). Correct the paths, or put the recordings in a folder beside the list"
        )
        if not allow_missing:
            raise FileNotFoundError(f"{message}. allow_missing=True lists them all.")
        corpus.notes += [f"{message}."] * (len(missing) > 3)
    # A few wrong rows do not stop the others from loading: each is told when its audio is read.
    beyond = impossible_times(entries)
    missing |= beyond if allow_missing else {}
    if any(entry.text is not None for entry in entries):
        bare = {i: entry for i, entry in enumerate(entries) if entry.text is None}
        missing |= {
            i: f"{entry.where} has {'an empty' if entry.source else 'no'} transcript"
            for i, entry in bare.items()
        }
    return missing


def load_corpus(
    path: PathLike,
    *,
    language: str | None = None,
    encoding: str | None = None,
    allow_missing: bool = False,
    tiers: str | Sequence[str] | None = None,
) -> Bunch:
    """Load a corpus's transcripts and labels. The audio stays on disk.

    Parameters
    ----------
    path : path
        One of:

        - a folder of recordings with annotation files: ELAN ``.eaf`` or its tab-delimited
          export, Praat TextGrids, CHAT, Pangloss XML, Audacity labels, SRT or WebVTT; or one
          such file;
        - a CSV or TSV manifest with the column ``path`` and any of ``text``, ``speaker``,
          ``language``, ``id``, ``channel``, ``start`` and ``end`` (seconds);
        - a Kaldi data folder, or a Sphinx ``.fileids`` file;
        - a folder of audio with a ``.txt`` or ``.lab`` beside each file;
        - a folder with a subfolder of audio per label, or with audio alone.
    language : str, optional
        The language of the utterances for which the corpus names none.
    encoding : str, optional
        The code page of text files that are not Unicode, such as ``"cp1252"``.
    allow_missing : bool, default=False
        Keep utterances whose audio file does not exist and list them in ``missing``, instead
        of raising ``FileNotFoundError``. So too for audio in a folder that lacks its transcript
        or label, and for speech with an empty transcript, whose ``target`` is then None.
    tiers : str or list of str, optional
        The annotation tiers that hold the transcription; ``*`` stands for any text. By default
        each speaker's one plausible tier is taken, and a ``ValueError`` lists the tiers if
        there are more.

    Returns
    -------
    Bunch
        data : ndarray of Utterance
            Each has an absolute path and a unique id.
        target : ndarray of str, or None
            The transcripts; None if the corpus has none. A comment such as ``((child cries))``
            is one filler, ``[child_cries]``.
        speakers : ndarray
            The speaker of each utterance, or None where it is unknown.
        missing : dict
            A message for each position in ``data`` that lacks its audio or its transcript.
        untranscribed : ndarray of Utterance
            In an annotated corpus, the stretches of a second or more without an annotation,
            and the recordings without any; in any corpus, speech whose transcript is empty.
            :func:`skhmtsr.segment` finds the speech in them.
        sources : ndarray
            The file that each transcript was read from, or None.
        overlaps : int
            The number of annotated utterances that overlap another. They are kept.
        unchecked : int
            The number of segments that are left out because a model wrote their text and nobody
            has checked it.
        notes : list of str
            What the loader decided, such as which tiers it took.
    """
    patterns = (
        (tiers,) if isinstance(tiers, str) else tuple(map(str, () if tiers is None else tiers))
    )
    corpus = _read(Path(path).expanduser(), Options(encoding, allow_missing, patterns))
    if not corpus.entries:
        raise ValueError(
            f"{path} has no utterances. Give a list with at least one row, or a folder of audio "
            f"files ({', '.join(AUDIO_SUFFIXES[:6])}, .m4a and others)."
        )
    mark_comments(corpus)
    set_aside_untranscribed(corpus, keep_places=allow_missing)
    missing = _missing(corpus, allow_missing)
    bunch = to_bunch(corpus.entries, language)
    texts = () if bunch.target is None else filter(None, bunch.target)
    if joined := [word for text in texts for word in text.split(" ") if len(word.split()) > 1]:
        corpus.notes.append(
            f"{len(joined)} words hold a no-break space, such as {joined[0]!r}. Each counts as one."
        )
    return Bunch(
        **bunch,
        missing=missing,
        untranscribed=untranscribed_utterances(corpus.untranscribed, bunch.data, language),
        sources=object_array([entry.source and str(entry.source) for entry in corpus.entries]),
        overlaps=corpus.overlaps,
        unchecked=corpus.unchecked.total(),
        notes=corpus.notes,
    )
