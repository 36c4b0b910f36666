"""Take a large corpus a part at a time."""

from collections.abc import Iterator, Sequence

from skhmtsr._core.parallel import split_by_size
from skhmtsr._data.items import by_speaker
from skhmtsr._data.utterance import Utterance

_BATCH = 256


def speaker_batches(utterances: Sequence[Utterance]) -> Iterator[list[int]]:
    """Yield positions, keeping each speaker whole: normalisation and adaptation pool over them."""
    groups = sorted(members for _, members in by_speaker(utterances))
    for part in split_by_size(map(len, groups), _BATCH):
        yield sorted(i for group in part for i in groups[group])
