import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from skhmtsr import Segment, Transcription, datasets
from skhmtsr._annotations.formats import SUFFIXES
from skhmtsr._annotations.transcription import phrase_of

AWKWARD = ['"one"', "<b>&amp;two;", "a-->b", "{\\an8}ചി$%s", "]]>", "<unk>"]


def phrase(text, start, speaker=None):
    words = [
        Segment(word, start + 0.1 + i / 2, start + 0.5 + i / 2, -3.0, 0.25 * (i % 4))
        for i, word in enumerate(text.split())
    ]
    return phrase_of(words, start, words[-1].end + 0.2, speaker=speaker)


@pytest.fixture
def result(tmp_path):
    (tmp_path / "my audio").mkdir()
    soundfile.write(path := tmp_path / "my audio" / "é #1%.wav", np.zeros(80_000), 8000)
    segments = phrase("uno dos", 1), phrase(" ".join(AWKWARD), 4)
    return Transcription(segments, 10.0, "talk", str(path))


@pytest.fixture
def dialogue(result):
    turns = phrase("a b c", 1, 'A "<&'), phrase("d e", 2, "B"), phrase("f", 2.2, "B")
    return replace(result, segments=turns, skipped=(Segment("?", 5, 6),))


def test_pympi_reads_the_eaf(result, tmp_path):
    pympi = pytest.importorskip("pympi")
    result.write(path := tmp_path / "out.eaf")
    read = pympi.Eaf(str(path))
    assert list(read.get_tier_names()) == ["text", "words", "confidence"]
    for name, segments in ("text", result.segments), ("words", result.words):
        expected = [(round(1000 * s.start), round(1000 * s.end), s.label) for s in segments]
        assert read.get_annotation_data_for_tier(name) == expected
    rated = read.get_annotation_data_for_tier("confidence")
    assert [float(row[2]) for row in rated] == [word.confidence for word in result.words]
    assert read.media_descriptors[0]["RELATIVE_MEDIA_URL"] == "./my audio/é #1%.wav"


def test_the_eaf_follows_elans_schema(result, dialogue, tmp_path):
    etree = pytest.importorskip("lxml.etree")
    if not (schema := os.environ.get("SKHMTSR_EAF_SCHEMA")):
        pytest.skip("set SKHMTSR_EAF_SCHEMA to a copy of ELAN's EAFv3.0.xsd")
    # The schema wants percent escapes in links, which ELAN itself neither writes nor reads.
    result, dialogue = (replace(r, path=str(tmp_path / "é 1.wav")) for r in (result, dialogue))
    odd = replace(result, segments=(phrase("a\x01\ud800b", 0),), path=None)
    for each in result, dialogue, odd, replace(result, segments=()):
        each.write(tmp_path / "out.eaf")
        etree.XMLSchema(file=schema).assertValid(etree.parse(tmp_path / "out.eaf"))


def test_praatio_reads_the_textgrid_and_overlaps_get_tiers(result, dialogue, tmp_path):
    textgrid = pytest.importorskip("praatio.textgrid")
    result.write(tmp_path / "a.textgrid")
    grid = textgrid.openTextgrid(tmp_path / "a.textgrid", False)
    assert grid.tierNames == ("text", "words", "confidence") and grid.maxTimestamp == 10
    assert [entry.label for entry in grid.getTier("words")] == result.text.split()
    dialogue.write(tmp_path / "b.TextGrid")
    grid = textgrid.openTextgrid(tmp_path / "b.TextGrid", False)
    texts = [[e.label for e in tier] for tier in grid.tiers if tier.name.startswith("text")]
    assert texts == [["a b c"], ["d e"], ["f"]] and grid.tierNames[-1] == "skipped"


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid", ".vtt", ".srt"])
def test_annotations_read_back_as_training_data(result, suffix):
    path = result.path.removesuffix(".wav") + suffix
    result.write(path)
    corpus = datasets.load_corpus(os.path.dirname(path))
    texts = [text.replace("\u2060", "") for text in corpus.target]
    assert texts == [s.text for s in result.segments]
    spans = [(u.start, u.end) for u in corpus.data]
    np.testing.assert_allclose(spans, [(s.start, s.end) for s in result.segments])


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid", ".vtt"])
def test_speakers_read_back(dialogue, suffix):
    dialogue = replace(dialogue, segments=dialogue.segments[:2])
    dialogue.write(path := dialogue.path.removesuffix(".wav") + suffix)
    corpus = datasets.load_corpus(path)
    assert list(corpus.target) == ["a b c", "d e"] and len(set(corpus.speakers)) == 2


def test_an_eaf_finds_its_audio_after_both_move(result, tmp_path):
    (tmp_path / "drafts").mkdir()
    result.write(tmp_path / "drafts" / "other name.eaf")
    for name in "drafts", "my audio":
        shutil.move(tmp_path / name, tmp_path / "moved" / name)
    assert len(datasets.load_corpus(tmp_path / "moved" / "drafts" / "other name.eaf").data) == 2


def test_ctm_json_and_text(result, tmp_path):
    for suffix in "ctm", "json", "txt":
        result.write(tmp_path / f"out.{suffix}")
    ctm, record, text = ((tmp_path / f"out.{s}").read_text("utf-8") for s in ("ctm", "json", "txt"))
    assert ctm.splitlines()[1] == "talk 1 1.600 0.400 dos 0.250"
    assert text.splitlines() == [s.text for s in result.segments]
    second = json.loads(record)["segments"][1]
    assert (second["start"], second["words"][0]["start"]) == (4, 4.1)


def test_hours_in_subtitles(result, tmp_path):
    replace(result, segments=(phrase("x", 7261.9996),)).write(tmp_path / "a.srt")
    assert (tmp_path / "a.srt").read_text() == "1\n02:01:02,000 --> 02:01:02,700\nx\n\n"


@pytest.mark.parametrize("suffix", SUFFIXES.values())
def test_no_words_can_be_written(result, tmp_path, suffix):
    replace(result, segments=()).write(tmp_path / f"out{suffix}")
    assert b"uno" not in (tmp_path / f"out{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid", ".srt", ".vtt", ".txt"])
def test_a_corrected_file_is_never_overwritten(result, tmp_path, suffix):
    path = tmp_path / "my audio" / f"é #1%{suffix}"
    result.write(path)
    result.write(path)
    path.write_bytes(corrected := path.read_bytes().replace(b"uno", b"una"))
    with pytest.raises(FileExistsError, match="your own work"):
        result.write(path)
    assert path.read_bytes() == corrected


def test_an_untouched_eaf_is_replaced_and_other_names_are_refused(result, dialogue, tmp_path):
    result.write(tmp_path / "a.eaf")
    dialogue.write(tmp_path / "a.eaf")
    assert b"a b c" in (tmp_path / "a.eaf").read_bytes()
    with pytest.raises(ValueError, match=r"\.eaf, \.TextGrid"):
        result.write(tmp_path / "a.docx")
