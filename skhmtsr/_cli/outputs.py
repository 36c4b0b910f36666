"""Choose and check the output, and write the results of utterances as text, JSON or CTM."""

import argparse
import contextlib
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from skhmtsr._annotations.ctm import ctm_text
from skhmtsr._annotations.formats import SUFFIXES, WRITERS, format_named
from skhmtsr._annotations.guard import guard, guarded_write
from skhmtsr._annotations.json_output import rounded, segment_record
from skhmtsr._annotations.results import Alignment, Hypothesis, tier_of
from skhmtsr._annotations.segments import distinct_fields
from skhmtsr._cli.console import write_line
from skhmtsr._cli.inputs import Item
from skhmtsr._core.version import __version__
from skhmtsr._data.mapped import file_version
from skhmtsr._data.receipts import checksum

Results = Iterable[tuple[Item, Any]]

LINE_BREAKS = "[\t\n\r\x0b\x0c\x1c-\x1e\x85\u2028\u2029]"
_FILE_OPTIONS = ("lexicon", "lm", "grammar", "letters", "text_files", "untranscribed", "template")
_INCIDENTAL = {"inputs", "output", "model", "run", "restart", "fits", "cache", "no_cache"}
_INCIDENTAL |= {"jobs", "quiet", "verbose", "traceback"}
# Names that promise no format, or just lines of text.
_PLAIN = re.compile(r"|\.(tsv|tab|text|hyp\w*|out\w*|log|li?st|tra|trans|res\w*|tmp|new|v?\d+)")


def option_files(options: argparse.Namespace) -> list[str]:
    """Return the files that options name, beside the model and the inputs."""
    given = (getattr(options, name, None) or [] for name in _FILE_OPTIONS)
    return [name for names in given for name in ([names] if isinstance(names, str) else names)]


def input_files(options: argparse.Namespace, *, with_model: bool = True) -> list[Any]:
    """Return all the files and folders that a command names in order to read them."""
    model = getattr(options, "model", None) if with_model else None
    return [*getattr(options, "inputs", ()), *option_files(options), model]


def guard_output(
    path: str | None,
    options: argparse.Namespace,
    items: Sequence[Item] = (),
    *,
    replaces_model: bool = False,
    in_place: bool = False,
) -> None:
    """Refuse a file that cannot be written, that is an input, or that may hold somebody's work.

    Every command calls this for every file that it will write, before any long work. With
    ``replaces_model`` an earlier model may be there, and with ``in_place`` even ``options.model``.
    """
    if path not in (None, "-"):
        inputs = input_files(options, with_model=not in_place)
        inputs += [name for item in items for name in (item.audio.data, item.source)]
        guard(str(path), inputs, replaces_model=replaces_model)


def run_checksum(options: argparse.Namespace, items: Sequence[Item]) -> str:
    """Return a name for all that the results of some utterances depend on."""
    given = sorted((k, v) for k, v in vars(options).items() if k not in _INCIDENTAL)
    files = [options.model, *option_files(options), *sorted({item.audio.data for item in items})]
    speech = [(replace(item.audio, id=None), item.text) for item in items]
    return checksum(__version__, options.run.__module__, given, speech, *map(file_version, files))


@contextlib.contextmanager
def opened(path: str | None) -> Iterator[Callable[[str], Any]]:
    """Yield a function that writes to stdout, or to a file that appears once it is complete."""
    if path in (None, "-"):
        yield lambda text: write_line(text, sys.stdout, end="")
        return
    with guarded_write(str(path)) as file:
        yield lambda text: file.write(text.encode(errors="backslashreplace"))


def _words(result: Hypothesis | Alignment) -> dict[str, Any]:
    words = list(map(segment_record, result.words))
    return {"text": result.text, "score": rounded(result.score), "words": words}


def _record(item: Item, result: Hypothesis | Alignment) -> dict[str, Any]:
    audio = item.audio
    record = {"id": item.id, "path": audio.data, "speaker": audio.speaker}
    record |= {"offset": audio.start or 0.0, "duration": rounded(result.duration), **_words(result)}
    for name in ("segments", "skipped", "unsaid"):
        if segments := getattr(result, name, ()):
            record[name] = list(map(segment_record, segments))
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
        pieces = sorted(ctm_text(names[item.id], tier_of(result, tier)) for item, result in results)
    else:
        names = distinct_fields((item.id for item in items), LINE_BREAKS)
        pieces = (f"{names[item.id]}\t{result.text}\n" for item, result in results)
    with opened(path) as write:
        for piece in pieces:
            write(piece)


def names_a_folder(path: str | None) -> bool:
    """Tell whether an output is an existing folder, or is written like one."""
    return path is not None and (os.path.isdir(path) or path.endswith(("/", os.sep)))


def chosen_format(options: argparse.Namespace, default: str) -> str:
    """Return the format that was asked for, or else the one that the output's name implies."""
    path = "" if names_a_folder(options.output) else options.output or ""
    if form := options.format or format_named(path):
        return form
    if not _PLAIN.fullmatch(suffix := Path(path).suffix.lower()):
        raise ValueError(
            f"Cannot write {path}: {suffix} is not a format that skhmtsr writes. Give another "
            f"name, which ends in one of {', '.join(SUFFIXES.values())} (or in / for a folder), "
            "or give --format."
        )
    return default


def add_output(parser: argparse.ArgumentParser, default: str) -> None:
    """Add the options that choose the output of ``transcribe`` and ``align``."""
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="PATH", help="a file, whose name chooses the format, or a folder")
    add(
        "-f",
        "--format",
        type=lambda name: {"txt": "text"}.get(name.lower(), name.lower()),
        choices=list(WRITERS),
        help=f"default: by PATH's name, or {default}",
    )
    add(
        "--by-recording",
        action="store_true",
        help="one result for each recording, in its own times, and not one for each utterance",
    )
    add("--restart", action="store_true", help="redo the recordings that a run has finished")
