import numpy as np
import pytest
from scipy.linalg import subspace_angles
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import skhmtsr as s


@pytest.fixture
def labelled():
    rng = np.random.default_rng(0)
    means, mixing = rng.normal(size=(5, 7)), rng.normal(size=(7, 7))
    y = [rng.integers(5, size=n) for n in (300, 500, 200)]
    return [(means[labels] + rng.normal(size=(len(labels), 7))) @ mixing + 9 for labels in y], y


@pytest.mark.parametrize("mllt", [False, True])
def test_spans_the_directions_of_scikit_learn(labelled, mllt):
    X, y = labelled
    theirs = LinearDiscriminantAnalysis(solver="eigen").fit(np.concatenate(X), np.concatenate(y))
    ours = s.LDAProjector(n_components=3, mllt=mllt).fit(X, y)
    assert subspace_angles(ours.components_.T, theirs.scalings_[:, :3]).max() < 0.01


def test_context_is_splicing(labelled):
    X, y = labelled
    own = s.LDAProjector(n_components=3, context=1).fit_transform(X, y)
    steps = make_pipeline(s.FrameSplicer(context=1), s.LDAProjector(n_components=3))
    np.testing.assert_allclose(own[0], steps.fit_transform(X, y)[0], atol=1e-2)


def test_constant_and_repeated_columns_do_no_harm(labelled):
    X, y = labelled
    wider = [np.column_stack([x, x[:, 0], np.ones(len(x))]) for x in X]
    assert np.isfinite(s.LDAProjector().fit_transform(wider, y)[0]).all()


@pytest.mark.parametrize(
    ("n_words", "last"), [(1, s.LeftRightGMMHMM(n_mix=1)), (2, s.ConnectedDigitDecoder(n_mix=1))]
)
def test_aligns_labels_and_transcripts_by_itself(n_words, last):
    train = s.datasets.make_spoken_digits(120, n_words=n_words)
    test = s.datasets.make_spoken_digits(30, n_words=n_words, random_state=1)
    front = s.MFCCExtractor(), s.FrameSplicer(context=2), s.LDAProjector(n_components=15)
    model = make_pipeline(*front, last).fit(train.data, train.target)
    assert model[-1].n_features_in_ == 15
    assert model.score(test.data, test.target) > 0.9
