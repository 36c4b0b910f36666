"""How many of the words of new speech will be new, judged by leaving sentences out."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from itertools import pairwise

from skhmtsr._language.base import Sentence, split_sentences
from skhmtsr._language.spelling import folded, is_filler

_SHORT = 2  # words in a sentence that people may well repeat unprompted


def without_repeats(sentences: Iterable[Sequence[str]]) -> list[tuple[str, ...]]:
    """Keep one copy of a sentence that several people read out: new speech will not repeat it."""
    every = [tuple(words) for words in sentences if words]
    long = dict.fromkeys(words for words in every if len(words) > _SHORT)
    return [*long, *(words for words in every if len(words) <= _SHORT)]


def unknown_word_share(transcripts: Iterable[Sentence], known: Iterable[str] = ()) -> float:
    """Return the share of a held-out sentence's words that the others, and ``known``, lack."""
    sentences = [
        [folded(word) for word in words if not is_filler(word)]
        for words in without_repeats(split_sentences(transcripts, "transcripts"))
    ]
    n_sentences_with = Counter(word for words in sentences for word in set(words))
    n_sentences_with.update(map(folded, known))
    spoken = [word for words in sentences for word in words]
    return sum(n_sentences_with[word] == 1 for word in spoken) / max(len(spoken), 1)


def new_word_share(sentences: Sequence[Sequence[str]], kept: Container[str]) -> float:
    """Return how often a word that has never followed the one before is new altogether.

    A word counts as new if it occurs once, or if it is not ``kept`` as a whole word.
    """
    pairs = Counter(pair for words in sentences for pair in pairwise(("", *words)))
    singles = Counter(word for words in sentences for word in words)
    unexpected = [word for (_, word), count in pairs.items() if count == 1]
    new = sum(singles[word] == 1 or word not in kept for word in unexpected)
    return (new + 0.5) / (len(unexpected) + 1)
