"""Find what transcribers write among the words: comments in brackets, and the marks of pauses.

A comment becomes one word in square brackets, which recognisers know as a filler.
"""

import re
from collections.abc import Iterator
from typing import Any

from skhmtsr._data.text import words_of

_MOST_WORDS = 3  # in round or angle brackets, where a longer aside is usually spoken
_ABOUT_THE_RECORDING = re.compile(
    r"\b(laugh|cough|nois[ey]|cry|cries|unclear|inaudibl|unintelligib|background|overlap"
    r"|speak(s|ing)|talking|whisper|pause|risas?\b|ruido|rires?\b|bruit|lacht|unverständlich)",
    re.IGNORECASE,
)
_MARKS = r"""[.,;:!?…"”»]*+"""
_END = rf"{_MARKS}(?!\S)"
_BRACKETED = re.compile(
    rf"\(\((?P<comment>[^()]{{1,300}}+)\)\){_MARKS}"
    rf"|[（［【](?P<wide>[^（）［］【】]{{1,40}}+)[）］】]{_MARKS}"
    rf"|\[\[?(?P<square>[^\[\]]{{1,300}}+)\]\]?{_END}"
    rf"|(?<!\S)\{{(?P<curly>[^{{}}]{{1,300}}+)\}}{_END}"
    rf"|(?<![^\s.,;!?])\((?P<round>[^()]{{1,300}}+)\){_END}"
    rf"|(?<!\S)<(?P<angle>[^\s<>][^<>]{{0,300}}+)(?<!\s)>{_END}"
    rf"|(?<!\S)\*(?P<starred>[^\s*][^*]{{0,40}}+)(?<!\s)\*{_END}"
    rf"|(?<!\S)%(?P<percent>[a-z]{{3,20}})%{_END}"
)
_PAUSE = re.compile(r"[.…-]+|(\d+:)?\d*[.,]\d* ?(s|secs?)?|\d+ ?(s|secs?|ms)")


def _is_comment(match: re.Match[str]) -> bool:
    kind = str(match.lastgroup)
    inside = match[kind].strip()
    if kind in ("square", "curly", "angle") and len(match[0].split()) == 1:
        before = match.string[max(match.start() - 1, 0) : match.start()]
        if before.isalpha():  # as in wor[d]
            return bool(_ABOUT_THE_RECORDING.search(inside))
        return not before.strip() and match[0].rstrip(".,;!?")[-1] not in "]}>"  # else a filler now
    if kind == "percent":  # alone, it says that there is no transcript
        return match[0] != match.string.strip()
    if _PAUSE.fullmatch(inside):
        return True
    if kind in ("round", "angle", "starred"):
        is_short = len(inside.split()) <= _MOST_WORDS and any(map(str.isalpha, inside))
        return is_short or inside == "?" or bool(_ABOUT_THE_RECORDING.search(inside))
    return True


def comments_in(text: str) -> Iterator[str]:
    """Yield the comments and pauses that ``with_fillers`` rewrites, as they are written."""
    return (match[0] for match in _BRACKETED.finditer(text) if _is_comment(match))


def with_fillers(text: str) -> str:
    """Return a transcript in which each comment is one filler, and pauses are left out.

    Examples
    --------
    >>> with_fillers("ŋa ((laughs)) (0.8) ké [child crying]")
    'ŋa [laughs] ké [child_crying]'
    """

    def filler(match: re.Match[str]) -> str:
        if not _is_comment(match):
            return match[0]
        inside = match[str(match.lastgroup)].strip()
        is_silent = not inside or _PAUSE.fullmatch(inside)
        return " " if is_silent else f" [{'_'.join(inside.split())}] "

    rewritten = _BRACKETED.sub(filler, text)
    return text if rewritten == text else " ".join(words_of(rewritten))


def transcript_words(transcript: Any) -> list[str]:
    """Return the words of a transcript. In a string, a comment is one filler."""
    return words_of(with_fillers(transcript) if isinstance(transcript, str) else transcript)
