"""PretrainedEncoder as an estimator, on a tiny Whisper. Nothing here needs torch."""

import json
import pickle
import shutil

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import estimator_checks_generator

import skhmtsr
from skhmtsr import PretrainedEncoder, Utterance
from skhmtsr._features.encoder import loading
from skhmtsr._features.encoder.blocks import Blocks
from skhmtsr._features.encoder.transformer import portable, top_blocks
from tests.features.encoder.tiny import RATE, clips, noise, same, write_whisper
from tests.features.test_checks import EXTRACTOR_FAILURES


def test_scikit_learn_checks(tiny):
    encoder, passed = PretrainedEncoder(tiny, layer=1, sample_rate=RATE), 0
    for estimator, check in estimator_checks_generator(encoder):
        if check.func.__name__ not in {*EXTRACTOR_FAILURES, "check_array_api_input"}:
            check(estimator)
            passed += 1
    assert passed > 20


@pytest.mark.parametrize("precision", ["float32", "int8"])
def test_features_depend_on_the_training_speech_but_not_on_the_call(tiny, precision):
    X = [*clips(5), (noise(33), RATE)]
    encoder = PretrainedEncoder(tiny, cache_size=0, precision=precision)
    together = encoder.fit_transform(X)
    assert same(together, [encoder.transform([clip])[0] for clip in X])
    assert same(together[::-1], clone(encoder).fit(X).transform(X[::-1]))
    in_silence = clone(encoder).transform(X[:1])
    assert not same(together[:1], in_silence)
    assert same(in_silence, clone(encoder).fit(X[:5]).transform(X[:1]))  # too little for a window
    assert same(in_silence, clone(encoder).set_params(context="silence").fit(X).transform(X[:1]))


def test_an_encoder_of_an_earlier_release_packs_its_clips_until_it_is_fitted_again(tiny, calls):
    encoder = PretrainedEncoder(tiny, cache_size=0).fit()
    for name in ("_packs", "precision_", "context_", "context", "cache_dir", "n_jobs", "precision"):
        delattr(encoder, name)
    old = pickle.loads(pickle.dumps(encoder))
    assert old.transform(clips(5))[0].front_end.endswith("layer 2")
    old.fit_transform(clips(5))
    assert list(map(len, calls)) == [5, 1, 1, 1, 1, 1]


def test_eight_bit_weights_are_close_and_are_recorded(tiny, tmp_path):
    X, encoder = clips(1), PretrainedEncoder(tiny, precision="int8").fit()
    (exact,), (rough,) = PretrainedEncoder(tiny).transform(X), encoder.transform(X)
    assert 0 < np.std(exact.data - rough.data) < 0.05 * exact.data.std()
    assert rough.front_end == f"{exact.front_end}, int8"
    skhmtsr.save(encoder.set_params(precision="float32"), tmp_path / "m")
    assert same(skhmtsr.load(tmp_path / "m").transform(X), [rough])


@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_jobs_change_no_result(tiny, backend, calls):
    X, encoder = clips(6, seconds=10), PretrainedEncoder(tiny, cache_size=0, n_jobs=2).fit()
    if backend == "dask":
        distributed = pytest.importorskip("distributed", reason="needs the extra: dask")
        options = {"processes": False, "dashboard_address": None, "threads_per_worker": 2}
        with distributed.Client(n_workers=1, **options), joblib.parallel_config("dask"):
            loading._load.cache_clear()
            spread = encoder.transform(X)
        assert loading._load.cache_info()[:2] == (5, 1)  # the worker loaded it for one job of six
    else:
        with joblib.parallel_config(backend):
            spread = encoder.transform(X)
    assert len(calls) == (0 if backend == "loky" else 6)
    assert same(spread, encoder.set_params(n_jobs=1).transform(X))


def test_features_have_names(tiny):
    encoder = PretrainedEncoder(tiny, layer="pair")
    names = encoder.get_feature_names_out()
    assert len(names) == encoder.transform(clips(1))[0].data.shape[1]
    assert list(names[[0, 15, 16]]) == ["layer2_0", "layer2_15", "layer3_0"]


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"model_type": "whisper", "encoder_layers": 6}, [(4,), (4, 5), (2, 4, 5)]),
        ({"model_type": "whisper", "encoder_layers": 1}, [(1,), (1,), (1,)]),
    ],
)
def test_named_layers(config, expected):
    assert [loading._chosen_layers("", config, name) for name in loading.LAYER_NAMES] == expected


def test_w2v_bert_pairs_a_lower_layer_and_cannot_be_tuned():
    config = {"model_type": "wav2vec2-bert"}
    assert loading._chosen_layers("", config, "auto") == (16,)
    assert loading._chosen_layers("", config, "pair") == (14, 16)
    with pytest.raises(ValueError, match="Only Whisper can be fine-tuned"):
        loading._chosen_layers("", config, "tunable")


def test_the_top_blocks_continue_from_a_lower_layer(tiny):
    X = [(noise(30), RATE)]  # a full window, which has no padding
    lower = PretrainedEncoder(tiny, layer=1)
    outputs = Blocks(*top_blocks(lower, 2, 3))(lower.transform(X)[0].data)
    (expected,) = PretrainedEncoder(tiny, layer=[2, 3]).transform(X)
    np.testing.assert_allclose(np.hstack(outputs), expected.data, atol=1e-5)


def test_a_portable_encoder_carries_its_layers_and_licence_but_nothing_private(tmp_path):
    folder = write_whisper(tmp_path / "secret" / "net")
    (folder / "README.md").write_text("---\nlicense: apache-2.0\n---\n")
    X = [Utterance(noise(3), RATE, speaker="Ana")]
    encoder = PretrainedEncoder(folder, cache_dir=tmp_path / "secret", cache_size=0)
    expected = encoder.fit_transform(X)
    for with_weights in (False, True):
        content = pickle.dumps(portable(encoder, with_weights))
        assert b"secret" not in content
        assert b"Ana" not in content
    assert b"Ana" in pickle.dumps(encoder)
    skhmtsr.save(portable(encoder, with_weights=True), tmp_path / "m")
    shutil.rmtree(tmp_path / "secret")
    loaded = skhmtsr.load(tmp_path / "m")
    assert same(loaded.transform(X), expected)
    assert same(portable(loaded, with_weights=True).transform(X), expected)
    assert "apache-2.0" in loaded.licence_.splitlines()[0]
    assert "TERMS AND CONDITIONS" in loaded.licence_
    assert loaded._checkpoint.depth == 2
    assert all(w.dtype == np.float16 for w in loaded._checkpoint.weights.values())

    loaded._checkpoint.weights["conv1.bias"] = np.zeros(3, np.float16)
    skhmtsr.save(loaded, tmp_path / "m")
    with pytest.raises(ValueError, match="weights do not fit"):
        skhmtsr.load(tmp_path / "m")


def test_a_config_that_does_not_fit_its_weights_is_named(tmp_path):
    config = write_whisper(tmp_path) / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"d_model": 32}))
    with pytest.raises(ValueError, match=r"has shape \(1500, 16\), not \(1500, 32\)"):
        PretrainedEncoder(tmp_path).fit()
    config.write_text("{")
    with pytest.raises(OSError, match=r"config\.json is damaged"):
        PretrainedEncoder(tmp_path).fit()
