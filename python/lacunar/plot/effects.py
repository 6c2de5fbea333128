"""How a model's average prediction changes along a numeric column."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lacunar.analysis.marginal import marginal as averages
from lacunar.analysis.marginal.settings import levels_of, predictor
from lacunar.analysis.source import Fits
from lacunar.errors import ModelError
from lacunar.models.base import predicted
from lacunar.native import Array
from lacunar.plot import canvas, curves
from lacunar.plot.names import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS, _MOST_IN_THE_RUG = 41, 300
# Beyond these quantiles a curve rests on few rows, and its band would set the scale.
_RANGE = (0.01, 0.99)


def marginal(
    source: Any,
    column: str,
    *,
    model: Any = None,
    by: Any = None,
    times: Any = None,
    reference: float | None = None,
    at: Any = None,
    kind: str | None = None,
    where: str | None = None,
    level: float = 0.95,
) -> "Figure":
    """The average prediction if everyone had each value of a numeric column, with a pointwise band.

    There is a curve for each group of `by` and each of `times`, and a rug of the observed values. A model
    that gives only ratios, such as a Cox model without `times`, shows those, by default against the median.

    Args:
        source, column, model, by, times, at, kind, where, level: As for `lc.marginal`.
        reference: A value of the column. The curve is then the difference from there.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        lc.plot.marginal(imps, "nodes", times=[1825]).savefig("nodes.png")
    """
    fits = Fits(source, model, where, "plot.marginal")
    compiled, number = fits.compiled, predictor(fits.compiled, column)
    if compiled.table[number].kind == "category" or levels_of(fits.each[0], number) is not None:
        raise ModelError(f"{str(column)!r} has a few levels, and no curve. lc.marginal gives a row for each.")
    observed = compiled.table[number].as_measured[fits.each[0].analysed]
    observed = np.sort(observed[~np.isnan(observed)])
    low, high = np.quantile(observed, _RANGE)
    grid = np.linspace(low, high, _POINTS) if at is None else np.unique(np.array(at, dtype=float))
    kind = compiled.kind(kind or compiled.population_kind, times)
    # A log ratio is defined only against some value of the column.
    ratio = compiled.sections[0].ratio if kind == "linear" else None
    if ratio and reference is None:
        reference = float(np.median(observed))

    options: dict[str, Any] = {"by": by, "times": times, "kind": kind, "level": level}
    if reference is None:
        table = averages(fits.result, column, at=grid, scale="mean", **options)
    else:
        table = averages(fits.result, column, at=[reference, *grid], **options)
    names = Names.of_a_fit(fits.result)
    found = _by_curve(table, str(column), reference, names)
    if ratio:
        found = {name: (x, np.exp(values)) for name, (x, values) in found.items()}

    figure, panels = curves.drawn(list(found.items()), steps=False, is_named=any(found))
    for axes in panels:
        _add_rug(axes, observed[(grid[0] <= observed) & (observed <= grid[-1])])
        if reference is not None:
            axes.axhline(1.0 if ratio else 0.0, color=canvas.GREY, linewidth=0.7)
        if ratio:
            every = np.concatenate([values.ravel() for _, values in found.values()])
            canvas.log_axis(axes, float(np.nanmin(every)), float(np.nanmax(every)), 7, "y")
    words = ratio or predicted.heading(predicted.words(compiled, kind))
    against = "" if reference is None else f"{'' if ratio else ', difference'} against {reference:g}"
    upright = f"{canvas.short(names.term(words), 40)}{against} ({100 * level:g}% CI)"
    canvas.label_all(figure, canvas.short(names.column(column), 60), upright)
    return figure


def _by_curve(
    table: pd.DataFrame, column: str, reference: float | None, called: Names
) -> dict[str, tuple[Array, Array]]:
    """Each curve's values of the column in order, and its estimate and limits there."""
    place = max(k for k, name in enumerate(table.index.names) if name == column)
    x = table.index.get_level_values(place).to_numpy(dtype=float)
    others = [
        (name, table.index.get_level_values(k)) for k, name in enumerate(table.index.names) if k != place
    ]
    names = np.array(
        [", ".join(called.setting(name, values[row]) for name, values in others) for row in range(len(x))]
    )
    values, found = table[["estimate", "conf_low", "conf_high"]].to_numpy(), {}
    for name in dict.fromkeys(names.tolist()):
        at, curve = x[names == name], values[names == name]
        if reference is not None and at.min() <= reference <= at.max():
            at, curve = np.append(at, reference), np.vstack([curve, np.zeros(3)])
        found[name] = (np.sort(at), curve[np.argsort(at)])
    return found


def _add_rug(axes: "Axes", observed: Array) -> None:
    shown = observed[:: max(len(observed) // _MOST_IN_THE_RUG, 1)]
    axes.vlines(
        shown, 0, 0.025, transform=axes.get_xaxis_transform(), color=canvas.GREY, linewidth=0.5, alpha=0.5
    )
