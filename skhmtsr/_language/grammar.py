"""Finite-state grammars: which sentences a recogniser may output."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import Any, Self

import numpy as np

from skhmtsr._core.jit import Array, ints
from skhmtsr._core.stored import stored
from skhmtsr._data.text import PathLike, nfc, read_text, split_words, words_of
from skhmtsr._language.automaton import WordAutomaton
from skhmtsr._language.base import Immutable, Sentence, split_sentences
from skhmtsr._language.jsgf import parse_jsgf
from skhmtsr._language.network import WordNetwork
from skhmtsr._language.spelling import Speller


@stored("Grammar")
class Grammar(Immutable):
    """A weighted set of sentences.

    Build one with :meth:`loop`, :meth:`from_sentences`, :meth:`from_arcs`, :meth:`from_jsgf` or
    :meth:`read`. A sentence that can be derived in several ways has the weight of the best.

    Examples
    --------
    >>> grammar = Grammar.from_jsgf("public <order> = [please] turn (left | right);")
    >>> grammar.words
    ('left', 'please', 'right', 'turn')
    >>> grammar.accepts("turn left"), grammar.accepts("left turn")
    (True, False)
    """

    _words: tuple[str, ...]
    _arcs: Array  # rows of (source, word, target); state 0 is the start
    _weights: Array
    _final: Array

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(
            "Build a Grammar with Grammar.loop, from_sentences, from_arcs, from_jsgf or read."
        )

    @classmethod
    def _compile(cls, network: WordNetwork) -> Self:
        words, arcs, weights, final = network.compile()
        return cls._with(_words=words, _arcs=arcs, _weights=weights, _final=final)

    @classmethod
    def loop(cls, words: Iterable[str]) -> Self:
        """Allow any sequence of the words, the empty one too. The words are equally likely.

        Parameters
        ----------
        words : iterable of str
            The vocabulary: a list of words, a :class:`Lexicon`, or transcripts.

        Returns
        -------
        Grammar
        """
        vocabulary = set(chain.from_iterable(split_sentences(words, "words")))
        network = WordNetwork()
        network.final[0] = 0.0
        for word in vocabulary:
            network.add(0, 0, word, -math.log(len(vocabulary)))
        return cls._compile(network)

    @classmethod
    def from_sentences(cls, sentences: Iterable[Sentence]) -> Self:
        """Allow exactly these sentences, all equally likely.

        Parameters
        ----------
        sentences : iterable of str or of lists of words
            Repeats count once. An empty sentence allows silence alone.

        Returns
        -------
        Grammar
        """
        network = WordNetwork()
        children: dict[tuple[int, str], int] = {}
        passing: Counter[int] = Counter()
        ends = []
        for sentence in sorted(set(split_sentences(sentences, "sentences"))):
            state = 0
            passing[state] += 1
            for word in sentence:
                if (state, word) not in children:
                    network.check_size(len(children) + 1)
                    children[state, word] = network.new_state()
                state = children[state, word]
                passing[state] += 1
            ends.append(state)
        for (state, word), child in children.items():
            network.add(state, child, word, math.log(passing[child] / passing[state]))
        network.final = {state: -math.log(passing[state]) for state in ends}
        return cls._compile(network)

    @classmethod
    def from_arcs(
        cls,
        arcs: Iterable[Sequence[Any]],
        *,
        start: Hashable = 0,
        final: Hashable | list[Any] | set[Any] | Mapping[Any, float],
    ) -> Self:
        """Build a grammar from the arcs of a finite-state network.

        Parameters
        ----------
        arcs : iterable of tuples
            ``(source, target, word)`` or ``(source, target, word, probability)``. States have any
            hashable names. A word of None or ``""`` makes an empty arc. Probabilities run from 0
            to 1, are 1 by default, and are not normalised.
        start : hashable, default=0
            The state in which sentences start.
        final : hashable, list or mapping
            The state in which sentences end, a list of them, or a mapping from each to the
            probability of ending there.

        Returns
        -------
        Grammar

        Examples
        --------
        >>> arcs = [(0, 1, "go"), (1, 2, "left", 0.7), (1, 2, None, 0.3)]
        >>> Grammar.from_arcs(arcs, final=2).accepts("go")
        True
        """
        network = WordNetwork()
        states = {start: 0}
        for arc in arcs:
            source, target, word, weight = _checked_arc(arc)
            for name in (source, target):
                if name not in states:
                    states[name] = network.new_state()
            network.add(states[source], states[target], word, weight)
        for name, probability in _final_states(final, states).items():
            if name not in states:
                raise ValueError(f"The final state {name!r} is on no arc.")
            if (weight := _log(probability, f"The final state {name!r}")) > -math.inf:
                network.final[states[name]] = weight
        return cls._compile(network)

    @classmethod
    def from_jsgf(cls, text: str, *, rule: str | None = None) -> Self:
        """Build a grammar from text in the JSpeech Grammar Format.

        Parameters
        ----------
        text : str
            The rules. The ``#JSGF`` header and the grammar's name are optional.
        rule : str, optional
            The rule to recognise. By default all public rules are alternatives.

        Returns
        -------
        Grammar
        """
        return cls._compile(parse_jsgf(nfc(text.lstrip("\ufeff")), "The JSGF text", rule))

    @classmethod
    def read(cls, path: PathLike, *, rule: str | None = None, encoding: str | None = None) -> Self:
        """Read a JSGF file.

        Parameters
        ----------
        path : path-like
            The file.
        rule : str, optional
            The rule to recognise. By default all public rules are alternatives.
        encoding : str, optional
            Needed only for a legacy code page that the ``#JSGF`` header does not name.

        Returns
        -------
        Grammar
        """
        text = read_text(path, encoding=encoding or _declared_code_page(path))
        return cls._compile(parse_jsgf(text, str(path), rule))

    @property
    def words(self) -> tuple[str, ...]:
        """The words that occur in some sentence, sorted."""
        return self._words

    def accepts(self, sentence: Sentence) -> bool:
        """Tell whether the grammar allows a sentence.

        Parameters
        ----------
        sentence : str or list of words
            Letter case and Unicode form do not matter where only one word matches.

        Returns
        -------
        bool
        """
        find = self._cache.get_or("speller", lambda: Speller(self._words)).find
        source, word, target = self._arcs.T
        active = np.arange(len(self._final)) == 0
        for spelling in map(find, words_of(sentence)):
            if spelling is None:
                return False
            taken = active[source] & (word == self._words.index(spelling))
            active = np.bincount(target[taken], minlength=len(active)) > 0
        return bool(np.isfinite(self._final[active]).any())

    def _automaton(self) -> WordAutomaton:
        return self._cache.get_or("automaton", self._make_automaton)

    def _make_automaton(self) -> WordAutomaton:
        source, word, target = map(ints, self._arcs.T)
        n_states = len(self._final)
        return WordAutomaton(
            words=self._words,
            start=0,
            source=source,
            word=word,
            target=target,
            weight=self._weights,
            backoff=ints(np.full(n_states, -1)),
            backoff_weight=np.zeros(n_states),
            final=self._final,
        )

    def __repr__(self) -> str:
        return f"<Grammar: {len(self._words):,} words, {len(self._arcs):,} arcs>"


def _log(probability: Any, owner: str) -> float:
    if not (isinstance(probability, Real) and 0 <= float(probability) <= 1):
        raise ValueError(
            f"{owner} needs a probability from 0 to 1, not a count or a logarithm; "
            f"got {probability!r}."
        )
    return math.log(probability) if probability else -math.inf


def _checked_arc(arc: Any) -> tuple[Hashable, Hashable, str | None, float]:
    shaped = isinstance(arc, tuple | list) and len(arc) in (3, 4)
    if not shaped or not isinstance(arc[2], str | None) or len(split_words(arc[2] or "")) > 1:
        raise ValueError(
            "An arc must be (source, target, word) or (source, target, word, probability), with "
            f"one word or None; got {arc!r}."
        )
    weight = _log(arc[3], f"The arc {arc!r}") if len(arc) == 4 else 0.0
    return arc[0], arc[1], nfc(str(arc[2] or "").strip()) or None, weight


def _final_states(final: Any, states: Mapping[Hashable, int]) -> Mapping[Hashable, float]:
    if isinstance(final, Mapping):
        return final
    is_one = isinstance(final, str) or not isinstance(final, Iterable)
    if is_one or (isinstance(final, tuple) and final in states):
        return {final: 1.0}
    return dict.fromkeys(final, 1.0)


def _declared_code_page(path: PathLike) -> str | None:
    """Return the header's encoding, unless the file is Unicode: editors leave the header stale."""
    with open(path, "rb") as file:
        data = file.read()
    header = re.match(rb"\s*#JSGF[ \t]+[\w.]+[ \t]+([\w-]+)", data, re.IGNORECASE)
    if header is None or data.decode(errors="ignore").encode() == data:
        return None
    try:
        data.decode(header[1].decode())
    except (LookupError, UnicodeError):
        return None
    return header[1].decode()
