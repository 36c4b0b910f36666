import pytest

from skhmtsr._features.encoder import cache, encoding, wav2vec2, whisper
from tests.features.encoder.tiny import write_whisper


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """The folder of a tiny random Whisper."""
    return write_whisper(tmp_path_factory.mktemp("whisper"))


@pytest.fixture
def calls(monkeypatch):
    """List the windows that reach a network, starting with nothing in memory."""
    windows = []
    monkeypatch.setattr(encoding, "_MEMORY", cache.MemoryCache())
    for family in (whisper.Whisper, wav2vec2.Wav2Vec2):

        def counted(self, clips, centres, encode=family.encode):
            windows.append(clips)
            return encode(self, clips, centres)

        monkeypatch.setattr(family, "encode", counted)
    return windows
