"""What the examples and benchmarks share: their corpora, and a table printer."""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import soundfile
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skhmtsr import (
    CepstralNormalizer,
    DeltaStacker,
    Grammar,
    Lexicon,
    MFCCExtractor,
    NGramModel,
    datasets,
)

_LISTS = ("{}.tsv", "{}.csv", "{}/wav.scp", "etc/*_{}.fileids")
# Compressed audio is slow to decode. If this names a folder, it is decoded only once.
_MEMORY = joblib.Memory(os.environ.get("SKHMTSR_AUDIO_CACHE"), mmap_mode="r", verbose=0)


def parser(description):
    """Return an argument parser that takes a real corpus as ``--data``."""
    arguments = argparse.ArgumentParser(description=(description or "").strip().partition("\n")[0])
    arguments.add_argument("--data", type=Path, help="a corpus folder; without one, synthetic")
    return arguments


def front_end(**options):
    """Return the usual three steps from audio to features. Options go to the extractor."""
    return make_pipeline(MFCCExtractor(**options), DeltaStacker(), CepstralNormalizer())


def subset(part, chosen):
    """Return the chosen rows of a Bunch's ``data``, ``target`` and ``speakers``."""
    return Bunch(**{key: part[key][chosen] for key in ("data", "target", "speakers")})


def seconds(utterances):
    """Return the length of each utterance, of audio in memory or of features."""
    return np.array([len(u.data) / (u.frame_rate or u.sample_rate) for u in utterances])


def drawn(part, minutes):
    """Return random utterances that last at most so long. A shorter draw is part of a longer."""
    order = np.random.default_rng(0).permutation(len(part.data))
    return subset(part, order[np.cumsum(seconds(part.data)[order]) <= 60 * minutes])


@_MEMORY.cache
def _decoded(paths):
    waves, rates = zip(*(soundfile.read(path, dtype="float32") for path in paths), strict=True)
    waves = [wave if wave.ndim == 1 else wave.mean(axis=1) for wave in waves]
    return np.concatenate(waves), np.cumsum([len(wave) for wave in waves[:-1]], dtype=int), rates


def _in_memory(part, language):
    samples, ends, rates = _decoded([str(u.data) for u in part.data])
    for i, wave in enumerate(np.split(np.asarray(samples), ends)):
        old, rate = part.data[i], rates[i]
        wave = wave[round((old.start or 0) * rate) : old.end and round(old.end * rate)]
        cut = {"start": None, "end": None, "sample_rate": rate}
        part.data[i] = replace(old, data=wave, language=language, **cut)
    return part


def _first(folder, *patterns):
    return next((path for pattern in patterns for path in sorted(folder.glob(pattern))), None)


def real(folder):
    """Load a corpus folder, with its audio in memory.

    It holds ``train``, ``test`` and perhaps ``dev`` as manifests, Kaldi folders or Sphinx lists,
    a lexicon and perhaps an ARPA file; or else recordings named as in the Free Spoken Digit
    Dataset. Without an ARPA file, the language model is a loop over all words.
    """
    folder = Path(folder).resolve()
    corpus = Bunch(name=folder.name, dev=None, lexicon=None, language_model=None, synthetic=False)
    if (folder / "recordings").is_dir():
        clips = _in_memory(datasets.load_fsdd(folder), folder.name)
        train, test = subset(clips, clips.takes >= 5), subset(clips, clips.takes < 5)
        return Bunch(**corpus, train=train, test=test, all=clips)
    for part in ("train", "test", "dev"):
        if listed := _first(folder, *(pattern.format(part) for pattern in _LISTS)):
            corpus[part] = _in_memory(datasets.load_corpus(listed), folder.name)
        elif part != "dev":
            raise SystemExit(f"{folder} has no {part} list, such as {part}.tsv.")
    if path := _first(folder, "lexicon.txt", "etc/*.dic"):
        corpus.lexicon = Lexicon.read(path)
    else:
        corpus.lexicon = Lexicon.from_graphemes([*corpus.train.target, *corpus.test.target])
    if any(phone[-1] in "012" and phone.isupper() for phone in corpus.lexicon.phones):
        corpus.lexicon = corpus.lexicon.strip_stress()
    corpus.arpa = _first(folder, "*.arpa", "etc/*.lm")
    loop = Grammar.loop(corpus.lexicon)
    corpus.language_model = NGramModel.read(corpus.arpa) if corpus.arpa else loop
    return corpus


def synthetic(n_train=300, n_test=100, *, n_speakers=6, language="en", **options):
    """Synthesise a corpus like those of ``real``. Each of its parts has voices of its own."""

    def part(n_utterances, n_voices, first):
        voices = {"n_speakers": n_voices, "first_speaker": first, "random_state": first}
        return datasets.make_spoken_digits(n_utterances, language=language, **voices, **options)

    train, test = part(n_train, n_speakers, 0), part(n_test, 3, n_speakers)
    return Bunch(
        name=f"synthetic {language}",
        train=train,
        dev=part(n_test // 2, 2, n_speakers + 3),
        test=test,
        lexicon=train.lexicon,
        language_model=Grammar.loop(train.lexicon),
        synthetic=True,
    )


def corpus(folder, *sizes, **options):
    """Return the real corpus in ``folder``, or a synthetic one if that is None."""
    data = synthetic(*sizes, **options) if folder is None else real(folder)
    print(f"Corpus: {data.name}, {seconds(data.train.data).sum() / 60:.1f} minutes for training")
    return data


def print_table(header, rows):
    """Print rows as a Markdown table. Floats get two decimals."""
    cells = [[f"{v:.2f}" if isinstance(v, float) else str(v) for v in r] for r in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")
