"""Train a recogniser on recordings and their transcripts."""

import argparse
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sklearn.pipeline import Pipeline

from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count, duration
from skhmtsr._cli.inputs import Item, add_inputs, read_items
from skhmtsr._cli.models import try_out
from skhmtsr._cli.outputs import check_output
from skhmtsr._cli.recipe import add_recipe, choose, one_spelling
from skhmtsr._cli.stages import Workshop
from skhmtsr._graph.grammar import Grammar
from skhmtsr._graph.spelling import describe_missing
from skhmtsr._io.audio import audio_rate
from skhmtsr._io.persistence import save
from skhmtsr._io.utterance import Utterance


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add_inputs(parser)
    parser.add_argument("-o", "--output", metavar="MODEL", required=True, help="the file to write")
    parser.add_argument("--restart", action="store_true", help="ignore an unfinished run")
    add_recipe(parser)


def _readable(items: Sequence[Item], console: Console) -> list[Item]:
    """Leave out the files whose headers cannot be read, and say if the rates differ."""
    job = Job("Opening", lambda X, _: [audio_rate(u, 0) for u in X], console, optional=True)
    kept, rates = zip(*job.results(items), strict=True)
    if len(set(rates)) > 1:
        console.note(f"Sample rates run from {min(rates)} to {max(rates)} Hz.")
    return list(kept)


def _features(
    extractor: Any, items: Sequence[Item], kept: list[Item], console: Console
) -> Iterator[Utterance]:
    job = Job("Reading audio", lambda X, _: extractor.transform(X), console, optional=True)
    for item, features in job.results(items):
        kept.append(item)
        yield features


def _train(options: argparse.Namespace, workshop: Workshop, console: Console) -> Pipeline:
    items = _readable(read_items(options), console)
    texts = [str(item.text) for item in items]
    if options.lexicon is None:  # a lexicon may tell 'us' from 'US'
        texts = one_spelling(texts)
    items = [item._replace(text=text) for item, text in zip(items, texts, strict=True)]
    recipe = choose(texts, options)
    needed = recipe.sentences.words if isinstance(recipe.sentences, Grammar) else ()
    if missing := recipe.lexicon and recipe.lexicon.missing(needed):
        raise ValueError(f"{options.lexicon} lacks the grammar's {describe_missing(missing)}.")
    (name, extractor), rest = recipe.model.steps[0], recipe.model[1:]
    extractor.fit([item.audio for item in items])
    kept: list[Item] = []
    X = workshop.store(_features(extractor, items, kept, console))
    y = [str(item.text) for item in kept]
    sizes = (
        count(len(X), "utterance"),
        f"{duration(sum(len(u.data) / u.frame_rate for u in X))} at {extractor.sample_rate_} Hz",
        count(len({u.speaker for u in X} - {None}), "named speaker"),
        count(len({word for text in y for word in text.split()}), "different word"),
    )
    console.note(f"Corpus: {', '.join(sizes)}\nModel: {recipe.summary}")
    return Pipeline([(name, extractor), *workshop.fit(rest, X, y).steps])


def run(options: argparse.Namespace, console: Console) -> int:
    """Train stage by stage. The model file is touched only once all of them are done."""
    check_output(options.output, options)
    output = options.output
    if output == "-" or (os.path.exists(output) and not os.path.isfile(output)):
        raise ValueError(f"Cannot write a model to {output}. Give a file name.")
    workshop = Workshop(Path(f"{output}.partial"), console)
    workshop.clear(keep_stages=not options.restart)
    try:
        model = _train(options, workshop, console)
        try_out(model)
        save(model, output)
    except BaseException:
        workshop.clear(keep_stages=True)
        if any(workshop.folder.glob("*.stage")):
            console.note(f"Finished stages are in {workshop.folder}: run again to resume.")
        raise
    workshop.clear()
    console.note(f"Wrote {output}")
    return 0
