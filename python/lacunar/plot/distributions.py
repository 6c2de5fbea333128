"""Observed values against imputed ones."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lacunar.errors import DataError, require
from lacunar.imputation.imputations import Imputations
from lacunar.native import Array
from lacunar.plot import canvas
from lacunar.plot.access import Filled, Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LEVELS = 8


def most_missing(run: Run, most: int) -> list[str]:
    """The imputed columns with the most gaps, in the order of the data."""
    kept = sorted(run.filled, key=lambda name: -len(run.filled[name].column.gaps))[:most]
    return [name for name in run.filled if name in kept]


def is_discrete(filled: Filled) -> bool:
    """Whether the column is shown by its levels, and not as a histogram."""
    column = filled.column
    if column.kind in ("date", "duration"):
        return False
    if column.kind in ("category", "boolean"):
        return True
    # A few draws from a continuous model are not levels, however few values were observed.
    new = np.setdiff1d(filled.draws, column.distinct)
    return len(column.distinct) + len(new) <= MOST_LEVELS and not (new % 1).any()


def level_name(filled: Filled, value: float) -> str:
    """What the user would call this value of a discrete column."""
    return (
        str(filled.column.label(value)) if filled.column.kind in ("category", "boolean") else f"{value:.10g}"
    )


def imputed(imps: Imputations, columns: Any = None) -> "Figure":
    """A panel for each imputed column: its observed values, and its imputed ones from all imputations.

    Numbers are histograms on the same bins, on a logarithmic axis if they are positive with a long tail.
    Categories, and numbers with at most 8 values, are bars. Values set by `otherwise` count as imputed.

    Args:
        imps: The imputations.
        columns: By default every imputed column, or the 36 with the most gaps.

    Example:
        imps = lc.impute(lc.datasets.load("airquality"), seed=1)
        lc.plot.imputed(imps).savefig("imputed.png")
    """
    run = Run(imps)
    names = most_missing(run, canvas.MOST_PANELS) if columns is None else canvas.as_names("columns", columns)
    for name in names:
        run.frame.position(name)
        if name not in run.filled:
            gaps = run.frame.has_gaps(name)
            cause = "took no part in the imputation" if gaps else "has no missing values"
            remedy = "Impute again with it in auxiliary=." if gaps else "Leave it out."
            raise DataError(f"Column {name!r} {cause}, so it has no imputed values to draw. {remedy}")
    if not names:
        return canvas.message("No column was imputed.")
    figure, panels = canvas.panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        filled = run.filled[name]
        (_draw_bars if is_discrete(filled) else _draw_histograms)(axes, filled)
        detail = f"{len(filled.observed):,} observed, {len(filled.column.gaps):,} imputed"
        canvas.title(axes, run.names.column(name) + " (days)" * (filled.column.kind == "duration"), detail)
    patch = require("matplotlib.patches", "plot").Patch
    canvas.legend(figure, [(patch(color=canvas.PALE), "Observed"), (patch(color=canvas.RED), "Imputed")])
    if columns is None and len(names) < len(run.filled):
        canvas.label_all(figure, f"The {len(names)} columns with the most gaps, of {len(run.filled)}")
    return figure


def _percent_ticks() -> Any:
    return require("matplotlib.ticker", "plot").FuncFormatter(lambda share, _: f"{100 * share:.3g}%")


def _bins(observed: Array, draws: Array) -> int:
    return int(np.clip(2 * min(len(observed), draws.size) ** (1 / 3), 8, 30))


def _edges(observed: Array, draws: Array) -> Array:
    low, high = min(observed.min(), draws.min()), max(observed.max(), draws.max())
    count = _bins(observed, draws)
    step = np.diff(np.unique(observed)).min(initial=np.inf)
    if step <= high - low < 200 * step and np.allclose(np.round(n := (observed - observed[0]) / step), n):
        # Values on a grid need bins that each hold as many of its points, or the bars alternate.
        width = step * math.ceil((high - low) / step / count)
        edge = observed.min() - step / 2
    else:
        width, edge = (high - low) / count or 1.0, observed.min()
    # An edge at the lowest observed value shows which imputed ones fall below it, such as negative counts.
    edges: Array = edge + width * np.arange(
        math.floor((low - edge) / width), math.ceil((high - edge) / width) + 1
    )
    return np.concatenate([[min(edges[0], low)], edges[1:-1], [max(edges[-1], high, edges[0] + width)]])


def _draw_histograms(axes: "Axes", filled: Filled) -> None:
    observed, draws = filled.observed, filled.draws.ravel()
    both = np.concatenate([observed, draws])
    low, middle, high = np.quantile(both, [0, 0.5, 1])
    # On a linear axis, so long a tail would leave most values in the first bin.
    skewed = filled.column.kind != "date" and 0 < 20 * low < high and 20 * (middle - low) < high - low
    edges = np.geomspace(low, high, _bins(observed, draws) + 1) if skewed else _edges(observed, draws)
    seen, drawn = (np.histogram(values, edges)[0] / len(values) for values in (observed, draws))
    if filled.column.kind == "date":
        dates = require("matplotlib.dates", "plot")
        edges = edges + dates.date2num(np.datetime64(0, "D"))
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif skewed:
        canvas.log_axis(axes, low, high, 5)
        axes.set_xlabel("Log scale", size=canvas.SMALL, color=canvas.GREY, labelpad=1)
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.stairs(seen, edges, fill=True, color=canvas.PALE)
    axes.stairs(drawn, edges, color=canvas.RED, linewidth=1.5)
    axes.locator_params(axis="y", nbins=4)
    axes.yaxis.set_major_formatter(_percent_ticks())


def _draw_bars(axes: "Axes", filled: Filled) -> None:
    levels = np.union1d(filled.column.distinct, filled.draws)
    both = (filled.observed, filled.draws.ravel())
    shares = np.array([np.bincount(levels.searchsorted(v), minlength=len(levels)) / len(v) for v in both])
    labels = [canvas.short(level_name(filled, value), 16) for value in levels]
    if len(levels) > MOST_LEVELS:
        kept = np.sort(np.argsort(-shares.max(axis=0), kind="stable")[: MOST_LEVELS - 1])
        labels = [*(labels[place] for place in kept), f"{len(levels) - len(kept)} others"]
        shares = np.column_stack([shares[:, kept], np.delete(shares, kept, axis=1).sum(axis=1)])
    places = np.arange(len(labels))
    axes.barh(places - 0.19, shares[0], 0.38, color=canvas.PALE)
    axes.barh(places + 0.19, shares[1], 0.38, color=canvas.RED)
    axes.set_yticks(places, labels, **canvas.PLAIN)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(_percent_ticks())
