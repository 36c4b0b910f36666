"""The context that a short clip attends to."""

import numpy as np
import pytest
import soundfile
from sklearn.base import clone

import skhmtsr
from skhmtsr import PretrainedEncoder, Utterance
from skhmtsr._cli.cache import keep_context
from skhmtsr._features.encoder import context, whisper
from skhmtsr._features.encoder.blocks import Blocks
from skhmtsr._features.encoder.transformer import top_blocks
from tests.features.encoder.tiny import RATE, clips, noise, same


@pytest.fixture
def block(tiny):
    (weights,), n_heads = top_blocks(PretrainedEncoder(tiny), 1, 1)
    return weights, n_heads


def test_attending_to_the_centres_is_attending_to_the_frames_that_they_stand_for(block):
    weights, n_heads = block
    rng = np.random.default_rng(0)
    clip, kinds = rng.standard_normal((2, 20, 16), np.float32)
    window = np.vstack([clip, np.repeat(kinds, rng.integers(10, 30, 20), axis=0)])
    centres = context.summarise(window, weights, n_heads, first=20)[None]
    run = Blocks([weights], n_heads)
    expected = run(window)[0][:20]
    (summarised,) = run(clip, context.for_clip(centres, len(window) - 20))
    np.testing.assert_allclose(summarised, expected, atol=1e-4)
    assert np.abs(run(clip)[0] - expected).max() > 0.05


def test_the_summary_holds_no_order(block):
    # Each sound lasts some frames, as in speech.
    kinds = np.random.default_rng(0).standard_normal((context.N_CENTRES, 16), np.float32)

    def summary(runs):
        window = np.vstack([kinds, np.repeat(runs, 13, axis=0)])
        return context.summarise(window, *block, first=len(kinds))

    np.testing.assert_allclose(summary(kinds), summary(kinds[::-1]), atol=1e-5)


def test_it_stays_the_same_as_segments_are_annotated_and_speech_is_appended(tiny):
    def centres(X):
        return PretrainedEncoder(tiny, cache_size=0).fit(X).context_.centres

    recording, X = noise(80), clips(9, seconds=4)
    segments = [Utterance(recording, RATE, start=i, end=i + 2) for i in (3, 40, 70)]
    assert np.array_equal(centres(segments[1:]), centres([*segments, *X]))
    assert np.array_equal(centres(X[:8]), centres(["missing.wav", *X, *segments]))
    assert not np.array_equal(centres(X), centres(segments))


@pytest.mark.parametrize("in_files", [False, True])
def test_with_a_cache_new_speech_may_come_anywhere(tiny, tmp_path, calls, in_files):
    X = clips(12, seconds=4)
    if in_files:
        X = [tmp_path / f"{i}.wav" for i in range(12)]
        for i, path in enumerate(X):
            soundfile.write(path, noise(4, i), RATE)
    encoder = PretrainedEncoder(tiny, cache_size=0, cache_dir=tmp_path / "cache", n_jobs=1)
    first, calls[:] = clone(encoder).fit_transform(X[2:]), []
    assert same(clone(encoder).fit_transform(X[::-1])[-3::-1], first)
    assert len(calls) == 2
    # A recording that has left the corpus leaves the context too.
    rest = [*X[:2], *X[3:]]
    alone = PretrainedEncoder(tiny, cache_size=0).fit(rest)
    assert np.array_equal(clone(encoder).fit(rest).context_.centres, alone.context_.centres)


def test_it_is_kept_on_disk(tiny, tmp_path, monkeypatch):
    X = clips(9, seconds=4)
    encoder = PretrainedEncoder(tiny, cache_size=0, cache_dir=tmp_path).fit(X)
    monkeypatch.delattr(whisper.Whisper, "context_of")
    assert np.array_equal(clone(encoder).fit(X).context_.centres, encoder.context_.centres)


def test_another_encoder_can_take_it_over(tiny, tmp_path):
    X, earlier = clips(2), PretrainedEncoder(tiny, cache_size=0).fit([(noise(31), RATE)])
    keep_context(later := clone(earlier), earlier)
    skhmtsr.save(clone(later).fit(X), tmp_path / "m")
    assert same(skhmtsr.load(tmp_path / "m").transform(X), earlier.transform(X))
    keep_context(other := PretrainedEncoder(tiny, layer=1), earlier)
    assert other.context == "speech"
    with pytest.raises(ValueError, match="context comes from another network"):
        other.set_params(context=earlier.context_).fit()
