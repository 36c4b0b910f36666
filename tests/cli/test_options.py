"""The options of ``train`` that choose spelling, vocabulary and features."""

import json

import numpy as np
import pytest

import skhmtsr
from skhmtsr._cli.hold_out import hold_out
from skhmtsr._cli.inputs import Item
from skhmtsr._language.plain import Plain


@pytest.mark.parametrize(
    ("text", "letters", "expected", "merges"),
    [
        ("“Hello,” she said: it’s Anna's — no?", "", "hello she said it's anna's no", 0),
        ("ka: ka' ka !ui", "", "ka ka ka ui", 2),
        ("Ka: ka', ka. !ui", [":", "'", "!"], "ka: ka' ka !ui", 0),
        ("Kaʼ, a! k'!", ["k'"], "kaʼ a k'", 0),
        ("İyi iyi Işık ışık", "", "iyi iyi ışık ışık", 0),
        ("[Laugh], <unk> ΟΔΟΣ", "", "[laugh] <unk> οδος", 0),
    ],
)
def test_plain(text, letters, expected, merges):
    plain = Plain([text], letters)
    assert plain(text) == expected and len(plain.merges()) == merges


def test_merges_are_reported_until_the_marks_are_declared(run, files, manifest, tmp_path):
    names = {"one": "ka:", "two": "ka'", "three": "Ka."}
    listed = manifest([[path, names.get(text, text), who] for path, text, who in files.words.rows])
    assert "marks that --plain drops" in run("check", listed, "--plain").out
    (letters := tmp_path / "letters.txt").write_text(": ː\n' ʔ\n", "utf-8")
    options = "--plain", "--letters", letters
    assert "--plain drops" not in run("check", listed, *options).out
    assert run("train", listed, *options, "-o", tmp_path / "m").status == 0
    records = json.loads(run("align", tmp_path / "m", listed, "--plain", "-f", "json").out)
    assert {"ka:", "ka'", "ka"} < {record["text"] for record in records}
    assert "ʔ" in {phone["label"] for record in records for phone in record["phones"]}


def test_words_from_folder_names_are_announced(run, files, tmp_path):
    for path, _, speaker in files.words.rows[:9]:
        (tmp_path / speaker).mkdir(exist_ok=True)
        (tmp_path / speaker / path.rpartition("/")[2]).symlink_to(path)
    assert "en0" in run("check", tmp_path).err


def test_hints_and_the_open_vocabulary(run, files, manifest, tmp_path):
    rows = [[path, text.replace(" ", "", 1), who] for path, text, who in files.train.rows[:30]]
    done = run("train", listed := manifest(rows), "-o", tmp_path / "closed")
    assert "give --open-vocabulary" in done.err and "--encoder openai/whisper-base" in done.err
    (tmp_path / "words.txt").write_text("fineteen\n", "utf-16")
    options = "--open-vocabulary", "--text", tmp_path / "words.txt"
    done = run("train", listed, *options, "-o", tmp_path / "open")
    assert done.status == 0 and "give --open-vocabulary" not in done.err
    root = skhmtsr.load(tmp_path / "open")[-1]._root
    assert root.open_vocabulary and root.text == ["fineteen"]
    assert "takes no --text" in run("check", listed, "--kind", "words", *options[1:]).errors[0]


def held(speakers, recordings, share):
    audio = (
        skhmtsr.Utterance(f"{r}.wav", speaker=s) for s, r in zip(speakers, recordings, strict=True)
    )
    return hold_out([Item(u, "x") for u in audio], [1.0] * len(speakers), share)


def test_hold_out_takes_speakers_then_recordings_then_utterances():
    tens = np.arange(100) // 10
    found = held(tens, np.arange(100), 0.2)
    assert found.summary.startswith("2 speakers") and len(set(tens[found.mask])) == 2
    for speakers in ["a"] * 100, [None] * 100, ["a", None] * 50:
        found = held(speakers, tens, 0.1)
        assert found.summary.startswith("1 recording") and found.mask.sum() == 10
    assert held(["a"] * 100, [0] * 100, 0.1).summary.startswith("10 utterances")
    assert not held(tens, tens, 0.99).mask.all()


def test_holding_out_leaves_the_model_as_it_would_be(run, files, tmp_path):
    done = run("train", files.train.manifest, "--hold-out", "25%", "-o", tmp_path / "m")
    assert done.out.startswith("Held out 1 speaker")
    assert (tmp_path / "m").read_bytes() == files.model.read_bytes()
    assert run("train", files.train.manifest, "--hold-out", "10", "-o", tmp_path / "m").status == 2
