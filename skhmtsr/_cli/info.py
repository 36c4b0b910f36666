"""Say what a model is, how it was trained, what it needs, and what private material it holds."""

import argparse
import json
import os
import shlex
from typing import Any

from skhmtsr._cli.console import Console, count, listed
from skhmtsr._cli.hold_out import describe
from skhmtsr._cli.like import as_arguments, options_of
from skhmtsr._cli.models import words_of_model
from skhmtsr._data.model_file import load
from skhmtsr._data.training_record import record_in
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._estimators.export import PrivateMaterial, private_material
from skhmtsr._features.encoder import PretrainedEncoder

_WHAT_REMAINS = {  # by whether the model has phones
    True: "the sounds that it learned, its vocabulary with word counts, the n-gram statistics of "
    "word pairs, and any lexicon, language model or grammar that it was given. Names that were "
    "spoken are in the vocabulary, and runs of rare words can be pieced together from the pairs.",
    False: "its vocabulary, the sound of each word, and any grammar that it was given.",
}
_CONTEXT = (
    " For its encoder, it holds averages over 30 seconds of the training speech, in no order and "
    "with no audio."
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument("-f", "--format", choices=("text", "json"), default="text")


def encoder_of(model: FittedModel) -> Any:
    """Return a model's pretrained encoder, or None."""
    return model.extractor if isinstance(model.extractor, PretrainedEncoder) else None


def what_remains(model: FittedModel) -> str:
    """Return what even an exported model tells about its corpus."""
    context = getattr(model.extractor, "context_", None)
    return _WHAT_REMAINS[model.has_phones] + _CONTEXT * bool(context and context.is_speech)


def needs(model: FittedModel) -> str:
    """Return what a computer must have to run a model."""
    if model.extractor is None:
        return "features made in Python, since it does not read audio."
    if (encoder := encoder_of(model)) is None:
        return "skhmtsr alone, with no download."
    is_whisper = getattr(encoder, "front_end_", "").startswith("whisper")
    package = f"skhmtsr with the extra '{'whisper' if is_whisper else 'encoder'}'"
    if licence := getattr(encoder, "licence_", None):
        first_line = licence.strip().partition("\n")[0]
        return f"{package}, and no download. The encoder is inside. {first_line}"
    if getattr(encoder, "revision_", "") is None:
        return f"{package}, and the encoder in the folder {encoder.model}."
    return (
        f"{package}, and the encoder {encoder.model}, which is downloaded on first use "
        "('skhmtsr export --with-encoder' includes it)."
    )


def holdings(material: PrivateMaterial) -> list[str]:
    """Return a phrase for each kind of private material."""
    speakers, names = sorted(material.speakers), sorted(material.names)
    phrases = [
        (material.sentences, f"{count(len(material.sentences), 'training sentence')}"),
        (material.lines, f"{count(len(material.lines), 'line')} of further text"),
        (speakers, f"the names of {count(len(speakers), 'speaker')} ({listed(speakers, 12)})"),
        (material.voices, f"a description of the voices of {len(material.voices):,} of them"),
        (names, f"{count(len(names), 'name')} of files or tiers ({listed(names, 3)})"),
        (material.n_waiting, f"the features of {count(material.n_waiting, 'utterance')}"),
        (material.n_checksums, "checksums of the training speech"),
    ]
    return [phrase for present, phrase in phrases if present]


def _kind(model: FittedModel) -> str:
    units = "phones or letters" if model.has_phones else "whole words"
    encoder = encoder_of(model)
    return f"a model of {units}" + (f" on {encoder.model}" if encoder else "")


def run(options: argparse.Namespace, console: Console) -> int:
    """Print a line for each question."""
    loaded = load(options.model)
    model, material = unwrap(loaded), private_material(loaded)
    record = record_in(model.root)
    held_out, private = record and record.held_out, holdings(material)
    arguments, n_words = as_arguments(options_of(model)), len(set(words_of_model(model)))
    unknown = "not recorded, as in a model from Python or from an earlier release"
    lines = {
        "Model": f"{record.summary if record else _kind(model)}; {count(n_words, 'word')}",
        "File": f"{options.model}, {os.path.getsize(options.model) / 1e6:.1f} MB",
        "Trained on": record.corpus if record else unknown,
        "Options": (shlex.join(arguments) or "none") + ("" if record else ", as far as it shows"),
        "Held out": f"{describe(held_out)} {held_out.names}".strip() if held_out else "nothing",
        "It needs": needs(model),
        "Private": "; ".join(private) + ". 'skhmtsr export' writes a copy without these."
        if private
        else "no training sentence, speaker name, path or audio.",
        "It also holds": what_remains(model),
    }
    if any(hasattr(stage, "adapt_unseen") for stage in model.stages[:1]):
        lines["Model"] += "; adapted"
    if options.verbose:
        lines["Estimator"] = repr(loaded)
        if licence := getattr(model.extractor, "licence_", None):
            lines["Licence of the encoder"] = licence
    if options.format == "json":
        summary: dict[str, Any] = {k.lower().replace(" ", "_"): v for k, v in lines.items()}
        summary |= {"options": arguments, "private": private, "n_words": n_words}
        for name in ("word_error", "character_error"):
            summary[name] = held_out and getattr(held_out, name)
        print(json.dumps(summary, ensure_ascii=False, indent=2))
    else:
        print("\n".join(f"{name}: {text}" for name, text in lines.items()))
    return 0
