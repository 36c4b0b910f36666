"""Read Praat's TextGrids.

The long and the short form hold the same strings and numbers in the same order; all else in the
file is comment.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from skhmtsr._annotations.records import Annotation, Interval, Tier

# The second form of string is from scripts that do not double the quotes inside it.
_TOKEN = re.compile(
    r'"(?P<string>(?:[^"]++|"")*+)"(?!\S)|"(?P<loose>[^\n]*)"[ \t]*+$|![^\n]*|\[[^\]\n]{0,20}\]'
    r"|(?P<number>[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?)s?(?![^\s!])"
    r'|(?P<broken>"[^\n]*|[-+]?\d\S*)|[^\s=]+',
    re.MULTILINE | re.ASCII,
)
_SAVE = "In Praat, use 'Save as text file'."


class _Tokens:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self.line = path, 1
        self._tokens = self._scan(text)

    def _scan(self, text: str) -> Iterator[tuple[str, str]]:
        position = 0
        for match in _TOKEN.finditer(text):
            if kind := match.lastgroup:
                self.line += text.count("\n", position, match.start())
                position = match.start()
                yield ("string" if kind == "loose" else kind), match[kind]

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self._path}, line {self.line}: {message}")

    def _next(self, wanted: str, what: str) -> str:
        kind, value = next(self._tokens, ("end", ""))
        if kind != wanted:
            found = "the file ends" if kind == "end" else f"it has {value!r:.40}"
            raise self.error(f"expected {what}, but {found}. Is it a whole TextGrid? {_SAVE}")
        return value

    def string(self, what: str) -> str:
        return self._next("string", what + " in quotes").replace('""', '"').strip()

    def number(self, what: str) -> float:
        if abs(value := float(self._next("number", what))) > 1e9:
            raise self.error(f"{value:g} is too large for {what}.")
        return value

    def finish(self) -> None:
        if extra := next(self._tokens, None):
            raise self.error(
                f"{extra[1]!r:.40} follows the last tier, so a 'size' above it is too small."
            )


def _tier(tokens: _Tokens, number: int) -> Tier:
    kind = tokens.string("the class of a tier")
    if kind not in ("IntervalTier", "TextTier"):
        raise tokens.error(f"expected IntervalTier or TextTier, got {kind!r:.40}.")
    tier = Tier(tokens.string("the tier's name") or f"tier {number}")
    tokens.number("the tier's start")
    tokens.number("the tier's end")
    for _ in range(int(tokens.number("the tier's size"))):
        start = tokens.number("a time")
        end = tokens.number("an end time") if kind == "IntervalTier" else None
        text = tokens.string("a text")
        if text and end is not None:
            tier.intervals.append(Interval(start, end, text, tokens.line))
    tier.intervals.sort(key=lambda interval: interval[:2])
    return tier


def refuse_binary(path: Path) -> None:
    """Name Praat's binary form, which would otherwise be called damaged text."""
    with open(path, "rb") as file:
        if file.read(12) == b"ooBinaryFile":
            raise ValueError(f"{path} is a binary Praat file. {_SAVE}")


def parse_textgrid(path: Path, text: str) -> Annotation:
    """Return a TextGrid's tiers, without their empty intervals. A point tier has none."""
    tokens = _Tokens(path, text)
    header = tokens.string("the file type")
    if not header.startswith("ooTextFile") or (header := tokens.string("a class")) != "TextGrid":
        raise tokens.error(f"it holds {header!r:.50}, not a plain TextGrid. {_SAVE}")
    start = tokens.number("the start time")
    tokens.number("the end time")
    n_tiers = 0 if "<absent>" in text[:300] else int(tokens.number("the number of tiers"))
    tiers = [_tier(tokens, i + 1) for i in range(n_tiers)]
    tokens.finish()
    return Annotation(path, tiers, start=start)
