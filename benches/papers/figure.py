"""Ours against the papers', a point for each row."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure


def draw(rows: pd.DataFrame, path: Path) -> None:
    figure = Figure((9, 4.2), layout="constrained")
    for axes, measure in zip(figure.subplots(1, 2), ("bias", "coverage"), strict=True):
        for right, colour, label in [
            (False, "#E69F00", "Shortcuts and wrong models"),
            (True, "#0072B2", "Right models"),
        ]:
            own = rows[rows["right"] == right]
            axes.scatter(
                own[f"{measure}_paper"], own[measure], 12, colour, alpha=0.6, linewidths=0, label=label
            )
        axes.axline((0, 0), (0.1, 0.1), color="0.5", linewidth=0.7, zorder=0)
        axes.set(xlabel="Published", ylabel="lacunar", title=measure.capitalize())
    bias = figure.axes[0]
    bias.set_xscale("symlog", linthresh=0.1)
    bias.set_yscale("symlog", linthresh=0.1)
    bias.lines[0].remove()
    bias.plot([-1, -0.1, 0.1, 3], [-1, -0.1, 0.1, 3], color="0.5", linewidth=0.7, zorder=0)
    bias.legend(frameon=False)
    figure.savefig(path, dpi=110)
