"""The public functions for CTM files and HTK master label files."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn.utils import Bunch

from skhmtsr._annotations.ctm import ctm_text
from skhmtsr._annotations.mlf import mlf_entries, mlf_text
from skhmtsr._annotations.results import Result, tier_of
from skhmtsr._data.atomic import write_text
from skhmtsr._data.items import object_array
from skhmtsr._data.text import PathLike
from skhmtsr.io._items import named


def _named_results(results: Any) -> Iterable[tuple[str, Any]]:
    return named([results] if isinstance(results, Result) else results)


def write_ctm(results: Any, path: PathLike, *, tier: str = "words") -> None:
    """Write many results as one NIST CTM file, sorted by id as sclite requires.

    Parameters
    ----------
    results : iterable of Hypothesis or Alignment
        What ``decode`` or ``align`` returned. One without an id is named by its position.
    path : path
        The file to write, in UTF-8.
    tier : {"words", "phones", "states"}, default="words"
        What to list. A hypothesis has only words.
    """
    texts = {name: ctm_text(name, tier_of(item, tier)) for name, item in _named_results(results)}
    write_text(path, "".join(texts[name] for name in sorted(texts)))


def write_mlf(labels: Any, path: PathLike, *, tier: str = "words", extension: str = "lab") -> None:
    """Write an HTK master label file.

    Parameters
    ----------
    labels : mapping, or iterable of Hypothesis or Alignment
        Results, named by their ids; or a mapping from id to a transcript, a result or a tuple of
        ``Segment``. Transcripts are written without times.
    path : path
        The file to write, in UTF-8.
    tier : {"words", "phones", "states"}, default="words"
        What to list of a result.
    extension : str, default="lab"
        Ends each entry's pattern. HResults expects ``"rec"`` for recognised words.
    """
    entries = labels.items() if isinstance(labels, Mapping) else _named_results(labels)
    write_text(path, mlf_text(entries, tier, extension))


def read_mlf(path: PathLike, *, level: int = 0, encoding: str | None = None) -> Bunch:
    """Read an HTK master label file. Of an N-best list, the first alternative is kept.

    Parameters
    ----------
    path : path
        The file.
    level : int, default=0
        Which label of each line to read. In the output of ``HVite -m``, 0 is phones and 1 words.
    encoding : str, optional
        The code page, if the file or its octal escapes are not Unicode.

    Returns
    -------
    Bunch
        ids : ndarray of str
            Each entry's pattern, without ``*/`` and the extension.
        target : ndarray of str
            Its labels, joined by spaces.
        boundaries : ndarray
            Its labels as a tuple of ``Segment``, in seconds; None if it lacks times.
    """
    if level < 0:
        raise ValueError(f"level must be 0 or more, got {level!r}.")
    entries = mlf_entries(path, level, encoding)
    labels = [segments for _, segments in entries]
    return Bunch(
        ids=object_array([name for name, _ in entries]),
        target=object_array([" ".join(s.label for s in segments) for segments in labels]),
        boundaries=object_array(
            [None if any(math.isnan(s.end) for s in segments) else segments for segments in labels]
        ),
    )
