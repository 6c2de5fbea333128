"""Kaplan-Meier curves, pooled on the complementary log-log scale."""

from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.follow_up import Cohorts, FollowUp
from lacunar.analysis.source import keep_labels
from lacunar.data.columns import Positions
from lacunar.data.sampling import Sampling, Survey
from lacunar.models.survival import hazards
from lacunar.models.survival.risk_table import RiskTable, tied
from lacunar.native import Array
from lacunar.results import quantities
from lacunar.results.quantities import check_share


def kaplan_meier(
    source: Any,
    formula: str,
    *,
    times: Any = None,
    level: float = 0.95,
    entry: Any = None,
    where: str | None = None,
    weights: Any = None,
    cluster: Any = None,
    sampling_strata: Any = None,
    lonely_psu: str = "fail",
) -> pd.DataFrame:
    """The survival curve of each group, with no model.

    There is a row for each `group` and `time`, with the `estimate`, `conf_low`, `conf_high` and the number
    `at_risk`. After a group's follow-up ends, its survival is unknown and is NaN.

    Args:
        source: Imputations, or a complete frame. Events, groups and times may all be imputed.
        formula: Such as "Surv(time, status) ~ arm", or with "~ 1" for one curve.
        times: By default, each time at which the group has an event.
        level: The confidence level of the intervals.
        entry: The column with the time from which each row is at risk.
        where: The subgroup to analyse, as a condition such as "age >= 65".
        weights, cluster, sampling_strata: The columns of a survey's design. Like `entry`, they default to
            those of the imputation's model, and `False` leaves one out.
        lonely_psu: As in `GLM`. Unless it is given, it is that of the imputation's model.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.kaplan_meier(imps, "Surv(time, status) ~ differ", times=[365, 1825]))
    """
    check_share("level", level)
    survey = Survey(weights, cluster, sampling_strata, lonely_psu)
    cohorts = Cohorts(source, "kaplan_meier", formula, entry, where, survey)
    groups = cohorts.groups
    times = None if times is None else hazards.checked_times(times, cohorts.time_label)

    curves: list[list[_Curve]] = [[] for _ in range(len(groups))]
    for which, (sample, follow_up) in enumerate(zip(cohorts.samples, cohorts.each, strict=True)):
        for found, members in zip(curves, groups.rows(which), strict=True):
            found.append(_Curve(follow_up, members, sample.sampling))
    tables = [_pooled(of_group, times, level) for of_group in curves]
    for label, table in zip(groups.flat_labels, tables, strict=True):
        table.insert(0, "group", [label] * len(table))
    table = pd.concat([part for part in tables if len(part)] or tables, ignore_index=True)
    ends = dict(zip(groups.flat_labels, map(_end, curves), strict=True))
    table.attrs = {"follow_up": ends, "time": cohorts.time_label, "by": groups.names}
    keep_labels(table, cohorts.samples[0].completions.table.frame)
    return table


class _Curve:
    """The Kaplan-Meier curve of one group in one data set."""

    def __init__(self, follow_up: FollowUp, rows: Positions, sampling: Sampling | None) -> None:
        self.rows, self.sampling, self.tolerance = rows, sampling, follow_up.tolerance
        entry, exit, event = follow_up.entry[rows], follow_up.exit[rows], follow_up.event[rows]
        self.table = RiskTable(
            entry, exit, event, np.ones(len(rows)) if sampling is None else sampling.weights[rows]
        )
        self.entries, self.exits = np.sort(entry), np.sort(exit)

    def at(self, times: Array) -> tuple[Array, Array]:
        """Returns log(-log S(t)) at these times, and its variance."""
        table, at = self.table, times + self.tolerance
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = table.running(-np.log(table.surviving / table.at_risk), at)
            if self.sampling is None:
                # Greenwood's formula: var(log S) is the sum of d / (n (n - d)) over the event times.
                variance = table.running(table.events / (table.at_risk * table.surviving), at)
            else:
                variance = self._survey_variance(self.sampling, at)
            return np.log(hazard), np.nan_to_num(variance / hazard**2, posinf=0.0)

    def _survey_variance(self, sampling: Sampling, at: Array) -> Array:
        """Is `sampling.variances` of the influence values, without their matrix of rows by times.

        A stratum of n clusters with totals T adds n / (n - 1) * (sum T² - (sum T)² / n).
        """
        paths, reached = self.table.paths(self.table.surviving), self.table.reached(at)
        clusters, strata = sampling.cluster_of_row[self.rows], sampling.stratum_of_row[self.rows]
        if not sampling.corrected:
            return paths.squares(clusters, np.ones(len(clusters)))[reached]
        sizes, rule = sampling._sampled[strata], sampling.survey.lonely_psu
        spread = (sizes > 1) / np.maximum(sizes - 1, 1)
        # The mean of all clusters, with which "adjust" compares a lonely one, is zero at every time.
        squares = paths.squares(clusters, np.where(sizes > 1, sizes * spread, rule == "adjust"))
        variance: Array = (squares - paths.squares(strata, spread))[reached].clip(min=0)
        if rule == "average":
            bears = paths.entered < np.minimum(paths.left, reached.max(initial=0))
            variance *= len(np.unique(strata[bears])) / max(len(np.unique(strata[bears & (sizes > 1)])), 1)
        return variance

    def at_risk(self, times: Array) -> Positions:
        """Rows that enter at time zero count as there from the start."""
        before = times - self.tolerance
        entered = np.searchsorted(self.entries, np.maximum(before, 0.0), side="right")
        return entered - np.searchsorted(self.exits, before, side="left")

    @property
    def df(self) -> float:
        return self.sampling.df(self.rows) if self.sampling else np.inf


def _end(curves: list[_Curve]) -> float:
    """When a group's follow-up ends. An imputation may move its last row to another group."""
    return float(np.median([curve.exits[-1] for curve in curves]))


def _pooled(curves: list[_Curve], times: Array | None, level: float) -> pd.DataFrame:
    tolerance = curves[0].tolerance
    if times is None:
        times = np.concatenate([curve.table.times for curve in curves])
        times = np.unique(tied(times[times <= _end(curves)], tolerance))
    estimates, variances = map(np.array, zip(*(curve.at(times) for curve in curves), strict=True))
    df = min(curve.df for curve in curves)
    limits = quantities.pooled(estimates, variances, df, "cloglog").limits(level)
    is_unknown = (times > _end(curves) + tolerance) & (limits["estimate"] > 0)
    columns = {name: np.where(is_unknown, np.nan, values) for name, values in limits.items()}
    at_risk = np.mean([curve.at_risk(times) for curve in curves], axis=0)
    return pd.DataFrame({"time": times, **columns, "at_risk": at_risk})
