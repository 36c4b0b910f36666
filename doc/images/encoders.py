"""Draw encoders.png from the first table of errors in benchmarks.md."""

from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).resolve()
TICKS = 5, 15, 30, 60
MOST_MINUTES = {"Kichwa": 60, "Yoruba": 30, "Malayalam": 45}
STYLES = {"Frozen": "C0o-", "Fine-tuned": "C1D-", "CTC head": "C7s--"}

section = (HERE.parents[1] / "benchmarks.md").read_text("utf-8").split("## Minutes of speech")[1]
table = next(block for block in section.split("\n\n") if block.startswith("|"))
errors, language = {}, ""
for line in table.splitlines()[2:]:
    named, system, *cells = (cell.strip() for cell in line.split("|")[1:-1])
    language = named or language
    pairs = zip((5, 15, MOST_MINUTES[language]), cells, strict=True)
    points = [(minutes, *map(float, cell.split("/"))) for minutes, cell in pairs if cell]
    errors.setdefault(language, {})[system] = points

figure, panels = plt.subplots(2, 3, figsize=(9, 5), sharex=True, sharey="row", layout="constrained")
for column, (language, systems) in zip(panels.T, errors.items(), strict=True):
    for system, points in systems.items():
        minutes, *rates = zip(*points, strict=True)
        for axes, rate in zip(column, rates, strict=True):
            axes.semilogx(minutes, rate, STYLES[system], markersize=4, label=system)
    column[0].set_title(language)
    column[1].set_xlabel("Transcribed minutes")
for row, label in zip(panels, ("Word error, %", "Character error, %"), strict=True):
    row[0].set(ylabel=label, ylim=(0, None))
for axes in panels.flat:
    axes.set_xticks(TICKS, map(str, TICKS))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig(HERE.with_suffix(".png"), dpi=100)
