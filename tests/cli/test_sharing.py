"""``info`` and ``export``."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

import skhmtsr


def index_of(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("model.json").decode()


def test_info_names_what_export_removes(run, files, manifest, tmp_path):
    rows = [[path, f"{text}.", f"Wanjiru-{who}"] for path, text, who in files.train.rows[:8]]
    (book := tmp_path / "book.txt").write_text("nine nine fineteen\n")
    model, copy = tmp_path / "m", tmp_path / "copy"
    options = "--plain", "--text", book, "--hold-out", 0.25, "--speaker", "Wanjiru"
    trained = run("train", manifest(rows), *options, "-o", model)
    told = run("info", model).out
    assert trained.out.splitlines()[0].removeprefix("Held out ") in told
    parts = (
        "8 utterances",
        "--plain",
        "8 training sentences",
        "Wanjiru-en0",
        "book.txt",
        "no download",
    )
    assert [part for part in parts if part not in told] == []

    done = run("export", model, "-o", copy)
    assert done.status == 0 and "cannot be trained further" in done.out and "n-gram" in done.out
    secrets = (
        "Wanjiru",
        tmp_path.name,
        ".wav",
        "nine nine",
        ",".join(map(json.dumps, rows[0][1][:-1].split())),
    )
    assert all(secret in index_of(model) for secret in secrets)
    assert [secret for secret in secrets if secret in index_of(copy)] == []
    told = json.loads(run("info", copy, "-f", "json").out)
    assert told["private"] == [] and "--plain" in told["options"] and told["word_error"]
    outputs = [run("transcribe", path, files.test.rows[0][0]).out for path in (model, copy)]
    assert outputs[0] == outputs[1] and outputs[0].split()[1:]

    assert run("export", model, "-o", copy).status == 0  # an earlier copy may go, a model may not
    for source in (copy, model):
        assert run("export", source, "-o", model).status == 1
    assert "Wanjiru" in index_of(model)


def test_info_on_the_models_of_earlier_releases(run, request):
    for path in request.config.rootpath.glob("tests/released/*/recipe.skhmtsr"):
        told = run("info", path).out
        assert "not recorded" in told and "training sentences" in told
    assert "recipe" in told


def test_with_encoder_needs_no_hub(run, files, manifest, tmp_path):
    try:
        skhmtsr.PretrainedEncoder("openai/whisper-tiny").fit()
    except (ImportError, OSError) as error:
        pytest.skip(f"needs openai/whisper-tiny: {error}")
    model, copy, clip = tmp_path / "m", tmp_path / "copy", files.test.rows[0][0]
    options = "--encoder", "openai/whisper-tiny", "--set", "n_steps=30"
    assert run("train", manifest(files.train.rows[:6]), *options, "-o", model).status == 0
    assert "downloaded on first use" in run("info", model).out
    assert "licence" in run("export", model, "--with-encoder", "-o", copy).out
    assert str(tmp_path.parent) not in index_of(copy)
    expected = run("transcribe", model, clip, "--no-cache").out
    empty = {"HF_HOME": str(tmp_path / "empty"), "HF_HUB_CACHE": str(tmp_path / "empty")}
    offline = os.environ | empty | {"HF_HUB_OFFLINE": "1"}
    command = sys.executable, "-m", "skhmtsr", "transcribe", copy, clip, "--no-cache"
    done = subprocess.run(command, env=offline, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stdout) == (0, expected)
