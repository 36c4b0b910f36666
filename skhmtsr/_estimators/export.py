"""Find what a model file would tell about its training corpus, and write a copy without it.

Both work on each object's attributes as a model file has them, so they reach every model inside
another, fitted or not.
"""

import os
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np
from sklearn.base import BaseEstimator

from skhmtsr._data.model_file import write_model
from skhmtsr._data.model_nodes import Encoder
from skhmtsr._data.text import PathLike
from skhmtsr._data.training_record import TrainingRecord
from skhmtsr._data.validation import attributes
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._estimators.base.pipelines import is_fitted
from skhmtsr._estimators.hybrid import HybridHMM
from skhmtsr._estimators.phones.words import of_language
from skhmtsr._features.encoder.transformer import PretrainedEncoder, portable
from skhmtsr._language.letters import as_rules
from skhmtsr._language.summary import TextSummary

State = dict[str, Any]

_FOLDERS = ("cache_dir", "checkpoint_dir")
# Attributes that recognition does without, and what takes their place.
_BLANKS: State = {
    **dict.fromkeys((*_FOLDERS, "text", "voices_")),
    "skipped_": [],
    "_waiting": [],
    "_digests": np.zeros(0, np.int64),
}
# Tiers are often named after speakers, and any other option may be a path.
_PUBLIC_OPTIONS = ("kind", "open_vocabulary", "fine_tune", "plain", "keep_stress", "hold_out")


def _is_file_name(value: Any) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike) and value != "auto"


def _in_folder(encoder: PretrainedEncoder) -> bool:
    return (
        encoder.revision_ is None if hasattr(encoder, "revision_") else os.path.isdir(encoder.model)
    )


@dataclass
class PrivateMaterial:
    """What a model holds of its corpus, beside a vocabulary and n-gram statistics."""

    sentences: set[tuple[str, ...]] = field(default_factory=set)
    lines: set[str] = field(default_factory=set)  # of further text
    speakers: set[str] = field(default_factory=set)
    voices: set[str] = field(default_factory=set)  # the speakers whose voices are described
    names: set[str] = field(default_factory=set)  # of files, folders, utterances and tiers
    n_waiting: int = 0  # utterances whose features are kept
    n_checksums: int = 0

    def _add_record(self, record: TrainingRecord) -> None:
        self.speakers.update(record.speakers)
        self.names.update(u.name for u in (record.held_out.utterances if record.held_out else ()))
        for name, value in record.options.items():
            if name not in (*_PUBLIC_OPTIONS, "encoder", "encoding", "set"):
                self.names.update(value if isinstance(value, list) else [value])

    def add(self, item: Any, state: State) -> State:
        """Note what one object holds."""
        if isinstance(item, TrainingRecord):
            self._add_record(item)
        if not isinstance(item, BaseEstimator):
            return state
        for transcripts in state.get("_transcripts", {}).values():
            self.sentences.update(() if isinstance(transcripts, TextSummary) else transcripts)
        if files := state.get("_files"):
            texts = files.lines.values() if isinstance(files.lines, dict) else [files.lines]
            self.lines.update(line for text in texts for line in text.split("\n") if line)
        voices = [*state.get("adaptations_", ()), *getattr(state.get("voices_"), "names", ())]
        self.voices.update(str(name) for name in voices if name is not None)
        self.speakers |= self.voices
        paths = (state.get(name) for name in (*_FOLDERS, "letters", "text"))
        self.names.update(map(str, filter(_is_file_name, paths)))
        self.names.update(state.get("_folders", {}).values())
        self.names.update(str(name) for name, _ in state.get("skipped_", ()))
        self.n_waiting += len(state.get("_waiting", ()))
        self.n_checksums += len(state.get("_digests", ()))
        return state


def private_material(model: Any) -> PrivateMaterial:
    """Return what ``save`` would write of a model's corpus."""
    material = PrivateMaterial()
    Encoder(material.add).value(model, type(model).__name__)
    return material


def _public_record(record: TrainingRecord) -> TrainingRecord:
    options = {
        name: value
        for name, value in record.options.items()
        if name in _PUBLIC_OPTIONS or (name == "encoder" and not os.path.isabs(value))
    }
    if numbers := [s for s in record.options.get("set", ()) if isinstance(s[1], int | float)]:
        options["set"] = numbers
    held_out = record.held_out and replace(record.held_out, names="", utterances=())
    return replace(record, options=options, speakers=(), held_out=held_out)


def _without_sentences(model: Any) -> dict[str | None, TextSummary]:
    vocabularies = unwrap(model).head.vocabularies if is_fitted(model) else {}
    return {
        name: vocabulary.sources.summary(of_language(model.language_model, name) is None)
        for name, vocabulary in vocabularies.items()
    }


def _public_state(with_encoder: bool, item: Any, state: State) -> State:
    """Return an object's attributes without what is private."""
    if isinstance(item, TrainingRecord):
        return attributes(_public_record(item))
    if not isinstance(item, BaseEstimator):
        return state
    if "_fit_X" in state or "support_vectors_" in state:
        raise ValueError(
            f"Cannot export a model with a {type(item).__name__}, which keeps frames of the "
            "training speech. Use another estimator there."
        )
    if isinstance(item, PretrainedEncoder):
        if hasattr(item, "fingerprint_"):  # nobody else has the folder, so its layers go along
            is_local = _in_folder(item) and item.front_end_.startswith("whisper")
            state = attributes(portable(item, with_weights=with_encoder or is_local))
        elif _in_folder(item):
            state["model"] = os.path.basename(os.path.abspath(item.model))
    if isinstance(item, HybridHMM):  # only training reads these two
        is_folder = os.path.isabs(item.encoder) or os.path.isdir(item.encoder)
        name = os.path.basename(os.path.abspath(item.encoder)) if is_folder else item.encoder
        state |= {"encoder": name, "device": "cpu"}
    state |= {name: blank for name, blank in _BLANKS.items() if name in state}
    if "_transcripts" in state:
        state["_transcripts"] = _without_sentences(item)
    if "adaptations_" in state:  # one for all speakers serves new ones too
        state["adaptations_"] = {k: v for k, v in state["adaptations_"].items() if k is None}
    if state.get("_heard"):
        state["_heard"] = frozenset()
    files = attributes(item).get("_files")
    if _is_file_name(letters := state.get("letters")):
        state["letters"] = (
            files.rules if files else as_rules(letters) if os.path.isfile(letters) else None
        )
    if files:
        state["_files"] = replace(files, letters=state["letters"], text=None, lines="")
    return state


def export(model: Any, path: PathLike, *, with_encoder: bool = False) -> None:
    """Write a copy of a model that is fit to share, and gives the same words for new speakers.

    The copy has no training sentence, speaker name, voice, path or audio. It keeps the acoustic
    parameters, the vocabulary with its counts, the probabilities of word pairs, and any lexicon,
    language model or grammar that was given. Runs of rare words can be pieced together from the
    pairs. A Whisper encoder keeps its ``context_``: averages over 30 seconds of the speech, in no
    order. The copy can be adapted, but its word pairs cannot learn from further ``text``.

    Parameters
    ----------
    model : estimator
        A fitted classifier or recogniser, a Pipeline that ends in one, or a search over either.
        It is not changed.
    path : path-like
        The file to create or replace. :func:`load` reads it.
    with_encoder : bool, default=False
        Include the layers of a :class:`PretrainedEncoder` that the model uses, and their licence,
        so that it needs no download. A Whisper encoder from a folder is always included.
    """
    unwrap(model)
    model = getattr(model, "best_estimator_", model)
    write_model(model, path, partial(_public_state, with_encoder))
