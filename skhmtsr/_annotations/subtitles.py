"""Read and write SRT and WebVTT subtitles."""

import html
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from skhmtsr._annotations.captions import Cue, without_repeats
from skhmtsr._annotations.records import Annotation, Draft, Interval, Tier
from skhmtsr._annotations.segments import Phrase
from skhmtsr._annotations.speaker_labels import (
    JOINER,
    name_prefixes,
    protected,
    split_speakers,
    without_turn_mark,
)
from skhmtsr._data.tables import seconds
from skhmtsr._data.text import nfc, read_text

_TIME = r"(?:\d{1,4}:)?\d{1,3}:\d{1,2}(?:[.,]\d+)?"
_TIMING = re.compile(rf"[ \t]*+({_TIME})[ \t]*+(?:--?>|[–—]>)[ \t]*+({_TIME})(?:[ \t].*)?")
_BROKEN_TIMING = re.compile(r"\s*+-?\d+:\d\S*\s*+-->|\S*\s*+-->\s*+\d+:\d|\d+:\d\d:\d\d[.,]\d+\s*$")
_NOT_A_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
# Only the formats' own tags, so that <unk> and <laugh> stay text.
_TAGS = "[bciusv]|font|lang|ruby|r[bpt]|span|em|strong|mark"
_MARKUP = re.compile(rf"</?(?:{_TAGS})(?:[.\s][^<>]*)?>|<[\d:.]+>|\{{\\[^{{}}]*\}}", re.IGNORECASE)
_RUBY = re.compile(r"<r[pt](?:[.\s][^<>]*)?>.*?(?=</r[pt]>|</ruby>|<r[pt]\b|$)", re.IGNORECASE)
_BREAK = re.compile(r"<br ?/?>", re.IGNORECASE)
_STYLE_END = re.compile(
    r"</(?:[bciu]|font|span|em|strong|mark)>|\{\\(?:r|1?c|[biu]0)\}", re.IGNORECASE
)
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s++([^<>]+)>")
_ENTITY = re.compile(r"&(?:[a-zA-Z]{2,8}|#\d{1,7}|#[xX][\da-fA-F]{1,6});")
# What a player would take for markup in SubRip, which has no escapes.
_SUBRIP_MARKUP = re.compile(
    rf"<(?=/?(?:{_TAGS}|br)\b|[\d:.]+>)|\{{(?=\\)|--(?=>)|&(?=#?\w+;)", re.IGNORECASE
)


def is_subtitles(text: str) -> bool:
    """Tell subtitles that were saved under another name."""
    lines = text.lstrip()[:400].split("\n")[:2]
    return lines[0].startswith("WEBVTT") or any(map(_TIMING.fullmatch, lines))


def _plain(text: str) -> str:
    text = _MARKUP.sub("", _RUBY.sub("", text))
    text = _ENTITY.sub(lambda match: html.unescape(match[0]), text)
    return nfc(text.replace("\u200e", "").replace("\u200f", "")).strip()


def _cues(path: Path, text: str) -> Iterator[tuple[int, re.Match[str], list[str]]]:
    """Yield each cue's line number, its times and its lines. Blank lines are not relied on."""
    lines = [line.strip() for line in text.split("\n")]
    timings = [(i, match) for i, line in enumerate(lines) if (match := _TIMING.fullmatch(line))]
    for i, line in enumerate(lines):
        if _BROKEN_TIMING.match(line) and not _TIMING.fullmatch(line):
            raise ValueError(
                f"{path}, line {i + 1}: {line!r:.60} is not two times, as in "
                "00:01:02,500 --> 00:01:04,000."
            )
    is_vtt = text.lstrip().startswith("WEBVTT")
    if not timings and text.strip() and not is_vtt:
        raise ValueError(f"{path}, line 1: it has no times with '-->', so it is not subtitles.")
    for (i, match), (following, _) in zip(timings, [*timings[1:], (None, None)], strict=False):
        body = lines[i + 1 : following]
        if following is not None:  # the next cue's number or name ends this one's lines
            while body and not body[-1] and not is_vtt:
                body.pop()
            is_apart = len(body) > 1 and not body[-2]
            is_counted = any(line.isdigit() for line in lines[max(i - 2, 0) : i])
            if body and ((is_vtt and is_apart) or (body[-1].isdigit() and is_counted)):
                body.pop()
        if is_vtt:
            starts = (n for n in range(1, len(body)) if not body[n - 1])
            body = body[: next((n for n in starts if _NOT_A_CUE.match(body[n])), None)]
        yield i + 1, match, body


def parse_subtitles(path: Path, text: str) -> Annotation:
    """Return the cues as one tier, without markup. A voice or a leading name is the speaker."""
    parsed = []
    for line, match, body in _cues(path, text):
        start, end = (seconds(time, f"{path}, line {line}") for time in match.groups())
        payload = _BREAK.sub("\n", "\n".join(body))
        parsed.append((Interval(start, end, payload, line), _plain(payload).split("\n")))
    parsed.sort(key=lambda cue: cue[0][:2])
    split = iter(split_speakers([line.strip() for _, lines in parsed for line in lines]))
    cues = []
    for interval, lines in parsed:
        named = [
            (name, without_turn_mark(text).replace(JOINER, ""))
            for name, text in islice(split, len(lines))
        ]
        voices = {_plain(name) for name in _VOICE.findall(interval.text)}
        voices = voices or {name.replace(JOINER, "") for name, _ in named if name}
        styled = _STYLE_END.search(interval.text)
        highlight = len(_plain(interval.text[: styled.start()])) if styled else None
        if words := [text for _, text in named if text]:
            speaker = voices.pop() if len(voices) == 1 else None
            cue = interval._replace(text=" ".join(words), speaker=speaker)
            cues.append(Cue(cue, words, highlight))
    return Annotation(path, [Tier("", without_repeats(cues))])


def read_subtitles(path: Path, encoding: str | None) -> Annotation:
    """Read a file of either kind."""
    return parse_subtitles(path, read_text(path, encoding))


def _cue_times(phrase: Phrase, decimal_mark: str) -> str:
    def clock(ms: int) -> str:
        hours, minutes, seconds = ms // 3_600_000, ms // 60_000 % 60, ms // 1000 % 60
        return f"{hours:02}:{minutes:02}:{seconds:02}{decimal_mark}{ms % 1000:03}"

    start = round(1000 * phrase.start)
    return f"{clock(start)} --> {clock(max(round(1000 * phrase.end), start + 1))}"


def srt_text(draft: Draft) -> str:
    """Return SubRip subtitles. An invisible word joiner keeps text from being read as markup."""
    phrases = draft.segments
    named = zip(name_prefixes(phrases), phrases, strict=True)
    lines = (name + protected(" ".join(phrase.label.split())) for name, phrase in named)
    texts = (_SUBRIP_MARKUP.sub(rf"\g<0>{JOINER}", line) for line in lines)
    return "".join(
        f"{number}\n{_cue_times(phrase, ',')}\n{text}\n\n"
        for number, (phrase, text) in enumerate(zip(phrases, texts, strict=True), 1)
    )


def vtt_text(draft: Draft) -> str:
    """Return WebVTT subtitles, with a voice for each speaker."""

    def escaped(text: str) -> str:
        return html.escape(" ".join(text.split()), quote=False).replace("{\\", "&#123;\\")

    cues = (
        f"{_cue_times(p, '.')}\n{f'<v {escaped(p.speaker)}>' if p.speaker else ''}"
        f"{escaped(protected(p.label))}\n\n"
        for p in draft.segments
    )
    return "".join(["WEBVTT\n\n", *cues])
