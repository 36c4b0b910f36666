import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

import skhmtsr as sk
from skhmtsr import SpeakerIdentifier


@pytest.fixture(scope="module")
def digits():
    return sk.datasets.make_spoken_digits(80, n_speakers=4)


def test_it_is_searched_saved_and_fitted_on_the_utterances_own_labels(digits, tmp_path):
    model = make_pipeline(sk.MFCCExtractor(n_coefficients=20), SpeakerIdentifier(memory=tmp_path))
    search = GridSearchCV(model, {"speakeridentifier__n_components": [1, 32]}, cv=2)
    one, many = search.fit(digits.data, digits.speakers).cv_results_["mean_test_score"]
    assert many > max(one, 0.8)  # of four voices, each known from ten words
    sk.save(model.fit(digits.data), tmp_path / "who.model")
    loaded = sk.load(tmp_path / "who.model")
    assert loaded.score(digits.data, digits.speakers) > 0.95
    logs = loaded.predict_log_proba(digits.data)
    assert np.exp(logs) == pytest.approx(model.predict_proba(digits.data))
    with pytest.raises(ValueError, match="front ends do not match"):
        model[-1].predict(sk.PLPExtractor(n_coefficients=20).fit_transform(digits.data[:1]))


def test_one_gaussian_gives_the_map_estimate_worked_by_hand():
    random = np.random.default_rng(0)
    X, new = [random.normal(k, size=(10 + k, 3)) for k in range(2)], random.normal(size=(4, 3))
    centre, spread = np.vstack(X).mean(axis=0), np.vstack(X).std(axis=0)
    means = [(frames.sum(axis=0) + 5 * centre) / (len(frames) + 5) for frames in X]
    scores = np.array([norm.logpdf(new, mean, spread).sum() / 2 for mean in means])
    model = SpeakerIdentifier(1, tau=5).fit(X, ["a", "b"])
    assert model.predict_proba([new])[0] == pytest.approx(softmax(scores), abs=1e-4)


def test_real_speakers_are_known_in_words_that_training_lacked(corpus_folder):
    digits = sk.datasets.load_fsdd(corpus_folder("fsdd"))
    kept = digits.takes < 5
    X = sk.MFCCExtractor(n_coefficients=20).fit_transform(digits.data[kept])
    words = np.unique(digits.target[kept], return_inverse=True)[1] % 5
    scores = cross_val_score(
        SpeakerIdentifier(), X, digits.speakers[kept], groups=words, cv=LeaveOneGroupOut()
    )
    assert scores.mean() > 0.85
