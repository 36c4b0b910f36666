"""What lexicons, grammars and n-gram models have in common."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from skhmtsr._core.stored import Cache
from skhmtsr._data.text import words_of
from skhmtsr._language.automaton import WordAutomaton

Sentence = str | Sequence[str]


def split_sentences(sentences: Iterable[Sentence], name: str) -> list[tuple[str, ...]]:
    """Return the words of each sentence. ``name`` is the caller's name for the argument."""
    if isinstance(sentences, str | bytes) or not isinstance(sentences, Iterable):
        raise TypeError(
            f"{name} must be a list of strings, got the single value {sentences!r:.60}. "
            "Put it in a list, or split it."
        )
    return [tuple(words_of(sentence)) for sentence in sentences]


def automaton_of(model: Any) -> WordAutomaton:
    """Return the automaton of a grammar or an n-gram model."""
    return model._automaton()  # noqa: SLF001 (kept off these classes' public surface)


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, np.ndarray):
        return np.array_equal(left, right)
    if isinstance(left, list):
        return len(left) == len(right) and all(map(_same, left, right))
    return bool(left == right)


class Immutable:
    """A value that never changes, so that clones of an estimator can share it."""

    _cache: Cache

    @classmethod
    def _with(cls, **state: Any) -> Self:
        """Return an instance that has this state, without a call of ``__init__``."""
        return cls._set(cls.__new__(cls), **state)

    def _set(self, **state: Any) -> Self:
        vars(self).update(state, _cache=Cache())
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; build a new one.")

    def __sklearn_clone__(self) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        names = vars(self).keys() - {"_cache"}
        return self is other or all(_same(vars(self)[name], vars(other)[name]) for name in names)

    def __hash__(self) -> int:
        return hash(repr(self))
