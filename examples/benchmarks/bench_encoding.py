"""The speed of PretrainedEncoder beside transformers with packed windows, and of its disk cache.

    OMP_NUM_THREADS=1 python examples/benchmarks/bench_encoding.py --data kichwa

"Speed" encodes audio in memory: one long recording, and clips of 1 to 5 seconds. The ways take
turns, and each one's best CPU time counts. "Rounds" encodes the files of the training list in a
new process, and then a tenth more of them in another; its times include loading the network and
reading the audio. "Command" transcribes a 3-second clip with the model file given as --model.
"Errors" trains the recipe, with one network, on five drawn minutes of each kind of features, and
scores it on six minutes of development speech.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import soundfile

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import parser, print_table, real, subset
from _timing import timed
from bench_encoder import draw

from skhmtsr import PretrainedEncoder, Utterance, datasets, make_recognizer
from skhmtsr._features.encoder.encoding import Caches, Encoding
from skhmtsr._features.encoder.loading import load
from skhmtsr._features.encoder.networks import Settings
from skhmtsr._features.encoder.totals import encoding_totals
from skhmtsr._features.encoder.windows import packed, pieces
from skhmtsr.metrics import character_error_rate

RATE, HOP, WINDOW = 16_000, 320, 1500


def packed_in_torch(name, depth):
    """Return a function that encodes clips in shared 30-second windows."""
    import torch
    import transformers

    network = transformers.WhisperModel.from_pretrained(name).encoder.float().eval()
    network.layers = network.layers[:depth]
    extractor = transformers.WhisperFeatureExtractor.from_pretrained(name)

    def encode(X):
        parts = (p for i, (clip, _) in enumerate(X) for p in pieces(i, clip, HOP, WINDOW, 75))
        for window in packed(parts, WINDOW):
            samples = np.concatenate([piece.samples for piece in window])
            with torch.inference_mode():
                network(extractor(samples, sampling_rate=RATE, return_tensors="pt").input_features)

    return encode


def until(utterances, minutes):
    """Return the first utterances, up to so many minutes."""
    ends = np.cumsum([soundfile.info(u.data).duration for u in utterances])
    return list(utterances[: np.searchsorted(ends, 60 * minutes) + 1])


def speech(utterances, seconds):
    waves = [soundfile.read(u.data, dtype="float32")[0] for u in until(utterances, seconds / 60)]
    return np.concatenate(waves)[: round(seconds * RATE)]


def speed(options, utterances):
    recording = speech(utterances, options.seconds)
    cuts = np.cumsum(np.random.default_rng(0).integers(RATE, 5 * RATE, len(recording) // RATE))
    clips = np.split(recording, cuts[cuts < len(recording) - RATE])
    jobs = [[(recording, RATE)], [(clip, RATE) for clip in clips]]
    settings = {"layer": "pair", "cache_size": 0, "n_jobs": 1}
    ours = [
        PretrainedEncoder(options.encoder, precision=p, **settings) for p in ("float32", "int8")
    ]
    ways = {"torch, packed": packed_in_torch(options.encoder, max(ours[0].fit().layers_))}
    ways |= {encoder.precision: encoder.fit().transform for encoder in ours}
    best = np.full((len(ways), len(jobs)), np.inf)
    for encode in ways.values():
        encode(jobs[1][:1])
    for _ in range(options.rounds):
        times = [[timed(lambda f=f, X=X: f(X), 1)[0] for X in jobs] for f in ways.values()]
        best = np.minimum(best, times)
    rows = [
        [name, *(options.seconds / times), *(best[0] / times)]
        for name, times in zip(ways, best, strict=True)
    ]
    header = ["Long, times real time", "Clips", "Long, times torch", "Clips"]
    print_table([options.encoder, *header], rows)


def one_round(name, X, folder):
    encoder = PretrainedEncoder(name, layer="pair", cache_dir=folder, n_jobs=1)
    seconds, _ = timed(lambda: encoder.fit_transform(X), 1)
    return [encoding_totals().encoded, encoding_totals().cached, seconds]


def rounds(options, utterances):
    later = until(utterances, 1.1 * options.minutes)
    first, rows = [u for i, u in enumerate(later) if i % 11], []
    with tempfile.TemporaryDirectory() as folder:
        for name, X in (("First", first), ("A tenth more", later)):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                rows.append([name, *pool.submit(one_round, options.encoder, X, folder).result()])
    print_table(["Round", "Speech encoded, s", "From the cache, s", "CPU, s"], rows)
    print(f"The second round is {rows[0][-1] / rows[1][-1]:.1f} times as fast.")


def command(options, utterances):
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(clip := Path(folder, "clip.wav"), speech(utterances, 3), RATE)
        arguments = [sys.executable, "-m", "skhmtsr", "transcribe", options.model, clip]
        times = []
        for attempt in range(1 + options.rounds):  # the first compiles
            before, settings = os.times(), {"SKHMTSR_CACHE": f"{folder}/{attempt}"}
            subprocess.run(arguments, check=True, capture_output=True, env=os.environ | settings)
            times.append(sum(os.times()[2:4]) - sum(before[2:4]))
    print(f"skhmtsr transcribe, 3 seconds that are not cached: {min(times):.1f} s of CPU")


def in_packed_windows(name, X):
    """Return the features that the models of earlier releases have."""
    network = load(name, None, "pair", Settings(packs=True))
    encoding = Encoding(network, None, X, None, Caches(0, None), False)
    frames = encoding.run(lambda job: [network.encode(clips) for clips in job], 1, 0)
    labels = {"frame_rate": RATE / HOP, "front_end": network.description}
    return [Utterance(x, speaker=u.speaker, **labels) for x, u in zip(frames, X, strict=True)]


def errors(options, _):
    corpus = real(options.data)
    train = subset(corpus.train, draw(corpus.train, 5))
    test = subset(corpus.dev, draw(corpus.dev, 6))
    for way in options.ways:
        if way == "packed":
            X, new = (in_packed_windows(options.encoder, part.data) for part in (train, test))
        else:
            encoder = PretrainedEncoder(options.encoder, layer="pair", precision=way, cache_size=0)
            X, new = encoder.fit_transform(train.data), encoder.transform(test.data)
        model = make_recognizer(encoder=options.encoder, open_vocabulary=True)[-1]
        texts = model.set_params(tune=False).fit(X, train.target).predict(new)
        error = character_error_rate(*([t.lower() for t in each] for each in (test.target, texts)))
        print(f"{corpus.name}, {way}: character error {error:.2%}", flush=True)
        if way == "float32":
            clips = test.data[:20]
            alone = [model.predict(encoder.transform([clip]))[0] for clip in clips]
            print(f"The same words alone: {sum(texts[:20] == alone)} of {len(clips)} clips")


def main():
    parts = {"speed": speed, "rounds": rounds, "command": command, "errors": errors}
    arguments = parser(__doc__)
    arguments.add_argument("--encoder", default="openai/whisper-base")
    arguments.add_argument("--parts", nargs="+", choices=parts, default=["speed", "rounds"])
    arguments.add_argument("--seconds", type=float, default=108, help="of speech, for speed")
    arguments.add_argument("--minutes", type=float, default=15, help="of speech, in round one")
    arguments.add_argument("--rounds", type=int, default=3, help="of each timing")
    ways = "packed", "float32", "int8"
    arguments.add_argument("--ways", nargs="+", choices=ways, default=ways, help="for 'errors'")
    arguments.add_argument("--model", help="a model file, for the part 'command'")
    options = arguments.parse_args()
    if options.data is None or ("command" in options.parts and not options.model):
        arguments.error("give --data, a folder with train.tsv at 16 kHz; and --model for 'command'")
    utterances = datasets.load_corpus(options.data / "train.tsv").data
    for part in options.parts:
        parts[part](options, utterances)


if __name__ == "__main__":
    main()
