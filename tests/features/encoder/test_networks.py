"""PretrainedEncoder, on tiny random networks of each family, beside transformers."""

import pickle
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import skhmtsr
from skhmtsr import Utterance, make_recognizer
from skhmtsr._features.encoder import PretrainedEncoder, windows
from skhmtsr._features.encoder.transformer import top_blocks
from tests.features.encoder.tiny import RATE, noise

FAMILIES = ["whisper", "wav2vec2", "wav2vec2-bert", "hubert", "wavlm"]


def write_network(folder, family, seed=0):
    torch = pytest.importorskip("torch", reason="needs the extra: encoder")
    transformers = pytest.importorskip("transformers", reason="needs the extra: encoder")
    torch.manual_seed(seed)
    if family == "whisper":
        sizes = {"d_model": 16, "encoder_layers": 3, "decoder_layers": 1}
        sizes |= {f"{side}_attention_heads": 2 for side in ("encoder", "decoder")}
        sizes |= {f"{side}_ffn_dim": 16 for side in ("encoder", "decoder")}
    elif family == "wav2vec2-bert":
        sizes = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2}
        sizes |= {"intermediate_size": 16, "conv_depthwise_kernel_size": 3}
    else:
        sizes = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2}
        sizes |= {"intermediate_size": 16, "conv_dim": [8] * 7, "num_conv_pos_embeddings": 8}
        sizes |= {"num_conv_pos_embedding_groups": 2, "do_stable_layer_norm": family == "wav2vec2"}
    model = transformers.AutoModel.from_config(transformers.AutoConfig.for_model(family, **sizes))
    model.save_pretrained(folder)
    return model.eval()


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folders = {family: tmp_path_factory.mktemp(family) for family in FAMILIES}
    return {family: (path, write_network(path, family)) for family, path in folders.items()}


@pytest.mark.parametrize("family", FAMILIES)
def test_frames_are_the_hidden_states_of_transformers(made, family):
    import torch
    import transformers

    folder, model = made[family]
    if family == "whisper":
        samples, model = noise(30), model.encoder
        given = transformers.WhisperFeatureExtractor()(samples, sampling_rate=RATE).input_features
    elif family == "wav2vec2-bert":
        samples, extractor = noise(2), transformers.SeamlessM4TFeatureExtractor()
        given = extractor(np.pad(samples, 120), sampling_rate=RATE).input_features
    else:
        samples = noise(2)
        given = np.pad((samples - samples.mean()) / samples.std(), 40)[None]
    with torch.no_grad():
        hidden = model(torch.tensor(np.array(given)), output_hidden_states=True).hidden_states
    encoder = PretrainedEncoder(folder, layer=[1, 2])
    (features,) = encoder.fit_transform([(samples, RATE)])
    np.testing.assert_allclose(features.data, np.hstack([hidden[1][0], hidden[2][0]]), atol=1e-4)
    network = encoder._network()
    kept = network.checkpoint.weights if family == "whisper" else network._module.state_dict()
    assert not any(re.search(r"\blayers.2", key) for key in kept)


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_clips_of_any_length_keep_their_labels_and_times(made, family):
    seconds = [0, 0.001, 0.5, 29, 30, 30.02, 67.3]
    X = [Utterance(noise(s), RATE, speaker=i % 2, id=f"u{i}") for i, s in enumerate(seconds)]
    X.append(Utterance(noise(2), 8000, start=1.0, end=3.5))
    features = PretrainedEncoder(made[family][0]).fit_transform(X)
    assert [len(u.data) for u in features] == [1, 1, 25, 1450, 1500, 1501, 3365, 125]
    assert all(u.frame_rate == 50 and np.isfinite(u.data).all() for u in features)
    assert [(u.speaker, u.id, u.start) for u in features] == [(u.speaker, u.id, u.start) for u in X]


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_a_sound_shows_in_the_frames_of_its_own_time(made, family):
    encoder = PretrainedEncoder(made[family][0], layer=1, sample_rate=RATE)
    clips = [noise(3), noise(70, 1), noise(4, 2)]
    changed = [clip.copy() for clip in clips]
    for clip, at in zip(changed, [1.0, 55.5, 3.0], strict=True):
        clip[round(at * RATE) :][:1600] = 0.14 * np.sin(np.arange(1600))
    pairs = zip(encoder.transform(clips), encoder.transform(changed), strict=True)
    peaks = [np.square(a - b).sum(axis=1).argmax() / 50 for a, b in pairs]
    np.testing.assert_allclose(peaks, [1.04, 55.54, 3.04], atol=0.061)


def test_pieces_cover_each_frame_once_and_fit_their_windows():
    lengths = np.random.default_rng(0).integers(1, 900, 200)
    parts = [
        p for i, n in enumerate(lengths) for p in windows.pieces(i, np.arange(2 * n), 2, 400, 75)
    ]
    rebuilt = [np.full(n, -1) for n in lengths]
    for window in windows.packed(parts, 400):
        assert sum(piece.n_frames for piece in window) <= 400
        for piece in window:
            own = piece.samples[::2][piece.keep] // 2
            assert (rebuilt[piece.clip][piece.at :][: len(own)] == -1).all()
            rebuilt[piece.clip][piece.at :][: len(own)] = own
    assert all(np.array_equal(frames, np.arange(len(frames))) for frames in rebuilt)


def test_a_saved_encoder_holds_no_weights_and_refuses_others(made, tmp_path, monkeypatch):
    shutil.copytree(made["wav2vec2"][0], tmp_path / "net")
    monkeypatch.chdir(tmp_path)
    X, encoder = [(noise(1), RATE)], PretrainedEncoder("net").fit()
    expected = encoder.transform(X)[0].data
    assert len(pickle.dumps(encoder)) < 2000
    skhmtsr.save(encoder, tmp_path / "m.model")
    monkeypatch.chdir(tmp_path.parent)
    assert np.array_equal(skhmtsr.load(tmp_path / "m.model").transform(X)[0].data, expected)

    write_network(tmp_path / "net", "wav2vec2", seed=1)
    loaded = skhmtsr.load(tmp_path / "m.model")
    with pytest.raises(ValueError, match=r"different weights.*train the model again"):
        loaded.transform(X)
    loaded.set_params(model=made["wav2vec2"][0])
    assert np.array_equal(loaded.transform(X)[0].data, expected)


def test_bad_settings_and_folders_are_named(made, tmp_path):
    import transformers

    folder = made["whisper"][0]
    for options, message in [
        ({"layer": 4}, "layers 1 to 3"),
        ({"layer": 0}, "layer must be"),
        ({"layer": [1, "a"]}, "layer must be"),
        ({"device": "abacus"}, "device='abacus'"),
    ]:
        with pytest.raises(ValueError, match=message):
            PretrainedEncoder(folder, **options).fit()
    with pytest.raises(OSError, match=r"no config\.json"):
        PretrainedEncoder(tmp_path).fit()
    transformers.BertConfig().save_pretrained(tmp_path)
    with pytest.raises(ValueError, match="is a bert model"):
        PretrainedEncoder(tmp_path).fit()
    shutil.copy(folder / "config.json", tmp_path)
    (tmp_path / "model.safetensors").write_bytes((folder / "model.safetensors").read_bytes()[:999])
    with pytest.raises(OSError, match="Cannot load the encoder in the folder"):
        PretrainedEncoder(tmp_path).fit()
    shutil.copy(made["hubert"][0] / "model.safetensors", tmp_path)
    with pytest.raises(ValueError, match=r"lacks \d+ of its weights"):
        PretrainedEncoder(tmp_path).fit()


def test_without_the_extra_the_error_gives_the_command(made, tmp_path, monkeypatch):
    for family, library, extra in [
        ("hubert", "transformers", "encoder"),
        ("whisper", "onnxruntime", "whisper"),
    ]:
        shutil.copytree(made[family][0], tmp_path / family)
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, library, None)
            with pytest.raises(ImportError, match=rf'pip install ".\[{extra}\]"'):
                PretrainedEncoder(tmp_path / family, cache_size=0).transform([(noise(1), RATE)])


def test_no_library_is_imported_until_it_is_needed():
    code = (
        "import sys, skhmtsr._features.encoder; print({'torch', 'onnxruntime'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_onnx_runtime_and_torch_give_the_same_frames(made, tiny):
    X = [(noise(seconds), RATE) for seconds in (0.02, 1.3, 29.9, 31)]
    ours, theirs = (
        PretrainedEncoder(tiny, layer=[1, 3], device=device).transform(X)
        for device in ("cpu", "cpu:0")  # only the plain name goes to ONNX Runtime
    )
    for first, second in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(first.data, second.data, atol=1e-4)
    assert not np.array_equal(ours[1].data, theirs[1].data)


def test_every_form_of_checkpoint_has_the_fingerprint_of_its_weights(made, tmp_path):
    import copy

    import torch

    from skhmtsr._features.encoder.checkpoint import fingerprint

    model = copy.deepcopy(made["whisper"][1]).bfloat16()
    model.save_pretrained(tmp_path / "bfloat16")
    model.float().save_pretrained(tmp_path / "parts", max_shard_size="100KB")
    model.config.save_pretrained(tmp_path / "pickled")
    torch.save(model.state_dict(), tmp_path / "pickled" / "pytorch_model.bin")
    expected = fingerprint(w.numpy() for w in model.encoder.state_dict().values())
    for folder in tmp_path.iterdir():
        assert PretrainedEncoder(folder, layer=3).fit().fingerprint_ == expected


def test_only_whisper_has_eight_bit_weights_and_tunable_blocks(made):
    with pytest.raises(ValueError, match="precision='int8' is for Whisper"):
        PretrainedEncoder(made["hubert"][0], precision="int8").fit()
    with pytest.raises(ValueError, match="Only Whisper can be fine-tuned"):
        top_blocks(PretrainedEncoder(made["hubert"][0]), 2, 3)
    with pytest.raises(ValueError, match=r"Only Whisper can be fine-tuned.* a hubert model"):
        make_recognizer(encoder=made["hubert"][0], fine_tune=True)[0].fit()
