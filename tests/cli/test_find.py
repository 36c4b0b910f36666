import csv

import pympi
import pytest
import soundfile
from praatio import textgrid
from sklearn.pipeline import make_pipeline

import skhmtsr as sk
from tests.elan_project import project
from tests.recordings import long_recording


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    made = long_recording(12)
    made.path = tmp_path_factory.mktemp("find") / "=talk.wav"
    soundfile.write(made.path, *made.audio)
    return made


def test_hits_are_printed_in_context_and_written_as_a_table(files, run, talk, tmp_path):
    (words := tmp_path / "words.txt").write_text("\ufeffzero\r\n\r\n# two\r\n", encoding="utf-8")
    other, out = files.test.rows[0][0], tmp_path / "hits.csv"
    done = run("find", files.model, "seven", "--words", words, talk.path, other, "-o", out)
    rows = list(csv.DictReader(out.read_text("utf-8-sig").splitlines()))
    assert done.status == 0 and len(done.out.splitlines()) == len(rows) + 1
    assert {row["keyword"] for row in rows} == {"seven", "zero"}
    best = next(row for row in rows if row["path"] == str(talk.path))
    time = (float(best["start"]) + float(best["end"])) / 2
    assert [w for w, a, b in talk.all_words if a < time < b] == [best["keyword"]]
    assert best["recording"] == " =talk" and f"[{best['keyword']}]" in best["context"]
    assert len(best["context"].split()) > 1 and best["context"] in done.out


def test_tiers_open_in_other_readers_and_overlapping_hits_get_their_own(files, run, talk, tmp_path):
    first, second = talk.texts[0].split()[:2]
    search = "find", files.model, first, f"{first} {second}", talk.path
    n_hits = len(run(*search, "-o", tmp_path / "hits.eaf").out.splitlines()) - 1
    eaf = pympi.Eaf(str(tmp_path / "hits.eaf"))
    tiers = [eaf.get_annotation_data_for_tier(name) for name in eaf.tiers if "hits" in name]
    assert len(tiers) > 1 and sum(map(len, tiers)) == n_hits
    assert run(*search, "-o", f"{tmp_path}/grids/", "-f", "TextGrid").status == 0
    grid = textgrid.openTextgrid(tmp_path / "grids" / "=talk.hits.TextGrid", False)
    assert sum(len(tier.entries) for tier in grid.tiers if "hits" in tier.name) == n_hits


@pytest.mark.parametrize("first", ["", "mine"])
def test_segments_without_text_are_searched_too(files, run, talk, tmp_path, first):
    soundfile.write(tmp_path / "talk.wav", *talk.audio)
    (path := tmp_path / "a.eaf").write_text(project(talk.spans[:2], [first, ""]), "utf-8")
    done = run("find", files.model, talk.texts[1], path, "-o", out := tmp_path / "hits.csv")
    best = next(csv.DictReader(out.read_text("utf-8-sig").splitlines()))
    assert talk.spans[1][0] <= float(best["start"]) + 0.01 < talk.spans[1][1]
    assert best["recording"] == "talk" and "Searching 2 marked segments" in done.err


def test_keywords_are_read_as_the_transcripts_were(files, run, talk, tmp_path):
    run(
        "train",
        files.words.manifest,
        "--plain",
        "--kind",
        "connected",
        "-o",
        model := tmp_path / "m",
    )
    rest = talk.path, "--threshold", 0
    plain, typed = (run("find", model, word, *rest).out for word in ("seven", "¿Seven?"))
    assert typed == plain != ""


def test_mistakes_are_named_and_nothing_is_overwritten(files, run, talk, tmp_path):
    (mine := tmp_path / "mine.csv").write_text("my notes")
    other = files.test.rows[0][0]
    for arguments, message in [
        ((talk.path,), "no word to find"),
        ((talk.path, other), "no word to find"),
        (("two", talk.path, "-o", mine), "may hold your own work"),
        (("two", talk.path, "-o", tmp_path / "hits.xlsx"), "ends in .csv"),
        (("two", talk.path, other, "-o", tmp_path / "hits.eaf"), "holds one recording"),
        (("two", talk.path, "--threshold", "2"), "from 0 to 1"),
        (("καλά", talk.path), "cannot pronounce"),
    ]:
        done = run("find", files.model, *arguments)
        assert done.status and message in done.errors[0]
    assert mine.read_text() == "my notes"
    done = run("find", files.model, "seven", tmp_path / "gone.wav", talk.path)
    assert done.status == 1 and "gone.wav" in done.errors[0] and "seven" in done.out


def test_a_model_of_whole_words_gives_its_hits_a_draft_too(run, tmp_path):
    clips = sk.datasets.make_spoken_digits(40, n_speakers=1)
    model = make_pipeline(sk.MFCCExtractor(), sk.LeftRightGMMHMM(n_mix=1))
    sk.save(model.fit(clips.data, clips.target), tmp_path / "words.model")
    soundfile.write(tmp_path / "clip.wav", clips.data[0].data, clips.data[0].sample_rate)
    word = str(clips.target[0])
    done = run("find", tmp_path / "words.model", word, tmp_path / "clip.wav", "--threshold", "0")
    assert done.status == 0 and f"[{word}]" in done.out
