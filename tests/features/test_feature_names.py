"""``get_feature_names_out`` names the column that it stands over."""

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import FeatureUnion, make_pipeline, make_union

import skhmtsr as s

AUDIO = [(np.random.default_rng(seed).normal(size=2000) / 9, 8000) for seed in range(3)]
LABELS = [np.arange(23) % 3] * 3


def columns(*steps, y=None):
    pipeline = make_pipeline(*steps)
    frames = np.asarray(pipeline.fit_transform(AUDIO, y)[0])
    names = pipeline.get_feature_names_out()
    assert names.dtype == object and len(set(names)) == len(names)
    return dict(zip(names, frames.T, strict=True))


@pytest.mark.parametrize(
    ("energy", "first"), [("c0", "mfcc0"), ("log", "log_energy"), ("none", "mfcc1")]
)
def test_cepstra_keep_their_numbers(energy, first):
    named = columns(s.MFCCExtractor(energy=energy))
    assert next(iter(named)) == first
    np.testing.assert_allclose(named["mfcc3"], columns(s.MFCCExtractor())["mfcc3"], atol=1e-4)


def test_names_follow_derivatives_and_neighbours_through_a_pipeline():
    deltas, splicer = s.DeltaStacker(method="backward"), s.FrameSplicer(context=1)
    named = columns(s.PLPExtractor(), s.CepstralNormalizer(), deltas, splicer)
    now = named["plp4(t)"]
    np.testing.assert_array_equal(named["plp4(t+1)"][:-1], now[1:])
    np.testing.assert_allclose(named["delta_plp4(t)"], now - named["plp4(t-1)"], atol=1e-5)
    np.testing.assert_allclose(named["delta_delta_plp4(t)"][2:], np.diff(now, 2), atol=1e-5)


def test_trained_and_wrapped_transformers_have_names():
    def names(step):
        return list(columns(s.MFCCExtractor(n_coefficients=2), step, y=LABELS))

    assert names(s.LDAProjector(n_components=2, context=1)) == ["ldaprojector0", "ldaprojector1"]
    assert names(s.PhonePosteriors(classifier=LogisticRegression())) == ["0", "1", "2"]
    assert names(s.PerFrame(PCA(1))) == ["pca0"]
    parts = [("d", s.DeltaStacker(order=0)), ("n", "drop"), ("p", PCA(1)), ("x", "passthrough")]
    expected = ["d__mfcc0", "d__mfcc1", "p__pca0", "x__mfcc0", "x__mfcc1"]
    assert names(s.PerFrame(FeatureUnion(parts))) == expected
    both = columns(s.PerFrame(make_union(s.MFCCExtractor(), s.PLPExtractor())))
    assert list(both)[12:14] == ["mfccextractor__mfcc12", "plpextractor__plp0"]


def test_the_input_is_checked():
    step = s.DeltaStacker(order=1)
    assert step.get_feature_names_out(["a"]).tolist() == ["a", "delta_a"]
    for unfitted in step, s.CepstralNormalizer():
        with pytest.raises(NotFittedError):
            unfitted.get_feature_names_out()
    assert step.fit([np.ones((4, 1))]).get_feature_names_out().tolist() == ["x0", "delta_x0"]
    with pytest.raises(ValueError, match="should have length equal"):
        step.get_feature_names_out(["a", "b"])
