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
_STOPS = ".,;:!?…،؛؟۔।॥።。，、！？"
# The punctuation around a comment goes with it, or it would be left as a word.
_OPENING = r"""(?:(?<!\S)["“‘«¿¡]{1,3}+)?"""
_MARKS = rf"""[{_STOPS}"”»]*+(?:['’–—-]++(?!\S))?"""
_END = rf"{_MARKS}(?!\S)"
_BRACKETED = re.compile(
    rf"{_OPENING}(?:\(\((?P<comment>(?:[^()]|\([^()]{{0,80}}+\)){{0,300}}+)\)\){_MARKS}"
    rf"|[（［【〔](?P<wide>[^（）［］【】〔〕]{{1,40}}+)[）］】〕]{_MARKS}"
    rf"|\[\[?(?P<square>(?:[^\[\]]|\[[^\[\]]{{0,80}}+\]){{1,300}}+)\]\]?{_MARKS}"
    rf"|\((?P<round>[^()]{{1,300}}+)\){_MARKS})"
    rf"|(?<!\S)\{{(?P<curly>[^{{}}]{{1,300}}+)\}}{_END}"
    rf"|(?<!\S)<<[^<>]{{1,40}}+>(?P<manner>[^<>]{{1,1000}}+)>{_END}"  # GAT's <<laughing> words>
    rf"|(?<!\S)<(?P<angle>[^\s<>][^<>]{{0,300}}+)(?<!\s)>{_END}"
    rf"|(?<!\S)\*(?P<starred>[^\s*][^*]{{0,40}}+)(?<!\s)\*{_END}"
    rf"|(?<!\S)%(?P<percent>[a-z]{{3,20}})%{_END}"
    rf"|(?<!\S)#(?P<stamp>\d\d:\d\d:\d\d)-\d#{_END}"  # as f4 ends a paragraph
)
_TIME = re.compile(r"(\d+:)*\d*[.,]\d+ ?(s|secs?)?|\d+ ?(s|secs?|ms)|\d+(:\d\d)+")
_PAUSE = re.compile(rf"[.…-]+|\d\d?\.?|,|{_TIME.pattern}")
_UNSPACED = re.compile("[\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff]")  # Thai, Lao, kana and Han


def _is_in_a_word(match: re.Match[str]) -> bool:
    """Tell brackets around some letters of a word, as in 'wor[d]' and '(be)cause'."""
    before = match.string[max(match.start() - 1, 0) : match.start()].strip(f"{_STOPS}]")
    after = match.string[match.end() : match.end() + 1].strip("[")
    touching = (before + after * (match[0][-1] in ")]")).strip()
    return bool(touching) and not _UNSPACED.search(touching)


def _is_comment(match: re.Match[str]) -> bool:
    kind = str(match.lastgroup)
    inside = match[kind].strip()
    is_one_word = len(match[0].split()) == 1
    if kind in ("square", "round") and is_one_word and _is_in_a_word(match):
        return inside == "." or bool(_ABOUT_THE_RECORDING.search(inside) or _TIME.fullmatch(inside))
    if kind in ("square", "curly", "angle") and is_one_word and not _TIME.fullmatch(inside):
        # It is a filler as it stands, unless something touches it.
        around = match.string[max(match.start() - 1, 0) : match.end() + 1]
        bare = match[0].rstrip(".,;!?")
        return around.strip() != match[0] or bare[0] + bare[-1] not in ("[]", "{}", "<>")
    if kind == "percent":  # alone, it says that there is no transcript
        return match[0] != match.string.strip()
    if _PAUSE.fullmatch(inside):
        return True
    if kind in ("round", "angle", "starred"):
        is_short = len(inside.split()) <= _MOST_WORDS and any(map(str.isalpha, inside))
        return is_short or not inside.strip("?") or bool(_ABOUT_THE_RECORDING.search(inside))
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
        if match.lastgroup == "manner":
            return with_fillers(inside)
        if not inside and match.lastgroup in ("round", "comment"):  # speech that nobody made out
            return " [?] "
        is_silent = not inside or _PAUSE.fullmatch(inside)
        return " " if is_silent else f" [{'_'.join(inside.split())}] "

    rewritten = _BRACKETED.sub(filler, text)
    return text if rewritten == text else " ".join(words_of(rewritten))


def transcript_words(transcript: Any) -> list[str]:
    """Return the words of a transcript. In a string, a comment is one filler."""
    return words_of(with_fillers(transcript) if isinstance(transcript, str) else transcript)
