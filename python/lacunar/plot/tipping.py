"""Estimates across the values of a sensitivity analysis."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lacunar.analysis.sensitivity import Sensitivity
from lacunar.errors import DataError, listed, require
from lacunar.native import Array
from lacunar.plot import access, canvas
from lacunar.plot.names import Names
from lacunar.results.layout import with_whole_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ("value", "estimate", "conf_low", "conf_high")
_TIPPING: dict[str, Any] = {"color": canvas.RED, "linestyle": "--", "linewidth": 1.2}


def sensitivity(result: pd.DataFrame, terms: str | Iterable[str] | None = None) -> "Figure":
    """A panel for each coefficient across a sensitivity analysis. A dashed line marks any tipping point.

    Args:
        result: What `lc.sensitivity` returns.
        terms: The coefficients to draw. A name such as "rx" stands for all its levels, in every part of the
            model.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status == 2) ~ sex + wt.loss")
        shifts = lc.sensitivity(lung, model, "wt.loss", [-10, 0, 10], term="delta", seed=1)
        lc.plot.sensitivity(shifts, "wt.loss").savefig("shifts.png")
    """
    if not isinstance(result, pd.DataFrame):
        raise DataError(f"Expected a table, not {type(result).__name__}. Pass what lc.sensitivity returns.")
    if absent := [name for name in ("term", *_COLUMNS) if name not in result.columns]:
        raise DataError(f"The table lacks {listed(absent)}. Pass what lc.sensitivity returns.")
    if result.empty:
        raise DataError("The table has no rows. Check the filter that produced it.")
    rows = result["term"].astype(str).to_numpy()
    values = np.column_stack([access.numbers(result, name) for name in _COLUMNS])
    known = list(dict.fromkeys(rows))
    names = known if terms is None else _matching(terms, known)
    figure, panels = canvas.panels(len(names))
    # A table that has been through a file is a plain frame.
    points = [result.tipping_point(name) if isinstance(result, Sensitivity) else None for name in names]
    for axes, name, point in zip(panels, names, points, strict=True):
        curve = values[rows == name]
        _draw(axes, *curve[np.argsort(curve[:, 0])].T)
        heading = Names.of_a_table(result).term(with_whole_levels(name))
        canvas.title(axes, heading, "" if point is None else f"Tipping point {point:.3g}")
        if point is not None:
            axes.axvline(point, **_TIPPING)

    line, patch = require("matplotlib.lines", "plot").Line2D, require("matplotlib.patches", "plot").Patch
    entries = [
        (line([], [], color=canvas.BLUE, marker="o", markersize=3.5), "Estimate"),
        (patch(color=canvas.BLUE, alpha=0.18, linewidth=0), "Interval"),
    ]
    if any(point is not None for point in points):
        entries.append((line([], [], **_TIPPING), "Tipping point"))
    canvas.legend(figure, entries)
    varied = result.attrs.get("varied", "Value")
    canvas.label_all(figure, textwrap.fill(canvas.short(varied, 160), 80), "Coefficient")
    return figure


def _matching(terms: str | Iterable[str], known: list[str]) -> list[str]:
    def aliases(name: str) -> set[str]:
        forms = {name, name.partition("/")[2]}
        forms |= {with_whole_levels(form) for form in forms}
        return forms | {form.partition("[")[0] for form in forms if ":" not in form}

    found = []
    for term in canvas.as_names("terms", terms):
        found += [term] if term in known else [name for name in known if term in aliases(name)] or [term]
    canvas.check_known(found, known, "term")
    return list(dict.fromkeys(found))


def _draw(axes: "Axes", at: Array, estimate: Array, low: Array, high: Array) -> None:
    axes.fill_between(at, low, high, color=canvas.BLUE, alpha=0.18, linewidth=0)
    if len(at) == 1:
        axes.vlines(at, low, high, color=canvas.BLUE, alpha=0.18, linewidth=8)
    axes.plot(at, estimate, color=canvas.BLUE, marker="o", markersize=3.5)
    bottom, top = axes.get_ylim()
    # A distant zero would squeeze the curve flat.
    if max(bottom, -top) < top - bottom:
        axes.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    axes.locator_params(nbins=5)
