"""What every stage gets from the engine: its scale, its settings and its weights."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skhmtsr as sk
from skhmtsr._acoustic.scale import SearchDefaults
from skhmtsr._decoding.word_head import WordHead
from skhmtsr._search import beam

CLIPS = sk.datasets.make_spoken_digits(48, n_speakers=2, n_words=2)


def features(**options):
    steps = sk.MFCCExtractor(**options), sk.DeltaStacker(), sk.CepstralNormalizer()
    return make_pipeline(*steps).fit_transform(CLIPS.data)


@pytest.fixture(scope="module")
def X():
    return features()


@pytest.fixture(scope="module")
def phones(X):
    return sk.PhoneHMM(CLIPS.lexicon, n_mix=1, n_iter=0).fit(X, CLIPS.target)


def test_bare_features_are_taken_at_the_models_frame_rate():
    X = features(hop_length=0.005)
    model = sk.TriphoneClusterer(sk.PhoneHMM(CLIPS.lexicon, n_mix=1, n_iter=0), n_mix=1, n_iter=0)
    model.fit(X, CLIPS.target)
    assert model.decode([X[0].data])[0].words == model.decode(X[:1])[0].words
    assert model.align([X[0].data])[0].duration == len(X[0].data) / 200


def test_the_acoustic_model_supplies_what_is_automatic(X, phones):
    def settings(model, acoustic=None):
        found = model._head().decoder(acoustic or model._acoustic).settings
        return found.lm_weight, found.word_penalty, found.beam

    tied = sk.TriphoneClusterer(phones, n_mix=1, n_iter=0, min_gain=0, min_occupancy=20)
    assert settings(phones) == (11, 0, 160)
    assert settings(tied.fit(X, CLIPS.target)) == (18, 12, 160)
    tuned = replace(tied._acoustic, tuned=SearchDefaults(2.0, 1.0, beam_scale=0.25))
    assert settings(tied, tuned) == (2, 1, 40) and tuned.training_beam == 37.5
    assert settings(tied.set_params(lm_weight=5.0), tuned) == (5, 1, 40)


def test_get_params_lists_what_set_params_takes():
    model = sk.make_recognizer(CLIPS.lexicon)
    names = {f"recognizer__{name}" for name in sk.PhoneHMM._search_parameters}
    assert names <= model.get_params().keys()
    assert clone(model.set_params(recognizer__beam=99.0)).get_params()["recognizer__beam"] == 99
    deep = "recognizer__estimator__estimator__estimator__beam"
    for name, value in (deep, 77.0), ("recognizer__beam", 55.0):
        params = model.set_params(**model.get_params() | {name: value}).get_params()
        assert params[deep] == params["recognizer__beam"] == value


STAGES = [
    lambda model: sk.TriphoneClusterer(model, n_mix=1, n_iter=0),
    lambda model: sk.SpeakerAdaptiveTrainer(model, n_iter=1),
    lambda model: sk.MAPAdapter(model),
    lambda model: sk.MLLRAdapter(model),
]


@pytest.mark.parametrize("stage", STAGES)
def test_a_weight_counts_as_repetitions(X, phones, stage):
    counts = np.resize([2, 0, 1], len(X))
    repeated = np.repeat(np.arange(len(X)), counts)
    fitted = (
        stage(phones).fit(X, CLIPS.target, sample_weight=counts),
        stage(phones).fit(X[repeated], CLIPS.target[repeated]),
        stage(phones).fit(X, CLIPS.target),
    )
    weighted, twin, plain = (model.align(X[1:2], CLIPS.target[1:2])[0].score for model in fitted)
    assert abs(weighted - twin) < 0.02 * abs(weighted - plain)


def test_the_passes_for_a_transform_search_a_large_graph_in_full(X, phones, monkeypatch):
    model = sk.SpeakerAdaptiveTrainer(phones, n_iter=1).fit(X, CLIPS.target)
    limits, first_pass = [], WordHead.first_pass

    def spy(head, *arguments):
        limits.append((head.settings.acoustic_scale, head.settings.beam, head.settings.max_active))
        return first_pass(head, *arguments)

    monkeypatch.setattr(WordHead, "first_pass", spy)
    wide = model.predict([X[0].data])
    monkeypatch.setattr(beam, "_LARGE_GRAPH", 0)
    assert model.predict([X[0].data]) == wide
    assert limits == 4 * [(1, 160, 5000)]
