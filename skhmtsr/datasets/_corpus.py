"""Recognise the layout of a corpus and load it."""

import os
from pathlib import Path

from sklearn.utils import Bunch

from skhmtsr._io.text import PathLike
from skhmtsr.datasets._entries import Entry, to_bunch
from skhmtsr.datasets._files import AUDIO_SUFFIXES, is_clutter
from skhmtsr.datasets._folders import read_folder
from skhmtsr.datasets._manifest import is_manifest, read_manifest
from skhmtsr.datasets._toolkits import read_kaldi, read_sphinx


def _lists_in(folder: Path, encoding: str | None) -> list[Path]:
    """Return the manifests, Sphinx lists and Kaldi folders that describe a folder's audio."""
    return [
        path
        for path in sorted([*folder.iterdir(), *folder.glob("etc/*.fileids")])
        if not is_clutter(path.name)
        and (
            path.suffix.lower() == ".fileids"
            or os.path.isfile(path / "wav.scp")
            or (path.suffix.lower() in (".csv", ".tsv") and is_manifest(path, encoding))
        )
    ]


def _read(path: Path, encoding: str | None, allow_missing: bool) -> list[Entry]:
    if not path.exists():
        raise FileNotFoundError(f"There is no corpus at {path}. Give a manifest or a folder.")
    if path.is_dir():
        if (path / "wav.scp").is_file():
            return read_kaldi(path, encoding)
        lists = _lists_in(path, encoding)
        if len(lists) > 1:
            raise ValueError(
                f"{path} holds several lists of utterances. Load one of them: "
                f"{', '.join(map(str, lists))}."
            )
        read = _read if lists else read_folder
        return read(lists[0] if lists else path, encoding, allow_missing)
    if path.name == "wav.scp":
        return read_kaldi(path.parent, encoding)
    if path.suffix.lower() == ".fileids":
        return read_sphinx(path, encoding)
    if path.suffix.lower() == ".transcription":
        return read_sphinx(path.with_suffix(".fileids"), encoding)
    if path.suffix.lower() in AUDIO_SUFFIXES:
        raise ValueError(f"{path} is one recording. Give its folder or a manifest that lists it.")
    return read_manifest(path, encoding)


def load_corpus(
    path: PathLike,
    *,
    language: str | None = None,
    encoding: str | None = None,
    allow_missing: bool = False,
) -> Bunch:
    """Load a corpus's transcripts and labels. The audio stays on disk and is not opened.

    Parameters
    ----------
    path : path
        One of:

        - a CSV or TSV manifest with the column ``path`` and any of ``text``, ``speaker``,
          ``language``, ``id``, ``start`` and ``end`` (seconds);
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
        or label, whose ``target`` is then None.

    Returns
    -------
    Bunch
        data : ndarray of Utterance
            Each has an absolute path and a unique id.
        target : ndarray of str, or None
            The transcripts; None if the corpus has none.
        speakers : ndarray
            The speaker of each utterance, or None where it is unknown.
        missing : dict
            A message for each position in ``data`` that lacks its audio or its transcript.
    """
    entries = _read(Path(path).expanduser(), encoding, allow_missing)
    if not entries:
        raise ValueError(
            f"{path} has no utterances. Give a list with at least one row, or a folder of audio "
            f"files ({', '.join(AUDIO_SUFFIXES)})."
        )
    missing = {
        i: f"{entry.where}: there is no audio file {entry.path}"
        for i, entry in enumerate(entries)
        if not os.path.isfile(entry.path)
    }
    if missing and not allow_missing:
        raise FileNotFoundError(
            f"{next(iter(missing.values()))} ({len(missing)} of {len(entries)} utterances lack "
            "their audio). Correct the paths, or list them all with allow_missing=True."
        )
    if any(entry.text is not None for entry in entries):
        bare = {i: entry for i, entry in enumerate(entries) if entry.text is None}
        missing |= {i: f"{entry.where} has no transcript" for i, entry in bare.items()}
    return Bunch(**to_bunch(entries, language), missing=missing)
