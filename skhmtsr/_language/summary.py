"""What an exported model keeps in place of its training sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from skhmtsr._core.stored import stored
from skhmtsr._data.validation import number, require, validator
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.ngram import NGramModel

_MOST_SPOKEN = 100_000_000


@stored("TextSummary")
@dataclass(frozen=True, eq=False)
class TextSummary(Sequence[tuple[str, ...]]):
    """Word counts, and the estimates for which whole sentences were needed.

    As a sequence, it is the spoken words in alphabetical order, each as a sentence of its own.
    """

    counts: dict[str, int]
    written: tuple[str, ...]  # the words of further text, from which spelling is learned
    bigram: NGramModel | Grammar | None  # None if the model was given a language model
    new_share: float
    unknown_share: float

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        return ((word,) for word, n in self.counts.items() for _ in range(n))

    def __len__(self) -> int:
        return sum(self.counts.values())

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]


@validator(TextSummary)
def _summary(summary: TextSummary) -> None:
    counts = summary.counts.values()
    require(min(counts, default=1) > 0 and sum(counts) <= _MOST_SPOKEN, "a count is out of range")
    require(all(summary.counts) and all(summary.written), "it has an empty word")
    require(0 < number(summary, "new_share") < 1, "new_share is no probability")
    number(summary, "unknown_share", 0, 1)
