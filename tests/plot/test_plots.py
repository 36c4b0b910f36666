import io
import sys

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skhmtsr
from skhmtsr import Alignment, Segment, Utterance, plot

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")

MARKUP = r"$\nonsense{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def digits():
    corpus = skhmtsr.datasets.make_spoken_digits(100, n_speakers=2)
    corpus.features = skhmtsr.MFCCExtractor().fit_transform(corpus.data)
    return corpus


@pytest.fixture(scope="module")
def triphones(digits):
    lexicon = {
        word: [[MARKUP if phone == "n" else phone for phone in phones] for phones in variants]
        for word, variants in digits.lexicon.items()
    }
    phones = skhmtsr.PhoneHMM(skhmtsr.Lexicon(lexicon), n_mix=1, n_iter=1)
    tied = skhmtsr.TriphoneClusterer(phones, n_mix=1, n_iter=1, min_occupancy=10, min_gain=1.0)
    return make_pipeline(skhmtsr.DeltaStacker(), tied).fit(digits.features, digits.target)


def drawn(ax):
    """Render, which fails if a word is taken for a formula, and return the texts."""
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return [text.get_text() for text in ax.texts]


def test_features_put_each_label_at_its_time():
    frames = np.random.default_rng(0).normal(size=(50, 4)) * [1, 10, 100, 0]
    words = (Segment(MARKUP, 0.2, 0.6),)
    phones = Segment("a", 0.2, 0.3), Segment("b", 0.3, 0.6)
    given = plt.subplots()[1]
    ax = plot.features(
        Utterance(frames, frame_rate=50), Alignment(words, phones, (), 0.0, 1.0), ax=given
    )
    assert ax is given and ax.get_xlim() == (0, 1)
    assert drawn(ax) == ["a", "b", MARKUP]
    assert [text.get_position()[0] for text in ax.texts] == pytest.approx([0.25, 0.45, 0.4])
    np.testing.assert_allclose(ax.images[0].get_array().std(axis=1), [1, 1, 1, 0])
    assert drawn(plot.features(frames)) == []


def test_training_curve_joins_the_stages(triphones):
    ax = plot.training_curve(triphones)
    history = triphones[-1].estimator_.history_ + triphones[-1].history_
    x, y = np.concatenate([line.get_xydata() for line in ax.lines]).T
    assert x.tolist() == list(range(1, len(history) + 1))
    assert y.tolist() == [entry["log_likelihood"] for entry in history]


def test_durations_of_the_model_follow_its_alignments(digits):
    model = skhmtsr.DurationHMM(4, 1).fit(digits.features, digits.target)
    ax = plot.state_durations(model, "SEVEN", model.align(digits.features, digits.target))
    assert len(ax.lines) == len(ax.containers) == 4
    for state, (line, bars) in enumerate(zip(ax.lines, ax.containers, strict=True)):
        frames, heights = line.get_xydata().T
        expected = np.average(frames, weights=heights - state)
        assert np.average(frames, weights=bars.datavalues) == pytest.approx(expected, rel=0.1)


def test_durations_are_geometric_without_a_duration_model(triphones):
    ax = plot.state_durations(triphones, MARKUP)
    drawn(ax)
    heights = ax.lines[0].get_ydata()
    np.testing.assert_allclose(heights[1:] / heights[:-1], heights[1] / heights[0])


def test_confusions_count_every_kind_of_error():
    ax = plot.confusions(["a b", f"a {MARKUP}", "b", "b a"], ["a a", f"a {MARKUP}", "b b", "b"])
    drawn(ax)
    rows, columns = ([t.get_text() for t in axis.get_ticklabels()] for axis in (ax.yaxis, ax.xaxis))
    cells = {(rows[t.get_position()[1]], columns[t.get_position()[0]]): t for t in ax.texts}
    assert {key: text.get_text() for key, text in cells.items()} == {
        ("a", "a"): "2",
        ("b", "b"): "2",
        (MARKUP, MARKUP): "1",
        ("b", "a"): "1",
        ("(inserted)", "b"): "1",
        ("a", "(deleted)"): "1",
    }


def test_confusions_pool_the_words_with_fewest_errors():
    ax = plot.confusions(list("aaabcd"), list("bbcbdd"), max_words=2)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["a", "b", "(other)"]
    assert ax.images[0].get_array().tolist() == [[0, 2, 1], [0, 0, 0], [0, 0, 1]]


def test_tree_shows_each_leaf_or_counts_it(triphones):
    lines = list(triphones[-1].trees_[MARKUP, 0].lines())
    leaves = [line.split("state ")[1].split()[0] for line in lines if "frames)" in line]
    assert len(leaves) > 2
    texts = drawn(plot.tying_tree(triphones, MARKUP, max_depth=99))
    assert [text.split()[1] for text in texts if text.startswith("state ")] == leaves
    assert drawn(plot.tying_tree(triphones, MARKUP, max_depth=0))[0].startswith(f"{len(leaves)} st")


def test_mistakes_are_named(digits, triphones):
    with pytest.raises(ValueError, match="extractor"):
        plot.features(digits.data[0])
    with pytest.raises(ValueError, match="phones are"):
        plot.tying_tree(triphones, "no such phone")
    with pytest.raises(ValueError, match="no trees"):
        plot.tying_tree(triphones[-1].estimator_, "s")
    with pytest.raises(ValueError, match="label must be one of"):
        plot.state_durations(triphones, "seven")
    with pytest.raises(NotFittedError):
        plot.training_curve(skhmtsr.LeftRightGMMHMM())
    assert not plt.get_fignums()


def test_the_extra_is_named_when_matplotlib_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"skhmtsr\[plot\]"):
        plot.confusions(["a"], ["b"])
