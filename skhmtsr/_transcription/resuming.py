"""Work through many recordings so that an interrupted run loses only the one in hand."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import joblib

from skhmtsr._annotations.folder import OutputFolder
from skhmtsr._annotations.formats import SUFFIXES
from skhmtsr._annotations.results import Alignment, Hypothesis
from skhmtsr._annotations.segments import Phrase, Segment
from skhmtsr._annotations.transcription import Template, rendered, tier_patterns
from skhmtsr._audio.files import is_path
from skhmtsr._core.version import __version__
from skhmtsr._data.atomic import write_text
from skhmtsr._data.mapped import file_version
from skhmtsr._data.receipts import checksum
from skhmtsr._data.text import PathLike
from skhmtsr._transcription.recordings import transcribe

_CLASSES = {cls.__name__: cls for cls in (Alignment, Hypothesis, Phrase, Segment)}


def _as_json(value: Any) -> Any:
    if not is_dataclass(value):
        return value.item()  # NumPy's
    return {"": type(value).__name__} | {f.name: getattr(value, f.name) for f in fields(value)}


def _from_json(record: dict[str, Any]) -> Any:
    cls: Any = _CLASSES[record.pop("")]
    return cls(**{name: tuple(v) if isinstance(v, list) else v for name, v in record.items()})


class KeptResults:
    """A folder with the results that wait for the one file that lists them all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __bool__(self) -> bool:
        return any(self.folder.glob("*.result"))

    def get(self, key: str) -> Hypothesis | Alignment | None:
        """Return a result, unless it is missing or damaged."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            return json.loads((self.folder / f"{key}.result").read_bytes(), object_hook=_from_json)
        return None

    def put(self, key: str, result: Hypothesis | Alignment) -> None:
        """Keep a result."""
        self.folder.mkdir(exist_ok=True)
        write_text(self.folder / f"{key}.result", json.dumps(result, default=_as_json))

    def clear(self) -> None:
        """Remove the results, and the folder if nothing else is in it."""
        for path in self.folder.glob("*.result"):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def transcribe_to_folder(
    model: Any,
    recordings: Iterable[PathLike],
    folder: PathLike,
    *,
    format: str = "eaf",
    template: PathLike | None = None,
    tiers: str | Sequence[str] | None = None,
    restart: bool = False,
    **options: Any,
) -> list[Path]:
    """Write a draft of each recording to a folder, going on from where an earlier call stopped.

    A draft that the same model made with the same options is kept, and any other unedited one is
    made again. A file that may hold somebody's work is never replaced, and a warning names it.

    Parameters
    ----------
    model : estimator
        A fitted model that takes audio.
    recordings : sequence of paths
        The audio files. Two with the same name each get a draft.
    folder : path
        It is created if need be.
    format : str, default="eaf"
        Or "textgrid", "srt", "vtt", "ctm", "rttm", "json" or "text".
    template, tiers : optional
        As in :meth:`Transcription.write`.
    restart : bool, default=False
        Whether to redo the drafts that are finished.
    **options
        ``speakers``, ``min_pause`` and ``max_length``, as in :func:`transcribe`.

    Returns
    -------
    list of Path
        The file of each recording.
    """
    if format not in SUFFIXES or (template is not None and format != "eaf"):
        allowed = "'eaf' with a template" if template else f"one of {list(SUFFIXES)}"
        raise ValueError(f"format must be {allowed}, got {format!r}.")
    paths = [os.path.abspath(p) for p in ([recordings] if is_path(recordings) else recordings)]  # type: ignore[arg-type]
    project = None if template is None else Template.read(template, tier_patterns(tiers))
    layout = project and (project.tiers, file_version(str(project.path)))
    run = checksum(__version__, joblib.hash(model), format, layout, sorted(options.items()))
    output = OutputFolder(folder, SUFFIXES[format], restart=restart)
    for path in dict.fromkeys(paths):
        own = checksum(run, path, file_version(path))
        if output.claim(Path(path).stem, path, own, inputs=[template], key=path):
            result = transcribe(model, path, **options)
            output.write(path, rendered(result, format, output.paths[path], template=project))
    if output.protected:
        warnings.warn(output.describe_protected(), stacklevel=2)
    return [output.paths[path] for path in paths]
