import pytest
from praatio import textgrid

from skhmtsr._annotations.results import Alignment, Hypothesis, Segment
from skhmtsr.io import read_mlf, write_ctm, write_mlf

ODD = ['"hi"', "it's", "'em", "<b>&amp;", "007", ".", "///", "a\\101", "-1", "വീട്", '"']


def spoken(labels, id=None):
    words = [Segment(w, (2 * i + 1) / 4, (2 * i + 2) / 4, -3.5, 0.5) for i, w in enumerate(labels)]
    return Hypothesis(tuple(words), -1.0, len(labels) / 2 + 0.25, id)


def tiers(result, tmp_path):
    result.to_textgrid(tmp_path / "a.TextGrid")
    grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), True, reportingMode="error")
    assert grid.validate()
    return {tier.name: [tuple(entry) for entry in tier.entries] for tier in grid.tiers}


def test_textgrid_keeps_words_and_fills_gaps(tmp_path):
    result = spoken(ODD)
    starts, ends, labels = zip(*tiers(result, tmp_path)["words"], strict=True)
    assert list(labels[1::2]) == ODD
    assert set(labels[::2]) == {""}
    assert (*starts, result.duration) == (0, *ends)


def test_textgrid_of_an_alignment_survives_rounding_and_empty_segments(tmp_path):
    phones = (Segment("a", 0, 0.1 + 0.2), Segment("b", 0.3, 0.3), Segment("c", 0.3, 0.51))
    found = tiers(Alignment((Segment("abc", 0, 0.51),), phones, (), 0.0, 0.5), tmp_path)
    assert found == {"words": [(0, 0.51, "abc")], "phones": [(0, 0.3, "a"), (0.3, 0.51, "b c")]}


@pytest.mark.parametrize("duration", [0.0, 2.0])
def test_empty_results_are_written(tmp_path, duration):
    result = Hypothesis((), 0.0, duration)
    assert [entry[2] for entry in tiers(result, tmp_path)["words"]] == [""]
    result.to_ctm(tmp_path / "a.ctm")
    assert (tmp_path / "a.ctm").read_text() == ""


def test_ctm(tmp_path):
    path = tmp_path / "call 1.ctm"
    spoken(['"é"']).to_ctm(path)
    assert path.read_text("utf-8") == 'call_1 1 0.250 0.250 "é" 0.500\n'
    Alignment((), (Segment("a", 0, 1),), (), 0.0, 1.0, "x").to_ctm(path, tier="phones")
    assert path.read_text() == "x 1 0.000 1.000 a\n"
    write_ctm([spoken("a", "z"), spoken("bc"), spoken("d", "k")], path)
    names = [line.split()[0] for line in path.read_text().splitlines()]
    assert names == ["k", "utterance-000001", "utterance-000001", "z"]
    with pytest.raises(ValueError, match="both named 'z'"):
        write_ctm([spoken("a", "z")] * 2, path)
    with pytest.raises(ValueError, match="tier must be"):
        write_ctm([spoken("a")], path, tier="phones")
    with pytest.raises(TypeError, match="decode or align"):
        write_ctm(["one two"], path)


def test_mlf_round_trip(tmp_path):
    timed = spoken(ODD)
    write_mlf({"a b.1": timed, 'q"': " ".join(ODD), "none": ""}, tmp_path / "a.mlf")
    labels = read_mlf(tmp_path / "a.mlf")
    assert list(labels.ids) == ["a b.1", 'q"', "none"]
    assert list(labels.target) == [timed.text, timed.text, ""]
    assert labels.boundaries[0] == tuple(
        Segment(w.label, w.start, w.end, -3.5) for w in timed.words
    )
    assert labels.boundaries[1] is None


def test_mlf_as_htk_writes_it(tmp_path):
    (tmp_path / "a.mlf").write_text(
        '#!MLF!#\n"*/u.rec"\n0 1000000 k -10.5 caf\\303\\251 -2\n1000000 3000000 a -7\n'
        '3000000 4000000 n -1 \'EM\n///\n0 1 other\n.\n\n"dir/v.lab"\n7\n.\n',
        "utf-16",
    )
    phones, words = (read_mlf(tmp_path / "a.mlf", level=level) for level in (0, 1))
    assert dict(zip(phones.ids, phones.target, strict=True)) == {"u": "k a n", "dir/v": "7"}
    assert words.boundaries[0] == (Segment("café", 0, 0.3, -2), Segment("'EM", 0.3, 0.4))
    with pytest.raises(ValueError, match="no labels at level 2"):
        read_mlf(tmp_path / "a.mlf", level=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("one\n", "first line must be"),
        ('#!MLF!#\n"*/a.lab"\none\n', "line 2: end the labels"),
        ('#!MLF!#\n"*/a.lab"\none\n"*/b.lab"\n.\n', "line 2: end the labels"),
        ('#!MLF!#\n"*" -> "labels"\n', "line 2: expected a pattern"),
        ('#!MLF!#\n"*/a.lab"\ncaf\\351\n.\n', "line 3.*encoding="),
    ],
)
def test_malformed_mlf(tmp_path, text, message):
    (tmp_path / "a.mlf").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_mlf(tmp_path / "a.mlf")
