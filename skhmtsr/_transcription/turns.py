"""From a recording's segments to steps of loud speech, and from their speakers back to segments."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from skhmtsr._core.jit import Array, offsets
from skhmtsr._data.utterance import Utterance
from skhmtsr._features.voiceprints import FRAME_RATE, is_loud
from skhmtsr._transcription.diarization import Speech
from skhmtsr._transcription.speaker_models import STEP

_CHANGE_COST, _CHANGE_COST_AT_PAUSE = 20.0, 8.0  # log-likelihood
_PAUSE = 0.2  # seconds
_REACH = 8  # frames by which a cut may move to find a quiet moment
_SHORTEST = 15  # frames of a turn that is cut off a segment


class Timeline:
    """The frames of a recording's segments, of which the loud ones are grouped into steps."""

    def __init__(self, segments: Sequence[Utterance], features: Sequence[Array]) -> None:
        self._segments, self._bounds = segments, offsets([len(frames) for frames in features])
        frames = np.concatenate(features)
        self._levels, loud = frames[:, 0].copy(), np.flatnonzero(is_loud(frames))
        self._positions = np.pad(loud, (0, -len(loud) % STEP), "edge").reshape(-1, STEP)
        owner = np.searchsorted(self._bounds, self._positions, "right") - 1
        starts = np.array([part.start or 0.0 for part in segments])
        times = (starts[owner] + (self._positions - self._bounds[owner]) / FRAME_RATE).ravel()
        # The longest pause between the middle of the step before and the middle of this one.
        pauses = np.roll(np.diff(times, prepend=times[0]), STEP // 2).reshape(-1, STEP).max(axis=1)
        costs = np.where(pauses > _PAUSE, _CHANGE_COST_AT_PAUSE, _CHANGE_COST)
        self.speech = Speech(frames[self._positions], costs)

    def _cut_before(self, step: int) -> int:
        """Return the frame at which to change speaker: between segments, or else a quiet one."""
        low = max(self._positions[step - 1, STEP // 2] - _REACH // 2, 0)
        high = self._positions[step, STEP // 2] + _REACH // 2
        edges = self._bounds[(self._bounds > low) & (self._bounds <= high)]
        if len(edges):
            return int(edges[len(edges) // 2])
        smooth = np.convolve(np.pad(self._levels[low:high], 2, "edge"), np.ones(5), "valid")
        return int(low + smooth.argmin())

    def turns(self, speakers: Sequence[str] | Array) -> Iterator[Utterance]:
        """Yield the segments, cut wherever the speaker of the steps changes."""
        changes = [t for t in range(1, len(speakers)) if speakers[t] != speakers[t - 1]]
        cuts = np.maximum.accumulate([0, *map(self._cut_before, changes)])
        names = [str(speakers[t]) for t in (0, *changes)]
        for part, first, last in zip(self._segments, self._bounds, self._bounds[1:], strict=False):
            edges = [first]
            for cut in cuts[(cuts > first) & (cuts <= last - _SHORTEST)]:
                edges += [cut] * int(cut - edges[-1] >= _SHORTEST)
            pieces: list[tuple[int, str]] = []
            for a, b in itertools.pairwise([*edges, last]):
                name = names[np.searchsorted(cuts, (a + b) // 2, "right") - 1]
                pieces += [(a, name)] * (not pieces or pieces[-1][1] != name)
            starts = [round((part.start or 0) + int(a - first) / FRAME_RATE, 6) for a, _ in pieces]
            for k, (start, end) in enumerate(zip(starts, [*starts[1:], part.end], strict=True)):
                name = f"{part.id}-{k + 1}" if len(pieces) > 1 and part.id else part.id
                yield replace(part, start=start, end=end, speaker=pieces[k][1], id=name)
