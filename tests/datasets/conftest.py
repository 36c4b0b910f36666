import pytest


@pytest.fixture
def files(tmp_path):
    """Return a function that writes files. The audio is empty: loaders must not open it."""

    def write(texts, audio=(), encoding="utf-8"):
        for name, text in (dict.fromkeys(audio, "") | texts).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path

    return write
