"""Bring text that has no audio into the form of the transcripts, and report what does not fit."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from skhmtsr._annotations.prose import prose_in
from skhmtsr._data.text import PathLike, nfc, split_words, words_of
from skhmtsr._language import scripts
from skhmtsr._language.spelling import Speller, describe_missing, folded, is_filler

MAX_WORDS = 5_000_000
_SENTENCE_END = re.compile(r"[.!?।॥。؟።][\"'’”»)]*$")
_NOT_LETTERS = re.compile(r"""[\s.,;:!?।॥。؟።"'’“”«»()]+""")
_FOREIGN_SHARE = 0.05  # of the text's words; below it, they are the usual loans and names
_EXPECTED = 30  # times that a letter should occur in the text before its absence means anything


def read_prose(path: PathLike, encoding: str | None = None) -> str:
    """Return a file's running text or list of words. The file may be a LIFT dictionary."""
    return _within_limit(prose_in(Path(path), encoding), path)


def read_lines(text: Any) -> str:
    """Return what a ``text`` argument gives, a sentence or paragraph on each line."""
    if text is None:
        return ""
    if isinstance(text, str | os.PathLike):
        if not os.path.isfile(text):
            raise FileNotFoundError(
                f"text={os.fspath(text)!r:.80} is not a file. Give sentences in a list."
            )
        lines = read_prose(text)
    elif isinstance(text, Iterable) and not isinstance(text, Mapping | bytes):
        lines = "\n".join(
            read_lines(item) if _is_file(item) else " ".join(words_of(item)) for item in text
        )
    else:
        raise TypeError(f"text must be a path, or a list of sentences or paths; got {text!r:.60}.")
    return _within_limit(lines, "text")


def _within_limit(lines: str, source: PathLike) -> str:
    if (n_words := sum(map(lines.count, " \t\n"))) > MAX_WORDS:
        raise ValueError(
            f"{source} has about {n_words:,} words, and the limit is {MAX_WORDS:,}. Keep the part "
            "that is most like the speech, or pass an ARPA model as language_model."
        )
    return lines


def other_lines(lines: str, sentences: Iterable[Sequence[str]]) -> str:
    """Return the lines that are none of the sentences, whatever their case and punctuation."""

    def letters(line: str) -> str:
        return _NOT_LETTERS.sub("", folded(line))

    unwanted = {letters("".join(words)) for words in sentences}
    return "\n".join(line for line in lines.split("\n") if letters(line) not in unwanted)


def _is_file(item: Any) -> bool:
    named = isinstance(item, str) and re.search(r"\.\w{2,4}$", item[-5:]) and os.path.isfile(item)
    return bool(named) or isinstance(item, os.PathLike)


def _cleaner(models: Iterable[str]) -> Callable[[str], str]:
    """Return a function that gives a word the case and punctuation that the models have."""
    models = [word for word in models if not is_filler(word)]
    joined, find = "".join(models), Speller(models).find
    case = str.lower if joined == joined.lower() else str.upper if joined.isupper() else str
    alphabet = set(joined)
    firsts, lasts = ({word[i] for word in models} for i in (0, -1))
    apostrophe = next((mark for mark in scripts.APOSTROPHES if mark in alphabet), "'")

    def is_stray(character: str, usual: set[str]) -> bool:
        return character not in usual and unicodedata.category(character)[0] in "PS"

    def clean(word: str) -> str:
        if is_filler(word):
            return find(word) or ""
        word = "".join(
            apostrophe if c in "'’ʼ" and c not in alphabet else c for c in word if c != "\xad"
        )
        start, stop = 0, len(word)
        while start < stop and is_stray(word[start], firsts):
            start += 1
        while start < stop and is_stray(word[stop - 1], lasts):
            stop -= 1
        word = nfc(case(word[start:stop]))
        return word and (find(word) or word)

    return cache(clean)


def as_sentences(lines: str, models: Iterable[str]) -> list[tuple[str, ...]]:
    """Cut text into sentences, with words written as the ``models`` are."""
    clean, ends = _cleaner(models), cache(_SENTENCE_END.search)
    sentences: list[list[str]] = []
    for line in lines.split("\n"):
        sentences.append([])
        for word in split_words(line):
            if cleaned := clean(word):
                sentences[-1].append(cleaned)
            if ends(word) and cleaned[-1:] != word[-1]:
                sentences.append([])
    return [tuple(words) for words in sentences if words]


def _letter_counts(counts: Mapping[str, int]) -> Counter[str]:
    letters: Counter[str] = Counter()
    for word, count in counts.items():
        for letter in "" if is_filler(word) else unicodedata.normalize("NFD", word.lower()):
            letters[letter] += count
    return Counter({c: n for c, n in letters.items() if unicodedata.category(c)[0] in "LM"})


def foreign_words(
    text: Sequence[Sequence[str]], transcripts: Sequence[Sequence[str]], known: Iterable[str]
) -> set[str]:
    """Return the words with letters that only the text has, and warn if the spellings differ."""
    counts = Counter(chain.from_iterable(text))
    written, spoken = (
        _letter_counts(counts),
        _letter_counts(Counter(chain.from_iterable(transcripts))),
    )
    strange = written.keys() - spoken.keys() - _letter_counts(dict.fromkeys(known, 1)).keys()
    foreign = {
        word: count
        for word, count in counts.items()
        if not strange.isdisjoint(unicodedata.normalize("NFD", word.lower()))
        and not is_filler(word)
    }
    scale = written.total() / max(spoken.total(), 1)
    absent = [
        f"◌{c}" if unicodedata.combining(c) else c
        for c, n in spoken.most_common()
        if min(n, n * scale) >= _EXPECTED and written[c] < 0.02 * n * scale
    ]
    remedy = "Convert it to the transcripts' spelling, or leave it out."
    if (share := sum(foreign.values()) / max(counts.total(), 1)) > _FOREIGN_SHARE:
        letters = " ".join(sorted(strange, key=lambda c: (-written[c], c))[:10])
        warnings.warn(
            f"The text seems to be in another spelling or script: {share:.0%} of it has letters "
            f"that the transcripts lack ({letters}), and is not used: "
            f"{describe_missing(foreign)}. {remedy}",
            stacklevel=2,
        )
    elif absent:
        warnings.warn(
            "The text seems to be in another spelling: it hardly has these letters, which are "
            f"common in the transcripts: {' '.join(absent[:10])}. {remedy}",
            stacklevel=2,
        )
    return set(foreign)
