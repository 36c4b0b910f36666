"""Every recorded release's models still open and answer, and its programs still run."""

import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import skhmtsr
from tests.released.record import answers, surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/answers.json"))
# The fixtures hold scikit-learn's own estimators, from whichever version was installed then.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


MODELS = [
    pytest.param(release, name, old, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, old in recorded(release, "answers")
]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_the_releases_are_recorded():
    assert {"0c0feb3", "61e95c5"} <= {release.name for release in RELEASES}


@pytest.mark.parametrize(("suffix", "load"), [("skhmtsr", skhmtsr.load), ("joblib", joblib.load)])
@pytest.mark.parametrize(("release", "name", "old"), MODELS)
def test_a_stored_model_answers_as_it_did(release, name, old, suffix, load, tmp_path):
    if name == "encoder":
        pytest.importorskip("onnxruntime", reason="needs the extra: whisper")
    model = load(release / f"{name}.{suffix}")
    skhmtsr.save(model, tmp_path / "again")
    clone(model).get_params()
    for opened in (model, skhmtsr.load(tmp_path / "again")):
        new = answers(opened, [release / clip for clip in old["clips"]])
        assert new["words"] == old["words"]
        np.testing.assert_allclose(np.hstack(new["ends"]), np.hstack(old["ends"]), atol=0.021)
        # 61e95c5 narrowed a large graph's first pass, which gave a slightly different transform.
        np.testing.assert_allclose(new["scores"], old["scores"], 3e-3 if name == "open" else 2e-3)


@each_release
def test_pickled_records_open(release):
    utterance, hypothesis, alignment = joblib.load(release / "records.joblib")
    assert isinstance(utterance, skhmtsr.Utterance)
    assert len(np.asarray(utterance)) / utterance.sample_rate == pytest.approx(
        alignment.duration, abs=0.05
    )
    assert hypothesis.text == alignment.text != ""
    assert "Segment" in repr(hypothesis)


@each_release
def test_every_name_that_a_pickle_may_hold_is_found(release):
    renamed = {"Network": "TimeDelayNetwork"}
    for module, name in recorded(release, "names"):
        assert pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ == renamed.get(name, name)


@each_release
def test_names_arguments_defaults_and_flags_stay(release):
    now = surface()
    for name, old in recorded(release, "surface"):
        assert name in now, f"{name} is gone"
        new = {parameter: default for parameter, _, default in now[name]}
        by_position = [parameter for parameter, positional, _ in old if positional]
        assert [p for p, positional, _ in now[name] if positional][
            : len(by_position)
        ] == by_position
        for parameter, _, default in old:
            assert parameter in new, f"{name} lost {parameter}"
            assert default in (None, new[parameter]), f"{name} changed the default of {parameter}"
        added = new.keys() - {parameter for parameter, _, _ in old}
        assert all(new[parameter] is not None for parameter in added), f"{name} requires more"
