"""The record of unchecked text, under what people do to a draft."""

import random

import numpy as np
import pytest
import soundfile

from skhmtsr import Phrase, Segment, Transcription, confirm, datasets
from skhmtsr._annotations.blanks import Coverage, tiers_to_fill, untranscribed_segments
from skhmtsr._annotations.drafting import put_phrase
from skhmtsr._annotations.eaf.writer import file_url
from skhmtsr._annotations.editing import open_editor
from skhmtsr._annotations.formats import read_annotation
from skhmtsr._annotations.segments import mark_of
from skhmtsr._annotations.spans import shared
from skhmtsr._annotations.transcription import phrase_of
from tests import annotation_files as write
from tests.elan_project import project, with_gaps

MARKS = [(1, 2, mark_of("ñuka wasi")), (2, 3, mark_of("kanpa"))]


@pytest.mark.parametrize(
    ("intervals", "flags"),
    [
        ([(1, 2, "ñuka wasi"), (2, 3, "kanpa")], [True, True]),
        ([(0.5, 1.4, "n\u0303uka  wasi"), (1.4, 9, "kanpa")], [True, True]),  # moved boundaries
        ([(1, 3, "ñuka wasi kanpa")], [True]),  # merged
        ([(1, 3, "ñuka wasikanpa")], [True]),  # as Praat merges
        ([(1, 1.5, "ñuka"), (1.5, 2, "wasi")], [True, True]),  # split
        ([(1, 2, "ñukawasi"), (2, 3, "Kanpa")], [False, False]),
        ([(1, 2, "kanpa"), (5, 6, "kanpa")], [False, False]),  # the same words, somewhere else
    ],
)
def test_only_a_change_of_text_checks_a_draft(tmp_path, intervals, flags):
    path = tmp_path / "a.TextGrid"
    path.write_text(write.textgrid({"renamed": intervals, "to do": MARKS}), "utf-8")
    (tier,) = read_annotation(path).tiers
    assert [interval.is_unchecked for interval in tier.intervals] == flags


@pytest.mark.parametrize("cut", [(2, 2), (1.8, 2.4)])
@pytest.mark.parametrize(
    ("texts", "is_unchecked"),
    [(["ñuka wasi"] * 2, True), (["ñuka", " wasi"], True), (["ñuka", "wasiman"], False)],
)
def test_elan_copies_the_mark_to_both_parts_of_a_split_segment(tmp_path, cut, texts, is_unchecked):
    own = write.tier("tx", [(1, cut[0], texts[0]), (cut[1], 3, texts[1])])
    marks = write.tier("unchecked-tx", [(i, mark_of("ñuka wasi")) for i in (0, 1)], parent="tx")
    (path := tmp_path / "a.eaf").write_text(write.eaf(own, marks), "utf-8")
    (tier,) = read_annotation(path).tiers
    assert [interval.is_unchecked for interval in tier.intervals] == [is_unchecked] * 2


def recognised(tmp_path, name="talk.wav", **more):
    soundfile.write(path := tmp_path / name, np.zeros(40_000), 8000, format="WAV")
    words = [Segment("uno", 1, 1.5, -1.0, 0.5), Segment("dos", 1.5, 2, -1.0, 0.9)]
    return Transcription((phrase_of(words, 1, 2, **more),), 5.0, "talk", str(path))


def test_a_draft_without_marks_is_read_as_it_always_was(tmp_path):
    recognised(tmp_path).write(tmp_path / "talk.eaf")
    corpus = datasets.load_corpus(tmp_path)
    assert list(corpus.target) == ["uno dos"] and "nobody has corrected" in str(corpus.notes)


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid"])
def test_no_tier_of_a_draft_is_a_transcript(tmp_path, suffix):
    recognised(tmp_path, is_unchecked=True).write(path := tmp_path / f"talk{suffix}")
    for tiers in None, "text", "words":
        with pytest.raises(ValueError, match="nobody has checked"):
            datasets.load_corpus(tmp_path, tiers=tiers)
    assert confirm(path, 1.2) == 1 and confirm(path) == 0
    assert list(datasets.load_corpus(tmp_path).target) == ["uno dos"]
    assert b"unchecked" not in path.read_bytes()


@pytest.mark.parametrize(
    ("name", "kind"),
    [("take #2.wav", "audio/x-wav"), ("talk [2024] 5%20.mp3", "audio/*"), ("a&b.m4a", "audio/*")],
)
def test_media_links_are_as_elan_writes_them(tmp_path, name, kind):
    recognised(tmp_path, name).write(path := tmp_path / "other.eaf")
    assert read_annotation(path).media[0].links == (f"./{name}", f"file://{tmp_path}/{name}")
    assert f'MIME_TYPE="{kind}"' in path.read_text("utf-8")
    assert datasets.load_corpus(path).data[0].data == str(tmp_path / name)


def test_links_to_drives_and_shares():
    assert file_url(r"C:\my audio\a.wav") == "file:///C:/my audio/a.wav"
    assert file_url(r"\\server\share\a.wav") == "file://server/share/a.wav"


def test_annotations_without_times_of_their_own_share_one_draft(tmp_path):
    parts = [(1, "x", ""), ("x", 2, ""), (3, "y", "mine"), ("y", 4, "")]
    tiers = [write.tier("ref", [(1, 2, "r1"), (3, 4, "r2")])]
    tiers.append(write.tier("tx", parts, parent="ref", kind="timed"))
    (path := tmp_path / "a.eaf").write_text(write.eaf(*tiers))
    editor = open_editor(path)
    (tier,) = tiers_to_fill(editor)
    assert untranscribed_segments(editor, tier) == [(1, 2)]
    put_phrase(editor, tier, Phrase("a b", 1, 2, is_unchecked=True))
    path.write_bytes(editor.render())
    intervals = read_annotation(path).tiers[1].intervals
    assert [(i.text, i.is_unchecked) for i in intervals] == [("a b", True), ("mine", False)]


@pytest.mark.parametrize("text", ['"x" <b>&amp; ]]>', "\\sh a\\", "ചി 𐐷", "a\x01b"])
@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid"])
@pytest.mark.filterwarnings("ignore:cp1252 lacks")
def test_any_drafted_text_stays_text_and_stays_unchecked(tmp_path, suffix, text):
    eaf = project([(1, 2)], [""]).replace("UTF-8", "cp1252").replace("e\u0301", "é")
    grid = write.textgrid({"tx": with_gaps([(1, 2, "")], 3), "é": []}, end=3)
    (path := tmp_path / f"a{suffix}").write_text(eaf if suffix == ".eaf" else grid, "cp1252")
    editor = open_editor(path, "cp1252")
    put_phrase(editor, editor.tiers[0], Phrase(text, 1, 2, is_unchecked=True))
    path.write_bytes(editor.render())
    (interval,) = read_annotation(path, "cp1252").tiers[0].intervals
    assert interval.is_unchecked and (interval.text == text or "\x01" in text)


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid"])
def test_a_damaged_file_is_named_or_kept_as_it_is(tmp_path, suffix):
    grid = write.textgrid({"tx": with_gaps([(1, 2, "a"), (2, 3, "")], 4), "b": []}, end=4)
    text = project([(1, 2), (2, 3)], ["a", None], "same") if suffix == ".eaf" else grid
    dice, path, n_read = random.Random(0), tmp_path / f"a{suffix}", 0
    for _ in range(300):
        lines = text.split("\n")
        i, j = dice.randrange(len(lines)), dice.randrange(len(lines))
        lines[i] = dice.choice(
            ["", lines[j], lines[i][:-3], lines[i] * 2, lines[i].replace("1", "9")]
        )
        path.write_text("\n".join(lines), "utf-8")
        try:
            editor = open_editor(path)
            assert editor.render() == path.read_bytes()
            for tier in tiers_to_fill(editor):
                for span in untranscribed_segments(editor, tier):
                    put_phrase(editor, tier, Phrase("new", *span, is_unchecked=True))
        except ValueError as error:
            assert str(path) in str(error)
            continue
        path.write_bytes(editor.render())
        intervals = [i for tier in read_annotation(path).tiers for i in tier.intervals]
        assert all(i.is_unchecked == (i.text == "new") for i in intervals)
        n_read += 1
    assert n_read > 30


def test_coverage_agrees_with_plain_arithmetic():
    dice, coverage, spans = random.Random(0), Coverage(), []
    for _ in range(200):
        span, asked = ((a := dice.randrange(400), a + dice.randrange(1, 9)) for _ in range(2))
        coverage.add(span)
        spans.append(span)
        assert coverage.seconds(*asked) == shared(spans, [asked])
