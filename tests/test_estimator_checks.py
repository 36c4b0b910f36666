"""scikit-learn's own checks, on every model that has no run of them beside its other tests.

The checks give tables, so each utterance has one frame, each unit one state, and y holds numbers.
"""

import inspect
import warnings
from pathlib import Path
from unittest import SkipTest

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.base import BaseEstimator, is_classifier
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

import skhmtsr as s
from skhmtsr._estimators.speakers import SpeakerIdentifier

LEXICON = s.Lexicon({str(word): "abc"[word % 3] for word in range(-1, 10)})

# These subtract predictions, which are text, or give floats as transcripts. A recogniser goes
# through them with its words read as numbers.
NUMERIC = {
    "check_estimators_nan_inf",
    "check_estimators_pickle",
    "check_fit_idempotent",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
}
WEIGHTS = "check_sample_weight_equivalence_on_dense_data"
EXCEPTIONS = {
    "classifier": {WEIGHTS: "weights equal repeats to single precision only"},
    "recogniser": {WEIGHTS: "repeats count in the language model too, and weights do not"},
    "PhonePosteriors": {
        "check_methods_sample_order_invariance": "the network computes in single precision"
    },
}


def words():
    return s.LeftRightGMMHMM(1, 1, n_iter=1)


def phones():
    return s.PhoneHMM(LEXICON, n_states=1, n_mix=1, n_iter=1)


class Numbers:
    """A recogniser of words that are numbers."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, np.asarray(y).astype(int), sample_weight)

    def predict(self, X):
        return np.array([float(text or "nan") for text in super().predict(X)])


class KLHMM(s.KLHMM):
    """Takes the checks' tables, which are no probabilities, as their logarithms."""

    @staticmethod
    def _probabilities(X):
        table = np.asarray(X)
        if table.ndim != 2 or not table.size or table.dtype.kind == "c":
            return X
        return softmax(table.astype(float), axis=1)

    def fit(self, X, y, sample_weight=None):
        return super().fit(self._probabilities(X), y, sample_weight)

    def predict(self, X):
        return super().predict(self._probabilities(X))


MODELS = [
    s.ConnectedDigitDecoder(1, 1, n_iter=1),
    phones(),
    s.TriphoneClusterer(phones(), n_mix=1, n_iter=1),
    s.SpeakerAdaptiveTrainer(words(), n_iter=1, min_frames=50, adapt_unseen=False),
    s.MAPAdapter(words()),
    s.MAPAdapter(phones()),
    s.MLLRAdapter(words()),
    s.OnlineAdapter(words()),
    s.LanguageTransfer(phones(), LEXICON, n_mix=1, n_passes=1),
    s.SubspaceGMM(phones(), n_components=2, n_iter=1),
    KLHMM(phones(), n_iter=1),
    s.SelfTrainer(phones()),
    s.HybridHMM(phones(), n_hidden=4, n_steps=2, tune=False),
    s.LDAProjector(words(), 1),
    s.PhonePosteriors(words(), n_iter=1, keep_fitted=False),
    s.BackgroundGMM(2),
    SpeakerIdentifier(2),
    s.PerFrame(StandardScaler()),
]
ELSEWHERE = {
    "features/test_checks.py": "MFCCExtractor PLPExtractor DeltaStacker FrameSplicer "
    "CepstralNormalizer",
    "estimators/words/test_isolated.py": "LeftRightGMMHMM DurationHMM",
    "features/encoder/test_transformer.py": "PretrainedEncoder",
}


def with_numbers(model):
    name = f"Numbers{type(model).__name__}"
    cls = type(name, (Numbers, type(model)), {"__module__": __name__})
    globals()[name] = cls  # where pickle looks for it
    return cls(**model.get_params(deep=False))


def test_every_public_estimator_is_checked():
    public = (getattr(s, name) for name in s.__all__)
    names = {c.__name__ for c in public if inspect.isclass(c) and issubclass(c, BaseEstimator)}
    assert names <= {*(type(m).__name__ for m in MODELS), *" ".join(ELSEWHERE.values()).split()}
    for file, checked in ELSEWHERE.items():
        source = (Path(__file__).parent / file).read_text(encoding="utf-8")
        assert "sklearn.utils.estimator_checks" in source
        assert all(name in source for name in checked.split())


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_scikit_learn_checks(model):
    kind = type(model).__name__
    if hasattr(model, "predict"):
        kind = "classifier" if is_classifier(model) else "recogniser"
    passed, failed = 0, {}
    for estimator, check in estimator_checks_generator(model):
        name = check.func.__name__
        if name in EXCEPTIONS.get(kind, ()):
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                check(
                    with_numbers(model) if kind == "recogniser" and name in NUMERIC else estimator
                )
            passed += 1
        except SkipTest:
            pass
        except Exception as error:
            failed[name] = repr(error)[:300]
    assert not failed, "\n".join(f"{name}: {error}" for name, error in failed.items())
    assert passed > 35
