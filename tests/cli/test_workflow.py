"""The README's two commands, and the calls that do the same in Python."""

from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

import skhmtsr
from skhmtsr._language.plain import plain_spelling
from skhmtsr._transcription.misfits import rank_transcripts
from skhmtsr.io._checkpoints import CheckpointDir
from skhmtsr.metrics import word_error_rate
from skhmtsr.model_selection import HoldOutSplit


def test_python_repeats_what_train_does(run, files, manifest, tmp_path):
    rows = [[path, f"{text.title()}!", who] for path, text, who in files.train.rows[:24]]
    listed, table = manifest(rows), tmp_path / "fits.tsv"
    options = "--plain", "--kind", "phones", "--hold-out", 0.25, "--fits", table
    done = run("train", listed, *options, "-o", tmp_path / "m")

    corpus = skhmtsr.datasets.load_corpus(listed)
    X, y = corpus.data, np.array(plain_spelling(corpus.target), dtype=object)
    ((train, test),) = HoldOutSplit(0.25).split(X)
    with CheckpointDir(tmp_path / "partial") as checkpoints:
        trial = checkpoints.fit(skhmtsr.make_recognizer(), X[train], y[train])
        model = checkpoints.fit(skhmtsr.make_recognizer(), X, y)
    ranked = rank_transcripts(model, X, y)

    assert f"word error {word_error_rate(y[test], trial.predict(X[test])):.1%}" in done.out
    new = files.test.corpus.data
    assert skhmtsr.decode(model, new) == skhmtsr.decode(skhmtsr.load(tmp_path / "m"), new)
    listed_ids = [line.split("\t")[1] for line in table.read_text("utf-8").splitlines()[1:]]
    assert listed_ids == [X[index].id for index, _, _ in ranked]
    assert not (tmp_path / "partial").exists()


def test_the_two_commands_of_the_readme(run, files, manifest, tmp_path):
    try:
        skhmtsr.PretrainedEncoder("openai/whisper-tiny").fit()
    except (ImportError, OSError) as error:
        pytest.skip(f"needs openai/whisper-tiny: {error}")
    model, draft = tmp_path / "my.model", tmp_path / "interview.eaf"
    options = "--encoder", "openai/whisper-tiny", "--open-vocabulary", "--hold-out", 0.1
    options += "--set", "n_steps=150"
    done = run("train", manifest(files.train.rows[:40]), *options, "-o", model)
    assert done.status == 0 and "word error" in done.out

    new, rate = files.train.corpus.data[40:46], files.train.corpus.data[0].sample_rate
    clips = [np.append(clip.data, np.zeros(rate)) for clip in new]
    soundfile.write(tmp_path / "interview.wav", np.concatenate(clips), rate)
    assert run("transcribe", model, tmp_path / "interview.wav", "-o", draft).status == 0
    tier = next(t for t in ElementTree.parse(draft).iter("TIER") if t.get("TIER_ID") == "text")
    written = " ".join(value.text or "" for value in tier.iter("ANNOTATION_VALUE"))
    assert word_error_rate([" ".join(files.train.corpus.target[40:46])], [written]) < 0.35
