"""Draw speakers.png: the tiers that ``speakers=2`` gives a synthetic conversation."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import skhmtsr
from skhmtsr.datasets import make_spoken_digits

train = make_spoken_digits(120, n_words=(2, 4), n_speakers=6, language="es")
model = skhmtsr.make_recognizer().fit(train.data, train.target)

talk = make_spoken_digits(20, n_words=(3, 4), n_speakers=2, first_speaker=7, language="es")
rate = talk.data[0].sample_rate
samples = np.concatenate([turn.data for turn in talk.data])
draft = skhmtsr.transcribe(model, (samples, rate), speakers=2)

figure, axes = plt.subplots(figsize=(9, 2.3), layout="constrained")
start = 0.0
for i, turn in enumerate(talk.data[:6]):
    wave = 3.1 + 0.95 * turn.data / np.abs(samples).max()
    times = start + np.arange(len(wave)) / rate
    axes.plot(times, wave, color=("#3b6ea5", "#c4762b")[i % 2], linewidth=0.4)
    start = times[-1]
for part in draft.segments:
    row, colour = {"S1": (1, "#dbe8f6"), "S2": (0, "#fbe6d0")}[part.speaker]
    if (middle := (part.start + part.end) / 2) < start:
        box = part.start, row + 0.1
        axes.add_patch(plt.Rectangle(box, part.end - part.start, 0.8, fc=colour, ec="0.5", lw=0.6))
        axes.text(middle, row + 0.48, part.text, ha="center", va="center", size=8)
axes.set_yticks([0.5, 1.5, 3.1], ["text@S2", "text@S1", "audio"])
axes.set(xlim=(0, start), ylim=(0, 4.1))
axes.set_xlabel("seconds (synthetic speech, coloured by its true speaker)")
axes.tick_params(axis="y", length=0)
axes.spines[["top", "right", "left"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
