"""Read CHAT, the format of CHILDES and TalkBank.

The words are those that were spoken: repetitions, fragments and errors stay, and what the
transcriber supplied goes.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from skhmtsr._annotations.records import MAIN, Annotation, Interval, Media, Tier
from skhmtsr._audio.suffixes import is_recording
from skhmtsr._data.text import read_text

MAX_REPEATS = 100
_MAIN_LINE = re.compile(r"\*([^\s:]{1,30}) ?:(.*)")
# Times in milliseconds, between two control characters that editors show as a bullet.
_BULLET = re.compile(r'[\x15•](?:%(?:snd|mov):"([^"]*)"_)?(\d{1,12})_(\d{1,12})-?[\x15•]')
_LINK = re.compile(r'[\x15•]%(?:pic|txt):\s*"[^"]*"[\x15•]')  # to a picture or a text
_OLD_TIMES = re.compile(r'%(?:snd|mov):\s*("[^"]*")[\s_]+(\d+)[\s_]+(\d+)')
_TOKEN = re.compile(r"\[[^\[\]]*+\]|\+<|[<>]|[^\s<>\[\]]++|[\[\]]")
_REPEATS = re.compile(r"\[x ?(\d{1,9})\]")
_GESTURE = re.compile(r"&=(head|hands?|ges|gestures?|points?|shows?|nods?|shrugs?|smiles?)\b")
_UNSPOKEN = re.compile(r"[+#0]|&[*{}]|\([\d.:]*\)$")  # links, pauses, omissions, another's words
_UNINTELLIGIBLE = ("xxx", "yyy", "www", "xx", "yy")
# Sounds that were left out, a word's kind, and the marks of length, pitch, voice and overlap.
_NOT_LETTERS = re.compile(
    r"\([^()]*\)|[@$].*|^&[-+~]?|[⌈⌉⌊⌋]\d?|[\x01-\x08:^~ˈˌ“”\"„‡‹›〔〕.?!,;。？！，、،؛؟।॥#()]"
    r"|[⁑↑↓↻≠∙∾⤆⤇⁇§⁎°∆∇∬∮▁▔◉☺♋→↗↘⇗⇘↖↙←≈≋≡∞]|(?<![Ͱ-Ͽ])[ἩΫ](?![Ͱ-Ͽ])"
)


def _lines(path: Path, text: str) -> list[tuple[int, str]]:
    """Return each header, main line and dependent tier, joined with the lines that continue it."""
    parts: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line[:1] in ("@", "*", "%"):
            parts.append((number, [line.strip()]))
        elif line[:1].isspace() and parts:
            parts[-1][1].append(line.strip())
        elif line.strip():
            raise ValueError(
                f"{path}, line {number}: {line!r:.60} is not CHAT, whose lines start with @, * or "
                "%, or with a tab if they continue the line above."
            )
    lines = [(number, " ".join(texts).strip()) for number, texts in parts]
    if not any(line.startswith("@End") and " " not in line for _, line in lines[-5:]):
        raise ValueError(
            f"{path} does not end in @End, so it is cut short or is not CHAT. Restore it from a "
            "copy, or add that line."
        )
    return lines


def _spoken(token: str) -> list[str]:
    """Return the words that one item of a main line stands for."""
    if token.startswith("&="):
        return [] if _GESTURE.match(token) else [f"[{token[2:].rstrip('.,?!') or 'noise'}]"]
    if _UNSPOKEN.match(token):
        return []
    words = filter(None, re.split(r"[+_↫]", _NOT_LETTERS.sub("", token)))
    return ["xxx" if word in _UNINTELLIGIBLE else word for word in words if word.strip("-=/")]


def _words(text: str, where: str) -> list[str]:
    words, groups, last = list[str](), list[int](), 0
    for token in _TOKEN.findall(text):
        if token in ("[", "]") or "\x15" in token:
            raise ValueError(
                f"{where}: {text.strip()!r:.80} has a square bracket without its partner, or a "
                "damaged time mark. Mend it, with the help of CLAN's CHECK."
            )
        if token == "<":
            groups.append(len(words))
        elif token == ">":
            last = groups.pop() if groups else last
        elif repeats := _REPEATS.fullmatch(token):
            if int(repeats[1]) * len(words[last:]) > MAX_REPEATS:
                raise ValueError(f"{where}: {token} makes more than {MAX_REPEATS} words.")
            words += words[last:] * (int(repeats[1]) - 1)
        elif token[0] != "[":  # codes and explanations
            last = len(words)
            words += _spoken(token)
    return words


def _file_name(name: str, suffix: str = ".wav") -> str:
    return name if is_recording(Path(name)) else name + suffix


def _intervals(text: str, line: int, where: str) -> Iterator[Interval]:
    """Yield the stretches of a main line. One without times has no length."""
    stretches, position, recording = [], 0, None
    for bullet in _BULLET.finditer(text):
        words = _words(text[position : bullet.start()], where)
        stretches.append((int(bullet[2]) / 1000, int(bullet[3]) / 1000, words))
        position, recording = bullet.end(), bullet[1] and _file_name(bullet[1].strip())
    if sum(len(words) for *_, words in stretches) <= len(stretches) > 1:  # a mark on every word
        stretches = [(stretches[0][0], stretches[-1][1], [w for *_, ws in stretches for w in ws])]
    for start, end, words in (*stretches, (0.0, 0.0, _words(text[position:], where))):
        if words:
            yield Interval(start, end, " ".join(words), line, recording=recording or None)


def _media(lines: list[tuple[int, str]]) -> list[Media]:
    """The header names the recording without its suffix. Older files name it in each time mark."""
    for _, line in lines:
        header = re.match(r"@Media:\s*([^,]+)(?:,\s*(\w+))?", line)
        bullet = _BULLET.search(line)
        if name := (header[1] if header else (bullet and bullet[1]) or "").strip('" '):
            suffix = ".mp4" if header and header[2] == "video" else ".wav"
            return [Media((_file_name(name, suffix),))]
    return []


def parse_chat(path: Path, text: str) -> Annotation:
    """Return a tier for each speaker. A file without times is one transcript of its recording."""
    lines, turns = _lines(path, text), list[tuple[str, Interval]]()
    for i, (_, line) in enumerate(lines):
        if times := _OLD_TIMES.match(line.replace("\x15", "")):
            main = next((j for j in range(i, max(i - 20, -1), -1) if lines[j][1][0] == "*"), i)
            mark = f"\x15%snd:{times[1]}_{times[2]}_{times[3]}\x15"
            lines[main] = lines[main][0], f"{lines[main][1]} {mark}"
    for number, line in lines:
        where = f"{path}, line {number}"
        if main_line := _MAIN_LINE.fullmatch(line):
            turns += (
                (main_line[1], one)
                for one in _intervals(_LINK.sub("", main_line[2]), number, where)
            )
        elif line[0] == "*":
            raise ValueError(f"{where}: {line!r:.60} does not start with a speaker, as in '*CHI:'.")
    if turns and not any(interval.end for _, interval in turns):
        speakers, words = {name for name, _ in turns}, " ".join(one.text for _, one in turns)
        whole = Interval(0.0, math.inf, words, turns[0][1].line)
        turns = [(speakers.pop() if len(speakers) == 1 else "", whole)]
    # An older transcript may run on over several tapes.
    tapes = list(dict.fromkeys(filter(None, (interval.recording for _, interval in turns))))
    by_speaker = defaultdict(list)
    for speaker, interval in sorted(turns, key=lambda turn: turn[1][:2]):
        tape = (interval.recording or tapes[0]) if len(tapes) > 1 else None
        by_speaker[speaker].append(interval._replace(recording=tape))
    tiers = [Tier(name, own, name or None, kind=MAIN) for name, own in by_speaker.items()]
    return Annotation(path, tiers, _media(lines))


def read_chat(path: Path, encoding: str | None) -> Annotation:
    """Read a CHAT file."""
    return parse_chat(path, read_text(path, encoding))
