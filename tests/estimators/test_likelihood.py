"""Likelihoods, information criteria and state posteriors, against an obvious forward-backward."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skhmtsr as s

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def drawn(random, n, n_states=3):
    """Sequences from a chain whose states each have two components."""
    stays = (np.repeat(np.arange(n_states), random.integers(5, 12, n_states)) for _ in range(n))
    return [
        np.c_[6.0 * states, 8.0 * random.integers(2, size=len(states))]
        + random.normal(size=(len(states), 2))
        for states in stays
    ]


def forward_backward(model, word, frames):
    means, deviations = model.means_[word], np.sqrt(model.variances_[word])
    parts = norm.logpdf(frames[:, None, None, :], means, deviations).sum(axis=3)
    scores = logsumexp(parts, b=model.weights_[word], axis=2)
    with np.errstate(divide="ignore"):
        steps = np.log(model.transitions_[word])
        alpha, beta = [np.log(np.eye(len(steps))[0]) + scores[0]], [steps[:, -1]]
        for ahead, behind in zip(scores[1:], scores[:0:-1], strict=True):
            alpha.append(logsumexp(alpha[-1][:, None] + steps[:, :-1], axis=0) + ahead)
            beta.insert(0, logsumexp(steps[:, :-1] + behind + beta[0], axis=1))
    total = logsumexp(alpha[-1] + beta[-1])
    return total, np.exp(np.add(alpha, beta) - total)


@pytest.mark.parametrize("seed", range(3))
def test_likelihoods_and_posteriors_are_those_of_the_plain_algorithm(seed):
    random = np.random.default_rng(seed)
    X, y = [0.1 * x + 3 * random.random(x.shape) for x in drawn(random, 30)], ["a", "b"] * 15
    model = s.LeftRightGMMHMM(3, 2, silence=False, skips=bool(seed % 2)).fit(X, y)
    totals, tables = model.score_samples(X[:4], y[:4]), model.predict_state_proba(X[:4], y[:4])
    for i in range(4):
        total, table = forward_backward(model, i % 2, X[i])
        own = [list(model.state_names_).index(f"{y[i]}/{k}") for k in range(3)]
        assert totals[i] == pytest.approx(total, rel=1e-5)
        np.testing.assert_allclose(tables[i][:, own], table, atol=3e-3)
    np.testing.assert_array_equal(model.score_samples(X), model.score_samples(X, model.predict(X)))
    deviance, n_frames = -2 * totals.sum(), sum(map(len, X[:4]))
    assert model.aic(X[:4], y[:4]) == pytest.approx(deviance + 2 * model.n_parameters_)
    assert model.bic(X[:4], y[:4]) == pytest.approx(
        deviance + np.log(n_frames) * model.n_parameters_
    )


def test_bic_finds_the_size_that_made_the_data():
    X, y = drawn(np.random.default_rng(0), 60), ["a"] * 60
    options = {"silence": False, "variance_floor": 0.01, "n_iter": 15, "tol": 0}
    sizes = [(1, 2), (3, 1), (3, 2), (3, 8), (9, 2)]
    criteria = {size: s.LeftRightGMMHMM(*size, **options).fit(X, y).bic(X, y) for size in sizes}
    assert min(criteria, key=criteria.get) == (3, 2)


def test_a_background_model_has_the_criteria_of_a_gaussian_mixture():
    X = drawn(np.random.default_rng(0), 40)
    model, frames = s.BackgroundGMM(4).fit(X), np.concatenate(X)
    parts = [
        multivariate_normal(*part).logpdf(frames)
        for part in zip(model.means_, model.covariances_, strict=True)
    ]
    deviance = -2 * logsumexp(parts, b=model.weights_[:, None], axis=0).sum()
    assert model.aic(X) == pytest.approx(deviance + 2 * 23, rel=1e-5)
    assert model.bic(X) == pytest.approx(deviance + np.log(len(frames)) * 23, rel=1e-5)


@pytest.fixture(scope="module")
def d():
    speech = s.datasets.make_spoken_digits(30, n_speakers=2)
    front = make_pipeline(s.MFCCExtractor(n_coefficients=8), s.CepstralNormalizer())
    X, y = front.fit_transform(speech.data), speech.target
    words = s.LeftRightGMMHMM(6, 1, n_iter=1).fit(X, y)
    phones = s.PhoneHMM(speech.lexicon, n_mix=1, n_iter=1).fit(X, y)
    return Bunch(audio=speech.data, front=front, X=X, y=y, words=words, phones=phones)


@pytest.mark.parametrize(
    "make",
    [
        lambda d: s.MLLRAdapter(d.words, constrained=True),
        lambda d: s.MAPAdapter(d.phones),
        lambda d: s.TriphoneClusterer(d.phones, n_mix=1, n_iter=0, min_occupancy=10, min_gain=10),
    ],
)
def test_a_stage_sums_over_the_paths_of_which_align_finds_the_best(make, d):
    model = make(d).fit(d.X, d.y)
    totals, best = model.score_samples(d.X, d.y), [each.score for each in model.align(d.X, d.y)]
    assert np.all((totals > np.subtract(best, 1e-2)) & (totals < np.add(best, 10)))
    assert model.estimator_.score_samples(d.X, d.y).sum() < totals.sum()
    assert np.mean(model.score_samples(d.X, np.roll(d.y, 1)) <= totals) > 0.9
    (table,), (alignment,) = model.predict_state_proba(d.X[:1]), model.align(d.X[:1])
    assert table.shape == (len(d.X[0]), len(set(model.state_names_)))
    for state in alignment.phones:
        names = model.state_names_[table[round(50 * (state.start + state.end))].argmax()]
        assert names.startswith(state.label + "/")


def test_a_clip_with_fewer_frames_than_states_keeps_its_length(d):
    (table,) = d.words.predict_state_proba([d.X[0][20:23]])
    np.testing.assert_allclose(table.sum(axis=1), np.ones(3), rtol=1e-6)


def test_log_probabilities_stay_finite_and_reach_through_a_pipeline(d):
    model = make_pipeline(d.front, s.MAPAdapter(d.words).fit(d.X, d.y))
    logs = model.predict_log_proba(d.audio)
    np.testing.assert_allclose(np.exp(logs), model.predict_proba(d.audio))
    assert model.score_samples(d.audio).shape == (30,)
    far = [300 * d.X[0].data]
    assert d.words.predict_proba(far).min() == 0
    assert np.isfinite(d.words.predict_log_proba(far)).all()


def test_what_has_no_meaning_is_not_offered(d):
    assert not hasattr(d.phones, "predict_log_proba")
    for model in s.KLHMM(d.phones), s.SelfTrainer(s.KLHMM(d.phones)):
        assert not any(hasattr(model, name) for name in ("score_samples", "bic", "aic"))
    with pytest.raises(ValueError, match=r"utterance 0.*'eleven' is not in"):
        d.phones.bic(d.X[:1], ["eleven"])
