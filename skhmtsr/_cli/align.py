"""Find where the words and phones of known transcripts lie."""

import argparse
import re
from functools import partial
from pathlib import Path

from skhmtsr._base.functions import align
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.inputs import Item, add_inputs, plain, read_items
from skhmtsr._cli.models import add_language, open_model, try_out
from skhmtsr._cli.outputs import Results, check_output, chosen_format, write_results

_LONGEST_NAME = 200  # bytes


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="a file from 'train' or 'adapt'")
    add_inputs(parser)
    add = parser.add_argument
    add("--text", metavar="WORDS", help="the transcript of a single recording")
    add("-o", "--output", metavar="PATH", help="a folder for TextGrids, or a file")
    add(
        "-f",
        "--format",
        choices=("textgrid", "json", "ctm"),
        help="default: by PATH's name, or textgrid",
    )
    add("--tier", choices=("words", "phones", "states"), default="words", help="what CTM lists")
    add_language(parser, "duration_weight=1", sentences=False)


def _items(options: argparse.Namespace) -> list[Item]:
    items = read_items(options, transcripts=options.text is None)
    if options.text is None:
        return items
    if len(items) > 1:
        raise ValueError(f"--text is for one recording, but there are {len(items)}.")
    return [items[0]._replace(text=plain(options.text) if options.plain else options.text)]


def _file_name(name: str, taken: set[str]) -> str:
    """Return a name that stays in its folder and is unique, on any file system."""
    short = name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    stem = safe = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.', "_", short)
    number = 1
    while safe.casefold() in taken:
        safe = f"{stem}-{(number := number + 1)}"
    taken.add(safe.casefold())
    return f"{safe}.TextGrid"


def _write_textgrids(results: Results, output: Path, is_file: bool) -> int:
    taken: set[str] = set()
    if not is_file:
        output.mkdir(parents=True, exist_ok=True)
    for item, result in results:
        name = _file_name(item.id, taken)
        result.to_textgrid(output if is_file else output / name)
    return len(taken)


def run(options: argparse.Namespace, console: Console) -> int:
    """Align each recording with its transcript."""
    form = chosen_format(options.format, options.output, "textgrid")
    if form == "textgrid" and options.output in (None, "-"):
        raise ValueError("Name a folder for the TextGrids with -o, or choose another --format.")
    is_file = form != "textgrid" or options.output.lower().endswith(".textgrid")
    if is_file:
        check_output(options.output, options)
    model, items = open_model(options), _items(options)
    job = Job("Aligning", partial(align, model), console, self_test=partial(try_out, model))
    if form != "textgrid":
        write_results(job.results(items), form, options.output, options.tier)
    elif is_file and len(items) > 1:
        raise ValueError(f"A TextGrid holds one utterance, not {len(items)}. Give -o a folder.")
    else:
        n_written = _write_textgrids(job.results(items), Path(options.output), is_file)
        console.note(f"Wrote {count(n_written, 'TextGrid')} to {options.output}")
    return int(job.n_failed > 0)
