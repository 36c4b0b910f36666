import numpy as np
import pytest
import soundfile

from skhmtsr.datasets import load_corpus


@pytest.fixture
def files(tmp_path):
    """Return a function that writes files. The audio is empty, unless it is given ``seconds``."""

    def write(texts, audio=(), encoding="utf-8", *, seconds=0, channels=1):
        for name, text in (dict.fromkeys(audio, "") | texts).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(text.encode(encoding))
        for name in audio if seconds else ():
            samples = np.zeros((8000 * seconds, channels), np.int16)
            soundfile.write(tmp_path / name, samples, 8000, format="WAV")
        return tmp_path

    return write


@pytest.fixture
def talk(files):
    """Return a function that loads ten seconds of audio with one file beside them."""

    def load(name, text, **options):
        return load_corpus(files({name: text}, ["a.wav"], seconds=10), **options)

    return load
