"""Read and write HTK feature files."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from skhmtsr._annotations.mlf import TICKS_PER_SECOND
from skhmtsr._core.jit import Array
from skhmtsr._data.atomic import atomic_write
from skhmtsr._data.text import PathLike
from skhmtsr._data.utterance import Utterance
from skhmtsr.io._items import feature_item

_HEADER = "iiHH"  # frames, ticks per frame, bytes per frame, kind
_HEADER_BYTES = 12
_KINDS = {
    **{"LPC": 1, "LPREFC": 2, "LPCEPSTRA": 3, "LPDELCEP": 4},
    **{"MFCC": 6, "FBANK": 7, "MELSPEC": 8, "USER": 9, "PLP": 11},
}
_QUALIFIERS = {"E": 0o100, "N": 0o200, "D": 0o400, "A": 0o1000, "Z": 0o4000, "0": 0o20000}
_QUALIFIERS["T"] = 0o100000
_BASE, _COMPRESSED, _CHECKSUM, _QUANTISED = 0o77, 0o2000, 0o10000, 0o40000


def _header(data: bytes, path: PathLike) -> tuple[str, int, int, int, int]:
    """Return the byte order and the fields of a header that agrees with the file's size."""
    for order in "><" if len(data) >= _HEADER_BYTES else "":
        n_frames, ticks, size, kind = struct.unpack_from(order + _HEADER, data)
        spare = len(data) - _HEADER_BYTES - n_frames * size
        if n_frames >= 0 and ticks > 0 and size > 0 and spare in (0, 2 * bool(kind & _CHECKSUM)):
            return order, n_frames, ticks, size, kind
    raise ValueError(
        f"{path} is not an HTK feature file, or is cut short: its header does not agree with "
        f"its {len(data)} bytes. Write or copy it again."
    )


def _expand(data: bytes, order: str, n_frames: int, n_features: int) -> Array:
    """Undo compression. A scale and a bias per feature take the room of four frames."""
    scale, bias = np.frombuffer(data, order + "f4", 2 * n_features, _HEADER_BYTES).reshape(2, -1)
    shorts = np.frombuffer(data, order + "i2", n_frames * n_features, _HEADER_BYTES)
    return (shorts.reshape(n_frames, n_features)[4:] + bias) / scale


def read_htk(path: PathLike) -> Utterance:
    """Read an HTK feature file, plain or compressed, in either byte order.

    Parameters
    ----------
    path : path
        The file. A checksum in it is not verified.

    Returns
    -------
    Utterance
        float32 features in the file's column order, its frame rate, and its stem as the id.
    """
    data = Path(path).read_bytes()
    order, n_frames, ticks, size, kind = _header(data, path)
    compressed = kind & _COMPRESSED
    well_formed = (size % 2 == 0 and n_frames >= 4) if compressed else size % 4 == 0
    if kind & _BASE not in _KINDS.values() or kind & _QUANTISED or not well_formed:
        raise ValueError(
            f"{path} has the HTK parameter kind {kind} and {size} bytes per frame: a waveform or "
            f"discrete data, not features. Convert it to one of {', '.join(_KINDS)}."
        )
    if compressed:
        with np.errstate(all="ignore"):
            frames = _expand(data, order, n_frames, size // 2)
        if not np.isfinite(frames).all():
            raise ValueError(f"{path} is damaged: its scales give NaN or inf. Copy it again.")
    else:
        values = np.frombuffer(data, order + "f4", n_frames * size // 4, _HEADER_BYTES)
        frames = values.reshape(n_frames, size // 4)
    rate = TICKS_PER_SECOND / ticks
    return Utterance(frames.astype(np.float32), id=Path(path).stem, frame_rate=rate)


def _kind_code(kind: str) -> int:
    base, *qualifiers = str(kind).upper().split("_")
    if base not in _KINDS or not set(qualifiers) <= set(_QUALIFIERS):
        raise ValueError(
            f"kind must be one of {', '.join(_KINDS)}, with any of _{', _'.join(_QUALIFIERS)} "
            f"after it, got {kind!r}."
        )
    return _KINDS[base] + sum(_QUALIFIERS[name] for name in set(qualifiers))


def write_htk(features: Any, path: PathLike, *, kind: str = "USER") -> None:
    """Write one utterance as an HTK feature file, in big-endian float32.

    Parameters
    ----------
    features : Utterance or array of shape (n_frames, n_features)
        Without a ``frame_rate``, 100 frames per second are assumed.
    path : path
        The file to write.
    kind : str, default="USER"
        The parameter kind, such as ``"MFCC_E_D_A"``. It only labels the file: columns keep their
        order, and HTK expects energy or c0 last.
    """
    utterance = feature_item(features, 0)
    n_frames, n_features = utterance.data.shape
    if 4 * n_features >= 2**15:
        raise ValueError(
            f"An HTK file holds at most 8191 features per frame, got {n_features}. Are the frames "
            "in rows?"
        )
    ticks = round(TICKS_PER_SECOND / (utterance.frame_rate or 100))
    with atomic_write(path) as file:
        file.write(struct.pack(">" + _HEADER, n_frames, ticks, 4 * n_features, _kind_code(kind)))
        file.write(utterance.data.astype(">f4").tobytes())
