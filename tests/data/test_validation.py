"""An edited model file is refused by name, or else works."""

import re
from collections import Counter

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import skhmtsr
from skhmtsr._core.stored import CLASSES
from skhmtsr._data.validation import VALIDATORS
from tests.data.model_edits import RELEASE, outcome, pack, unpacked, write_edited

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def first(value):
    def edit(array):
        array.flat[0] = value
        return array

    return edit


def shorter(array):
    return array[:-1]


def state_of(index, cls, name):
    nodes = (node for node in index["nodes"] if node.get("class") == cls)
    return next(node["state"] for node in nodes if name in node["state"])


@pytest.mark.parametrize(
    ("model", "attribute", "edit", "message"),
    [
        ("map", "Gaussians.means", first(np.nan), "means holds NaN"),
        ("map", "Gaussians.means", first(1e25), r"means holds 1e\+25"),
        ("map", "Gaussians.variances", first(0), "variances holds 0"),
        ("map", "Gaussians.weights", first(0.5), "weights do not sum to 1"),
        ("map", "Gaussians.first", first(3), "first does not rise"),
        ("map", "Gaussians.first", lambda a: a.astype("f8"), "type float64, not int32"),
        ("map", "Scaling.scale", shorter, r"shape \(12,\), not \(13,\)"),
        ("map", "MapAdaptation.rows", first(999), "rows holds 999"),
        ("map", "MAPAdapter.n_passes", 10**9, "n_passes"),
        ("map", "LeftRightGMMHMM.n_features_in_", 12, "that of the pdfs is 13"),
        ("map", "CepstralNormalizer.var_", first(-1), "var_ holds -1"),
        ("plp", "Laplacians.means", lambda a: a[:, 1:], "means has shape"),
        ("plp", "DeltaStacker.order", 1, "the output of 'deltastacker' is 26"),
        ("plp", "DeltaStacker.context", 10**9, "context"),
        ("mllr", "RegressionTree.leaf", shorter, "an adaptation's"),
        ("mllr", "MeanTransforms.matrices", first(-np.inf), "matrices holds -inf"),
        ("recipe", "FeatureTransform.matrix", np.zeros_like, "singular"),
        ("online", "OnlineAdapter.counts_", shorter, "counts_ has shape"),
        ("durations", "Durations.log_pmf", first(np.inf), "log_pmf"),
        ("grammar", "Tying.pdfs", first(10**6), "number of pdfs"),
        ("grammar", "Tying.pdfs", first(-1), "pdfs holds -1"),
        ("grammar", "Tying.table", first(5), "HMM of another"),
        ("grammar", "Units.n_states", first(4), "transitions has shape"),
        ("grammar", "Units.transitions", lambda a: np.r_[1, 0, 0, 0, a[4:]], "never leave"),
        ("grammar", "Grammar._arcs", first(3), "out of range"),
        ("grammar", "PhoneHMM.beam", "wide", "beam"),
        ("lda", "LDAProjector.components_", shorter, "the output of 'ldaprojector' is 9"),
        ("kl", "Categoricals.probabilities", first(1), "do not sum to 1"),
        ("kl", "PhonePosteriors._context", 2, "the classifier's input"),
        ("subspace", "SubspaceMixtures.vectors", shorter, "vectors has shape"),
        ("subspace", "SubspaceMixtures.n_selected", 99, "n_selected"),
        ("subspace", "Background.covariances", np.negative, "positive definite"),
    ],
)
def test_a_fault_is_named_with_its_file(model, attribute, edit, message, tmp_path):
    (index, arrays), (cls, name) = unpacked(RELEASE / f"{model}.skhmtsr"), attribute.split(".")
    state = state_of(index, cls, name)
    if callable(edit):
        arrays[state[name][0]] = edit(arrays[state[name][0]])
    else:
        state[name] = edit
    pack(index, arrays, path := tmp_path / "edited")
    with pytest.raises(ValueError, match=f"{re.escape(str(path))} is damaged.*{message}"):
        skhmtsr.load(path)


@pytest.mark.parametrize(
    ("edit", "message"), [(np.flipud, "not sorted"), (first(99), "_grams holds 99")]
)
def test_ngram_tables_are_checked(edit, message, tmp_path):
    skhmtsr.save(skhmtsr.NGramModel.estimate(["a b", "b c"]), path := tmp_path / "bigram")
    index, arrays = unpacked(path)
    bigrams = index["nodes"][state_of(index, "NGramModel", "_grams")["_grams"][0]]["items"][1][0]
    pack(index, arrays | {bigrams: edit(arrays[bigrams])}, path)
    with pytest.raises(ValueError, match=message):
        skhmtsr.load(path)


def test_nodes_that_double_at_every_step_are_refused_at_once(tmp_path):
    index, _ = unpacked(RELEASE / "plp.skhmtsr")
    doubling = [{"type": "tuple", "items": [[i], [i]]} for i in range(100)]
    nodes = [{"type": "tuple", "items": []}, *doubling, {"type": "set", "items": [[100]]}]
    pack(index | {"nodes": nodes}, {}, tmp_path / "model")
    with pytest.raises(ValueError, match="nested too deeply"):
        skhmtsr.load(tmp_path / "model")


def test_objects_never_share_a_cache(tmp_path):
    index, arrays = unpacked(RELEASE / "plp.skhmtsr")
    state_of(index, "Tying", "cache")["cache"] = state_of(index, "Units", "_cache")["_cache"]
    pack(index, arrays, tmp_path / "model")
    model = skhmtsr.load(tmp_path / "model")[-1]._acoustic
    assert model.tying.cache is not model.units._cache


@pytest.mark.parametrize("file", sorted(RELEASE.glob("*.skhmtsr")), ids=lambda file: file.stem)
def test_random_edits_are_refused_or_harmless(file, tmp_path):
    original, results = unpacked(file), Counter()
    for seed in np.random.default_rng(list(file.stem.encode())).integers(2**31, size=15):
        print(write_edited(original, seed, tmp_path / "edited"))  # shown if it fails
        results[outcome(tmp_path / "edited")] += 1
    assert results["refused by load"] >= 5


def test_every_stored_class_has_a_check():
    assert skhmtsr.load  # the package imports its classes on first use
    unchecked = {
        name
        for name, cls in CLASSES.items()
        if not any(base in VALIDATORS for base in cls.__mro__ if base is not BaseEstimator)
    }
    assert unchecked == {"NoAdaptation"}  # which holds nothing
