"""An exported model has nothing private, whatever its kind, and gives the same words."""

import json
import pickle
import zipfile
from dataclasses import replace
from functools import cache

import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skhmtsr as s
from skhmtsr._estimators.export import export, private_material

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SECRETS = "Wanjiru", "hidden folder"
LINE = "nine nine two eight fineteen"


@cache
def speech(n_words):
    train = s.datasets.make_spoken_digits(20, n_speakers=2, n_words=n_words)
    new = s.datasets.make_spoken_digits(3, n_speakers=1, n_words=n_words, first_speaker=3)
    X = [replace(u, speaker=f"Wanjiru {u.speaker}", id=f"hidden folder/{u.id}") for u in train.data]
    X[0] = replace(X[0], data=X[0].data[:300])  # which is skipped, and listed by its name
    return X, list(train.target), new.data, train.lexicon


def phones(**options):
    return s.PhoneHMM(**{"lexicon": speech(4)[3], "n_mix": 1, "n_iter": 0} | options)


def triphones():
    return s.TriphoneClusterer(phones(), n_mix=1, n_iter=0)


def front(*steps):
    return make_pipeline(s.MFCCExtractor(n_coefficients=6), s.DeltaStacker(order=1), *steps)


@cache
def seed():
    return front(phones()).fit(*speech(4)[:2])


def words():
    return s.LeftRightGMMHMM(n_states=4, n_mix=1, n_iter=0)


def spelling(folder, **options):
    (folder / "book.txt").write_text(f"{LINE}\nsixty\n", "utf-8")
    (folder / "letters.txt").write_text("th θ\n", "utf-8")
    return phones(lexicon=None, text=folder / "book.txt", letters=folder / "letters.txt", **options)


KINDS = {
    "words": lambda _: front(s.CepstralNormalizer(), s.MAPAdapter(words(), min_words=0)),
    "durations": lambda _: front(s.DurationHMM(n_states=4, n_mix=1, n_iter=0)),
    "connected": lambda _: front(s.ConnectedDigitDecoder(n_states=6, n_mix=1, n_iter=0)),
    "closed with text": lambda folder: front(spelling(folder)),
    "open with text": lambda folder: front(spelling(folder, open_vocabulary=True)),
    "listed text": lambda _: front(s.TriphoneClusterer(phones(text=[LINE]), n_mix=1, n_iter=0)),
    "given n-gram": lambda _: front(phones(language_model=s.NGramModel.estimate(speech(4)[1]))),
    "recipe": lambda _: s.make_recognizer(),
    "lda": lambda _: front(s.LDAProjector(phones(), 8, context=1), phones()),
    "mllr": lambda _: s.MLLRAdapter(seed(), min_words=0),
    "pooled": lambda _: s.MAPAdapter(FrozenEstimator(seed()), per_speaker=False, min_words=0),
    "online": lambda _: s.OnlineAdapter(seed(), min_words=50),
    "transfer": lambda _: s.LanguageTransfer(seed(), speech(4)[3], n_mix=1),
    "kl": lambda _: front(s.PhonePosteriors(phones(), n_iter=1), s.KLHMM(phones(), n_iter=1)),
    "subspace": lambda _: front(s.SubspaceGMM(triphones(), n_iter=1)),
    "hybrid": lambda _: front(s.HybridHMM(phones(), n_hidden=16, n_steps=30, tune=False)),
    "self-trained": lambda _: s.SelfTrainer(front(phones())),
    "search": lambda _: GridSearchCV(
        front(words()), {"leftrightgmmhmm__n_mix": [1]}, cv=[([*range(20)], [1])]
    ),
}


def contents_of(path):
    """Return all the text in a model file: its JSON, and its arrays in the encodings of strings."""
    with zipfile.ZipFile(path) as archive:
        members = [archive.read(name) for name in archive.namelist()]
    arrays = b"".join(members[1:]).replace(b"\0", b"").decode("latin-1")
    return json.dumps(json.loads(members[0]), ensure_ascii=False) + arrays


def leaks(text, sentences):
    """Return the secrets in some text, and the sentences that it has in any punctuation."""
    letters = "".join(filter(str.isalpha, text))
    whole = [line for line in sentences if " " in line and line.replace(" ", "") in letters]
    return [secret for secret in SECRETS if secret in text] + whole


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_private_is_left_and_the_words_are_the_same(kind, tmp_path):
    X, y, new, _ = speech(1 if kind in ("words", "durations", "search") else 4)
    (folder := tmp_path / "hidden folder").mkdir()
    model = KINDS[kind](folder).fit(X, y)
    expected, sentences = s.decode(model, new), [*y, LINE]
    s.save(best := getattr(model, "best_estimator_", model), tmp_path / "before")
    export(model, tmp_path / "copy")
    s.save(best, tmp_path / "after")
    for path in list(folder.iterdir()):
        path.unlink()

    assert leaks(contents_of(tmp_path / "before"), sentences)
    assert not leaks(contents_of(tmp_path / "copy"), sentences)
    copy = s.load(tmp_path / "copy")
    assert s.decode(copy, new) == expected
    assert not leaks(pickle.dumps(copy).decode("latin-1"), sentences)
    assert not any(vars(private_material(copy)).values())
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()
    export(copy, tmp_path / "again")
    assert s.decode(s.load(tmp_path / "again"), new) == expected


def test_an_exported_model_adapts_but_refuses_text(tmp_path):
    (X, y, new, _), path = speech(4), tmp_path / "copy"
    export(seed(), path)
    adapted = [s.MAPAdapter(model, min_words=0).fit(X, y) for model in (seed(), s.load(path))]
    assert s.decode(adapted[0], new) == s.decode(adapted[1], new)
    with pytest.raises(ValueError, match="exported model cannot learn from text"):
        s.load(path).set_params(phonehmm__text=[LINE]).predict(new)
