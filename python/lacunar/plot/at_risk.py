"""Kaplan-Meier curves above their numbers at risk."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lacunar.analysis.kaplan_meier import kaplan_meier as estimated
from lacunar.errors import DataError, collected_warnings, counted, require
from lacunar.native import Array
from lacunar.plot import canvas, curves
from lacunar.plot.names import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def kaplan_meier(
    source: Any, formula: str, *, times: Any = None, level: float = 0.95, **options: Any
) -> "Figure":
    """The pooled Kaplan-Meier curves of up to 7 groups, with pointwise bands.

    Args:
        source, formula, level, options: As for `lc.kaplan_meier`.
        times: Where to show the numbers at risk, which are averages over the imputations. By default they are
            round times.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        lc.plot.kaplan_meier(imps, "Surv(time, status) ~ differ").savefig("curves.png")
    """
    table = estimated(source, formula, level=level, **options)
    ends: dict[object, float] = table.attrs["follow_up"]
    if len(ends) > len(canvas.COLOURS):
        raise DataError(
            f"{counted(len(ends), 'curve')} are too many to read. Merge them into at most "
            f"{len(canvas.COLOURS)} groups, or pick some with where=."
        )
    end = max(ends.values()) or 1.0
    if times is None:
        times = require("matplotlib.ticker", "plot").MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, end)
        times = times[times <= end]
    with collected_warnings():
        counts = estimated(source, formula, times=times, **options)
    ticks = counts["time"].to_numpy()[: len(counts) // len(ends)]

    height = 0.2 * (len(ends) + 1.6)
    figure = canvas.new_figure(6.8, 4.0 + height)
    grid = figure.add_gridspec(2, 1, height_ratios=[3.6, height])
    axes, below = canvas.styled(figure.add_subplot(grid[0])), canvas.styled(figure.add_subplot(grid[1]), ())
    by, called = table.attrs["by"], Names.of_a_table(table)
    is_one = len(by) == 1
    names = [called.setting(by[0], one) if is_one and not isinstance(one, str) else str(one) for one in ends]
    lines = [
        curves.draw(axes, *_steps(table[table["group"] == group], last), place, steps=True)
        for place, (group, last) in enumerate(ends.items())
    ]
    if by:
        words = [called.setting(by[0], one) for one in ends] if is_one else names
        canvas.legend(figure, list(zip(lines, words, strict=True)))
    right = max(end, ticks.max())
    axes.set(xticks=ticks, xlim=(-0.04 * right, 1.03 * right), ylim=(0, 1.02))
    axes.grid(True, axis="y", color=canvas.FAINT)
    time = canvas.short(called.term(table.attrs["time"]), 60)
    canvas.label(axes, time, f"Survival probability ({100 * level:g}% CI)")
    below.set_xlim(axes.get_xlim())
    _add_counts(below, names, ticks, counts["at_risk"].to_numpy().reshape(len(ends), -1))
    return figure


def _steps(rows: pd.DataFrame, end: float) -> curves.Curve:
    """Extends a curve back to a survival of one at time zero, and on to the end of follow-up."""
    values = np.vstack([np.ones(3), rows[["estimate", "conf_low", "conf_high"]].to_numpy()])
    return np.concatenate([[0.0], rows["time"], [end]]), np.vstack([values, values[-1]])


def _add_counts(axes: "Axes", names: list[str], times: Array, counts: Array) -> None:
    axes.set(ylim=(len(names) - 0.5, -0.5), xticks=[])
    axes.set_yticks(range(len(names)), [canvas.short(name, 24) for name in names], **canvas.PLAIN)
    axes.tick_params(length=0)
    canvas.title(axes, "Number at risk")
    for place, (label, row) in enumerate(zip(axes.get_yticklabels(), counts, strict=True)):
        label.set_color(canvas.COLOURS[place])
        for time, count in zip(times, row, strict=True):
            axes.text(
                time, place, f"{count:,.0f}", ha="center", va="center", size=canvas.SMALL, color=canvas.INK
            )
