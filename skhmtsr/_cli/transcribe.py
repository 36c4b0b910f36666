"""Recognise the words in recordings."""

import argparse
from functools import partial
from typing import Any

from skhmtsr._base.functions import decode
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console
from skhmtsr._cli.inputs import add_inputs, read_items
from skhmtsr._cli.models import add_language, open_model, try_out
from skhmtsr._cli.outputs import check_output, chosen_format, write_results


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="a file from 'train' or 'adapt'")
    add_inputs(parser, transcripts=False)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="default: the standard output")
    add("-f", "--format", choices=("text", "json", "ctm"), help="default: by FILE's name, or text")
    add("--n-best", type=int, default=1, metavar="N", help="list N alternatives, in JSON")
    add_language(parser, "beam=200")


def recognition(model: Any, console: Console, n_best: int = 1) -> Job:
    """Return the job of decoding with a model."""
    return Job(
        "Recognising",
        lambda X, _: decode(model, X, n_best=n_best),
        console,
        self_test=partial(try_out, model),
    )


def run(options: argparse.Namespace, console: Console) -> int:
    """Decode each recording."""
    form = chosen_format(options.format, options.output, "text")
    if options.n_best < 1 or (options.n_best > 1 and form != "json"):
        raise ValueError("--n-best must be 1, or more than 1 with --format json.")
    check_output(options.output, options)
    job = recognition(open_model(options), console, options.n_best)
    write_results(job.results(read_items(options, transcripts=False)), form, options.output)
    return int(job.n_failed > 0)
