"""Turn the files that a command names into utterances with their transcripts."""

import argparse
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sklearn.utils import Bunch

from skhmtsr._io.utterance import Utterance
from skhmtsr.datasets import load_corpus, load_fsdd
from skhmtsr.datasets._entries import Entry, to_bunch
from skhmtsr.datasets._folders import transcript_beside

_LISTS = (".csv", ".tsv", ".txt", ".gz", ".scp", ".fileids", ".transcription")
_WORKBOOKS = (".xlsx", ".xls", ".ods")  # not audio either, and the reader says how to save them


class Item(NamedTuple):
    """An utterance whose audio is still on disk, and what was said: None if that is missing."""

    audio: Utterance
    text: str | None

    @property
    def id(self) -> str:
        """The utterance's name in messages and results."""
        return str(self.audio.id)


def add_inputs(parser: argparse.ArgumentParser, *, transcripts: bool = True) -> None:
    """Add the arguments that ``read_items`` takes."""
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="CORPUS" if transcripts else "AUDIO",
        help="CSV or TSV manifests, Kaldi folders, Sphinx .fileids, folders of audio, audio files",
    )
    add = parser.add_argument_group("input").add_argument
    add("--speaker", metavar="NAME", help="who speaks wherever the input does not say")
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode")
    if transcripts:
        add("--plain", action="store_true", help="drop capitals and punctuation from transcripts")


def plain(text: str) -> str:
    """Return text in lower case, without the punctuation at either end of a word."""
    text = text.replace("’", "'")
    marks = "".join({c for c in text if unicodedata.category(c)[0] == "P"})
    return " ".join(filter(None, (word.strip(marks) for word in text.lower().split())))


def open_corpus(path: str, encoding: str | None = None) -> Bunch:
    """Load any layout of ``load_corpus``, or recordings that are named like ``7_theo_12.wav``."""
    corpus = load_corpus(path, encoding=encoding, allow_missing=True)
    unlabelled = corpus.target is None or set(corpus.target) == {"recordings"}
    named = all(re.fullmatch(r"\d_.+_\d+", Path(u.data).stem) for u in corpus.data)
    return load_fsdd(path) if unlabelled and named and Path(path).is_dir() else corpus


def _is_corpus(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in _LISTS + _WORKBOOKS


def _with_unique_ids(items: Sequence[Item]) -> list[Item]:
    taken, seen, out = {item.id for item in items}, Counter[str](), []
    for item in items:
        name = item.id
        seen[name] += 1
        while seen[item.id] > 1 and name in taken:
            name = f"{name}-{seen[item.id]}"
        taken.add(name)
        out.append(item._replace(audio=replace(item.audio, id=name)))
    return out


def read_items(options: argparse.Namespace, *, transcripts: bool = True) -> list[Item]:
    """Return the utterances of all inputs, in order. Some may lack their audio or their text."""
    paths = [Path(name).expanduser() for name in options.inputs]
    files = [Entry(path.absolute(), str(path)) for path in paths if not _is_corpus(path)]
    lone, items = iter(to_bunch(files).data), list[Item]()
    for path in paths:
        if _is_corpus(path):
            corpus = open_corpus(str(path), options.encoding)
            texts = [None] * len(corpus.data) if corpus.target is None else corpus.target
            items += map(Item, corpus.data, texts)
        else:
            text = transcript_beside(path, options.encoding) if transcripts else None
            items.append(Item(next(lone), text))
    if transcripts and all(item.text is None for item in items):
        paths[0].stat()  # a mistyped name is the likelier cause
        raise ValueError(
            f"{paths[0]} has no transcripts. Give a manifest with a 'text' column, or put a .txt "
            "file beside each recording."
        )
    for i, (audio, text) in enumerate(items):
        if audio.speaker is None:
            audio = replace(audio, speaker=options.speaker)
        text = text if transcripts else ""
        items[i] = Item(audio, plain(text) if text and options.plain else text)
    return _with_unique_ids(items)
