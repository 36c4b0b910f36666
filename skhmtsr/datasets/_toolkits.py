"""Read the corpus layouts of Kaldi and Sphinx."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from skhmtsr._io.finder import FileFinder
from skhmtsr._io.kaldi_tables import Table, read_scp, read_table, recipe_finder
from skhmtsr._io.text import numbered_lines
from skhmtsr.datasets._entries import Entry, seconds
from skhmtsr.datasets._files import AUDIO_SUFFIXES

_SPHINX_SILENCES = ("<s>", "</s>", "<sil>")


def _segments(
    path: Path, recordings: Table, encoding: str | None
) -> Iterator[tuple[str, str, float | None, float | None]]:
    for key, (rest, where) in read_table(path, encoding).items():
        fields = rest.split()
        if len(fields) != 3:
            raise ValueError(f"{where}: expected 'utterance recording start end', got {rest!r}.")
        recording, start, end = fields
        if recording not in recordings:
            raise ValueError(f"{where}: the recording {recording!r} is not in wav.scp. Add it.")
        to_the_end = re.fullmatch(r"-1(\.0*)?", end)
        yield key, recording, seconds(start, where), None if to_the_end else seconds(end, where)


def _column(path: Path, keys: list[str], encoding: str | None) -> dict[str, str]:
    """Read an optional table, which must list exactly the corpus's utterances."""
    if not path.is_file():
        return {}
    table, known = read_table(path, encoding), set(keys)
    for key, (_, where) in table.items():
        if key not in known:
            raise ValueError(f"{where}: {key!r} has no audio. List it in wav.scp or segments.")
    if absent := [key for key in keys if key not in table]:
        raise ValueError(
            f"{path} has no line for {len(absent)} of the utterances, such as {absent[0]!r}. "
            "Add them, or remove them from wav.scp or segments."
        )
    return {key: value for key, (value, _) in table.items()}


def read_kaldi(folder: Path, encoding: str | None) -> list[Entry]:
    """Read wav.scp and, where present, segments, text, utt2spk and utt2lang."""
    recordings = read_scp(folder / "wav.scp", encoding)
    finder = recipe_finder(folder)
    paths = {key: finder.locate(name) for key, (name, _) in recordings.items()}
    has_segments = (folder / "segments").is_file()
    if has_segments:
        parts = list(_segments(folder / "segments", recordings, encoding))
    else:
        parts = [(key, key, None, None) for key in recordings]
    keys = [part[0] for part in parts]
    texts, speakers, languages = (
        _column(folder / name, keys, encoding) for name in ("text", "utt2spk", "utt2lang")
    )
    return [
        Entry(
            paths[recording],
            recordings[recording][1] + (f" (segment {key})" if has_segments else ""),
            texts.get(key),
            speaker=speakers.get(key) or None,
            language=languages.get(key) or None,
            id=key,
            start=start,
            end=end,
        )
        for key, recording, start, end in parts
    ]


def _sphinx_texts(path: Path, names: list[PurePosixPath], encoding: str | None) -> list[str]:
    lines = list(numbered_lines(path, encoding))
    if len(lines) != len(names):
        raise ValueError(
            f"{path} has {len(lines)} transcripts for {len(names)} file ids. Give one per file "
            "id, in the same order."
        )
    texts = []
    for (where, line), name in zip(lines, names, strict=True):
        if match := re.fullmatch(r"(.*[\s>]|)\(([^()]*)\)", line):
            line = match[1]
            if PurePosixPath(match[2].strip().replace("\\", "/")).name != name.name:
                raise ValueError(
                    f"{where}: the transcript is for {match[2]!r}, but the file id in this "
                    f"position is {str(name)!r}. Put both files in the same order."
                )
        # WORD(2) asks for the second pronunciation of WORD.
        words = (re.sub(r"(?<=.)\(\d+\)$", "", word) for word in line.split())
        texts.append(" ".join(word for word in words if word.lower() not in _SPHINX_SILENCES))
    return texts


def read_sphinx(path: Path, encoding: str | None) -> list[Entry]:
    """Read a .fileids file and the .transcription beside it. The speaker is the folder."""
    lines = list(numbered_lines(path, encoding))
    names = [PurePosixPath(line.replace("\\", "/")) for _, line in lines]
    transcription = FileFinder(path.parent).find(path.stem + ".transcription")
    texts = _sphinx_texts(transcription, names, encoding) if transcription else [None] * len(names)
    above = path.parent.resolve().parent
    finder = FileFinder(above / "wav", path.parent / "wav", path.parent, above)
    return [
        Entry(
            finder.locate(str(name), (*AUDIO_SUFFIXES, "")), where, text, name.parent.name or None
        )
        for (where, _), name, text in zip(lines, names, texts, strict=True)
    ]
