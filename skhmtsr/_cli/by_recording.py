"""Write one result for each recording, and go on from where an earlier run stopped."""

import argparse
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from skhmtsr._annotations.editing import is_editable
from skhmtsr._annotations.folder import OutputFolder
from skhmtsr._annotations.formats import ANNOTATIONS, SUFFIXES, WRITERS
from skhmtsr._annotations.guard import write_guarded
from skhmtsr._annotations.json_output import draft_record
from skhmtsr._annotations.segments import distinct_fields, one_field
from skhmtsr._annotations.transcription import (
    Template,
    Transcription,
    as_draft,
    each_recording,
    lies_beside,
    rendered,
)
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.inputs import Item, whole_recordings
from skhmtsr._cli.outputs import (
    LINE_BREAKS,
    guard_output,
    json_array,
    names_a_folder,
    opened,
    run_checksum,
)
from skhmtsr._data.receipts import checksum
from skhmtsr._data.text import PathLike

Recordings = dict[str, list[Item]]
Render = Callable[[Transcription, PathLike], bytes]

HOW_TO_CHECK = (
    "Training uses a drafted segment once you have changed its text. If one is right as it is, "
    "delete its mark on the 'unchecked' tier; 'skhmtsr confirm FILE' does that for a whole file."
)


def _grouped(items: Sequence[Item]) -> Recordings:
    groups: Recordings = {}
    for item in items:
        groups.setdefault(item.audio.data, []).append(item)
    names = (str(audio.id) for audio in whole_recordings(map(Path, groups)))
    return dict(zip(names, groups.values(), strict=True))


def _transcriptions(job: Job, recordings: Recordings) -> Iterator[Transcription]:
    """Yield each recording as soon as its last utterance is done."""
    items = [item for own in recordings.values() for item in own]
    names = {own[0].audio.data: name for name, own in recordings.items()}
    results = (result for _, result in job.outcomes(items))
    return each_recording([item.audio for item in items], results, names)


def report_left_out(folder: OutputFolder, console: Console) -> None:
    """Say which files of an earlier run stay as they are."""
    if folder.finished:
        console.note(
            f"Kept the files of {count(len(folder.finished), 'recording')} in {folder.path}, which "
            "were made with the same model and options. To redo them, give --restart."
        )
    if folder.protected:
        console.warning(folder.describe_protected())


def warn_if_beside(
    path: PathLike | None, form: str, recordings: Iterable[PathLike], console: Console
) -> None:
    """Warn of a draft without marks that lies where training looks for a transcript."""
    is_read = path not in (None, "-") and form in (*ANNOTATIONS, "text")
    if is_read and any(lies_beside(str(path), audio) for audio in recordings):
        console.warning(
            f"A {SUFFIXES[form]} file cannot record that nobody has checked its text, so beside "
            "its recording, training takes it for a transcript. An .eaf or a TextGrid can."
        )


def _advise(result: Transcription, form: str, path: PathLike, console: Console) -> None:
    if not any(phrase.is_unchecked for phrase in result.segments):
        return
    if is_editable(f"a{SUFFIXES[form]}"):
        console.advice(HOW_TO_CHECK)
    elif result.path:
        warn_if_beside(path, form, [result.path], console)


def _to_folder(
    job: Job, recordings: Recordings, form: str, render: Render, options: argparse.Namespace
) -> None:
    folder, n_written = OutputFolder(options.output, SUFFIXES[form], restart=options.restart), 0
    pending = {
        name: items
        for name, items in recordings.items()
        if folder.claim(
            name,
            items[0].audio.data,
            checksum(form, run_checksum(options, items)),
            inputs=[item.source for item in items],
        )
    }
    report_left_out(folder, job.console)
    for result in _transcriptions(job, pending) if pending else ():
        name = str(result.id)
        folder.write(name, render(result, folder.paths[name]))
        _advise(result, form, folder.paths[name], job.console)
        n_written += 1
    job.console.note(f"Wrote {count(n_written, 'file')} to {folder.path}")


def _lines(result: Transcription, name: str, has_speakers: bool) -> str:
    rows = (
        [name, f"{s.start:.2f}", f"{s.end:.2f}", *[one_field(s.speaker)] * has_speakers, s.text]
        for s in result.segments
    )
    return "".join("\t".join(row) + "\n" for row in rows)


def _to_one_list(
    job: Job, recordings: Recordings, form: str, tier: str, options: argparse.Namespace
) -> None:
    results = _transcriptions(job, recordings)
    if form == "json":
        pieces = json_array(draft_record(as_draft(result, "")) for result in results)
    elif form in ("ctm", "rttm"):
        names = distinct_fields(recordings)
        drafts = (as_draft(r, "", tier)._replace(id=names[str(r.id)]) for r in results)
        pieces = iter(sorted(map(WRITERS[form], drafts)))
    else:
        names = distinct_fields(recordings, LINE_BREAKS)
        has_speakers = getattr(options, "speakers", None) is not None
        pieces = (_lines(result, names[str(result.id)], has_speakers) for result in results)
    with opened(options.output) as write:
        for piece in pieces:
            write(piece)


def goes_to_folder(options: argparse.Namespace) -> bool:
    """Tell whether each recording is to get a file of its own in a folder."""
    if options.output in (None, "-") or os.path.isfile(options.output):
        return False
    is_bare = not Path(options.output).suffix and not os.path.exists(options.output)
    return names_a_folder(options.output) or (is_bare and options.format in (None, *ANNOTATIONS))


def write_by_recording(
    job: Job,
    items: Sequence[Item],
    form: str,
    options: argparse.Namespace,
    tier: str = "words",
    template: Template | None = None,
) -> None:
    """Write a file for each recording in a folder, one recording's file, or one list of all."""
    recordings, console, path = _grouped(items), job.console, options.output

    def render(result: Transcription, place: PathLike) -> bytes:
        return rendered(result, form, place, tier, template)

    if goes_to_folder(options):
        return _to_folder(job, recordings, form, render, options)
    guard_output(path, options, items)
    is_named = path not in (None, "-") and len(options.inputs) == 1
    is_lone = is_named and items[0].audio.data == str(Path(options.inputs[0]).absolute())
    if form not in ANNOTATIONS and not is_lone:
        return _to_one_list(job, recordings, form, tier, options)
    if len(recordings) > 1:
        raise ValueError(
            f"A {SUFFIXES[form]} file holds one recording, not {len(recordings)}. Give -o a "
            f"folder, with --format {form}."
        )
    for result in _transcriptions(job, recordings):
        if path in (None, "-"):
            with opened(None) as write:
                write(render(result, "stdout").decode())
        else:
            write_guarded(path, render(result, path))
            _report(result, path, console)
            _advise(result, form, path, console)


def _report(result: Transcription, path: str, console: Console) -> None:
    sizes = f"{count(len(result.segments), 'segment')}, {count(len(result.words), 'word')}"
    console.note(f"Wrote {path}: {sizes}")
