"""Train a recogniser on recordings and their transcripts."""

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from skhmtsr._cli import hold_out
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count, duration
from skhmtsr._cli.fits import Fits, add_fits
from skhmtsr._cli.inputs import Item, add_inputs, read_inputs
from skhmtsr._cli.models import try_out
from skhmtsr._cli.outputs import check_output, protect
from skhmtsr._cli.recipe import Recipe, add_recipe, choose, hints, one_spelling, read_spelling
from skhmtsr._cli.untranscribed import untranscribed
from skhmtsr._core.jit import Array
from skhmtsr._data.items import object_array
from skhmtsr._data.model_file import save
from skhmtsr._data.text import split_words
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import audio_rate
from skhmtsr._estimators.self_training import SelfTrainer
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.spelling import describe_missing
from skhmtsr._transcription.misfits import rank_transcripts
from skhmtsr.io._checkpoints import CheckpointDir
from skhmtsr.model_selection._hold_out import hold_out as choose_held_out


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add_inputs(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="MODEL", required=True, help="the file to write")
    add(
        "--hold-out",
        type=hold_out.share,
        metavar="SHARE",
        help="first report the errors on this share of the speech, kept aside by speaker or else "
        "by recording; then train on everything",
    )
    add(
        "--untranscribed",
        action="append",
        default=[],
        metavar="PATH",
        help="audio without transcripts to learn from as well; may be repeated. The training "
        "folder itself gives its unannotated stretches",
    )
    add_fits(parser)
    add("--restart", action="store_true", help="ignore an unfinished run")
    add_recipe(parser)


def _readable(items: Sequence[Item], console: Console) -> list[Item]:
    """Leave out the files whose headers cannot be read, and say if the rates differ."""
    job = Job("Opening", lambda X, _: [audio_rate(u, 0) for u in X], console, optional=True)
    kept, rates = zip(*job.results(items), strict=True)
    if len(set(rates)) > 1:
        console.note(f"Sample rates run from {min(rates)} to {max(rates)} Hz.")
    return list(kept)


def _features(
    title: str, extractor: Any, items: Sequence[Item], checkpoints: CheckpointDir, console: Console
) -> tuple[list[Item], Array]:
    """Return the items that can be read, and their features, which are kept on disk."""
    job = Job(title, lambda X, _: extractor.transform(X), console, optional=True)
    kept: list[Item] = []

    def stream() -> Iterator[Utterance]:
        for item, features in job.results(items):
            kept.append(item)
            yield features

    return kept, checkpoints.store(stream())


def _seconds(X: Array) -> list[float]:
    return [len(u.data) / u.frame_rate for u in X]


def _fit(
    recipe: Recipe,
    X: Array,
    y: Sequence[str],
    more: Array,
    checkpoints: CheckpointDir,
    console: Console,
) -> Pipeline:
    """Return the steps after the extractor, trained on features. ``more`` have no transcripts."""
    rest = recipe.model[1:]
    if not len(more):
        return checkpoints.fit(rest, X, y)
    console.note("Training, recognising the untranscribed speech, and training again ...")
    trainer = SelfTrainer(rest).fit(object_array([*X, *more]), [*y, *[None] * len(more)])
    for done in trainer.rounds_:
        added = f"with {done['minutes']:.1f} recognised minutes" if done["round"] else "at first"
        verdict = "" if done["kept"] else ", so they are not used"
        console.note(f"Error on held-out transcripts {added}: {done['error']:.1%}{verdict}")
    return trainer.estimator_


def _estimate(
    options: argparse.Namespace,
    items: Sequence[Item],
    X: Array,
    more: Array,
    checkpoints: CheckpointDir,
    console: Console,
) -> None:
    """Train without some of the speech, and print the errors on it."""
    audio, y = [item.audio for item in items], object_array([item.text for item in items])
    mask, unit = choose_held_out(audio, _seconds(X), options.hold_out)
    summary, rest = hold_out.describe(mask, unit, _seconds(X), audio), list(y[~mask])
    console.note(f"Holding out {summary}")
    with warnings.catch_warnings(action="ignore"):  # the last training repeats them
        model = _fit(choose(rest, options), X[~mask], rest, more, checkpoints, console)
        hypotheses = model.predict(X[mask])
    print(hold_out.report(summary, list(y[mask]), list(hypotheses), rest), flush=True)
    console.note("Training on everything")


def _train(options: argparse.Namespace, checkpoints: CheckpointDir, console: Console) -> Fits:
    read_spelling(options)
    corpus = read_inputs(options, console, letters=options.rules or ())
    protect(options.output, corpus.items)
    fits = Fits(options, corpus.items, console)
    items = [i for i in corpus.items if i.text is not None or not options.untranscribed]
    items = _readable(items, console)
    texts = [str(item.text) for item in items]
    if options.lexicon is None:  # a lexicon may tell 'us' from 'US'
        texts = one_spelling(texts)
    items = [item._replace(text=text) for item, text in zip(items, texts, strict=True)]
    recipe = choose(texts, options)
    options.kind = recipe.kind  # a part of the corpus must not get another
    needed = recipe.sentences.words if isinstance(recipe.sentences, Grammar) else ()
    if missing := recipe.lexicon and recipe.lexicon.missing(needed):
        raise ValueError(f"{options.lexicon} lacks the grammar's {describe_missing(missing)}.")
    spare = untranscribed(options, corpus, console) if options.untranscribed else []

    name, extractor = recipe.model.steps[0]
    extractor.fit([item.audio for item in items])
    title = "Encoding" if options.encoder else "Reading audio"
    items, X = _features(title, extractor, items, checkpoints, console)
    y, seconds = [str(item.text) for item in items], sum(_seconds(X))
    rate = getattr(extractor, "sample_rate_", None)
    sizes = (
        count(len(X), "utterance"),
        duration(seconds) + (f" at {rate} Hz" if rate else ""),
        count(len({u.speaker for u in X} - {None}), "named speaker"),
        count(len({word for text in y for word in split_words(text)}), "different word"),
    )
    console.note(f"Corpus: {', '.join(sizes)}\nModel: {recipe.summary}")
    for hint in hints(recipe, y, seconds, options):
        console.note(hint)
    more = (
        _features(title, extractor, spare, checkpoints, console)[1]
        if spare
        else np.empty(0, object)
    )
    if len(more):
        console.note(
            f"Untranscribed: {count(len(more), 'segment')}, {duration(sum(_seconds(more)))}"
        )

    if options.hold_out:
        _estimate(options, items, X, more, checkpoints, console)
    rest = _fit(recipe, X, y, more, checkpoints, console)
    try_out(model := Pipeline([(name, extractor), *rest.steps]))
    for index, misfit, is_poor in rank_transcripts(rest, X, y):
        fits.add(items[index], misfit, is_poor)
    save(model, options.output)
    return fits


def run(options: argparse.Namespace, console: Console) -> int:
    """Train stage by stage. The model file is touched only once all of them are done."""
    check_output(options.output, options)
    output = options.output
    if output == "-" or (os.path.exists(output) and not os.path.isfile(output)):
        raise ValueError(f"Cannot write a model to {output}. Give a file name.")
    style: Any = {"report": console.note, "verbose": int(console.draws_bars)}
    with CheckpointDir(f"{output}.partial", restart=options.restart, **style) as checkpoints:
        fits = _train(options, checkpoints, console)
    fits.report(always=True)
    console.note(f"Wrote {output}")
    return 0
