"""``train --untranscribed``: find the speech that has no transcript."""

import argparse
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from skhmtsr._cli.console import Console
from skhmtsr._cli.inputs import Inputs, Item, read_inputs
from skhmtsr._data.utterance import Utterance
from skhmtsr._transcription.recordings import LONGEST_CLIP, lasts_over
from skhmtsr._transcription.speech import segment_batches, speech_in


def _holds(outer: str, inner: str) -> bool:
    return Path(os.path.realpath(inner)).is_relative_to(os.path.realpath(os.path.expanduser(outer)))


def _sources(options: argparse.Namespace, corpus: Inputs, console: Console) -> Iterator[Utterance]:
    """Yield recordings. Of those in the training corpus, only what it leaves out is taken."""
    spare = [*corpus.unannotated, *(item.audio for item in corpus.items if item.text is None)]
    used = {os.path.realpath(audio.data) for audio in (*spare, *(i.audio for i in corpus.items))}
    for name in options.untranscribed:
        is_corpus = any(os.path.realpath(name) == os.path.realpath(own) for own in options.inputs)
        yield from (audio for audio in spare if is_corpus or _holds(name, audio.data))
        if not is_corpus:
            Path(name).expanduser().stat()
            given = argparse.Namespace(**vars(options) | {"inputs": [name], "tier": []})
            items = read_inputs(given, console, transcripts=False).items
            yield from (i.audio for i in items if os.path.realpath(i.audio.data) not in used)


def untranscribed(options: argparse.Namespace, corpus: Inputs, console: Console) -> Sequence[Item]:
    """Return clips as they are, and the speech in longer audio and between annotations."""
    sources = {(u.data, u.start, u.end, u.channel): u for u in _sources(options, corpus, console)}
    clips: list[Utterance] = []
    with console.progress("Finding untranscribed speech", len(sources)) as advance:
        for audio in sources.values():
            if (is_whole := audio.start is audio.end is None) and not lasts_over(
                audio, LONGEST_CLIP
            ):
                clips.append(audio)
            else:
                progress = console.timed(str(audio.id))
                try:
                    # The stretches of one recording share its name, and with it a speaker.
                    segments = speech_in(replace(audio, id=audio.data), progress)[0]
                    by_voice = segment_batches(audio, segments, "Grouping voices", progress)
                    clips += chain.from_iterable(by_voice) if is_whole else segments
                except (ValueError, OSError) as error:
                    console.warning(f"left out: {error}")
            advance(1)
    if not clips:
        console.warning("--untranscribed holds no speech that lacks a transcript, so it is unused.")
    return [Item(audio, "") for audio in clips]
