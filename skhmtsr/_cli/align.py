"""Find where the words and phones of known transcripts lie."""

import argparse
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from skhmtsr._annotations.folder import OutputFolder
from skhmtsr._annotations.formats import ANNOTATION_SUFFIXES, format_named
from skhmtsr._annotations.guard import guard, write_guarded
from skhmtsr._annotations.results import Alignment, as_textgrid
from skhmtsr._annotations.unread import UNREAD_SUFFIXES
from skhmtsr._cli import cache
from skhmtsr._cli.batches import Job
from skhmtsr._cli.by_recording import write_by_recording
from skhmtsr._cli.checkpoints import resumable
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.fits import Fits, add_fits
from skhmtsr._cli.inputs import Item, add_inputs, read_inputs
from skhmtsr._cli.models import add_language, open_model, try_out
from skhmtsr._cli.outputs import (
    add_output,
    chosen_format,
    guard_output,
    write_results,
)
from skhmtsr._decoding.fit import is_poor
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._language.plain import Plain
from skhmtsr._transcription.alignment import align_recording, describe_passed_over
from skhmtsr._transcription.recordings import LONGEST_CLIP, lasts_over
from skhmtsr.datasets._folders import transcript_in

_LEVELS = ("words", "phones", "states")
_FILE_NAME = re.compile(
    r"(?i).*\.(te?xt|lab|[ct]sv|eaf|textgrid|srt|vtt|cha|xml|json|trs|md|rtf|docx?|odt|pdf|gz)"
    r"|(\.{0,2}|~)[/\\]\S*[^/\s]|\S+[/\\]\S+\.\w+"
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="a file from 'train' or 'adapt'")
    add_inputs(parser, tier=". The names words, phones and states choose what CTM lists instead")
    add = parser.add_argument
    add("--text", metavar="WORDS", help="the transcript of a single recording, or a file with it")
    add(
        "--partial",
        action=argparse.BooleanOptionalAction,
        help="pass over speech that the text lacks and text that was never said "
        f"(default: in audio of more than {LONGEST_CLIP:.0f} seconds)",
    )
    add_output(parser, "textgrid")
    add_fits(parser)
    add_language(parser, "duration_weight=1", sentences=False)
    cache.add_options(parser)


def _names_a_file(text: str) -> bool:
    """Tell a file's name, even a mistyped one, from spoken words."""
    has_suffix = text.lower().endswith((*ANNOTATION_SUFFIXES, *UNREAD_SUFFIXES))
    is_in_folder = (folder := os.path.dirname(text)) != "/" and os.path.isdir(folder)
    return os.path.isfile(text) or has_suffix or is_in_folder or bool(_FILE_NAME.fullmatch(text))


def _items(options: argparse.Namespace, console: Console) -> list[Item]:
    items = read_inputs(options, console, transcripts=options.text is None).items
    if (text := options.text) is None:
        return items
    if len(items) > 1:
        raise ValueError(f"--text is for one recording, but there are {len(items)}.")
    if _names_a_file(text):  # as in 'train --text'
        if not os.path.isfile(text):
            raise FileNotFoundError(f"--text names {text}, but there is no such file.")
        items, text = [items[0]._replace(source=text)], transcript_in(Path(text), options.encoding)
        if not text:
            raise ValueError(
                f"{options.text} has no words to align. Drafted text counts once it is corrected "
                "or confirmed."
            )
    return [
        items[0]._replace(text=Plain([text], options.rules or ())(text) if options.plain else text)
    ]


def _write_textgrids(job: Job, items: Sequence[Item], output: Path, is_file: bool) -> None:
    if is_file and len(items) > 1:
        raise ValueError(
            f"A TextGrid holds one utterance, not {len(items)}. Give -o a folder, or "
            "--by-recording if they are parts of one recording."
        )
    folder = OutputFolder(output.parent if is_file else output, ".TextGrid", restart=True)
    for item in () if is_file else items:
        if not folder.claim(item.id, item.audio.data, "", inputs=[item.source]):
            guard(folder.paths[item.id])  # which says why not
    for item, alignment in job.results(items):
        data = as_textgrid(alignment).encode()
        write_guarded(output, data) if is_file else folder.write(item.id, data)
    job.console.note(f"Wrote {count(len(items) - job.n_failed, 'TextGrid')} to {output}")


def _align_whole(model: FittedModel, console: Console, item: Item) -> Alignment:
    return align_recording(model, item.audio, item.text, console.timed(item.id))


def run(options: argparse.Namespace, console: Console) -> int:
    """Align each recording with its transcript."""
    level = next((name for name in reversed(options.tier) if name in _LEVELS), "words")
    options.level = level  # which the output depends on
    options.tier = [name for name in options.tier if name not in _LEVELS]
    form = chosen_format(options, "textgrid")
    by_recording = options.by_recording or form in ("eaf", "srt", "vtt", "rttm")
    if form == "textgrid" and options.output in (None, "-"):
        raise ValueError("Name a folder for the TextGrids with -o, or choose another --format.")
    if by_recording and level == "states":
        raise ValueError("--by-recording lists words or phones, not states.")
    is_file = form != "textgrid" or format_named(options.output) == form
    cache.attach(model := open_model(options), options, console)
    items = _items(options, console)
    if is_file and not by_recording:
        guard_output(options.output, options, items)
    fits, classifies = Fits(options, items, console), model.classifies

    def is_partial(item: Item) -> bool:
        wanted = (
            lasts_over(item.audio, LONGEST_CLIP) if options.partial is None else options.partial
        )
        return wanted and not classifies

    def watch(item: Item, result: Alignment) -> None:
        fits.add(item, result.misfit, is_poor(result))
        if message := describe_passed_over(item.id, result):
            console.warning(message)

    with resumable(partial(_align_whole, model, console), options, console) as whole:
        job = Job(
            "Aligning",
            model.align,
            console,
            self_test=partial(try_out, model),
            alone=(is_partial, whole),
            watch=watch,
        )
        if by_recording:
            write_by_recording(job, items, form, options, level)
        elif form == "textgrid":
            _write_textgrids(job, items, Path(options.output), is_file)
        else:
            write_results(job.results(items), items, form, options.output, level)
    fits.report()
    return int(job.n_failed > 0)
