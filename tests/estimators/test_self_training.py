"""SelfTrainer, on synthetic speech."""

import errno
import tempfile

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skhmtsr as s
from skhmtsr._estimators import self_training
from skhmtsr.model_selection import LabelledSplit

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
N_KNOWN = 30


def recipe(model):
    return make_pipeline(s.MFCCExtractor(), s.DeltaStacker(), s.CepstralNormalizer(), model)


@pytest.fixture(scope="module")
def digits():
    """A little transcribed speech of one voice, and much more of others, in noise."""
    options = {"n_words": (2, 4), "snr": 10}
    known = s.datasets.make_spoken_digits(N_KNOWN, n_speakers=1, **options)
    unknown = s.datasets.make_spoken_digits(120, first_speaker=1, random_state=1, **options)
    test = s.datasets.make_spoken_digits(90, first_speaker=1, random_state=2, **options)
    X, y = [*known.data, *unknown.data], [*known.target, *[None] * len(unknown.data)]
    model = recipe(s.PhoneHMM(known.lexicon, n_mix=2, n_iter=1))
    plain = clone(model).fit(known.data, known.target)
    return Bunch(X=X, y=y, test=test, model=model, plain=plain)


def test_untranscribed_speech_lowers_the_error(digits, monkeypatch, tmp_path):
    seen, transform = [], s.MFCCExtractor.transform
    monkeypatch.setattr(
        s.MFCCExtractor, "transform", lambda self, X: seen.extend(X) or transform(self, X)
    )
    monkeypatch.setattr(self_training, "_IN_MEMORY", 0)
    model = s.SelfTrainer(digits.model).fit(digits.X, digits.y)
    assert len(seen) == len(digits.X)
    assert [entry["kept"] for entry in model.rounds_] == [True, True]
    test = digits.test.data, digits.test.target
    print(model.score(*test), digits.plain.score(*test))
    assert 1 - model.score(*test) < 0.8 * (1 - digits.plain.score(*test))
    assert model._root._transcripts == digits.plain[-1]._transcripts
    s.save(model, tmp_path / "m.model")
    loaded = s.load(tmp_path / "m.model")
    assert list(loaded.predict(test[0][:9])) == list(model.estimator_.predict(test[0][:9]))


@pytest.mark.parametrize("is_fitted", [False, True])
def test_a_round_that_harms_is_discarded(digits, monkeypatch, is_fitted):
    recognised = s.SelfTrainer._recognised

    def muddled(self, *given):
        speech = recognised(self, *given)
        y = [reference._replace(words=("two",) * len(reference.words)) for reference in speech.y]
        return speech._replace(y=y, weights=[50.0] * len(y))

    monkeypatch.setattr(s.SelfTrainer, "_recognised", muddled)
    given = digits.plain if is_fitted else digits.model
    model = s.SelfTrainer(given, n_rounds=3).fit(digits.X[:70], digits.y[:70])
    assert [entry["kept"] for entry in model.rounds_] == [True, False]
    means = model._acoustic.emissions.means
    np.testing.assert_array_equal(means, digits.plain[-1]._acoustic.emissions.means)


def test_a_classifier_learns_from_unlabelled_clips():
    words = s.datasets.make_spoken_digits(120, n_speakers=2)
    names = sorted(set(words.target))
    labels = [names.index(word) for word in words.target]
    model = s.SelfTrainer(recipe(s.LeftRightGMMHMM(n_states=5, n_mix=1)))
    model.fit(words.data, [*labels[:60], *[None] * 60])
    assert model.rounds_[1]["minutes"] > 0
    assert model.score(words.data[60:], labels[60:]) > 0.9


def test_runs_leave_out_doubtful_words_and_stay_short():
    sure = [0.9, 0.8, 0.1, 0.9, 0.9, 0.9]
    starts = [0.5, 2.0, 3.5, 9.0, 16.0, 23.0]
    words = [s.Segment("a", t, t + 1, 0.0, c) for t, c in zip(starts, sure, strict=True)]
    runs = list(self_training.confident_runs(s.Hypothesis(tuple(words), 0.0, 24.5), 0.5))
    assert runs == [(0, 2, 0.0, 3.25), (3, 5, 8.0, 18.0), (5, 6, 22.0, 24.5)]


def test_without_enough_transcripts_the_error_says_so(digits):
    model = s.SelfTrainer(digits.model)
    with pytest.raises(ValueError, match="Transcribe a few minutes first"):
        model.fit(digits.X[:3], [None, "one", float("nan")])
    with pytest.raises(ValueError, match="a transcript or None for each of the 3"):
        model.fit(digits.X[:3], ["one"])
    assert model.fit(digits.X[:N_KNOWN], digits.y[:N_KNOWN]).rounds_ == []


def test_a_split_may_hold_untranscribed_utterances(digits):
    y = [None if i % 3 == 0 else reference for i, reference in enumerate(digits.y[:N_KNOWN])]
    model = s.SelfTrainer(digits.model)
    assert cross_val_score(model, digits.X[:N_KNOWN], y, cv=2, error_score="raise").min() > 0


def test_a_transcript_of_weight_zero_judges_no_round(digits):
    X, y = digits.X[15:36], digits.y[15:36]
    model = s.SelfTrainer(digits.model[-1])
    X = list(digits.plain[:-1].transform(X))
    weighted = clone(model).fit([*X, *X[:9]], [*y, *["two"] * 9], [1] * len(y) + [0] * 9)
    assert weighted.rounds_ == model.fit(X, y).rounds_


def test_a_skipped_utterance_is_named_by_its_place_in_x(digits):
    X = [np.asarray(u) for u in digits.plain[:-1].transform(digits.X[:5])]
    X[4] = X[4][:2]
    with pytest.warns(UserWarning, match="item 4 of X"):
        s.SelfTrainer(digits.model[-1]).fit(X, [None, *digits.y[1:5]])


def test_two_readings_of_one_sentence_are_enough(digits):
    model = s.SelfTrainer(digits.model).fit(digits.X[:1] * 3, [*digits.y[:1] * 2, None])
    assert model.rounds_


@pytest.fixture(scope="module")
def clips():
    """Isolated words, of which every third has no label."""
    speech = s.datasets.make_spoken_digits(200, n_speakers=2)
    chosen = np.isin(speech.target, ["one", "two", "six"])
    X, text = s.MFCCExtractor().fit_transform(speech.data[chosen]), speech.target[chosen]
    is_spare = np.random.default_rng(0).permutation(len(X)) % 3 == 0

    def y(mark, labels=text):
        return [mark if spare else label for spare, label in zip(is_spare, labels, strict=True)]

    numbers, model = np.unique(text, return_inverse=True)[1], s.LeftRightGMMHMM(4, 1, n_iter=1)
    return Bunch(X=X, y=y, text=text, numbers=numbers, model=s.SelfTrainer(model))


def test_every_usual_mark_of_a_missing_label_means_the_same(clips):
    expected = clone(clips.model).fit(clips.X, clips.y(None)).rounds_
    for y in clips.y(-1), np.array(clips.y(-1)), clips.y(""), np.array(clips.y(-1, clips.numbers)):
        model = clone(clips.model).fit(clips.X, y)
        assert len(model.classes_) == 3
        assert len(model.rounds_) == len(expected) == 2
        assert model.score(clips.X, y) > 0.9


@pytest.mark.parametrize("mark", [None, float("nan"), -1])
def test_a_classifier_is_searched_with_unlabelled_clips(mark, clips):
    y = np.array(clips.y(-1, clips.numbers)) if mark == -1 else np.array(clips.y(mark), object)
    search = GridSearchCV(clips.model, {"keep": [0.5]}, cv=2, error_score="raise").fit(clips.X, y)
    assert search.best_score_ > 0.8
    assert is_classifier(clips.model) and is_classifier(search.best_estimator_)


def test_scorers_see_only_labelled_clips_or_say_how_they_can(clips):
    y, options = clips.y(None), {"error_score": "raise"}
    for scoring, cv in ("accuracy", LabelledSplit(2)), (s.metrics.get_scorer("word_accuracy"), 2):
        assert (
            cross_val_score(clips.model, clips.X, y, scoring=scoring, cv=cv, **options).min() > 0.8
        )
    with pytest.warns(UserWarning, match=r"counts -1 as a class.*LabelledSplit"):
        cross_val_score(clips.model, clips.X, clips.y(-1, clips.numbers), scoring="accuracy", cv=2)


def test_a_labelled_split_trains_on_all_unlabelled_utterances():
    y, groups = ["a b", None, "c", -1, "d", "e"], [0, 0, 0, 1, 1, 1]
    for cv, given in (LabelledSplit(2), None), (LabelledSplit(GroupKFold(2)), groups):
        splits = sorted((list(a), list(b)) for a, b in cv.split(list("uvwxyz"), y, given))
        assert splits == [([0, 1, 2, 3], [4, 5]), ([1, 3, 4, 5], [0, 2])]
        assert cv.get_n_splits() == 2


def test_renumbering_does_not_make_a_class_of_unlabelled_in_silence(clips):
    y = clips.y(-1, clips.numbers)
    with pytest.warns(UserWarning, match="has made a class of them"):
        cross_val_predict(clips.model, clips.X, y, cv=2, method="predict_proba")


def test_mapped_features_are_not_copied_and_a_full_disk_is_named(clips, tmp_path, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(self_training, "_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    stored = s.io.store_features(clips.X, tmp_path / "features")
    assert clone(clips.model).fit(stored, clips.y(None)).rounds_
    with pytest.raises(OSError, match=r"No space left on device.*set TMPDIR"):
        clone(clips.model).fit(clips.X, clips.y(None))
