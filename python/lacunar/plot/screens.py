"""The volcano plot of a screen."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lacunar.errors import DataError, check_count
from lacunar.plot import access, canvas
from lacunar.plot.names import Names
from lacunar.results.quantities import check_share

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def volcano(screen: pd.DataFrame, *, term: str | None = None, fdr: float = 0.05, labels: int = 8) -> "Figure":
    """Each column's estimate against its p-value, with the discoveries in colour.

    Args:
        screen: What `lc.screen` returns.
        term: The coefficient to draw; by default, each column's first.
        fdr: The false discovery rate. A discovery has a `q_value` of at most this.
        labels: How many of the discoveries to name, from the top.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status) ~ exposure + age + sex")
        found = lc.screen(lung, model, exposures=["meal.cal", "wt.loss", "pat.karno", "ph.karno"], seed=1)
        lc.plot.volcano(found)
    """
    is_a_screen = isinstance(screen, pd.DataFrame) and list(screen.index.names) == ["column", "term"]
    if not (is_a_screen and {"estimate", "p_value", "q_value"} <= set(screen.columns)):
        raise DataError("Expected a table by column and term, with q-values. Pass what lc.screen returns.")
    fdr, labels = check_share("fdr", fdr), check_count("labels", labels, 0)
    columns, terms = (screen.index.get_level_values(level) for level in ("column", "term"))
    if term is not None:
        canvas.check_known([term], list(terms.unique()), "term")
    shown = screen[~columns.duplicated() if term is None else terms == term].dropna(subset="p_value")
    if shown.empty:
        raise DataError("No column has a p-value. Look at the screen's 'status' column for the reasons.")

    x, is_found = access.numbers(shown, "estimate"), access.numbers(shown, "q_value") <= fdr
    y = -np.log10(access.numbers(shown, "p_value").clip(np.finfo(float).tiny))
    figure = canvas.new_figure(6.0, 4.2)
    axes = canvas.styled(figure.add_subplot())
    axes.axvline(0, color=canvas.PALE, linewidth=0.8, zorder=0)
    kinds = [
        (~is_found, canvas.GREY, "Others"),
        (is_found, canvas.RED, f"q \N{LESS-THAN OR EQUAL TO} {fdr:g}"),
    ]
    points = [
        (
            axes.scatter(x[rows], y[rows], s=14, color=colour, alpha=0.7, linewidths=0),
            f"{name} ({rows.sum():,})",
        )
        for rows, colour, name in kinds
    ]
    axes.margins(0.12)
    named: list[int] = []
    called = Names.of_a_table(screen)
    for place in np.argsort(-y, kind="stable")[: min(labels, is_found.sum())]:
        # A name that would lie on another is left out.
        if all(abs(y[place] - y[k]) > np.ptp(y) / 25 or abs(x[place] - x[k]) > np.ptp(x) / 5 for k in named):
            named.append(place)
            name, point = canvas.short(called.column(shown.index[place][0]), 24), (x[place], y[place])
            label = axes.annotate(name, point, (0, 4), textcoords="offset points", parse_math=False)
            label.set(ha="center", size=canvas.SMALL)
    drawn = shown.index.get_level_values("term").unique()
    canvas.label(
        axes, f"Coefficient of {drawn[0]}" if len(drawn) == 1 else "Coefficient", "\N{MINUS SIGN}log₁₀ p"
    )
    canvas.legend(figure, points[::-1])
    return figure
