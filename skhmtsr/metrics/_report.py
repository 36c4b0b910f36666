"""Errors by speaker, by word and by utterance, as data and as text."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from skhmtsr.metrics._alignment import Pair
from skhmtsr.metrics._counts import (
    ErrorCounts,
    align_transcripts,
    count_table,
    edit_of,
    pooled,
    rows_by_speaker,
)

_GAP = "***"
_N_CONFUSIONS_SHOWN = 10
_HEADER = ("speaker", "utts", "words", "H", "S", "D", "I", "WER", "correct", "strings")


def _width(text: str) -> int:
    """Count terminal columns: none for a combining mark, two for an East Asian character."""
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in visible)


def _pad(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _cells(name: object, counts: ErrorCounts) -> list[str]:
    edits = (counts.hits, counts.substitutions, counts.deletions, counts.insertions)
    rates = (counts.word_error_rate, counts.word_correctness, counts.string_accuracy)
    plain = (name, counts.n_utterances, counts.n_words, *edits)
    return [*map(str, plain), *(f"{rate:.2%}" for rate in rates)]


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    first, *widths = (max(map(_width, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([_pad(name, first), *map(str.rjust, cells, widths)])


def _alignment_lines(pairs: Sequence[Pair], width: int) -> Iterator[str]:
    margin = ("REF:", "HYP:", "    ")
    blocks, used = [[margin]], len(margin[0])
    for pair in pairs:
        ref, hyp, edit = pair[0] or _GAP, pair[1] or _GAP, edit_of(pair).strip("H")
        size = max(_width(ref), _width(hyp), 1)
        if used + size + 1 > width and len(blocks[-1]) > 1:
            blocks.append([margin])
            used = len(margin[0])
        blocks[-1].append((_pad(ref, size), _pad(hyp, size), _pad(edit, size)))
        used += size + 1
    for block in blocks:
        yield from (" ".join(line).rstrip() for line in zip(*block, strict=True))


@dataclass(frozen=True)
class ErrorReport:
    """What :func:`error_report` returns. Print it for a table and the commonest errors.

    Attributes
    ----------
    total : ErrorCounts
        Counts and rates over all utterances.
    by_speaker : dict of ErrorCounts
        The same for each speaker; empty without speaker labels.
    confusions : collections.Counter
        Errors by ``(reference word, recognised word)``. The first is None for an insertion,
        the second for a deletion.
    alignments : list of list of tuple
        The pairs of each utterance in order, hits included.
    ids : list of str
        The name of each utterance.
    """

    total: ErrorCounts
    by_speaker: dict[Any, ErrorCounts] = field(repr=False)
    confusions: Counter[Pair] = field(repr=False)
    alignments: list[list[Pair]] = field(repr=False)
    ids: list[str] = field(repr=False)

    def format_alignments(self, *, errors_only: bool = True, width: int = 100) -> str:
        """Return each reference above its hypothesis, with the errors marked S, D and I.

        Parameters
        ----------
        errors_only : bool, default=True
            Leave out the utterances that are right.
        width : int, default=100
            Wrap lines at this many columns.

        Returns
        -------
        str
            One paragraph per utterance.
        """
        return "\n\n".join(
            "\n".join([name, *_alignment_lines(pairs, width)]).rstrip()
            for name, pairs in zip(self.ids, self.alignments, strict=True)
            if not errors_only or any(ref != hyp for ref, hyp in pairs)
        )

    def __str__(self) -> str:
        groups = [*self.by_speaker.items(), ("total", self.total)]
        lines = list(_table([_HEADER, *(_cells(*group) for group in groups)]))
        if self.confusions:
            lines += ["", "Commonest errors (reference -> recognised)"]
        for (ref, hyp), count in self.confusions.most_common(_N_CONFUSIONS_SHOWN):
            lines.append(f"{count:5d}  {ref or _GAP} -> {hyp or _GAP}")
        return "\n".join(lines)


def error_report(y_true: Any, y_pred: Any, *, speakers: Any = None, ids: Any = None) -> ErrorReport:
    """Count hits, substitutions, deletions and insertions, by speaker and by word.

    Parameters
    ----------
    y_true, y_pred : sequence of transcripts
        One per utterance: a string, a sequence of words or a ``Hypothesis``.
    speakers : sequence, optional
        The speaker of each utterance.
    ids : sequence of str, optional
        Names for the utterances in :meth:`ErrorReport.format_alignments`.

    Returns
    -------
    ErrorReport
        Counts, confusions and alignments.

    Examples
    --------
    >>> report = error_report(["one two three"], ["one too three four"])
    >>> report.total.substitutions, report.total.insertions
    (1, 1)
    >>> print(report.format_alignments())
    utterance 0
    REF: one two three ***
    HYP: one too three four
             S         I
    """
    alignments = align_transcripts(y_true, y_pred)
    table = count_table(alignments)
    rows = {} if speakers is None else rows_by_speaker(speakers, len(table))
    names = [None] * len(table) if ids is None else list(ids)
    if len(names) != len(table):
        raise ValueError(
            f"ids has {len(names)} names. Give one for each of {len(table)} utterances."
        )
    return ErrorReport(
        pooled(table),
        {} if list(rows) == [None] else {name: pooled(table[own]) for name, own in rows.items()},
        Counter(pair for pairs in alignments for pair in pairs if pair[0] != pair[1]),
        alignments,
        [f"utterance {i}" if name is None else str(name) for i, name in enumerate(names)],
    )
