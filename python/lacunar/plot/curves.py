"""Curves with bands, and a model's curves of survival and incidence."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lacunar.analysis.source import Fits
from lacunar.data.frames import Frame, as_frame
from lacunar.errors import DataError, ModelError, counted
from lacunar.native import Array
from lacunar.plot import access, canvas
from lacunar.plot.names import Names
from lacunar.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# A dash pattern for each curve. The bands of more curves hide one another, so each then gets a panel.
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MOST_NAMING_COLUMNS, _FEW_TIMES = 3, 12

# Values along the axis in order, and a row with the estimate and its limits for each.
Curve = tuple[Array, Array]


def survival(
    fit: Result, data: Any, times: Any = None, labels: Any = None, *, level: float = 0.95
) -> "Figure":
    """Predicted survival curves, with pointwise bands. Up to 5 share a panel, and up to 36 get one each.

    Args:
        fit: A fit of a survival model, such as `Cox` or `Cure`.
        data: A table of covariates, with a row for each curve.
        times: Those to join by straight lines. By default a curve steps at every event time.
        labels: One for each row, or the name of a column that holds them. By default they are the index,
            unless that is integer, or else show how the rows differ.
        level: The confidence level of the intervals.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        lc.plot.survival(imps.fit(), colon.head(3)).savefig("survival.png")
    """
    fit, frame = access.checked_fit(fit), as_frame(data)
    if frame.rows > canvas.MOST_PANELS:
        raise DataError(
            f"Each row is a curve, and {counted(frame.rows, 'row')} are too many to read. Pass at most "
            f"{canvas.MOST_PANELS}, such as one for each treatment with the other columns at typical values."
        )
    names = _default_labels(frame, Names.of_a_fit(fit)) if labels is None else _given_labels(frame, labels)
    at, curves = _predicted(fit, frame, times, level, "survival")
    named = [(name, (at, curve)) for name, curve in zip(names, curves, strict=True)]
    figure, panels = drawn(named, steps=times is None, is_named=frame.rows > 1 or labels is not None)
    for axes in panels:
        axes.set(xlim=(0, 1.02 * at[-1] or 1), ylim=(0, 1.02))
    canvas.label_all(figure, _time(fit), f"Survival probability ({100 * level:g}% CI)")
    return figure


def incidence(
    fit: Result, data: Any, times: Any = None, labels: Any = None, *, level: float = 0.95
) -> "Figure":
    """The cumulative incidence of each competing risk, in a panel of its own.

    Args:
        fit: A fit of a `CompetingRisks` model.
        data, times, labels, level: As for `survival`.

    Example:
        mgus = lc.datasets.load("mgus")
        fit = lc.CompetingRisks("Surv(time, cause) ~ age", censored="censored").fit(mgus)
        lc.plot.incidence(fit, mgus.head(2)).savefig("incidence.png")
    """
    fit, frame = access.checked_fit(fit), as_frame(data)
    if frame.rows > len(_DASHES):
        raise DataError(
            f"Each row is a curve, and {counted(frame.rows, 'row')} are too many to read. Pass at most "
            f"{len(_DASHES)}."
        )
    names = _default_labels(frame, Names.of_a_fit(fit)) if labels is None else _given_labels(frame, labels)
    at, curves = _predicted(fit, frame, times, level, "incidence")
    headings = [section.heading for section in access.layout(fit).sections]
    figure, panels = canvas.panels(len(headings), 2.6)
    for axes, heading, of_cause in zip(
        panels, headings, curves.reshape(frame.rows, len(panels), -1, 3).swapaxes(0, 1), strict=True
    ):
        lines = [draw(axes, at, curve, k, times is None) for k, curve in enumerate(of_cause)]
        axes.set(xlim=(0, 1.02 * at[-1] or 1), ylim=(0, min(1.05 * np.nanmax(curves), 1.02) or 1))
        axes.grid(True, axis="y", color=canvas.FAINT)
        canvas.title(axes, heading)
    if frame.rows > 1 or labels is not None:
        canvas.legend(figure, list(zip(lines, names, strict=True)))
    canvas.label_all(figure, _time(fit), f"Cumulative incidence ({100 * level:g}% CI)")
    return figure


def drawn(curves: Sequence[tuple[str, Curve]], steps: bool, is_named: bool) -> tuple["Figure", list["Axes"]]:
    """Draws curves with their bands. A few share a panel, and more get one each, on common axes."""
    if len(curves) > canvas.MOST_PANELS:
        raise DataError(
            f"{counted(len(curves), 'curve')} are too many to read. Ask for at most {canvas.MOST_PANELS}."
        )
    if len(curves) <= len(_DASHES):
        figure = canvas.new_figure(6.5, 4.2)
        panels = [canvas.styled(figure.add_subplot())]
        lines = [(draw(panels[0], *curve, k, steps), name) for k, (name, curve) in enumerate(curves)]
        if is_named:
            canvas.legend(figure, lines)
    else:
        figure, panels = canvas.panels(len(curves), 1.8)
        for axes, (name, curve) in zip(panels, curves, strict=True):
            if axes is not panels[0]:
                axes.sharey(panels[0])
            draw(axes, *curve, 0, steps)
            canvas.title(axes, name)
            axes.locator_params(nbins=4)
    for axes in panels:
        axes.grid(True, axis="y", color=canvas.FAINT)
    return figure, panels


def _predicted(fit: Result, frame: Frame, times: Any, level: float, kind: str) -> tuple[Array, Array]:
    """The times in order, and for each row, any cause and each time the estimate and its limits."""
    if fit._prediction_kinds and kind not in fit._prediction_kinds:
        models = "an lc.Cox or an lc.Cure model" if kind == "survival" else "lc.CompetingRisks"
        raise ModelError(f"This model has no {kind} curve. Fit {models}.")
    table = fit.predict(frame.native, kind=kind, times=times, level=level)
    count = frame.rows * (len(access.layout(fit).sections) if kind == "incidence" else 1)
    at = table.index.get_level_values(-1).to_numpy(dtype=float)[: len(table) // count]
    curves = table[["estimate", "conf_low", "conf_high"]].to_numpy().reshape(count, len(at), 3)
    at, firsts = np.unique(at, return_index=True)
    curves = curves[:, firsts]
    if times is None and not (at[:1] == 0).any():
        at_first = np.full((count, 1, 3), 1.0 if kind == "survival" else 0.0)
        return np.append(0.0, at), np.concatenate([at_first, curves], axis=1)
    return at, curves


def _given_labels(frame: Frame, labels: Any) -> list[str]:
    if isinstance(labels, str) and (labels in frame.names or frame.rows > 1):
        labels = frame.labels(labels, range(frame.rows))
    names = list(
        map(str, labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels])
    )
    if len(names) != frame.rows:
        raise DataError(
            f"There are {counted(frame.rows, 'row')} but {counted(len(names), 'label')}. "
            "Give one label for each row, or the name of a column."
        )
    return names


def _time(fit: Result) -> str:
    follow_up, names = Fits(fit, None, None, "plot").compiled.follow_up, Names.of_a_fit(fit)
    time = follow_up.names[0] if follow_up else ""
    return "Time" if names.term(time) == time else canvas.short(names.term(time), 60)


def _default_labels(frame: Frame, names: Names) -> list[str]:
    index = frame.index
    if not pd.api.types.is_integer_dtype(index):
        return list(map(str, index))
    columns = [
        [names.setting(name, value) for value in values]
        for name in frame.names
        if frame.names.count(name) == 1 and (values := frame.labels(name, range(frame.rows)))
    ]
    varying = [column for column in columns if len(set(column)) > 1]
    if 0 < len(varying) <= _MOST_NAMING_COLUMNS:
        return [", ".join(row) for row in zip(*varying, strict=True)]
    return [f"Row {name}" for name in index]


def draw(axes: "Axes", at: Array, curve: Array, number: int, steps: bool) -> "Line2D":
    """Draws one curve and its band, in the colour and the dashes that have this number."""
    colour, (estimate, low, high) = canvas.COLOURS[number], curve.T
    axes.fill_between(at, low, high, step="post" if steps else None, color=colour, alpha=0.15, linewidth=0)
    if len(at) == 1:
        axes.vlines(at, low, high, color=colour)
    marker = "o" if not steps and len(at) <= _FEW_TIMES else ""
    style: dict[str, Any] = {
        "color": colour,
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": marker,
        "markersize": 4,
    }
    return axes.plot(at, estimate, drawstyle="steps-post" if steps else "default", **style)[0]
