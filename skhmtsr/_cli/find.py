"""Find where words or phrases are spoken, by their sound, in recordings that nobody transcribed."""

import argparse
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from skhmtsr._annotations.formats import ANNOTATION_SUFFIXES
from skhmtsr._audio.suffixes import RECORDING_SUFFIXES
from skhmtsr._cli import cache
from skhmtsr._cli.annotated import segments_to_recognise
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.hit_lists import FORMATS, HitOutput, Row, print_table
from skhmtsr._cli.inputs import Item, add_inputs, whole_recordings
from skhmtsr._cli.models import add_language, open_model, try_out
from skhmtsr._data.text import numbered_lines
from skhmtsr._language.plain import Plain
from skhmtsr._transcription.keywords import KeywordSearch, Match
from skhmtsr._transcription.recordings import LONGEST_CLIP, lasts_over


def _threshold(text: str) -> float | str:
    try:
        if text == "auto" or 0 <= float(text) <= 1:
            return text if text == "auto" else float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give auto, or a number from 0 to 1; got {text!r}")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="a file from 'train' or 'adapt'")
    parser.add_argument("keywords", nargs="*", metavar="WORD", help='a word, or "a phrase"')
    add_inputs(parser, transcripts=False)
    add = parser.add_argument_group("search").add_argument
    add("--words", metavar="FILE", help="a word or phrase on each line; # starts a comment")
    add(
        "--threshold",
        type=_threshold,
        default="auto",
        metavar="SCORE",
        help="the least score of a hit, from 0 to 1; 0 gives the best place in each recording "
        "(default: auto, which is 0.4)",
    )
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="also write a .csv or .tsv table, or a tier of hits as .eaf or .TextGrid; for several "
        "recordings, a folder gets such a file for each",
    )
    add("-f", "--format", type=str.lower, choices=FORMATS, help="default: by PATH's name, or eaf")
    add_language(parser, "beam=200", sentences=False)
    cache.add_options(parser)
    parser.set_defaults(plain=None)  # so that it follows the model


def _names_a_file(argument: str) -> bool:
    suffixes = (*RECORDING_SUFFIXES, *ANNOTATION_SUFFIXES, ".csv", ".tsv")
    is_written_so = Path(argument).suffix.lower() in suffixes or os.sep in argument
    return is_written_so or os.path.exists(argument)


def _part_words_from_inputs(options: argparse.Namespace) -> list[str]:
    """Return the keywords, and leave the recordings, which come last, in ``options.inputs``."""
    given = [*options.keywords, *options.inputs]
    n_words = len(given) - 1
    while n_words and _names_a_file(given[n_words - 1]):
        n_words -= 1
    if not (n_words or options.words) and len(given) > 1 and given[0].isalnum():
        n_words = 1  # a word that is also the name of a folder
    keywords, options.inputs = given[:n_words], given[n_words:]
    if options.words:
        lines = (line for _, line in numbered_lines(options.words, options.encoding))
        keywords += (line for line in lines if not line.startswith("#"))
    if not keywords:
        raise ValueError(
            "There is no word to find. Give words between MODEL and the recordings, or a file "
            "that lists them as --words."
        )
    return keywords


def _rows(job: Job, items: list[Item]) -> Iterator[Row]:
    """Yield the hits. Their times are the recording's, so a segment's go by its name."""
    paths = list(dict.fromkeys(item.audio.data for item in items))
    recordings = dict(zip(paths, whole_recordings(map(Path, paths)), strict=True))
    for item, matches in job.results(items):
        whole = item if item.is_whole else Item(recordings[item.audio.data], None)
        yield from (Row(whole, match) for match in matches)


def run(options: argparse.Namespace, console: Console) -> int:
    """Search each recording."""
    keywords, output = _part_words_from_inputs(options), HitOutput(options)
    model = open_model(options)
    cache.attach(model, options, console)
    if options.plain:  # or else a question mark would be searched for as a glottal stop
        plain = Plain(keywords, options.rules)
        keywords = [plain(keyword) or keyword for keyword in keywords]
    search = KeywordSearch.of(model, keywords, options.threshold, with_drafts=True)
    items, _ = segments_to_recognise(options, console)
    if n_segments := sum(not item.is_whole for item in items):
        console.note(
            f"Searching {count(n_segments, 'marked segment')}. To search a whole recording, name "
            "its audio file, without --tier."
        )
    output.reserve(items, console)

    def search_whole(item: Item) -> list[Match]:
        return search.in_recording(item.audio, console.timed(item.id))

    job = Job(
        "Searching",
        lambda X, _: search.in_clips(X),
        console,
        self_test=partial(try_out, model),
        alone=(lambda item: lasts_over(item.audio, LONGEST_CLIP), search_whole),
    )
    rows = sorted(_rows(job, items), key=lambda row: -row.match.score)
    output.write(rows, console)
    print_table(rows)
    n_absent = len({k.text for k in search.keywords} - {row.match.keyword for row in rows})
    hint = f"; none for {count(n_absent, 'keyword')}. --threshold 0.05 shows less likely places"
    console.note(f"{count(len(rows), 'hit')}{hint * (n_absent > 0)}.")
    return int(job.n_failed > 0)
