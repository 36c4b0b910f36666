"""The main job with the extra ``whisper`` alone. CI also runs this where torch is not installed."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
import skhmtsr

speech = skhmtsr.datasets.make_spoken_digits(24, n_speakers=1, n_words=2, sample_rate=16000)
model = skhmtsr.make_recognizer(speech.lexicon, encoder="openai/whisper-tiny")
model.set_params(recognizer__n_hidden=64, recognizer__n_steps=100, recognizer__tune=False)
skhmtsr.save(model.fit(speech.data[:20], speech.target[:20]), sys.argv[1])
model, new = skhmtsr.load(sys.argv[1]), speech.data[20:]
model.set_params(encoder__cache_size=0)
assert list(model.predict(new)) == [model.predict([clip])[0] for clip in new]
assert model.score(new, speech.target[20:]) >= 0.7, model.predict(new)
assert not {"torch", "transformers", "onnx"} & set(sys.modules)
"""


def test_training_and_predicting_need_no_torch(tmp_path):
    pytest.importorskip("onnxruntime", reason="needs the extra: whisper")
    command = [sys.executable, "-c", SCRIPT, tmp_path / "model"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
