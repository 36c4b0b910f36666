"""Level building and token passing, against a list of every word string."""

import itertools
from functools import cache

import numpy as np
import pytest

from skhmtsr import ConnectedDigitDecoder, Grammar

WORDS = ("a", "b", "c")
N_FRAMES = 9
ARCS = [(0, 1, "a", 0.7), (0, 0, "b", 0.3), (1, 0, "c", 0.4), (1, 1, "a", 0.1)]
SENTENCES = ["a b", "a c c", "b", "c a b a"]


def arc_weight(words):
    state, weight = 0, 0.0
    for word in words:
        arc = next((arc for arc in ARCS if arc[0] == state and arc[2] == word), None)
        if arc is None:
            return -np.inf
        state, weight = arc[1], weight + np.log(arc[3])
    return weight if state == 1 or not words else -np.inf


def loop_weight(least=0, most=N_FRAMES):
    return lambda words: -np.log(3) * len(words) if least <= len(words) <= most else -np.inf


def sentence_weight(words):
    return 0.0 if not words else -np.log(4) if " ".join(words) in SENTENCES else -np.inf


CASES = {
    "loop": ({}, loop_weight()),
    "known": ({"n_words": 3}, loop_weight(3, 3)),
    "limits": ({"min_words": 1, "max_words": 2}, loop_weight(1, 2)),
    "arcs": ({"grammar": Grammar.from_arcs(ARCS, final=[1])}, arc_weight),
    "sentences": ({"grammar": Grammar.from_sentences(SENTENCES)}, sentence_weight),
}


@cache
def fitted(seed):
    random = np.random.default_rng(seed)
    centres = dict(zip(WORDS, random.normal(0, 1.5, (3, 3, 2)), strict=True))
    y = [random.choice(WORDS, 3).tolist() for _ in range(20)]
    X = [np.repeat(np.vstack([[0, 0], *map(centres.get, s), [0, 0]]), 2, axis=0) for s in y]
    model = ConnectedDigitDecoder({"a": 2, "b": 3, "c": 3}, 1, skips=True, n_iter=1)
    return model.fit([x + random.normal(size=x.shape) for x in X], y)._acoustic, model


@cache
def acoustic_scores(seed):
    """Return some frames, and the best score of each word string over all of its cuts."""
    model, _ = fitted(seed)
    frames = np.random.default_rng(seed).normal(0, 2, (N_FRAMES, 2))
    scores = model.emissions.score(frames).astype(float)

    @cache
    def rest(unit, state, t, stop):
        row = model.units.matrix(unit)[state]
        onward = [
            np.log(row[s]) + (rest(unit, s, t + 1, stop) if t + 1 < stop else 0.0)
            for s in np.flatnonzero(row)
            if (s == len(row) - 1) == (t + 1 == stop)
        ]
        return scores[t, model.tying.unit_pdfs(unit)[state]] + max(onward, default=-np.inf)

    @cache
    def string(units, t, may_pause=True):
        ways = [0.0] if t == N_FRAMES and not units else [-np.inf]
        for stop in range(t + 1, N_FRAMES + 1):
            if units:
                ways.append(rest(units[0], 0, t, stop) + string(units[1:], stop))
            if may_pause:
                ways += [rest(u, 0, t, stop) + string(units, stop, False) for u in (0, 1)]
        return max(ways)

    strings = [s for n in range(5) for s in itertools.product(WORDS, repeat=n)]
    return frames, {s: string(tuple(2 + WORDS.index(word) for word in s), 0) for s in strings}


def decoder(seed, **settings):
    return ConnectedDigitDecoder(init=fitted(seed)[1], beam=None, **settings).fit([], [])


@pytest.mark.parametrize("search", ["token", "level"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seed", range(6))
def test_search_finds_the_best_of_all_strings(seed, case, search):
    (settings, weight), penalty = CASES[case], seed - 3.0
    frames, acoustic = acoustic_scores(seed)
    totals = {s: score + weight(s) - penalty * len(s) for s, score in acoustic.items()}
    best = max(totals, key=totals.get)
    model = decoder(seed, search=search, word_penalty=penalty, **settings)
    assert model.predict([frames])[0] == " ".join(best)
    found = model.decode([frames], n_best=3)[0]
    assert found.score == pytest.approx(totals[best], abs=1e-4)
    for other in found.nbest:
        assert other.score <= totals[tuple(other.text.split())] + 1e-4
    assert model.align([frames], [best])[0].score == pytest.approx(acoustic[best], abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_searches_agree_on_times_and_word_scores(seed):
    X = list(np.random.default_rng(seed).normal(0, 2, (5, 60, 2)))
    token, level = (decoder(seed, search=s, word_penalty=0).decode(X) for s in ("token", "level"))
    for one, other in zip(token, level, strict=True):
        assert [(w.label, w.start, w.end) for w in one.words] == [
            (w.label, w.start, w.end) for w in other.words
        ]
        assert [w.score for w in one.words] == pytest.approx([w.score for w in other.words])


@pytest.mark.parametrize("search", ["token", "level"])
def test_too_few_frames_for_the_words_asked_for_give_a_rejection(search):
    found = decoder(0, search=search, n_words=4).decode([np.zeros((5, 2))])[0]
    assert found.rejected and found.text == "" and found.score == -np.inf
