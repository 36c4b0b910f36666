"""Fine-tuning, on a very small Whisper with random weights and on synthetic speech."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from sklearn.base import clone
from sklearn.utils import Bunch

import skhmtsr as s
from skhmtsr._cli import main
from skhmtsr._estimators.hybrid import fine_tuning

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")
from skhmtsr._training.fine_tuning import Tuner  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
SMALL = {"n_hidden": 32, "n_steps": 20, "n_components": 12, "fine_tune_steps": 10}


def small_whisper(folder, seed):
    torch.manual_seed(seed)
    sizes = {"d_model": 32, "encoder_ffn_dim": 48, "encoder_attention_heads": 2, "init_std": 0.15}
    rest = {"decoder_layers": 0, "decoder_attention_heads": 2, "encoder_layers": 6}
    transformers.WhisperModel(transformers.WhisperConfig(**sizes, **rest)).save_pretrained(folder)
    return str(folder)


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuning")
    train = s.datasets.make_spoken_digits(40, n_words=(1, 3), n_speakers=1)
    encoder = small_whisper(folder / "whisper", 0)
    recipe = s.make_recognizer(train.lexicon, encoder=encoder, fine_tune=True)
    hybrid = recipe[-1].set_params(**SMALL)
    X = recipe[0].fit_transform(train.data)
    return Bunch(audio=train.data, X=X, y=train.target, recipe=recipe, hybrid=hybrid)


@pytest.fixture(scope="module")
def tuned(task):
    """A model whose network starts all but untrained, so that tuning has something to gain."""
    model = clone(task.recipe).set_params(recognizer__n_steps=10, recognizer__fine_tune_steps=300)
    return model.fit(task.audio, task.y)


def test_the_tuned_layers_are_the_emission(task, tuned):
    hybrid = tuned[-1]
    assert hybrid.fine_tuning_["kept"]
    assert hybrid.fine_tuning_["tuned_error"] < hybrid.fine_tuning_["frozen_error"]
    frozen = clone(hybrid).set_params(fine_tune=False).fit(task.X, task.y)
    assert frozen.fine_tuning_ is None
    assert hybrid.score(task.X, task.y) > frozen.score(task.X, task.y) + 0.2
    start = fine_tuning.starting_blocks(hybrid.encoder, task.X[0]).weights
    for before, after in zip(start, hybrid._network.tuned.blocks, strict=True):
        assert np.abs(after["fc1.weight"] - before["fc1.weight"]).max() > 1e-3
    (alignment,) = s.align(tuned, task.audio[:1], task.y[:1])
    assert [word.label for word in alignment.words] == task.y[0].split()
    assert all(0 < w.confidence < 1 for h in s.decode(tuned, task.audio[:3]) for w in h.words)


def test_training_and_recognition_compute_the_same_network(task, tuned):
    network = tuned[-1]._network.tuned
    frames, size = np.concatenate([u.data for u in task.X])[:90], network.network.n_outputs
    tuner = Tuner(network, np.eye(size + 1, size), "cpu")
    # A second span must not be attended to. Near a span's ends the two pad differently.
    given = np.vstack([frames, -frames])[:, : network.width]
    twin = tuner.logits(given, [90, 90]).detach().numpy()
    np.testing.assert_allclose(twin[10:80], network.features(frames)[10:80], atol=2e-3)
    assert network.features(np.tile(frames, (5, 1))).shape == (450, size)
    assert network.features(frames[:0]).shape == (0, size)


def test_a_saved_model_runs_without_torch(task, tuned, tmp_path):
    s.save(tuned, tmp_path / "m.model")
    (tmp_path / "audio").write_bytes(pickle.dumps(list(task.audio[:5])))
    program = (
        "import pickle, sys, skhmtsr; model = skhmtsr.load('m.model');"
        "print(list(model.predict(pickle.load(open('audio', 'rb')))));"
        "assert not {'torch', 'transformers'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip() == str(expected := list(tuned.predict(task.audio[:5])))
    assert list(pickle.loads(pickle.dumps(tuned)).predict(task.audio[:5])) == expected


def test_a_file_with_a_misshapen_block_is_refused(tuned, tmp_path):
    hybrid = pickle.loads(pickle.dumps(tuned[-1]))
    block = hybrid._network.tuned.blocks[1]
    block["fc1.weight"] = block["fc1.weight"][1:]
    with pytest.raises(ValueError, match=r"fc1\.weight has shape"):
        s.save(hybrid, tmp_path / "m.model")
        s.load(tmp_path / "m.model")


def test_the_frozen_model_is_kept_if_tuning_does_harm(task, monkeypatch):
    monkeypatch.setattr("skhmtsr._training.fine_tuning._RATES", (1.0, 1.0))
    hybrid = clone(task.hybrid).set_params(n_steps=60)
    with pytest.warns(UserWarning, match="so the frozen model is kept"):
        hybrid.fit(task.X, task.y)
    assert not hybrid.fine_tuning_["kept"]
    pair = [replace(u, data=u.data[:, 32:], front_end=None) for u in task.X]
    frozen = clone(hybrid).set_params(fine_tune=False).fit(pair, task.y)
    assert list(hybrid.predict(task.X)) == list(frozen.predict(pair))


@pytest.mark.parametrize("stop", [3, 9])
def test_an_interrupted_fit_resumes_to_the_same_model(task, tmp_path, monkeypatch, capsys, stop):
    steps, step, errors = [], Tuner.step, iter([1.0, 0.0] * 9)

    def counted(tuner, *arguments):
        steps.append(arguments[-1][1])
        if len(steps) == stop + 1:
            raise KeyboardInterrupt
        return step(tuner, *arguments)

    monkeypatch.setattr(fine_tuning, "error_share", lambda _: next(errors))
    monkeypatch.setattr("skhmtsr._decoding.tuning._errors", lambda _, grid: np.zeros(len(grid)))
    whole = clone(task.hybrid).fit(task.X, task.y)
    monkeypatch.setattr(Tuner, "step", counted)
    hybrid = clone(task.hybrid).set_params(checkpoint_dir=tmp_path / "state", verbose=1)
    with pytest.raises(KeyboardInterrupt):
        hybrid.fit(task.X, task.y)
    hybrid.fit(task.X, task.y)
    assert steps == [*range(stop + 1), *range(stop, 10)]
    assert np.array_equal(*(m._network.features(task.X[0].data) for m in (hybrid, whole)))
    assert not list((tmp_path / "state").iterdir())
    assert "Fine-tuning: 100%" in capsys.readouterr().err


def test_memory_spares_a_second_tuning(task, tmp_path, monkeypatch):
    first = clone(task.hybrid).set_params(memory=tmp_path, tune=False).fit(task.X, task.y)
    monkeypatch.setattr(Tuner, "step", lambda *_: pytest.fail("it was tuned again"))
    second = clone(first).set_params(lm_weight=9.0).fit(task.X, task.y)
    assert np.array_equal(*(m._network.features(task.X[0].data) for m in (first, second)))


def test_self_training_ends_in_a_tuned_model(task):
    recipe = clone(task.recipe).set_params(recognizer__tune=False)
    model = s.SelfTrainer(recipe).fit(task.audio, [*task.y[:30], *[None] * 10])
    assert len(model.rounds_) == 2
    assert model.estimator_[-1]._network.tuned is not None


def test_an_export_has_no_folder_and_the_same_words(task, tuned, tmp_path):
    s.export(tuned, tmp_path / "shared.model")
    shared = s.load(tmp_path / "shared.model")
    assert shared[-1].encoder == "whisper"
    assert list(shared.predict(task.audio[:5])) == list(tuned.predict(task.audio[:5]))


def test_the_command_advises_tunes_and_resumes(task, tmp_path, monkeypatch, capsys):
    for i, (audio, text) in enumerate(zip(task.audio, task.y, strict=True)):
        soundfile.write(tmp_path / f"{i}.wav", np.asarray(audio), audio.sample_rate)
        with open(tmp_path / "train.tsv", "a") as file:
            file.write("path\ttext\n" * (not i) + f"{i}.wav\t{text}\n")
    steps, step, errors = [], Tuner.step, iter([0.5, 0.25])

    def counted(tuner, *arguments):
        steps.append(arguments[-1][1])
        if len(steps) == 4:
            raise KeyboardInterrupt
        return step(tuner, *arguments)

    def train(*options):
        return main(["train", "train.tsv", "--no-cache", *options]), capsys.readouterr().err

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Tuner, "step", counted)
    monkeypatch.setattr(fine_tuning, "error_share", lambda _: next(errors))
    monkeypatch.setattr("skhmtsr._cli.recipe.WORTHWHILE_MINUTES", 0.1)
    assert "--fine-tune needs an encoder" in train("--fine-tune", "-o", "no")[1]
    settings = [f"--set={name}={value}" for name, value in SMALL.items()]
    _, messages = train("--encoder", task.hybrid.encoder, *settings, "-o", "frozen")
    assert "--fine-tune is likely to make fewer errors" in messages
    again = "--like", "frozen", "--fine-tune", "-o", "tuned"
    assert "run again to resume" in train(*again)[1]
    status, messages = train(*again)
    assert status == 0 and "from 50.0% to 25.0%" in messages
    assert steps == [*range(4), *range(3, 10)]
    assert s.load("tuned")[-1].fine_tuning_["kept"] and not list(tmp_path.glob("*.partial"))


def test_what_cannot_be_tuned_is_refused_before_training(task, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="needs an encoder"):
        s.make_recognizer(fine_tune=True)
    with pytest.raises(ValueError, match="device='abacus' cannot be used"):
        clone(task.hybrid).set_params(device="abacus").fit(task.X, task.y)
    with pytest.raises(ValueError, match="has other weights"):
        clone(task.hybrid).set_params(encoder=small_whisper(tmp_path, 1)).fit(task.X, task.y)
    for front_end, message in (
        (None, "layer='tunable'"),
        ("hubert encoder 0, layer 4", "Only Whisper"),
    ):
        with pytest.raises(ValueError, match=message):
            clone(task.hybrid).fit([replace(u, front_end=front_end) for u in task.X], task.y)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"Fine-tuning needs torch.*\[encoder\]"):
        clone(task.hybrid).fit(task.X, task.y)
