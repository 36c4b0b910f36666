from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from skhmtsr import Lexicon, NGramModel, datasets, decode, load, make_recognizer, metrics, save
from skhmtsr._decoding.supervision import Reference
from skhmtsr._estimators.base.fitted import detached


@pytest.fixture(scope="module")
def recipe(digits):
    return make_recognizer(digits.lexicon).fit(digits.train.data, digits.y)


def test_recipe_recognises_new_voices_after_a_round_trip(recipe, digits, tmp_path):
    save(recipe, tmp_path / "model")
    found = load(tmp_path / "model").predict(digits.test.data)
    assert list(found) == list(recipe.predict(digits.test.data))
    assert metrics.word_error_rate(digits.said, found) < 0.05


def test_adaptation_fits_new_voices_better_and_the_last_tying_the_training_speech(recipe, digits):
    X, adaptive = recipe[:-1].transform(digits.test.data), recipe[-1].estimator_
    own, plain = (
        sum(a.score for a in m.align(X, digits.said)) for m in (adaptive, adaptive.estimator_)
    )
    assert own > plain + sum(map(len, X))
    # Both histories are of the transformed features; of their scores, only one has the Jacobian.
    last, before = (stage.history_[-1]["log_likelihood"] for stage in (recipe[-1], adaptive))
    assert last > before + 0.1


def test_recipe_is_unmoved_by_another_microphone(recipe, digits):
    dull = [replace(u, data=lfilter([0.01], [1, -0.9], u.data)) for u in digits.test.data]
    assert recipe.score(dull, digits.said) > 0.9


def test_recipe_needs_no_speaker_labels(recipe, digits):
    bare = [(utterance.data, utterance.sample_rate) for utterance in digits.test.data]
    assert recipe.score(bare, digits.said) > 0.85


def test_recipe_grows_with_the_data(recipe, digits):
    small = make_recognizer(digits.lexicon).fit(digits.train.data[:30], digits.y[:30])
    assert 2 * small[-1].n_parameters_ < recipe[-1].n_parameters_


@pytest.mark.filterwarnings("ignore:The language model has words")
def test_an4_at_each_stage_of_the_recipe(corpus_folder):
    folder = corpus_folder("an4") / "etc"
    train, test = (datasets.load_corpus(folder / f"an4_{p}.fileids") for p in ("train", "test"))
    model = make_recognizer(Lexicon.read(folder / "an4.dic"), NGramModel.read(folder / "an4.lm"))
    found = decode(model.fit(train.data, train.target), test.data)

    report = metrics.error_report(test.target, [hypothesis.text for hypothesis in found])
    first_pass = make_pipeline(model[:-1], model[-1].estimator_.estimator_)
    assert report.total.word_error_rate < 0.08
    assert report.total.word_error_rate < 1 - first_pass.score(test.data, test.target) < 0.14

    right = [said == heard for pairs in report.alignments for said, heard in pairs if heard]
    confidence = np.array([word.confidence for each in found for word in each.words])
    assert roc_auc_score(right, confidence) > 0.8


def test_malayalam_confidences_mean_what_they_say(corpus_folder):
    folder = corpus_folder("malayalam")
    train, dev = (datasets.load_corpus(folder / f"{name}.tsv") for name in ("train", "dev"))
    model = make_recognizer().fit(train.data[::5], train.target[::5])  # most words will be new
    X, said, recognizer = model[:-1].transform(dev.data[::4]), dev.target[::4], model[-1]

    def calibration_error():
        found = recognizer.decode(X)
        report = metrics.error_report(said, found)
        right = [a == b for pairs in report.alignments for a, b in pairs if b]
        p = np.array([word.confidence for each in found for word in each.words])
        return np.abs(np.bincount((10 * p).astype(int), p - right)).sum() / len(p)

    calibrated = calibration_error()
    recognizer._acoustic = replace(recognizer._acoustic, calibration=None)
    assert calibrated < 0.1 < calibration_error()


def test_held_out_sentences_are_also_taken_out_of_the_text():
    clips = datasets.make_spoken_digits(12, n_words=2, random_state=0)
    text = ["Tone, nine!", "ten net", "tone nine"]
    model = make_recognizer(open_vocabulary=True, text=text).fit(clips.data, clips.target)
    twin = detached(model[-1]._root)
    twin._exclude_sentences([Reference(("tone", "nine"))])
    whole, rest = (m._head().vocabularies[None].sources.text for m in (model[-1], twin))
    assert len(whole) == 3
    assert rest == [("ten", "net")]
