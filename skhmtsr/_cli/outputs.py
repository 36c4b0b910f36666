"""Write results as text, JSON or CTM."""

import argparse
import contextlib
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from skhmtsr._cli.inputs import Item
from skhmtsr._io.atomic import atomic_write
from skhmtsr._io.results import Alignment, Hypothesis, Segment, tier_of
from skhmtsr._io.time_marks import ctm_text

Results = Iterable[tuple[Item, Any]]


def check_output(path: str | None, options: argparse.Namespace, *, in_place: bool = False) -> None:
    """Refuse, before any long work, a file that cannot be written or that is one of the inputs."""
    if path in (None, "-"):
        return
    path, names = str(path), ["lexicon", "lm", "grammar", *["model"] * (not in_place)]
    inputs = [*options.inputs, *(getattr(options, name, None) for name in names)]
    folder = Path(os.path.realpath(path)).parent
    if os.path.isdir(path):
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not os.path.exists(path) and not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {folder} first.")
    for name in inputs if os.path.isfile(path) else ():
        if name is not None and os.path.exists(name) and os.path.samefile(name, path):
            raise ValueError(f"The output {path} is also an input. Give another name.")


@contextlib.contextmanager
def _opened(path: str | None) -> Iterator[Callable[[str], Any]]:
    if path in (None, "-"):
        yield lambda text: tqdm.write(text, sys.stdout, end="")
        return
    with atomic_write(str(path)) as file:
        yield lambda text: file.write(text.encode(errors="backslashreplace"))


def _number(value: float | None) -> float | None:
    return round(float(value), 4) if value is not None and math.isfinite(value) else None


def _segment(segment: Segment) -> dict[str, Any]:
    values = {name: getattr(segment, name) for name in ("start", "end", "score", "confidence")}
    return {"label": segment.label} | {k: _number(v) for k, v in values.items() if v is not None}


def _words(result: Hypothesis | Alignment) -> dict[str, Any]:
    words = list(map(_segment, result.words))
    return {"text": result.text, "score": _number(result.score), "words": words}


def _record(item: Item, result: Hypothesis | Alignment) -> dict[str, Any]:
    audio = item.audio
    record = {"id": item.id, "path": audio.data, "speaker": audio.speaker}
    record |= {"offset": audio.start or 0.0, "duration": _number(result.duration), **_words(result)}
    if isinstance(result, Alignment):
        return record | {"phones": list(map(_segment, result.phones))}
    record |= {"language": result.language, "rejected": result.rejected}
    return record | ({"nbest": list(map(_words, result.nbest))} if result.nbest else {})


def _json(results: Results) -> Iterator[str]:
    """Yield one array, with a line for each utterance. There is at least one."""
    for i, (item, result) in enumerate(results):
        yield f"{',' if i else '['}\n{json.dumps(_record(item, result), ensure_ascii=False)}"
    yield "\n]\n"


def write_results(results: Results, form: str, path: str | None, tier: str = "words") -> None:
    """Write to stdout as results arrive, or to a file that is replaced once all are there."""
    pieces: Iterable[str]
    if form == "json":
        pieces = _json(results)
    elif form == "ctm":  # sclite needs it sorted
        pieces = sorted(ctm_text(item.id, tier_of(result, tier)) for item, result in results)
    else:
        pieces = (f"{item.id}\t{result.text}\n" for item, result in results)
    with _opened(path) as write:
        for piece in pieces:
            write(piece)


def chosen_format(given: str | None, path: str | None, default: str) -> str:
    """Return the format that was asked for, or else the one that the output's name implies."""
    suffix = Path(path or "").suffix.lower()[1:]
    return given or (suffix if suffix in ("json", "ctm") else default)
