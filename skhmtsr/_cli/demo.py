"""Train on spoken digits, test on unseen speakers, and print accuracy and timings."""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skhmtsr import datasets
from skhmtsr._audio.files import resample
from skhmtsr._cli.console import Console
from skhmtsr._cli.inputs import open_corpus
from skhmtsr._data.items import by_speaker, object_array
from skhmtsr._data.utterance import Utterance
from skhmtsr._data.waveforms import waveform
from skhmtsr._estimators.words import ConnectedDigitDecoder, LeftRightGMMHMM
from skhmtsr._features import CepstralNormalizer, DeltaStacker, MFCCExtractor
from skhmtsr.metrics import error_report

_LONGEST_STRING = 7


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument(
        "--data",
        metavar="FOLDER",
        help="real recordings: a corpus with speakers, files named like 7_theo_12.wav, or 'fsdd' "
        "to download the Free Spoken Digit Dataset (default: synthetic speech, no download)",
    )


def _recordings(source: str, console: Console) -> Bunch:
    if source == "fsdd" and not Path(source).exists():
        console.note("Fetching the Free Spoken Digit Dataset (CC BY-SA 4.0), unless it is cached.")
        corpus = datasets.fetch_fsdd()
    else:
        corpus = open_corpus(source)
    if corpus.target is None or None in corpus.target:
        raise ValueError(f"{source} lacks transcripts. Give a manifest with a 'text' column.")
    for i, utterance in enumerate(corpus.data):
        samples, rate = waveform(utterance, i)
        corpus.data[i] = replace(utterance, data=samples, sample_rate=rate, start=None, end=None)
    return corpus


def _joined(clips: Bunch) -> Bunch:
    """Join each speaker's clips, in a random order, into strings."""
    random, data, target = np.random.default_rng(0), [], []
    for speaker, members in by_speaker(clips.data):
        cuts = np.cumsum(random.integers(1, _LONGEST_STRING + 1, len(members)))
        for part in np.split(random.permutation(members), cuts[cuts < len(members)]):
            rate = min(u.sample_rate for u in clips.data[part])
            waves = [resample(u.data, u.sample_rate, rate) for u in clips.data[part]]
            data.append(Utterance(np.concatenate(waves), rate, speaker))
            target.append(" ".join(clips.target[part]))
    return Bunch(data=object_array(data), target=object_array(target))


def _unseen(corpus: Bunch) -> Any:
    """Mark the utterances of every third speaker, counting from the last."""
    names = sorted({u.speaker for u in corpus.data} - {None})
    if len(names) < 2:
        raise ValueError(
            "The demo tests on unseen speakers, so it needs at least two. Give a manifest with a "
            "'speaker' column, or use 'skhmtsr train'."
        )
    held_out = set(names[::-3])
    return np.array([u.speaker in held_out for u in corpus.data])


def _amount(utterances: Any) -> tuple[str, float]:
    seconds = sum(len(u.data) / u.sample_rate for u in utterances)
    n_speakers = len({u.speaker for u in utterances})
    return f"{len(utterances)} utterances, {n_speakers} speakers, {seconds:.0f} s", seconds


def _show(title: str, estimator: Any, corpus: Bunch) -> None:
    test, X, y = _unseen(corpus), corpus.data, corpus.target
    model = make_pipeline(MFCCExtractor(), DeltaStacker(), CepstralNormalizer(), estimator)
    print(f"\n{title} ({type(estimator).__name__})", flush=True)
    start = time.perf_counter()
    model.fit(X[~test], y[~test])
    print(f"  training     {_amount(X[~test])[0]}: took {time.perf_counter() - start:.2f} s")
    model.predict(X[test][:1])  # compiles the search, which is not recognition time
    start = time.perf_counter()
    predicted = model.predict(X[test])
    took, (amount, seconds) = time.perf_counter() - start, _amount(X[test])
    print(f"  recognition  {amount}: took {took:.2f} s, {seconds / took:,.0f} x real time")
    total = error_report(y[test], predicted).total
    print(f"  accuracy     {1 - total.word_error_rate:.1%} of words, on unseen speakers")
    longest = max(range(len(predicted)), key=lambda i: len(y[test][i].split()))
    print(
        f"  example      said {y[test][longest]!r}\n{'':14}heard {predicted[longest]!r}", flush=True
    )


def run(options: argparse.Namespace, console: Console) -> int:
    """Recognise isolated words, then strings of them."""
    console.note("The first run also compiles the kernels; later runs are faster.")
    words: Bunch | None
    if options.data is None:
        print("The speech is synthetic. For real recordings, run: skhmtsr demo --data fsdd")
        words = datasets.make_spoken_digits(450, n_speakers=9)
        strings = datasets.make_spoken_digits(180, n_speakers=9, n_words=(1, _LONGEST_STRING))
        title = "Digit strings"
    else:
        words = strings = _recordings(options.data, console)
        print(f"Real recordings from {options.data}")
        if all(len(text.split()) == 1 for text in strings.target):
            title, strings = "Strings of joined clips", _joined(strings)
        else:
            title, words = "Strings of words", None
    if words is not None:
        _show("Isolated words", LeftRightGMMHMM(), words)
    _show(title, ConnectedDigitDecoder(), strings)
    return 0
