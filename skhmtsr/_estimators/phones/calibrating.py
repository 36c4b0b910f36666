"""Calibrate a trained model's confidences without training a second one from the start."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.jit import Array
from skhmtsr._data.utterance import Utterance
from skhmtsr._decoding.batch import Batch
from skhmtsr._decoding.calibration import calibration
from skhmtsr._decoding.keyword_scores import keyword_calibration
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._decoding.tuning import HeldOut
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._estimators.held_out import FEWEST_UTTERANCES, split
from skhmtsr._training.corpus import Corpus
from skhmtsr._training.expectation import accumulate_labels

_SECONDS, _PASSES = 200.0, 2
# The tying and the earlier stages were trained on the held-out speech, which raises the log odds
# of its words: on development speakers, by about this much over the minutes of training speech.
_LEAKAGE, _MOST_LEAKAGE = 3.0, 0.6


def _estimated_again(
    stage: FittedModel, data: Supervision, labels: Sequence[Array], chosen: Array
) -> AcousticModel:
    """Return the stage's model with every pdf estimated anew from some of the data."""
    corpus = Corpus([data.features[i] for i in chosen], np.take(data.weights, chosen), stage.n_jobs)
    pdfs = stage.acoustic.emissions
    for _ in range(_PASSES):
        pdfs = pdfs.updated(accumulate_labels(pdfs, corpus, [labels[i] for i in chosen]))
    return replace(stage.acoustic, emissions=pdfs)


def calibrated(
    stage: FittedModel, utterances: Sequence[Utterance], data: Supervision, labels: Sequence[Array]
) -> AcousticModel:
    """Return a stage's model with a calibration, if enough of its aligned data is transcribed."""
    model = stage.acoustic
    is_known = np.array([reference.confidence is None for reference in data.references])
    if len(known := np.flatnonzero(is_known)) < FEWEST_UTTERANCES:
        return model
    sentences = [data.references[i].words for i in known]
    seconds = [len(data.features[i]) / model.frame_rate for i in known]
    speakers = [data.utterances[i].speaker for i in known]
    rest, held = (known[part] for part in split(sentences, speakers, seconds, _SECONDS))
    rest = np.union1d(rest, np.flatnonzero(~is_known))
    twin = stage.with_acoustic(_estimated_again(stage, data, labels, rest))
    twin = twin.without_sentences([data.references[i] for i in held])
    # Under another name, a speaker is adapted to as in use: without the transcripts.
    unseen = [utterances[data.positions[i]] for i in held]
    unseen = [u if u.speaker is None else replace(u, speaker=f"{u.speaker}\0") for u in unseen]
    minutes = sum(map(len, data.features)) / model.frame_rate / 60
    try:
        # The first prediction gives the same warnings, or the same error.
        with warnings.catch_warnings(action="ignore"):
            head, references = twin.head, [data.references[i] for i in held]
            folds = [
                HeldOut(head, b.model, b.utterances, [references[i] for i in b.positions])
                for b in map(Batch.ready, twin.adapt(unseen))
            ]
            weights = calibration(folds, -min(_LEAKAGE / minutes, _MOST_LEAKAGE))
            keywords = keyword_calibration(folds)
    except ValueError:
        return model
    return replace(model, calibration=weights, keyword_calibration=keywords)
