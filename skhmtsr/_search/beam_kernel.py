"""Token passing. A token is a state of the network paired with a state of the word automaton.

Its score includes a look-ahead: the best weight of any word that it can still become. Once none
of those words has an arc of its own in the token's automaton state, the token moves to the
back-off state and merges with its equals there, which changes no path's score.
"""

from typing import Any

import numpy as np

from skhmtsr._core.jit import (
    IntMat,
    Ints,
    Mat32,
    Mat64,
    OutIntMat,
    OutInts,
    OutMat64,
    OutVec64,
    Vec64,
    helper,
    kernel,
)

STATE, HISTORY, ORIGIN, SPENT = range(4)  # columns of tokens; ORIGIN is a lattice node
SCORE, AHEAD = range(2)  # columns of values
FRAME, N_TOKENS, N_NODES, N_LINKS, SERIAL, BEST = range(6)  # counters
CUTOFF, WIDTH = range(2)  # limits
DONE, TOKENS_FULL, LATTICE_FULL = range(3)
_BINS = 64
U: Any = np.uint64  # unsigned indices need no check for wrapping


@helper
def _mix(a: Any, b: Any, mask: Any) -> Any:
    return ((U(a) * U(0x9E3779B97F4A7C15) + U(b) * U(0xC2B2AE3D27D4EB4F)) >> U(36)) & mask


@helper
def _first_at_least(rank: Any, low: Any, high: Any, wanted: Any) -> Any:
    while low < high:
        middle = (low + high) >> 1
        if rank[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def advance(
    scores: Mat32,
    offset: int,
    n_frames: int,
    first: Ints,
    arcs: IntMat,
    states: IntMat,
    ranges: IntMat,
    lm_first: Ints,
    lm_rank: Ints,
    lm_target: Ints,
    lm_weight: Vec64,
    backoff: Ints,
    backoff_weight: Vec64,
    final: Vec64,
    best_next: Vec64,
    widest: int,
    widest_best: Vec64,
    respite: Vec64,
    log_transitions: Vec64,
    stay: Mat64,
    leave: Mat64,
    scale: float,
    beam: float,
    word_beam: float,
    max_active: int,
    tokens: OutIntMat,
    values: OutMat64,
    slots: OutInts,
    memo_keys: OutIntMat,
    memo_values: OutMat64,
    nodes: OutIntMat,
    node_scores: OutMat64,
    links: OutIntMat,
    link_scores: OutVec64,
    counters: OutInts,
    limits: OutVec64,
) -> int:
    """Take in ``scores``, whose first row is frame ``offset``, until done or out of room.

    Even frames read tokens from the first half of ``tokens`` and write the second. A frame that
    runs out of room leaves no trace, so the caller can enlarge the arrays and call again.
    Lattice nodes are (frame, best link) with (score, final weight); links are (from, to, rank).
    """
    room, mask, memo_mask = len(tokens) // 2, U(len(slots) - 1), U(len(memo_keys) - 1)
    timed, longest = len(stay) > 0, stay.shape[1] - 1
    histogram = np.zeros(_BINS + 1, np.int32)
    for t in range(counters[FRAME], offset + len(scores)):
        row = scores[t - offset]
        old, new = (t & 1) * room, (1 - (t & 1)) * room
        # A slot holds a token's serial number, so those of earlier frames count as empty.
        if counters[SERIAL] > 1 << 30:
            slots[:] = 0
            counters[SERIAL] = 1
        counters[SERIAL] += room
        serial = counters[SERIAL]
        n, top, cutoff, width = 0, -np.inf, limits[CUTOFF], limits[WIDTH]

        # The best token goes first, to make the running threshold tight from the start.
        for step in range(-1, counters[N_TOKENS]):
            i = U(old + (counters[BEST] if step < 0 else step))
            score = values[i, SCORE]
            if score < cutoff:
                continue
            state, history, ahead = tokens[i, STATE], tokens[i, HISTORY], values[i, AHEAD]
            staying = leaving = score
            if timed:
                staying += stay[states[state, 0], tokens[i, SPENT]]
                leaving += leave[states[state, 0], tokens[i, SPENT]]
            for arc in range(U(first[U(state)]), U(first[U(state + 1)])):
                target = arcs[arc, 0]
                value = staying if target == state else leaving
                value += log_transitions[U(arcs[arc, 2])] + scale * row[U(arcs[arc, 1])]
                if value < top - width:
                    continue
                branch, now, now_ahead = arcs[arc, 3], history, ahead
                if branch >= 0:
                    m = _mix(branch, history, memo_mask)
                    if memo_keys[m, 0] != branch or memo_keys[m, 1] != history:
                        bound, paid, shift, kept, h = -np.inf, 0.0, 0.0, -1, history
                        while h >= 0:
                            found = widest_best[branch] if h == widest else -np.inf
                            if h != widest:
                                end = lm_first[h + 1]
                                k = _first_at_least(lm_rank, lm_first[h], end, ranges[branch, 0])
                                while k < end and lm_rank[k] < ranges[branch, 1]:
                                    found = max(found, lm_weight[k])
                                    k += 1
                            if kept < 0 and found > -np.inf:
                                kept, shift = h, paid
                            bound = max(bound, paid + found)
                            paid += backoff_weight[h]
                            h = backoff[h]
                        bound += respite[branch]
                        memo_keys[m, 0], memo_keys[m, 1], memo_keys[m, 2] = branch, history, kept
                        memo_values[m, 0], memo_values[m, 1] = bound, bound - shift
                    value += memo_values[m, 0] - ahead
                    now, now_ahead = memo_keys[m, 2], memo_values[m, 1]
                    if now < 0 or value < top - width:
                        continue

                slot = _mix(target, now, mask)
                j = U(new + slots[slot] - serial)
                while slots[slot] >= serial and (
                    tokens[j, STATE] != target or tokens[j, HISTORY] != now
                ):
                    slot = (slot + U(1)) & mask
                    j = U(new + slots[slot] - serial)
                if slots[slot] < serial:
                    if n == room:
                        return TOKENS_FULL
                    j, slots[slot] = U(new + n), serial + n
                    tokens[j, STATE], tokens[j, HISTORY] = target, now
                    n += 1
                elif value <= values[j, SCORE]:
                    continue
                values[j, SCORE], values[j, AHEAD] = value, now_ahead
                tokens[j, ORIGIN] = tokens[i, ORIGIN]
                tokens[j, SPENT] = min(tokens[i, SPENT] + 1, longest) if target == state else 0
                top = max(top, value)

        cutoff, width = top - beam, beam
        if n > max_active:
            span = min(beam, 1000.0)
            histogram[:] = 0
            for j in range(U(new), U(new + n)):
                histogram[U(min((top - values[j, SCORE]) * (_BINS / span), _BINS))] += 1
            total = 0
            for k in range(_BINS):
                total += histogram[k]
                if total > max_active:
                    cutoff = top - span * (k + 1) / _BINS
                    width = min(beam, span * (k + 3) / _BINS)
                    break

        # Tokens that end a word go to a hub. Each hub token is a node of the lattice.
        least = -np.inf if t == n_frames - 1 else max(cutoff, top - word_beam)
        n_nodes, n_links, best = counters[N_NODES], counters[N_LINKS], np.int64(-1)
        for i in range(U(new), U(new + n)):
            if values[i, SCORE] < least:
                continue
            if best < 0 and values[i, SCORE] == top:
                best = np.int64(i) - new
            state = tokens[i, STATE]
            if states[U(state), 1] < 0:
                continue
            rank, hub, h = states[state, 2], states[state, 3], tokens[i, HISTORY]
            score = values[i, SCORE] - values[i, AHEAD] + log_transitions[states[state, 1]]
            if timed:
                score += leave[states[state, 0], tokens[i, SPENT]]
            k, end = 0, 1  # a pause takes one turn of the loop below, and no arc
            while rank >= 0:
                k = end = _first_at_least(lm_rank, lm_first[h], lm_first[h + 1], rank)
                while end < lm_first[h + 1] and lm_rank[end] == rank:
                    end += 1
                if end > k or backoff[h] < 0:
                    break
                score += backoff_weight[h]
                h = backoff[h]
            for a in range(k, end):
                now = lm_target[a] if rank >= 0 else h
                reached = score + lm_weight[a] if rank >= 0 else score
                value = reached + best_next[now]
                if value == -np.inf or (value < cutoff and t < n_frames - 1):
                    continue
                if n_links == len(links):
                    return LATTICE_FULL
                slot = _mix(hub, now, mask)
                j = U(new + slots[slot] - serial)
                while slots[slot] >= serial and (
                    tokens[j, STATE] != hub or tokens[j, HISTORY] != now
                ):
                    slot = (slot + U(1)) & mask
                    j = U(new + slots[slot] - serial)
                if slots[slot] < serial:
                    if n == room:
                        return TOKENS_FULL
                    j, slots[slot] = U(new + n), serial + n
                    tokens[j, STATE], tokens[j, HISTORY] = hub, now
                    tokens[j, ORIGIN], tokens[j, SPENT] = n_nodes, 0
                    values[j, SCORE], values[j, AHEAD] = -np.inf, best_next[now]
                    nodes[n_nodes, 0] = t + 1
                    node_scores[n_nodes, 1] = final[now] if states[hub, 3] else -np.inf
                    n, n_nodes = n + 1, n_nodes + 1
                node = tokens[j, ORIGIN]
                if value > values[j, SCORE]:
                    values[j, SCORE], node_scores[node, 0], nodes[node, 1] = value, reached, n_links
                links[n_links, 0], links[n_links, 1] = tokens[i, ORIGIN], node
                links[n_links, 2] = rank
                link_scores[n_links] = reached - node_scores[tokens[i, ORIGIN], 0]
                n_links += 1

        counters[FRAME], counters[N_TOKENS], counters[BEST] = t + 1, n, max(best, 0)
        counters[N_NODES], counters[N_LINKS] = n_nodes, n_links
        limits[CUTOFF], limits[WIDTH] = cutoff, width
        if n == 0:
            break
    return DONE
