"""Run a function over many utterances, so that one bad file costs only itself."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from skhmtsr._cli.console import AlreadyReported, Console, one_line
from skhmtsr._cli.inputs import Item
from skhmtsr._core.parallel import split_by_size
from skhmtsr._io.items import by_speaker
from skhmtsr._io.utterance import Utterance

_BATCH = 256

Batch = dict[int, Item]
Work = Callable[[list[Utterance], list[Any]], Sequence[Any]]


def speaker_batches(utterances: Sequence[Utterance]) -> Iterator[list[int]]:
    """Yield positions, keeping each speaker whole: normalisation and adaptation pool over them."""
    groups = sorted(members for _, members in by_speaker(utterances))
    for part in split_by_size(map(len, groups), _BATCH):
        yield sorted(i for group in part for i in groups[group])


class Job:
    """Some work on utterances, which counts the ones that fail and goes on without them."""

    def __init__(
        self,
        name: str,
        work: Work,
        console: Console,
        *,
        optional: bool = False,
        self_test: Callable[[], None] = lambda: None,
    ) -> None:
        """``work(X, y)`` gives a result for each utterance. ``self_test`` raises if none can."""
        self.name, self.work, self.console = name, work, console
        self.optional, self.self_test = optional, self_test
        self.n_failed = 0

    def _run(self, batch: Batch) -> dict[int, Any]:
        X, y = [item.audio for item in batch.values()], [item.text for item in batch.values()]
        return dict(zip(batch, self.work(X, y), strict=True)) if batch else {}

    def _report(self, item: Item, error: Exception) -> None:
        line = one_line(error)
        line = line if item.id in line or item.audio.data in line else f"{item.id}: {line}"
        if self.optional:
            self.console.warning(f"left out: {line}")
        else:
            self.console.error(line)
        self.n_failed += 1

    def _without_culprits(self, batch: Batch, error: Exception) -> Batch:
        """Halve a batch that failed until the culprits stand alone, and return the others."""
        pairs, kept = list(batch.items()), Batch()
        if len(pairs) == 1:
            self._report(pairs[0][1], error)
            return kept
        for half in map(dict, (pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :])):
            try:
                self._run(half)
                kept |= half
            except (ValueError, OSError) as problem:
                kept |= self._without_culprits(half, problem)
        return kept

    def _attempt(self, batch: Batch) -> dict[int, Any]:
        for i in [i for i, item in batch.items() if item.text is None]:
            self._report(item := batch.pop(i), ValueError(f"{item.audio.data} has no transcript."))
        try:
            return self._run(batch)
        except (ValueError, OSError) as error:
            self.self_test()
            with warnings.catch_warnings(action="ignore"):  # the last run repeats them
                batch = self._without_culprits(batch, error)
        # Run together again, the others get the results they would have had without the culprits.
        return self._run(batch)

    def results(self, items: Sequence[Item]) -> Iterator[tuple[Item, Any]]:
        """Yield each item with its result, in order. It is an error if there is none."""
        done: dict[int, Any] = {}
        position = 0
        with self.console.progress(self.name, len(items)) as advance:
            for batch in speaker_batches([item.audio for item in items]):
                done |= dict.fromkeys(batch) | self._attempt({i: items[i] for i in batch})
                advance(len(batch))
                while position in done:
                    if (result := done.pop(position)) is not None:
                        yield items[position], result
                    position += 1
        if self.n_failed == len(items):
            raise ValueError("No recording can be read.") if self.optional else AlreadyReported()
