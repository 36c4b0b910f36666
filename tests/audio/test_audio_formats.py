import struct
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from skhmtsr._audio.files import audio_blocks, audio_duration, read_audio
from skhmtsr._audio.formats import media, mp3
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import duration, waveform, waveform_blocks
from skhmtsr.datasets import load_corpus

pytestmark = pytest.mark.filterwarnings("error")

RATE = 16000


def sweep(seconds, rate=RATE):
    """A rising tone, of which no two parts are alike."""
    t = np.arange(round(seconds * rate)) / rate
    return (0.4 * np.sin(2 * np.pi * (200 + 900 * t / seconds) * t)).astype(np.float32)


SWEEP = sweep(6)


def encode(path, samples, codec, rate=RATE, *, kind=None, options=None, video=False, delay=0):
    av = pytest.importorskip("av")
    with av.open(str(path), "w", format=kind, options=options) as file:
        picture = file.add_stream("mpeg4", rate=5, width=32, height=32) if video else None
        sound = file.add_stream(codec, rate=rate, layout="mono") if codec else None
        for i in range(5 * len(samples) // rate) if video else ():
            frame = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
            frame.pts = i
            file.mux(picture.encode(frame))
        if sound:
            frame = av.AudioFrame.from_ndarray(samples[None], format="fltp", layout="mono")
            frame.sample_rate, frame.pts = rate, round(delay * rate)
            file.mux([*sound.encode(frame), *sound.encode()])
    return path


def saved(path, samples=SWEEP, rate=RATE, **options):
    soundfile.write(path, samples, rate, **options)
    return path


@pytest.mark.parametrize(
    ("name", "codec", "rate", "video"),
    [
        ("a.m4a", "aac", 16000, False),
        ("a.m4a", "alac", 16000, False),
        ("a.webm", "libopus", 48000, False),
        ("a.mp4", "aac", 44100, True),
        ("a.mkv", "flac", 44100, True),
        ("a.mp3", "libmp3lame", 44100, False),
        ("a.mp3", "libmp3lame", 8000, False),
        ("a.opus", "libopus", 48000, False),
        ("misnamed.wav", "aac", 16000, False),
    ],
)
def test_any_segment_is_that_part_of_the_whole(tmp_path, capfd, name, codec, rate, video):
    original, kind = sweep(8, rate), "mp4" if "misnamed" in name else None
    path = encode(tmp_path / name, original, codec, rate, kind=kind, video=video)
    assert audio_duration(path) == pytest.approx(8, abs=0.07)
    starts = np.random.default_rng(0).uniform(0, 7, 12)
    with ThreadPoolExecutor(2) as pool:
        parts = list(pool.map(lambda t: read_audio(path, start=t, end=t + 0.7)[0], starts))
    whole, found = read_audio(path)
    assert found == rate
    assert np.std(whole[: len(original)] - original) < 0.03
    for start, part in zip(starts, parts, strict=True):
        assert_allclose(part, whole[round(start * rate) : round((start + 0.7) * rate)], atol=2e-3)
    blocks = list(audio_blocks(path, seconds=1.5))
    assert {len(block) for block in blocks[:-1]} == {1.5 * rate}
    assert_allclose(np.concatenate(blocks), whole, atol=1e-6)
    with pytest.raises(ValueError, match=r"start=9 lies past its end at 8\.0"):
        read_audio(path, start=9)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "codec", "owner", "step"),
    [("a.m4a", "aac", media._Converter, "__call__"), ("a.mp3", "libmp3lame", mp3, "_header")],
)
def test_many_segments_cost_about_what_the_file_does(
    tmp_path, monkeypatch, name, codec, owner, step
):
    path, calls = encode(tmp_path / name, sweep(60, 8000), codec, 8000), []
    original = getattr(owner, step)
    monkeypatch.setattr(owner, step, lambda *args: calls.append(1) or original(*args))
    read_audio(path)
    once = len(calls)
    for start in np.random.default_rng(0).permutation(30) * 2:
        read_audio(path, start=start, end=start + 2)
    assert len(calls) - once < 3 * once


def test_sound_that_starts_after_the_picture_keeps_the_players_clock(tmp_path):
    samples, _ = read_audio(encode(tmp_path / "a.mkv", SWEEP, "flac", video=True, delay=2))
    assert_allclose(samples, np.r_[np.zeros(2 * RATE), SWEEP], atol=1e-4)


def restamped(path, codec, shift):
    """Return 30 s with a tone at 28 s on the container's clock, which ``shift`` moves."""
    av, n = pytest.importorskip("av"), 320
    with av.open(str(path), "w") as file:
        sound = file.add_stream(codec, rate=RATE, layout="mono")
        for i in range(30 * RATE // n):
            times = (i * n + np.arange(n)) / RATE + shift(i * n / RATE)
            samples = (9000 * np.cos(6000 * times) * (times >= 28)).astype(np.int16)
            frame = av.AudioFrame.from_ndarray(samples[None], format="s16", layout="mono")
            frame.sample_rate, frame.pts = RATE, round(times[0] * RATE)
            file.mux(sound.encode(frame))
    return path


@pytest.mark.parametrize(
    "shift",
    [lambda t: 0.06 * (t // 5), lambda t: 0.01 * (t // 1), lambda t: -0.01 * t],
    ids=["losses", "small losses", "fast clock"],
)
def test_times_follow_the_containers(tmp_path, shift):
    path = restamped(tmp_path / "a.mkv", "pcm_s16le", shift)
    whole, _ = read_audio(path)
    assert np.argmax(abs(whole) > 0.1) / RATE == pytest.approx(28, abs=0.03)
    assert_array_equal(read_audio(path, start=27.5, end=29)[0], whole[440_000:464_000])


def test_timestamps_that_only_jitter_leave_the_sound_whole(tmp_path):
    path = restamped(
        tmp_path / "a.mkv", "pcm_s16le", lambda t: 0.03 - 0.015 * abs(round(t * 50) % 4 - 2)
    )
    assert len(read_audio(path)[0]) == 30 * RATE


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_the_default_track_is_read(tmp_path, name):
    av = pytest.importorskip("av")
    with av.open(str(tmp_path / name), "w") as file:
        tracks = [file.add_stream("alac", rate=RATE, layout="mono") for _ in range(2)]
        for i, track in enumerate(tracks):
            track.disposition = i
        for i, track in enumerate(tracks):
            frame = av.AudioFrame.from_ndarray(i * SWEEP[None], format="fltp", layout="mono")
            frame.sample_rate, frame.pts = RATE, 0
            file.mux([*track.encode(frame), *track.encode()])
    with pytest.warns(UserWarning, match=f"{name} has 2 sound tracks, and only number 2"):
        assert_allclose(read_audio(tmp_path / name, start=2)[0], SWEEP[2 * RATE :], atol=1e-4)


def test_eight_channels(tmp_path):
    av = pytest.importorskip("av")
    with av.open(str(tmp_path / "a.m4a"), "w") as file:
        track = file.add_stream("aac", rate=RATE, layout="7.1")
        samples = np.tile(SWEEP[:RATE], (8, 1))
        frame = av.AudioFrame.from_ndarray(samples, format="fltp", layout="7.1")
        frame.sample_rate, frame.pts = RATE, 0
        file.mux([*track.encode(frame), *track.encode()])
    assert np.std(read_audio(tmp_path / "a.m4a", channel=7)[0][:RATE] - SWEEP[:RATE]) < 0.03


def test_opus_with_uneven_timestamps(tmp_path):
    av, path = pytest.importorskip("av"), tmp_path / "b.opus"
    with av.open(encode(tmp_path / "a.opus", SWEEP, "libopus")) as old, av.open(path, "w") as new:
        stream = new.add_stream_from_template(old.streams.audio[0])
        for i, packet in enumerate(packet for packet in old.demux() if packet.size):
            packet.pts = packet.dts = packet.pts - 300 * (i // 100)
            packet.stream = stream
            new.mux(packet)
    with pytest.raises(soundfile.SoundFileError, match="malformed"):
        soundfile.read(path)
    whole, rate = read_audio(path)
    assert rate == RATE
    assert np.std(whole[: 5 * RATE] - SWEEP[: 5 * RATE]) < 0.03
    assert_allclose(read_audio(path, start=4, end=5)[0], whole[4 * RATE : 5 * RATE], atol=2e-3)


def test_media_that_cannot_be_read(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"mute\.mp4: it has no sound track"):
        read_audio(encode(tmp_path / "mute.mp4", SWEEP, None, video=True))
    path = encode(tmp_path / "a.m4a", SWEEP, "aac")
    (tmp_path / "cut.m4a").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match=r"cut\.m4a: it is damaged, or .* never finished"):
        read_audio(tmp_path / "cut.m4a")
    (tmp_path / "list.m4a").write_text("ffconcat version 1.0\nfile a.m4a\n")
    with pytest.raises(ValueError, match=r"list\.m4a: it is damaged, or is not"):
        read_audio(tmp_path / "list.m4a")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(ValueError, match=r'a\.m4a: .*pip install "\.\[media\]"'):
        read_audio(path)
    saved(tmp_path / "b.wav")
    with pytest.warns(UserWarning, match=r"4 of 5 recordings are left out.*\[media\]"):
        assert len(load_corpus(tmp_path).data) == 1


def test_a_variable_rate_mp3_without_its_length(tmp_path):
    loud = np.random.default_rng(0).normal(0, 0.1, 44100).astype(np.float32)
    data = saved(tmp_path / "a.mp3", np.r_[loud, sweep(6, 44100)], 44100).read_bytes()
    frames = mp3.mp3_sources(str(tmp_path / "a.mp3"), b"")[0].offsets
    (path := tmp_path / "b.mp3").write_bytes(data[frames[3] :])
    assert soundfile.info(path).duration < 5
    assert len(read_audio(path)[0]) == 1152 * (len(frames) - 3) > 6.9 * 44100


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg", "a.flac", "a.wav", "a.aiff"])
@pytest.mark.parametrize("rate", [RATE, 44100])
def test_files_joined_with_cat(tmp_path, name, rate):
    path, second = tmp_path / name, np.tile(sweep(2, rate)[:, None], 2)
    tags = (
        b"TAG".ljust(128, b"\xff") + b"ID3\4\0\0\0\0\0\4\xff\xfb\x90\0" if name == "a.mp3" else b""
    )
    path.write_bytes(saved(path).read_bytes() + tags + saved(path, second, rate).read_bytes())
    whole, _ = read_audio(path)
    assert np.std(whole - np.r_[SWEEP, sweep(2)]) < 0.02
    assert_allclose(read_audio(path, start=5.5, end=7)[0], whole[88000:112000], atol=1e-4)
    assert_allclose(read_audio(path, start=7.25)[0], whole[116000:], atol=1e-4)


@pytest.mark.parametrize("size", [0, 2 * RATE])
def test_a_wav_whose_header_was_not_brought_up_to_date(tmp_path, size):
    data = bytearray((path := saved(tmp_path / "a.wav")).read_bytes())
    data[4:8], data[40:44] = struct.pack("<I", size + 36), struct.pack("<I", size)
    path.write_bytes(data)
    assert_allclose(read_audio(path, start=1)[0], SWEEP[RATE:], atol=1e-4)


@pytest.mark.parametrize(
    "tail",
    [b"LIST\0\x20\0\0" + b"x" * 8192, b"ID3" + b"x" * 8192, bytes(8192)],
    ids=["chunk", "tag", "padding"],
)
def test_what_follows_the_samples_is_not_sound(tmp_path, tail):
    (path := saved(tmp_path / "a.wav")).write_bytes(path.read_bytes() + tail)
    assert len(read_audio(path)[0]) == len(SWEEP)


def test_a_flac_written_to_a_pipe(tmp_path):
    data = bytearray((path := saved(tmp_path / "a.flac")).read_bytes())
    data[22:42] = bytes(20)
    path.write_bytes(data)
    assert_allclose(read_audio(path, start=2, end=3)[0], SWEEP[2 * RATE : 3 * RATE], atol=1e-4)
    assert_allclose(read_audio(path)[0], SWEEP, atol=1e-4)
    assert audio_duration(path) == 6


def test_part_of_a_gsm_wav(tmp_path):
    path = saved(tmp_path / "a.wav", sweep(4, 8000), 8000, subtype="GSM610")
    assert_array_equal(read_audio(path, start=1, end=2)[0], read_audio(path)[0][8000:16000])


@pytest.mark.parametrize(
    "kind", ["NIST", "AIFF", "AU", "RF64", "W64", "FLAC", "MP3", "OGG", "OGG OPUS", "webm"]
)
def test_a_file_cut_short_warns(tmp_path, kind):
    path, noise = tmp_path / "a", np.random.default_rng(0).normal(0, 0.1, 8 * RATE).astype("f4")
    if kind == "webm":
        encode(path, noise, "libopus", kind=kind)
    else:
        saved(path, noise, **dict(zip(("format", "subtype"), kind.split(), strict=False)))
    read_audio(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.warns(UserWarning, match="a is shorter than its header says"):
        samples, rate = read_audio(path)
    assert 4 < len(samples) / rate < 6.5


def test_a_flac_damaged_in_the_middle_is_not_called_short(tmp_path):
    data = bytearray((path := saved(tmp_path / "a.flac")).read_bytes())
    data[5000:9000] = bytes(4000)
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"a\.flac: it is damaged"):
        read_audio(path)


def test_channels(tmp_path):
    both = np.stack([SWEEP, SWEEP[::-1]], axis=1)
    for source in (saved(tmp_path / "a.wav", both, subtype="FLOAT"), both):
        right = Utterance(source, RATE, start=1, end=4.5, channel=1)
        assert_array_equal(waveform(right, 0)[0], both[RATE:72000, 1])
        blocks, _ = waveform_blocks(right, 0, seconds=2)
        assert [len(block) for block in blocks] == [32000, 24000]
        assert duration(right, 0) == 3.5
        with pytest.raises(ValueError, match="2 channels, so there is no channel=2"):
            waveform(Utterance(source, RATE, channel=2), 0)


def test_channels_that_cancel_are_not_mixed(tmp_path):
    both = np.stack([-0.9 * SWEEP, SWEEP], axis=1)
    for source in (saved(tmp_path / "a.wav", both, subtype="FLOAT"), both):
        with pytest.warns(UserWarning, match="cancel each other"):
            assert_array_equal(waveform(Utterance(source, RATE), 0)[0], SWEEP)


def test_blocks_take_less_memory_than_the_recording(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.wav", np.tile(SWEEP * 30000, 40), subtype="FLOAT")
    monkeypatch.setattr("skhmtsr._audio.files._BLOCK", RATE)
    tracemalloc.start()
    peak = max(block.max() for block in audio_blocks(path, seconds=1))
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert used < path.stat().st_size / 10
    assert peak == pytest.approx(0.4 * 30000 / 32768, abs=1e-4)


def test_mp3_behind_a_wav_header_is_read_to_its_end(tmp_path):
    soundfile.write(tmp_path / "a.mp3", np.append(SWEEP, np.zeros(6 * RATE)), RATE)
    frames = (tmp_path / "a.mp3").read_bytes()
    frames = frames[mp3._header(frames[:4]).size :]  # without the frame that gives the length
    form = struct.pack("<HHIIHHHHIHHH", 0x55, 1, RATE, 4000, 1, 0, 12, 1, 2, 144, 1, 0)
    body = b"WAVEfmt \x1e\0\0\0" + form + b"data" + struct.pack("<I", len(frames)) + frames
    (tmp_path / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert len(read_audio(tmp_path / "a.wav")[0]) / RATE == pytest.approx(12, abs=0.2)
