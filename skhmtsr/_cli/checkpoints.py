"""Keep the results of long recordings until the one file that lists them all is written."""

import argparse
import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from skhmtsr._annotations.guard import reserved
from skhmtsr._cli.console import Console
from skhmtsr._cli.inputs import Item
from skhmtsr._cli.outputs import names_a_folder, run_checksum
from skhmtsr._data.receipts import checksum
from skhmtsr._transcription.resuming import KeptResults

Work = Callable[[Item], Any]


@contextlib.contextmanager
def resumable(work: Work, options: argparse.Namespace, console: Console) -> Iterator[Work]:
    """Yield ``work`` with its results kept in ``OUTPUT.partial``, which success removes."""
    output = options.output
    is_device = output is not None and os.path.exists(output) and not os.path.isfile(output)
    if output in (None, "-") or is_device or names_a_folder(output) or not Path(output).suffix:
        yield work
        return
    kept = KeptResults(Path(f"{output}.partial"))

    def resumed(item: Item) -> Any:
        key = checksum(item.id, run_checksum(options, [item]))
        if not options.restart and (result := kept.get(key)) is not None:
            console.note(f"{item.id}: resumed from the unfinished run")
            return result
        kept.put(key, result := work(item))
        return result

    with reserved(output):
        try:
            yield resumed
        except BaseException:
            if kept:
                console.note(f"Finished recordings are in {kept.folder}: run again to resume.")
            raise
        kept.clear()
