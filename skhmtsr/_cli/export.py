"""Write a copy of a model without its training sentences, speakers' names or paths."""

import argparse
import os

from skhmtsr._cli.console import Console
from skhmtsr._cli.info import encoder_of, holdings, needs, what_remains
from skhmtsr._cli.outputs import guard_output
from skhmtsr._data.model_file import load
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.export import export, private_material


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file from 'train' or 'adapt'")
    add("-o", "--output", metavar="FILE", required=True, help="the copy to write")
    add(
        "--with-encoder",
        action="store_true",
        help="include the pretrained network's layers and licence, so that no download is needed",
    )


def _is_export(path: str) -> bool:
    try:
        return os.path.isfile(path) and not holdings(private_material(load(path)))
    except ValueError:
        return False


def run(options: argparse.Namespace, console: Console) -> int:
    """Export, and say what was left out and what remains."""
    if (output := options.output) == "-":
        raise ValueError("Cannot write a model to -. Give a file name.")
    guard_output(output, options, replaces_model=_is_export(output))
    model = load(options.model)
    export(model, output, with_encoder=options.with_encoder)
    copy = unwrap(load(output) if os.path.isfile(output) else model)
    if options.with_encoder and encoder_of(copy) is None:
        console.note("This model uses no encoder, so --with-encoder adds nothing.")
    print(f"Wrote {output}")
    print(f"Left out: {'; '.join(holdings(private_material(model))) or 'nothing'}.")
    print(f"Still in it: {what_remains(copy)}")
    print(f"It needs: {needs(copy)}")
    print(
        "It can transcribe, align and be adapted, but it cannot be trained further: for that, keep "
        f"your corpus and {options.model}."
    )
    return 0
