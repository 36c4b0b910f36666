"""HybridHMM, on synthetic speech."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skhmtsr as s
from skhmtsr._acoustic.emissions.network import NetworkOutputs
from skhmtsr._decoding.tuning import HeldOut, tuned_weights
from skhmtsr._estimators.held_out import folds
from skhmtsr._estimators.hybrid import HybridHMM

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
SMALL = {"n_hidden": 48, "n_steps": 200, "dropout": 0.1}


@pytest.fixture(scope="module")
def digits():
    train = s.datasets.make_spoken_digits(80, n_words=(1, 4))
    test = s.datasets.make_spoken_digits(30, n_words=(1, 4), n_speakers=2, first_speaker=6)
    front = make_pipeline(
        s.MFCCExtractor(hop_length=0.02), s.DeltaStacker(), s.CepstralNormalizer()
    )
    X, new = front.fit_transform(train.data), front.transform(test.data)
    phones = s.PhoneHMM(train.lexicon, s.Grammar.loop(train.lexicon), n_states=2, n_mix=1)
    return Bunch(X=X, y=train.target, new=new, test=test, front=front, phones=phones)


@pytest.fixture(scope="module")
def model(digits):
    return HybridHMM(digits.phones, **SMALL).fit(digits.X, digits.y)


def test_the_network_recognises_with_the_right_times(digits, model):
    assert isinstance(model._acoustic.emissions, NetworkOutputs)
    assert model.score(digits.new, digits.test.target) > 0.9
    untrained = HybridHMM(model.estimator_, n_steps=1, tune=False).fit(digits.X, digits.y)
    assert untrained.score(digits.new, digits.test.target) < 0.5
    aligned = [word for a in model.align(digits.new, digits.test.target) for word in a.words]
    true = [word for words in digits.test.boundaries for word in words]
    assert np.median([abs(a.end - b.end) for a, b in zip(aligned, true, strict=True)]) < 0.04


def test_the_result_depends_on_neither_jobs_nor_neighbours(digits, model):
    again = clone(model).set_params(n_jobs=2).fit(digits.X, digits.y)
    assert np.array_equal(again.loss_curve_, model.loss_curve_)
    assert again._acoustic.tuned == model._acoustic.tuned is not None
    alone, together = model.decode(digits.new[3:4])[0], model.decode(digits.new)[3]
    assert alone.text == together.text
    assert alone.score == pytest.approx(together.score, rel=1e-4)


def test_wide_features_are_projected_for_the_aligner(digits, tmp_path):
    random = np.random.default_rng(0)
    mixing = random.normal(size=(39, 200))

    def widened(X):
        return [replace(u, data=u.data @ mixing + random.normal(size=(len(u), 200))) for u in X]

    model = HybridHMM(digits.phones, tune=False, **SMALL).fit(widened(digits.X), digits.y)
    assert (model.n_features_in_, model.estimator_.n_features_in_) == (200, 40)
    new = widened(digits.new)
    assert model.score(new, digits.test.target) > 0.85
    adapter = s.MLLRAdapter(model).fit(new)
    s.save(adapter, tmp_path / "m.model")
    assert list(s.load(tmp_path / "m.model").predict(new)) == list(adapter.predict(new))
    with pytest.raises(ValueError, match="expecting 200 features"):
        model.predict(digits.new)


def test_tuning_moves_a_bad_penalty_and_leaves_given_weights(digits, model):
    unseen, head = model._prepare(digits.new), model._head()
    reference = head.references(digits.test.target, unseen)
    bad = replace(model._acoustic.defaults, lm_weight=25.0, word_penalty=-90.0)
    fold = HeldOut(head, replace(model._acoustic, tuned=bad), unseen, reference)
    assert tuned_weights([fold]).word_penalty > -90
    fixed = replace(head, settings=replace(head.settings, lm_weight=25.0, word_penalty=-90.0))
    assert tuned_weights([fold._replace(head=fixed)]) == bad


@pytest.mark.parametrize("options", [None, {}, {"constrained": True}], ids=["map", "mllr", "fmllr"])
def test_adapters_raise_the_score_of_a_speakers_words(digits, model, options):
    adapter = s.MAPAdapter(model) if options is None else s.MLLRAdapter(model, **options)
    reference = digits.test.target
    adapter.fit(digits.new, reference)
    assert all(adaptation.kinds for adaptation in adapter.adaptations_.values())
    before, after = (sum(a.score for a in m.align(digits.new, reference)) for m in (model, adapter))
    assert after != before
    assert adapter.score(digits.new, reference) >= model.score(digits.new, reference) - 0.02


def test_it_wraps_pipelines_triphones_and_classifiers(digits):
    words = s.datasets.make_spoken_digits(80)
    classifier = make_pipeline(*clone(digits.front), s.LeftRightGMMHMM(n_states=5, n_mix=1))
    model = HybridHMM(classifier, **SMALL).fit(words.data[:60], words.target[:60])
    assert model.score(words.data[60:], words.target[60:]) > 0.85
    triphones = s.TriphoneClusterer(digits.phones, n_mix=1, n_iter=0)
    model = HybridHMM(triphones, tune=False, **SMALL).fit(digits.X, digits.y)
    assert model.score(digits.new, digits.test.target) > 0.85
    with pytest.raises(TypeError, match="put HybridHMM outside"):
        s.TriphoneClusterer(model).fit(digits.X, digits.y)


def test_folds_keep_the_readings_of_a_sentence_together():
    sentences = [i % 30 for i in range(100)]
    parts = folds(sentences, 5, 0)
    assert sorted(i for fold in parts for i in fold) == list(range(100))
    assert sum(len({sentences[i] for i in fold}) for fold in parts) == 30
    assert [len(fold) for fold in folds(["yes", "no"] * 50, 5, 0)] == [20] * 5


def spaced_at_random(n, random):
    """Return strings of letters whose features, and nothing else, tell where the spaces are."""
    X, y = [], []
    for _ in range(n):
        letters, ends = np.cumsum(random.integers(1, 6, 12)) % 6, random.random(12) < 0.3
        ends[-1] = True
        frames = np.column_stack([4 * np.eye(7)[letters], 2 * ends]).repeat(5, axis=0)
        frames = np.vstack([quiet := [4 * np.eye(8)[6]] * 6, frames, quiet])
        X.append(frames + 0.3 * random.normal(size=frames.shape))
        y.append(
            "".join("aeikmt"[i] + " " * int(end) for i, end in zip(letters, ends, strict=True))
        )
    return X, y


def test_the_boundary_output_puts_spaces_between_new_words(tmp_path):
    random = np.random.default_rng(0)
    (X, y), (new, reference) = spaced_at_random(60, random), spaced_at_random(15, random)
    phones = s.PhoneHMM(open_vocabulary=True, n_states=2, n_mix=1, variance_floor=0.5).fit(X, y)
    plain = HybridHMM(phones, n_dilated=1, augment=True, tune=False, **SMALL)
    model = clone(plain).set_params(boundary_weight=1.0).fit(X, y)
    assert model.score(new, reference) > 0.85 > 0.6 > plain.fit(X, y).score(new, reference)
    s.save(model, tmp_path / "m.model")
    assert list(s.load(tmp_path / "m.model").predict(new)) == list(model.predict(new))


def test_the_layers_that_tell_the_phones_are_chosen(digits):
    random = np.random.default_rng(0)

    def layered(X):
        noisy = [
            np.hstack(
                [u.data + noise * random.normal(size=u.data.shape) for noise in (9, 0, 0.3, 9)]
            )
            for u in X
        ]
        name = "whisper encoder 0123456789ab, layer 2+3+5+6"
        return [replace(u, data=x, front_end=name) for u, x in zip(X, noisy, strict=True)]

    model = HybridHMM(digits.phones, n_layers=2, tune=False, **SMALL)
    assert model.fit(layered(digits.X), digits.y).layers_ == (3, 5)
    assert model.score(layered(digits.new), digits.test.target) > 0.85
