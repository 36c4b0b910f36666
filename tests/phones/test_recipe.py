import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from skhmtsr import Lexicon, NGramModel, datasets, decode, load, make_recognizer, metrics, save


@pytest.fixture(scope="module")
def recipe(digits):
    return make_recognizer(digits.lexicon).fit(digits.train.data, digits.y)


def test_recipe_recognises_new_voices_after_a_round_trip(recipe, digits, tmp_path):
    save(recipe, tmp_path / "model")
    found = load(tmp_path / "model").predict(digits.test.data)
    assert list(found) == list(recipe.predict(digits.test.data))
    assert metrics.word_error_rate(digits.said, found) < 0.05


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
