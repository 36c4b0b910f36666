"""Align two word sequences with the fewest edits.

This is the bit-parallel edit distance of Myers and Hyyrö, on Python's long integers. A column of
the edit table is two bit masks: the cells that are one more than the cell above, and one less.
"""

from collections.abc import Iterator, Sequence

Pair = tuple[str | None, str | None]
_Column = tuple[int, int]

# The way back computes the table again in blocks of this many columns, which bounds memory.
_BLOCK = 1024


def _advance(column: _Column, matches: Sequence[int], full: int) -> list[_Column]:
    """Return a column and those that follow it, one for each mask of matching words."""
    columns = [column]
    more, less = column
    for match in matches:
        same = (((match & more) + more) ^ more) | match | less
        right_more = (less | (full ^ (same | more))) << 1 | 1
        right_less = (same & more) << 1
        more = (right_less | (full ^ (same | right_more))) & full
        less = right_more & same & full
        columns.append((more, less))
    return columns


def _pairs_backwards(ref: Sequence[str], hyp: Sequence[str]) -> Iterator[Pair]:
    places: dict[str, int] = {}
    for i, word in enumerate(ref):
        places[word] = places.get(word, 0) | 1 << i
    matches = [places.get(word, 0) for word in hyp]
    full = (1 << len(ref)) - 1
    starts = range(0, len(hyp), _BLOCK)
    firsts = [(full, 0)]
    for start in starts[:-1]:
        firsts.append(_advance(firsts[-1], matches[start : start + _BLOCK], full)[-1])

    i, j = len(ref), len(hyp)
    for start in reversed(starts):
        columns = _advance(firsts.pop(), matches[start:j], full)
        while j > start:
            if i and columns[j - start][0] >> (i - 1) & 1:
                i -= 1
                yield ref[i], None
            elif not i or columns[j - start - 1][1] >> (i - 1) & 1:
                j -= 1
                yield None, hyp[j]
            else:
                i, j = i - 1, j - 1
                yield ref[i], hyp[j]
    yield from ((word, None) for word in reversed(ref[:i]))


def _shared_start(a: Sequence[str], b: Sequence[str]) -> int:
    differences = (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y)
    return next(differences, min(len(a), len(b)))


def align_words(ref: Sequence[str], hyp: Sequence[str]) -> list[Pair]:
    """Return ``(reference word, hypothesis word)`` pairs, with None for the missing side.

    Ties between alignments with equally few edits are broken as jiwer breaks them.
    """
    head = _shared_start(ref, hyp)
    tail = _shared_start(ref[head:][::-1], hyp[head:][::-1])
    middle = list(_pairs_backwards(ref[head : len(ref) - tail], hyp[head : len(hyp) - tail]))
    return [
        *((word, word) for word in ref[:head]),
        *reversed(middle),
        *((word, word) for word in ref[len(ref) - tail :]),
    ]
