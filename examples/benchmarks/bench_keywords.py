"""Keyword search from minutes of training, beside fuzzy search of the draft.

    python examples/benchmarks/bench_keywords.py --data kichwa [--part dev] [--speed]

The queries are the part's words of five letters or more, and the items are its clips. A clip is a
hit if its transcript has the word, inside a longer one too. The baseline ranks clips by rapidfuzz's
``partial_ratio`` with the model's own draft. Recall and false alarms are those of
``threshold="auto"``; false alarms are for one keyword. Times are CPU seconds.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from rapidfuzz.fuzz import partial_ratio
from sklearn.metrics import average_precision_score

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import parser, print_table, real, seconds, subset
from _recordings import assemble
from _timing import timed
from bench_encoder import draw

import skhmtsr
from skhmtsr._decoding.keyword_scores import AUTO_THRESHOLD


def trained(corpus, options):
    """Return the model, from the folder of ``--keep`` if it is there."""
    name = f"{corpus.name}-{options.minutes:g}-{Path(options.encoder).name}.model"
    if options.keep and (options.keep / name).exists():
        return skhmtsr.load(options.keep / name).set_params(encoder__cache_dir=options.cache)
    encoder = skhmtsr.PretrainedEncoder(options.encoder, layer="pair", cache_dir=options.cache)
    train = subset(corpus.train, draw(corpus.train, options.minutes))
    model = skhmtsr.make_recognizer(encoder=encoder, open_vocabulary=True)
    model.fit(train.data, train.target)
    if options.keep:
        skhmtsr.save(model, options.keep / name)
    return model


def accuracy(model, part, queries):
    """Yield a row for each way to search."""
    is_there = np.array([[query in text for text in part.target] for query in queries])
    hours, row_of = seconds(part.data).sum() / 3600, {query: i for i, query in enumerate(queries)}

    def row(name, scores, is_found):
        precision = np.mean([*map(average_precision_score, is_there, scores)])
        false_alarms = (is_found & ~is_there).sum() / len(queries) / hours
        return [name, f"{precision:.3f}", 100 * is_found[is_there].mean(), false_alarms]

    drafts = model.predict(part.data)
    fuzzy = np.array([[partial_ratio(query, draft) for draft in drafts] for query in queries])
    yield row("Fuzzy search of the draft; found if exact", fuzzy, fuzzy == 100)
    scores = np.zeros(is_there.shape)
    for hit in skhmtsr.find_keywords(model, part.data, queries, threshold=0):
        scores[row_of[hit.keyword], hit.index] = hit.score
    yield row("find_keywords", scores, scores >= AUTO_THRESHOLD)


def speed(model, part, queries, folder):
    """Time the second search of the clips joined into one WAV file."""
    recording = assemble(part.data, part.target, pauses=(0.5, 0.8), snr=30)
    soundfile.write(path := Path(folder, "recording.wav"), recording.samples, recording.rate)
    hours = len(recording.samples) / recording.rate / 3600
    skhmtsr.find_keywords(model, [path], queries[:1])
    for n in (1, 100):
        time, _ = timed(lambda n=n: skhmtsr.find_keywords(model, [path], queries[:n]), 1)
        print(f"{len(queries[:n])} keywords: {time / hours:.1f} s for an hour")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--encoder", default="openai/whisper-base")
    arguments.add_argument("--minutes", type=float, default=5)
    arguments.add_argument("--part", choices=("dev", "test"), default="test")
    arguments.add_argument("--test-minutes", type=float, default=np.inf, help="draw a part of it")
    arguments.add_argument("--speed", action="store_true", help="also time a long recording")
    arguments.add_argument("--cache", help="a folder for encoded speech")
    arguments.add_argument("--keep", type=Path, help="a folder for trained models")
    options = arguments.parse_args()
    if options.data is None:
        arguments.error("--data is required: synthetic speech says nothing about an encoder")
    corpus = real(options.data)
    part = subset(corpus[options.part], draw(corpus[options.part], options.test_minutes))
    words = sorted({word for text in part.target for word in text.split() if len(word) >= 5})
    queries = np.random.default_rng(0).permutation(words).tolist()
    print(f"{corpus.name}: {len(queries)} queries in {len(part.data)} clips")
    with tempfile.TemporaryDirectory() as folder:
        options.cache = options.cache or str(Path(folder, "cache"))
        model = trained(corpus, options)
        header = ["Method", "Mean average precision", "Recall, %", "False alarms per hour"]
        print_table(header, list(accuracy(model, part, queries)))
        if options.speed:
            speed(model, part, queries, folder)


if __name__ == "__main__":
    main()
