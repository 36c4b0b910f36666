"""The caches of encoded speech."""

import errno
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skhmtsr
from skhmtsr import PretrainedEncoder, Utterance
from skhmtsr._features.encoder import cache, encoding
from skhmtsr._features.encoder.totals import encoding_totals
from tests.features.encoder.tiny import RATE, clips, noise, same, write_whisper


@pytest.fixture
def encoder(tiny, tmp_path):
    """Fitted before it has a folder, which so holds frames alone."""
    fitted = PretrainedEncoder(tiny, cache_size=0, n_jobs=1).fit()
    return fitted.set_params(cache_dir=tmp_path / "cache")


def test_each_clip_is_encoded_once_in_memory(tiny, calls):
    X, encoder = clips(6), PretrainedEncoder(tiny)
    first = encoder.fit_transform(X[:4])
    expected = first[3].data.copy()
    first[3].data[:] = 0
    assert np.array_equal(clone(encoder).fit_transform(X[2:])[1].data, expected)
    assert len(calls) == 6
    assert np.array_equal(encoder.set_params(cache_size=0).transform(X)[3].data, expected)
    assert len(calls) == 12


def test_memory_drops_the_oldest_windows():
    memory = cache.MemoryCache()
    for key in "abac":
        if memory.get(key) is None:
            memory.put(key, np.zeros(10), 160)
    assert [memory.get(key) is not None for key in "abc"] == [True, False, True]


def test_a_long_recording_is_kept_on_disk_but_not_in_memory(tiny, calls, tmp_path):
    train = skhmtsr.datasets.make_spoken_digits(6, n_words=2, sample_rate=RATE)
    model = make_pipeline(PretrainedEncoder(tiny), skhmtsr.PhoneHMM(n_states=1, n_mix=1, tol=0))
    model.fit(train.data, train.target)
    path, counts = tmp_path / "talk.flac", [len(calls)]
    soundfile.write(path, np.pad(np.hstack([np.pad(u.data, RATE) for u in train.data]), 77), RATE)
    for folder in (None, tmp_path):
        model[0].set_params(cache_dir=folder)
        draft = skhmtsr.transcribe(model, path)
        counts.append(len(calls))
    assert counts[2] - counts[1] == counts[1] - counts[0] > 0
    # The draft's segments come back as training speech, with their times in milliseconds.
    X = [Utterance(path, start=round(s.start, 3), end=round(s.end, 3)) for s in draft.segments]
    clone(model[0]).set_params(context=model[0].context_).fit_transform(X)
    assert len(calls) == counts[2]


def test_only_new_speech_is_encoded(encoder, calls):
    recording = noise(70)
    X = [Utterance(recording, RATE, start=i, end=i + 1) for i in range(11)]
    expected = clone(encoder).set_params(cache_dir=None).fit_transform(X)
    clone(encoder).fit_transform(X[1:])
    before, calls[:] = encoding_totals(), []
    assert same(encoder.fit_transform(X), expected)
    used = encoding_totals() - before
    assert (len(calls), round(used.encoded), round(used.cached)) == (1, 1, 10)


def test_a_cached_file_is_not_read_again_until_it_changes(encoder, tmp_path, monkeypatch):
    soundfile.write(path := tmp_path / "talk.wav", noise(35), RATE)
    X, uncached = [path, Utterance(path, start=1, end=2)], clone(encoder).set_params(cache_dir=None)
    expected = encoder.transform(X)
    with monkeypatch.context() as patch:
        patch.delattr(encoding, "waveform")
        assert same(encoder.transform(X), expected)
    max(encoder.cache_dir.iterdir(), key=lambda file: file.stat().st_size).unlink()
    assert same(encoder.transform(X), expected)
    soundfile.write(path, noise(35, seed=1), RATE)
    X.append(Utterance(path, start=2, end=3))
    assert same(encoder.transform(X), uncached.transform(X))


def test_other_weights_and_settings_are_other_entries(encoder, calls, tmp_path):
    other = write_whisper(tmp_path / "other", seed=1)
    for change in ({}, {"layer": 1}, {"precision": "int8"}, {"model": other}):
        clone(encoder).set_params(**change).transform(clips(1))
    clone(encoder).set_params(model=write_whisper(tmp_path / "copy")).transform(clips(1))
    assert len(calls) == 4
    clone(encoder).fit([(noise(31), RATE)]).transform(clips(1))
    assert len(calls) == 5


def test_a_damaged_entry_is_a_miss_and_is_mended(encoder, calls):
    expected = encoder.transform(clips(4))
    damages = [
        lambda b: b[:-4],
        lambda b: b"",
        lambda b: b[:-4] + bytes(4),
        lambda b: bytes(len(b)),
    ]
    for file, damage in zip(encoder.cache_dir.iterdir(), damages, strict=True):
        file.write_bytes(damage(file.read_bytes()))
    for _ in range(2):
        assert same(encoder.transform(clips(4)), expected)
        assert len(calls) == 8


def test_a_full_or_unusable_disk_is_a_miss(encoder, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    expected = clone(encoder).set_params(cache_dir=None).transform(clips(2))
    (tmp_path / "file").touch()
    assert same(
        clone(encoder).set_params(cache_dir=tmp_path / "file").transform(clips(2)), expected
    )
    monkeypatch.setattr(cache.os, "replace", full)
    assert same(encoder.transform(clips(2)), expected)
    assert not list(encoder.cache_dir.iterdir())


def test_the_limit_drops_what_was_used_longest_ago_and_no_other_file(encoder, calls):
    a, b, c = ([(noise(1, seed), RATE)] for seed in range(3))
    encoder.set_params(cache_limit=0.007).cache_dir.mkdir()  # room for two
    (notes := encoder.cache_dir / "my.frames").write_bytes(bytes(9000))
    counts = []
    for X in (a, b, a, c, a, b):
        encoder.transform(X)
        counts.append(len(calls))
    assert counts == [1, 2, 2, 3, 3, 4]
    assert notes.exists()


def test_users_of_one_folder_never_get_wrong_frames(tmp_path):
    def use(seed):
        disk, hits = cache.DiskCache(tmp_path, limit=20_000), 0
        for number in np.random.default_rng(seed).integers(8, size=150):
            key, frames = f"{number:064x}", np.full((50, 16), number, np.float32)
            if (kept := disk.get(key)) is None:
                disk.put(key, frames)
            else:
                np.testing.assert_array_equal(kept, frames)
                hits += 1
        return hits

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(use, range(4)))
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 20_000
