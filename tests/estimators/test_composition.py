"""Everyday scikit-learn code gives a score that means something, or else says why not."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import soundfile
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    GridSearchCV,
    LeaveOneGroupOut,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.multiclass import OneVsOneClassifier
from sklearn.pipeline import make_pipeline
from sklearn.semi_supervised import SelfTrainingClassifier
from sklearn.utils import Bunch

import skhmtsr as s
from skhmtsr.model_selection import EnrolmentSplit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def H(**options):
    return s.LeftRightGMMHMM(5, 1, **options)


def P(*steps):
    return make_pipeline(s.MFCCExtractor(), s.DeltaStacker(order=1), *steps)


@pytest.fixture(scope="module")
def d(tmp_path_factory):
    """Synthetic digits as files, with their features ``F`` and a model of those."""
    corpus, folder = s.datasets.make_spoken_digits(90, n_speakers=3), tmp_path_factory.mktemp("d")
    X = [str(folder / f"{u.id}.wav") for u in corpus.data]
    for path, u in zip(X, corpus.data, strict=True):
        soundfile.write(path, u.data, u.sample_rate)
    y, g, F = corpus.target, list(corpus.speakers), P().fit_transform(X)
    numbers = np.unique(y, return_inverse=True)[1]
    return Bunch(X=X, y=y, g=g, F=F, numbers=numbers, hmm=H().fit(F, y), lexicon=corpus.lexicon)


def test_an_adapter_asks_for_speakers_and_finds_them_in_a_data_frame(d):
    search = GridSearchCV(
        P(s.MAPAdapter(H())),
        {"mapadapter__tau": [1, 1e6]},
        cv=LeaveOneGroupOut(),
        refit=False,
        scoring="neg_log_loss",
    )
    with pytest.warns(UserWarning, match=r"does not know who speaks.*Utterance\(p, speaker=s\)"):
        search.fit(d.X, d.y, groups=d.g)
    table = pd.DataFrame({"path": d.X, "speaker": d.g, "text": d.y})
    scores = search.set_params(cv=EnrolmentSplit(10)).fit(table, table.text).cv_results_
    assert scores["mean_test_score"][0] > scores["mean_test_score"][1]


def test_adapting_a_fitted_model_or_to_all_speakers_needs_no_names(d):
    s.MLLRAdapter(s.MAPAdapter(d.hmm)).fit(d.F, d.y)
    s.MAPAdapter(H(), per_speaker=False).fit(d.F, d.y)
    with pytest.warns(UserWarning, match="MLLRAdapter does not know who speaks"):
        s.MLLRAdapter(H()).fit(d.F, d.y)


@pytest.mark.parametrize(
    "make",
    [
        lambda p: P(s.CepstralNormalizer(), s.MAPAdapter(p[-1])),
        lambda p: P(s.CepstralNormalizer(), s.MLLRAdapter(s.MAPAdapter(FrozenEstimator(p[-1])))),
        lambda p: P(s.CepstralNormalizer(), s.ConnectedDigitDecoder(5, 1, init=p[-1], n_iter=1)),
        s.OnlineAdapter,
    ],
)
def test_cross_validating_a_model_on_speech_that_it_was_trained_on_warns(make, d, tmp_path):
    s.save(P(s.CepstralNormalizer(), H()).fit(d.X[:45], d.y[:45]), tmp_path / "model")
    model, split = make(s.load(tmp_path / "model")), [(range(10, 90), range(10))]
    with pytest.warns(UserWarning, match="has heard 10 of these 10 test utterances"):
        cross_val_score(model, d.X, d.y, cv=split, error_score="raise")
    cross_val_score(model, d.X, d.y, cv=[(range(80), range(80, 90))], error_score="raise")
    model.fit(d.X[45:], d.y[45:]).predict(d.X)


def test_bare_features_are_recognised_too(d):
    arrays = [u.data for u in d.F]
    with pytest.warns(UserWarning, match="has heard"):
        cross_val_predict(s.MAPAdapter(d.hmm), arrays, d.y, cv=2)


def test_normalised_scores_can_be_calibrated(corpus_folder):
    fsdd = s.datasets.load_fsdd(corpus_folder("fsdd"))
    train, test = (fsdd.takes >= 5) & (fsdd.takes < 11), fsdd.takes == 11
    X, T = (P().fit_transform(fsdd.data[rows]) for rows in (train, test))
    y, reference = fsdd.target[train], fsdd.target[test]
    good = CalibratedClassifierCV(H(normalize_scores=True), cv=2).fit(X, y)
    with pytest.warns(UserWarning, match="normalize_scores=True"):
        bad = CalibratedClassifierCV(H(), cv=2).fit(X, y).score(T, reference)
    assert bad < 0.7 < H().fit(X, y).score(T, reference) - 0.04 <= good.score(T, reference)


def test_normalised_scores_are_margins_per_frame(d):
    raw = d.hmm.decision_function(d.F)
    adapter = s.MAPAdapter(d.hmm, tau=1e12).fit(d.F, d.y).set_params(normalize_scores=True)
    others = [[np.delete(row, i).max() for i in range(10)] for row in raw]
    expected = (raw - others) / [[len(u)] for u in d.F]
    np.testing.assert_allclose(adapter.decision_function(d.F), expected, atol=1e-3)
    two = H().fit(d.F, d.numbers % 2)
    gap = two.decision_function(d.F[:1]) / len(d.F[0])
    assert two.set_params(normalize_scores=True).decision_function(d.F[:1]) == pytest.approx(gap)


@pytest.mark.parametrize("kind", ["plain", "stage", "fitted stage"])
def test_metadata_requests_survive_clone(kind, d):
    start = H().fit(d.F[:30], d.y[:30]) if kind == "fitted stage" else H()
    model = H() if kind == "plain" else s.MAPAdapter(start, per_speaker=False)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        fitted = cross_validate(
            model,
            d.F,
            d.y,
            params={"sample_weight": (d.y != "two") * 1.0},
            cv=[(range(30, 80), range(80, 90))],
            return_estimator=True,
            error_score="raise",
        )["estimator"][0]
    labels = fitted.classes_ if kind == "plain" else fitted.adaptations_[None].words
    assert len(labels) == 9 and "two" not in labels


def test_one_matrix_in_place_of_a_list_warns(d):
    frames = d.F[0].data
    for step in d.hmm, s.MAPAdapter(d.hmm).fit(d.F, d.y):
        with pytest.warns(UserWarning, match=rf"these {len(frames)} frames are one utterance"):
            step.predict(frames)
    with pytest.warns(UserWarning, match=r"pass \[X\]"):
        s.DeltaStacker().fit(d.F).transform(frames)
    table = np.concatenate([frames, frames + 50])
    make_pipeline(s.DeltaStacker(), H()).fit(table, np.repeat([0, 1], len(frames))).predict(frames)


@pytest.mark.parametrize("kind", [s.MAPAdapter, s.MLLRAdapter, s.OnlineAdapter])
@pytest.mark.parametrize("labels", [range(1, 11), range(0, 20, 2), list("abcdefghij")])
def test_renumbered_labels_are_refused(kind, labels, d):
    y = np.array(labels)[d.numbers]
    model = kind(H(n_iter=0).fit(d.F[:30], y[:30]))
    with pytest.raises(ValueError, match="cross_val_predict renumbers"):
        cross_val_predict(model, d.F[30:], y[30:], cv=2, method="predict_proba")


def test_labels_that_count_from_zero_get_their_probabilities(d):
    model = s.MAPAdapter(H().fit(d.F[:30], d.numbers[:30]))
    chances = cross_val_predict(model, d.F[30:], d.numbers[30:], cv=2, method="predict_proba")
    assert np.mean(chances.argmax(axis=1) == d.numbers[30:]) > 0.9


def test_a_recogniser_warns_of_integer_labels(d):
    model = s.ConnectedDigitDecoder(5, 1, n_iter=0)
    with pytest.warns(UserWarning, match=r"y holds integers.*str\(label\)"):
        model.fit(d.F, d.numbers)
    assert model.score(d.F, d.numbers) > 0.9
    with pytest.warns(UserWarning, match="MAPAdapter predicts strings"):
        s.MAPAdapter(model).fit(d.F, pd.Series(d.numbers))


@pytest.fixture(scope="module")
def phones(d):
    return s.PhoneHMM(d.lexicon, n_mix=1, n_iter=1).fit(d.F, d.y)


@pytest.mark.parametrize(
    "make",
    [
        s.MAPAdapter,
        s.MLLRAdapter,
        s.OnlineAdapter,
        lambda m: s.SpeakerAdaptiveTrainer(m, n_iter=1),
        lambda m: s.TriphoneClusterer(m, n_mix=1, n_iter=1),
        lambda m: s.SubspaceGMM(m, n_components=4, n_dimensions=4, n_substates=1, n_iter=1),
        lambda m: s.LanguageTransfer(m, m.lexicon, n_mix=1, n_passes=1),
    ],
    ids=["map", "mllr", "online", "sat", "triphones", "subspace", "transfer"],
)
def test_a_stage_uses_sample_weights(make, d, phones):
    def scores(X, y, weights=None):
        model = make(phones).fit(X, y, sample_weight=weights)
        return [each.score for each in model.align(d.F[:3], d.y[:3])]

    plain, wrong = scores(d.F[:40], d.y[:40]), [*d.y[:40], *d.y[41:61]]
    assert scores(d.F[:60], wrong, np.arange(60) < 40) == pytest.approx(plain, rel=1e-5)
    assert scores(d.F[:40], d.y[:40], np.linspace(0.1, 3, 40)) != pytest.approx(plain, rel=1e-5)


def test_numpy_and_pandas_values_are_taken_as_pythons(d):
    extractor = s.MFCCExtractor(hop_length=np.float32(0.01), n_filters=np.uint8(30))
    table = pd.DataFrame({"path": pd.array(d.X, dtype="string"), "n": d.numbers}, index=d.X)
    sizes = pd.Series(np.int8(5), index=range(10))
    hmm = s.LeftRightGMMHMM(sizes, np.int64(1), silence=np.True_, n_jobs=np.int32(1))
    model = make_pipeline(
        extractor, s.DeltaStacker(order=np.int8(1), method=np.str_("regression")), hmm
    )
    for X, y in [
        (table, table.n.astype("Int64")),
        (table.path, table.n.astype("category")),
        (np.array(d.X), table.n.astype(object)),
    ]:
        fitted = clone(model).fit(X, y, leftrightgmmhmm__sample_weight=pd.Series(1, index=d.X))
        expected = H().fit(d.F, d.numbers).decision_function(d.F[:5])
        np.testing.assert_allclose(fitted.decision_function(X[:5]), expected)
        assert fitted.score(X, y) > 0.9
    assert s.decode(fitted, table[:1], n_best=np.int64(2))[0].nbest
    assert s.align(fitted, table[:1], table.n[:1])[0].text == str(d.numbers[0])


def test_transcripts_may_be_any_kind_of_column(d, phones):
    expected = phones.score(d.F[:9], d.y[:9])
    column = pd.Series(d.y[:9], index=range(9, 0, -1))
    for y in column, column.astype("category"), column.to_frame("text"), np.array(d.y[:9], str):
        assert phones.score(d.F[:9], y) == expected
        assert [each.text for each in phones.align(d.F[:9], y)] == list(d.y[:9])


def test_a_missing_label_is_named(d):
    with pytest.raises(ValueError, match="label of utterance 1 is"):
        H().fit(d.F[:2], pd.array(["one", None], dtype="string"))


@pytest.mark.parametrize("stage", [s.MAPAdapter, s.SelfTrainer, s.OnlineAdapter])
def test_a_fitted_search_stands_for_its_best_estimator(stage, d, tmp_path):
    search = GridSearchCV(H(n_iter=0), {"n_states": [2, 5]}, cv=2).fit(d.F[:40], d.y[:40])
    model, twin = (
        clone(stage(each)).fit(d.F[40:], d.y[40:]) for each in (search, search.best_estimator_)
    )
    s.save(model, tmp_path / "model")
    for each in model, s.load(tmp_path / "model"):
        assert each.decode(d.F[80:]) == twin.decode(d.F[80:])


def test_bagging_and_boosting_take_utterances_as_a_column(d):
    column, paths = d.F.reshape(-1, 1), np.array(d.X, dtype=object).reshape(-1, 1)
    with pytest.raises(ValueError, match=r"reshape\(-1, 1\)"):
        BaggingClassifier(H()).fit(d.F, d.y)
    for model, X in [
        (BaggingClassifier(H(n_iter=1), 2, random_state=0), column),
        (BaggingClassifier(P(H(n_iter=1)), 2, random_state=0), paths),
        (AdaBoostClassifier(s.LeftRightGMMHMM(2, 1, n_iter=1), n_estimators=2), column),
    ]:
        assert model.fit(X, d.y).score(X, d.y) > 0.85


def test_weights_that_sum_to_one_are_shares(d):
    shares = H().fit(d.F, d.y, sample_weight=np.full(90, 1 / 90))
    np.testing.assert_allclose(shares.means_, d.hmm.means_, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("tool", [OneVsOneClassifier, SelfTrainingClassifier])
def test_tools_that_need_a_table_name_their_replacement(tool, d):
    with pytest.raises((TypeError, ValueError)) as caught:
        tool(H()).fit(d.F, d.numbers)
    assert tool.__name__ in f"{caught.value} {caught.value.__cause__}"
