"""``transcribe --fill``: write drafts into copies of the user's own annotation files."""

import argparse
import itertools
import os
import re
from pathlib import Path
from typing import Any

from skhmtsr._annotations.folder import OutputFolder
from skhmtsr._annotations.formats import read_annotation
from skhmtsr._annotations.guard import guard, may_replace
from skhmtsr._annotations.pairing import pair_of
from skhmtsr._cli import cache
from skhmtsr._cli.annotated import annotation_files, pairing
from skhmtsr._cli.by_recording import HOW_TO_CHECK, goes_to_folder, report_left_out
from skhmtsr._cli.console import Console, count, one_line
from skhmtsr._cli.inputs import Item
from skhmtsr._cli.models import open_model, try_out
from skhmtsr._cli.outputs import input_files, run_checksum
from skhmtsr._data.receipts import Receipt, checksum, content_checksum, path_checksum, receipt_of
from skhmtsr._transcription.filling import (
    FilledAnnotation,
    check_copy_name,
    describe_nothing_to_fill,
    fill_marked,
)
from skhmtsr._transcription.marked import MarkedRecording


def _is_idle_copy(path: Path, originals: set[str]) -> bool:
    """Tell a copy that an earlier run made of another input, and that nobody has worked on."""
    old = receipt_of(path)
    return old is not None and old.original in originals and old.content == content_checksum(path)


def _sources(options: argparse.Namespace) -> dict[Path, dict[str, Any]]:
    """Return the files to fill, each with the ways to its recording."""
    sources: dict[Path, dict[str, Any]] = {}
    for name in options.inputs:
        if not (own := dict(annotation_files(name))):
            os.stat(name)  # a mistyped name is the likelier cause
            raise ValueError(
                f"--fill needs an ELAN .eaf file or a Praat TextGrid, and found none for {name}. "
                "For a new draft with your project's tiers, give --template instead."
            )
        pair = pairing(name)
        sources |= {path: {"recording": audio, "pair_of": pair} for path, audio in own.items()}
    originals = set(map(path_checksum, sources))
    return {path: ways for path, ways in sources.items() if not _is_idle_copy(path, originals)}


def _beside(path: Path) -> Path:
    """Return story.draft.eaf for story.eaf, or story.draft2.eaf if that one holds work."""
    stem, new = re.sub(r"\.draft\d*$", "", path.stem), Receipt(original=path_checksum(path))
    numbers = itertools.chain([""], map(str, itertools.count(2)))
    names = (path.with_name(f"{stem}.draft{number}{path.suffix}") for number in numbers)
    return next(name for name in names if name != path and may_replace(name, new))


def _warn_of_gaps(filled: FilledAnnotation, options: Any, console: Console) -> None:
    if filled.n_without_words:
        n = count(filled.n_without_words, "segment")
        console.warning(f"{filled.path}: {n} got no draft, because no word was recognised there.")
    elif not filled.n_drafted and not options.add_segments:
        console.warning(describe_nothing_to_fill(filled))


def _report(filled: FilledAnnotation, path: Path, options: Any, console: Console) -> None:
    added = f", {filled.n_added:,} of them new," * bool(filled.n_added)
    names = ", ".join(name for name, phrases in filled.segments.items() if phrases)
    drafted = f"{count(filled.n_drafted, 'segment')}{added} drafted"
    console.note(f"Wrote {path}: {drafted}{f' on {names}' * bool(names)}")
    _warn_of_gaps(filled, options, console)
    if filled.n_drafted:
        console.advice(HOW_TO_CHECK)
    is_moved = not os.path.samefile(Path(path).absolute().parent, Path(filled.path).parent)
    if is_moved and pair_of(read_annotation(path, options.encoding)) is None:
        console.warning(
            f"From its new folder, {path} does not find {filled.recording}. Move it beside the "
            "original before you train on it."
        )


def run_fill(options: argparse.Namespace, settings: dict[str, Any], console: Console) -> int:
    """Fill each annotation file. A bad one costs only itself."""
    if options.output == "-" or options.format or options.template or options.n_best != 1:
        raise ValueError(
            "--fill writes a copy of each file in its own format and with its own tiers, so it "
            "takes no --format, --template or --n-best, and -o names a file or a folder."
        )
    sources, output = _sources(options), options.output
    folder = OutputFolder(output, restart=options.restart) if goes_to_folder(options) else None
    if folder is None and output is not None:
        if len(sources) > 1:
            raise ValueError(f"There are {len(sources)} files to fill. Give -o a folder.")
        check_copy_name(next(iter(sources)), output)
    model, n_failed = open_model(options), 0
    try_out(model)
    cache.attach(model, options, console)
    inputs = [*input_files(options), *sources]
    for path, ways in sources.items():
        try:
            marked = MarkedRecording(
                path, options.tier, options.known_tiers, encoding=options.encoding, **ways
            )
            if folder is None:
                target = _beside(path) if output is None else Path(output)
                guard(target, inputs, Receipt(original=path_checksum(path)))
            else:
                items = [Item(marked.recording, None)]
                run = checksum(content_checksum(path), run_checksum(options, items))
                audio, key = marked.recording.data, str(path)
                if not folder.claim(path.name, audio, run, inputs=inputs, original=path, key=key):
                    continue
                target = folder.paths[key]
            progress = console.timed(path.name)
            filled = fill_marked(
                model, marked, progress, add_segments=options.add_segments, **settings
            )
            if output is None and not filled.n_drafted:  # a twin would only go out of date
                console.note(f"Nothing was drafted in {path}, so no copy is written.")
                _warn_of_gaps(filled, options, console)
                continue
            filled.write(target) if folder is None else folder.write(str(path), filled.data)
            _report(filled, target, options, console)
        except (ValueError, OSError) as error:
            if len(sources) == 1:
                raise
            console.error(line if path.name in (line := one_line(error)) else f"{path}: {line}")
            n_failed += 1
    if folder is not None:
        report_left_out(folder, console)
    return int(n_failed > 0)
