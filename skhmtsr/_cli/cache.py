"""Where the commands keep encoded speech."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from skhmtsr._cli.console import Console, one_line
from skhmtsr._data.user_cache import user_cache
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._features.encoder import PretrainedEncoder

_NOTE = "about-skhmtsr-cache.txt"  # explains the folder, and shows that its place has been told


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--cache`` and ``--no-cache``."""
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--cache",
        metavar="DIR",
        help="keep encoded speech in this folder, so that it is encoded only once "
        "(default: 'encoded' in $SKHMTSR_CACHE, or in skhmtsr's folder in your system's cache)",
    )
    add("--no-cache", action="store_true", help="neither use nor keep encoded speech")


def _encoders(model: Any) -> Iterator[PretrainedEncoder]:
    """Yield every encoder in a model, fitted or not."""
    if isinstance(model, PretrainedEncoder):
        yield model
    elif isinstance(model, BaseEstimator | FittedModel):
        parts = [step for _, step in model.steps] if isinstance(model, Pipeline) else []
        parts += model.transformers if isinstance(model, FittedModel) else []
        for part in (*parts, getattr(model, "estimator", None), getattr(model, "estimator_", None)):
            yield from _encoders(part)


def _prepared(place: Path, limit: float, console: Console) -> str | None:
    """Make the folder, saying where it is the first time. Return None if it cannot be used."""
    try:
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (place / _NOTE).exists() and not console.quiet:
            about = f"up to {limit / 1000:g} GB, dropping what was used longest ago"
            (place / _NOTE).write_text(
                f"skhmtsr keeps encoded speech here, {about}.\nIt can be deleted at any time. "
                "Keep it as private as the recordings.\n"
            )
            console.note(
                f"Encoded speech is kept in {place} ({about}). --cache DIR or --no-cache "
                "changes that."
            )
    except OSError as error:
        console.warning(f"Encoded speech cannot be kept. {one_line(error)} Try --cache DIR.")
        return None
    return os.fspath(place)


def attach(model: Any, options: argparse.Namespace, console: Console | None = None) -> None:
    """Give a model's encoders the cache that the options ask for, whatever they were saved with."""
    if not (encoders := list(_encoders(model))):
        return
    place = None
    if not options.no_cache:
        folder = Path(options.cache).expanduser() if options.cache else user_cache() / "encoded"
        console = console or Console(getattr(options, "quiet", False))
        place = _prepared(folder.absolute(), encoders[0].cache_limit, console)
    for encoder in encoders:
        encoder.cache_dir = place


def detach(model: Any) -> None:
    """Take the cache's path out of a model that is about to be saved."""
    for encoder in _encoders(model):
        encoder.cache_dir = None


def keep_context(extractor: Any, earlier: Any) -> None:
    """Give a new encoder the context of an earlier model's, so that cached speech stays valid."""
    context = getattr(earlier, "context_", None)
    if isinstance(extractor, PretrainedEncoder) and extractor.context == "speech" and context:
        with contextlib.suppress(ValueError):  # it is of another network
            if context.is_speech:
                clone(extractor).set_params(context=context).fit()
                extractor.set_params(context=context)
