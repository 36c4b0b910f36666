import pytest
import soundfile

import skhmtsr as sk
from skhmtsr._annotations.transcription import by_recording
from skhmtsr._transcription import resuming
from tests.recordings import long_recording


@pytest.fixture
def cards(tmp_path):
    """Two recordings of one name."""
    made = {tmp_path / f"card{i}" / "ZOOM0001.wav": long_recording(2, seed=i) for i in (1, 2)}
    for path, each in made.items():
        path.parent.mkdir()
        soundfile.write(path, *each.audio)
    return made


def test_a_folder_goes_on_and_keeps_corrections(models, cards, tmp_path, monkeypatch):
    begun = []
    monkeypatch.setattr(
        resuming, "transcribe", lambda *a, **k: begun.append(a[1]) or sk.transcribe(*a, **k)
    )
    sk.save(models["words"], tmp_path / "m")
    model, folder = sk.load(tmp_path / "m"), tmp_path / "drafts"
    resuming.transcribe_to_folder(model, list(cards)[:1], folder)
    paths = resuming.transcribe_to_folder(model, cards, folder)
    assert resuming.transcribe_to_folder(sk.load(tmp_path / "m"), cards, folder) == paths
    assert begun == list(map(str, cards))
    assert [path.name for path in paths] == ["ZOOM0001.eaf", "card2_ZOOM0001.eaf"]

    sk.confirm(paths[0])
    with pytest.warns(UserWarning, match="your own work"):
        resuming.transcribe_to_folder(model, cards, folder, min_pause=0.5)
    assert begun[2:] == begun[1:2]
    assert list(sk.datasets.load_corpus(paths[0]).target) == next(iter(cards.values())).texts


def test_results_by_recording(models, cards):
    X = [
        sk.Utterance(str(path), start=made.spans[k][0] - 0.2, end=made.spans[k][1] + 0.2)
        for k in (1, 0)
        for path, made in cards.items()
    ]
    results = by_recording(X, sk.decode(models["words"], X))
    for result, (path, made) in zip(results, cards.items(), strict=True):
        assert (result.path, result.text) == (str(path), " ".join(made.texts))
        starts = [start for _, start, _ in made.all_words]
        assert [word.start for word in result.words] == pytest.approx(starts, abs=0.15)
    with pytest.raises(ValueError, match="4 utterances but 0"):
        by_recording(X, [])
