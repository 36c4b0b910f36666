"""The options of ``train`` that choose spelling, vocabulary and features."""

import json

import skhmtsr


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


def test_holding_out_leaves_the_model_as_it_would_be(run, files, tmp_path):
    done = run("train", files.train.manifest, "--hold-out", "25%", "-o", tmp_path / "m")
    assert done.out.startswith("Held out 1 speaker")
    models = [skhmtsr.load(path) for path in (tmp_path / "m", files.model)]
    for i, model in enumerate(models):
        del model[-1].training_  # which notes the option and the errors
        skhmtsr.save(model, tmp_path / str(i))
    assert (tmp_path / "0").read_bytes() == (tmp_path / "1").read_bytes()
    assert run("train", files.train.manifest, "--hold-out", "10", "-o", tmp_path / "m").status == 2
