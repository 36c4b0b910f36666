import re
import shutil

import pytest
import soundfile

import skhmtsr
from skhmtsr import datasets
from skhmtsr._training.em import Trainer
from skhmtsr.io import _checkpoints as stages


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.model"


@pytest.fixture
def interrupt(monkeypatch):
    """Return a function that presses Ctrl-C when training is about to keep its n-th stage."""

    def arm(n):
        kept = []

        def save(model, path):
            if len(kept) == n - 1:
                monkeypatch.undo()
                raise KeyboardInterrupt
            kept.append(skhmtsr.save(model, path))

        monkeypatch.setattr(stages, "save", save)

    return arm


def test_single_words_get_a_classifier(run, files, output):
    done = run("train", files.words.manifest, "-o", output, "--set", "n_mix=1", "-q")
    assert (done.status, done.out, done.err) == (0, "", "")
    model = skhmtsr.load(output)
    assert type(model[-1]) is skhmtsr.LeftRightGMMHMM and model[-1].n_mix == 1
    assert model.score(files.words.corpus.data, files.words.corpus.target) > 0.95
    assert list(output.parent.iterdir()) == [output]


def test_strings_of_few_words_get_word_models(files):
    assert type(skhmtsr.load(files.model)[-1]) is skhmtsr.ConnectedDigitDecoder


def test_rare_words_are_spelt_out(run, files, manifest, output):
    rows = [[path, text.replace(" ", ""), who] for path, text, who in files.train.rows[:12]]
    rows = [[path, f"{text[:4]} {text[4:]}", who] for path, text, who in rows]
    done = run("train", manifest(rows), "-o", output)
    assert done.status == 0 and "letters in context" in done.err
    assert (
        run("align", output, manifest(rows), "-f", "ctm", "--tier", "phones").out.split()[4]
        == (rows[0][1][0])
    )


def test_an_interrupted_run_keeps_the_old_model_and_resumes(
    run, files, manifest, output, interrupt
):
    listed = manifest(files.train.rows[:30])
    command = "train", listed, "--lexicon", files.lexicon, "-o", output
    shutil.copy(files.model, output)
    interrupt(3)
    stopped = run(*command, "-j", 1)
    assert stopped.status == 130 and "run again to resume" in stopped.err
    assert output.read_bytes() == files.model.read_bytes()

    resumed = run(*command, "-j", 2)
    assert resumed.status == 0 and "resumed" in resumed.err
    assert not re.search(r"Stage [12] of .*\.\.\.", resumed.err)
    assert sorted(output.parent.iterdir()) == [listed, output]

    corpus, test = datasets.load_corpus(listed), files.test.corpus.data
    direct = skhmtsr.make_recognizer(skhmtsr.Lexicon.read(files.lexicon))
    model = skhmtsr.load(output)
    assert repr(model) == repr(direct)
    direct.fit(corpus.data, corpus.target)
    assert skhmtsr.decode(model, test) == skhmtsr.decode(direct, test)


@pytest.mark.parametrize(
    "change", [None, "text", "speaker", "audio", "lexicon", "option", "restart", "damage"]
)
def test_a_stage_is_reused_only_if_nothing_changed(
    run, files, manifest, tmp_path, output, interrupt, change
):
    rows, lexicon = [list(row) for row in files.train.rows[:6]], tmp_path / "lexicon.txt"
    rows[0][0] = shutil.copy(rows[0][0], tmp_path)
    shutil.copy(files.lexicon, lexicon)
    command = ["train", manifest(rows), "--lexicon", lexicon, "-o", output]
    interrupt(2)
    assert run(*command).status == 130
    if change in ("text", "speaker"):
        rows[0][1 if change == "text" else 2] = "one"
        manifest(rows)
    elif change == "audio":
        samples, rate = soundfile.read(rows[0][0])
        soundfile.write(rows[0][0], samples[::-1], rate)
    elif change == "lexicon":
        lexicon.write_text(lexicon.read_text("utf-8") + "one n n\n", "utf-8")
    elif change == "damage":
        (stage,) = tmp_path.glob("*/*.stage")
        stage.write_bytes(stage.read_bytes()[:500])
    command += {"option": ["--set", "variance=false"], "restart": ["--restart"]}.get(change, [])
    interrupt(1)
    again = run(*command)
    assert again.status == 130
    assert ("resumed" in again.err) == (change is None)


def test_bad_files_are_left_out(run, files, manifest, tmp_path, output):
    (tmp_path / "text.wav").write_text("not audio")
    soundfile.write(tmp_path / "nan.wav", [float("nan")] * 900, 8000, "FLOAT")
    bad = [[name, "one", "x"] for name in ("text.wav", "absent.wav", "nan.wav")]
    done = run("train", manifest(bad + files.words.rows), "-o", output)
    assert done.status == 0
    assert all(done.err.count(name) == 1 for name, *_ in bad)
    run("train", files.words.manifest, "-o", tmp_path / "clean.model")
    assert output.read_bytes() == (tmp_path / "clean.model").read_bytes()


def test_labels_stay_text_and_letter_case_is_one_word(run, files, manifest, output):
    names = {"one": "007", "two": "NA", "three": "7"}
    rows = [[path, names.get(text, text), who] for path, text, who in files.words.rows]
    next(row for row in rows if row[1] == "four")[1] = "Four"
    run("train", manifest(rows), "-o", output)
    classes = set(skhmtsr.load(output).classes_)
    assert len(classes) == 10 and {"007", "NA", "7", "four"} < classes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "n_mixes=2"], "has no 'n_mixes'"),
        (["--set", "n_mix=0"], "n_mix must be"),
        (["--kind", "words", "--lexicon", "x"], "takes no --lexicon"),
        (["--lexicon", "absent.txt"], "absent.txt: No such file"),
        (["-o", "absent/out.model"], "create the folder"),
        (["-o", "."], "is a folder"),
        (["-o", "list.csv"], "also an input"),
    ],
)
def test_mistakes_are_one_line(run, files, manifest, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    listed = manifest(files.words.rows[:3])
    done = run("train", listed, "-q", "-o", "out.model", *options)
    assert done.status == 1 and done.err.count("\n") == 1 and message in done.err
    assert list(tmp_path.iterdir()) == [listed]


def test_an_interrupted_self_training_resumes(run, files, manifest, output, interrupt, monkeypatch):
    command = "train", manifest(files.train.rows[:20]), "-o", output, "--kind", "connected"
    command += "--set", "n_mix=1", "--untranscribed", files.test.manifest
    interrupt(1)
    stopped = run(*command)
    assert stopped.status == 130 and "run again to resume" in stopped.err
    monkeypatch.setattr(Trainer, "run", lambda *_, **__: pytest.fail("it trained again"))
    assert run(*command).status == 0
    assert not list(output.parent.glob("*.partial"))
