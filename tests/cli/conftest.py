import csv
from types import SimpleNamespace

import pytest
import soundfile

from skhmtsr import datasets
from skhmtsr._cli import main


def write_manifest(path, rows, header=("path", "text", "speaker")):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def write_corpus(folder, name, corpus):
    (folder / name).mkdir()
    rows = []
    for utterance, text in zip(corpus.data, corpus.target, strict=True):
        path = folder / name / f"{utterance.id}.wav"
        soundfile.write(path, utterance.data, utterance.sample_rate)
        rows.append([str(path), text, utterance.speaker])
    manifest = write_manifest(folder / f"{name}.csv", rows)
    return SimpleNamespace(manifest=manifest, rows=rows, corpus=corpus)


@pytest.fixture
def manifest(tmp_path):
    """Return a function that writes rows as a manifest."""
    return lambda rows, **more: write_manifest(tmp_path / "list.csv", rows, **more)


@pytest.fixture(scope="package")
def files(tmp_path_factory):
    """Synthetic corpora on disk, with a recogniser of strings trained from the manifest alone."""
    folder, make = tmp_path_factory.mktemp("my корпус"), datasets.make_spoken_digits
    files = SimpleNamespace(
        words=write_corpus(folder, "words", make(60, n_speakers=3)),
        train=write_corpus(folder, "train", make(80, n_speakers=4, n_words=(2, 4))),
        test=write_corpus(folder, "test", make(8, n_speakers=2, n_words=3, random_state=1)),
        lexicon=folder / "lexicon.txt",
        model=folder / "strings.model",
    )
    files.train.corpus.lexicon.write(files.lexicon)
    assert main(["train", str(files.train.manifest), "-o", str(files.model)]) == 0
    return files


@pytest.fixture
def run(capsys):
    """Return a function that runs the command and gives its status, stdout and stderr."""

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        errors = [line for line in err.splitlines() if line.startswith("skhmtsr: error: ")]
        return SimpleNamespace(status=status, out=out, err=err, errors=errors)

    return run
