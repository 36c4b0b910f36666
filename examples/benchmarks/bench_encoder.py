"""Errors and costs of the encoder recipe from minutes of speech, beside a CTC head.

    python examples/benchmarks/bench_encoder.py --data kichwa --minutes 5 15 60

"open", "tuned" (with fine-tuning) and "ctc" have nothing but the drawn transcripts. The systems
named "known" have the corpus's lexicon and language model, which hold every test word. Character
errors count spaces. "draw" is a random part of the test set. Times are CPU seconds, without
the encoding, which is timed apart.
"""

import resource
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import parser, print_table, real, seconds, subset
from _confidence import confidence_scores
from _timing import timed

from skhmtsr import PretrainedEncoder, SelfTrainer, decode, make_recognizer
from skhmtsr.metrics import character_error_rate, word_error_rate

SYSTEMS = ("open", "tuned", "ctc", "known", "self-known", "self-open", "text")
SYSTEMS += ("ctc-known", "mfcc-known", "mfcc-open")
HEADER = ["Minutes", "System", "Speech", "Words, %", "Characters, %", "AUC", "ECE", "Training"]
HEADER += ["Recognition", "Peak GB so far"]


def draw(part, minutes):
    """Return the positions of random utterances, up to the one that reaches so many minutes."""
    order = np.random.default_rng(0).permutation(len(part.data))
    lengths = seconds(part.data)[order]
    return order[np.cumsum(lengths) - lengths < 60 * minutes]


def features(encoder, system, audio):
    """Return what a system reads. One encoding, which is cached, serves them all."""
    if system.startswith("mfcc"):
        return audio
    encoded, layers = encoder.transform(audio), encoder.layers_
    if system == "tuned":
        return encoded
    # The CTC head is the published one, on the lower layer of the pair.
    kept = layers[-2:-1] if system.startswith("ctc") else layers[-2:]
    width, names = encoded[0].data.shape[1] // len(layers), partial(map, str)
    columns = slice(width * layers.index(kept[0]), width * (layers.index(kept[-1]) + 1))
    front_end = encoder.front_end_.replace("+".join(names(layers)), "+".join(names(kept)))
    return [replace(u, data=u.data[:, columns], front_end=front_end) for u in encoded]


def train_ours(system, corpus, options, X, y, others):
    """Return a function from features to texts and hypotheses."""
    settings = {"fine_tune": system == "tuned", "memory": options.memory}
    settings["encoder"] = None if system.startswith("mfcc") else options.encoder
    if system.endswith("known"):
        model = make_recognizer(corpus.lexicon, corpus.language_model, **settings)
    else:
        text = sorted(set(others.target)) if system == "text" else None
        model = make_recognizer(open_vocabulary=True, text=text, **settings)
    model = model[-1] if settings["encoder"] else model
    if system.startswith("self"):
        model, X, y = SelfTrainer(model), [*X, *others.data], [*y, *[None] * len(others.data)]
    model.fit(X, y)
    if system == "tuned":
        print(model.fine_tuning_, file=sys.stderr)

    def recognise(new):
        hypotheses = decode(model, new)
        return [hypothesis.text for hypothesis in hypotheses], hypotheses

    return recognise


def train_peer(system, corpus, X, y):
    """Do the same for the CTC head, which has no confidences."""
    from ctc_peer import CTCHead, letter_model, word_loop

    head = CTCHead().fit(X, y)
    language = word_loop(list(corpus.lexicon)) if system.endswith("known") else letter_model(y)
    return lambda new: (head.predict(new, language), None)


def errors(references, texts, hypotheses, chosen):
    """Return the two error rates and the confidences' scores, over some utterances."""
    pair = [[column[i].lower() for i in chosen] for column in (references, texts)]
    scores = hypotheses and confidence_scores(references[chosen], [hypotheses[i] for i in chosen])
    return 100 * word_error_rate(*pair), 100 * character_error_rate(*pair), *(scores or ("", ""))


def rows(system, corpus, options, encoder, minutes):
    """Train one system, and yield a row for each set of speech that it is scored on."""
    chosen = draw(corpus.train, minutes)
    train = subset(corpus.train, chosen)
    others = subset(corpus.train, np.setdiff1d(np.arange(len(corpus.train.data)), chosen))
    encoding, X = timed(partial(features, encoder, system, train.data), 1)
    print(f"{minutes:g} minutes encoded, or read from the cache, in {encoding:.0f} s")
    if system.startswith("self"):
        others.data = features(encoder, system, others.data)
    if system.startswith("ctc"):
        fit = partial(train_peer, system, corpus, X, train.target)
    else:
        fit = partial(train_ours, system, corpus, options, X, train.target, others)
    training, recognise = timed(fit, 1)
    for name in options.score:
        drawn = draw(corpus.test, options.test_minutes)
        part = subset(corpus.test, drawn) if name == "draw" else corpus[name]
        recognition, result = timed(partial(recognise, features(encoder, system, part.data)), 1)
        sets = {name: np.arange(len(part.data))}
        if name == "test":
            sets["draw"] = drawn
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        for label, positions in sets.items():
            cells = errors(part.target, *result, positions)
            yield [f"{minutes:g}", system, label, *cells, training, recognition, peak]


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--encoder", default="openai/whisper-base")
    arguments.add_argument("--minutes", type=float, nargs="+", default=[5, 15])
    arguments.add_argument("--systems", nargs="+", choices=SYSTEMS, default=SYSTEMS[:3])
    arguments.add_argument("--score", nargs="+", choices=("dev", "test", "draw"), default=["test"])
    arguments.add_argument("--test-minutes", type=float, default=6, help="the size of its draw")
    arguments.add_argument("--cache", help="a folder that keeps encoded speech between runs")
    arguments.add_argument("--memory", help="one that keeps training, whose times then shrink")
    options = arguments.parse_args()
    if options.data is None:
        arguments.error("--data is required: synthetic speech says nothing about an encoder")
    corpus, table = real(options.data), []
    where = {"cache_dir": options.cache, "cache_size": 0} if options.cache else {"cache_size": 4000}
    layer = "tunable" if "whisper" in options.encoder else "pair"
    encoder = PretrainedEncoder(options.encoder, layer=layer, **where)
    encoder.fit(corpus.train.data[draw(corpus.train, min(options.minutes))])
    for minutes in options.minutes:
        for system in options.systems:
            for row in rows(system, corpus, options, encoder, minutes):
                table.append(row)
                print(*row, file=sys.stderr, flush=True)
    print_table(HEADER, table)


if __name__ == "__main__":
    main()
