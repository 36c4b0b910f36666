import os
import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from skhmtsr._audio.files import read_audio, resample
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import as_utterance, waveform

RATE = 16000
TONE = (0.5 * np.sin(2 * np.pi * 440 * np.arange(RATE) / RATE)).astype(np.float32)


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "tone.wav", TONE, RATE)
    return tmp_path / "tone.wav"


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    ("name", "kind", "subtype", "error"),
    [
        ("a.wav", "WAV", "PCM_U8", 1e-2),
        ("A.WAV", "WAV", "PCM_16", 1e-4),
        ("a.wav", "WAVEX", "PCM_24", 1e-6),
        ("a.wav", "WAV", "FLOAT", 1e-7),
        ("a.wav", "WAV", "ULAW", 2e-2),
        ("запись 1.flac", "FLAC", "PCM_16", 1e-4),
        ("a.ogg", "OGG", "VORBIS", 3e-2),
        ("a.opus", "OGG", "OPUS", 6e-2),
        ("a.mp3", "MP3", "MPEG_LAYER_III", 3e-2),
        ("a.sph", "NIST", "PCM_16", 1e-4),
        ("SA1.WAV", "NIST", "ULAW", 2e-2),
    ],
)
def test_formats_give_the_same_samples(tmp_path, name, kind, subtype, error, channels):
    path = tmp_path / name
    soundfile.write(path, np.tile(TONE[:, None], channels), RATE, subtype, format=kind)
    samples, rate = read_audio(path)
    assert (rate, samples.dtype, samples.shape) == (RATE, np.float32, TONE.shape)
    assert np.std(samples - TONE) < error
    assert np.std(read_audio(path, start=0.51, end=0.9)[0] - TONE[8160:14400]) < error


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg", "a.flac"])
def test_blocks_and_seeks_leave_no_gaps(tmp_path, monkeypatch, name):
    path = tmp_path / name
    soundfile.write(path, np.tile(TONE, 4), RATE)
    whole = soundfile.read(path)[0]
    monkeypatch.setattr("skhmtsr._audio.files._BLOCK", 5000)
    assert_allclose(read_audio(path)[0], whole, atol=1e-5)
    assert_allclose(read_audio(path, start=3)[0], whole[3 * RATE :], atol=1e-5)


def test_a_name_in_a_legacy_encoding(wav):
    path = wav.with_name(os.fsdecode(b"caf\xe9.wav"))
    try:
        wav.rename(path)
    except OSError:
        pytest.skip("the file system takes only Unicode names")
    assert len(read_audio(path)[0]) == RATE


@pytest.mark.parametrize(("gain", "peak"), [(32768, 0.5), (3, 1.0)])
def test_float_files_beyond_full_scale_are_scaled_not_clipped(wav, gain, peak):
    soundfile.write(wav, TONE * gain, RATE, "FLOAT")
    assert_allclose(read_audio(wav)[0], TONE * 2 * peak, atol=1e-5)


def test_times(wav):
    assert len(read_audio(wav, start=0.5, end=7)[0]) == RATE // 2
    assert len(np.asarray(Utterance(wav, end=0.25))) == RATE // 4
    assert_array_equal(waveform(Utterance(TONE, RATE, start=0.5), 0)[0], TONE[RATE // 2 :])
    with pytest.raises(ValueError, match=r"tone\.wav: start=2 lies past its end at 1\.000"):
        read_audio(wav, start=2)
    with pytest.raises(ValueError, match="start <= end"):
        read_audio(wav, start=0.5, end=0.2)


def test_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere\.wav"):
        read_audio(tmp_path / "nowhere.wav")


SHORTEN = (
    b"NIST_1A\n   1024\nchannel_count -i 1\nsample_rate -i 16000\nsample_n_bytes -i 2\n"
    b"sample_byte_format -s2 01\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n"
).ljust(2048)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.wav", b"", "empty"),
        ("a.wav", b"RIFF\0\0", "damaged"),
        ("a.flac", b"<html>Not found</html>", "damaged, or is not WAV"),
        ("a.raw", bytes(100), "is not WAV"),
        ("a.sph", SHORTEN, "sph2pipe"),
    ],
    ids=["empty", "header", "html", "raw", "shorten"],
)
def test_unreadable_files_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read_audio(tmp_path / name)


def test_a_wav_cut_short_warns(wav):
    wav.write_bytes(wav.read_bytes()[:-RATE])
    with pytest.warns(UserWarning, match=r"tone\.wav is shorter than its header"):
        assert len(read_audio(wav)[0]) == RATE // 2


@pytest.mark.filterwarnings("error")
def test_a_wav_written_to_a_pipe(wav):
    content = bytearray(wav.read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", 0xFFFFFFFF)
    wav.write_bytes(content)
    assert len(read_audio(wav)[0]) == RATE


def test_a_header_without_samples(wav):
    soundfile.write(wav, TONE[:0], RATE)
    assert read_audio(wav)[0].shape == (0,)


def test_nan_in_a_file(wav):
    soundfile.write(wav, np.where(np.arange(RATE) == 7, np.nan, TONE), RATE, "FLOAT")
    with pytest.raises(ValueError, match=r"tone\.wav: .*sample 7 is nan"):
        read_audio(wav)


def test_the_length_limit_is_read_from_the_header(tmp_path):
    path = tmp_path / "long.flac"
    soundfile.write(path, TONE, RATE)
    content = bytearray(path.read_bytes())
    content[22:26] = struct.pack(">I", 7 * 3600 * RATE)
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"long\.flac: it lasts 7\.0 hours, and the limit is 6"):
        read_audio(path)
    assert len(read_audio(path, end=0.1)[0]) == RATE // 10


@pytest.mark.parametrize(
    ("samples", "error"),
    [
        (TONE.astype(">f8"), 0),
        (np.round(TONE * 2**15).astype(np.int16), 1e-4),
        (np.round(TONE * 2**31).astype(np.int32), 1e-7),
        (np.round(TONE * 128 + 128).astype(np.uint8), 1e-2),
        (np.round(TONE * 2**15).astype(int).tolist(), 1e-4),
        (np.stack([TONE, TONE]), 0),
        (np.stack([2 * TONE, 0 * TONE], axis=1), 0),
        (np.repeat(TONE, 2)[::2], 0),
    ],
)
def test_arrays_give_the_same_samples(samples, error):
    result, rate = waveform(as_utterance((samples, RATE)), 0)
    assert (rate, result.dtype, result.flags.c_contiguous) == (RATE, np.float32, True)
    assert_allclose(result, TONE, atol=error)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (TONE, "sample rate is unknown"),
        ((TONE, 16), "from 1000 to 768000 Hz, got 16"),
        ((np.zeros((50, 13)), RATE), "not audio"),
        ((TONE + 1j, RATE), "real numbers"),
        ((np.array([0, np.inf]), RATE), "sample 1 is inf"),
        ((np.broadcast_to(np.int16(0), 7 * 3600 * RATE), RATE), "7.0 hours"),
    ],
)
def test_unusable_arrays_are_named(item, message):
    with pytest.raises(ValueError, match=f"utterance 3: .*{message}"):
        waveform(as_utterance(item), 3)


def test_resampling_keeps_a_tone_in_place():
    assert_allclose(resample(TONE, RATE, RATE // 2)[200:-200], TONE[::2][200:-200], atol=1e-3)
