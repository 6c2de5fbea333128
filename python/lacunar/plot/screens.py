"""The volcano plot of a screen."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lacunar.errors import DataError, check_count
from lacunar.plot import access, canvas
from lacunar.plot.names import Names
from lacunar.results.quantities import check_share

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

# Where a name may go: its offset from its point, and its alignment.
_SIDES = (
    ((0, 4), "center", "bottom"),
    ((0, -4), "center", "top"),
    ((5, 0), "left", "center"),
    ((-5, 0), "right", "center"),
)


def volcano(screen: pd.DataFrame, *, term: str | None = None, fdr: float = 0.05, labels: int = 8) -> "Figure":
    """Each column's estimate against its p-value, with the discoveries in colour.

    Args:
        screen: What `lc.screen` returns, or that table read back from a file.
        term: The coefficient to draw; by default, each column's first.
        fdr: The false discovery rate. A discovery has a `q_value` of at most this.
        labels: How many of the discoveries to name, from the top. A name with no room is left out.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status) ~ exposure + age + sex")
        found = lc.screen(lung, model, exposures=["meal.cal", "wt.loss", "pat.karno", "ph.karno"], seed=1)
        lc.plot.volcano(found)
    """
    if isinstance(screen, pd.DataFrame) and {"column", "term"} <= set(screen.columns):
        screen = screen.set_index(["column", "term"])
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
    drawn = shown.index.get_level_values("term").unique()
    canvas.label(
        axes, f"Coefficient of {drawn[0]}" if len(drawn) == 1 else "Coefficient", "\N{MINUS SIGN}log₁₀ p"
    )
    canvas.legend(figure, points[::-1])
    called, order = Names.of_a_table(screen), np.argsort(-y, kind="stable")
    top = order[is_found[order]][:labels]
    _name_points(axes, [(canvas.short(called.column(shown.index[k][0]), 24), x[k], y[k]) for k in top])
    return figure


def _name_points(axes: "Axes", points: list[tuple[str, float, float]]) -> None:
    """Each name goes on the first side of its point where it covers no other."""
    if not points:
        return
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    taken: list[Bbox] = []
    for name, x, y in points:
        for offset, across, up in _SIDES:
            label = axes.annotate(name, (x, y), offset, textcoords="offset points", parse_math=False)
            label.set(ha=across, va=up, size=canvas.SMALL, in_layout=False)
            box = label.get_window_extent().padded(1)
            if not box.count_overlaps(taken):
                taken.append(box)
                break
            label.remove()
