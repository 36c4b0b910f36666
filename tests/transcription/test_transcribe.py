import numpy as np
import pytest
import soundfile

import skhmtsr as sk
from skhmtsr._annotations.results import Hypothesis, Segment
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._transcription import speech
from skhmtsr._transcription.voices import by_voice
from tests.recordings import middle


def test_words_come_in_the_recordings_times(model, talk, tmp_path):
    soundfile.write(path := tmp_path / "talk.flac", *talk.audio)
    found, truth = sk.transcribe(model, path), talk.all_words
    assert sk.metrics.word_error_rate([" ".join(talk.texts)], [found.text]) < 0.05
    right = [any(w.label == a and b < middle(w) < c for a, b, c in truth) for w in found.words]
    assert np.mean(right) > 0.95
    assert (found.id, found.path) == ("talk", str(path))
    assert found.duration == pytest.approx(len(talk.audio[0]) / talk.audio[1])
    for part in found.segments:
        assert part.start <= part.words[0].start and part.words[-1].end <= part.end + 0.02
        assert 0 <= part.confidence <= 1 and part.speaker is None


def test_a_part_keeps_the_times_of_the_whole(models, talk):
    part = sk.Utterance(*talk.audio, "ann", start=talk.spans[5][0] - 0.3, end=talk.spans[7][1])
    found = sk.transcribe(models["words"], part)
    assert found.text == " ".join(talk.texts[5:8]) and found.segments[0].speaker == "ann"
    assert found.words[0].start == pytest.approx(talk.words[5][0][1], abs=0.1)


def test_the_model_sees_bounded_batches_of_one_speaker(models, talk, monkeypatch):
    calls, extractor = [], sk.MFCCExtractor.transform
    monkeypatch.setattr(speech, "_BATCH_SECONDS", 15)
    monkeypatch.setattr(
        sk.MFCCExtractor, "transform", lambda self, X: calls.append(X) or extractor(self, X)
    )
    sk.transcribe(models["words"], sk.Utterance(*talk.audio, "ann"))
    seconds = [sum(u.end - u.start for u in X) for X in calls]
    assert len(calls) > 2 and min(seconds) > 7 and max(seconds) < 19
    assert {u.speaker for X in calls for u in X} == {"ann"}


def test_real_voices_are_told_apart(corpus_folder):
    digits = sk.datasets.load_fsdd(corpus_folder("fsdd"))
    names = ["george", "nicolas", "theo"] * 10
    turns = [digits.data[digits.speakers == name][i::100] for i, name in enumerate(names)]
    waves = (np.concatenate([np.asarray(u) for u in turn]) for turn in turns)
    found = by_voice([sk.Utterance(wave, 8000, "talk") for wave in waves])
    pairs = {(name, u.speaker) for name, u in zip(names, found, strict=True)}
    assert len(pairs) == len({group for _, group in pairs}) == 3


@pytest.mark.parametrize("level", [0, 1e-4, 0.1])
def test_silence_gives_no_words(model, level):
    found = sk.transcribe(model, (level * np.random.default_rng(0).normal(size=400_000), 8000))
    assert (found.text, found.segments, found.duration) == ("", (), 50)


def test_mistakes(models, talk):
    model = models["words"]
    with pytest.raises(TypeError, match="takes audio"):
        sk.transcribe(model[-1], talk.audio)
    with pytest.raises(TypeError, match="one recording"):
        sk.transcribe(model, ["a.wav", "b.wav"])
    with pytest.raises(FileNotFoundError):
        sk.transcribe(model, "absent.wav")


@pytest.mark.parametrize(("confidence", "is_kept"), [(0.2, False), (0.9, True)])
def test_without_a_voice_only_sure_words_are_kept(models, talk, monkeypatch, confidence, is_kept):
    hypothesis = Hypothesis((Segment("one", 0.1, 0.3, confidence=confidence),), 0.0, 1.0)
    monkeypatch.setattr(FittedModel, "decode", lambda model, X: [hypothesis] * len(X))
    rate = talk.audio[1]
    gain = np.repeat([1e-4, 1e-4, 1e-2] * 4, rate)
    rustling = gain * np.random.default_rng(0).standard_normal(len(gain)), rate
    assert len(sk.segment(rustling)) > 1
    assert bool(sk.transcribe(models["words"], rustling).words) == is_kept
    assert len(sk.transcribe(models["words"], talk.audio).words) == len(sk.segment(talk.audio))
