"""Speakers' names at the start of a line, as in '[SPEAKER_00]: ...' or 'Ana Pell: ...'."""

import re
from collections import Counter
from collections.abc import Sequence

from skhmtsr._annotations.records import Interval
from skhmtsr._annotations.segments import Phrase

JOINER = "\u2060"  # invisible; our writers put it into text that would be read as something else

_TURN = r"(?:[-–—]|>>+)? *"  # with which captions mark a new speaker
_TURN_MARK = re.compile(r"^(?:[-–—] |>>+) *")
_BRACKETED = re.compile(
    rf"{_TURN}(?:\[([^\]\n]{{1,60}})(?<!{JOINER})\]:|\(([^()\n{JOINER}]{{1,60}})\):(?!\S)"
    rf"|[\[(]((?i:speaker|spk)[ _]?\w{{1,3}})[\])](?!\S)"
    rf"|(SPEAKER_\d\d?|Speaker \d\d?(?=:|$))(?::|(?!\S)))\s*"
)
_SURNAME_FIRST = r"[^\W\d_a-z][\w'-]{1,30}, (?=[^\W\d_a-z])"  # as meeting programs list people
_BARE = re.compile(
    rf"{_TURN}((?:{_SURNAME_FIRST})?[^\W\d_][^:：,;!?\[\]<>\"\n{JOINER}]{{0,49}}?) ?"
    r"(?::(?:\s+|$)|：\s*)"
)
_MOST_WORDS = 5


def _is_capitalised(name: str) -> bool:
    words = name.split()
    return name[0].isupper() and not words[-1][0].islower() and len(words) <= _MOST_WORDS


def _names(labels: Sequence[str | None]) -> set[str]:
    """Return the labels that are names. 'He said:' and a long vowel in 'ka:' are not."""
    counts = Counter(filter(None, labels))
    if len(labels) >= 4 and counts.total() >= 0.9 * len(labels) >= 1.8 * len(counts) > 1.8:
        return set(counts)  # on every line, and a few take turns
    names = {name: n for name, n in counts.items() if _is_capitalised(name)}
    is_first = bool(labels) and labels[0] in names
    if (is_first and sum(names.values()) > 1) or sum(n > 1 for n in names.values()) > 1:
        return set(names)
    return {
        name
        for name, n in names.items()
        if (" " in name or name.isupper()) and len(name) > 1 and (n > 1 or is_first)
    }


def split_speakers(lines: Sequence[str]) -> list[tuple[str | None, str]]:
    """Return each line's speaker and its text. A bare name holds until the next name or turn."""
    bare = [_BARE.match(line) for line in lines]
    names = _names([match and match[1] for match in bare])
    split, speaker = list[tuple[str | None, str]](), None
    for line, match in zip(lines, bare, strict=True):
        if bracketed := _BRACKETED.match(line):
            speaker, name = None, next(filter(None, bracketed.groups())).strip()
            split.append((name, line[bracketed.end() :]))
        elif match and match[1] in names:
            split.append((speaker := match[1], line[match.end() :]))
        else:
            split.append((speaker := None if line.startswith(("-", ">>")) else speaker, line))
    return split


def with_speakers(intervals: Sequence[Interval]) -> list[Interval]:
    """Return intervals whose speakers' names are no longer in their text."""
    if not any(":" in i.text or "：" in i.text or _BRACKETED.match(i.text) for i in intervals):
        return list(intervals)
    split = zip(intervals, split_speakers([interval.text for interval in intervals]), strict=True)
    return [i._replace(text=text, speaker=i.speaker or name) for i, (name, text) in split if text]


def without_turn_mark(line: str) -> str:
    """Return a caption's line without the dash or the arrows that announce another speaker."""
    return _TURN_MARK.sub("", line)


def protected(text: str) -> str:
    """Return text whose start cannot be taken for a speaker's name, or for a cue's time."""
    if re.match(r"-?\d+:\d|S(?:PEAKER_|peaker )\d", text) or _TURN_MARK.match(text):
        return JOINER + text
    if match := _BRACKETED.match(text) or _BARE.match(text):
        last = re.search(r"[\])]?[:：]?\s*$", match[0])
        assert last is not None
        return text[: last.start()] + JOINER + text[last.start() :]
    return text


def name_prefixes(phrases: Sequence[Phrase]) -> list[str]:
    """Return what starts each phrase's line: its speaker, if there are several."""
    if len({phrase.speaker for phrase in phrases}) < 2:
        return [""] * len(phrases)
    return [f"[{' '.join(p.speaker.split())}]: " if p.speaker else "" for p in phrases]
