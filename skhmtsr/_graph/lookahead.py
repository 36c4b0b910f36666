"""A word automaton laid out for one network, with its weights scaled."""

from typing import NamedTuple

import numpy as np

from skhmtsr._core.jit import Array, ints, offsets, runs
from skhmtsr._graph.automaton import WordAutomaton
from skhmtsr._graph.prefix_tree import RAMP, PrefixTree


class SearchAutomaton(NamedTuple):
    """Arcs carry ranks of pronunciations and are sorted by state, then rank."""

    first: Array  # per state, into the per-arc arrays
    rank: Array
    target: Array
    weight: Array
    backoff: Array  # per state
    backoff_weight: Array
    final: Array
    best_next: Array  # per state: the look-ahead of a token between words
    widest: int  # the state with the most arcs, whose look-ahead is tabulated
    widest_best: Array  # per range of the network
    respite: Array  # per range: the part of the look-ahead that is not charged yet


def _range_maxima(values: Array, ranges: Array) -> Array:
    return np.ascontiguousarray(
        np.maximum.reduceat(np.append(values, 0.0), ranges[:, :2].ravel())[::2]
    )


def lay_out(
    automaton: WordAutomaton, network: PrefixTree, lm_weight: float, word_penalty: float
) -> SearchAutomaton:
    """Give each pronunciation its word's arcs; a word outside the network loses them."""
    n_states = len(automaton.final)
    n_ranks = np.bincount(network.word, minlength=len(automaton.words))
    by_word = np.argsort(network.word, kind="stable")
    sizes = n_ranks[automaton.word]
    arc = np.repeat(np.arange(len(sizes)), sizes)
    rank = by_word[runs(offsets(n_ranks)[automaton.word], sizes)]
    order = np.lexsort((rank, automaton.source[arc]))
    arc, rank = arc[order], rank[order]
    source, weight = automaton.source[arc], lm_weight * automaton.weight[arc] - word_penalty

    can_end = np.isfinite(automaton.final)
    final = np.where(can_end, lm_weight * np.where(can_end, automaton.final, 0.0), -np.inf)
    backoff_weight = lm_weight * np.maximum(automaton.backoff_weight, -1e4)
    n_arcs = np.bincount(source, minlength=n_states)
    widest = int(np.argmax(n_arcs))
    by_rank = np.full(len(network.word), -np.inf)
    np.maximum.at(by_rank, rank[source == widest], weight[source == widest])
    # Even the likeliest word of a large loop costs more than a beam is wide. Charged at once, that
    # would prune every word's start, so it is spread over the first phones.
    respite = max(-by_rank.max(), 0.0) if len(weight) else 0.0

    best = np.full(n_states, -np.inf)
    np.maximum.at(best, source, weight)
    below, cost = automaton.backoff.copy(), backoff_weight.copy()
    while (alive := below >= 0).any():
        best[alive] = np.maximum(best[alive], cost[alive] + best[below[alive]])
        cost[alive] += backoff_weight[below[alive]]
        below[alive] = automaton.backoff[below[alive]]
    return SearchAutomaton(
        offsets(n_arcs),
        ints(rank),
        ints(automaton.target[arc]),
        weight,
        ints(automaton.backoff),
        backoff_weight,
        final,
        np.maximum(best + respite, final),
        widest,
        _range_maxima(by_rank, network.ranges),
        respite * (1 - network.ranges[:, 2] / RAMP),
    )
