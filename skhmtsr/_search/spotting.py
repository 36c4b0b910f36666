"""A keyword's states between two garbage states, and its best place in each utterance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._acoustic.tying import FIRST, INSIDE, LAST, Tying
from skhmtsr._acoustic.units import PAUSE, SILENCE, Units
from skhmtsr._core.jit import Array, ints
from skhmtsr._search.alignment import best_paths
from skhmtsr._search.expansion import expand
from skhmtsr._search.plain import plain_trellis
from skhmtsr._search.trellis import Pronunciation, Trellis, Word


class KeywordGraph(NamedTuple):
    """Column 0 of its scores is garbage, and column p + 1 is pdf p."""

    trellis: Trellis
    log_transitions: Array


class Places(NamedTuple):
    """The keyword's best place in each of several utterances laid end to end."""

    start: Array  # per utterance; equal to stop where it is too short for the keyword
    stop: Array
    frames: Array  # of all the places
    columns: Array  # per frame: that of its state


def _hmms(tying: Tying, phones: Pronunciation, i: int, before: Any, after: Any) -> list[int]:
    """Return every HMM that a phone may have. A word's ends may lie inside a longer word."""
    is_first, is_last = i == 0, i == len(phones) - 1
    places = {start | end for start in {INSIDE, FIRST * is_first} for end in {0, LAST * is_last}}
    left, right = before if is_first else [phones[i - 1]], after if is_last else [phones[i + 1]]
    return np.unique(tying.hmm[np.ix_(sorted(places), left, [phones[i]], right)]).tolist()


def keyword_graph(units: Units, tying: Tying, words: Sequence[Word]) -> KeywordGraph:
    """Compile a phrase, with every pronunciation and an optional pause between its words."""
    hmms, links, anything = list[int](), list[tuple[int, int]](), np.arange(len(units))

    def add(alternatives: list[int], sources: Sequence[int]) -> range:
        nodes = range(len(hmms), len(hmms) + len(alternatives))
        hmms.extend(alternatives)
        links.extend((source, node) for source in sources for node in nodes)
        return nodes

    ends = [-1]
    for k, word in enumerate(words):
        if k:
            ends += add([tying.hmm[INSIDE, 0, PAUSE, 0]], ends)
        before = [SILENCE, *(other[-1] for other in words[k - 1])] if k else anything
        after = [SILENCE, *(other[0] for other in words[k + 1])] if words[k + 1 :] else anything
        starts, ends = ends, []
        for phones in word:
            nodes: Sequence[int] = starts
            for i in range(len(phones)):
                nodes = add(_hmms(tying, phones, i, before, after), nodes)
            ends += nodes
    graph = expand(units, tying, hmms, [link for link in links if link[0] >= 0])
    entries = 1 + graph.entry[[node for source, node in links if source < 0]]
    exits = 1 + np.flatnonzero(np.isin(graph.node, ends) & (graph.exit >= 0))
    last = len(graph.pdf) + 1
    source = np.concatenate([[0, last], np.zeros_like(entries), 1 + graph.source, exits])
    target = np.concatenate([[0, last], entries, 1 + graph.target, np.full_like(exits, last)])
    column, free = np.pad(1 + graph.pdf, 1), np.zeros(len(source))
    initial, final = np.append(0, entries), np.append(exits, last)
    return KeywordGraph(*plain_trellis(column, source, target, free, initial, final))


def best_places(scores: Array, bounds: Array, graph: KeywordGraph) -> Places:
    """Run Viterbi on utterances, none of them empty, that must each hold the keyword once."""
    state = best_paths(scores, ints(bounds), *graph).state
    frames = np.flatnonzero((state > 0) & (state < len(graph.trellis.column) - 1))
    edges = np.searchsorted(frames, bounds)
    start = np.append(frames, 0)[edges[:-1]]
    return Places(start, start + np.diff(edges), frames, graph.trellis.column[state[frames]])
