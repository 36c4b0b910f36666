"""Open the user's own annotation file for changes, and confirm the drafts in it."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from skhmtsr._annotations.drafting import Editor, part_tiers
from skhmtsr._annotations.eaf.editor import EafEditor
from skhmtsr._annotations.textgrid_editor import TextGridEditor
from skhmtsr._annotations.unchecked import is_mark, mark_tiers
from skhmtsr._data.atomic import atomic_write
from skhmtsr._data.text import PathLike

_EDITORS: dict[str, Callable[[Path, str | None], Editor]] = {
    ".eaf": EafEditor.open,
    ".textgrid": TextGridEditor,
}


def is_editable(path: PathLike) -> bool:
    """Tell ELAN and Praat files by their names."""
    return Path(path).suffix.lower() in _EDITORS


def open_editor(path: PathLike, encoding: str | None = None) -> Editor:
    """Read an ELAN or Praat file, in order to change it."""
    if not is_editable(path):
        raise ValueError(f"{path} is not an ELAN .eaf file or a Praat TextGrid.")
    path = Path(path).expanduser()
    return _EDITORS[path.suffix.lower()](path, encoding)


def _remove_marks(editor: Editor, times: Sequence[float] | None) -> None:
    parents = {tier.parent for tier in editor.tiers}
    left = set(times or ())
    for tier in mark_tiers(editor.tiers):
        marks = [interval for interval in tier.intervals if is_mark(interval.text)]
        if times is None and tier not in parents and len(marks) == len(tier.intervals):
            editor.remove_tier(tier)
            continue
        for mark in marks:
            inside = {time for time in times or () if mark.start <= time < mark.end}
            if inside or times is None:
                editor.clear(tier, mark.start, mark.end)
                left -= inside
    if left:
        raise ValueError(
            f"{editor.annotation.path} has no unchecked segment at {min(left):g} s, so nothing "
            "was confirmed. Give a time inside the segment."
        )


def n_unchecked(editor: Editor) -> int:
    """Count the segments that nobody has checked, without the words under them."""
    tiers = editor.annotation.tiers
    parts = {part for tier in tiers for part in part_tiers(editor, tier).values()}
    return sum(i.is_unchecked for tier in tiers if tier not in parts for i in tier.intervals)


def confirm(
    annotation_file: PathLike,
    at: float | Sequence[float] | None = None,
    *,
    encoding: str | None = None,
) -> int:
    """Record that drafted segments are right as they are, so that they count as transcripts.

    The marks of those segments are removed from the file, and nothing else in it changes.
    Deleting a mark in ELAN or Praat, or the whole tier of marks, has the same effect.

    Parameters
    ----------
    annotation_file : path
        An ELAN or Praat file that holds a draft.
    at : float or list of float, optional
        For each segment to confirm, a time inside it, in seconds as the editor shows them. Where
        several speakers have a segment at that time, all are confirmed. By default the whole
        file is.
    encoding : str, optional
        The code page of a file that is not Unicode.

    Returns
    -------
    int
        The number of segments that were unchecked and no longer are.
    """
    editor = open_editor(annotation_file, encoding)
    times = None if at is None else [float(t) for t in (at if isinstance(at, Iterable) else [at])]
    if not all(map(math.isfinite, times or ())):
        raise ValueError(f"at must be times in seconds, got {at!r:.60}.")
    if not mark_tiers(editor.tiers) and not times:
        return 0
    _remove_marks(editor, times)
    with atomic_write(editor.annotation.path) as file:
        file.write(editor.render())
    return n_unchecked(editor) - n_unchecked(open_editor(annotation_file, encoding))
