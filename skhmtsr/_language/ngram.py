"""N-gram language models with back-off."""

import gzip
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, filterfalse, pairwise
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skhmtsr._core.jit import Array
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._core.stored import stored
from skhmtsr._data.atomic import atomic_write
from skhmtsr._data.text import PathLike, read_text
from skhmtsr._language import smoothing
from skhmtsr._language.arpa import format_arpa, parse_arpa
from skhmtsr._language.automaton import WordAutomaton
from skhmtsr._language.base import Immutable, Sentence, split_sentences
from skhmtsr._language.ngram_table import (
    BEGIN,
    END,
    LN10,
    MARKS,
    NEVER,
    UNKNOWN,
    Level,
    NGramTable,
    as_mark,
    completed,
    make_automaton,
)
from skhmtsr._language.spelling import Speller, describe_missing, folded


@stored("NGramModel")
class NGramModel(Immutable):
    """The probability of each word, given the words just before it.

    Build one with :meth:`estimate` or :meth:`read`.

    Examples
    --------
    >>> model = NGramModel.estimate(["turn left", "turn right", "go left"])
    >>> model.words
    ('go', 'left', 'right', 'turn')
    >>> model.perplexity(["turn left"]) < model.perplexity(["left turn"])
    True
    """

    _words: tuple[str, ...]
    # For each order, the columns of a Level. Token i is MARKS[i], or else _words[i - len(MARKS)].
    _grams: list[Array]
    _log_p: list[Array]
    _backoff: list[Array]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Build an NGramModel with NGramModel.estimate or NGramModel.read.")

    @classmethod
    def _from_levels(cls, tokens: tuple[str, ...], levels: list[Level]) -> Self:
        grams, log_p, backoff = map(list, zip(*completed(levels, len(tokens)), strict=True))
        words = tokens[len(MARKS) :]
        return cls._with(_words=words, _grams=grams, _log_p=log_p, _backoff=backoff)

    @classmethod
    def estimate(
        cls,
        sentences: Iterable[Sentence],
        order: int = 2,
        *,
        method: str = "kneser_ney",
        vocabulary: Iterable[str] | None = None,
        discount: float | None = None,
        cutoff: int = 0,
    ) -> Self:
        """Estimate a model from text.

        Parameters
        ----------
        sentences : iterable of str or of lists of words
            The text. Marks ``<s>`` and ``</s>`` are optional, and empty sentences are ignored.
        order : {1, 2, 3}, default=2
            The length of the longest n-grams, in words.
        method : {"kneser_ney", "backoff"}, default="kneser_ney"
            Interpolated Kneser-Ney smoothing, or a discounted bigram that backs off to unigram
            frequencies (``order=2`` only).
        vocabulary : iterable of str, optional
            More words, such as those of a :class:`Lexicon`. Those that the text lacks get a small
            unigram probability.
        discount : float, optional
            What is taken from each count, between 0 and 1. By default Kneser-Ney smoothing
            estimates it for each order, and the back-off bigram takes 0.5.
        cutoff : int, default=0
            With ``method="backoff"``, bigrams seen no more often than this are left out.

        Returns
        -------
        NGramModel
        """
        _Estimation(order, method, discount, cutoff).check()
        text = [sentence for sentence in _unmarked(sentences) if sentence]
        seen = set(chain.from_iterable(text))
        if not seen - set(MARKS):
            raise ValueError("A language model cannot be estimated from sentences with no words.")
        if vocabulary is not None:
            seen |= _unseen(vocabulary, seen)
        tokens = (*MARKS, *sorted(seen - set(MARKS)))
        index = {token: position for position, token in enumerate(tokens)}
        coded = [tuple(map(index.__getitem__, sentence)) for sentence in text]
        predicted = [END, *sorted(map(index.__getitem__, seen))]
        if method == "backoff":
            levels = smoothing.backoff_bigram(coded, predicted, discount or 0.5, cutoff)
        else:
            levels = smoothing.kneser_ney(coded, predicted, order, discount)
        return cls._from_levels(tokens, levels)

    @classmethod
    def read(cls, path: PathLike, *, encoding: str | None = None) -> Self:
        """Read an ARPA file of any order.

        Parameters
        ----------
        path : path-like
            The file, plain or compressed with gzip.
        encoding : str, optional
            Needed only for a legacy code page, such as ``"cp1252"``.

        Returns
        -------
        NGramModel
        """
        text = read_text(path, encoding)
        return cls._from_levels(*parse_arpa(text, str(path)))

    def write(self, path: PathLike) -> None:
        """Write an ARPA file in UTF-8.

        Parameters
        ----------
        path : path-like
            The file to create or replace. A name that ends in ``.gz`` is compressed.
        """
        data = "".join(format_arpa(MARKS + self._words, self._table().levels)).encode()
        if os.fspath(path).lower().endswith(".gz"):
            data = gzip.compress(data, compresslevel=6, mtime=0)
        with atomic_write(path) as file:
            file.write(data)

    @property
    def words(self) -> tuple[str, ...]:
        """The vocabulary, sorted, without ``<s>``, ``</s>`` and ``<unk>``."""
        return self._words

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return len(self._grams)

    def log_probabilities(self, sentences: Iterable[Sentence]) -> Array:
        """Return the natural logarithm of each sentence's probability, its end included.

        Parameters
        ----------
        sentences : iterable of str or of lists of words
            A word outside the vocabulary counts as ``<unk>``. In a model without that token it
            makes the sentence impossible.

        Returns
        -------
        ndarray of shape (n_sentences,)
            Minus infinity for an impossible sentence.
        """
        return np.array([scores.sum() for scores, _ in self._scores(_unmarked(sentences))])

    def perplexity(self, sentences: Iterable[Sentence], *, skip_unknown: bool = False) -> float:
        """Return the perplexity per token. Each word and each sentence's end is a token.

        Parameters
        ----------
        sentences : iterable of str or of lists of words
            The text.
        skip_unknown : bool, default=False
            Whether to leave out the words outside the vocabulary. Otherwise they count as
            ``<unk>``, and are an error in a model without that token.

        Returns
        -------
        float
        """
        text = _unmarked(sentences)
        if not text:
            raise ValueError("Perplexity needs at least one sentence.")
        scores, known = map(np.concatenate, zip(*self._scores(text), strict=True))
        if not (skip_unknown or known.all() or self._log_p[0][UNKNOWN] > NEVER):
            tokens = np.array([token for words in text for token in (*words, "")], dtype=object)
            raise ValueError(
                f"The language model lacks {describe_missing(Counter(tokens[~known]))}. Pass "
                "skip_unknown=True, or estimate the model with these words in its vocabulary."
            )
        return float(np.exp(-np.mean(scores[known] if skip_unknown else scores)))

    def _scores(self, text: list[tuple[str, ...]]) -> list[tuple[Array, Array]]:
        """Return, by sentence, the log probability of each token and whether it is known."""
        if not text:
            return []
        index = self._cache.get_or(
            "index", lambda: {word: i for i, word in enumerate(self._words, len(MARKS))}
        )
        find = self._cache.get_or("speller", lambda: Speller(self._words)).find
        stream: list[int] = []
        for words in text:
            stream += [-1] * self.order
            stream += [BEGIN, *(index.get(find(word), UNKNOWN) for word in words), END]
        grams = sliding_window_view(np.array(stream), self.order)
        grams = grams[grams[:, -1] > BEGIN]
        scores, ends = self._table().score(grams), grams[:, -1] == END
        scores[ends] = self._table().end_score(grams[ends, :-1])
        scores = np.where(scores > NEVER, scores * LN10, -np.inf)
        cuts = np.flatnonzero(ends)[:-1] + 1
        known = grams[:, -1] != UNKNOWN
        return list(zip(np.split(scores, cuts), np.split(known, cuts), strict=True))

    def _table(self) -> NGramTable:
        levels = map(Level, self._grams, self._log_p, self._backoff)
        return self._cache.get_or("table", lambda: NGramTable(list(levels)))

    def _automaton(self) -> WordAutomaton:
        return self._cache.get_or("automaton", lambda: make_automaton(self._table(), self._words))

    def __repr__(self) -> str:
        return f"<NGramModel: order {self.order}, {len(self._words):,} words>"


@dataclass
class _Estimation:
    order: int
    method: str
    discount: float | None
    cutoff: int

    def check(self) -> None:
        check_choice(self, "method", "kneser_ney", "backoff")
        check_int(self, "order", 1)
        check_int(self, "cutoff", 0)
        check_real(self, "discount", 0, 0.999, above=True, also=(None,))
        if self.order > 3:
            raise ValueError(f"Estimation goes up to order 3, got order={self.order}.")
        if self.method == "backoff" and self.order != 2:
            raise ValueError(f"method='backoff' estimates bigrams only, got order={self.order}.")
        if self.method != "backoff" and self.cutoff:
            raise ValueError(f"cutoff={self.cutoff} needs method='backoff'.")


_Estimation.__name__ = "NGramModel.estimate"  # the name that parameter errors give


def holds_text(model: NGramModel, text: Sequence[Sequence[str]]) -> bool:
    """Tell whether nearly every pair of words in a text is listed, as in a model's own text."""
    words, grams = model._words, model._grams  # noqa: SLF001 (kept off the class's public surface)
    index = {folded(word): i for i, word in enumerate(words, len(MARKS))}
    coded = ([index.get(folded(word), -1) for word in sentence] for sentence in text)
    pairs = np.reshape([pair for sentence in coded for pair in pairwise(sentence)], (-1, 2))
    if model.order < 2 or not len(pairs):
        return False
    key = np.array([len(MARKS) + len(words) + 1, 1])
    return bool(np.isin(pairs @ key, grams[1] @ key).mean() > 0.95)


def _unmarked(sentences: Iterable[Sentence], name: str = "sentences") -> list[tuple[str, ...]]:
    is_edge, marked = frozenset(MARKS[:UNKNOWN]).__contains__, cache(as_mark)
    return [
        tuple(filterfalse(is_edge, map(marked, words)))
        for words in split_sentences(sentences, name)
    ]


def _unseen(vocabulary: Iterable[str], seen: set[str]) -> set[str]:
    """Return the vocabulary's words that the text does not have, in any spelling."""
    words = set(chain.from_iterable(_unmarked(vocabulary, "vocabulary")))
    find = Speller(words).find
    return words - {find(word) or word for word in seen}
