"""Note the options of a training run in its model, and take them back for ``train --like``."""

import argparse
import os
from collections.abc import Mapping
from typing import Any

from skhmtsr._cli.console import Console
from skhmtsr._cli.models import load_model
from skhmtsr._data.training_record import HeldOutResult, record_in
from skhmtsr._estimators.base.fitted import FittedModel, unwrap

_FILES = ("lexicon", "lm", "grammar", "letters", "text_files", "untranscribed")
_SETTINGS = (
    *("kind", "encoder", "fine_tune", "open_vocabulary", "plain", "tier", "speaker"),
    *("encoding", "keep_stress", "set", "hold_out"),
)
_UNSET: tuple[Any, ...] = (None, [], "auto")


def flag(name: str) -> str:
    """Return an option as it is typed."""
    return f"--{name.removesuffix('_files').replace('_', '-')}"


def given_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the options that shape a model, with files by paths that hold in any folder."""
    values = vars(options) | {"tier": options.tier or options.known_tiers}
    given = {name: values[name] for name in (*_SETTINGS, *_FILES) if values.get(name)}
    for name, value in given.items():
        if name in _FILES or (name == "encoder" and os.path.isdir(value)):
            is_list = isinstance(value, list)
            given[name] = list(map(os.path.abspath, value)) if is_list else os.path.abspath(value)
    return {name: value for name, value in given.items() if value not in _UNSET}


def as_arguments(options: Mapping[str, Any]) -> list[str]:
    """Return noted options as the arguments that would give them."""
    arguments = []
    for name, value in options.items():
        for each in value if isinstance(value, list) else [value]:
            text = "{}={}".format(*each) if name == "set" else str(each)
            arguments += [flag(name)] if each is True else [flag(name), text]
    return arguments


def options_of(model: FittedModel) -> dict[str, Any]:
    """Return the options that a model was trained with, or as many as can be told from it."""
    if record := record_in(model.root):
        return dict(record.options)
    evident = {
        "kind": "phones" if model.has_phones else "words" if model.classifies else "connected",
        "encoder": str(getattr(model.extractor, "model", "")),
        "open_vocabulary": getattr(model.root, "open_vocabulary", False),
    }
    return {name: value for name, value in evident.items() if value}


def _held_by(model: FittedModel) -> dict[str, Any]:
    """Return what a model holds of the files that it was trained with."""
    settings = unwrap(model.root).settings
    letters, text = settings.get("letters"), settings.get("text")
    held = {
        "lexicon": settings.get("lexicon"),
        "sentences": settings.get("language_model") or settings.get("grammar"),
        "letters": letters if isinstance(letters, Mapping) else None,
        "text_files": text if isinstance(text, list) else None,
    }
    return {name: value for name, value in held.items() if value}


def take_options(options: argparse.Namespace, console: Console) -> HeldOutResult | None:
    """Fill in the options that were not given from ``--like``, and return its held-out result."""
    model = unwrap(load_model(options.like))
    record, earlier = record_in(model.root), options_of(model)
    options.set = [*earlier.pop("set", ()), *options.set]
    if options.lm or options.grammar:
        earlier = {name: value for name, value in earlier.items() if name not in ("lm", "grammar")}
    taken = {
        name: value
        for name, value in earlier.items()
        if name in (*_SETTINGS, *_FILES) and getattr(options, name) in _UNSET
    }
    # A file is read again, since it may have been corrected. If it is gone, the model's copy does.
    options.inherited, options.earlier_extractor = _held_by(model), model.extractor
    for name in [name for name in taken if name in _FILES]:
        paths = taken[name] if isinstance(taken[name], list) else [taken[name]]
        if gone := next((path for path in paths if not os.path.exists(path)), None):
            del taken[name]
            remedy = "it is not used" if name == "untranscribed" else "the model's copy is used"
            console.warning(f"{gone}, the {flag(name)} of {options.like}, is gone, so {remedy}.")
    arguments = as_arguments(taken | {"set": options.set})
    console.note(f"Options from {options.like}: {' '.join(arguments) or 'none'}")
    if record is None:
        console.warning(
            f"{options.like} does not record how its transcripts were read. If it was trained "
            "with --plain, --tier or --set, give them again."
        )
    options.known_tiers = taken.pop("tier", [])
    vars(options).update(taken)
    return record.held_out if record else None
