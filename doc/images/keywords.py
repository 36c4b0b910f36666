"""Draw keywords.png from the table of keyword search in benchmarks.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

HERE = Path(__file__).resolve()
blocks = (HERE.parents[1] / "benchmarks.md").read_text("utf-8").split("\n\n")
table = next(block for block in blocks if block.startswith("| Keywords"))
rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]

figure, axes = plt.subplots(figsize=(7, 2.4), layout="constrained")
methods = {"Fuzzy search of the draft": (0, "#b8c2cc"), "find_keywords": (1, "#3b6ea5")}
for label, (column, colour) in methods.items():
    places = np.arange(len(rows)) + 0.38 * (column - 0.5)
    values = [float(row[1].split(",")[column]) for row in rows]
    bars = axes.barh(places, values, 0.36, color=colour, label=label)
    axes.bar_label(bars, fmt="%.2f", padding=3, size=8)
axes.set_yticks(range(len(rows)), [row[0] for row in rows])
axes.set(xlim=(0, 1.06), xlabel="Mean average precision, from five minutes of training")
axes.invert_yaxis()
axes.tick_params(axis="y", length=0)
axes.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig(HERE.with_suffix(".png"), dpi=100)
