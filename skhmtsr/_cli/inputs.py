"""Turn the files that a command names into utterances with their transcripts."""

import argparse
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from skhmtsr._annotations.formats import ANNOTATION_SUFFIXES, TEXT_SUFFIXES, is_annotation
from skhmtsr._annotations.unread import UNREAD_SUFFIXES
from skhmtsr._cli.console import Console, count
from skhmtsr._data.finder import FileFinder
from skhmtsr._data.utterance import Utterance
from skhmtsr._language.plain import Plain
from skhmtsr.datasets._corpus import lists_in, load_corpus
from skhmtsr.datasets._entries import Entry, to_bunch
from skhmtsr.datasets._files import audio_files
from skhmtsr.datasets._folders import WORKBOOKS, annotation_beside, transcript_beside
from skhmtsr.datasets._fsdd import load_fsdd

_LISTS = (".csv", ".tsv", ".txt", ".gz", ".scp", ".fileids", ".transcription", ".lab")


class Item(NamedTuple):
    """An utterance whose audio is still on disk, and what was said: None if that is missing."""

    audio: Utterance
    text: str | None
    source: str | None = None  # the file that the text came from

    @property
    def id(self) -> str:
        """The utterance's name in messages and results."""
        return str(self.audio.id)

    @property
    def is_whole(self) -> bool:
        """Whether it is all of its recording."""
        return not self.audio.start and self.audio.end is None


@dataclass
class Inputs:
    """What the inputs of a command hold."""

    items: list[Item] = field(default_factory=list)
    unannotated: list[Utterance] = field(default_factory=list)
    overlaps: int = 0
    unchecked: int = 0  # drafted segments that were left out
    notes: list[str] = field(default_factory=list)
    merges: list[str] = field(default_factory=list)  # by --plain


def add_inputs(
    parser: argparse.ArgumentParser, *, transcripts: bool = True, tier: str = ""
) -> None:
    """Add the arguments that ``read_inputs`` takes. ``tier`` adds to the help of that option."""
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="CORPUS" if transcripts else "AUDIO",
        help="audio files, folders of them with any ELAN, Praat, Audacity, subtitle or text files "
        "beside them, CSV or TSV manifests, Kaldi folders, Sphinx .fileids",
    )
    add = parser.add_argument_group("input").add_argument
    purpose = "holds the transcription" if transcripts else "marks the segments to recognise"
    add(
        "--tier",
        metavar="NAME",
        action="append",
        default=[],
        help=f"the tier that {purpose}; may be repeated, or a pattern such as 'tx@*'{tier}",
    )
    add("--speaker", metavar="NAME", help="who speaks wherever the input does not say")
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode")
    if transcripts:
        add(
            "--plain",
            action=argparse.BooleanOptionalAction,
            help="drop capitals and punctuation from transcripts (default: as the model did)",
        )
    # A model or --letters can add to how the text is read.
    parser.set_defaults(known_tiers=[], rules=None, has_plain_words=False)


def open_corpus(path: str, encoding: str | None = None, tiers: Sequence[str] = ()) -> Any:
    """Load any layout of ``load_corpus``, or recordings that are named like ``7_theo_12.wav``."""
    corpus = load_corpus(path, encoding=encoding, allow_missing=True, tiers=tiers or None)
    unlabelled = corpus.target is None or set(corpus.target) == {"recordings"}
    named = all(re.fullmatch(r"\d_.+_\d+", Path(u.data).stem) for u in corpus.data)
    return load_fsdd(path) if unlabelled and named and Path(path).is_dir() else corpus


def _with_known_tiers(path: str, encoding: str | None, known: Sequence[str]) -> Any:
    """Load a corpus with those of a model's tiers that it has; with none, choose as usual."""

    def load(tiers: Sequence[str]) -> Any:
        try:
            return open_corpus(path, encoding, tiers)
        except ValueError as error:
            if str(error).startswith("There is no tier "):
                return None
            raise

    if corpus := load(known):
        return corpus
    with warnings.catch_warnings(action="ignore"):
        present = [tier for tier in known if len(known) > 1 and load([tier])]
    return open_corpus(path, encoding, present)


def whole_recordings(paths: Iterable[Path]) -> list[Utterance]:
    """Return an utterance for each file, named after it and as far as needed after its folders."""
    return list(to_bunch([Entry(path.absolute(), str(path)) for path in paths]).data)


def annotated_recordings(folder: Path, encoding: str | None) -> list[Path] | None:
    """Return a folder's recordings if annotations beside them, and no list, describe it."""
    if not folder.is_dir() or (folder / "wav.scp").is_file() or lists_in(folder, encoding):
        return None
    paths = audio_files(folder)
    stems = {path.with_suffix("") for path in paths}
    for parent in {path.parent for path in paths}:
        for other in parent.iterdir():
            suffix = other.suffix.lower()
            is_beside = suffix in TEXT_SUFFIXES and other.with_suffix("") in stems
            if is_annotation(other) or (is_beside and annotation_beside(other, encoding)):
                return paths
    return None


def _is_corpus(path: Path) -> bool:
    # A workbook is not audio either, and the reader says how to save it.
    return path.is_dir() or path.suffix.lower() in (
        *_LISTS,
        *WORKBOOKS,
        *ANNOTATION_SUFFIXES,
        *UNREAD_SUFFIXES,
    )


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


def _add_corpus(inputs: Inputs, corpus: Any, console: Console, with_notes: bool) -> None:
    nothing = [None] * len(corpus.data)
    texts = nothing if corpus.target is None else corpus.target
    inputs.items += map(Item, corpus.data, texts, corpus.get("sources", nothing))
    inputs.unannotated += list(corpus.get("untranscribed", ()))
    inputs.overlaps += corpus.get("overlaps", 0)
    inputs.unchecked += corpus.get("unchecked", 0)
    for note in corpus.get("notes", ()) if with_notes else ():
        inputs.notes.append(note)
        console.advice(note)


def _lone(audio: Utterance, encoding: str | None, transcripts: bool) -> Item:
    path = Path(audio.data)
    if not transcripts:
        return Item(audio, None)
    source = FileFinder(path.parent).find(path.stem, (".lab", ".txt"))
    return Item(audio, transcript_beside(path, encoding), str(source) if source else None)


def _apply_plain(inputs: Inputs, wanted: bool, letters: Iterable[str], console: Console) -> None:
    """Give the transcripts their plain spelling, or else warn if they need it."""
    plain = Plain((item.text or "" for item in inputs.items), letters)
    if wanted:
        inputs.items = [item._replace(text=item.text and plain(item.text)) for item in inputs.items]
        inputs.merges = plain.merges()
        if message := plain.warning():
            console.warning(message)
    elif marked := [word for word, bare in plain.spellings.items() if len(bare) < len(word)]:
        console.warning(
            f"The transcripts have punctuation, as in {marked[0]!r}, and the model's words have "
            "none. Give --plain to drop it."
        )


def read_inputs(
    options: argparse.Namespace,
    console: Console,
    *,
    transcripts: bool = True,
    letters: Iterable[str] = (),
) -> Inputs:
    """Return the utterances of all inputs, in order. Some may lack their audio or their text.

    Without ``transcripts``, annotations are read only if ``--tier`` asks for them.
    """
    encoding, tiers, inputs = options.encoding, options.tier, Inputs()
    paths = [Path(name).expanduser() for name in options.inputs]
    lone = iter(whole_recordings(path for path in paths if not _is_corpus(path)))
    uses_annotations = transcripts or bool(tiers)
    known = getattr(options, "known_tiers", []) if transcripts and not tiers else []
    for path in paths:
        if not _is_corpus(path):
            audio = next(lone)
            if not (uses_annotations and annotation_beside(path, encoding, tiers or known)):
                inputs.items.append(_lone(audio, encoding, transcripts))
                continue
        elif not uses_annotations and (recordings := annotated_recordings(path, encoding)):
            inputs.items += (Item(audio, None) for audio in whole_recordings(recordings))
            continue
        load = _with_known_tiers if known else open_corpus
        _add_corpus(inputs, load(str(path), encoding, tiers or known), console, uses_annotations)
    if transcripts and all(item.text is None for item in inputs.items):
        paths[0].stat()  # a mistyped name is the likelier cause
        raise ValueError(
            f"{paths[0]} has no transcripts. Put an .eaf, a .TextGrid or a .txt file beside each "
            "recording, or give a manifest with a 'text' column."
        )
    items = [item if transcripts else item._replace(text="") for item in inputs.items]
    items = [
        item._replace(audio=replace(item.audio, speaker=options.speaker))
        if item.audio.speaker is None
        else item
        for item in items
    ]
    inputs.items = _with_unique_ids(items)
    if inputs.unchecked and transcripts and console.quiet:  # or else a note has said so
        console.warning(f"Left out {count(inputs.unchecked, 'drafted segment')}, not yet checked.")
    if transcripts and (options.plain or options.has_plain_words):
        _apply_plain(inputs, options.plain, letters or options.rules or (), console)
    return inputs
