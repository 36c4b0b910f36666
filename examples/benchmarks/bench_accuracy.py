"""Measure the word error rate of the phone recognisers.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_accuracy.py an4 malayalam

Settings are the defaults, except that one row gives monophones derivatives over seven frames.
Times are CPU seconds on one core, from audio in memory; a stage's leave out those of its start.
``--wide`` also decodes with twice the beam and ten times the tokens. ``--subspace`` also trains a
subspace GMM from the triphones, and prints the peak memory so far.
"""

import argparse
import os
import resource
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import front_end, print_table, real, seconds
from _timing import timed
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from skhmtsr import PhoneHMM, SubspaceGMM, TriphoneClusterer, decode, make_recognizer, metrics


def evaluate(model, test):
    """Return the error rate, how well confidence tells right words from wrong, and the speed."""
    decoding, found = timed(lambda: decode(model, test.data), 1)
    report = metrics.error_report(test.target, [hypothesis.text for hypothesis in found])
    right = [said == heard for pairs in report.alignments for said, heard in pairs if heard]
    area = roc_auc_score(right, [word.confidence for each in found for word in each.words])
    return [100 * report.total.word_error_rate, area, seconds(test.data).sum() / decoding]


def measure(data, options):
    def row(name, model):
        training = timed(lambda: model.fit(data.train.data, data.train.target), 1)[0]
        cells = [name, model[-1].n_parameters_, *evaluate(model, data.test), training]
        print(*cells, file=sys.stderr)
        return cells

    phones = PhoneHMM(data.lexicon, data.language_model)
    yield row("monophones", make_pipeline(front_end(), phones))
    wider = front_end().set_params(deltastacker__context=3)
    yield row("monophones, context=3", make_pipeline(wider, clone(phones)))
    tied = make_pipeline(front_end(), TriphoneClusterer(phones))
    yield row("triphones", tied)
    if options.subspace:
        yield row("subspace GMM", make_pipeline(front_end(), SubspaceGMM(tied[-1])))
        print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")
    if options.wide:
        tied[-1].set_params(beam=2 * phones.beam, max_active=10 * phones.max_active)
        yield ["triphones, wide beam", "", *evaluate(tied, data.test), ""]
    yield row("make_recognizer", make_recognizer(data.lexicon, data.language_model))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpora", nargs="+")
    parser.add_argument("--wide", action="store_true")
    parser.add_argument("--subspace", action="store_true")
    options = parser.parse_args()
    for name in options.corpora:
        data = real(Path(os.environ.get("SKHMTSR_DATA", "."), name))
        header = [name, "Parameters", "WER, %", "Confidence AUC", "Times real time", "Train, s"]
        with threadpool_limits(1):
            print_table(header, list(measure(data, options)))


if __name__ == "__main__":
    main()
