"""Choose and check the output, and write the results of utterances as text, JSON or CTM."""

import argparse
import contextlib
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from skhmtsr._annotations.ctm import ctm_text
from skhmtsr._annotations.formats import ANNOTATIONS, format_named
from skhmtsr._annotations.json_output import rounded, segment_record
from skhmtsr._annotations.results import Alignment, Hypothesis, tier_of
from skhmtsr._annotations.segments import distinct_fields
from skhmtsr._annotations.transcription import lies_beside, may_hold_work, refusal_to_overwrite
from skhmtsr._cli.console import write_line
from skhmtsr._cli.inputs import Item
from skhmtsr._data.atomic import atomic_write
from skhmtsr.datasets._files import is_recording

Results = Iterable[tuple[Item, Any]]

LINE_BREAKS = "[\t\n\r\x0b\x0c\x1c-\x1e\x85\u2028\u2029]"
_FILE_OPTIONS = ("lexicon", "lm", "grammar", "letters", "text_files", "untranscribed")
_LONGEST_NAME = 200  # bytes


def option_files(options: argparse.Namespace) -> list[str]:
    """Return the files that options name, beside the model and the inputs."""
    given = (getattr(options, name, None) or [] for name in _FILE_OPTIONS)
    return [name for names in given for name in ([names] if isinstance(names, str) else names)]


def _refuse_inputs(path: str, inputs: Iterable[str | None]) -> None:
    for name in set(inputs) if os.path.isfile(path) else ():
        if name is not None and os.path.exists(name) and os.path.samefile(name, path):
            raise ValueError(f"The output {path} is also an input. Give another name.")


def check_output(path: str | None, options: argparse.Namespace, *, in_place: bool = False) -> None:
    """Refuse, before any long work, a file that cannot be written or that is one of the inputs."""
    if path in (None, "-"):
        return
    path, model = str(path), None if in_place else getattr(options, "model", None)
    folder = Path(os.path.realpath(path)).parent
    if os.path.isdir(path):
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not os.path.exists(path) and not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {folder} first.")
    _refuse_inputs(path, [*options.inputs, *option_files(options), model])


def _is_earlier_output(path: str, items: Sequence[Item]) -> bool:
    """Tell whether a file starts as the results of these utterances do."""
    with open(path, "rb") as file:
        start = file.read(1000).decode(errors="replace")
    if start.startswith('File type = "ooTextFile"'):  # Praat itself writes no trailing zeros
        return "\nxmin = 0.000000 \n" in start and 'name = "words" \n' in start[:300]
    marks = tuple(f"{item.id}{mark}" for item in items for mark in ("\t", " 1 "))
    return start.startswith(('[\n{"id": ', *marks))


def protect(path: str | None, items: Sequence[Item], *, is_draft: bool = False) -> None:
    """Refuse to replace a recording, a transcript or an annotation file.

    People correct a draft, so only an untouched one is replaced. Any other earlier output is.
    """
    if path is None or not os.path.isfile(path):
        return
    _refuse_inputs(path, (name for item in items for name in (item.audio.data, item.source)))
    audio = next((i.audio.data for i in items if lies_beside(path, i.audio.data)), None)
    folders = {Path(item.source).parent for item in items if item.source}
    is_table = Path(path).name in ("text", "wav.scp", "segments", "utt2spk") and any(
        os.path.samefile(folder, Path(path).parent) for folder in folders
    )
    if is_table or is_recording(Path(path)):
        raise refusal_to_overwrite(path)
    if may_hold_work(path, audio) and (is_draft or not _is_earlier_output(path, items)):
        raise refusal_to_overwrite(path)


def file_names(names: Iterable[str], suffix: str) -> dict[str, str]:
    """Return file names that stay in their folder and are unique, on any file system."""
    found, taken = {}, set[str]()
    for name in names:
        short = name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
        stem = safe = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.', "_", short)
        number = 1
        while safe.casefold() in taken:
            safe = f"{stem}-{(number := number + 1)}"
        taken.add(safe.casefold())
        found[name] = safe + suffix
    return found


@contextlib.contextmanager
def opened(path: str | None) -> Iterator[Callable[[str], Any]]:
    """Yield a function that writes to stdout, or to a file that appears once it is complete."""
    if path in (None, "-"):
        yield lambda text: write_line(text, sys.stdout, end="")
        return
    with atomic_write(str(path)) as file:
        yield lambda text: file.write(text.encode(errors="backslashreplace"))


def _words(result: Hypothesis | Alignment) -> dict[str, Any]:
    words = list(map(segment_record, result.words))
    return {"text": result.text, "score": rounded(result.score), "words": words}


def _record(item: Item, result: Hypothesis | Alignment) -> dict[str, Any]:
    audio = item.audio
    record = {"id": item.id, "path": audio.data, "speaker": audio.speaker}
    record |= {"offset": audio.start or 0.0, "duration": rounded(result.duration), **_words(result)}
    for name in ("segments", "skipped", "unsaid"):
        if found := getattr(result, name, ()):
            record[name] = list(map(segment_record, found))
    if isinstance(result, Alignment):
        phones = list(map(segment_record, result.phones))
        return record | {"phones": phones, "misfit": rounded(result.misfit)}
    record |= {"language": result.language, "rejected": result.rejected}
    return record | ({"nbest": list(map(_words, result.nbest))} if result.nbest else {})


def json_array(records: Iterable[dict[str, Any]]) -> Iterator[str]:
    """Yield one array, with a line for each record. There is at least one."""
    for i, record in enumerate(records):
        yield f"{',' if i else '['}\n{json.dumps(record, ensure_ascii=False)}"
    yield "\n]\n"


def write_results(
    results: Results, items: Sequence[Item], form: str, path: str | None, tier: str = "words"
) -> None:
    """Write to stdout as results arrive, or to a file that is replaced once all are there."""
    pieces: Iterable[str]
    if form == "json":
        pieces = json_array(_record(*pair) for pair in results)
    elif form == "ctm":  # sclite needs it sorted
        names = distinct_fields(item.id for item in items)
        pieces = sorted(ctm_text(names[item.id], tier_of(found, tier)) for item, found in results)
    else:
        names = distinct_fields((item.id for item in items), LINE_BREAKS)
        pieces = (f"{names[item.id]}\t{found.text}\n" for item, found in results)
    with opened(path) as write:
        for piece in pieces:
            write(piece)


def names_a_folder(path: str | None) -> bool:
    """Tell whether an output is an existing folder, or is written like one."""
    return path is not None and (os.path.isdir(path) or path.endswith(("/", os.sep)))


def chosen_format(options: argparse.Namespace, default: str) -> str:
    """Return the format that was asked for, or else the one that the output's name implies."""
    path = None if names_a_folder(options.output) else options.output
    return options.format or format_named(path or "") or default


def add_output(parser: argparse.ArgumentParser, default: str) -> None:
    """Add the options that choose the output of ``transcribe`` and ``align``."""
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="PATH", help="a file, whose name chooses the format, or a folder")
    add(
        "-f",
        "--format",
        type=lambda name: {"txt": "text"}.get(name.lower(), name.lower()),
        choices=("text", "json", "ctm", *ANNOTATIONS),
        help=f"default: by PATH's name, or {default}",
    )
    add(
        "--by-recording",
        action="store_true",
        help="one result for each recording, in its own times, and not one for each utterance",
    )
    add("--restart", action="store_true", help="redo the recordings that a run has finished")
