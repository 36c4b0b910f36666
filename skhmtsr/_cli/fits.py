"""Report the transcripts that fit their audio worst, which is where typing mistakes are."""

import argparse
import csv
import io
import os
from collections.abc import Sequence

from skhmtsr._cli.console import Console
from skhmtsr._cli.inputs import Item
from skhmtsr._cli.outputs import guard_output, opened
from skhmtsr._decoding.fit import describe_poor_fits

_SHOWN = 5


def add_fits(parser: argparse.ArgumentParser) -> None:
    """Add the option that ``Fits`` takes."""
    parser.add_argument(
        "--fits", metavar="FILE", help="write a TSV table of all utterances, the worst fit first"
    )


def _place(item: Item) -> str:
    """Name an utterance so that it can be found in an editor."""
    if item.is_whole:
        return item.id
    minutes, seconds = divmod(round(item.audio.start or 0, 1), 60)
    return f"{item.id} at {minutes:.0f}:{seconds:04.1f}"


def as_text(cell: object) -> str:
    """Keep a spreadsheet from taking text for a formula."""
    text = "" if cell is None else str(cell)
    return f" {text}" if text.startswith(("=", "+", "-", "@")) else text


class Fits:
    """Collects each utterance's misfit."""

    def __init__(
        self, options: argparse.Namespace, items: Sequence[Item], console: Console
    ) -> None:
        guard_output(options.fits, options, items)
        if (
            options.fits is not None
            and options.output is not None
            and os.path.realpath(options.fits) == os.path.realpath(options.output)
        ):
            raise ValueError("--fits and --output name the same file.")
        self.path, self.console = options.fits, console
        self.rows: list[tuple[float, bool, Item]] = []

    def add(self, item: Item, misfit: float | None, is_poor: bool) -> None:
        """Note one utterance."""
        if misfit is not None:
            self.rows.append((misfit, is_poor, item))

    def report(self, *, always: bool = False) -> None:
        """Warn of poor fits and write the table. ``always`` names the worst in any case."""
        self.rows.sort(key=lambda row: -row[0])
        poor = [(_place(item), misfit) for misfit, is_poor, item in self.rows if is_poor]
        advice = "" if self.path or len(self.rows) < 2 else " --fits FILE ranks them all."
        if message := describe_poor_fits(poor, len(self.rows)):
            self.console.warning(message + advice)
        elif always and len(self.rows) > _SHOWN:
            worst = ", ".join(f"{_place(item)} ({x:.2f})" for x, _, item in self.rows[:3])
            self.console.note(f"The transcripts that fit their audio least: {worst}.{advice}")
        if self.path is not None:
            writer = csv.writer(table := io.StringIO(), delimiter="\t", lineterminator="\n")
            writer.writerow(["misfit", "id", "path", "start", "end", "speaker", "text"])
            for misfit, _, (audio, text, _) in self.rows:
                cells = audio.id, audio.data, audio.start, audio.end, audio.speaker, text
                writer.writerow([f"{misfit:.3f}", *map(as_text, cells)])
            with opened(self.path) as write:
                write(table.getvalue())
