"""The correction loop with the commands alone: error and waiting time, round after round.

    python examples/benchmarks/bench_rounds.py --data kichwa

The corpus's clips are joined into recordings with ELAN files. The first two are transcribed, and
one of them is held out. Each round fills the empty annotations of a further recording, corrects
every second one to the reference text, leaves the others unchecked, and trains again.
"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import soundfile

sys.path.insert(0, str(Path(__file__).parents[1]))

from _common import parser, print_table

from skhmtsr import datasets

EAF = """<ANNOTATION_DOCUMENT AUTHOR="" DATE="2020-01-01T00:00:00Z" FORMAT="3.0" VERSION="3.0">
<HEADER TIME_UNITS="milliseconds"><MEDIA_DESCRIPTOR MEDIA_URL="{0}" MIME_TYPE="audio/x-wav"/>
</HEADER><TIME_ORDER/><TIER LINGUISTIC_TYPE_REF="utterance" TIER_ID="tx"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="utterance" TIME_ALIGNABLE="true"/></ANNOTATION_DOCUMENT>"""
ENCODED = re.compile(r"Encoded ([\d.]+) s of speech in ([\d.]+) s")


def write_recording(path, clips, minutes, transcribed):
    """Write the next clips as a recording and an ELAN file, and return their times and texts."""
    root, waves, rows, now = ElementTree.fromstring(EAF.format(f"{path.stem}.wav")), [], [], 0
    for utterance, text in clips:
        wave, rate = soundfile.read(utterance.data, dtype="float32")
        waves.append(np.pad(wave, (0, -len(wave) % rate + rate)))  # a pause up to a whole second
        rows.append((now, now + 1000 * len(wave) // rate, text))
        now += 1000 * len(waves[-1]) // rate
        if sum(end - start for start, end, _ in rows) > 60_000 * minutes:
            break
    add = ElementTree.SubElement
    for i, (start, end, text) in enumerate(rows):
        slots = {"TIME_SLOT_REF1": f"ts{2 * i + 1}", "TIME_SLOT_REF2": f"ts{2 * i + 2}"}
        for name, value in zip(slots.values(), (start, end), strict=True):
            add(root.find("TIME_ORDER"), "TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(value))
        outer = add(root.find("TIER"), "ANNOTATION")
        inner = add(outer, "ALIGNABLE_ANNOTATION", ANNOTATION_ID=f"a{i + 1}", **slots)
        add(inner, "ANNOTATION_VALUE").text = text * transcribed
    soundfile.write(path.with_suffix(".wav"), np.concatenate(waves), rate)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
    return rows


def correct_half(path, rows):
    """Type the reference into every second segment. Return the times of those already right."""
    tree, right = ElementTree.parse(path), []
    values = list(tree.find("TIER[@TIER_ID='tx']").iter("ANNOTATION_VALUE"))
    for value, (start, end, text) in list(zip(values, rows, strict=True))[::2]:
        right += [(start + end) / 2000] * (value.text == text)
        value.text = text
    tree.write(path, "utf-8", xml_declaration=True)
    return right


def command(costs, *arguments):
    """Run a command, add its costs up, and return its output."""
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    line = [sys.executable, "-m", "skhmtsr", *map(str, arguments), "--verbose"]
    done = subprocess.run(line, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise SystemExit(done.stderr)
    costs["waiting"] += time.perf_counter() - start
    costs["cpu"] += sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
    for speech, seconds in ENCODED.findall(done.stderr):
        costs.update(speech=float(speech), encoding=float(seconds))
    return done.stdout


def play(folder, clips, encoder, first, drafts, settings):
    """Yield a row for the first model and for each round."""
    (corpus := folder / "fieldwork").mkdir()
    model = folder / "my.model"
    for number, minutes in enumerate([first, *drafts]):
        costs = Counter()
        if not number:
            paths = [corpus / f"first{i}.eaf" for i in range(2)]
            rows = [row for path in paths for row in write_recording(path, clips, minutes, True)]
            options = "--encoder", encoder, "--open-vocabulary", "--hold-out", 0.5, *settings
        else:
            story = folder / f"story{number}.eaf"
            rows, draft = write_recording(story, clips, minutes, False), story.with_suffix(".d.eaf")
            command(costs, "transcribe", model, story, "--fill", "-o", draft)
            if right := correct_half(draft, rows):
                command(costs, "confirm", draft, *(f"--at={seconds}" for seconds in right))
            draft.rename(corpus / story.name)
            story.with_suffix(".wav").rename(corpus / f"{story.stem}.wav")
            options = "--like", model
        print(command(costs, "train", corpus, *options, "-o", model), flush=True)
        told = json.loads(command(Counter(), "info", model, "--format", "json"))
        errors = (
            "{:.1%} ({:.1%} to {:.1%})".format(*told[f"{k}_error"]) for k in ("word", "character")
        )
        new = sum(end - start for start, end, _ in rows) / 1000
        times = costs["waiting"], costs["cpu"], costs["encoding"], new, costs["speech"]
        yield [number, told["trained_on"].split(", ")[1], *errors, *map(round, times)]


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--encoder", default="openai/whisper-base")
    arguments.add_argument("--first", type=float, default=2, help="minutes in each first recording")
    arguments.add_argument("--drafts", type=float, nargs="+", default=[3, 5, 7, 9], help="minutes")
    arguments.add_argument("--set", action="append", default=[], help="as for skhmtsr train")
    options = arguments.parse_args()
    if options.data is None:
        arguments.error("give --data, a folder with a train.tsv of clips")
    train = datasets.load_corpus(options.data / "train.tsv")
    clips, rows = zip(train.data, train.target, strict=True), []
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SKHMTSR_CACHE"] = f"{folder}/cache"  # starts with nothing encoded
        sizes, settings = (options.first, options.drafts), [f"--set={s}" for s in options.set]
        for row in play(Path(folder), clips, options.encoder, *sizes, settings):
            rows.append(row)
            print(*row, file=sys.stderr, flush=True)
    header = ["Round", "Transcribed", "Word error", "Character error", "Waiting, s", "CPU, s"]
    print_table([*header, "Encoding, s", "New speech, s", "Speech encoded, s"], rows)


if __name__ == "__main__":
    main()
