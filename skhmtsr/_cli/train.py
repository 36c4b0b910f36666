"""Train a recogniser on recordings and their transcripts."""

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

from sklearn.pipeline import Pipeline

from skhmtsr._cli import cache
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count, duration, listed
from skhmtsr._cli.fits import Fits, add_fits
from skhmtsr._cli.hold_out import HoldOut, share
from skhmtsr._cli.inputs import Inputs, Item, add_inputs, read_inputs
from skhmtsr._cli.like import given_options, take_options
from skhmtsr._cli.models import try_out
from skhmtsr._cli.outputs import guard_output
from skhmtsr._cli.recipe import (
    VERY_LONG_SECONDS,
    Recipe,
    add_recipe,
    choose,
    hints,
    is_too_little,
    one_spelling,
    read_spelling,
    tuning_verdict,
)
from skhmtsr._cli.untranscribed import untranscribed
from skhmtsr._core.jit import Array
from skhmtsr._data.model_file import save
from skhmtsr._data.text import split_words
from skhmtsr._data.training_record import HeldOutResult, TrainingRecord
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import audio_rate
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.self_training import SelfTrainer
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.spelling import describe_missing
from skhmtsr._transcription.misfits import rank_transcripts
from skhmtsr.io._checkpoints import CheckpointDir


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add_inputs(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="MODEL", required=True, help="the file to write")
    add(
        "--like",
        metavar="MODEL",
        help="take the options and the held-out speech of an earlier model, and compare the errors",
    )
    add(
        "--hold-out",
        type=share,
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
        "folder itself gives its unannotated stretches and unchecked drafts",
    )
    add_fits(parser)
    add("--restart", action="store_true", help="ignore an unfinished run")
    cache.add_options(parser)
    add_recipe(parser)


def _transcribed(corpus: Inputs, options: argparse.Namespace, console: Console) -> list[Item]:
    """Return the utterances that have a transcript and audio that can be opened."""
    # A transcript that is missing is reported below. One that is there but empty is not yet typed.
    if empty := [item.id for item in corpus.items if item.text is None and item.source]:
        use = "learned from as untranscribed speech" if options.untranscribed else "left out"
        console.warning(f"Speech with an empty transcript is {use}: {listed(empty)}.")
    items = [
        i for i in corpus.items if i.text is not None or not (i.source or options.untranscribed)
    ]
    job = Job("Opening", lambda X, _: [audio_rate(u, 0) for u in X], console, optional=True)
    kept, rates = zip(*job.results(items), strict=True)
    if len(set(rates)) > 1:
        console.note(f"Sample rates run from {min(rates)} to {max(rates)} Hz.")
    texts = [str(item.text) for item in kept]
    if not (options.lexicon or "lexicon" in options.inherited):  # which may tell 'us' from 'US'
        texts = one_spelling(texts)
    return [item._replace(text=text) for item, text in zip(kept, texts, strict=True)]


def _texts(items: Sequence[Item]) -> list[str]:
    return [str(item.text) for item in items]


def _seconds(X: Any) -> list[float]:
    return [len(u.data) / u.frame_rate for u in X]


def _describe(items: Sequence[Item], X: Array, extractor: Any) -> str:
    rate = getattr(extractor, "sample_rate_", None)
    sizes = (
        count(len(X), "utterance"),
        duration(sum(_seconds(X))) + (f" at {rate} Hz" if rate else ""),
        count(len({u.speaker for u in X} - {None}), "named speaker"),
        count(len({w for text in _texts(items) for w in split_words(text)}), "different word"),
    )
    return ", ".join(sizes)


class _Training:
    """One run of the command."""

    def __init__(
        self, options: argparse.Namespace, checkpoints: CheckpointDir, console: Console
    ) -> None:
        self.options, self.checkpoints, self.console = options, checkpoints, console
        self.untranscribed: Any = []  # features

    def _features(self, extractor: Any, items: Sequence[Item]) -> tuple[list[Item], Array]:
        """Return the items that can be read, and their features, which are kept on disk."""
        title = "Encoding" if self.options.encoder else "Reading audio"
        job = Job(title, lambda X, _: extractor.transform(X), self.console, optional=True)
        kept: list[Item] = []

        def stream() -> Iterator[Utterance]:
            for item, features in job.results(items):
                kept.append(item)
                yield features

        return kept, self.checkpoints.store(stream())

    def _fit(self, recipe: Recipe, X: Array, y: Sequence[str]) -> Pipeline:
        """Return the steps after the extractor, trained on features."""
        rest, more = recipe.model[1:], self.untranscribed
        if not len(more):
            return self.checkpoints.fit(rest, X, y)
        self.console.note("Training, recognising the untranscribed speech, and training again")
        trainer = self.checkpoints.fit(SelfTrainer(rest), [*X, *more], [*y, *[None] * len(more)])
        for done in trainer.rounds_:
            added = (
                f"with {done['minutes']:.1f} recognised minutes" if done["round"] else "at first"
            )
            verdict = "" if done["kept"] else ", so they are not used"
            self.console.note(
                f"Error on held-out transcripts {added}: {done['error']:.1%}{verdict}"
            )
        return trainer.estimator_

    def _hold_out(
        self, items: Sequence[Item], X: Array, earlier: HeldOutResult | None
    ) -> HeldOutResult | None:
        """Train without some of the speech, and print the errors on it."""
        options, held = self.options, HoldOut(items, _seconds(X), self.console)
        held.choose(options.hold_out, earlier)
        if options.like and not (earlier and earlier.utterances):
            self.console.note(f"{options.like} names no held-out speech to compare the errors on.")
        y = list(compress(_texts(items), ~held.mask))
        with warnings.catch_warnings(action="ignore"):  # the last training repeats them
            hypotheses = self._fit(choose(y, options), X[~held.mask], y).predict(X[held.mask])
        result = held.report(hypotheses, options.like)
        self.console.note("Training on everything")
        return result

    def run(self) -> Fits:
        """Train, write the model, and return how well each transcript fits its audio."""
        options, console = self.options, self.console
        earlier = take_options(options, console) if options.like else None
        given = given_options(options)
        read_spelling(options)
        corpus = read_inputs(options, console)
        guard_output(options.output, options, corpus.items, replaces_model=True)
        fits = Fits(options, corpus.items, console)
        items = _transcribed(corpus, options, console)
        recipe = choose(_texts(items), options)
        options.kind = recipe.kind  # a part of the corpus must not get another
        needed = recipe.sentences.words if isinstance(recipe.sentences, Grammar) else ()
        if missing := recipe.lexicon and recipe.lexicon.missing(needed):
            raise ValueError(f"{options.lexicon} lacks the grammar's {describe_missing(missing)}.")
        spare = untranscribed(options, corpus, console) if options.untranscribed else []

        name, extractor = recipe.model.steps[0]
        cache.attach(extractor, options, console)
        if options.like:
            cache.keep_context(extractor, options.earlier_extractor)
        extractor.fit([item.audio for item in items])
        items, X = self._features(extractor, items)
        y, size = _texts(items), _describe(items, X, extractor)
        console.note(f"Corpus: {size}\nModel: {recipe.summary}")
        console.detail(repr(recipe.model))
        if is_too_little(recipe, seconds := sum(_seconds(X))):
            console.note("That is very little speech: useful drafts need about five minutes.")
        if long := [i.id for i, n in zip(items, _seconds(X), strict=True) if n > VERY_LONG_SECONDS]:
            console.warning(
                f"Very long utterances train less well: {listed(long)}. Mark their sentences in "
                "ELAN, or with 'align'."
            )
        for hint in hints(recipe, y, seconds, options):
            console.note(hint)
        if spare:
            more = self.untranscribed = self._features(extractor, spare)[1]
            length = duration(sum(_seconds(more)))
            console.note(f"Untranscribed: {count(len(more), 'segment')}, {length}")

        held_out = self._hold_out(items, X, earlier) if options.hold_out else None
        rest = self._fit(recipe, X, y)
        if verdict := tuning_verdict(rest):
            console.note(verdict)
        cache.detach(model := Pipeline([(name, extractor), *rest.steps]))
        try_out(model)
        console.note("Checking the transcripts against their audio")
        for index, misfit, is_poor in rank_transcripts(rest, X, y):
            fits.add(items[index], misfit, is_poor)
        speakers = tuple(sorted({str(u.speaker) for u in X if u.speaker is not None}))
        record = TrainingRecord(given, size, recipe.summary, speakers, held_out)
        unwrap(model).root.training_ = record
        save(model, options.output)
        return fits


def run(options: argparse.Namespace, console: Console) -> int:
    """Train stage by stage. The model file is touched only once all of them are done."""
    guard_output(output := options.output, options, replaces_model=True)
    if output == "-" or (os.path.exists(output) and not os.path.isfile(output)):
        raise ValueError(f"Cannot write a model to {output}. Give a file name.")
    style: Any = {"report": console.note, "verbose": int(console.draws_bars)}
    with CheckpointDir(f"{output}.partial", restart=options.restart, **style) as checkpoints:
        fits = _Training(options, checkpoints, console).run()
    fits.report(always=True)
    console.note(f"Wrote {output}")
    return 0
