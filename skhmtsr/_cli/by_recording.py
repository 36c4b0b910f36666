"""Write one result for each recording, and go on from where an earlier run stopped."""

import argparse
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from skhmtsr._annotations.ctm import draft_ctm
from skhmtsr._annotations.formats import ANNOTATIONS, SUFFIXES, format_named
from skhmtsr._annotations.json_output import draft_record
from skhmtsr._annotations.segments import distinct_fields
from skhmtsr._annotations.transcription import (
    Transcription,
    as_draft,
    joined,
    may_hold_work,
    rendered,
    write_transcription,
)
from skhmtsr._audio.files import audio_duration
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.inputs import Item, whole_recordings
from skhmtsr._cli.outputs import (
    LINE_BREAKS,
    check_output,
    file_names,
    json_array,
    names_a_folder,
    opened,
    option_files,
    protect,
)

Recordings = dict[str, list[Item]]


def _grouped(items: Sequence[Item]) -> Recordings:
    groups: Recordings = {}
    for item in items:
        groups.setdefault(item.audio.data, []).append(item)
    names = (str(audio.id) for audio in whole_recordings(map(Path, groups)))
    return dict(zip(names, groups.values(), strict=True))


def _transcriptions(job: Job, recordings: Recordings) -> Iterator[Transcription]:
    """Yield each recording as soon as its last utterance is done."""
    name_of = {item.id: name for name, items in recordings.items() for item in items}
    parts = []
    for item, result in job.outcomes([item for items in recordings.values() for item in items]):
        if result is not None:
            parts.append((item.audio, result))
        if parts and item is recordings[name := name_of[item.id]][-1]:
            yield joined(parts, audio_duration(item.audio.data), name, item.audio.data)
            parts = []


def _is_up_to_date(path: Path, items: Sequence[Item], options: argparse.Namespace) -> bool:
    sources = {name for item in items for name in (item.audio.data, item.source) if name}
    sources |= {options.model, *option_files(options)}
    try:
        return path.stat().st_mtime >= max(map(os.path.getmtime, sources))
    except OSError:
        return False


def _to_folder(
    job: Job, recordings: Recordings, form: str, tier: str, options: argparse.Namespace
) -> None:
    folder, console = Path(options.output), job.console
    paths = {name: folder / file for name, file in file_names(recordings, SUFFIXES[form]).items()}
    finished, protected = [], []
    for name, items in recordings.items():
        if not options.restart and _is_up_to_date(paths[name], items, options):
            finished.append(name)
        elif may_hold_work(paths[name], items[0].audio.data):
            protected.append(name)
        else:
            protect(str(paths[name]), items)
    if finished:
        console.note(
            f"Kept the files of {count(len(finished), 'recording')} in {folder}, which are newer "
            "than the model and the audio. To redo them, give --restart."
        )
    if protected:
        console.warning(
            f"Left out {count(len(protected), 'recording')} whose file may hold your own work, "
            f"such as {paths[protected[0]]}. Give another folder, or remove the files first."
        )
    left_out, n_written = {*finished, *protected}, 0
    if pending := {name: items for name, items in recordings.items() if name not in left_out}:
        folder.mkdir(parents=True, exist_ok=True)
        for result in _transcriptions(job, pending):
            write_transcription(result, paths[str(result.id)], form, tier)
            n_written += 1
    console.note(f"Wrote {count(n_written, 'file')} to {folder}")


def _lines(result: Transcription, name: str) -> str:
    return "".join(f"{name}\t{s.start:.2f}\t{s.end:.2f}\t{s.text}\n" for s in result.segments)


def _to_one_list(job: Job, recordings: Recordings, form: str, tier: str, path: str | None) -> None:
    results = _transcriptions(job, recordings)
    if form == "json":
        pieces = json_array(draft_record(as_draft(result, "")) for result in results)
    elif form == "ctm":
        names = distinct_fields(recordings)
        drafts = (as_draft(r, "", tier)._replace(id=names[str(r.id)]) for r in results)
        pieces = iter(sorted(map(draft_ctm, drafts)))
    else:
        names = distinct_fields(recordings, LINE_BREAKS)
        pieces = (_lines(result, names[str(result.id)]) for result in results)
    with opened(path) as write:
        for piece in pieces:
            write(piece)


def goes_to_folder(options: argparse.Namespace) -> bool:
    """Tell whether each recording is to get a file of its own in a folder."""
    if options.output in (None, "-") or os.path.isfile(options.output):
        return False
    is_bare = not Path(options.output).suffix and not os.path.exists(options.output)
    return names_a_folder(options.output) or (is_bare and options.format in (None, *ANNOTATIONS))


def write_by_recording(
    job: Job, items: Sequence[Item], form: str, options: argparse.Namespace, tier: str = "words"
) -> None:
    """Write a file for each recording in a folder, one recording's file, or one list of all."""
    recordings, console, path = _grouped(items), job.console, options.output
    if goes_to_folder(options):
        return _to_folder(job, recordings, form, tier, options)
    check_output(path, options)
    is_named = path not in (None, "-") and len(options.inputs) == 1
    is_lone = is_named and items[0].audio.data == str(Path(options.inputs[0]).absolute())
    if form not in ANNOTATIONS and not is_lone:
        protect(path, items)
        return _to_one_list(job, recordings, form, tier, path)
    if len(recordings) > 1:
        raise ValueError(
            f"A {SUFFIXES[form]} file holds one recording, not {len(recordings)}. Give -o a "
            f"folder, with --format {form}."
        )
    protect(path, items, is_draft=format_named(path or "") in ANNOTATIONS)
    for result in _transcriptions(job, recordings):
        if path in (None, "-"):
            with opened(None) as write:
                write(rendered(result, form, "stdout", tier).decode())
        else:
            write_transcription(result, path, form, tier)
            _report(result, path, console)


def _report(result: Transcription, path: str, console: Console) -> None:
    sizes = f"{count(len(result.segments), 'segment')}, {count(len(result.words), 'word')}"
    console.note(f"Wrote {path}: {sizes}")
