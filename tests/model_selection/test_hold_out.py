import numpy as np

from skhmtsr import Utterance
from skhmtsr.model_selection._hold_out import hold_out


def held(speakers, recordings, share):
    X = [Utterance(f"{r}.wav", speaker=s) for s, r in zip(speakers, recordings, strict=True)]
    return hold_out(X, [1.0] * len(X), share)


def test_hold_out_takes_speakers_then_recordings_then_utterances():
    tens = np.arange(100) // 10
    mask, unit = held(tens, np.arange(100), 0.2)
    assert unit == "speaker" and len(set(tens[mask])) == 2 and mask.sum() == 20
    for speakers in ["a"] * 100, [None] * 100, ["a", None] * 50:
        mask, unit = held(speakers, tens, 0.1)
        assert unit == "recording" and len(set(tens[mask])) == 1 and mask.sum() == 10
    mask, unit = held(["a"] * 100, [0] * 100, 0.1)
    assert unit == "utterance" and mask.sum() == 10
    assert not held(tens, tens, 0.99)[0].all()
