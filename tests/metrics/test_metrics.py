import pickle
import random

import jiwer
import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import KFold, cross_val_score

from skhmtsr import metrics
from skhmtsr._annotations.results import Hypothesis, Segment
from skhmtsr.metrics import _alignment

TRUE = ["one two three", "four", "", "five six"]
PRED = ["one too three", "four", "uh", ""]
RATES = ["word_error_rate", "word_accuracy", "word_correctness", "string_accuracy"]


def edits(counts):
    return counts.hits, counts.substitutions, counts.deletions, counts.insertions


@pytest.mark.parametrize("block", [3, 1024])
def test_counts_agree_with_jiwer(monkeypatch, block):
    monkeypatch.setattr(_alignment, "_BLOCK", block)
    rng = random.Random(0)
    for longest in [8] * 1000 + [150] * 50:
        ref, hyp = (rng.choices("abcd", k=rng.randint(0, longest)) for _ in range(2))
        report = metrics.error_report([ref], [hyp])
        assert edits(report.total) == edits(jiwer.process_words(" ".join(ref), " ".join(hyp)))
        for side, words in enumerate([ref, hyp]):
            assert [pair[side] for pair in report.alignments[0] if pair[side]] == words


def test_ten_thousand_words():
    rng = random.Random(1)
    ref = [str(rng.randrange(500)) for _ in range(10_000)]
    hyp = [
        w for word in ref for w in rng.choices([[word], [], ["x"], [word, "7"]], [7, 1, 1, 1])[0]
    ]
    ref, hyp = " ".join(ref), " ".join(hyp)
    assert metrics.word_error_rate(ref, hyp) == jiwer.wer(ref, hyp)


def test_rates_pool_over_utterances():
    found = [getattr(metrics, name)(TRUE, PRED) for name in RATES]
    assert found == pytest.approx([4 / 6, 2 / 6, 3 / 6, 1 / 4])
    assert [getattr(metrics, name)([""], [""]) for name in RATES] == [0, 1, 1, 1]
    assert metrics.word_error_rate([""], ["a b"]) == 2


@pytest.mark.parametrize("name", RATES)
def test_weights_repeat_utterances(name):
    rate, weights = getattr(metrics, name), [2, 0, 3, 1]
    repeated = rate(np.repeat(TRUE, weights), np.repeat(PRED, weights))
    assert rate(TRUE, PRED, sample_weight=weights) == pytest.approx(repeated)
    for bad in ([1], [0] * 4, [1, 1, 1, -1], [1, 1, 1, np.nan]):
        with pytest.raises(ValueError, match="sample_weight"):
            rate(TRUE, PRED, sample_weight=bad)


def test_forms_of_transcripts():
    y_true = pd.Series(["café 1", "2", "go"], index=[5, 3, 1])
    y_pred = [["cafe\u0301", "1"], 2, Hypothesis((Segment("go", 0, 1),), 0, 1)]
    assert metrics.word_error_rate(y_true, y_pred) == 0
    with pytest.raises(ValueError, match="y_true, utterance 1"):
        metrics.word_error_rate(["a", np.nan], ["a", "b"])
    with pytest.raises(ValueError, match="4 transcripts and y_pred has 3"):
        metrics.word_error_rate(TRUE, PRED[:3])
    with pytest.raises(ValueError, match="one transcript per utterance, got NoneType"):
        metrics.word_error_rate(None, PRED)


def test_report():
    report = metrics.error_report(TRUE, PRED, speakers=np.array(list("abab")), ids="wxyz")
    by_speaker = {name: edits(counts) for name, counts in report.by_speaker.items()}
    assert by_speaker == {"a": (2, 1, 0, 1), "b": (1, 0, 2, 0)}
    assert set(report.confusions) == {("two", "too"), (None, "uh"), ("five", None), ("six", None)}
    assert " ".join(str(report).split("\n")[3].split()) == "total 4 6 3 1 2 1 66.67% 50.00% 25.00%"
    assert [part[0] for part in report.format_alignments().split("\n\n")] == list("wyz")
    assert metrics.error_report(TRUE, PRED, speakers=[None] * 4).by_speaker == {}


def test_alignments_wrap_and_line_up_wide_characters():
    text = metrics.error_report(["你好 a b c"], ["x a c"], ids=["u"]).format_alignments(width=11)
    assert text.split("\n") == [
        *("u", "REF: 你好 a", "HYP: x    a", "     S"),
        *("REF: b   c", "HYP: *** c", "     D"),
    ]


def test_bootstrap_matches_the_binomial_interval():
    y_true, y_pred = ["a"] * 400, ["b"] * 80 + ["a"] * 320
    interval = metrics.bootstrap_interval(y_true, y_pred)
    assert interval == pytest.approx((0.2, 0.2 - 1.96 * 0.02, 0.2 + 1.96 * 0.02), abs=0.005)
    assert metrics.bootstrap_interval(y_true, y_pred) == interval
    by_speaker = metrics.bootstrap_interval(y_true, y_pred, speakers=np.arange(400) // 40)
    assert by_speaker.high - by_speaker.low > 3 * (interval.high - interval.low)
    change = metrics.bootstrap_interval(y_true, y_pred, baseline=["b"] * 90 + ["a"] * 310)
    assert -0.05 < change.low < change.estimate == pytest.approx(-0.025)
    assert change.high < 0
    with pytest.raises(ValueError, match="at least two speakers"):
        metrics.bootstrap_interval(y_true, y_pred, speakers=["s"] * 400)


def test_scorers_work_in_cross_validation():
    model, y = DummyClassifier(strategy="constant", constant="a b"), np.array(["a b", "a c"] * 2)
    for name, expected in [("neg_word_error_rate", -0.25), ("string_accuracy", 0.5)]:
        scorer = pickle.loads(pickle.dumps(metrics.get_scorer(name)))
        assert list(cross_val_score(model, y, y, scoring=scorer, cv=KFold(2))) == [expected] * 2
    with pytest.raises(ValueError, match="neg_word_error_rate"):
        metrics.get_scorer("word_error_rate")


def test_character_error_rate_agrees_with_jiwer():
    rng = np.random.default_rng(0)
    words = ["a", "ab", "bá", "കി", "ọ̀b"]
    refs, hyps = (
        [" ".join(rng.choice(words, rng.integers(least, 9))) for _ in range(200)]
        for least in (1, 0)
    )
    assert metrics.character_error_rate(refs, hyps) == pytest.approx(jiwer.cer(refs, hyps))
    assert metrics.character_error_rate(["bá  a"], [["ba\u0301", "a"]]) == 0
    assert metrics.character_error_rate(["ab", "cd"], ["ab", "c"], sample_weight=[1, 3]) == 3 / 8


def test_character_scorer_is_negated():
    model = DummyClassifier().fit([[0]], ["tobe"])
    assert metrics.get_scorer("neg_character_error_rate")(model, [[0]], ["to be"]) == -0.2
