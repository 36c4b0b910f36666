"""Read the corpus layouts of Kaldi and Sphinx."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from skhmtsr._audio.channels import channel_indices
from skhmtsr._audio.suffixes import AUDIO_SUFFIXES
from skhmtsr._data.finder import FileFinder
from skhmtsr._data.kaldi_tables import Table, read_scp, read_table, recipe_finder, recipe_roots
from skhmtsr._data.tables import seconds
from skhmtsr._data.text import numbered_lines, split_words
from skhmtsr.datasets._entries import Corpus, Entry
from skhmtsr.datasets._files import located

_SPHINX_SILENCES = ("<s>", "</s>", "<sil>")


def _segments(
    path: Path, recordings: Table, encoding: str | None
) -> Iterator[tuple[str, str, float | None, float | None, str]]:
    for key, (rest, where) in read_table(path, encoding).items():
        fields = rest.split()
        if len(fields) not in (3, 4):
            raise ValueError(f"{where}: expected 'utterance recording start end', got {rest!r}.")
        recording, start, end, channel = (*fields, "")[:4]
        if recording not in recordings:
            raise ValueError(f"{where}: the recording {recording!r} is not in wav.scp. Add it.")
        to_the_end = re.fullmatch(r"-1(\.0*)?", end)
        times = seconds(start, where), None if to_the_end else seconds(end, where)
        yield key, recording, *times, channel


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


def _sides(path: Path, audio: dict[str, Path], encoding: str | None) -> dict[str, str]:
    """Return the channels of recordings that share a file, as the two sides of a call do."""
    uses = Counter(audio.values())
    if not path.is_file() or len(uses) == len(audio):
        return {}
    fields = {key: rest.split() for key, (rest, _) in read_table(path, encoding).items()}
    shared = (key for key in audio if uses[audio[key]] > 1 and len(fields.get(key, ())) == 2)
    return {key: fields[key][1] for key in shared}


def read_kaldi(folder: Path, encoding: str | None) -> Corpus:
    """Read wav.scp and, where present, segments, text, utt2spk and utt2lang."""
    recordings = read_scp(folder / "wav.scp", encoding)
    names = [name for name, _ in recordings.values()]
    places, notes = located(names, recipe_finder(folder), recipe_roots(folder))
    paths = {key: places[name] for key, (name, _) in recordings.items()}
    has_segments = (folder / "segments").is_file()
    if has_segments:
        parts = list(_segments(folder / "segments", recordings, encoding))
    else:
        parts = [(key, key, None, None, "") for key in recordings]
    keys = [part[0] for part in parts]
    texts, speakers, languages = (
        _column(folder / name, keys, encoding) for name in ("text", "utt2spk", "utt2lang")
    )
    sides = _sides(folder / "reco2file_and_channel", paths, encoding)
    channels = channel_indices(
        [part[4] or sides.get(part[1], "") for part in parts],
        [paths[part[1]] for part in parts],
        str(folder / ("reco2file_and_channel" if sides else "segments")),
    )
    entries = [
        Entry(
            paths[recording],
            recordings[recording][1] + (f" (segment {key})" if has_segments else ""),
            texts.get(key),
            speaker=speakers.get(key) or None,
            language=languages.get(key) or None,
            id=key,
            start=start,
            end=end,
            channel=channel,
            source=folder.absolute() / "text" if texts else None,
        )
        for (key, recording, start, end, _), channel in zip(parts, channels, strict=True)
    ]
    return Corpus(entries, notes)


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
        words = (re.sub(r"(?<=.)\(\d+\)$", "", word) for word in split_words(line))
        texts.append(" ".join(word for word in words if word.lower() not in _SPHINX_SILENCES))
    return texts


def read_sphinx(path: Path, encoding: str | None) -> Corpus:
    """Read a .fileids file and the .transcription beside it. The speaker is the folder."""
    lines = list(numbered_lines(path, encoding))
    names = [PurePosixPath(line.replace("\\", "/")) for _, line in lines]
    transcription = FileFinder(path.parent).find(path.stem + ".transcription")
    texts = _sphinx_texts(transcription, names, encoding) if transcription else [None] * len(names)
    above = path.parent.resolve().parent
    finder = FileFinder(above / "wav", path.parent / "wav", path.parent, above)
    paths = [finder.locate(str(name), (*AUDIO_SUFFIXES, "")) for name in names]
    return Corpus(
        [
            Entry(audio, where, text, name.parent.name or None, source=transcription)
            for audio, (where, _), name, text in zip(paths, lines, names, texts, strict=True)
        ]
    )
