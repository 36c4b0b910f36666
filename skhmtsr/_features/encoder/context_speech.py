"""Choose the speech that a context summarises, so that it stays the same as a corpus grows."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skhmtsr._audio.files import is_path, resample
from skhmtsr._core.jit import Array
from skhmtsr._data.receipts import recording_checksum
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import duration, waveform
from skhmtsr._features.encoder.cache import DiskCache, window_key
from skhmtsr._features.encoder.networks import EncoderNetwork

_EXCERPT_SECONDS, _N_EXCERPTS = 3.0, 20


def _excerpts(recording: Utterance, bare_rate: int | None, rate: int) -> list[Array]:
    """Return the louder half of some excerpts from all over a recording, or all of a short one."""

    def read(part: Utterance) -> Array:
        return resample(*waveform(part, 0, bare_rate), rate)

    seconds = duration(recording, 0, bare_rate)
    if seconds <= _N_EXCERPTS * _EXCERPT_SECONDS / 2:
        return [read(recording)]
    n = min(_N_EXCERPTS, int(seconds / _EXCERPT_SECONDS))
    starts = (np.arange(n) + 0.5) * seconds / n - _EXCERPT_SECONDS / 2
    parts = [read(replace(recording, start=s, end=s + _EXCERPT_SECONDS)) for s in starts.tolist()]
    loudest = np.argsort([-np.abs(part).sum() for part in parts], kind="stable")
    return [parts[i] for i in sorted(loudest[: _N_EXCERPTS // 2])]


def _first_window(
    network: EncoderNetwork, recordings: Sequence[Utterance], bare_rate: int | None
) -> tuple[list[Array], list[Utterance]]:
    """Return clips that fill a window and the recordings that they are from, or none of either."""
    clips, used, room = [], [], network.window
    for recording in recordings:
        try:
            excerpts = _excerpts(recording, bare_rate, network.rate)
        except (ValueError, OSError):  # reported by ``transform``, which needs all of the audio
            continue
        used.append(recording)
        for samples in excerpts:
            if n_frames := min(len(samples) // network.hop, room):
                clips.append(samples[: n_frames * network.hop])
            if not (room := room - n_frames):
                return clips, used
    return [], []


def _key(recording: Utterance) -> str:
    """Return a digest of a recording, under which a choice that starts with it is kept."""
    data, about = recording.data, f"speech for a context, channel {recording.channel}"
    if is_path(data):
        return window_key(about + recording_checksum(data), [])
    with contextlib.suppress(ValueError, TypeError):  # it is not audio, which is reported later
        return window_key(about, [np.asarray(data)])
    return window_key(about, [])


def _chosen_before(recordings: Sequence[Utterance], disk: DiskCache) -> list[Utterance]:
    """Return an earlier choice whose recordings are all among these, so no other speech gets in."""
    by_key = {_key(recording): recording for recording in recordings}
    for first in by_key:
        if (keys := disk.get_note(first)) and all(key in by_key for key in keys):
            return [by_key[key] for key in keys]
    return []


def context_speech(
    network: EncoderNetwork,
    utterances: Sequence[Utterance],
    bare_rate: int | None,
    disk: DiskCache | None,
) -> list[Array]:
    """Return a window of clips, or none if there is too little speech.

    They come from the first recordings, whichever of their segments are annotated. A cache notes
    those recordings, so that they are taken again when new ones come before them.
    """
    distinct = {(u.data if is_path(u.data) else id(u.data), u.channel): u for u in utterances}
    recordings = [replace(u, start=None, end=None) for u in distinct.values()]
    earlier = _chosen_before(recordings, disk) if disk else []
    clips, used = _first_window(network, earlier or recordings, bare_rate)
    if earlier and not clips:  # the choice was for a network with a shorter window
        clips, used = _first_window(network, recordings, bare_rate)
    if disk and used:
        disk.put_note(_key(used[0]), [_key(recording) for recording in used])
    return clips
