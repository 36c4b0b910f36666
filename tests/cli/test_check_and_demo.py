import json
import re

import numpy as np
import soundfile

from skhmtsr import datasets


def accuracies(done):
    return [float(value) for value in re.findall(r"accuracy +([\d.]+)%", done.out)]


def test_a_clean_corpus_passes(run, files):
    done = run("check", files.train.manifest, "--lexicon", files.lexicon)
    assert done.status == 0 and "80 utterances, 4 speakers" in done.out
    assert done.out.endswith("No problems found.\n")


def test_each_planted_problem_is_found(run, files, manifest, tmp_path):
    samples, rate = soundfile.read(files.test.rows[0][0])
    waves = {"silent": 0 * samples, "clipped": np.clip(99 * samples, -1, 1), "cut": samples}
    waves |= {"short": samples[:400], "twin": soundfile.read(files.train.rows[0][0])[0]}
    for name, wave in waves.items():
        soundfile.write(tmp_path / f"{name}.wav", wave, rate)
    soundfile.write(tmp_path / "low.wav", samples[::2], rate // 2)
    soundfile.write(tmp_path / "long.wav", np.tile(samples, 120), rate)
    (tmp_path / "cut.wav").write_bytes((tmp_path / "cut.wav").read_bytes()[:-4000])
    (grammar := tmp_path / "g.jsgf").write_text("public <s> = one | twelve;")
    rows = [[f"{name}.wav", "seven", "x"] for name in [*waves, "low", "long", "absent"]]
    rows += [[files.test.rows[1][0], "One, eleven eleven", "x"], [files.test.rows[2][0], "", ""]]
    soundfile.write(tmp_path / "hush.wav", np.zeros(rate), rate)
    rows += [["hush.wav", "", ""]]
    command = "check", manifest(files.train.rows + rows), "--lexicon", files.lexicon
    done = run(*command, "--grammar", grammar, "-f", "json")
    found = {p["kind"]: p["cases"] for p in json.loads(done.out)["problems"]}
    expected = {
        "unreadable": ["absent.wav"],
        "unknown-word": ["eleven (2 times)", "One,"],
        "too-short": ["short"],
        "grammar-word": ["twelve"],
        "empty-transcript": ["en0-001"],
        "cut-off": ["cut.wav"],
        "silent": ["silent"],
        "clipped": ["clipped"],
        "long": ["long"],
        "duplicate": ["twin"],
        "low-rate": ["low: 4000 Hz"],
        "no-words": ["hush"],
        "no-speaker": ["hush"],
        "spelling": ["one One,"],
    }
    assert done.status == 1 and list(found) == list(expected)
    for kind, parts in expected.items():
        assert all(part in case for part, case in zip(parts, found[kind], strict=True))
    assert "One," not in run(*command, "--plain").out


def test_a_legacy_code_page_is_named_and_read(run, files, tmp_path):
    (listed := tmp_path / "list.csv").write_text("path;text\nnone.wav;zwölf\n", "cp1252")
    (error,) = run("check", listed).errors
    assert "line 2" in error and "--encoding cp1252" in error
    assert "zwölf" in run("check", listed, "--encoding", "cp1252").out


def test_demo_says_that_its_speech_is_synthetic(run):
    done = run("demo")
    assert done.status == 0 and "synthetic" in done.out
    words, strings = accuracies(done)
    assert words > 90 and strings > 85


def test_demo_on_a_folder_of_clips(run, files, tmp_path, monkeypatch):
    digits = list(datasets.make_spoken_digits(1).lexicon)
    for take, (path, text, speaker) in enumerate(files.words.rows):
        name = f"{digits.index(text)}_{speaker}_{take}.wav"
        soundfile.write(tmp_path / name, *soundfile.read(path))
    done = run("demo", "--data", tmp_path)
    assert done.status == 0 and "synthetic" not in done.out and len(accuracies(done)) == 2
    monkeypatch.setattr(datasets, "fetch_fsdd", lambda: datasets.load_fsdd(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert accuracies(run("demo", "--data", "fsdd")) == accuracies(done)


def test_demo_needs_speakers(run, files, manifest):
    listed = manifest([row[:2] for row in files.words.rows], header=["path", "text"])
    assert "'speaker' column" in run("demo", "--data", listed).errors[0]
