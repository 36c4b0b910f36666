"""Time adaptation, in decoding passes over the same speech, and weigh what a speaker adds.

    SKHMTSR_DATA=/path/to/corpora python examples/benchmarks/bench_adaptation.py

Word models trained on five speakers of ``fsdd`` adapt to the sixth. Triphones trained on ``an4``
adapt to its ten test speakers. Times are the best CPU time of five rounds, from features.
"""

import os
import pickle
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import front_end, print_table, real, subset
from _timing import timed
from threadpoolctl import threadpool_limits

from skhmtsr import LeftRightGMMHMM, MAPAdapter, MLLRAdapter, PhoneHMM, TriphoneClusterer


def measure(name, model, train, test):
    steps = front_end()
    model.fit(steps.fit_transform(train.data), train.target)
    X, size = steps.transform(test.data), len(pickle.dumps(model)) // 1000
    one_pass = timed(lambda: model.predict(X), 5)[0]
    for kind, adapter in [
        ("MAP", MAPAdapter(model)),
        ("MLLR", MLLRAdapter(model)),
        ("constrained MLLR", MLLRAdapter(model, constrained=True)),
    ]:
        costs = [timed(lambda a=adapter, y=y: a.fit(X, y), 5)[0] for y in (test.target, None)]
        each = len(pickle.dumps(adapter.adaptations_)) // len(adapter.adaptations_) // 1000
        yield [name, kind, *(cost / one_pass for cost in costs), each, size]


def main():
    root = Path(os.environ.get("SKHMTSR_DATA", "."))
    clips, an4 = real(root / "fsdd").all, real(root / "an4")
    new = clips.speakers == clips.speakers[0]
    triphones = TriphoneClusterer(PhoneHMM(an4.lexicon, an4.language_model, n_mix=2))
    with threadpool_limits(1):
        rows = [*measure("fsdd", LeftRightGMMHMM(), subset(clips, ~new), subset(clips, new))]
        rows += measure("an4", triphones, an4.train, an4.test)
    header = ["Corpus", "Adapter", "With labels", "Without", "kB per speaker", "kB of model"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
