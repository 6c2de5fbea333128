"""The forest plot."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from lacunar.errors import ModelError, require, suggest
from lacunar.native import Array
from lacunar.plot import access, canvas
from lacunar.plot.names import Names
from lacunar.results.pooled import Pooled
from lacunar.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vPX*"
# An interval wider than this on the log scale comes of separation, and would flatten all the others.
_WIDEST = math.log(1e6)
# Logarithms beyond this would overflow once the axis is padded.
_EXTREME = 300.0


@dataclass
class _Panel:
    heading: str
    ratios: bool
    units: list[str] = field(default_factory=list)
    # By term, then by the fit's number: the estimate and its limits, before any exponential.
    rows: dict[str, dict[int, Array]] = field(default_factory=dict)

    def shown(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.ratios else values


def forest(
    fits: Any,
    terms: str | Iterable[str] | None = None,
    *,
    exp: bool | None = None,
    intercept: bool = False,
    level: float = 0.95,
) -> "Figure":
    """Estimates with their intervals. Each part of a model, such as a cure model's incidence, has a panel.

    An interval that spans more than a millionfold ratio ends in arrows, and does not stretch the axis.

    Args:
        fits: One fit, a list of fits, or a dict from labels to fits.
        terms: Those to draw, named as in `fit.test`: "rx" stands for all its levels.
        exp: By default odds, hazard and rate ratios go on a logarithmic axis. False draws the coefficients,
            and True draws ratios for any fit.
        intercept: Whether to draw the intercepts, which are otherwise left out unless `terms` names them.
        level: The confidence level of the intervals.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        fits = {"Imputed": imps.fit(), "Complete cases": imps.model.fit(colon, missing="drop")}
        lc.plot.forest(fits).savefig("forest.png")
    """
    labelled = _labelled(fits)
    results = [fit for _, fit in labelled]
    panels = _panels(results, _chosen(results, terms, intercept), exp, level)
    pitch = 0.12 + 0.16 * len(results)
    heights = [pitch * len(panel.rows) + 0.1 for panel in panels]
    names = Names({name: label for fit in results for name, label in Names.of_a_fit(fit).labels.items()})
    terms_shown = [[canvas.short(names.term(term), 60) for term in panel.rows] for panel in panels]
    longest = max(len(term) for shown in terms_shown for term in shown)
    figure = canvas.new_figure(6.0 + 0.07 * longest, sum(heights) + 0.8 * len(panels) + 0.1 * len(results))
    grid = figure.add_gridspec(len(panels), 1, height_ratios=heights)
    for place, panel in enumerate(panels):
        axes = canvas.styled(figure.add_subplot(grid[place]), ("bottom",))
        _draw_frame(axes, panel, terms_shown[place], f"{100 * level:g}% CI")
        _draw_intervals(axes, panel, len(results))
    if len(results) > 1 or isinstance(fits, Mapping):
        line = require("matplotlib.lines", "plot").Line2D
        canvas.legend(figure, [(line([], [], **_style(k)), name) for k, (name, _) in enumerate(labelled)])
    return figure


def _labelled(fits: Any) -> list[tuple[str, Result]]:
    if not isinstance(fits, Mapping):
        # Imputations and frames can be iterated too, but their own type makes the clearer message.
        several = isinstance(fits, Iterable) and not any(hasattr(fits, name) for name in ("fit", "columns"))
        numbered = enumerate(fits if several else [fits], 1)
        fits = {f"Fit {k} (pooled)" if isinstance(fit, Pooled) else f"Fit {k}": fit for k, fit in numbered}
    if not fits:
        raise ModelError("There are no fits to draw. Give a fit, a list of fits, or a dict of them.")
    return [(str(name), access.checked_fit(fit)) for name, fit in fits.items()]


def _chosen(fits: list[Result], terms: str | Iterable[str] | None, intercept: bool) -> list[str]:
    """The printed labels of the coefficients to draw. A term needs to be in only one of the fits."""
    layouts = [access.layout(fit) for fit in fits]
    names = list(dict.fromkeys(label for layout in layouts for label in layout.printed.values()))
    if not names:
        raise ModelError("The fit has no coefficients to draw. Add a term to the model.")
    intercepts = [name for name in names if name.rpartition("/")[2] in ("Intercept", "const")]
    if terms is None:
        return [name for name in names if intercept or name not in intercepts] or names
    chosen = intercepts if intercept else []
    for term in canvas.as_names("terms", terms):
        found = []
        for layout in layouts:
            try:
                found += [layout.printed[name] for name in layout.coefficients(term)]
            except ModelError:
                continue
        if not found:
            raise ModelError(f"No fit has the term {term!r}. {suggest(term, names)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _panels(fits: list[Result], chosen: list[str], exp: bool | None, level: float) -> list[_Panel]:
    """Makes a panel for each section and scale, so that ratios never share an axis with coefficients."""
    columns = ["estimate", "conf_low", "conf_high"]
    # By label, so that a level has one row whether a fit saw it as an integer or as a float.
    tables = [fit.table(level=level)[columns].rename(index=access.layout(fit).printed) for fit in fits]
    panels: dict[tuple[str, bool], _Panel] = {}
    for name in chosen:
        for number, (fit, table) in enumerate(zip(fits, tables, strict=True)):
            for section in access.layout(fit).sections:
                if name in table.index and name.startswith(section.prefix):
                    ratios = bool(section.ratio if exp is None else exp)
                    panel = panels.setdefault((section.prefix, ratios), _Panel(section.heading, ratios))
                    logged = f"Log {section.ratio.lower()}" if section.ratio else "Estimate"
                    panel.units.append((section.ratio or "exp(estimate)") if ratios else logged)
                    row = panel.rows.setdefault(name.removeprefix(section.prefix), {})
                    row[number] = table.loc[name].to_numpy(dtype=float)
    return list(panels.values())


def _style(number: int) -> dict[str, Any]:
    colour, marker = canvas.COLOURS[number % len(canvas.COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.4}


def _span(panel: _Panel) -> tuple[float, float]:
    """The ends of the axis, before any exponential."""
    values = np.array([row for by_fit in panel.rows.values() for row in by_fit.values()])
    values = values[np.isfinite(values).all(axis=1)]
    if panel.ratios:
        values = values[values[:, 2] - values[:, 1] < _WIDEST].clip(-_EXTREME, _EXTREME)
    low, high = values.min(initial=0.0), values.max(initial=0.0)
    pad = 0.05 * (high - low) or 1.0
    return low - pad, high + pad


def _draw_frame(axes: "Axes", panel: _Panel, labels: list[str], interval: str) -> None:
    low, high = panel.shown(np.array(_span(panel)))
    if panel.ratios:
        canvas.log_axis(axes, low, high, 7)
    axes.set(xlim=(low, high), ylim=(len(panel.rows) - 0.5, -0.5))
    axes.axvline(float(panel.ratios), color=canvas.GREY, linewidth=0.8, zorder=1)
    for place in range(0, len(panel.rows), 2):
        axes.axhspan(place - 0.5, place + 0.5, color=canvas.FAINT, alpha=0.6, linewidth=0, zorder=0)
    axes.set_yticks(range(len(labels)), labels, size=canvas.TEXT, **canvas.PLAIN)
    axes.tick_params(axis="y", length=0)
    canvas.label(axes, f"{' or '.join(dict.fromkeys(panel.units))} ({interval})")
    axes.set_title(panel.heading, loc="left", size=canvas.TEXT + 1, weight="bold", color=canvas.INK)


def _words(values: Array) -> str:
    if np.isnan(values[0]):
        return "not estimable"
    # Enough decimals to tell the limits apart, as a ratio per year of age needs.
    width = values[2] - values[1] if np.isfinite(values).all() else 1.0
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 0, 6)) if 0 < width < 0.1 else 2
    low, high = 0.5 * 10.0**-decimals, 1e5
    texts = [f"{v:.{decimals}f}" if v == 0 or low <= abs(v) < high else f"{v:.2g}" for v in values]
    return "{} ({} to {})".format(*texts).replace("inf", "∞")


def _draw_intervals(axes: "Axes", panel: _Panel, count: int) -> None:
    ends = _span(panel)
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center", "size": canvas.SMALL}
    for number in range(count):
        rows = [
            (place, by_fit[number]) for place, by_fit in enumerate(panel.rows.values()) if number in by_fit
        ]
        if not rows:
            continue
        style, values = _style(number), np.array([row for _, row in rows])
        y = np.array([place for place, _ in rows]) + (number - (count - 1) / 2) / (count + 0.6)
        x = panel.shown(values.clip(*ends))
        axes.hlines(y, x[:, 1], x[:, 2], color=style["color"], linewidth=style["linewidth"])
        inside = (ends[0] <= values[:, 0]) & (values[:, 0] <= ends[1])
        axes.plot(x[inside, 0], y[inside], linestyle="", **style)
        for cut, end, arrow in (
            (values[:, 1] < ends[0], ends[0], "<"),
            (values[:, 2] > ends[1], ends[1], ">"),
        ):
            if cut.any():
                at = np.full(cut.sum(), panel.shown(np.array(end)))
                axes.plot(at, y[cut], arrow, color=style["color"], markersize=5, clip_on=False)
        for height, row in zip(y, panel.shown(values), strict=True):
            axes.text(1.025, height, _words(row), color=canvas.INK, **beside)
