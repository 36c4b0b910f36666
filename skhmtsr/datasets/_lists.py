"""Find a folder's transcripts where they are not beside the audio."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from skhmtsr._annotations.formats import TRANSCRIPT_SUFFIXES
from skhmtsr._audio.suffixes import RECORDING_SUFFIXES
from skhmtsr._data.finder import name_key
from skhmtsr._data.text import numbered_lines

_LIST_NAME = re.compile(r"trans|text|prompt|sentence|metadata|manifest", re.IGNORECASE)
_LIST_SUFFIXES = ("", ".txt", ".tsv", ".csv")
_LINE = re.compile(r"([^\t|]++)[\t|](.*)|([^\s,;]++)(?:[,;]| )(.*)")


def _unique(paths: Sequence[Path]) -> dict[str, Path]:
    counts = Counter(name_key(path.stem) for path in paths)
    return {name_key(path.stem): path for path in paths if counts[name_key(path.stem)] == 1}


def in_other_folder(recordings: Sequence[Path], files: Sequence[Path]) -> dict[Path, Path]:
    """Pair wav/a.wav with txt/a.txt, if most recordings have such a file."""

    def below_top(path: Path) -> str:
        return name_key(str(Path(*path.relative_to(top).parts[1:]).with_name(path.stem)))

    texts = [path for path in files if path.suffix.lower() in TRANSCRIPT_SUFFIXES]
    by_stem = _unique(texts)
    paired = {path: by_stem[stem] for stem, path in _unique(recordings).items() if stem in by_stem}
    if texts and len(paired) < len(recordings):
        top = Path(os.path.commonpath([path.parent for path in (*recordings, *texts)]))
        by_place = {below_top(path): path for path in texts if path.parent != top}
        placed = (path for path in recordings if path.parent != top)
        paired |= {path: by_place[key] for path in placed if (key := below_top(path)) in by_place}
    return paired if 2 * len(paired) > len(recordings) else {}


def _named_lines(path: Path, encoding: str | None) -> list[tuple[str, str]]:
    lines = []
    for _, line in numbered_lines(path, encoding):
        if match := _LINE.fullmatch(line):
            name = PurePosixPath((match[1] or match[3]).strip('" ').replace("\\", "/"))
            stem = name.stem if name.suffix.lower() in RECORDING_SUFFIXES else name.name
            # LJSpeech has a second form of the text, with its numbers spelled out.
            text = match[2].rpartition("|")[2] if match[1] else match[4]
            lines.append((name_key(stem), re.sub(r'^"([^"]*)"$', r"\1", text.strip())))
    return lines


def in_lists(
    recordings: Sequence[Path], files: Sequence[Path], encoding: str | None
) -> dict[Path, tuple[Path, str]]:
    """Read lists whose lines are a recording's name and its words, as LibriSpeech has them."""
    by_stem, transcripts = _unique(recordings), dict[Path, tuple[Path, str]]()
    for path in files:
        if path.suffix.lower() in _LIST_SUFFIXES and _LIST_NAME.search(path.name):
            lines = []
            with contextlib.suppress(OSError):
                lines = _named_lines(path, encoding)
            known = [(by_stem[stem], text) for stem, text in lines if stem in by_stem]
            for recording, text in known if 2 * len(known) > len(lines) else ():
                if "\t" in text or transcripts.setdefault(recording, (path, text))[1] != text:
                    raise ValueError(
                        f"{path} lists {recording.name}, but its transcript is not the only text "
                        "given for it. Load a manifest whose first row names the columns, as in: "
                        "path,text,speaker"
                    )
    return transcripts if 2 * len(transcripts) > len(recordings) else {}
