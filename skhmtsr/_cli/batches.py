"""Run a function over many utterances, so that one bad file costs only itself."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from skhmtsr._cli.console import AlreadyReported, Console, one_line
from skhmtsr._cli.inputs import Item
from skhmtsr._data.batches import speaker_batches
from skhmtsr._data.items import by_speaker
from skhmtsr._data.utterance import Utterance

_BATCH_SECONDS = 1800

Batch = dict[int, Item]
Work = Callable[[list[Utterance], list[Any]], Sequence[Any]]


def _bounded(utterances: Sequence[Utterance]) -> Iterator[list[int]]:
    """Yield batches by speaker, but split hours of marked segments, which would fill the memory."""
    for batch in speaker_batches(utterances):
        own = [utterances[i] for i in batch]
        seconds = [0 if u.end is None else u.end - (u.start or 0) for u in own]
        n_parts = max(math.ceil(sum(seconds) / _BATCH_SECONDS), 1)
        order = [batch[k] for _, members in by_speaker(own) for k in members]
        size = math.ceil(len(order) / n_parts)
        yield from (sorted(order[k : k + size]) for k in range(0, len(order), size))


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
        alone: tuple[Callable[[Item], bool], Callable[[Item], Any]] | None = None,
        watch: Callable[[Item, Any], None] = lambda *_: None,
    ) -> None:
        """``work(X, y)`` gives a result for each utterance. ``self_test`` raises if none can.

        ``alone`` is a test for the items that are done one by one instead, and the work for
        those. ``watch`` sees every result.
        """
        self.alone, self.watch = alone, watch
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

    def _attempt_alone(self, item: Item, work: Callable[[Item], Any]) -> Any:
        try:
            return work(item)
        except (ValueError, OSError) as error:
            self.self_test()
            self._report(item, error)
            return None

    def _batches(self, items: Sequence[Item]) -> Iterator[dict[int, Any]]:
        """Yield results by position, a batch at a time; None for a failure."""
        is_alone = self.alone[0] if self.alone else lambda _: False
        alone = {i for i, item in enumerate(items) if item.text is not None and is_alone(item)}
        rest = [i for i in range(len(items)) if i not in alone]
        batches = [[rest[k] for k in part] for part in _bounded([items[i].audio for i in rest])]
        for batch in sorted([*batches, *([i] for i in alone)]):
            if self.alone and batch[0] in alone:
                yield {batch[0]: self._attempt_alone(items[batch[0]], self.alone[1])}
            else:
                yield dict.fromkeys(batch) | self._attempt({i: items[i] for i in batch})

    def outcomes(self, items: Sequence[Item]) -> Iterator[tuple[Item, Any]]:
        """Yield each item with its result or None, in order. It is an error if all fail."""
        done: dict[int, Any] = {}
        position = 0
        with self.console.progress(self.name, len(items)) as advance:
            for results in self._batches(items):
                done |= results
                advance(len(results))
                while position in done:
                    if (result := done.pop(position)) is not None:
                        self.watch(items[position], result)
                    yield items[position], result
                    position += 1
        if self.n_failed == len(items):
            raise ValueError("No recording can be read.") if self.optional else AlreadyReported()

    def results(self, items: Sequence[Item]) -> Iterator[tuple[Item, Any]]:
        """Yield each item that has a result with it, in order."""
        return (pair for pair in self.outcomes(items) if pair[1] is not None)
