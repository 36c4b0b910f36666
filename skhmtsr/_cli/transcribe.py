"""Recognise the words in recordings."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from skhmtsr._annotations.formats import ANNOTATIONS
from skhmtsr._annotations.results import Hypothesis
from skhmtsr._annotations.transcription import Template
from skhmtsr._cli import cache
from skhmtsr._cli.annotated import segments_to_recognise
from skhmtsr._cli.batches import Job
from skhmtsr._cli.by_recording import goes_to_folder, warn_if_beside, write_by_recording
from skhmtsr._cli.checkpoints import resumable
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.fill import run_fill
from skhmtsr._cli.inputs import Item, add_inputs
from skhmtsr._cli.models import add_language, open_model, try_out
from skhmtsr._cli.outputs import (
    add_output,
    chosen_format,
    guard_output,
    names_a_folder,
    write_results,
)
from skhmtsr._cli.speakers import add_speakers
from skhmtsr._features.activity import MAX_LENGTH, MIN_PAUSE, check_lengths
from skhmtsr._transcription.recordings import decode, lasts_over, longest_uncut, recognise_recording
from skhmtsr._transcription.speakers import check_speakers


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="a file from 'train' or 'adapt'")
    add_inputs(parser, transcripts=False)
    add_output(parser, "text; in a folder, eaf")
    parser.add_argument(
        "--n-best", type=int, default=1, metavar="N", help="list N alternatives, in JSON"
    )
    add = parser.add_argument_group("your own ELAN or Praat project").add_argument
    add(
        "--fill",
        action="store_true",
        help="for AUDIO, take .eaf files or TextGrids, and draft their empty and unchecked "
        "segments in a copy (default: story.draft.eaf for story.eaf)",
    )
    add(
        "--add-segments",
        action="store_true",
        help="with --fill: also add segments for the speech where nothing is marked",
    )
    add(
        "--template",
        metavar="FILE",
        help="an ELAN .etf or .eaf whose tiers a new draft gets; --tier then names one of them",
    )
    add_speakers(parser)
    add = parser.add_argument_group("long recordings").add_argument
    seconds: dict[str, Any] = {"type": float, "metavar": "SECONDS"}
    add("--min-pause", help=f"that ends a segment (default: {MIN_PAUSE}; live, 0.8)", **seconds)
    add("--max-length", help=f"of a segment (default: {MAX_LENGTH})", **seconds)
    parser.add_argument_group("live speech").add_argument(
        "--rate",
        type=int,
        metavar="HZ",
        help="with - for AUDIO: the sample rate of raw 16-bit mono audio on the standard input",
    )
    add_language(parser, "beam=200")
    cache.add_options(parser)


def is_long(longest: float, item: Item) -> bool:
    """Tell whether an utterance is to be cut at its pauses, whatever the output."""
    return lasts_over(item.audio, longest)


def recognise_whole(model: Any, console: Console, item: Item, **options: Any) -> Hypothesis:
    """Cut a recording at its pauses and recognise it."""
    return recognise_recording(model, item.audio, console.timed(item.id), **options)


def recognition(
    model: Any,
    console: Console,
    *,
    n_best: int = 1,
    is_cut: Callable[[Item], bool] | None = None,
    whole: Callable[[Item], Hypothesis] | None = None,
) -> Job:
    """Return the job of decoding with a model."""
    is_cut = is_cut or partial(is_long, longest_uncut(model))
    alone = is_cut, whole or partial(recognise_whole, model, console)
    return Job(
        "Recognising",
        lambda X, _: decode(model, X, n_best=n_best),
        console,
        self_test=partial(try_out, model),
        alone=alone if n_best == 1 else None,
    )


def _live(form: str, options: argparse.Namespace, console: Console) -> int:
    from skhmtsr._cli.live import listen

    if options.inputs != ["-"] or options.rate is None or options.n_best > 1:
        raise ValueError(
            "For raw 16-bit audio on the standard input, give - as the only AUDIO, its --rate "
            "(such as 16000) and no --n-best. A file knows its own rate."
        )
    if options.speakers is not None:
        raise ValueError("Speakers are told apart in whole recordings, not in live audio.")
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("Pipe audio in, as in: arecord -f S16_LE -r 16000 -t raw | skhmtsr ...")
    if names_a_folder(options.output):
        raise ValueError(f"The standard input gives one file: name it, not {options.output}.")
    guard_output(options.output, options)
    listen(open_model(options), form, options, console)
    return 0


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    pause = MIN_PAUSE if options.min_pause is None else options.min_pause
    longest = MAX_LENGTH if options.max_length is None else options.max_length
    check_lengths(pause, longest)
    return {"min_pause": pause, "max_length": longest, "speakers": options.speakers}


def run(options: argparse.Namespace, console: Console) -> int:
    """Decode each recording."""
    if options.fill:
        return run_fill(options, _settings(options), console)
    if options.add_segments:
        raise ValueError("--add-segments goes with --fill.")
    by_recording = options.by_recording or names_a_folder(options.output) or bool(options.template)
    is_elan = options.template or (by_recording and goes_to_folder(options))
    form = chosen_format(options, "eaf" if is_elan else "text")
    has_asked_who = options.speakers is not None
    if form == "rttm" and not has_asked_who and not options.tier:
        options.speakers = "auto"
    by_recording |= form in (*ANNOTATIONS, "rttm") or options.speakers is not None
    if options.n_best < 1 or (options.n_best > 1 and (form != "json" or by_recording)):
        raise ValueError("--n-best must be 1, or more with --format json and no --by-recording.")
    if options.template and (form != "eaf" or "-" in options.inputs):
        raise ValueError(
            "--template is for ELAN drafts of recordings: give -o NAME.eaf or a folder."
        )
    if "-" in options.inputs or options.rate is not None:
        return _live(form, options, console)
    settings = _settings(options)
    if not by_recording:
        guard_output(options.output, options)
    model, template = open_model(options), None
    cache.attach(model, options, console)
    if options.template:
        template = Template.read(options.template, options.tier, options.known_tiers)
        options.tier, options.template_tiers = [], template.tiers
    check_speakers(model, options.speakers)
    items, n_empty = segments_to_recognise(options, console)
    if n_empty:
        console.note(
            f"Also recognising {count(n_empty, 'marked segment')} without a transcript. To write "
            "drafts into a copy of the file itself, give --fill."
        )
    longest = longest_uncut(model)

    def is_cut(item: Item) -> bool:
        if by_recording:
            if has_asked_who and not (item.is_whole or is_long(longest, item)):
                console.warning("--speakers is not used on marked segments, which keep their own.")
            return item.is_whole or is_long(longest, item)
        if (cut := is_long(longest, item)) and form == "text":
            console.advice(
                "A long recording is one line here. For its segments and their times, give "
                "--by-recording, or an output such as -o draft.eaf."
            )
        return cut

    with resumable(partial(recognise_whole, model, console, **settings), options, console) as whole:
        job = recognition(model, console, n_best=options.n_best, is_cut=is_cut, whole=whole)
        if by_recording:
            write_by_recording(job, items, form, options, template=template)
        else:
            guard_output(options.output, options, items)
            write_results(job.results(items), items, form, options.output)
            warn_if_beside(options.output, form, {item.audio.data for item in items}, console)
    return int(job.n_failed > 0)
