import itertools
from dataclasses import replace

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import skhmtsr as sk
from skhmtsr import Hit, find_keywords
from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import Units, left_to_right
from skhmtsr._decoding.keyword_scores import keyword_calibration
from skhmtsr._decoding.tuning import HeldOut
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr._search.spotting import best_places, keyword_graph
from tests.recordings import middle


@pytest.fixture(scope="module")
def clips():
    return sk.datasets.make_spoken_digits(24, n_words=3, n_speakers=3, random_state=5)


def front():
    return sk.MFCCExtractor(), sk.DeltaStacker(), sk.CepstralNormalizer()


def is_right(hit, words):
    return any(word == hit.keyword and a < middle(hit) < b for word, a, b in words)


def test_every_occurrence_in_a_long_recording_is_found_in_its_place(model, talk):
    keywords = ["seven", "four", "zero"]
    hits = find_keywords(model, [talk.audio], keywords)
    truth = [word for word in talk.all_words if word[0] in keywords]
    n_right = sum(is_right(hit, truth) for hit in hits)
    assert n_right >= 0.85 * len(truth) and n_right >= 0.75 * len(hits)
    assert [hit.score for hit in hits] == sorted((hit.score for hit in hits), reverse=True)
    assert all(isinstance(hit, Hit) and 0.4 <= hit.score <= 1 for hit in hits)
    for a, b in itertools.combinations(hits, 2):
        assert a.keyword != b.keyword or a.end <= b.start or b.end <= a.start
    assert find_keywords(model, [talk.audio], keywords, threshold=hits[4].score) == hits[:5]


def test_a_threshold_of_zero_gives_one_place_in_every_item(models, clips, talk):
    rate = talk.audio[1]
    X = [talk.audio, (np.zeros(200), rate), (np.zeros(40 * rate), rate), *clips.data]
    hits = find_keywords(models["words"], X, ["two", "NINE", "two"], threshold=0)
    pairs = sorted((hit.keyword, hit.index) for hit in hits)
    assert pairs == sorted(itertools.product(["NINE", "two"], range(len(X))))
    assert {hit.score for hit in hits if hit.index in (1, 2)} == {0}
    ranked = [
        "two" in clips.target[h.index - 3] for h in hits if h.keyword == "two" and h.index > 2
    ]
    assert ranked == sorted(ranked, reverse=True) and 0 < sum(ranked) < len(ranked)


def test_a_phrase_is_found_in_the_times_of_the_whole_recording(model, talk):
    (one, start, _), (other, _, end) = talk.words[6][:2]
    part = sk.Utterance(*talk.audio, start=talk.spans[5][0], end=talk.spans[7][1])
    best = find_keywords(model, [part], f"{one} {other}")[0]
    assert (best.start, best.end) == pytest.approx((start, end), abs=0.15)


def test_a_spelt_word_that_training_lacked_is_found_inside_a_longer_one(clips):
    train = sk.datasets.make_spoken_digits(60, n_words=3, n_speakers=3, language="es")
    test = sk.datasets.make_spoken_digits(21, n_words=2, n_speakers=3, language="es")
    phones = sk.PhoneHMM(n_mix=1, n_iter=2, n_states=2)
    model = make_pipeline(*front(), sk.TriphoneClusterer(phones, n_mix=1, n_iter=1))
    hits = find_keywords(model.fit(train.data, train.target), test.data, "atro", threshold=0)
    n = sum("cuatro" in text for text in test.target)
    for hit in hits[:n]:
        (word, *_) = (w for w in test.boundaries[hit.index] if w.start < middle(hit) < w.end)
        assert word.label == "cuatro" and hit.start > word.start + 0.03
    assert n > 2


def test_a_classifier_and_a_model_of_features_search_too(clips):
    words = sk.datasets.make_spoken_digits(60, n_speakers=3)
    model = make_pipeline(*front(), sk.LeftRightGMMHMM(n_mix=1)).fit(words.data, words.target)
    hits = find_keywords(model, clips.data, ["six"])
    assert hits == find_keywords(model[-1], model[:-1].transform(clips.data), ["six"])
    wanted = {i for i, text in enumerate(clips.target) if "six" in text}
    assert {hit.index for hit in hits[:4]} < wanted <= {hit.index for hit in hits}


def test_what_cannot_be_searched_is_named(models, clips):
    model, X = models["words"], clips.data[:2]
    with pytest.warns(UserWarning, match="'ten', '[?]', which the model cannot pronounce"):
        assert len(find_keywords(model, X, ["ten", "two", "?"], threshold=0)) == 2
    with pytest.raises(ValueError, match="only the words that it was trained on"):
        find_keywords(model, X, "ten")
    for keywords in ("", [None], [["two"]]):
        with pytest.raises(ValueError, match="must be a word or a phrase"):
            find_keywords(model, X, keywords)
    for threshold in (-1, 2, np.nan, "high", None):
        with pytest.raises(ValueError, match="threshold must be 'auto' or from 0 to 1"):
            find_keywords(model, X, "two", threshold=threshold)
    assert find_keywords(model, [], "two") == find_keywords(model, X, []) == []


def test_calibration_follows_the_held_out_speech(models, clips):
    """Where the transcripts do not go with the audio, a good match must be trusted less."""
    model = unwrap(models["words"])
    frames = model.prepare(clips.data)
    references = model.head.references(clips.target, frames)
    right = HeldOut(model.head, model.acoustic, frames, references)
    trusting = keyword_calibration([right])
    doubting = keyword_calibration([right._replace(references=references[::-1])])
    perfect_match = [1, -1.2, -0.7, -0.3]
    assert np.dot(trusting, perfect_match) > np.dot(doubting, perfect_match) + 1
    assert keyword_calibration([]) is None


def test_the_best_place_is_the_best_of_all_paths():
    units = Units.with_silence("ab", [left_to_right(1), left_to_right(2)])
    model, random = AcousticModel.untrained(units), np.random.default_rng(0)
    graph = keyword_graph(units, model.tying, [[(2, 3), (3, 2)]])
    scores, bounds = random.normal(size=(90, 7)).astype(np.float32), np.arange(0, 91, 9)
    places = best_places(scores, bounds, graph)
    for first, start, stop in zip(bounds, places.start, places.stop, strict=False):
        gains = (scores - scores[:, :1])[first : first + 9]
        paths = itertools.product([(4, 5, 6), (5, 6, 4)], itertools.combinations(range(10), 4))
        _, cuts = max(
            (
                sum(gains[a:b, k].sum() for k, a, b in zip(columns, cuts, cuts[1:], strict=False)),
                cuts,
            )
            for columns, cuts in paths
        )
        assert (start - first, stop - first) == (cuts[0], cuts[-1])


def test_a_weak_model_on_mfccs_knows_to_doubt_its_matches(corpus_folder):
    train = sk.datasets.load_corpus(corpus_folder("kichwa") / "train.tsv")
    model = sk.make_recognizer(open_vocabulary=True).fit(train.data[:600:25], train.target[:600:25])
    X, texts = train.data[-30:], train.target[-30:]
    words = sorted({word for text in texts for word in text.split() if len(word) >= 5})

    def n_false_alarms():
        return sum(hit.keyword not in texts[hit.index] for hit in find_keywords(model, X, words))

    calibrated = n_false_alarms()
    model[-1]._acoustic = replace(model[-1]._acoustic, keyword_calibration=None)
    assert 5 * calibrated < n_false_alarms()
