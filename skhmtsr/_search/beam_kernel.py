"""Token passing. A token is a node of the network paired with a state of the word automaton.

It holds a score for each state of the node's HMM. Scores include a look-ahead: the best weight of
any word that the token can still become. Once none of those words has an arc of its own in the
token's automaton state, the token moves to the back-off state and merges with its equals there,
which changes no path's score. Tokens are compared by their promise: the score plus the acoustic
look-ahead of the state's pdf, which is zero between phones.

A frame has four phases: emitting, entering, cutoff and non-emitting.
"""

from typing import Any, NamedTuple

import numpy as np

from skhmtsr._core.jit import (
    Mat32,
    OutIntMat,
    OutInts,
    OutMat64,
    OutVec64,
    helper,
    in_place_kernel,
    phase,
)
from skhmtsr._search.lookahead import SearchAutomaton
from skhmtsr._search.network import SearchNetwork, Topology

NODE, HISTORY, ORIGIN = range(3)  # columns of tokens and exits; an origin is a lattice node
AHEAD, SCORE = range(2)  # columns of their values
UNIT, HUB, RANK, PDF = range(4)  # columns of the network's nodes
FRAME, PHASE, N_TOKENS, N_EXITS, N_NODES, N_LINKS, SERIAL = range(7)  # counters
TOP, CUTOFF, WIDTH = range(3)  # limits
EMITTING, ENTERING, NON_EMITTING = range(3)  # where a frame goes on after more room is made
DONE, TOKENS_FULL, LATTICE_FULL = range(3)
BINS = 64
_LOWEST = -1e300  # above a path that cannot be
U: Any = np.uint64  # unsigned indices need no check for wrapping


class Tokens(NamedTuple):
    """The search's state between frames. ``ORIGIN`` and ``SCORE`` start a column per HMM state."""

    keys: OutIntMat  # after the origins come the frames spent in each state, if durations count
    values: OutMat64
    best: OutVec64  # per token: the best promise of its states
    exits: OutIntMat  # tokens that leave a node or a hub
    exit_values: OutMat64
    endings: OutInts  # tokens that end a word
    slots: OutInts  # a hash table; a slot below the frame's serial number counts as empty
    memo_keys: OutIntMat  # look-aheads: range, history, history after backing off
    memo_values: OutMat64
    spare_keys: OutInts  # one token's worth
    spare_values: OutVec64
    histogram: OutInts
    counters: OutInts
    limits: OutVec64


class Links(NamedTuple):
    """The lattice so far: see ``Lattice`` for the columns."""

    nodes: OutIntMat
    node_scores: OutMat64
    links: OutIntMat
    link_scores: OutMat64


class Settings(NamedTuple):
    """Weights and pruning."""

    lm_weight: float
    word_penalty: float
    acoustic_scale: float
    beam: float
    word_beam: float
    max_tokens: int


@helper
def _hash(a: Any, b: Any, size: Any) -> Any:
    return ((U(a) * U(0x9E3779B97F4A7C15) + U(b) * U(0xC2B2AE3D27D4EB4F)) >> U(36)) & U(size - 1)


@helper
def _find(slots: Any, serial: Any, keys: Any, node: Any, history: Any) -> Any:
    """Return the slot that holds a row of ``keys``, or the empty one where it belongs."""
    slot = _hash(node, history, len(slots))
    while slots[slot] >= serial:
        row = U(slots[slot] - serial)
        if keys[row, NODE] == node and keys[row, HISTORY] == history:
            break
        slot = (slot + U(1)) & U(len(slots) - 1)
    return slot


@helper
def _new_serial(tokens: Any) -> Any:
    """Empty the hash table."""
    if tokens.counters[SERIAL] > 1 << 30:
        for slot in range(len(tokens.slots)):
            tokens.slots[slot] = 0
        tokens.counters[SERIAL] = 0
    tokens.counters[SERIAL] += len(tokens.keys)
    return tokens.counters[SERIAL]


@helper
def _first_arc(lm: Any, history: Any, rank: Any) -> Any:
    """Return a state's first arc of at least that rank."""
    if history == lm.widest:
        return lm.widest_first[U(rank)]
    low, high = lm.first[history], lm.first[history + 1]
    while low < high:
        middle = (low + high) >> 1
        if lm.rank[U(middle)] < rank:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _look_ahead(network: Any, lm: Any, branch: Any, history: Any) -> Any:
    """Return the best weight of a range's words, the first state that has any, and its cost."""
    bound, paid, cost, kept = -np.inf, 0.0, 0.0, -1
    while history >= 0:
        best_arc = lm.widest_best[branch] if history == lm.widest else -np.inf
        if history != lm.widest:
            arc = _first_arc(lm, history, network.ranges[branch, 0])
            while arc < lm.first[history + 1] and lm.rank[arc] < network.ranges[branch, 1]:
                best_arc = max(best_arc, lm.weight[arc])
                arc += 1
        if kept < 0 and best_arc > -np.inf:
            kept, cost = history, paid
        bound = max(bound, paid + best_arc)
        paid += lm.backoff_weight[history]
        history = lm.backoff[history]
    return bound + lm.deferred[branch], kept, cost


@helper
def _any_hmm(rows: Any, scale: Any, network: Any, hmms: Any, tokens: Any, i: Any, j: Any) -> Any:
    """Take token i through a frame, arc by arc, and put it at j. Return its best promise."""
    (row, future), keys, values, node = rows, tokens.keys, tokens.values, tokens.keys[i, NODE]
    unit, spent = network.nodes[node, UNIT], ORIGIN + values.shape[1] - SCORE
    timed, longest = len(hmms.stay_penalty) > 0, hmms.stay_penalty.shape[1] - 1
    new_keys, new_values, best = tokens.spare_keys, tokens.spare_values, -np.inf
    for k in range(len(new_keys)):
        new_keys[k] = keys[i, k]
    for k in range(len(new_values)):
        new_values[k] = -np.inf
    for arc in range(hmms.first[unit], hmms.first[unit + 1]):
        a, b = hmms.source[arc], hmms.target[arc]
        value = values[i, SCORE + a] + hmms.log_p[arc]
        if timed:
            penalties = hmms.stay_penalty if a == b else hmms.leave_penalty
            value += penalties[network.nodes[node, PDF + a], keys[i, spent + a]]
        if value > new_values[b]:
            new_values[b], new_keys[ORIGIN + b] = value, keys[i, ORIGIN + a]
            if timed:
                new_keys[spent + b] = min(keys[i, spent + a] + 1, longest) if a == b else 0
    for k in range(len(new_keys)):
        keys[j, k] = new_keys[k]
    for k in range(hmms.n_states[unit]):
        values[j, SCORE + k] = new_values[k] + scale * row[network.nodes[node, PDF + k]]
        best = max(best, values[j, SCORE + k] + future[network.nodes[node, PDF + k]])
    return best


@helper
def _chain(rows: Any, scale: Any, nodes: Any, hmms: Any, tokens: Any, move: Any) -> Any:
    """Like ``_any_hmm``, for n states that each lead only to themselves and the next."""
    (row, future), (i, j, n, timed) = rows, move
    keys, values, node = tokens.keys, tokens.values, U(tokens.keys[i, NODE])
    unit, best, arriving, came_from = U(nodes[node, UNIT]), -np.inf, -np.inf, np.int32(0)
    spent, longest = U(ORIGIN + values.shape[1] - SCORE), hmms.stay_penalty.shape[1] - 1
    for k in range(U(n)):
        old, origin = values[i, U(SCORE) + k], keys[i, U(ORIGIN) + k]
        pdf, staying = U(nodes[node, U(PDF) + k]), old + hmms.stay[unit, k]
        if timed:
            n_frames = keys[i, spent + k]
            staying += hmms.stay_penalty[pdf, U(n_frames)]
            old += hmms.leave_penalty[pdf, U(n_frames)]
            keys[j, spent + k] = min(n_frames + 1, longest) * (staying >= arriving)
        keys[j, U(ORIGIN) + k] = origin + (came_from - origin) * (arriving > staying)
        score = max(staying, arriving) + scale * row[pdf]
        values[j, U(SCORE) + k], best = score, max(best, score + future[pdf])
        arriving, came_from = old + hmms.advance[unit, k], origin
    return best


@phase
def _emitting(rows: Any, scale: Any, network: Any, hmms: Any, tokens: Any) -> None:
    """Drop the tokens below the cutoff, and move the others through their HMMs."""
    keys, values, nodes = tokens.keys, tokens.values, network.nodes
    j, top, cutoff, timed = U(0), -np.inf, tokens.limits[CUTOFF], len(hmms.stay_penalty) > 0
    for i in range(U(tokens.counters[N_TOKENS])):
        if tokens.best[i] < cutoff:
            continue
        node, history, ahead = keys[i, NODE], keys[i, HISTORY], values[i, AHEAD]
        n_states = np.int64(hmms.chain[U(nodes[U(node), UNIT])])
        if n_states == 3 and not timed:  # the usual phone: constants let the loop unroll
            best = _chain(rows, scale, nodes, hmms, tokens, (i, j, np.int64(3), np.bool_(False)))
        elif n_states:
            best = _chain(rows, scale, nodes, hmms, tokens, (i, j, n_states, timed))
        else:
            best = _any_hmm(rows, scale, network, hmms, tokens, i, j)
        keys[j, NODE], keys[j, HISTORY], values[j, AHEAD] = node, history, ahead
        tokens.best[j], top = best, max(top, best)
        j += U(1)
    tokens.counters[N_TOKENS], tokens.limits[TOP] = j, top


@helper
def _remembered(network: Any, lm: Any, tokens: Any, branch: Any, history: Any) -> Any:
    """Return ``_look_ahead``'s result. One history's neighbouring ranges are kept side by side."""
    if history == lm.widest and lm.backoff[history] < 0:
        return lm.widest_best[U(branch)] + lm.deferred[U(branch)], history, 0.0
    keys, values = tokens.memo_keys, tokens.memo_values
    m = (_hash(0, history, len(keys)) + U(branch)) & U(len(keys) - 1)
    if keys[m, 0] != branch or keys[m, 1] != history:
        keys[m, 0], keys[m, 1] = branch, history
        values[m, 0], keys[m, 2], values[m, 1] = _look_ahead(network, lm, branch, history)
    return values[m, 0], keys[m, 2], values[m, 1]


@helper
def _enter(tokens: Any, serial: Any, node: Any, history: Any, ahead: Any) -> Any:
    """Return the token of a node and history, making it if need be; -1 if there is no room."""
    keys, values, n = tokens.keys, tokens.values, tokens.counters[N_TOKENS]
    slot = _find(tokens.slots, serial, keys, node, history)
    if tokens.slots[slot] < serial:
        if n == len(keys):
            return -1
        j, tokens.slots[slot], tokens.counters[N_TOKENS] = U(n), serial + n, n + 1
        keys[j, NODE], keys[j, HISTORY], values[j, AHEAD] = node, history, ahead
        for k in range(U(values.shape[1] - SCORE)):
            keys[j, U(ORIGIN) + k], values[j, U(SCORE) + k] = 0, -np.inf
        tokens.best[j] = -np.inf
    return tokens.slots[slot] - serial


@phase
def _entering(rows: Any, scale: Any, network: Any, lm: Any, tokens: Any) -> Any:
    """Take the last frame's exits into the first states of their successors."""
    keys, values, slots, arcs = tokens.keys, tokens.values, tokens.slots, network.arcs
    serial, spent = _new_serial(tokens), ORIGIN + values.shape[1] - SCORE
    for i in range(U(tokens.counters[N_TOKENS])):
        slot = _hash(keys[i, NODE], keys[i, HISTORY], len(slots))
        while slots[slot] >= serial:
            slot = (slot + U(1)) & U(len(slots) - 1)
        slots[slot] = serial + np.int64(i)
    (row, future), top, width, best_score = rows, tokens.limits[TOP], tokens.limits[WIDTH], -np.inf
    for pdf in range(U(len(row))):
        best_score = max(best_score, scale * row[pdf] + future[pdf])
    for e in range(U(tokens.counters[N_EXITS])):
        source, history = U(tokens.exits[e, NODE]), tokens.exits[e, HISTORY]
        origin, score = tokens.exits[e, ORIGIN], tokens.exit_values[e, SCORE]
        for fan in range(U(network.first[source]), U(network.first[source + U(1)])):
            branch, now, ahead = network.fans[fan, 0], history, tokens.exit_values[e, AHEAD]
            entry = score
            if branch >= 0:
                bound, now, cost = _remembered(network, lm, tokens, branch, history)
                entry, ahead = score + (bound - ahead), bound - cost
            if entry + best_score < top - width or entry == -np.inf:
                continue
            for arc in range(U(network.fans[fan, 1]), U(network.fans[fan + U(1), 1])):
                value = entry + scale * row[U(arcs[arc, 1])]
                promise = value + future[U(arcs[arc, 1])]
                if promise < top - width:
                    continue
                entered = _enter(tokens, serial, arcs[arc, 0], now, ahead)
                if entered < 0:
                    tokens.limits[TOP] = top
                    return TOKENS_FULL
                j = U(entered)
                wins = value > values[j, SCORE]  # no branch here: it could not be predicted
                keys[j, ORIGIN] += (origin - keys[j, ORIGIN]) * wins
                if spent < keys.shape[1]:
                    keys[j, spent] *= not wins
                values[j, SCORE] = max(values[j, SCORE], value)
                tokens.best[j], top = max(tokens.best[j], promise), max(top, promise)
    tokens.limits[TOP] = top
    return DONE


@phase
def _cutoff(settings: Any, tokens: Any) -> None:
    """Set the score below which tokens are dropped, and the beam of the next frame's entries."""
    top, histogram, n = tokens.limits[TOP], tokens.histogram, tokens.counters[N_TOKENS]
    tokens.limits[CUTOFF], tokens.limits[WIDTH] = top - settings.beam, settings.beam
    if n <= settings.max_tokens:
        return
    step, total = min(settings.beam, 1000.0) / BINS, 0
    for k in range(len(histogram)):
        histogram[k] = 0
    for i in range(U(n)):
        histogram[U(np.int32(min((top - tokens.best[i]) / step, BINS)))] += 1
    for k in range(BINS):
        total += histogram[k]
        if total > settings.max_tokens:
            tokens.limits[CUTOFF] = top - step * (k + 1)
            tokens.limits[WIDTH] = min(settings.beam, step * (k + 3))
            return


@helper
def _exit(network: Any, hmms: Any, tokens: Any, i: Any) -> Any:
    """Return the best score with which a token can leave its HMM, and that path's origin."""
    node, best, origin = U(tokens.keys[i, NODE]), -np.inf, tokens.keys[i, ORIGIN]
    unit, spent = U(network.nodes[node, UNIT]), ORIGIN + tokens.values.shape[1] - SCORE
    if hmms.chain[unit] and not len(hmms.leave_penalty):
        last = U(hmms.chain[unit] - 1)
        score = tokens.values[i, U(SCORE) + last] + hmms.leave[unit, last]
        return score, tokens.keys[i, U(ORIGIN) + last]
    for k in range(max(hmms.chain[unit] - 1, 0), hmms.n_states[unit]):
        score = tokens.values[i, SCORE + k] + hmms.leave[unit, k]
        if len(hmms.leave_penalty):
            score += hmms.leave_penalty[network.nodes[node, PDF + k], tokens.keys[i, spent + k]]
        if score > best:
            best, origin = score, tokens.keys[i, ORIGIN + k]
    return best, origin


@helper
def _end_word(
    network: Any, lm: Any, settings: Any, tokens: Any, lattice: Any, ending: Any, least: Any
) -> Any:
    """Take a finished word or pause to its hub. Each token at a hub is a node of the lattice."""
    node, history, origin, score, serial = ending
    hub, rank, counters = network.nodes[node, HUB], network.nodes[node, RANK], tokens.counters
    first, end = 0, 1  # a pause takes one turn of the last loop, and no arc
    while rank >= 0:
        first = end = _first_arc(lm, history, rank)
        while end < lm.first[history + 1] and lm.rank[end] == rank:
            end += 1
        if end > first or lm.backoff[history] < 0:
            break
        score += lm.backoff_weight[history]
        history = lm.backoff[history]
    for arc in range(first, end):
        now = lm.target[arc] if rank >= 0 else history
        reached = score + lm.weight[arc] if rank >= 0 else score
        value, link = reached + lm.best_next[now], counters[N_LINKS]
        if value < least:
            continue
        if link == len(lattice.links):
            return LATTICE_FULL
        slot = _find(tokens.slots, serial, tokens.exits, hub, now)
        if tokens.slots[slot] < serial:
            e, new = counters[N_EXITS], counters[N_NODES]
            if e == len(tokens.exits):
                return TOKENS_FULL
            tokens.slots[slot], counters[N_EXITS], counters[N_NODES] = serial + e, e + 1, new + 1
            tokens.exits[e, NODE], tokens.exits[e, HISTORY], tokens.exits[e, ORIGIN] = hub, now, new
            tokens.exit_values[e, SCORE], tokens.exit_values[e, AHEAD] = -np.inf, lm.best_next[now]
            lattice.nodes[new, 0], lattice.nodes[new, 2] = counters[FRAME] + 1, now
            may_end = network.may_end[hub - len(network.nodes)]
            lattice.node_scores[new, 1] = lm.final_log_p[now] if may_end else -np.inf
        e = tokens.slots[slot] - serial
        after = tokens.exits[e, ORIGIN]
        if value > tokens.exit_values[e, SCORE]:
            tokens.exit_values[e, SCORE] = value
            lattice.node_scores[after, 0], lattice.nodes[after, 1] = reached, link
        language, acoustic = 0.0, reached - lattice.node_scores[origin, 0]
        if rank >= 0:
            language, before = lm.log_p[arc], lattice.nodes[origin, 2]
            while before != history:
                language, before = language + lm.backoff_log_p[before], lm.backoff[before]
            acoustic -= settings.lm_weight * language - settings.word_penalty
        lattice.links[link, 0], lattice.links[link, 1], lattice.links[link, 2] = origin, after, rank
        lattice.link_scores[link, 0], lattice.link_scores[link, 1] = acoustic, language
        counters[N_LINKS] = link + 1
    return DONE


@phase
def _non_emitting(
    network: Any, hmms: Any, lm: Any, settings: Any, tokens: Any, lattice: Any, is_last: Any
) -> Any:
    """List the tokens that leave their nodes. After the last frame, no word end is pruned."""
    keys, values, exits, exit_values = tokens.keys, tokens.values, tokens.exits, tokens.exit_values
    top, cutoff = tokens.limits[TOP], tokens.limits[CUTOFF]
    cutoff = cutoff if cutoff > _LOWEST and not is_last else _LOWEST
    word_cutoff = _LOWEST if is_last else max(top - settings.word_beam, cutoff)
    e, n_endings = U(0), U(0)
    for i in range(U(tokens.counters[N_TOKENS])):
        node = U(keys[i, NODE])
        score, origin = _exit(network, hmms, tokens, i)
        # Each is written, and kept only if it counts: a branch here could not be predicted.
        exits[e, NODE], exits[e, HISTORY], exits[e, ORIGIN] = node, keys[i, HISTORY], origin
        exit_values[e, SCORE], exit_values[e, AHEAD] = score, values[i, AHEAD]
        tokens.endings[n_endings], ends_word = i, network.nodes[node, HUB] >= 0
        e += U((score >= cutoff) & (not ends_word))
        n_endings += U((score >= word_cutoff) & ends_word)
    serial, tokens.counters[N_EXITS] = _new_serial(tokens), e
    for ending in range(n_endings):
        i = U(tokens.endings[ending])
        score, origin = _exit(network, hmms, tokens, i)
        word = keys[i, NODE], keys[i, HISTORY], origin, score - values[i, AHEAD], serial
        status = _end_word(network, lm, settings, tokens, lattice, word, cutoff)
        if status != DONE:
            return status
    return DONE


@in_place_kernel
def advance(
    scores: Mat32,
    future: Mat32,
    offset: int,
    n_frames: int,
    network: SearchNetwork,
    hmms: Topology,
    lm: SearchAutomaton,
    settings: Settings,
    tokens: Tokens,
    lattice: Links,
) -> int:
    """Take in ``scores``, whose first row is frame ``offset``, until done or out of room.

    ``future`` has the acoustic look-ahead of each of those rows, or one row for them all.
    A phase that runs out of room can be repeated: the caller enlarges the arrays and calls again.
    """
    counters, scale = tokens.counters, settings.acoustic_scale
    while counters[FRAME] < offset + len(scores):
        t = counters[FRAME] - offset
        rows = scores[t], future[min(t, len(future) - 1)]
        if counters[PHASE] == EMITTING:
            _emitting(rows, scale, network, hmms, tokens)
            counters[PHASE] = ENTERING
        if counters[PHASE] == ENTERING:
            if _entering(rows, scale, network, lm, tokens):
                return TOKENS_FULL
            _cutoff(settings, tokens)
            counters[PHASE] = NON_EMITTING
        n_nodes, n_links = counters[N_NODES], counters[N_LINKS]
        is_last = counters[FRAME] == n_frames - 1
        status = _non_emitting(network, hmms, lm, settings, tokens, lattice, is_last)
        if status != DONE:
            counters[N_NODES], counters[N_LINKS], counters[N_EXITS] = n_nodes, n_links, 0
            return status
        counters[FRAME], counters[PHASE] = counters[FRAME] + 1, EMITTING
    return DONE
