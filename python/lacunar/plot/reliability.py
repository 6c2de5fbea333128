"""Calibration: what happened, against what was predicted."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lacunar.analysis.prediction.cohort import Cohort
from lacunar.analysis.prediction.measures import Censoring, Judged, Measured, mean
from lacunar.data.columns import Positions
from lacunar.errors import ModelError, check_count
from lacunar.native import Array
from lacunar.plot import canvas
from lacunar.plot.names import Names
from lacunar.results import quantities

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The share of the rows that each point of the smooth curve is fitted to, and how many points it has.
_SPAN, _POINTS = 2 / 3, 40


class _Panel(NamedTuple):
    """One cause by one time, or else the mean of a regression."""

    cohort: Cohort
    cause: int = 0
    place: int | None = None

    def predicted(self, rows: Judged) -> Array:
        return rows.expected[:, 0] if self.place is None else rows.risks[:, self.cause, self.place]

    def outcomes(self, rows: Judged) -> tuple[Array, Array, Measured]:
        """Each row's outcome and weight, and their mean: with censoring, Aalen and Johansen's."""
        y = rows.observed[:, self.cause]
        if self.place is None:
            return y, rows.weights, mean(y, rows.weights)
        time = self.cohort.times[self.place]
        censoring = Censoring(rows.exit, rows.observed.sum(axis=1), rows.weights, time)
        y = y * censoring.happened
        if not np.isclose(censoring.weights.sum(), rows.weights.sum()):
            # The last of these rows was censored too early to tell.
            return y, censoring.weights, Measured(np.nan, np.zeros(len(y)))
        return y, censoring.weights, censoring.allowed_for(mean(y, censoring.weights))

    def groups(self, count: int) -> tuple[Array, dict[str, Array]]:
        """The mean prediction and the outcome with its interval, in groups of rows by their prediction."""
        cohort, found = self.cohort, np.full((3, len(self.cohort.judged), count), np.nan)
        for which, rows in enumerate(cohort.judged):
            predicted = self.predicted(rows)
            for group, members in enumerate(_by_quantile(predicted, count)):
                if len(members):
                    observed, influence = self.outcomes(rows.take(members))[2], np.zeros(len(predicted))
                    influence[members] = observed.influence
                    centre = mean(predicted[members], rows.weights[members]).value
                    found[:, which, group] = centre, observed.value, cohort.variance(influence)
        centres, values, variances = found[:, :, np.isfinite(found).all(axis=(0, 1))]
        scale = "logit" if cohort.score.link == "hazards" else cohort.score.link
        pooled = quantities.pooled(*quantities.linked(values, variances, scale), cohort.df, scale)
        return centres.mean(axis=0), pooled.limits(0.95)

    def smooth(self) -> tuple[Array, Array]:
        """A local linear regression with tricube weights, over the middle 98% of the predictions."""
        x = np.concatenate([self.predicted(rows) for rows in self.cohort.judged])
        y, weights = np.concatenate([self.outcomes(rows)[:2] for rows in self.cohort.judged], axis=1)
        grid, fitted = np.linspace(np.quantile(x, 0.01), np.quantile(x, 0.99), _POINTS), []
        with np.errstate(all="ignore"):
            for point in grid:
                distances = np.abs(x - point)
                near = weights * (1 - np.minimum(distances / np.quantile(distances, _SPAN), 1) ** 3) ** 3
                centre, level = mean(x, near).value, mean(y, near).value
                slope = (near * (x - centre) * (y - level)).sum() / (near * (x - centre) ** 2).sum()
                fitted.append(level + slope * (point - centre))
        return grid, np.array(fitted)


def calibration(source: Any, fit: Any = None, *, times: Any = None, groups: int = 10) -> "Figure":
    """Observed against predicted outcomes, in groups with 95% intervals and as a smooth curve.

    A well calibrated model follows the diagonal. A flatter curve means that its predictions are too extreme.
    A survival model has a panel for each time and cause.

    Args:
        source, fit: As for `performance`.
        times: For a survival model, the times by which risks are judged; by default the median follow-up.
        groups: How many groups of equal size to divide the rows into, by their predictions.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon[:600], lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        lc.plot.calibration(colon[600:], imps.fit(), times=[365, 1825]).savefig("calibration.png")
    """
    groups = check_count("groups", groups, 2)
    cohort = Cohort.of(source, None, fit, None, times, "calibration", needs_times=True)
    score, names = cohort.score, Names(cohort.variable_labels)
    if score.link == "ordinal":
        raise ModelError(
            "An ordinal model has no one prediction to calibrate. Use a logistic model of a cut."
        )
    wanted = {"": _Panel(cohort)}
    if score.link == "hazards":
        causes = [f"{label} by" for label in score.labels] or ["By"]
        wanted = {
            f"{words} {names.term(score.outcome.time_label)} {time:g}": _Panel(cohort, cause, place)
            for cause, words in enumerate(causes)
            for place, time in enumerate(cohort.times)
        }
    if len(wanted) > canvas.MOST_PANELS:
        raise ModelError(f"That would take {len(wanted)} panels. Give fewer times.")
    figure, panels = canvas.panels(len(wanted), 2.8)
    for axes, (words, panel) in zip(panels, wanted.items(), strict=True):
        entries = _draw(axes, panel, groups)
        canvas.title(axes, words, "On the rows that it was fitted to" if cohort.is_apparent else "")
    canvas.legend(figure, entries)
    outcome = canvas.short(names.term(score.outcome.label))
    what = "risk" if score.link in ("logit", "hazards") else f"mean of {outcome}"
    canvas.label_all(figure, f"Predicted {what}", f"Observed {what}")
    return figure


def _by_quantile(values: Array, count: int) -> list[Positions]:
    """Equal values stay together, so some groups may be empty."""
    groups = np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)
    return [np.flatnonzero(groups == group) for group in range(count)]


def _draw(axes: "Axes", panel: _Panel, groups: int) -> list[tuple[Any, str]]:
    (centres, observed), (grid, curve) = panel.groups(groups), panel.smooth()
    if panel.cohort.score.link in ("logit", "hazards"):
        curve = curve.clip(0, 1)
    shown = np.concatenate([centres, grid, observed["conf_low"], observed["conf_high"]])
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = 0.05 * (high - low) or 0.05
    ends = (low - margin, high + margin)
    (ideal,) = axes.plot(ends, ends, color=canvas.GREY, linewidth=0.8, linestyle="--")
    (line,) = axes.plot(grid, curve, color=canvas.RED, linewidth=1.4)
    axes.vlines(centres, observed["conf_low"], observed["conf_high"], color=canvas.BLUE, linewidth=1.0)
    (points,) = axes.plot(centres, observed["estimate"], "o", color=canvas.BLUE, markersize=4)
    # Along the foot, where the predictions lie.
    counts, edges = np.histogram(panel.predicted(panel.cohort.judged[0]), 60, ends)
    heights = ends[0] + 0.08 * (ends[1] - ends[0]) * counts / max(counts.max(), 1)
    axes.stairs(heights, edges, baseline=ends[0], fill=True, color=canvas.PALE, zorder=0)
    axes.set(xlim=ends, ylim=ends)
    return [(points, "Groups, with 95% intervals"), (line, "Smoothed"), (ideal, "Ideal")]
