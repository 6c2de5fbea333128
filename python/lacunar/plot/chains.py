"""The chains, sweep by sweep."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lacunar.errors import require
from lacunar.imputation.imputations import Imputations
from lacunar.native import Array
from lacunar.plot import canvas
from lacunar.plot.access import Run
from lacunar.results.layout import with_whole_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More lines than these only darken the panel. The mean is over all chains.
MOST_CHAINS = 50


def least_settled(r_hat: "pd.Series[float]", most: int) -> list[str]:
    """The names with the largest R-hat, in their own order."""
    return list(r_hat.index[np.sort(np.argsort(-r_hat.to_numpy(), kind="stable")[:most])])


def _matching(parameters: Any, known: list[str]) -> list[str]:
    found = []
    for name in canvas.as_names("parameters", parameters):
        word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])")
        found += [name] if name in known else list(filter(word.search, known)) or [name]
    canvas.check_known(found, known, "watched parameter")
    return list(dict.fromkeys(found))


def trace(imps: Imputations, parameters: Any = None) -> "Figure":
    """A panel for each watched value, with a line for each chain and their mean.

    A panel's title has its R-hat, and is marked if the value has not settled.

    Args:
        imps: The imputations.
        parameters: Columns of `imps.trace`. A word such as "age" or "incidence" stands for all that contain
            it. By default all are drawn, or the 36 with the largest R-hat.

    Example:
        imps = lc.impute(lc.datasets.load("airquality"), seed=1)
        lc.plot.trace(imps).savefig("trace.png")
    """
    run, frame = Run(imps), imps.trace
    known = list(frame.columns)
    if not known and parameters is None:
        return canvas.message("Nothing was imputed, so there are no chains.")
    r_hat, unsettled = imps.diagnostics()["r_hat"], run.unsettled
    names = least_settled(r_hat, canvas.MOST_PANELS) if parameters is None else _matching(parameters, known)
    draws = frame.to_numpy().reshape(len(imps), imps.iterations, len(known))
    figure, panels = canvas.panels(len(names), 1.8)
    for axes, name in zip(panels, names, strict=True):
        place = known.index(name)
        _draw_chains(axes, draws[:, :, place])
        value = r_hat.iloc[place] if run.needs_sweeps else np.nan
        verdict = ", not settled" if name in unsettled else ""
        detail = "" if np.isnan(value) else f"R-hat {value:.3f}{verdict}"
        shown = run.names.term(with_whole_levels(name))
        canvas.title(axes, shown, detail, canvas.RED if name in unsettled else canvas.INK)

    line = require("matplotlib.lines", "plot").Line2D
    chains = "Chains" if len(imps) <= MOST_CHAINS else f"{MOST_CHAINS} of {len(imps):,} chains"
    entries = [
        (line([], [], color=canvas.SKY), chains),
        (line([], [], color=canvas.INK), "Mean of all chains"),
    ]
    canvas.legend(figure, entries[: len(imps)])
    cut = parameters is None and len(names) < len(known)
    which = f" (the {len(names)} least settled of {len(known)} parameters)" if cut else ""
    canvas.label_all(figure, f"Sweep{which}")
    return figure


def _draw_chains(axes: "Axes", draws: Array) -> None:
    """Draws a line for each chain and for their mean, from `draws` shaped chains by sweeps."""
    sweeps, shown = np.arange(1, draws.shape[1] + 1), draws[:MOST_CHAINS]
    if len(sweeps) == 1:
        axes.plot(np.ones(len(shown)), shown[:, 0], "o", color=canvas.SKY, alpha=0.7, markersize=4)
        axes.plot(sweeps, draws.mean(axis=0), "_", color=canvas.INK, markersize=24)
        axes.set_xticks([1])
    else:
        paths = np.stack(np.broadcast_arrays(sweeps, shown), axis=-1)
        lines = require("matplotlib.collections", "plot").LineCollection
        axes.add_collection(lines(paths, color=canvas.SKY, linewidth=0.7, alpha=max(0.3, len(shown) ** -0.3)))
        if len(draws) > 1:
            axes.plot(sweeps, draws.mean(axis=0), color=canvas.INK, linewidth=1.1)
        axes.autoscale_view()
        axes.set_xlim(1, len(sweeps))
        axes.locator_params(axis="x", nbins=4, integer=True)
    axes.locator_params(axis="y", nbins=4)
