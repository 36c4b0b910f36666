"""What every public estimator promises."""

import copy
import inspect
import pickle
from dataclasses import replace
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.base import BaseEstimator, clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

import skhmtsr as s
from skhmtsr._cli import main


@cache
def speech(kind):
    n_words = 1 if kind in ("audio", "words") else (1, 3)
    train = s.datasets.make_spoken_digits(60, n_speakers=3, n_words=n_words)
    return train, s.datasets.make_spoken_digits(12, n_speakers=1, n_words=n_words, first_speaker=3)


@cache
def front_end(kind):
    if kind == "posteriors":
        return make_pipeline(front_end("strings"), fitted("posteriors")[0])
    front = make_pipeline(s.MFCCExtractor(n_coefficients=6), s.DeltaStacker(order=1))
    return front.fit(speech(kind)[0].data)


@cache
def corpus(kind):
    """Return training X and y, and X from other voices."""
    if kind == "voices":
        X, _, other = corpus("words")
        return X, speech("words")[0].speakers, other
    train, test = speech(kind)
    if kind == "audio":
        return train.data[:6], train.target[:6], test.data[:4]
    return front_end(kind).transform(train.data), train.target, front_end(kind).transform(test.data)


LEXICON = s.datasets.make_spoken_digits(1).lexicon


def words():
    return s.LeftRightGMMHMM(n_states=5, n_mix=2, n_iter=2)


def phones(**options):
    return s.PhoneHMM(LEXICON, n_mix=2, n_iter=1, **options)


def triphones(method="tree"):
    return s.TriphoneClusterer(phones(), method, n_mix=2, n_iter=1, min_count=5)


CASES = {
    "mfcc": ("audio", s.MFCCExtractor),
    "plp": ("audio", s.PLPExtractor),
    "deltas": ("words", s.DeltaStacker),
    "splicer": ("words", s.FrameSplicer),
    "normalizer": ("words", s.CepstralNormalizer),
    "per frame": ("words", lambda: s.PerFrame(PCA(4))),
    "lda": ("strings", lambda: s.LDAProjector(phones(), 8, context=1)),
    "words": ("words", words),
    "durations": ("words", lambda: s.DurationHMM(n_states=5, n_mix=2, n_iter=2)),
    "connected": ("strings", lambda: s.ConnectedDigitDecoder(n_states=6, n_mix=2, n_iter=1)),
    "phones": ("strings", phones),
    "laplacian phones": ("strings", lambda: phones(emission="laplacian")),
    "tree": ("strings", triphones),
    "backoff": ("strings", lambda: triphones("backoff")),
    "similarity": ("strings", lambda: triphones("similarity")),
    "sat": ("strings", lambda: s.SpeakerAdaptiveTrainer(triphones(), n_iter=1)),
    "map": ("words", lambda: s.MAPAdapter(words())),
    "mllr": ("strings", lambda: s.MLLRAdapter(triphones())),
    "fmllr": ("words", lambda: s.MLLRAdapter(words(), constrained=True)),
    "transfer": ("strings", lambda: s.LanguageTransfer(fitted("phones")[0], LEXICON, n_mix=2)),
    "online": ("strings", lambda: s.OnlineAdapter(phones())),
    "posteriors": ("strings", lambda: s.PhonePosteriors(phones(), n_iter=2, keep_fitted=False)),
    "kl": ("posteriors", lambda: s.KLHMM(phones(), n_iter=2)),
    "kl tree": ("posteriors", lambda: s.KLHMM(triphones(), n_iter=2)),
    "hybrid": ("strings", lambda: s.HybridHMM(phones(), n_hidden=32, n_steps=60)),
    "self-training": ("strings", lambda: s.SelfTrainer(phones())),
    "open": ("strings", lambda: s.PhoneHMM(open_vocabulary=True, n_mix=1, text=["one ten"])),
    "calibrated": ("strings", lambda: triphones().set_params(calibrate=True, duration_weight=1.0)),
    "speakers": ("voices", lambda: s.SpeakerIdentifier(4)),
    "background": ("words", lambda: s.BackgroundGMM(4)),
    "subspace": ("strings", lambda: s.SubspaceGMM(triphones(), n_iter=2)),
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
each_case = pytest.mark.parametrize("case", CASES)


def output(model, X):
    """Return results exact enough to show any change of the model."""
    if hasattr(model, "transform"):
        return [np.asarray(frames).tolist() for frames in model.transform(X)]
    if isinstance(model, s.BackgroundGMM):
        return model.score_samples(X).tolist()
    if isinstance(model, s.SpeakerIdentifier):
        return model.predict_proba(X).tolist()
    return model.predict(X).tolist(), model.decode(X)


@cache
def fitted(case):
    kind, make = CASES[case]
    X, y, other = corpus(kind)
    model = make()
    before = joblib.hash((model.get_params(), X, y, other))
    assert model.fit(X, y) is model
    expected = output(model, other)
    return model, expected, joblib.hash((model.get_params(), X, y, other)) == before


def read_only(X):
    out = [replace(u, data=u.data.copy()) for u in X]
    for utterance in out:
        utterance.data.flags.writeable = False
    return out


def test_every_public_estimator_has_a_case():
    public = {getattr(s, name) for name in s.__all__}
    estimators = {c for c in public if inspect.isclass(c) and issubclass(c, BaseEstimator)}
    estimators.remove(s.PretrainedEncoder)  # which needs its weights: see features/encoder
    assert estimators == {type(make()) for _, make in CASES.values()}


@each_case
def test_parameters_are_kept_as_given_and_documented(case):
    model = CASES[case][1]()
    marks = {name: object() for name in model.get_params(deep=False)}
    assert vars(type(model)(**marks)) == marks
    assert type(model).__name__ in repr(model.set_params(**model.get_params()))
    assert [name for name in marks if name not in model.__doc__] == []
    with pytest.raises(ValueError, match="no_such_parameter"):
        model.set_params(no_such_parameter=1)


@each_case
def test_fit_leaves_parameters_and_inputs_unmodified(case):
    assert fitted(case)[2]


@each_case
def test_clone_is_unfitted_and_learns_the_same_from_read_only_input_with_two_jobs(case):
    (model, expected, _), (X, y, other) = fitted(case), corpus(CASES[case][0])
    twin = clone(model)
    if get_tags(twin).requires_fit:
        with pytest.raises(NotFittedError):
            output(twin, other)
    twin.set_params(**{name: 2 for name in twin.get_params() if name.endswith("n_jobs")})
    assert output(twin.fit(read_only(X), y), read_only(other)) == expected


@each_case
def test_copies_behave_like_the_original(case, tmp_path):
    (model, expected, _), other = fitted(case), corpus(CASES[case][0])[2]
    s.save(model, tmp_path / "model")
    joblib.dump(model, tmp_path / "dump")
    for twin in (
        s.load(tmp_path / "model"),
        pickle.loads(pickle.dumps(model)),
        joblib.load(tmp_path / "dump", mmap_mode="r"),
        copy.deepcopy(model),
    ):
        assert type(twin) is type(model)
        assert vars(twin).keys() == vars(model).keys()
        assert output(twin, other) == expected


@each_case
def test_calls_keep_no_state_and_take_any_sequence(case):
    (model, expected, _), (X, _, other) = fitted(case), corpus(CASES[case][0])
    output(model, X[:3])
    for container in (list, tuple, lambda items: pd.Series(items, index=range(5, 5 + len(items)))):
        assert output(model, container(other)) == expected


@each_case
def test_a_value_that_is_not_finite_is_refused_by_name(case):
    model, other = fitted(case)[0], read_only(corpus(CASES[case][0])[2])
    other[2] = replace(other[2], data=other[2].data * np.nan)
    with pytest.raises(ValueError, match=f"{other[2].id}.*(NaN|finite)"):
        output(model, other)


def from_audio(case):
    """Return a fitted model that takes audio, with its training speech."""
    train = speech("strings")[0]
    if case == "encoder":
        pytest.importorskip("onnxruntime", reason="needs the extra: whisper")
        model = s.make_recognizer(LEXICON, encoder="openai/whisper-tiny")
        model.set_params(recognizer__n_hidden=32, recognizer__tune=False)
        return model.fit(train.data, train.target), train
    if case == "search":
        inside = s.SelfTrainer(make_pipeline(clone(front_end("strings")), phones()))
        search = GridSearchCV(inside, {"lm_weight": [10.0]}, cv=[(range(50), range(50, 60))])
        return search.fit(train.data, train.target), train
    kind = CASES[case][0]
    return make_pipeline(front_end(kind), fitted(case)[0]), speech(kind)[0]


RECOGNISERS = [
    case
    for case, (_, make) in CASES.items()
    if case == "transfer" or hasattr(make(), "decode")  # making that one takes a fit
]


@pytest.mark.parametrize("case", [*RECOGNISERS, "search", "encoder"])
def test_every_way_in_gives_the_same_words(case, tmp_path, capsys):
    model, train = from_audio(case)
    s.save(getattr(model, "best_estimator_", model), tmp_path / "model")
    for clip in train.data[:2]:
        soundfile.write(path := tmp_path / "clip.wav", clip.data, clip.sample_rate, "FLOAT")
        stream = s.Stream(model, clip.sample_rate)
        for chunk in np.array_split(clip.data, 7):
            stream.accept(chunk)
        assert main(["transcribe", str(tmp_path / "model"), str(path), "-q"]) == 0
        words = {
            "predict": model.predict([path])[0],
            "decode": s.decode(model, [path])[0].text,
            "transcribe": s.transcribe(model, path).text,
            "stream": stream.finish().text,
            "load": s.load(tmp_path / "model").predict([path])[0],
            "command": capsys.readouterr().out.strip().rpartition("\t")[2],
        }
        assert words["predict"] and words == dict.fromkeys(words, words["predict"])
