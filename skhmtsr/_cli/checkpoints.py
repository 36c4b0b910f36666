"""Keep the results of long recordings until the one file that lists them all is written."""

import argparse
import contextlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from skhmtsr._annotations.results import Alignment, Hypothesis
from skhmtsr._annotations.segments import Phrase, Segment
from skhmtsr._cli.console import Console
from skhmtsr._cli.inputs import Item
from skhmtsr._cli.outputs import names_a_folder, run_checksum
from skhmtsr._data.atomic import write_text
from skhmtsr._data.receipts import checksum

Work = Callable[[Item], Any]

_CLASSES = {cls.__name__: cls for cls in (Alignment, Hypothesis, Phrase, Segment)}


def _as_json(value: Any) -> Any:
    if not is_dataclass(value):
        return value.item()  # NumPy's
    return {"": type(value).__name__} | {f.name: getattr(value, f.name) for f in fields(value)}


def _from_json(record: dict[str, Any]) -> Any:
    cls: Any = _CLASSES[record.pop("")]
    return cls(**{name: tuple(v) if isinstance(v, list) else v for name, v in record.items()})


@contextlib.contextmanager
def resumable(work: Work, options: argparse.Namespace, console: Console) -> Iterator[Work]:
    """Yield ``work`` with its results kept in ``OUTPUT.partial``, which success removes."""
    output = options.output
    is_device = output is not None and os.path.exists(output) and not os.path.isfile(output)
    if output in (None, "-") or is_device or names_a_folder(output) or not Path(output).suffix:
        yield work
        return
    folder = Path(f"{output}.partial")

    def kept(item: Item) -> Any:
        path = folder / f"{checksum(item.id, run_checksum(options, [item]))}.result"
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if not options.restart:
                result = json.loads(path.read_bytes(), object_hook=_from_json)
                console.note(f"{item.id}: resumed from the unfinished run")
                return result
        result = work(item)
        folder.mkdir(exist_ok=True)
        write_text(path, json.dumps(result, default=_as_json))
        return result

    try:
        yield kept
    except BaseException:
        if any(folder.glob("*.result")):
            console.note(f"Finished recordings are in {folder}: run again to resume.")
        raise
    for path in folder.glob("*.result"):
        path.unlink()
    with contextlib.suppress(OSError):
        folder.rmdir()
