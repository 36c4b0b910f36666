"""What a model remembers of its training, and the rounds that follow from it."""

import json
import os
import re
import shutil
import unicodedata

import numpy as np
import pytest
import soundfile

import skhmtsr
from skhmtsr._cli import recipe
from skhmtsr._data.training_record import record_in
from skhmtsr._estimators.base.fitted import unwrap
from skhmtsr.io._checkpoints import CheckpointDir
from skhmtsr.metrics import character_error_rate

QUICK = "--kind", "connected", "--set", "n_mix=1", "--set", "n_iter=0"


def record_of(model):
    return record_in(unwrap(model).root)


def typed(rows):
    return [[path, f"{text.capitalize()}?", who] for path, text, who in rows]


def write_textgrid(path, rows, tiers):
    """Join clips into one recording, with the same text on each of some tiers."""
    clips = [soundfile.read(row[0]) for row in rows]
    ends = np.cumsum([0, *(len(samples) / rate for samples, rate in clips)])
    soundfile.write(path.with_suffix(".wav"), np.concatenate([c[0] for c in clips]), clips[0][1])
    lines = ['"ooTextFile"', '"TextGrid"', 0, ends[-1], "<exists>", len(tiers)]
    for name, change in tiers.items():
        lines += ['"IntervalTier"', f'"{name}"', 0, ends[-1], len(rows)]
        for start, end, row in zip(ends, ends[1:], rows, strict=False):
            lines += [start, end, f'"{change(row[1])}"']
    head = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'
    path.write_text(head + "\n".join(map(str, lines[2:])) + "\n", "utf-8")
    return path


def test_other_commands_read_text_as_training_did(run, files, tmp_path):
    tiers = {"A": lambda text: f"{text.title()}!", "B": lambda text: text[::-1]}
    story, model = (
        write_textgrid(tmp_path / "s.TextGrid", files.train.rows[:30], tiers),
        tmp_path / "m",
    )
    assert run("check", story).status == 1  # either tier might be the transcription
    assert run("train", story, "--plain", "--tier", "A", *QUICK, "-o", model).status == 0
    scores = json.loads(run("score", model, story, "-f", "json").out)
    assert scores["word_error_rate"] < 0.2 and not scores["n_unknown_words"]
    assert run("align", model, story, "-f", "ctm").status == 0
    assert run("adapt", model, story, "-o", tmp_path / "adapted").status == 0
    assert run("align", tmp_path / "adapted", story, "-f", "ctm").status == 0
    assert run("align", model, story, "-f", "ctm", "--no-plain").status == 1
    other = write_textgrid(tmp_path / "t.TextGrid", files.test.rows, {"words": str})
    assert run("score", model, other).status == 0  # which has no tier A


def test_a_model_without_a_record_suggests_plain(run, files, manifest, tmp_path):
    del (model := skhmtsr.load(files.model))[-1].training_
    skhmtsr.save(model, tmp_path / "old")
    listed = manifest(typed(files.test.rows[:2]))
    assert "Give --plain" in run("align", tmp_path / "old", listed, "-f", "ctm").err


def test_like_takes_the_options_and_the_same_speech(run, files, manifest, tmp_path):
    old, new, rows = tmp_path / "old", tmp_path / "new", typed(files.train.rows)
    few = [row for i, row in enumerate(rows) if i % 8 < 2 or i < 8]
    first = run("train", manifest(few), "--plain", "--hold-out", 0.25, *QUICK, "-o", old)
    assert first.status == 0 and "too little" in first.err
    before = record_of(skhmtsr.load(old)).held_out
    assert all(re.search(r"en\d", u.name)[0] in before.names for u in before.utterances)
    assert before.names in first.out

    moved = [[shutil.copy(p, tmp_path / f"{i}.wav"), t, w] for i, (p, t, w) in enumerate(rows)]
    second = run("train", manifest(moved[::-1]), "--like", old, "-o", new)
    assert second.status == 0 and "--plain" in second.err
    model = skhmtsr.load(new)
    after = record_of(model).held_out
    assert model[-1].n_mix == 1 and "one" in model[-1].words_
    assert {u.digest for u in after.utterances} == {u.digest for u in before.utterances}
    for name, label in ("word_error", "word error"), ("character_error", "character error"):
        row = next(line for line in second.out.splitlines() if line.startswith(label))
        rates = getattr(before, name), getattr(after, name)
        assert re.findall(r"([\d.]+%) \(", row)[:2] == [f"{rate[0]:.1%}" for rate in rates]
        assert all(low <= rate <= high for rate, low, high in rates)
    texts = {f"{i}.wav": row[1] for i, row in enumerate(files.train.rows)}
    pairs = [(texts[u.name], u.hypothesis) for u in after.utterances]
    assert after.character_error[0] == pytest.approx(
        character_error_rate(*zip(*pairs, strict=True))
    )

    held = {u.name for u in after.utterances}
    rest = [row for row in moved if row[0].name not in held][:20]
    third = run("train", manifest(rest), "--like", new, "-o", new)
    assert third.status == 0 and "cannot be compared" in third.err and "change" not in third.out


def test_like_uses_the_models_copy_of_a_file_that_is_gone(run, files, manifest, tmp_path):
    listed, lexicon = manifest(files.train.rows[:4]), shutil.copy(files.lexicon, tmp_path)
    assert run("train", listed, "--lexicon", lexicon, "-o", tmp_path / "old").status == 0
    (tmp_path / "lexicon.txt").unlink()
    done = run("train", listed, "--like", tmp_path / "old", "-o", tmp_path / "new")
    assert done.status == 0 and "is gone" in done.err and "n_iter" not in done.err
    assert skhmtsr.load(tmp_path / "new")[-1].get_params()["lexicon"] == files.train.corpus.lexicon


def test_held_out_speech_in_another_language_is_pointed_out(run, files, manifest, tmp_path):
    rows = [[path, text, "main"] for path, text, _ in files.train.rows[:27]]
    rows += [[path, "qué pasó", "interviewer"] for path, *_ in files.test.rows[:3]]
    done = run("train", manifest(rows), "--hold-out", 0.1, *QUICK, "-o", tmp_path / "m")
    assert "from interviewer" in done.out and re.search("interviewer.*unlike the rest", done.err)


def test_a_second_run_with_the_same_output_is_refused(run, files, tmp_path):
    with CheckpointDir(tmp_path / "m.partial") as first:
        stored = first.store([np.ones((3, 2))])
        done = run("train", files.words.manifest, "-o", tmp_path / "m")
        assert done.status == 1 and "Another training run" in done.errors[0]
        assert (
            skhmtsr.io.open_features(tmp_path / "m.partial/1.features")[0].shape == stored[0].shape
        )
    assert not list(tmp_path.iterdir())


def test_too_much_text_is_refused_before_any_audio_is_read(run, manifest, tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "MAX_WORDS", 5)
    (book := tmp_path / "book.txt").write_text("a b c\nd e f\n")
    done = run("train", manifest([["absent.wav", "a", "x"]]), "--text", book, "-o", tmp_path / "m")
    assert "book.txt has about 6 words" in done.errors[0] and "absent" not in done.err


def test_check_says_how_little_ten_seconds_are(run, files, manifest):
    assert "very little speech" in run("check", manifest(files.train.rows[:6])).out


def test_letters_with_rare_ones_and_look_alikes(run, files, manifest):
    texts = ["ka'a ké"] * 5 + ["kaʼa", unicodedata.normalize("NFD", "Ké"), "kа [laugh]"]
    listed = manifest(
        [[row[0], text, "x"] for row, text in zip(files.test.rows, texts, strict=True)]
    )
    rows = json.loads(run("check", listed, "--show-letters", "-f", "json").out)["letters"]
    letters = {row["letter"]: row for row in rows}
    assert {letter: row["times"] for letter, row in letters.items()} == {
        **{"k": 13, "a": 12, "é": 6, "'": 5, "ʼ": 1, "\u0430": 1}
    }
    assert {letter for letter, row in letters.items() if row["is_rare"]} == {"ʼ", "\u0430"}
    assert letters["ʼ"]["looks_like"] == ["'"] and letters["\u0430"]["looks_like"] == ["a"]
    assert letters["ʼ"]["example"] == "kaʼa" and letters["é"]["decomposed"] == 1
    shown = run("check", listed, "--show-letters").out
    assert "looks like ʼ (U+02BC)" in shown and "decomposed (U+0065 U+0301) 1 time" in shown


def test_speech_with_an_empty_transcript_is_not_trained_as_silence(run, files, tmp_path):
    (folder := tmp_path / "corpus").mkdir()
    for i, (path, text, _) in enumerate(files.train.rows[:12]):
        shutil.copy(path, folder / f"{i}.wav")
        (folder / f"{i}.txt").write_text(text)
    assert run("train", folder, *QUICK, "-o", tmp_path / "before").status == 0
    shutil.copy(files.test.rows[0][0], folder / "new.wav")
    (folder / "new.txt").touch()
    for inputs in [folder], sorted(folder.glob("*.wav")):
        done = run("train", *inputs, *QUICK, "-q", "-o", tmp_path / "after")
        assert done.status == 0 and "empty transcript is left out: new" in done.err
        assert record_of(skhmtsr.load(tmp_path / "after")).corpus.startswith("12 utterances")
    checked = run("check", folder)
    assert checked.status == 0 and "empty transcript" in checked.out


def test_files_named_one_by_one_do_not_each_list_their_folder(run, files, tmp_path, monkeypatch):
    for i in range(40):
        shutil.copy(files.words.rows[0][0], tmp_path / f"{i}.wav")
        (tmp_path / f"{i}.txt").write_text("one")
    paths, listings, listdir = sorted(tmp_path.glob("*.wav")), [], os.listdir
    os.utime(tmp_path, (1e9, 1e9))  # the listing of a folder that has just changed is not kept
    monkeypatch.setattr(os, "listdir", lambda path: listings.append(str(path)) or listdir(path))
    assert "40 utterances" in run("check", *paths).out
    assert listings.count(str(tmp_path)) <= 3
