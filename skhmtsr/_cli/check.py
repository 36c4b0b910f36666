"""List a corpus's problems before training on it."""

import argparse
import hashlib
import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._cli.console import Console, count, duration, one_line
from skhmtsr._cli.inputs import Item, add_inputs, read_inputs
from skhmtsr._cli.letters import letter_rows, print_letters
from skhmtsr._cli.recipe import (
    VERY_LONG_SECONDS,
    Recipe,
    add_recipe,
    choose,
    hints,
    is_too_little,
    read_spelling,
)
from skhmtsr._core.parallel import map_jobs
from skhmtsr._data.text import split_words
from skhmtsr._data.waveforms import waveform_blocks
from skhmtsr._estimators.base.pipelines import split_pipeline
from skhmtsr._features.settings import effective_settings
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.plain import Plain
from skhmtsr._language.spelling import Speller, is_filler

_SHOWN = 5
_SILENT_PEAK = 1e-3
_CLIPPED_SHARE = 0.01
_FEW_EXAMPLES = 3
_ENCODER_FRAME = 0.02  # seconds, in all the usual networks; loading one would be slow

# Each kind of finding: whether it is an error, what it means, and what to do.
_KINDS = {
    "unreadable": (True, "audio that cannot be read", "Correct the paths or replace the files."),
    "no-transcript": (True, "audio without a transcript", "Add one, or move the file away."),
    "unknown-word": (True, "words that the lexicon lacks", "Add them, or lose their utterances."),
    "too-short": (
        True,
        "audio too short for its transcript",
        "Check that the two belong together.",
    ),
    "grammar-word": (True, "grammar words that cannot be modelled", "Add or remove them."),
    "lm-word": (False, "language model words that the lexicon lacks", "They cannot be recognised."),
    "little-speech": (False, "very little speech", "Useful drafts need about five minutes."),
    "empty-transcript": (False, "speech with an empty transcript", "It counts as untranscribed."),
    "unchecked": (
        False,
        "drafted segments that nobody has checked",
        "They are left out until they are corrected, or confirmed with 'skhmtsr confirm'.",
    ),
    "sound-tracks": (False, "files with several sound tracks", "The default one is read."),
    "cut-off": (False, "files shorter than their headers say", "Copy them again."),
    "silent": (False, "silent audio with a transcript", "Record it again or leave it out."),
    "clipped": (False, "clipped audio", "Record at a lower level if you can."),
    "long": (False, "very long utterances", "Mark their sentences in ELAN, or with 'align'."),
    "duplicate": (False, "audio that occurs twice", "Keep one of each."),
    "low-rate": (False, "audio below the usual rate", "Training reduces all to the lowest rate."),
    "no-words": (False, "empty transcripts", "They are taken for silence."),
    "no-speaker": (
        False,
        "utterances without a speaker",
        "For fewer errors, give each tier a participant in ELAN, or a table a 'speaker' column.",
    ),
    "spelling": (False, "words that differ only in capitals or punctuation", "See --plain."),
    "merged": (False, "marks that --plain drops", "Declare those that are sounds with --letters."),
    "overlap": (
        False,
        "overlapping speech",
        "It is trained on as it is, so a lot of it does harm.",
    ),
    "comment": (False, "comments and noises", "They are not trained as words."),
    "rare": (False, "words or phones with few examples", "Record more of them."),
}
_TOTALS = ("little-speech", "unchecked", "overlap")  # whose one case is a sum

Finding = tuple[str, str]  # the kind, and the case


class _Audio(NamedTuple):
    seconds: float
    rate: int
    peak: float
    clipped: float
    digest: bytes


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add_inputs(parser)
    parser.add_argument("-f", "--format", choices=("text", "json"), default="text")
    parser.add_argument("--all", action="store_true", help=f"list every case, not {_SHOWN} a kind")
    parser.add_argument(
        "--show-letters",
        action="store_true",
        help="list each letter with its count and an example, and mark rare ones and look-alikes",
    )
    add_recipe(parser)


def _measure(item: Item) -> _Audio | str:
    digest, n, n_clipped, peak = hashlib.sha256(), 0, 0, 0.0
    try:
        blocks, rate = waveform_blocks(item.audio, 0)
        for block in blocks:
            digest.update(block.tobytes())
            size = np.abs(block)
            n, peak = n + len(size), max(peak, float(size.max(initial=0)))
            n_clipped += int(np.count_nonzero(size >= 0.99))
    except (ValueError, OSError) as error:
        return one_line(error)
    return _Audio(n / rate, rate, peak, n_clipped / max(n, 1), digest.digest())


def _audio_findings(opened: Sequence[tuple[Item, _Audio]]) -> Iterator[Finding]:
    rates, first = Counter(audio.rate for _, audio in opened), dict[bytes, str]()
    usual = max(rates, key=lambda rate: (rates[rate], rate), default=0)
    for item, audio in opened:
        if audio.peak < _SILENT_PEAK and item.text:
            yield "silent", item.id
        elif first.setdefault(audio.digest, item.id) != item.id:
            yield "duplicate", f"{item.id} is the same as {first[audio.digest]}"
        if audio.clipped > _CLIPPED_SHARE:
            yield "clipped", f"{item.id}: {audio.clipped:.0%} of the samples"
        if audio.seconds > VERY_LONG_SECONDS:
            yield "long", f"{item.id}: {duration(audio.seconds)}"
        if audio.rate < usual:
            yield "low-rate", f"{item.id}: {audio.rate} Hz, not {usual}"


def _text_findings(
    items: Sequence[Item], words: Counter[str], letters: Iterable[str]
) -> Iterator[Finding]:
    yield from (("no-words", item.id) for item in items if not item.text)
    yield from (("no-speaker", item.id) for item in items if item.audio.speaker is None)
    for word, n in words.most_common():
        if is_filler(word):
            yield "comment", f"{word.replace('_', ' ')} ({count(n, 'time')})"
    spellings, plain = defaultdict(list), Plain(words, letters)
    for word in words:
        spellings[plain(word) or word].append(word)
    yield from (("spelling", " ".join(forms)) for forms in spellings.values() if len(forms) > 1)


def _units(recipe: Recipe, words: Counter[str]) -> dict[str, Sequence[str]]:
    """Return the shortest string of models for each word that has one."""
    if recipe.lexicon is None:
        return {word: [word.casefold()] for word in words}
    entries = zip(words, map(Speller(recipe.lexicon).find, words), strict=True)
    return {word: min(recipe.lexicon[entry], key=len) for word, entry in entries if entry}


def _frames_per_unit(recipe: Recipe) -> int:
    model = split_pipeline(recipe.model)[1]
    while not hasattr(model, "n_states"):
        model = split_pipeline(model.estimator)[1]
    # A classifier stretches a short clip.
    is_fixed = isinstance(model.n_states, int) and not model.skips and recipe.kind != "words"
    return model.n_states if is_fixed else 0


def _frame_seconds(extractor: Any) -> float:
    is_cepstral = hasattr(extractor, "hop_length")
    return effective_settings(extractor)["hop_length"] if is_cepstral else _ENCODER_FRAME


def _model_findings(
    recipe: Recipe, opened: Sequence[tuple[Item, _Audio]], words: Counter[str]
) -> Iterator[Finding]:
    units, examples = _units(recipe, words), Counter[str]()
    for word, n in words.most_common():
        if word not in units:
            yield "unknown-word", f"{word} ({count(n, 'time')})"
        for unit in () if is_filler(word) else units.get(word, ()):
            examples[unit] += n
    yield from (
        ("rare", f"{u} ({count(n, 'time')})") for u, n in examples.items() if n < _FEW_EXAMPLES
    )
    least = _frames_per_unit(recipe) * _frame_seconds(recipe.model[0])
    for item, audio in opened:
        needed = least * sum(len(units.get(word, ())) for word in split_words(str(item.text)))
        if audio.seconds < needed:
            yield "too-short", f"{item.id}: {audio.seconds:.2f} s, and it needs {needed:.2f} s"
    if recipe.sentences is not None:
        kind = "grammar-word" if isinstance(recipe.sentences, Grammar) else "lm-word"
        find = Speller(recipe.lexicon or examples).find
        yield from ((kind, word) for word in recipe.sentences.words if find(word) is None)


def _read_all(items: Sequence[Item], console: Console) -> tuple[list[Any], list[Finding]]:
    opened, findings = [], list[Finding]()
    bar = console.progress("Reading audio", len(items))
    with bar as advance, warnings.catch_warnings(record=True) as caught:
        for item, audio in zip(items, map_jobs(_measure, items), strict=True):
            if isinstance(audio, str):
                findings.append(("unreadable", audio))
            else:
                opened.append((item, audio))
            advance(1)
    return opened, findings + [
        ("sound-tracks" if "sound tracks" in message else "cut-off", message)
        for message in sorted({str(warning.message) for warning in caught})
    ]


def _print(summary: dict[str, Any], n_shown: int | None) -> None:
    sizes = [count(summary[f"n_{name}s"], name) for name in ("utterance", "speaker", "word")]
    print(f"Corpus: {', '.join(sizes)} ({summary['n_different_words']:,} different), ", end="")
    print(f"{duration(summary['seconds'])}\nModel: {summary['model']}")
    if "letters" in summary:
        print_letters(summary["letters"])
    for problem in summary["problems"]:
        _, meaning, advice = _KINDS[problem["kind"]]
        cases = problem["cases"]
        number = "" if problem["kind"] in _TOTALS else f" ({len(cases):,})"
        print(f"\n{problem['level']}: {meaning}{number}. {advice}")
        print("\n".join(f"  {case}" for case in cases[:n_shown]))
        if n_more := len(cases) - len(cases[:n_shown]):
            print(f"  and {n_more:,} more (see --all)")
    if not summary["problems"]:
        print("No problems found.")


def run(options: argparse.Namespace, console: Console) -> int:
    """Read every recording and transcript. The status is 1 if training would lose some."""
    read_spelling(options)
    corpus = read_inputs(options, console)
    listed = corpus.items
    items = [item for item in listed if item.text is not None]
    recipe = choose([str(item.text) for item in items], options)
    words = Counter(word for item in items for word in split_words(str(item.text)))
    opened, findings = _read_all(items, console)
    findings += [
        ("empty-transcript", item.id) if item.source else ("no-transcript", item.audio.data)
        for item in listed
        if item.text is None
    ]
    seconds = sum(audio.seconds for _, audio in opened)
    findings += [("little-speech", duration(seconds))] * is_too_little(recipe, seconds)
    findings += [("unchecked", count(corpus.unchecked, "segment"))] * bool(corpus.unchecked)
    findings += [*_audio_findings(opened), *_text_findings(items, words, options.rules or ())]
    findings += [("merged", merge) for merge in corpus.merges]
    findings += [("overlap", count(corpus.overlaps, "utterance"))] * bool(corpus.overlaps)
    findings += _model_findings(recipe, opened, words)
    problems = [
        {"kind": kind, "level": "error" if is_error else "warning", "cases": cases}
        for kind, (is_error, _, _) in _KINDS.items()
        if (cases := [case for own, case in findings if own == kind])
    ]
    summary: dict[str, Any] = {
        "n_utterances": len(listed),
        "n_speakers": len({item.audio.speaker for item in items} - {None}),
        "n_words": words.total(),
        "n_different_words": len(words),
        "seconds": round(seconds, 3),
        "model": recipe.summary,
        "problems": problems,
        "n_unchecked": corpus.unchecked,
        "notes": corpus.notes,
    }
    if options.show_letters:
        sources = [*(item.source for item in items), *options.inputs]
        summary["letters"] = letter_rows(words, sources, options.encoding)
    for hint in hints(recipe, [str(item.text) for item in items], summary["seconds"], options):
        console.note(hint)
    if options.format == "json":
        print(json.dumps(summary, ensure_ascii=False, indent=2))
    else:
        _print(summary, None if options.all else _SHOWN)
    return int(any(problem["level"] == "error" for problem in problems))
