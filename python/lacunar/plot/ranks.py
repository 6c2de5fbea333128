"""Where observed values fall among their draws, once they are hidden and imputed."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lacunar.errors import counted, require
from lacunar.imputation.checks.held_out import Redrawn
from lacunar.imputation.imputations import Imputations
from lacunar.plot import canvas
from lacunar.plot.access import Run
from lacunar.plot.distributions import most_missing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The band holds a bar 99 times in 100.
_STANDARD_ERRORS = 2.58


def check(imps: Imputations, columns: Any = None) -> "Figure":
    """A panel for each column of `imps.check()`: the ranks of its hidden values among their draws.

    The bars are level if the model is right. A U means that the draws are too narrow, a hump that they are
    too wide, and a slope that they are shifted or skewed. The two end bars lie outside the 90% range.

    Args:
        imps: The imputations.
        columns: By default every imputed column, or the 36 with the most gaps.

    Example:
        imps = lc.impute(lc.datasets.load("airquality"), seed=1)
        lc.plot.check(imps).savefig("check.png")
    """
    run = Run(imps)
    names = most_missing(run, canvas.MOST_PANELS) if columns is None else canvas.as_names("columns", columns)
    canvas.check_known(names, run.filled, "imputed column")
    if not names:
        return canvas.message("No column was imputed.")
    figure, panels = canvas.panels(len(names))
    redrawn = run.held_out.redrawn
    for axes, name in zip(panels, names, strict=True):
        if name in redrawn:
            _draw_ranks(axes, redrawn[name])
            found = redrawn[name].statistics()
            detail = f"{found['coverage']:.0%} of {counted(found['cells'], 'cell')} covered"
        else:
            axes.set_axis_off()
            detail = "Not checked"
        canvas.title(axes, run.names.column(name), detail)
    patch = require("matplotlib.patches", "plot").Patch
    entries = [(canvas.BLUE, "Inside the 90% range"), (canvas.RED, "Outside"), (canvas.PALE, "Chance")]
    canvas.legend(figure, [(patch(color=colour), words) for colour, words in entries])
    cut = columns is None and len(names) < len(run.filled)
    which = f" (the {len(names)} columns with the most gaps, of {len(run.filled)})" if cut else ""
    canvas.label_all(figure, f"Rank of the hidden value among its draws{which}", "Percent of cells")
    return figure


def _draw_ranks(axes: "Axes", redrawn: Redrawn) -> None:
    percents = 100 * redrawn.ranks
    count = len(percents)
    level = 100 / count
    chance = _STANDARD_ERRORS * np.sqrt(level * (100 - level) / len(redrawn.actual))
    axes.axhspan(max(level - chance, 0), level + chance, color=canvas.PALE, alpha=0.6, linewidth=0, zorder=0)
    colours = [canvas.RED, *[canvas.BLUE] * (count - 2), canvas.RED]
    axes.bar(np.arange(1, count + 1), percents, 0.7, color=colours)
    axes.axhline(level, color=canvas.INK, linewidth=0.7)
    axes.set_xticks([1, count], ["Lowest", "Highest"])
    axes.locator_params(axis="y", nbins=4)
