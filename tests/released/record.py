"""Record a release: small models that it saves, their answers, and its public surface.

With that release installed, run ``python tests/released/record.py NAME``. All speech is synthetic.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from pathlib import Path

import joblib
import soundfile
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Bunch

import skhmtsr as sk
from skhmtsr._cli import main
from skhmtsr._core.stored import CLASSES


def answers(model, clips):
    """Return what a model makes of some clips."""
    found, placed = sk.decode(model, clips), sk.align(model, clips)
    return {
        "words": [str(said) for said in model.predict(clips)],
        "ends": [[word.end for word in each.words] for each in placed],
        "scores": [each.score for each in (*found, *placed)],
    }


def _parameters(function):
    """Return each parameter's name, whether it can go by position, and its default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [
        [p.name, p.kind is not p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
        for p in named
    ]


def _help(*command):
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return shown.getvalue()


def surface():
    """Return the parameters of every public name, and the flags of every command."""
    found = {}
    for command in re.findall(r"^ {4}([a-z]+)\b", _help(), re.M):
        flags = sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", _help(command))))
        found[f"skhmtsr {command}"] = [[flag, False, "None"] for flag in flags]
    for module in (sk, sk.datasets, sk.io, sk.metrics, sk.model_selection, sk.plot):
        for name in module.__all__:
            item = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _parameters(item) if callable(item) else []
            for member in dir(item) if inspect.isclass(item) else ():
                value = getattr(item, member, None)
                ours = getattr(getattr(value, "fget", value), "__module__", "") or ""
                if not member.startswith("_") and ours.startswith("skhmtsr"):
                    found[f"{module.__name__}.{name}.{member}"] = _parameters(value)
    return found


def pickled_names():
    """Return the module and name of everything that a user's pickle may refer to."""
    public = (getattr(sk, name) for name in sk.__all__)
    items = [*CLASSES.values(), *filter(callable, public)]
    return sorted({(item.__module__, item.__qualname__) for item in items})


def _front(*steps, extractor=sk.MFCCExtractor, **settings):
    return make_pipeline(extractor(**settings), sk.CepstralNormalizer(), *steps)


def _models():
    """Yield a name, an unfitted model and a corpus for each kind of model."""
    digits = sk.datasets.make_spoken_digits
    words, strings = digits(60, n_speakers=2), digits(40, n_words=3, n_speakers=2)
    spanish = digits(24, n_words=3, language="es", n_speakers=2, first_speaker=6)
    small = {"n_states": 3, "n_mix": 1}

    def phones(corpus=strings, **settings):
        return sk.PhoneHMM(corpus.lexicon, n_mix=1, **settings)

    def tied(corpus=strings, **settings):
        return sk.TriphoneClusterer(phones(corpus), n_mix=1, **settings)

    laplacian = sk.LeftRightGMMHMM(emission="laplacian", **small)
    yield "plp", _front(sk.DeltaStacker(), laplacian, extractor=sk.PLPExtractor), words
    yield "durations", _front(sk.DurationHMM(**small)), words
    for name, kind in (
        ("map", sk.MAPAdapter),
        ("mllr", sk.MLLRAdapter),
        ("online", sk.OnlineAdapter),
    ):
        yield name, _front(kind(sk.LeftRightGMMHMM(**small))), words
    yield "connected", _front(sk.ConnectedDigitDecoder(5, 1, duration_weight=1.0)), strings
    yield "grammar", _front(phones(language_model=sk.Grammar.loop(strings.lexicon))), strings
    trigram = sk.NGramModel.estimate(strings.target, order=3)
    lda = sk.LDAProjector(phones(), 10)
    yield "lda", _front(sk.FrameSplicer(context=1), lda, phones(language_model=trigram)), strings
    yield "backoff", _front(tied(method="backoff", min_count=8)), strings
    recipe = sk.make_recognizer(strings.lexicon).set_params(deltas="passthrough")
    yield "recipe", recipe, strings
    yield "subspace", _front(sk.SubspaceGMM(tied(), n_components=4, n_dimensions=6)), strings
    english = _front(phones()).fit(strings.data, strings.target)
    yield "transfer", sk.LanguageTransfer(english, spanish.lexicon, n_mix=1), spanish
    network = MLPClassifier((16,), max_iter=30)
    posteriors = sk.PhonePosteriors(phones(), network, targets="phones", context=1)
    posteriors.fit(english[:-1].transform(strings.data), strings.target)
    yield "kl", _front(posteriors, sk.KLHMM(tied(spanish))), spanish
    hybrid = sk.HybridHMM(tied(), n_hidden=16)
    yield "hybrid", _front(sk.PerFrame(StandardScaler()), hybrid), strings
    half = Bunch(data=strings.data, target=[*strings.target[:25], *[None] * 15])
    yield "self_trained", sk.SelfTrainer(_front(phones())), half
    spelling = {"open_vocabulary": True, "text": ["doce trece"], "letters": {"ch": "tʃ"}}
    yield "open", sk.make_recognizer(**spelling).set_params(deltas="passthrough"), spanish
    encoded = sk.make_recognizer(encoder="openai/whisper-tiny", open_vocabulary=True)
    small = {"recognizer__n_hidden": 16, "recognizer__context": 0, "recognizer__n_components": 12}
    yield "encoder", encoded.set_params(**small), spanish


def record(folder):
    """Write a release's fixtures into a new folder."""
    folder.mkdir()
    expected = {}
    for name, model, corpus in _models():
        model.fit(corpus.data, corpus.target)
        clips = [f"{'_'.join(said.split())}.flac" for said in corpus.target[:2]]
        for clip, utterance in zip(clips, corpus.data, strict=False):
            if not (folder / clip).exists():
                soundfile.write(folder / clip, utterance.data, utterance.sample_rate)
        sk.save(model, folder / f"{name}.skhmtsr")
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        expected[name] = {"clips": clips, **answers(model, [folder / clip for clip in clips])}
    records = [
        corpus.data[0],
        *sk.decode(model, corpus.data[:1]),
        *sk.align(model, corpus.data[:1]),
    ]
    joblib.dump(records, folder / "records.joblib", compress=9)
    for name, value in ("answers", expected), ("surface", surface()), ("names", pickled_names()):
        rows = value.items() if isinstance(value, dict) else value
        lines = ",\n".join(json.dumps(row, ensure_ascii=False) for row in rows)
        (folder / f"{name}.json").write_text(f"[\n{lines}\n]\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the release's commit, which names the new folder")
    warnings.simplefilter("ignore")
    sys.exit(record(Path(__file__).parent / parser.parse_args().name))
