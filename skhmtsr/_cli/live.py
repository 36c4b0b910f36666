"""``transcribe MODEL -``: recognise raw audio from the standard input as it comes."""

import argparse
import json
import shutil
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from skhmtsr._annotations.ctm import ctm_text
from skhmtsr._annotations.formats import ANNOTATIONS
from skhmtsr._annotations.guard import write_guarded
from skhmtsr._annotations.json_output import segment_record
from skhmtsr._annotations.segments import Phrase, Segment
from skhmtsr._annotations.transcription import (
    Transcription,
    phrase_of,
    rendered,
)
from skhmtsr._cli.console import Console
from skhmtsr._cli.outputs import opened
from skhmtsr._core.jit import Array
from skhmtsr._transcription.live import Stream

Words = tuple[Segment, ...]

_NAME = "stdin"
_CONTAINERS = (b"fLaC", b"OggS", b"ID3", b"FORM", b"NIST", b"\x1aE\xdf\xa3")
_FFMPEG = "ffmpeg -i FILE -f s16le -ac 1 -ar 16000 -"


def _skip_wav_header(source: Any, rate: int) -> None:
    """Read up to the samples. arecord sends a header unless it is told not to."""
    while len(head := source.read(8)) == 8 and head[:4] != b"data":
        size = int.from_bytes(head[4:], "little")
        body = source.read(min(size + size % 2, 1 << 20))
        channels, its_rate, bits = (
            int.from_bytes(body[a:b], "little") for a, b in ((2, 4), (4, 8), (14, 16))
        )
        if head[:4] == b"fmt " and (channels, its_rate, bits) != (1, rate, 16):
            raise ValueError(
                f"The standard input is a WAV file with {channels} channel(s) of {bits} bits at "
                f"{its_rate} Hz, not one of 16 bits at --rate {rate}. Convert it: {_FFMPEG}"
            )


def _chunks(source: Any, rate: int) -> Iterator[Array]:
    data = source.read(12)
    if data[:4] == b"RIFF" and data[8:] == b"WAVE":
        _skip_wav_header(source, rate)
        data = source.read(2)
    elif data.startswith(_CONTAINERS) or data[4:8] == b"ftyp":
        raise ValueError(f"The standard input is not raw audio. Name the file, or use: {_FFMPEG}")
    while more := source.read1(2 * rate):
        data += more
        yield np.frombuffer(data[: len(data) // 2 * 2], "<i2")
        data = data[len(data) // 2 * 2 :]


def _phrase(words: Words) -> Phrase:
    return phrase_of(words, words[0].start, words[-1].end, is_unchecked=True)


def _line(words: Words, form: str) -> str:
    if form == "ctm":
        return ctm_text(_NAME, words)
    if form == "json":
        return json.dumps(segment_record(_phrase(words)), ensure_ascii=False) + "\n"
    return f"{_phrase(words).text}\n"


def _utterances(stream: Stream, rate: int, shows_partial: bool) -> Iterator[Words]:
    """Yield the words of each utterance as it ends. Ctrl-C ends the stream like its end does."""
    n_done = n_words = 0
    clear = "\r\033[K" * shows_partial
    try:
        for chunk in _chunks(sys.stdin.buffer, rate):
            so_far = stream.accept(chunk)
            sys.stderr.write(clear)
            sys.stderr.flush()
            for hypothesis in stream.utterances[n_done:]:
                n_done, n_words = n_done + 1, n_words + len(hypothesis.words)
                yield hypothesis.words
            if shows_partial:
                room = shutil.get_terminal_size().columns - 1
                sys.stderr.write(" ".join(so_far.split(" ")[n_words:])[-room:])
                sys.stderr.flush()
    except KeyboardInterrupt:
        pass
    sys.stderr.write(clear)
    if rest := stream.finish().words[n_words:]:
        yield rest


def listen(model: Any, form: str, options: argparse.Namespace, console: Console) -> None:
    """Print each utterance when a pause ends it. A file is written when the stream ends."""
    given = {name: getattr(options, name) for name in ("min_pause", "max_length")}
    lengths = {name: seconds for name, seconds in given.items() if seconds is not None}
    stream, path = Stream(model, options.rate, **lengths), options.output
    utterances = _utterances(stream, options.rate, console.draws_bars)
    if form in ANNOTATIONS:
        phrases = tuple(map(_phrase, utterances))
        result = Transcription(phrases, phrases[-1].end if phrases else 0.0, _NAME)
        if path not in (None, "-"):
            return write_guarded(path, rendered(result, form, path))
        sys.stdout.write(rendered(result, form, _NAME).decode())
        return
    with opened(path) as write:
        for words in utterances:
            write(_line(words, form))
            sys.stdout.flush()
