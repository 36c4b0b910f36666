"""Adapt a model to new speakers, with their transcripts or without."""

import argparse
from typing import Any

from sklearn.pipeline import Pipeline

from skhmtsr._cli import cache
from skhmtsr._cli.batches import Job
from skhmtsr._cli.console import Console, count
from skhmtsr._cli.inputs import add_inputs, read_inputs
from skhmtsr._cli.models import follow_model, load_model
from skhmtsr._cli.outputs import guard_output
from skhmtsr._data.model_file import save
from skhmtsr._estimators.adapters import MAPAdapter, MLLRAdapter
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.pipelines import transformed

_METHODS: dict[str, list[Any]] = {
    "both": [MLLRAdapter, MAPAdapter],
    "mllr": [MLLRAdapter],
    "map": [MAPAdapter],
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="the model to start from")
    add_inputs(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", required=True, help="the adapted model to write")
    add("--method", choices=list(_METHODS), default="both", help="default: MLLR, then MAP")
    add("--unsupervised", action="store_true", help="adapt to the model's own transcripts")
    add("--pooled", action="store_true", help="one adaptation for all speakers: to a room or task")
    cache.add_options(parser)


def run(options: argparse.Namespace, console: Console) -> int:
    """Wrap the model's last step in adapters."""
    guard_output(options.output, options, replaces_model=True, in_place=True)
    model = load_model(options.model)
    cache.attach(fitted := unwrap(model), options, console)
    extractor, transformers, last = fitted.extractor, fitted.transformers, fitted.estimator
    reading = Job("Reading audio", lambda X, _: extractor.transform(X), console, optional=True)
    follow_model(options, fitted)
    given = read_inputs(options, console, transcripts=not options.unsupervised)
    guard_output(options.output, options, given.items, replaces_model=True, in_place=True)
    items, features = zip(*reading.results(given.items), strict=True)
    if extractor in transformers[:1]:
        X = transformed(transformers[1:], features)
    else:
        X = transformed(transformers, [item.audio for item in items])
    y = None if options.unsupervised else [item.text for item in items]
    speakers = {item.audio.speaker for item in items}
    # A model made for one person must also serve recordings that do not name them.
    per_speaker = len(speakers - {None}) > 1 and not options.pooled
    if per_speaker and None in speakers:
        console.warning("Utterances without a speaker are not used. Name them with --speaker.")
    changed = False
    console.note(f"Adapting to {count(len(items), 'utterance')}")
    for method in _METHODS[options.method]:
        console.detail(f"{method.__name__} ...")
        last = method(last, per_speaker=per_speaker).fit(X, y)
        changed |= any(adaptation.kinds for adaptation in last.adaptations_.values())
    if not changed:
        raise ValueError("There is too little speech to adapt to, so no model was written.")
    steps = [(f"step{i}", step) for i, step in enumerate(transformers)]
    if isinstance(model, Pipeline):
        steps = model.steps[:-1] if len(model) == len(steps) + 1 else steps
    cache.detach(adapted := Pipeline([*steps, ("adapter", last)]) if steps else last)
    save(adapted, options.output)
    console.note(f"Wrote {options.output}")
    if per_speaker:
        console.note(
            f"It is adapted to {count(len(speakers - {None}), 'speaker')}: name them in a "
            "manifest, or with --speaker, when you use it."
        )
    return 0
