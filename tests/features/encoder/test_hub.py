"""Finding an encoder's files, with a stand-in for the hub."""

import shutil
from types import SimpleNamespace

import pytest

from skhmtsr import PretrainedEncoder
from skhmtsr._features.encoder import hub, loading

client = pytest.importorskip("huggingface_hub", reason="needs the extra: whisper")
errors = pytest.importorskip("huggingface_hub.errors")
constants = pytest.importorskip("huggingface_hub.constants")
COMMIT = "a" * 40


@pytest.fixture
def fake(tiny, tmp_path, monkeypatch):
    state = SimpleNamespace(error=None, asked=[])
    state.folder = tmp_path / "models--some--name" / "snapshots" / COMMIT

    def download(name, file, revision):
        state.asked.append(file)
        if state.error:
            raise state.error
        if not (tiny / file).exists():
            raise errors.EntryNotFoundError(file)
        state.folder.mkdir(parents=True, exist_ok=True)
        return shutil.copy(tiny / file, state.folder)

    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(client, "hf_hub_download", download)
    loading._load.cache_clear()
    yield state
    loading._load.cache_clear()


def test_a_copy_known_by_its_commit_alone_is_found_without_a_connection(fake):
    assert hub.locate("some/name", COMMIT) == (fake.folder, COMMIT)
    assert "pytorch_model.bin" not in fake.asked
    fake.asked.clear()
    assert PretrainedEncoder("some/name").fit().revision_ == COMMIT
    assert not fake.asked


def test_a_copy_with_pickled_weights_alone_needs_no_connection(fake):
    fake.folder.mkdir(parents=True)
    for file in ("config.json", "pytorch_model.bin"):
        (fake.folder / file).touch()
    assert hub.locate("some/name", None) == (fake.folder, COMMIT)
    assert not fake.asked


def test_an_interrupted_download_is_finished(fake):
    hub.locate("some/name", None)
    (fake.folder / "model.safetensors").unlink()
    assert hub.weight_files(hub.locate("some/name", None)[0])


def test_offline_another_commit_serves(fake):
    hub.locate("some/name", None)
    fake.error = errors.LocalEntryNotFoundError("no connection")
    assert hub.locate("some/name", "b" * 40)[1] == COMMIT


def test_offline_the_error_says_what_to_do(fake):
    fake.error = errors.LocalEntryNotFoundError("no connection")
    with pytest.raises(OSError, match=r"'some/name'.*offline, connect once.*no connection"):
        PretrainedEncoder("some/name").fit()


def test_a_gated_model_says_how_to_log_in(fake):
    fake.error = errors.GatedRepoError.__new__(errors.GatedRepoError)
    with pytest.raises(OSError, match=r"private or gated.*hf auth login"):
        PretrainedEncoder("some/name").fit()


def test_a_mirror_may_answer_a_missing_file_with_a_plain_404(fake, monkeypatch):
    download, not_found = client.hf_hub_download, OSError("404 Not Found")
    not_found.response = SimpleNamespace(status_code=404)

    def from_mirror(name, file, revision):
        try:
            return download(name, file, revision)
        except errors.EntryNotFoundError:
            raise errors.LocalEntryNotFoundError("check your connection") from not_found

    monkeypatch.setattr(client, "hf_hub_download", from_mirror)
    assert hub.weight_files(hub.locate("some/name", None)[0])
    assert "LICENSE" in fake.asked and not (fake.folder / "LICENSE").exists()
