"""Read a table's column of channels, however it counts them."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

from skhmtsr._audio.files import file_channels, is_path

_NAMES = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}
_MIXED = ("", "none", "nan", "<na>", "na", "mono", "stereo", "both", "all", "mix", "mixed")
_NUMBER = re.compile(r"(?:ch(?:annel)?[ _-]?)?(\d{1,3})(?:[.,]0*)?")


def _width(path: Any) -> int | None:
    try:
        return file_channels(path) if is_path(path) else None
    except (ValueError, OSError):  # told when the audio is used
        return None


def _counts_from_one(numbered: list[tuple[int, int | None]], where: str) -> bool:
    """A column without a 0 counts from 1 if it names some file's last channel."""
    if not numbered:
        return False
    if any(number >= (width or 2) for number, width in numbered):
        return True
    warnings.warn(
        f"{where} has no channel 0, so its channels may be counted from 0 or from 1. They are "
        "read from 0: channel 1 is the right one. Write 'left' and 'right' to be sure.",
        stacklevel=3,
    )
    return False


def channel_indices(values: Sequence[Any], paths: Sequence[Any], where: str) -> list[int | None]:
    """Return channels counted from 0, or None for a mix, from A/B, L/R, 0/1 or 1/2."""
    cells = [str(value).strip().casefold() for value in values]
    numbers = {cell: int(match[1]) for cell in set(cells) if (match := _NUMBER.fullmatch(cell))}
    for row, cell in enumerate(cells, 1):
        if cell not in numbers and cell not in _NAMES and cell not in _MIXED:
            raise ValueError(
                f"{where}: {cell!r}, in row {row}, is not a channel. Write 0 or 'left', 1 or "
                "'right', or nothing for a mix; rename the column if it means something else."
            )
    # Files that were split by channel are often still listed with the channel they came from.
    named = (p for p, cell in zip(paths, cells, strict=True) if cell not in _MIXED and is_path(p))
    widths = {path: _width(path) for path in set(named)}
    rows = [(c, widths.get(p) if is_path(p) else None) for c, p in zip(cells, paths, strict=True)]
    numbered = [(numbers[cell], width) for cell, width in rows if cell in numbers and width != 1]
    first = int(0 not in numbers.values() and _counts_from_one(numbered, where))
    indices = _NAMES | {cell: number - first for cell, number in numbers.items()}
    return [None if width == 1 else indices.get(cell) for cell, width in rows]
