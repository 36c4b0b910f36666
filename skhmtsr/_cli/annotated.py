"""The ELAN and Praat files among a command's inputs, and their segments without a transcript."""

import argparse
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from skhmtsr._annotations.editing import is_editable
from skhmtsr._annotations.pairing import Pair, Recordings
from skhmtsr._annotations.records import Annotation
from skhmtsr._annotations.segments import one_field
from skhmtsr._audio.suffixes import is_recording
from skhmtsr._cli.console import Console
from skhmtsr._cli.inputs import Item, read_inputs
from skhmtsr._data.finder import FileFinder, all_files
from skhmtsr._transcription.marked import MarkedRecording


def annotation_files(name: str) -> Iterator[tuple[Path, Path | None]]:
    """Yield the ELAN and Praat files that an input stands for, with any recording that it names."""
    path = Path(name).expanduser()
    if path.is_dir():
        yield from ((file, None) for file in all_files(path) if is_editable(file))
    elif is_editable(path):
        yield path, None
    elif is_recording(path) and (
        beside := FileFinder(path.parent).find(path.stem, (".eaf", ".TextGrid"))
    ):
        yield beside, path


def pairing(name: str) -> Callable[[Annotation], Pair | None]:
    """Return a function that finds the recordings of an input's files, as training does."""
    path = Path(name).expanduser().absolute()

    @functools.cache
    def index() -> Recordings:
        if path.is_dir():
            return Recordings(path, all_files(path))
        return Recordings(path.parent, sorted(path.parent.iterdir()))

    return lambda annotation: index().pair(annotation)


def _untranscribed(name: str, options: argparse.Namespace) -> tuple[list[Item], bool]:
    """Return an input's empty and unchecked segments, and whether it holds nothing else."""
    items, is_all, pair = list[Item](), True, pairing(name)
    for path, recording in annotation_files(name) if options.tier or is_editable(name) else ():
        try:
            marked = MarkedRecording(
                path, options.tier, recording=recording, encoding=options.encoding, pair_of=pair
            )
            blanks = marked.blanks()
        except (ValueError, OSError):  # told when it is read as a corpus
            is_all = False
            continue
        is_all &= all(i.is_unchecked for tier in marked.tiers for i in tier.intervals)
        for tier, spans in blanks.items():
            speaker = marked.speaker(tier) or options.speaker
            items += (Item(marked.utterance(span, speaker), "", str(path)) for span in spans)
    return items, is_all and bool(items)


def _key(item: Item) -> tuple[str, float, float]:
    audio = item.audio
    return os.path.realpath(audio.data), round(audio.start or 0, 3), round(audio.end or 0, 3)


def segments_to_recognise(options: argparse.Namespace, console: Console) -> tuple[list[Item], int]:
    """Return the utterances of the inputs, and how many are marked segments without text."""
    blanks = {name: _untranscribed(name, options) for name in options.inputs}
    try:
        items = read_inputs(options, console, transcripts=False).items
    except ValueError:  # as a corpus, a file without any transcript is an error
        if len(rest := [name for name in blanks if not blanks[name][1]]) == len(blanks):
            raise
        others = argparse.Namespace(**vars(options) | {"inputs": rest})
        items = read_inputs(others, console, transcripts=False).items if rest else []
    if not (more := [item for own, _ in blanks.values() for item in own]):
        return items, 0
    seen, ids, n_before = set(map(_key, items)), {item.id for item in items}, len(items)
    paths = {_key(item)[0]: item.audio.data for item in items}
    for item in more:
        if (key := _key(item)) not in seen:
            seen.add(key)
            name = one_field(item.id)
            while name in ids:
                name += "+"
            ids.add(name)
            audio = replace(item.audio, id=name, data=paths.setdefault(key[0], item.audio.data))
            items.append(item._replace(audio=audio))
    order = {path: i for i, path in enumerate(paths.values())}
    items.sort(key=lambda item: (order.get(item.audio.data, 0), item.audio.start or 0.0))
    return items, len(items) - n_before
