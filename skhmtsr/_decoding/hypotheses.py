"""Turn the paths of a search into words with times."""

from collections.abc import Sequence

from skhmtsr._acoustic.tying import LAST
from skhmtsr._annotations.results import Segment
from skhmtsr._data.text import nfc
from skhmtsr._decoding.graph import DecodingGraph
from skhmtsr._search.lattice import Lattice, WordPath, WordSpan

_SPELT_TWICE = 8  # paths to look at for each word string, as known words also appear in pieces


def whole_words(graph: DecodingGraph, path: WordPath) -> list[list[WordSpan]]:
    """Return the pieces of each word of a path. A known word is its own only piece."""
    words: list[list[WordSpan]] = [[]]
    for span in path.words:
        words[-1].append(span)
        if graph.places[span.word] & LAST:
            words.append([])
    return list(filter(None, words))


def spelling(graph: DecodingGraph, pieces: Sequence[WordSpan]) -> str:
    """Return the word that some pieces make."""
    return nfc("".join(graph.automaton.words[piece.word] for piece in pieces))


def timed_words(
    graph: DecodingGraph, path: WordPath, confidences: Sequence[float] | None, frame_rate: float
) -> tuple[Segment, ...]:
    """Return a path's words, with times in seconds."""
    return tuple(
        Segment(
            spelling(graph, pieces),
            pieces[0].start / frame_rate,
            pieces[-1].stop / frame_rate,
            sum(piece.score for piece in pieces),
            confidences[i] if confidences else None,
        )
        for i, pieces in enumerate(whole_words(graph, path))
    )


def best_paths(graph: DecodingGraph, lattice: Lattice, n: int) -> list[WordPath]:
    """Return up to n paths with different words, best first."""
    if n <= 1:
        return [lattice.best()]
    if graph.n_known == len(graph.words):
        return lattice.n_best(n)
    first: dict[tuple[str, ...], WordPath] = {}
    for path in lattice.n_best(_SPELT_TWICE * n):
        first.setdefault(tuple(spelling(graph, word) for word in whole_words(graph, path)), path)
    return list(first.values())[:n]
