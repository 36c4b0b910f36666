"""Check transcripts, align them and count the errors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skhmtsr._annotations.results import Hypothesis
from skhmtsr._core.jit import Array
from skhmtsr._data.text import words_of
from skhmtsr.metrics._alignment import Pair, align_words


@dataclass(frozen=True)
class ErrorCounts:
    """Word counts pooled over utterances, and the rates that follow from them.

    Rates are fractions. Without any reference word, they are taken over one word.

    Attributes
    ----------
    hits, substitutions, deletions, insertions : int
        H, S, D and I: words that are right, replaced, missing and extra.
    n_utterances : int
        Utterances counted.
    n_correct_utterances : int
        Utterances without any error.
    """

    hits: int
    substitutions: int
    deletions: int
    insertions: int
    n_utterances: int
    n_correct_utterances: int

    @property
    def n_words(self) -> int:
        """N = H + S + D, the number of reference words."""
        return self.hits + self.substitutions + self.deletions

    @property
    def n_errors(self) -> int:
        """S + D + I."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def word_error_rate(self) -> float:
        """(S + D + I) / N."""
        return self.n_errors / (self.n_words or 1)

    @property
    def word_accuracy(self) -> float:
        """(H - I) / N, one minus the word error rate."""
        return 1.0 - self.word_error_rate

    @property
    def word_correctness(self) -> float:
        """H / N, which ignores insertions."""
        return self.hits / self.n_words if self.n_words else 1.0

    @property
    def string_accuracy(self) -> float:
        """The share of utterances without any error."""
        return self.n_correct_utterances / (self.n_utterances or 1)


def _transcripts(y: Any, name: str) -> list[list[str]]:
    if isinstance(y, str | Hypothesis):
        y = [y]
    if not isinstance(y, Iterable) or isinstance(y, Mapping | set) or hasattr(y, "columns"):
        raise ValueError(
            f"{name} must be a list with one transcript per utterance, got {type(y).__name__}."
        )
    transcripts = []
    for i, item in enumerate(y):
        try:
            transcripts.append(words_of(item.text if isinstance(item, Hypothesis) else item))
        except ValueError as error:
            raise ValueError(f"{name}, utterance {i}: {error}") from None
    return transcripts


def align_transcripts(
    y_true: Any, y_pred: Any, name: str = "y_pred", *, characters: bool = False
) -> list[list[Pair]]:
    """Return the aligned words, or characters, of each utterance."""
    refs, hyps = _transcripts(y_true, "y_true"), _transcripts(y_pred, name)
    if len(refs) != len(hyps) or not refs:
        raise ValueError(
            f"y_true has {len(refs)} transcripts and {name} has {len(hyps)}. "
            "Give one of each per utterance, for at least one utterance."
        )
    if characters:
        refs, hyps = ([list(" ".join(words)) for words in side] for side in (refs, hyps))
    return [align_words(ref, hyp) for ref, hyp in zip(refs, hyps, strict=True)]


def edit_of(pair: Pair) -> str:
    """Return H, S, D or I."""
    ref, hyp = pair
    return "H" if ref == hyp else "I" if ref is None else "D" if hyp is None else "S"


def count_table(alignments: Sequence[Sequence[Pair]]) -> Array:
    """Return a row per utterance, with the fields of ``ErrorCounts`` as columns."""
    rows = []
    for pairs in alignments:
        edits = "".join(map(edit_of, pairs))
        rows.append([*map(edits.count, "HSDI"), 1, not edits.strip("H")])
    return np.array(rows, dtype=np.int64)


def pooled(table: Array, sample_weight: Any = None) -> ErrorCounts:
    """Add up the rows of a count table."""
    if sample_weight is None:
        return ErrorCounts(*table.sum(axis=0).tolist())
    weights = np.asarray(sample_weight, dtype=np.float64)
    if weights.shape != (len(table),):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Give one weight for each of the "
            f"{len(table)} utterances."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError("sample_weight must be finite, not negative and not all zero.")
    return ErrorCounts(*(weights / weights.max() @ table).tolist())


def rows_by_speaker(speakers: Any, n_utterances: int) -> dict[Any, list[int]]:
    """Return the positions of each speaker's utterances, in order of first appearance."""
    labels = speakers.tolist() if hasattr(speakers, "tolist") else list(speakers)
    if len(labels) != n_utterances:
        raise ValueError(
            f"speakers has {len(labels)} labels. Give one for each of the {n_utterances} "
            "utterances."
        )
    rows: dict[Any, list[int]] = {}
    for i, label in enumerate(labels):
        rows.setdefault(label if label == label else None, []).append(i)  # NaN is no label
    return rows
