"""Read corpora that have no list: audio with transcripts beside it, or a folder per label."""

import re
from pathlib import Path

from skhmtsr._io.finder import FileFinder
from skhmtsr._io.text import nfc, read_text
from skhmtsr.datasets._entries import Entry
from skhmtsr.datasets._files import audio_files

# HTK counts in 100 ns, so an end time has five digits or more; a string of digits does not.
_TIMED_LABEL = re.compile(r"\d+\s+\d{5,}\s+(\S+).*")
_TRANSCRIPTS = (".lab", ".txt")
_SILENCES = ("sil", "sp")


def _transcript(path: Path, encoding: str | None) -> str:
    text = read_text(path, encoding)
    timed = [_TIMED_LABEL.fullmatch(line.strip()) for line in text.split("\n") if line.strip()]
    if path.suffix.lower() == ".lab" and all(timed):
        return " ".join(match[1] for match in timed if match and match[1] not in _SILENCES)
    return text


def transcript_beside(audio: Path, encoding: str | None) -> str | None:
    """Return the words in the .lab or .txt file that is named like a recording, if there is one."""
    found = FileFinder(audio.absolute().parent).find(audio.stem, _TRANSCRIPTS)
    return " ".join(_transcript(found, encoding).split()) if found else None


def _with_transcripts(
    folder: Path, transcripts: dict[Path, Path | None], encoding: str | None, allow_missing: bool
) -> list[Entry]:
    absent = [path for path, transcript in transcripts.items() if transcript is None]
    if absent and not allow_missing:
        raise ValueError(
            f"{len(absent)} of {len(transcripts)} audio files have no .txt or .lab beside them, "
            f"such as {absent[0]}. Add the transcripts or move those files away."
        )
    return [
        Entry(
            path,
            str(path),
            _transcript(transcript, encoding) if transcript else None,
            speaker=nfc("/".join(path.relative_to(folder).parts[:-1])) or None,
        )
        for path, transcript in transcripts.items()
    ]


def _labelled(folder: Path, path: Path, allow_missing: bool) -> Entry:
    names = [nfc(name) for name in path.relative_to(folder).parts[:-1]]
    if not names and not allow_missing:
        raise ValueError(
            f"{path} has no label, while other audio in {folder} is in a folder per label. "
            "Move it into one, or list the files in a manifest."
        )
    return Entry(path, str(path), names[0] if names else None, speaker="/".join(names[1:]) or None)


def read_folder(folder: Path, encoding: str | None, allow_missing: bool) -> list[Entry]:
    """Return the audio below a folder, with whatever transcripts or labels it has."""
    folder = folder.absolute()
    paths = audio_files(folder)
    finder = FileFinder(folder)
    transcripts = {
        path: finder.find(str(path.relative_to(folder).with_suffix("")), _TRANSCRIPTS)
        for path in paths
    }
    if any(transcripts.values()):
        return _with_transcripts(folder, transcripts, encoding, allow_missing)
    if all(path.parent == folder for path in paths):
        return [Entry(path, str(path)) for path in paths]
    return [_labelled(folder, path, allow_missing) for path in paths]
