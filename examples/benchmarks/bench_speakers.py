"""How much speech goes to the wrong speaker, in conversations that have an RTTM file each.

    python examples/benchmarks/bench_speakers.py --data sarawak [--leave-one-out] [--model FILE]

"Wrong speaker" is the share of the detected speech inside the true turns that is given to somebody
else or to nobody known. The diarisation error rate adds missed and falsely detected speech, with
no collar, and is checked against pyannote.metrics. Voices are learned from the first third of each
speaker's turns, and those turns are not scored. Times are CPU seconds.
"""

import itertools
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from scipy.optimize import linear_sum_assignment
from sklearn.utils import Bunch

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import parser, print_table
from _timing import timed

import skhmtsr
from skhmtsr._audio.files import read_audio
from skhmtsr._transcription import diarization, recordings, speaker_models, turns
from skhmtsr._transcription.speakers import split_by_speaker

RATE = 1000  # of the grid on which turns are compared
SETTINGS = [
    (speaker_models, {"_N_COMPONENTS": 8}),
    (speaker_models, {"_N_COMPONENTS": 4}),
    (speaker_models, {"_N_COMPONENTS": 16}),
    (speaker_models, {"_MEAN_PRIOR": 30.0}),
    (turns, {"_CHANGE_COST": 12.0, "_CHANGE_COST_AT_PAUSE": 5.0}),
    (turns, {"_CHANGE_COST": 32.0, "_CHANGE_COST_AT_PAUSE": 13.0}),
    (diarization, {"_DRIFT": 0.0}),
    (diarization, {"_DISTINCT": 1.0, "_DISTINCT_AGAIN": 1.4}),
    (diarization, {"_DISTINCT": 1.6, "_DISTINCT_AGAIN": 2.0}),
]


def conversation(rttm):
    suffixes = (".wav", ".flac", ".opus", ".mp3")
    audio = read_audio(next(filter(Path.exists, map(rttm.with_suffix, suffixes))))
    rows = map(str.split, rttm.read_text("utf-8").splitlines())
    reference = [(float(row[3]), float(row[3]) + float(row[4]), row[7]) for row in rows]
    names = sorted({name for *_, name in reference})
    by_name = ([turn for turn in reference if turn[2] == name] for name in names)
    taught = [turn for own in by_name for turn in own[: -(-len(own) // 3)]]
    speech = skhmtsr.segment(audio)
    return Bunch(audio=audio, reference=reference, names=names, taught=taught, speech=speech)


def activity(marked, names, n):
    table = np.zeros((len(names), n), bool)
    for start, end, name in marked:
        table[names.index(name), round(start * RATE) : round(end * RATE)] = True
    return table


def errors(talk, hypothesis, by_name):
    """Return the seconds confused, detected inside turns, missed, falsely detected and spoken."""
    n = len(talk.audio[0]) * RATE // talk.audio[1] + RATE
    labels = [*talk.names, "unknown"] if by_name else sorted({name for *_, name in hypothesis})
    true, given = activity(talk.reference, talk.names, n), activity(hypothesis, labels, n)
    scored = ~activity(talk.taught if by_name else [], talk.names, n).any(axis=0)
    shared = (true & scored).astype(float) @ given.T
    right = np.trace(shared) if by_name else shared[linear_sum_assignment(-shared)].sum()
    n_true, n_given = true.sum(axis=0)[scored], given.sum(axis=0)[scored]
    both = np.minimum(n_true, n_given).sum()
    return np.array([both - right, both, n_true.sum() - both, n_given.sum() - both, n_true.sum()])


def pyannote_rate(talks, hypotheses):
    from pyannote.core import Annotation, Segment, Timeline
    from pyannote.metrics.diarization import DiarizationErrorRate

    metric = DiarizationErrorRate()
    for talk, hypothesis in zip(talks, hypotheses, strict=True):
        pair = Annotation(), Annotation()
        for annotation, marked in zip(pair, (talk.reference, hypothesis), strict=True):
            for start, end, name in marked:
                annotation[Segment(start, end), name] = name
        metric(*pair, uem=Timeline([Segment(0, len(talk.audio[0]) / talk.audio[1] + 1)]))
    return 100 * abs(metric)


def run(talks, speakers):
    """Return each conversation's turns, and a row of its errors."""
    hypotheses, by_name = [], speakers == "names"
    for talk in talks:
        known = [skhmtsr.Utterance(*talk.audio, name, start=a, end=b) for a, b, name in talk.taught]
        who, recording = talk.names if by_name else speakers, skhmtsr.Utterance(*talk.audio)
        parts = split_by_speaker(None, recording, talk.speech, who, annotated=known)
        hypotheses.append([(part.start, part.end, part.speaker) for part in parts])
    pairs = zip(talks, hypotheses, strict=True)
    return hypotheses, np.array([errors(*pair, by_name) for pair in pairs])


def report_strangers(talks):
    """Teach one speaker of each conversation at a time, and see whose speech is called unknown."""
    counts = np.zeros((2, 2))  # by whether it is a stranger's, and whether it is called unknown
    for talk in talks:
        known = [skhmtsr.Utterance(*talk.audio, name, start=a, end=b) for a, b, name in talk.taught]
        for name in talk.names if len(talk.names) > 1 else ():
            recording = skhmtsr.Utterance(*talk.audio)
            parts = split_by_speaker(None, recording, talk.speech, [name], annotated=known)
            for part, (start, end, true) in itertools.product(parts, talk.reference):
                shared = max(min(end, part.end) - max(start, part.start), 0)
                counts[int(true != name), int(part.speaker != name)] += shared
    own, other = counts[:, 1] / counts.sum(axis=1)
    print(f"Called unknown: {other:.0%} of a stranger's speech, {own:.0%} of a known speaker's")


def left_out(talks, speakers):
    """Score each conversation with the settings that suit the others best."""
    results = []
    for module, values in SETTINGS:
        with mock.patch.multiple(module, **values):
            results.append(run(talks, speakers)[1])
    wrong, total = np.array(results).T[:2]
    chosen = (wrong.sum(axis=0) - wrong).argmin(axis=1)
    print(speakers, "by setting:", *np.round(100 * wrong.sum(axis=0) / total.sum(axis=0), 1))
    return 100 * wrong[range(len(talks)), chosen].sum() / total[:, 0].sum()


def transcribed(model_file, recording):
    """Return the seconds of ``transcribe``, those spent on speakers, and the peak megabytes."""
    model, spent = skhmtsr.load(model_file), []

    def split(*args, **options):
        seconds, parts = timed(lambda: split_by_speaker(*args, **options), 1)
        spent.append(seconds)
        return parts

    skhmtsr.transcribe(model, skhmtsr.Utterance(recording, end=10), speakers=2)  # warms up
    with mock.patch.object(recordings, "split_by_speaker", split):
        total, _ = timed(lambda: skhmtsr.transcribe(model, recording, speakers="auto"), 1)
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) // 1024
    return total, sum(spent), peak


def report_an_hour(talks, model_file):
    """Transcribe the conversations, joined and repeated, in a process of its own."""
    rate, samples = talks[0].audio[1], np.concatenate([talk.audio[0] for talk in talks])
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "hour.wav"), np.resize(samples, 3600 * rate), rate)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            total, spent, peak = pool.submit(transcribed, model_file, path).result()
    added = spent / (total - spent)
    print(f"An hour: {total:.0f} s, to which speakers added {spent:.0f} ({added:.0%}); {peak} MB")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--leave-one-out", action="store_true")
    arguments.add_argument("--model", help="also transcribe an hour with this model file")
    options = arguments.parse_args()
    if options.data is None:
        arguments.error("--data is required: synthetic voices are too easy to tell apart")
    talks, rows = [conversation(path) for path in sorted(options.data.glob("*.rttm"))], []
    for speakers in (1, 2, "auto", "names"):
        seconds, (hypotheses, counts) = timed(lambda speakers=speakers: run(talks, speakers), 1)
        wrong, detected, missed, false, spoken = counts.sum(axis=0)
        pairs = zip(talks, hypotheses, strict=True)
        n_right = sum(len({name for *_, name in h}) == len(talk.names) for talk, h in pairs)
        row = [speakers, 100 * wrong / detected]
        row += [left_out(talks, speakers) if options.leave_one_out and speakers != 1 else ""]
        row += [100 * (counts[:, 0] / counts[:, 1]).max(), 100 * (wrong + missed + false) / spoken]
        row += ["" if speakers == "names" else pyannote_rate(talks, hypotheses)]
        rows.append([*row, f"{n_right} of {len(talks)}", seconds])
    header = ["Speakers", "Wrong speaker, %", "Left out", "Worst", "DER, %", "By pyannote"]
    print_table([*header, "Right number", "Seconds"], rows)
    report_strangers(talks)
    if options.model:
        report_an_hour(talks, options.model)


if __name__ == "__main__":
    main()
