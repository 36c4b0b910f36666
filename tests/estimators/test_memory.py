"""``memory`` reuses all the training that it can, and never gives a stale result."""

import inspect
import os
import shutil
from dataclasses import replace

import joblib
import numpy as np
import pytest
import soundfile
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skhmtsr as s
from skhmtsr._annotations.segments import Segment
from skhmtsr._core import version
from skhmtsr._data.memory import fingerprint
from skhmtsr._decoding.supervision import Reference
from skhmtsr._training.em import Trainer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEXICON = s.datasets.make_spoken_digits(1).lexicon


def words(**options):
    return s.LeftRightGMMHMM(3, 1, n_iter=1).set_params(**options)


def phones(**options):
    return s.PhoneHMM(LEXICON, n_states=2, n_mix=1, n_iter=1).set_params(**options)


def tied(inner, **options):
    return s.TriphoneClusterer(inner, n_mix=1, n_iter=0, min_occupancy=10, min_count=2, **options)


@pytest.fixture(scope="module")
def d():
    speech = s.datasets.make_spoken_digits(24, n_speakers=2, snr=10)
    X = s.MFCCExtractor(n_coefficients=6, hop_length=0.02).fit_transform(speech.data)
    d = Bunch(audio=speech.data[:20], X=X[:20], y=speech.target[:20], test=X[20:])
    d.words, d.phones = words().fit(d.X, d.y), phones(duration_weight=0.1).fit(d.X, d.y)
    return d


@pytest.fixture
def passes(monkeypatch):
    """The names of the models that have run EM."""
    names, start = [], Trainer.__init__

    def spy(self, corpus, name="", verbose=0):
        names.append(name)
        start(self, corpus, name, verbose)

    monkeypatch.setattr(Trainer, "__init__", spy)
    return names


def entries(folder):
    return sorted(folder.rglob("output.pkl"))


def output(model, X):
    if hasattr(model, "transform"):
        return [np.asarray(frames).tolist() for frames in model.transform(X)]
    if isinstance(model, s.BackgroundGMM):
        return model.score_samples(X).tolist()
    if isinstance(model, s.SpeakerIdentifier):
        return model.predict_log_proba(X).tolist()
    return model.decode(X), getattr(model, "history_", None)


# For each parameter, values of which the first that differs from the present one is tried.
OTHER = {
    **dict.fromkeys(["n_states", "n_mix", "n_iter", "n_passes", "n_rounds", "n_classes"], (2, 3)),
    **dict.fromkeys(["n_blocks", "n_jobs", "n_substates", "n_selected", "context"], (2, 1)),
    **dict.fromkeys(["n_components", "n_dimensions", "n_words", "max_words", "min_count"], (3, 1)),
    **dict.fromkeys(["min_words", "random_state", "verbose", "max_active"], (1, 2)),
    **dict.fromkeys(["n_leaves", "max_frames", "frames_per_component", "min_frames"], (70,)),
    **dict.fromkeys(["frames_per_substate", "min_occupancy", "prior_frames", "min_gain"], (1.5,)),
    **dict.fromkeys(["tau", "prior_ratio", "lm_weight", "word_penalty", "duration_weight"], (25,)),
    **dict.fromkeys(["beam", "temperature", "scale", "merge_distance"], (20.0,)),
    **dict.fromkeys(["tol", "variance_floor", "acoustic_scale", "rejection_threshold"], (0.3,)),
    **dict.fromkeys(["threshold", "phone_threshold", "alpha", "min_confidence", "keep"], (0.3,)),
    **dict.fromkeys(["source_weight", "hold_out", "shrinkage", "noise"], (0.3,)),
    **dict.fromkeys(["n_hidden", "n_dilated", "n_layers", "n_steps", "fine_tune_steps"], (3,)),
    **dict.fromkeys(["dropout", "boundary_weight"], (0.3,)),
    **dict.fromkeys(["encoder", "device", "checkpoint_dir"], ("unused",)),
    "floor": (0.01,),
    "emission": ("laplacian",),
    "duration": ("table",),
    "rejected_label": ("?",),
    "phone_sharing": ("separate",),
    "structure": ("bias",),
    "rate": ("constant",),
    "states": ("edges",),
    "divergence": ("forward",),
    "targets": ("phones",),
    "mapping": ({"n": "t"}, "confusions"),
    "questions": ([LEXICON.phones[:4]],),
    "classifier": (LogisticRegression(max_iter=5),),
    "lexicon": (s.Lexicon({word: [p[0][::-1]] for word, p in LEXICON.items()}),),
    "language_model": (s.NGramModel.estimate(["one two", "two two"]),),
    "grammar": (s.Grammar.loop(["one", "two"]),),
    "text": (["one two two"],),
    "letters": ({"o": LEXICON.phones[0]},),
    "DurationHMM.search": ("exact",),
    "ConnectedDigitDecoder.search": ("level",),
    "TriphoneClusterer.method": ("backoff",),
    "TriphoneClusterer.weights": ((0, 1, 0),),
    "LanguageTransfer.method": ("mllr",),
}


def changes(model, d, names):
    """Yield each parameter with another value."""
    params = model.get_params()
    for name in names:
        now = params[name]
        if isinstance(now, bool):
            yield name, not now
        elif name == "estimator":
            yield name, clone(now).set_params(variance_floor=0.4).fit(d.X, d.y)
        elif name == "init":
            yield name, words(n_states=4).fit(d.X, d.y)
        elif name == "background":
            yield name, s.BackgroundGMM(2).fit(d.X[:9])
        elif name != "memory":
            values = OTHER.get(f"{type(model).__name__}.{name}") or OTHER[name]
            yield name, next(value for value in values if value != now)


def check_changes(model, d, names, folder, X=None, y=None):
    """Compare a fit from memory with a fresh one for each change; return those that hit."""
    X, y, reused = d.X if X is None else X, d.y if y is None else y, set()
    test = d.test if X[0].shape[1] == d.X[0].shape[1] else X[:3]
    first = clone(model).set_params(memory=folder).fit(X, y)
    n_entries = len(entries(folder))
    assert n_entries
    assert output(clone(first).fit(X, y), test) == output(first, test)
    assert len(entries(folder)) == n_entries
    for name, value in changes(model, d, names):
        before, changed = len(entries(folder)), clone(first).set_params(**{name: value})
        result = output(changed.fit(X, y), test)
        n_new = len(entries(folder)) - before
        if n_new < n_entries:  # or else nothing was reused, and this fit was the fresh one
            fresh = clone(changed).set_params(memory=None)
            assert result == output(fresh.fit(X, y), test), name
        reused |= set() if n_new else {name}
    return reused


MODELS = {
    s.LeftRightGMMHMM: (lambda d: words(), "rejection_threshold random_state"),
    s.DurationHMM: (lambda d: s.DurationHMM(3, 1, n_iter=1), "duration_weight search"),
    s.ConnectedDigitDecoder: (
        lambda d: s.ConnectedDigitDecoder(3, 1, n_iter=1, init=d.words),
        "grammar word_penalty beam duration_weight",
    ),
    s.PhoneHMM: (lambda d: phones(), "language_model text lm_weight duration_weight verbose"),
    s.TriphoneClusterer: (lambda d: tied(d.phones), "calibrate"),
    s.SpeakerAdaptiveTrainer: (lambda d: s.SpeakerAdaptiveTrainer(d.words, n_iter=1), "n_passes"),
    s.MAPAdapter: (lambda d: s.MAPAdapter(d.words, min_words=2), "tau means n_passes"),
    s.MLLRAdapter: (lambda d: s.MLLRAdapter(d.words, min_words=2), "structure n_classes"),
    s.OnlineAdapter: (lambda d: s.OnlineAdapter(d.words, min_words=2), ""),
    s.LanguageTransfer: (
        lambda d: s.LanguageTransfer(d.phones, LEXICON, n_mix=1, n_passes=1, triphones=False),
        "lm_weight beam",
    ),
    s.SubspaceGMM: (lambda d: s.SubspaceGMM(d.words, n_components=2, n_iter=0, n_substates=1), ""),
    s.HybridHMM: (
        lambda d: s.HybridHMM(d.phones, n_hidden=4, n_steps=2, tune=False),
        "n_components checkpoint_dir verbose",
    ),
    s.SelfTrainer: (lambda d: s.SelfTrainer(words()), ""),
    s.LDAProjector: (lambda d: s.LDAProjector(d.words, 2), ""),
    s.PhonePosteriors: (
        lambda d: s.PhonePosteriors(d.words, n_iter=1, max_frames=50, keep_fitted=False),
        "",
    ),
    s.SpeakerIdentifier: (lambda d: s.SpeakerIdentifier(2), ""),
    s.BackgroundGMM: (lambda d: s.BackgroundGMM(2, n_iter=1), ""),
}


@pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
def test_a_cached_fit_equals_a_fresh_one_whichever_parameter_changes(kind, d, tmp_path):
    make, free = MODELS[kind]
    model, y = make(d), d.y
    names = [name for name in model.get_params(deep=False) if name != "keep_fitted"]
    if kind is s.HybridHMM:  # test_fine_tuning.py has an encoder for this one
        names.remove("fine_tune")
    if kind is s.SelfTrainer:
        y = [None if i % 4 == 3 else label for i, label in enumerate(y)]
    if kind is s.ConnectedDigitDecoder:  # which must have the densities of its ``init``
        names.remove("emission")
        check_changes(s.ConnectedDigitDecoder(3, 1, n_iter=0), d, ["emission"], tmp_path / "flat")
        tmp_path /= "seeded"
    assert check_changes(model, d, names, tmp_path, y=y) >= {"n_jobs", *free.split()}


def test_every_estimator_with_a_memory_is_tried_and_every_model_has_one():
    kinds = [getattr(s, name) for name in s.__all__]
    kinds = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseEstimator)]
    cached = {kind for kind in kinds if "memory" in inspect.signature(kind).parameters}
    assert {kind for kind in kinds if hasattr(kind, "predict")} <= cached
    extractors = {kind for kind in cached if kind.__name__.endswith("Extractor")}
    assert cached - extractors == {*MODELS, s.KLHMM}


def test_the_same_holds_for_categorical_states(d, tmp_path):
    X = s.PhonePosteriors(d.phones, LogisticRegression(), targets="phones", context=0)
    X = X.fit_transform(d.X, d.y)
    model = s.KLHMM(phones(), n_iter=1)
    names = [name for name in model.get_params(deep=False) if name != "estimator"]
    assert "lm_weight" in check_changes(model, d, [*names, "lm_weight"], tmp_path / "a", X)
    check_changes(s.KLHMM(words(), n_iter=1), d, names, tmp_path / "b", X)


@pytest.mark.parametrize(
    "make",
    [
        lambda d: tied(d.phones, method="similarity", calibrate=True),
        lambda d: tied(s.SpeakerAdaptiveTrainer(d.phones, n_iter=1, n_passes=1)),
        lambda d: s.MAPAdapter(d.phones, min_words=2),
        lambda d: s.OnlineAdapter(d.phones, min_words=2),
    ],
    ids=["calibrated", "adaptive", "map", "online"],
)
def test_a_stage_that_decodes_or_aligns_in_training_follows_the_search_settings(make, d, tmp_path):
    X = [replace(u, speaker=None) if i % 5 == 0 else u for i, u in enumerate(d.X)]
    names = ["lm_weight", "duration_weight", "language_model", "lexicon"]
    assert "lexicon" not in check_changes(make(d), d, names, tmp_path, X)


def test_the_key_holds_the_frames_transcripts_speakers_weights_and_version(d, tmp_path, passes):
    def n_trained(X=d.X, y=d.y, weights=None):
        passes.clear()
        s.SpeakerAdaptiveTrainer(words(), n_iter=1, memory=tmp_path).fit(X, y, weights)
        return len(passes)

    assert [n_trained(), n_trained(), n_trained([replace(u, data=u.data.copy()) for u in d.X])] == [
        2,
        0,
        0,
    ]
    nudged = d.X[3].data.copy()
    nudged[5, 2] += 1e-3
    assert n_trained([*d.X[:3], replace(d.X[3], data=nudged), *d.X[4:]]) == 2
    assert n_trained(y=np.roll(d.y, 1)) == 2
    assert n_trained(weights=[2] + [1] * 19) == 2
    assert n_trained([replace(d.X[0], speaker="another"), *d.X[1:]])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(version, "__version__", "99")
        assert n_trained() == 2


def test_rules_that_change_under_their_name_are_noticed(d, tmp_path):
    rules, results = tmp_path / "letters.txt", []
    for text in "e\ti\n", "e\to\n":
        rules.write_text(text)
        model = tied(phones(lexicon=None, letters=rules))
        results.append(output(clone(model).set_params(memory=tmp_path).fit(d.X, d.y), d.test))
    assert results[0] != results[1] == output(model.fit(d.X, d.y), d.test)


class Counted(TransformerMixin, BaseEstimator):
    n_fits = 0

    def fit(self, X, y=None):
        Counted.n_fits += 1
        self.is_fitted_ = True
        return self

    def transform(self, X):
        return X


@pytest.fixture
def files(d, tmp_path):
    paths = [str(tmp_path / f"{i}.wav") for i in range(len(d.audio))]
    for path, utterance in zip(paths, d.audio, strict=True):
        soundfile.write(path, utterance.data, utterance.sample_rate)
    return paths


@pytest.mark.parametrize("owner", ["memory", "estimator__memory"])
@pytest.mark.parametrize("item", [str, s.Utterance])
def test_audio_that_changes_under_its_name_is_noticed(owner, item, d, files, tmp_path):
    plain = s.MAPAdapter(make_pipeline(s.MFCCExtractor(), words()), per_speaker=False)
    model, X = clone(plain).set_params(**{owner: str(tmp_path / "cache")}), [*map(item, files)]
    before = output(model.fit(X, d.y), files[:2])
    status, (samples, rate) = os.stat(files[9]), soundfile.read(files[9])
    soundfile.write(files[9], np.r_[samples[:2000], samples[:1999:-1]], rate)
    os.utime(files[9], ns=(status.st_atime_ns, status.st_mtime_ns))
    assert before != output(model.fit(X, d.y), files[:2]) == output(plain.fit(X, d.y), files[:2])


def test_a_stage_hands_its_memory_to_the_front_end(d, files, tmp_path, monkeypatch):
    pipeline = make_pipeline(s.MFCCExtractor(), s.LDAProjector(words(), 4), words())
    model = s.MAPAdapter(pipeline, per_speaker=False, memory=tmp_path / "cache").fit(files, d.y)
    monkeypatch.delattr(s._features.extractors, "extract")
    monkeypatch.delattr(Trainer, "run")
    clone(model).set_params(tau=50).fit(files, d.y)
    assert [step.memory for _, step in pipeline.steps] == [None] * 3


@pytest.mark.parametrize(
    "stage", [s.MAPAdapter, s.SelfTrainer, lambda p: s.HybridHMM(p, n_hidden=4, n_steps=2)]
)
def test_the_memory_of_a_pipeline_inside_a_stage_is_used(stage, d, tmp_path):
    Counted.n_fits = 0
    for _ in range(2):
        stage(make_pipeline(Counted(), Counted(), words(), memory=str(tmp_path))).fit(d.X, d.y)
    assert 0 < Counted.n_fits <= 2


def test_a_model_keeps_a_memory_of_its_own(d, tmp_path):
    s.MAPAdapter(words(memory=tmp_path / "inner"), memory=tmp_path / "outer").fit(d.X, d.y)
    assert len(entries(tmp_path / "inner")) == len(entries(tmp_path / "outer")) == 1


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "foreign", "missing", "swapped"])
def test_a_damaged_entry_is_a_miss_and_is_replaced(damage, d, tmp_path, passes):
    words(n_states=2, memory=tmp_path).fit(d.X, d.y)
    (other,), model = entries(tmp_path), words(memory=tmp_path).fit(d.X, d.y)
    (entry,) = set(entries(tmp_path)) - {other}
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= damage == "flipped"
    wrong = {"empty": b"", "cut": data[:-9], "foreign": b"\xff" * 99, "swapped": other.read_bytes()}
    entry.unlink() if damage == "missing" else entry.write_bytes(wrong.get(damage, data))
    passes.clear()
    for _ in range(2):
        assert output(model.fit(d.X, d.y), d.test) == output(d.words, d.test)
    assert len(passes) == 1


def test_an_interrupted_fit_keeps_its_finished_stages(d, tmp_path, passes):
    def interrupt(*args):
        raise KeyboardInterrupt

    model = tied(phones(), memory=tmp_path)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(s._estimators.phones.triphones, "find_contexts", interrupt)
        model.fit(d.X, d.y)
    model.fit(d.X, d.y)
    assert passes == ["PhoneHMM", "TriphoneClusterer"]


def test_a_joblib_memory_is_cleared_and_bounded_as_usual(d, tmp_path):
    memory = joblib.Memory(tmp_path, compress=True, verbose=0)
    for n in 2, 3:
        words(n_states=n, memory=memory).fit(d.X, d.y)
    memory.reduce_size(items_limit=1)
    assert len(entries(tmp_path)) == 1
    memory.clear(warn=False)
    assert not entries(tmp_path)
    words(memory=joblib.Memory(None)).fit(d.X, d.y)


@pytest.mark.parametrize("kind", [str, joblib.Memory])
def test_a_saved_model_does_not_depend_on_the_cache(kind, d, tmp_path):
    pipeline = make_pipeline(s.MFCCExtractor(), words())
    model = s.MAPAdapter(pipeline, memory=kind(tmp_path / "cache")).fit(d.audio, d.y)
    s.save(model.fit(d.audio, d.y), tmp_path / "model")
    joblib.dump(model, tmp_path / "dump")
    expected = output(model, d.audio[:3])
    shutil.rmtree(tmp_path / "cache")
    opened = s.load(tmp_path / "model")
    assert {value for name, value in opened.get_params().items() if "memory" in name} == {None}
    for twin in opened, joblib.load(tmp_path / "dump"):
        assert output(twin, d.audio[:3]) == expected
    assert not (tmp_path / "cache").exists()


def test_searches_train_once_for_each_fold(d, tmp_path, passes):
    X = [*d.X, *(u[1:] for u in d.X)]
    y, grid = [*d.y, *d.y], {"tau": [1, 10, 100]}
    options = {"scoring": "neg_log_loss", "cv": 2, "error_score": "raise"}

    def scores(memory, search=GridSearchCV, **more):
        model = s.MAPAdapter(words(), min_words=2, memory=memory)
        result = search(model, grid, refit=False, **options, **more).fit(X, y).cv_results_
        return result["mean_test_score"].tolist()

    expected = scores(None)
    assert len(set(expected)) == 3
    assert scores(tmp_path, n_jobs=2) == expected
    passes.clear()
    assert scores(tmp_path) == expected
    cross_validate(s.MLLRAdapter(words(), memory=tmp_path), X, y, **options)
    assert not passes  # the workers had trained them
    halving = {"min_resources": 40, "random_state": 0}
    assert scores(tmp_path / "halving", HalvingGridSearchCV, **halving)
    assert len(passes) == 2


def test_a_wrong_memory_is_refused(d, tmp_path):
    with pytest.raises(ValueError, match="memory must be None, a folder or"):
        s.MAPAdapter(d.words, memory=True).fit(d.X)
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="memory must name a folder"):
        words(memory=tmp_path / "file").fit(d.X, d.y)


def test_a_parameter_that_cannot_be_compared_is_never_cached(d, tmp_path):
    with pytest.warns(UserWarning, match="memory is not used"):
        tied(d.phones, questions=iter([LEXICON.phones[:3]]), memory=tmp_path).fit(d.X, d.y)
    assert not entries(tmp_path)


def test_fingerprints_tell_look_alikes_apart():
    zeros = np.zeros(4, np.int32)
    values = [1, 1.0, True, "1", b"1", [1], (1,), {1}, {1: 1}, [[1]], [1, 1], None, "None"]
    values += [zeros, zeros.reshape(2, 2), zeros.view(np.float32), zeros.astype(object)]
    values += [np.array(["a"]), np.array(["b"]), np.zeros((0, 2)), np.zeros((0, 3))]
    values += [[zeros[:1], zeros], [zeros, zeros[:1]], [(1,), (2, 3)], [(1, 2), (3,)], list(zeros)]
    values += [[Reference(("a",), language)] for language in (None, "a")]
    values += [[s.Utterance(zeros, speaker=name), 1] for name in (1, "1", (1,), np.int8(2))]
    a, b = Segment("a", 0, 1), Segment("a", 0, 2)
    values += [[a, a, b], [a, b, a], [b, b, a], [a, b], [a, a]]
    assert len(set(map(fingerprint, values))) == len(values)
    assert fingerprint([zeros, zeros]) == fingerprint([zeros, zeros.copy()])
