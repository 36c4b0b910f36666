"""Train and decode tied triphones beside SphinxTrain and pocketsphinx, at the same model size.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_sphinx.py an4 speechocean

Both get decoded audio, one core and the same number of states (Sphinx's tied and context-free
ones together), with up to 8 components in each.
Times are CPU seconds. They include the features and compiling or loading the search network, and
leave out numba's compilation, which happens once after installing.
"""

import os
import pickle
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import sphinx_peer
from _common import front_end, print_table, real
from _timing import timed
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from skhmtsr import PhoneHMM, TriphoneClusterer, metrics

# Tied states and pocketsphinx's flags. On speechocean its later passes are slower than real time.
SETTINGS = {"an4": (200, ()), "speechocean": (500, sphinx_peer.FIRST_PASS_ONLY)}
SEARCHES = {"skhmtsr": {}, "skhmtsr, narrow": {"beam": 130, "max_active": 2000}}


def ours(data, n_states):
    def make():
        phones = PhoneHMM(data.lexicon, data.language_model, n_mix=1, n_iter=0)
        tied = TriphoneClusterer(phones, n_leaves=n_states, min_gain=0, n_mix=8, n_iter=2)
        return make_pipeline(front_end(), tied)

    make().fit(data.train.data[:50], data.train.target[:50]).predict(data.test.data[:2])
    training, model = timed(lambda: make().fit(data.train.data, data.train.target), 1)
    size = model[-1].n_tied_states_, model[-1].n_parameters_
    for name, settings in SEARCHES.items():
        fresh = pickle.loads(pickle.dumps(model))  # without a compiled search network
        fresh[-1].set_params(**settings)
        decoding, found = timed(lambda fresh=fresh: fresh.predict(data.test.data), 1)
        error = 100 * metrics.word_error_rate(data.test.target, found)
        yield [name, *size, error, training, decoding]


def theirs(data, n_states, flags):
    def listed(part):
        waves = ((32768 * u.data).clip(-32768, 32767).astype(np.int16) for u in part.data)
        return [(u.id, *rest) for u, *rest in zip(part.data, waves, part.target, strict=True)]

    with tempfile.TemporaryDirectory() as folder:
        model = sphinx_peer.train(folder, listed(data.train), data.lexicon, n_tied_states=n_states)
        found = sphinx_peer.decode(model, listed(data.test), data.arpa, flags=flags)
        n_all, n_parameters = sphinx_peer.size(model)
    error = 100 * metrics.word_error_rate(data.test.target, found.hypotheses)
    training = model.feature_seconds + model.train_seconds
    decoding = found.feature_seconds + found.decode_seconds
    return ["Sphinx", n_all, n_parameters, error, training, decoding]


def main():
    if not sphinx_peer.available():
        sys.exit("Install Debian's sphinxtrain, pocketsphinx and sphinxbase-utils.")
    for name in sys.argv[1:] or ["an4"]:
        data = real(Path(os.environ.get("SKHMTSR_DATA", "."), name))
        n_states, flags = SETTINGS[name]
        with threadpool_limits(1):
            peer = theirs(data, n_states, flags)
            own = list(ours(data, peer[1]))
        print_table([name, "States", "Parameters", "WER, %", "Train, s", "Decode, s"], [peer, *own])
        for tool, *_, training, decoding in own:
            ratios = f"trains {peer[4] / training:.1f} and decodes {peer[5] / decoding:.1f}"
            print(f"{tool} {ratios} times faster")


if __name__ == "__main__":
    main()
