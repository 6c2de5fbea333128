"""The arms' mean outcomes over the visits of a trial."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lacunar.errors import DataError, ModelError, counted
from lacunar.models.multilevel.mmrm import FEW_ARMS
from lacunar.native import Array
from lacunar.plot import access, canvas, curves
from lacunar.results import quantities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def visits(imps: Any, by: str | None = None, *, level: float = 0.95) -> "Figure":
    """Each arm's mean outcome at each visit: of those observed, and of everyone after imputing, with a band.

    Args:
        imps: Imputations under an `MMRM`.
        by: The column of arms. By default it is that of their `reference`, the model's `by`, or the one
            category that the formula crosses with the visit.
        level: The confidence level of the intervals.

    Example:
        btheb = lc.datasets.load("btheb")
        model = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
        lc.plot.visits(lc.impute(btheb, model, seed=1), by="treatment").savefig("visits.png")
    """
    run = access.Run(imps)
    if (compiled := run.trial) is None:
        raise ModelError("plot.visits needs imputations that were made with an lc.MMRM.")
    by = run.arm if by is None else by
    completions = imps._completions.copy()
    timetable = compiled.model._compile(completions.table).timetable
    arms, names = (np.zeros_like(timetable.codes), ["Everyone"]) if by is None else timetable.arms(by)
    if len(names) > FEW_ARMS:
        raise DataError(f"{by!r} has {counted(len(names), 'value')}, too many to read. Name the arm.")
    timetable.require_order("plot.visits")
    response = [compiled.outcomes[0].response]
    observed = completions.table.evaluate(response)[0]
    completed = np.array([completions.evaluate(response, which)[0] for which in range(len(completions))])
    is_a_time = all(isinstance(label, int | float) for label in timetable.labels)
    at = np.array(timetable.labels, float) if is_a_time else np.arange(len(timetable), dtype=float)

    figure, entries = canvas.new_figure(6.5, 4.2), []
    axes = canvas.styled(figure.add_subplot())
    for code, name in enumerate(names):
        cells = [(arms == code) & (timetable.codes == visit) for visit in range(len(timetable))]
        curve = np.array([_pooled_mean(completed[:, rows], level) for rows in cells])
        line = curves.draw(axes, at, curve, code, steps=False)
        line.set_linestyle("-")
        seen = [_pooled_mean(observed[None, rows & ~np.isnan(observed)], level)[0] for rows in cells]
        (dotted,) = axes.plot(at, seen, ":o", color=line.get_color(), markerfacecolor="white", markersize=4)
        entries += [(line, f"{name}, with imputed"), (dotted, f"{name}, observed only")]
    axes.set_xticks(at, [canvas.short(label, 14) for label in timetable.labels], parse_math=False)
    axes.grid(True, axis="y", color=canvas.FAINT)
    visit, outcome = (canvas.short(run.names.term(name)) for name in (timetable.name, compiled.left.label))
    canvas.label(axes, visit, f"Mean {outcome} ({100 * level:g}% CI)")
    canvas.legend(figure, entries)
    return figure


def _pooled_mean(values: Array, level: float) -> list[float]:
    """Pools the mean and its confidence limits, from values shaped data sets by subjects."""
    count = values.shape[1]
    if count < 2:
        return [float(values.mean()) if count else np.nan, np.nan, np.nan]
    variances = values.var(axis=1, ddof=1, keepdims=True) / count
    pooled = quantities.pooled(values.mean(axis=1, keepdims=True), variances, count - 1, "identity")
    return [limit.item() for limit in pooled.limits(level).values()]
