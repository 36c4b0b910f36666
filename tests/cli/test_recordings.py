"""Long recordings in, and annotation files out."""

import csv
import io
import json
import os
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from sklearn.pipeline import make_pipeline

import skhmtsr
from skhmtsr import datasets
from skhmtsr._cli import main, transcribe
from tests import annotation_files as write
from tests.recordings import long_recording


def annotate(path, made, speaker, n=None):
    said = [(a - 0.2, b + 0.2, text) for (a, b), text in zip(made.spans, made.texts, strict=True)]
    gloss = [(a, b, "it is a number") for a, b, _ in said]
    tiers = write.tier("A", said[:n], who=speaker), write.tier("B", gloss[:n], who=speaker)
    path.write_text(write.eaf(*tiers), "utf-8")


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """Three annotated recordings, a model trained on them, and a fourth recording."""
    home = tmp_path_factory.mktemp("field work")
    (folder := home / "sessions").mkdir()
    made = [long_recording(24, first_speaker=i, seed=i) for i in range(3)]
    for i, each in enumerate(made):
        soundfile.write(folder / f"day{i}.wav", *each.audio)
        annotate(folder / f"day{i}.eaf", each, f"speaker{i}", 20)
    talk = long_recording(26, seed=9)
    soundfile.write(home / "talk.wav", *talk.audio)
    assert main(["train", str(folder), "--tier", "A", "-q", "-o", str(home / "m")]) == 0
    return SimpleNamespace(
        folder=folder, made=made, model=home / "m", talk=talk, audio=home / "talk.wav"
    )


@pytest.fixture
def audio(field, tmp_path):
    return tmp_path / os.path.basename(shutil.copy(field.audio, tmp_path))


@pytest.fixture
def interrupt(monkeypatch):
    """Press Ctrl-C during the second recording, and list the recordings begun."""
    begun, recognise = [], transcribe.recognise_recording

    def watched(model, recording, *more, **options):
        begun.append(recording.id)
        if len(begun) == 2:
            raise KeyboardInterrupt
        return recognise(model, recording, *more, **options)

    monkeypatch.setattr(transcribe, "recognise_recording", watched)
    return begun


def error_rate(said, heard):
    return skhmtsr.metrics.word_error_rate([" ".join(said)], [" ".join(heard)])


def test_the_loop(run, field, tmp_path):
    folder = shutil.copytree(field.folder, tmp_path / "sessions")
    assert "--tier" in run("train", folder, "-o", tmp_path / "m").errors[0]
    audio = shutil.copy(field.audio, folder)
    assert run("transcribe", field.model, audio, "-o", folder / "talk.eaf").status == 0
    assert "nobody has checked" in run("score", field.model, audio).errors[0]
    assert run("confirm", folder / "talk.eaf").status == 0
    draft = datasets.load_corpus(audio)
    assert error_rate(field.talk.texts, draft.target) < 0.05
    tiers = "--tier", "A", "--tier", "text"
    done = run("train", folder, *tiers, "--hold-out", "0.2", "-o", tmp_path / "m")
    assert done.status == 0 and f"{60 + len(draft.data)} utterances" in done.err
    assert done.out.startswith("Held out 1 ") and "character error" in done.out
    assert run("check", folder, *tiers).status == 0
    scored = json.loads(run("score", tmp_path / "m", folder, *tiers, "-f", "json").out)
    assert scored["character_error_rate"] < 0.02 and scored["n_words"] > 300


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid", ".srt", ".vtt", ".ctm", ".json", ".txt"])
def test_the_shell_writes_what_python_does(run, field, tmp_path, suffix):
    ours, theirs = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    flag = ["--by-recording"] * (suffix in (".ctm", ".json", ".txt"))
    assert run("transcribe", field.model, field.audio, "-o", ours, *flag).status == 0
    skhmtsr.transcribe(skhmtsr.load(field.model), field.audio).write(theirs)
    a, b = (path.read_text("utf-8").split("<TIME_ORDER>")[-1] for path in (ours, theirs))
    assert a == b and "seven" in a and sorted(tmp_path.iterdir()) == [ours, theirs]


def test_a_long_recording_is_still_one_line_by_default(run, field):
    done = run("transcribe", field.model, field.audio)
    name, text = done.out.split("\t")
    assert name == "talk" and error_rate(field.talk.texts, [text]) < 0.05
    assert "--by-recording" in done.err
    rows = run("transcribe", field.model, field.audio, "--by-recording").out.splitlines()
    assert " ".join(row.split("\t")[3] for row in rows) == text.strip() and len(rows) >= 26


@pytest.mark.parametrize("command", ["transcribe", "align"])
def test_segments_by_recording_have_its_name_and_times(run, field, command):
    given = command, field.model, field.folder, "--tier", "A", "-f", "ctm"
    assert max(float(line.split()[2]) for line in run(*given).out.splitlines()) < 4
    marks = [line.split() for line in run(*given, "--by-recording").out.splitlines()]
    assert marks == sorted(marks, key=lambda mark: (mark[0], float(mark[2])))
    truth, own = (
        [w for own in field.made[1].words[:20] for w in own],
        [m for m in marks if m[0] == "day1"],
    )
    assert [mark[4] for mark in own] == [label for label, _, _ in truth]
    np.testing.assert_allclose([float(m[2]) for m in own], [w[1] for w in truth], atol=0.2)


def test_an_interrupted_folder_goes_on(run, field, tmp_path, interrupt):
    command = "transcribe", field.model, field.folder, "-o", f"{tmp_path}/drafts/"
    assert run(*command).status == 130
    assert os.listdir(tmp_path / "drafts") == ["day0.eaf"]
    assert "Kept the files of 1 recording" in run(*command).err
    assert interrupt == ["day0", "day1", "day1", "day2"]

    corrected = tmp_path / "drafts" / "day1.eaf"
    corrected.write_bytes(mine := corrected.read_bytes().replace(b"one", b"won"))
    assert "your own work" in run(*command, "--restart").err
    assert interrupt[4:] == ["day0", "day2"] and corrected.read_bytes() == mine


def test_an_interrupted_list_goes_on(run, field, tmp_path, interrupt):
    command = "transcribe", field.model, field.folder, "--by-recording", "-f", "json"
    assert "run again to resume" in run(*command, "-o", tmp_path / "all.json").err
    assert run(*command, "-o", tmp_path / "all.json").status == 0
    assert interrupt == ["day0", "day1", "day1", "day2"] and os.listdir(tmp_path) == ["all.json"]
    assert (tmp_path / "all.json").read_text() == run(*command).out


def test_a_damaged_recording_costs_only_itself(run, field, audio, tmp_path):
    (tmp_path / "broken.wav").write_bytes(b"RIFF" + bytes(99))
    done = run("transcribe", field.model, tmp_path, "-o", tmp_path / "out", "-f", "srt")
    assert done.status == 1 and "broken.wav" in done.errors[0]
    assert os.listdir(tmp_path / "out") == ["talk.srt"]


@pytest.mark.parametrize(
    "command",
    [
        ["align", "talk.wav", "-f", "ctm", "-o", "talk.txt"],
        ["align", ".", "-f", "json", "-o", "talk.txt"],
        ["align", "talk.wav", "--text", "one", "-o", "mine.TextGrid"],
        ["align", "talk.wav", "-f", "ctm", "--fits", "talk.txt"],
        ["transcribe", "talk.wav", "-o", "talk.txt"],
        ["transcribe", "talk.wav", "-o", "mine.TextGrid"],
        ["transcribe", "talk.wav", "-f", "ctm", "-o", "mine.TextGrid"],
        ["transcribe", ".", "-o", "talk.wav"],
        ["adapt", "talk.wav", "-o", "talk.txt"],
    ],
)
def test_the_users_files_are_not_overwritten(run, field, audio, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    audio.with_suffix(".txt").write_text("one two")
    (tmp_path / "mine.TextGrid").write_text(write.textgrid({"words": [(1, 2, "one")]}))
    if "." in command:
        (tmp_path / "mine.TextGrid").unlink()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run(command[0], field.model, *command[1:])
    assert done.status == 1 and "Give another name" in done.errors[0]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_command_may_replace_its_own_output(run, files, tmp_path):
    clip = shutil.copy(files.test.rows[0][0], tmp_path / "a.wav")
    for _ in range(2):
        assert run("transcribe", files.model, clip, "-o", tmp_path / "a.txt").status == 0
        assert run("align", files.model, files.test.manifest, "-o", tmp_path / "g").status == 0


def test_align_takes_a_recording_and_a_text_with_gaps(run, field, audio, tmp_path):
    texts = field.talk.texts
    audio.with_suffix(".txt").write_text("\n".join([*texts[1:10], *texts[11:]]))
    done = run("align", field.model, audio, "-o", tmp_path / "out.eaf")
    assert done.status == 0 and "speech that the text lacks" in done.err
    corpus = datasets.load_corpus(tmp_path / "out.eaf")
    assert " ".join(corpus.target) == " ".join([*texts[1:10], *texts[11:]])
    (record,) = json.loads(run("align", field.model, audio, "-f", "json").out)
    starts = [field.talk.words[i][0][1] for i in (0, 10)]
    np.testing.assert_allclose([part["start"] for part in record["skipped"]], starts, atol=0.3)
    assert "skipped" not in run("align", field.model, audio, "-f", "json", "--no-partial").out


@pytest.mark.parametrize("command", ["train", "align"])
def test_wrong_transcripts_are_ranked_first(run, files, manifest, tmp_path, command):
    rows = [list(row) for row in files.train.rows]
    rows[7][1], rows[40][1] = rows[40][1], rows[7][1]
    given = [files.model] * (command == "align")
    options = "-o", tmp_path / "out", "--fits", tmp_path / "fits.tsv"
    done = run(command, *given, manifest(rows), *options)
    with open(tmp_path / "fits.tsv", encoding="utf-8") as file:
        table = list(csv.DictReader(file, delimiter="\t"))
    assert len(table) == 80 and {row["path"] for row in table[:2]} == {rows[7][0], rows[40][0]}
    assert done.status == 0 and f": {table[0]['id']} (" in done.err


def test_ids_stay_apart(run, files, manifest):
    ids = ["call 1", "call_1", "a\tb", "c\nd"]
    rows = [[*row[:2], name] for row, name in zip(files.test.rows, ids, strict=False)]
    command = "transcribe", files.model, manifest(rows, header=["path", "text", "id"])
    lines = [line.split("\t") for line in run(*command).out.splitlines()]
    assert [len(line) for line in lines] == [2] * 4 and len({line[0] for line in lines}) == 4
    assert len({line.split()[0] for line in run(*command, "-f", "ctm").out.splitlines()}) == 4


def test_unannotated_stretches_are_learned_from(run, field, tmp_path):
    options = "--tier", "A", "--untranscribed", field.folder, "-o", tmp_path / "m"
    done = run("train", field.folder, *options)
    n_segments = int(done.err.split("Untranscribed: ")[1].split()[0])
    assert done.status == 0 and 12 <= n_segments <= 16 and "recognised minutes" in done.err
    assert run("transcribe", tmp_path / "m", field.audio).status == 0


@pytest.mark.parametrize("header", [False, True])
def test_raw_audio_on_the_standard_input(run, field, monkeypatch, header):
    (samples, rate), data = field.talk.audio, io.BytesIO()
    samples = samples[: round((field.talk.spans[3][1] + 0.1) * rate)]
    soundfile.write(data, samples, rate, "PCM_16", format="WAV" if header else "RAW")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data.getvalue() + b"\0")))
    done = run("transcribe", field.model, "-", "--rate", rate)
    assert done.status == 0 and done.out.splitlines() == field.talk.texts[:4]
    assert "--rate" in run("transcribe", field.model, "-").errors[0]


@pytest.mark.parametrize("name", ["talk.TextGrid", "talk.txt", "session.eaf"])
def test_a_draft_never_stands_in_for_a_persons_transcript(field, audio, run, name):
    assert run("transcribe", field.model, audio, "-o", audio.with_suffix(".eaf")).status == 0
    with pytest.raises(ValueError, match="nobody has checked"):
        datasets.load_corpus(audio.parent)
    said, own = [(*field.talk.spans[0], "one")], audio.with_name(name)
    texts = {
        ".TextGrid": write.textgrid({"tx": said}),
        ".txt": "one",
        ".eaf": write.eaf(write.tier("tx", said), media=["talk.wav"]),
    }
    own.write_text(texts[own.suffix])
    os.utime(own, (0, 0))
    assert list(datasets.load_corpus(audio.parent).target) == ["one"]
    if own.stem == audio.stem:
        assert json.loads(run("score", field.model, audio, "-f", "json").out)["n_words"] == 1


def test_the_standard_input_is_not_written_to_a_folder(field, run, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bytes(800))))
    done = run("transcribe", field.model, "-", "--rate", 8000, "-o", f"{tmp_path}/drafts/")
    assert "one file" in done.errors[0] and not list(tmp_path.iterdir())


def test_a_short_word_list_is_cut_for_a_model_of_isolated_words(run, tmp_path):
    clips = datasets.make_spoken_digits(60, n_speakers=1)
    model = make_pipeline(
        skhmtsr.MFCCExtractor(), skhmtsr.DeltaStacker(), skhmtsr.LeftRightGMMHMM(n_mix=1)
    )
    skhmtsr.save(model.fit(clips.data, clips.target), tmp_path / "words.model")
    rate = clips.data[0].sample_rate
    samples = np.concatenate([np.pad(u.data, (0, rate // 3)) for u in clips.data[:20]])
    assert len(samples) < 30 * rate
    soundfile.write(tmp_path / "list.wav", samples, rate)
    done = run("transcribe", tmp_path / "words.model", tmp_path / "list.wav")
    assert done.out.split()[-20:] == [str(word) for word in clips.target[:20]]
