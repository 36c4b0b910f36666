"""Drafts in the user's own project, and the files that no command may replace."""

import io
import json
import os
import re
import shutil
import sys
from types import SimpleNamespace

import pytest
import soundfile

from skhmtsr import datasets
from skhmtsr._annotations.formats import read_annotation
from skhmtsr._annotations.guard import reserved
from tests import annotation_files as write
from tests.elan_project import edit_in_elan, project, with_gaps
from tests.recordings import long_recording


@pytest.fixture(scope="module")
def made():
    return [long_recording(4, seed=seed) for seed in (1, 2)]


@pytest.fixture
def story(files, made, tmp_path, monkeypatch):
    """Work in a folder with talk.wav, and talk.eaf with one of its four segments transcribed."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("talk.wav", *made[0].audio)
    spans = [(round(a - 0.1, 3), round(b + 0.1, 3)) for a, b in made[0].spans]
    (tmp_path / "talk.eaf").write_text(project(spans, [made[0].texts[0], "", "", ""]), "utf-8")
    return SimpleNamespace(spans=spans, model=files.model, end=made[0].spans[-1][1] + 1)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_rounds_of_filling_and_checking(run, story, tmp_path):
    done = run("transcribe", story.model, "talk.eaf", "--fill")
    assert "Wrote talk.draft.eaf: 3 segments drafted on tx@A" in done.err
    assert "draft.eaf: 3" in run("transcribe", story.model, ".", "--fill").err
    scored = run("score", story.model, ".")
    assert "3 segments are left out" in scored.err and "warning" not in scored.err

    edit_in_elan("talk.draft.eaf", lambda *cell: "two" if cell[:2] == ("tx@A", 1) else cell[2])
    done = run("confirm", "talk.draft.eaf", "--at", f"0:{story.spans[2][0] + 1:05.2f}")
    assert "confirmed 1 segment; 1 left" in done.err
    corpus = datasets.load_corpus(tmp_path)
    assert (len(corpus.data), corpus.target[1], corpus.unchecked) == (3, "two", 1)

    before = contents(tmp_path)
    for name in "talk.eaf", "talk.draft.eaf":
        done = run("transcribe", story.model, "talk.eaf", "--fill", "-o", name)
        assert "Give another name" in done.errors[0] and contents(tmp_path) == before
    done = run("transcribe", story.model, "talk.draft.eaf", "--fill")
    assert "Wrote talk.draft2.eaf: 1 segment drafted" in done.err


def test_a_folder_is_filled_file_by_file(run, story, tmp_path):
    (tmp_path / "in").mkdir()
    for name in "talk.eaf", "talk.wav":
        shutil.move(name, "in")
    (tmp_path / "in" / "cut.eaf").write_text("<ANNOTATION_DOCUMENT>")
    command = "transcribe", story.model, "in", "--fill", "-o", "out/"
    done = run(*command)
    assert done.status == 1 and "cut.eaf" in done.errors[0] and os.listdir("out") == ["talk.eaf"]
    assert "does not find" in done.err and "Kept the files of 1" in run(*command).err


def test_a_finished_file_gets_no_twin(run, story, tmp_path):
    (tmp_path / "talk.eaf").write_text(project(story.spans, ["one"] * 4), "utf-8")
    before = contents(tmp_path)
    done = run("transcribe", story.model, ".", "--fill")
    assert done.status == 0 and "no copy is written" in done.err and contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["talk.eaf", "--fill", "-o", "x.TextGrid"], "must end in .eaf"),
        (["talk.eaf", "--fill", "-f", "srt"], "no --format"),
        (["talk.eaf", "--fill", "--speakers", "2"], "--add-segments"),
        (["tlak.eaf", "--fill"], "tlak.eaf"),
        (["talk.wav", "--add-segments"], "goes with --fill"),
        (["talk.wav", "--template", "talk.eaf", "-o", "x.srt"], "ELAN drafts"),
        (["talk.wav", "--template", "talk.eaf", "-o", "talk.eaf"], "also an input"),
        (["talk.wav", "-o", "x.flextext"], ".eaf, .TextGrid"),
        (["talk.wav", "-o", "x.xlsx"], ".eaf, .TextGrid"),
    ],
)
def test_refusals(run, story, tmp_path, arguments, cause):
    before = contents(tmp_path)
    assert cause in run("transcribe", story.model, *arguments).errors[0]
    assert contents(tmp_path) == before


def test_a_template_without_annotations(run, story, tmp_path):
    text = re.sub(r"(?s)<REF_LINK_SET.*_SET>", "", project([], [], "same", speakers="AB"))
    (tmp_path / "project.etf").write_text(text, "utf-8")
    for tier, more in ("tx@A", []), ("tx@B", ["--tier", "tx@B"]):
        done = run(
            "transcribe",
            story.model,
            "talk.wav",
            "--template",
            "project.etf",
            *more,
            "-o",
            "new.eaf",
        )
        tiers = read_annotation("new.eaf").tiers
        assert done.status == 0 and {t.name: len(t.intervals) for t in tiers if t.intervals} == {
            tier: 4
        }


@pytest.mark.parametrize("texts", [["one", "", "", "two"], [""] * 4])
@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid"])
def test_empty_segments_are_recognised_too(run, story, tmp_path, texts, suffix):
    tier = with_gaps([(*s, text) for s, text in zip(story.spans, texts, strict=True)], story.end)
    text = project(story.spans, texts) if suffix == ".eaf" else write.textgrid({"tx": tier})
    (tmp_path / "talk.eaf").unlink()
    (tmp_path / f"talk{suffix}").write_text(text, "utf-8")
    done = run("transcribe", story.model, ".", "--tier", "tx", "-f", "json")
    assert [record["offset"] for record in json.loads(done.out)] == [a for a, _ in story.spans]
    assert f"{texts.count('')} marked segments without" in done.err


@pytest.mark.parametrize(
    "name", ["talk_labels.txt", "transcripts.txt", "other.txt", "ref.ctm", "m"]
)
@pytest.mark.parametrize("command", [["transcribe"], ["align", "--text", "one", "-f", "ctm"]])
def test_no_file_but_our_own_is_replaced(run, story, tmp_path, name, command):
    data = story.model.read_bytes() if name == "m" else b"talk\tmy own words\n"
    (tmp_path / name).write_bytes(data)
    (error,) = run(command[0], story.model, "talk.wav", *command[1:], "-o", name).errors
    assert "Give another name" in error and "remove" not in error
    assert (tmp_path / name).read_bytes() == data


@pytest.mark.parametrize("name", ["out.txt", "out.json", "out.TextGrid", "out.srt"])
def test_our_output_is_replaced_until_somebody_edits_it(run, story, tmp_path, name):
    command, path = ("transcribe", story.model, "talk.wav", "-o", name), tmp_path / name
    run(*command, "--set", "n_words=1")
    first = path.read_bytes()
    assert run(*command).status == 0 and path.read_bytes() != first
    path.write_bytes(mine := path.read_bytes() + b"\n")
    assert run(*command).status == 1 and path.read_bytes() == mine


@pytest.mark.parametrize("form", ["eaf", "srt"])
@pytest.mark.parametrize("cards", [("card1", "card2"), ("card", "card")])
def test_recordings_of_one_name_each_get_a_draft(run, story, made, tmp_path, form, cards):
    for card, each in zip(cards, made, strict=True):
        (tmp_path / card).mkdir(exist_ok=True)
        soundfile.write(f"{card}/ZOOM0001.wav", *each.audio)
        command = "transcribe", story.model, f"{card}/ZOOM0001.wav", "-f", form, "-o", "drafts/"
        assert "Wrote 1 file" in run(*command).err
    assert "Wrote 0 files" in run(*command).err
    assert set(os.listdir("drafts")) == {f"ZOOM0001.{form}", f"{cards[1]}_ZOOM0001.{form}"}


@pytest.mark.parametrize("is_alone_first", [True, False])
def test_a_recording_keeps_its_draft_whatever_comes_with_it(run, story, made, is_alone_first):
    paths = [f"card {i}/ZOOM0001.wav" for i in (1, 2)]
    for path, each in zip(paths, made, strict=True):
        os.mkdir(os.path.dirname(path))
        soundfile.write(path, *each.audio)
    for inputs in (paths[:1], paths) if is_alone_first else (paths, paths[:1]):
        assert run("transcribe", story.model, *inputs, "-o", "drafts/").status == 0
    assert len(os.listdir("drafts")) == 2


def test_drafts_know_their_recording_without_receipts(run, story, made, tmp_path, monkeypatch):
    monkeypatch.setenv("SKHMTSR_CACHE", os.devnull)
    (tmp_path / "card2").mkdir()
    soundfile.write("card2/talk.wav", *made[1].audio)
    for name in "talk.wav", "card2/talk.wav", "talk.wav":
        assert run("transcribe", story.model, name, "-o", "drafts/").status == 0
    assert sorted(os.listdir("drafts")) == ["card2_talk.eaf", "talk.eaf"]


def test_a_folder_is_redone_when_anything_differs(run, story, tmp_path):
    os.utime(older := shutil.copy(story.model, "older.model"), (0, 0))
    for command in (
        ["transcribe", story.model, "talk.wav"],
        ["transcribe", story.model, "talk.wav", "--min-pause", "2"],
        ["transcribe", older, "talk.wav", "--min-pause", "2"],
        ["align", older, "talk.wav", "-f", "eaf"],
    ):
        assert "Wrote 1 file" in run(*command, "-o", "drafts/").err
        assert "Wrote 0 files" in run(*command, "-o", "drafts/", "-j", "1").err


def test_a_second_run_with_the_same_output_is_refused(run, story):
    command = "transcribe", story.model, "talk.wav", "-o", "out.json"
    with reserved("out.json"):
        assert "Another run" in run(*command).errors[0]
    assert run(*command).status == 0


def test_a_full_disk_is_named(run, story, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    run("transcribe", story.model, "talk.wav", "-o", "out.eaf")
    before = contents(tmp_path)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        done = run("transcribe", story.model, "talk.wav", "-o", "out.eaf")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert re.search("out.eaf.*larger than this disk", done.errors[0])
    assert contents(tmp_path) == before


def test_align_reads_the_file_that_text_names(run, story, made, tmp_path):
    command = "align", story.model, "talk.wav", "-f", "ctm", "--text"
    for name in "stroy.txt", "notes.lab", "./story":
        assert f"{name}, but there is no such file" in run(*command, name).errors[0]
        (tmp_path / name).write_text(text := " ".join(made[0].texts))
        assert run(*command, name).out.split()[4::5] == text.split()


def test_align_takes_no_file_name_or_draft_for_words(run, story):
    os.mkdir("texts")
    command = "align", story.model, "talk.wav", "-f", "ctm", "--text"
    for name in "stroy.flextext", "stroy.EXB", "texts/stroy", "texts/":
        assert f"{name}, but there is no such file" in run(*command, name).errors[0]
    run("transcribe", story.model, "talk.wav", "-o", "new.eaf")
    assert "new.eaf has no words" in run(*command, "new.eaf").errors[0]


def test_live_speech_is_cut_at_max_length(run, story, monkeypatch):
    samples, rate = long_recording(6, pause=(0.1, 0.15)).audio
    n_lines = []
    for more in [], ["--max-length", "3"]:
        data = io.BytesIO((samples * 20_000).astype("<i2").tobytes())
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(data))
        n_lines.append(run("transcribe", story.model, "-", "--rate", rate, *more).out.count("\n"))
    assert n_lines[0] == 1 and n_lines[1] >= 4


@pytest.mark.parametrize("suffix", [".srt", ".txt"])
def test_a_format_that_cannot_mark_its_text_says_so(run, story, suffix):
    command = "transcribe", story.model, "talk.wav", "-o"
    assert "cannot record" in run(*command, f"talk{suffix}").err
    assert "cannot record" not in run(*command, f"elsewhere{suffix}").err


def test_check_counts_unchecked_segments_once(run, story):
    run("transcribe", story.model, "talk.eaf", "--fill")
    assert re.search(r"nobody has checked\. .*\n  3 segments\n", run("check", ".").out)


def test_speakers_get_a_column_and_turns(run, story):
    rows = run("transcribe", story.model, "talk.wav", "--speakers", "1").out.splitlines()
    assert {row.split("\t")[3] for row in rows} == {"S1"}
    assert run("transcribe", story.model, "talk.wav", "-f", "rttm").out.startswith("SPEAKER talk ")
