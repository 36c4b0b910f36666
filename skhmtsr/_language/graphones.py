"""Guess the phones of new words from the way that a lexicon spells its own."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from skhmtsr._language import scripts
from skhmtsr._language.letters import Letters
from skhmtsr._language.scripts import Group
from skhmtsr._language.spelling import is_filler

Phones = tuple[str, ...]
Entry = tuple[list[str], Phones]

_MOST_WORDS = 5000
_MOST_PHONES = 2  # for one letter
_LONGEST = 40  # letters or phones in a word that is learned from
_PASSES = 4
_WINDOWS = ((2, 3), (2, 2), (1, 2), (1, 1), (0, 1), (0, 0))  # letters before and after
_EDGE = [" "] * 3
_UNSEEN = math.log(1e-4)


def _first_scores(entries: Sequence[Entry]) -> dict[tuple[str, Phones], float]:
    """Score a letter and a phone by how often they stand at about the same place in a word."""
    counts: dict[tuple[str, Phones], float] = defaultdict(float)
    for letters, phones in entries:
        for i, letter in enumerate(letters):
            counts[letter, ()] += 0.1
            middle = (i + 0.5) * len(phones) / len(letters) - 0.5
            for j in range(max(int(middle) - 1, 0), min(int(middle) + 3, len(phones))):
                counts[letter, phones[j : j + 1]] += (near := math.exp(-abs(j - middle)))
                counts[letter, phones[j : j + 2]] += 0.1 * near
    return _normalised(counts)


def _normalised(counts: Mapping[tuple[str, Phones], float]) -> dict[tuple[str, Phones], float]:
    totals: dict[str, float] = defaultdict(float)
    for (letter, _), count in counts.items():
        totals[letter] += count
    return {key: math.log(count / totals[key[0]]) for key, count in counts.items()}


def _shared_out(entry: Entry, scores: Mapping[tuple[str, Phones], float]) -> tuple[Phones, ...]:
    """Return the likeliest way to share a word's phones among its letters."""
    letters, phones = entry
    best: dict[int, tuple[float, tuple[Phones, ...]]] = {0: (0.0, ())}
    for letter in letters:
        before, best = best, {}
        for j, (score, shares) in before.items():
            for end in range(j, min(j + _MOST_PHONES, len(phones)) + 1):
                new = score + scores.get((letter, phones[j:end]), _UNSEEN)
                if end not in best or new > best[end][0]:
                    best[end] = new, (*shares, phones[j:end])
    return best[len(phones)][1]


def _contexts(letters: Sequence[str], i: int) -> list[tuple[int, str]]:
    padded, i = [*_EDGE, *letters, *_EDGE], i + len(_EDGE)
    return [(n, "".join(padded[i - a : i + b + 1])) for n, (a, b) in enumerate(_WINDOWS)]


class Graphones(Letters):
    """Gives each letter the phones that it has most often in the widest context seen."""

    _sounds: dict[tuple[int, str], Phones]

    def __init__(self, lexicon: Mapping[str, Sequence[Sequence[str]]]) -> None:
        super().__init__()
        words = [word for word in lexicon if not is_filler(word)]
        words = words[:: -(-len(words) // _MOST_WORDS) or 1]
        entries = [(scripts.clusters(scripts.caseless(w)), tuple(lexicon[w][0])) for w in words]
        entries = [(a, b) for a, b in entries if len(b) <= _MOST_PHONES * len(a) <= 2 * _LONGEST]
        scores = _first_scores(entries)
        for _ in range(_PASSES):
            aligned = [(entry[0], _shared_out(entry, scores)) for entry in entries]
            scores = _normalised(Counter(p for both in aligned for p in zip(*both, strict=True)))
        votes = Counter(
            (context, phones)
            for letters, shares in aligned
            for i, phones in enumerate(shares)
            for context in _contexts(letters, i)
        )
        self._set(_sounds=dict(vote for vote, _ in reversed(votes.most_common())))

    def limited_to(self, units: Iterable[str]) -> Self:
        return self  # a model has all the phones of its lexicon

    def can_spell(self, word: str) -> bool:
        groups = self._scan(word)
        return any(group.phones for group, _ in groups) and all(
            known or not group.spelling[0].isalnum() for group, known in groups
        )

    def _doubled(self, before: Group, unit: str) -> str:
        return ""

    def _read(self, word: str) -> list[tuple[Group, bool]]:
        written = scripts.clusters(word)
        letters, out = [scripts.caseless(letter) for letter in written], []
        for i, spelling in enumerate(written):
            contexts = *_contexts(letters, i), (len(_WINDOWS) - 1, letters[i][0])
            phones = next((self._sounds[c] for c in contexts if c in self._sounds), None)
            takes_sign = bool(phones) and not scripts.is_dependent(Group(spelling, ()))
            out.append(
                (Group(spelling, phones or (), scripts.VOWEL * takes_sign), phones is not None)
            )
        return out
