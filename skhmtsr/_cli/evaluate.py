"""Recognise a corpus and count the errors against its transcripts."""

import argparse
import json
from collections import Counter
from dataclasses import asdict
from typing import Any

from skhmtsr._cli import cache
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.inputs import add_inputs, read_inputs
from skhmtsr._cli.models import add_language, open_model, words_of_model
from skhmtsr._cli.transcribe import recognition
from skhmtsr._data.text import split_words
from skhmtsr._language.spelling import Speller, describe_missing, is_filler
from skhmtsr.metrics import ErrorCounts, bootstrap_interval, character_error_rate, error_report

_RATES = ("n_words", "word_error_rate", "word_correctness", "string_accuracy")
_SPEAKERS_TO_RESAMPLE = 5  # fewer give too narrow an interval


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="a file from 'train' or 'adapt'")
    add_inputs(parser)
    parser.add_argument("-f", "--format", choices=("text", "json"), default="text")
    parser.add_argument("--errors", action="store_true", help="show each wrong utterance")
    cache.add_options(parser)
    add_language(parser, "beam=200")


def _counts(counts: ErrorCounts) -> dict[str, float]:
    return asdict(counts) | {name: getattr(counts, name) for name in _RATES}


def run(options: argparse.Namespace, console: Console) -> int:
    """Decode and score. Words are spelt as the model's vocabulary spells them."""
    cache.attach(model := open_model(options), options, console)
    job, find = recognition(model, console), Speller(words_of_model(model)).find
    corpus = read_inputs(options, console)
    items, hypotheses = zip(*job.results(corpus.items), strict=True)

    def counts(word: str) -> bool:  # a model of whole words has [laugh] as one of them
        return not (is_filler(word) and model.has_phones)

    y_true, y_pred = (
        [[find(w) or w for w in split_words(result.text) if counts(w)] for result in results]
        for results in (items, hypotheses)
    )
    unknown = Counter(word for words in y_true for word in words if find(word) is None)
    if unknown and not getattr(model.root, "open_vocabulary", False):
        console.warning(f"Not in the model's vocabulary: {describe_missing(unknown)}.")
    if job.n_failed:
        console.warning(f"The score leaves out {count(job.n_failed, 'utterance')} that failed.")
    speakers = [item.audio.speaker for item in items]
    report = error_report(y_true, y_pred, speakers=speakers, ids=[item.id for item in items])
    groups = speakers if len(set(speakers)) >= _SPEAKERS_TO_RESAMPLE else None
    interval = bootstrap_interval(y_true, y_pred, speakers=groups)[1:] if len(items) > 1 else None
    wrong_characters = character_error_rate(y_true, y_pred)
    if options.format == "json":
        summary: dict[str, Any] = _counts(report.total)
        summary |= {"interval": interval, "n_failed": job.n_failed, "n_unchecked": corpus.unchecked}
        summary |= {"character_error_rate": wrong_characters, "n_unknown_words": unknown.total()}
        summary["speakers"] = {name: _counts(own) for name, own in report.by_speaker.items()}
        if options.errors:
            summary["errors"] = [
                {"id": name, "reference": " ".join(reference), "text": " ".join(hypothesis)}
                for name, reference, hypothesis in zip(report.ids, y_true, y_pred, strict=True)
                if reference != hypothesis
            ]
        print(json.dumps(summary, ensure_ascii=False, indent=2))
    else:
        if options.errors and report.total.n_errors:
            print(report.format_alignments(), end="\n\n")
        over = "speakers" if groups else "utterances"
        span = " to ".join(f"{end:.2%}" for end in interval or ())
        doubt = f" (95% interval {span}, over {over})" if interval else ""
        print(f"{report}\n")
        if unknown:
            print(f"Unknown words {unknown.total() / report.total.n_words:.2%}")
        print(f"Character error rate {wrong_characters:.2%}")
        print(f"Word error rate {report.total.word_error_rate:.2%}{doubt}")
    return int(job.n_failed > 0)
