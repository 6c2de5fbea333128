"""Kaplan-Meier curves, pooled on the complementary log-log scale."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.groups import Groups, every_data_set
from lacunar.analysis.source import completions_of, sampling_of, unused_by
from lacunar.data.columns import Positions
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, counted, listed, warn
from lacunar.formula import expr
from lacunar.formula.factors import Compiler
from lacunar.formula.syntax import Token, Tree, tokenize
from lacunar.formula.terms import two_sides
from lacunar.imputation.checks import congeniality
from lacunar.imputation.imputations import Imputations
from lacunar.models.base import responses
from lacunar.models.survival import hazards
from lacunar.models.survival.proportional import CompiledHazards
from lacunar.models.survival.risk_table import RiskTable, tied, tied_follow_up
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
    completions = completions_of(source, "kaplan_meier")
    has_groups = Token("symbol", "~") in tokenize(formula)
    left, right = two_sides(formula if has_groups else f"{formula} ~ 1")
    outcome = _outcome(completions, left)
    start = _entry(source, completions, entry, left)
    sampling = sampling_of(source, completions.table, Survey(weights, cluster, sampling_strata, lonely_psu))
    rows = np.ones(completions.table.rows, dtype=bool) if sampling is None else sampling.weights > 0
    factors = {tree.label: tree for term in right.terms() for tree in term}
    groups = Groups(every_data_set(completions, rows, where), list(factors.values()))
    times = None if times is None else hazards.checked_times(times, outcome.time_label)
    of_the_outcome = (completions.table[number].name for number in expr.columns(outcome.time, outcome.event))
    _check_congenial(source, completions.table, {*of_the_outcome, *groups.reads})

    curves: list[list[_Curve]] = [[] for _ in range(len(groups))]
    for which in range(len(completions)):
        follow_up = _follow_up(completions, which, outcome, start)
        for found, members in zip(curves, groups.rows(which), strict=True):
            found.append(_Curve(follow_up, members, sampling))
    tables = [_pooled(of_group, times, level) for of_group in curves]
    for label, table in zip(groups.flat_labels, tables, strict=True):
        table.insert(0, "group", [label] * len(table))
    table = pd.concat([part for part in tables if len(part)] or tables, ignore_index=True)
    ends = dict(zip(groups.flat_labels, map(_end, curves), strict=True))
    table.attrs = {"follow_up": ends, "time": outcome.time_label, "by": groups.names}
    return table


def _outcome(completions: Completions, left: Tree) -> responses.Survival:
    """Compiles the survival outcome. An imputed time is checked in the first data set."""
    table, time = completions.table, responses.survival_trees(left).time
    compiler = Compiler(table)
    for number in set(expr.columns(compiler.number(time))).intersection(completions.gapped):
        table.complete(number, completions.column(number, 0))
    outcome = responses.survival(compiler, left)
    table.reopen()
    if gapped := completions.unfilled(expr.columns(outcome.event)):
        raise DataError(
            f"{listed(table[number].name for number in gapped)} has missing values. Impute them with "
            "lc.impute, or drop those rows."
        )
    return outcome


def _entry(source: Any, completions: Completions, entry: Any, left: Tree) -> expr.Expr | None:
    compiled = source._setup.compiled if isinstance(source, Imputations) else None
    trees = responses.survival_trees(left)
    if entry is None and trees.start is None and isinstance(compiled, CompiledHazards):
        # The model's own columns keep their numbers.
        return compiled.family.entry if compiled.outcome.time_label == trees.time.label else None
    if not isinstance(entry, str | int | None):
        raise ModelError("entry= takes the name of one column of the data.")
    found = responses.entry_time(Compiler(completions.table), left, None if entry is False else entry)
    return found[1] if found else None


def _check_congenial(source: Any, table: Table, names: set[str]) -> None:
    unused = unused_by(source, names)
    if unused and congeniality.are_many(
        source._setup, [table.read(name) for name in names.difference(unused)]
    ):
        warn(
            f"The imputation did not use {listed(unused)}, which pulls these curves together. Impute with an "
            "lc.Cox model that has the groups."
        )


class _FollowUp(NamedTuple):
    """The entry time, exit time and event indicator of every row in one data set."""

    entry: Array
    exit: Array
    event: Array
    tolerance: float


def _follow_up(
    completions: Completions, which: int, outcome: responses.Survival, start: expr.Expr | None
) -> _FollowUp:
    entry, exit, event = completions.evaluate([start or 0.0, outcome.time, outcome.event], which)
    if not np.isin(event, (0, 1)).all():
        raise DataError(
            f"{outcome.event_label!r} was imputed with values other than 0 and 1. Impute it as binomial."
        )
    if start is None:
        entry = np.full(len(exit), -np.inf)
    if late := int(np.count_nonzero(entry >= exit)):
        raise DataError(
            f"The entry time is not before {outcome.time_label!r} on {counted(late, 'row')}. Such rows are "
            "never at risk: correct or drop them."
        )
    entry, exit, tolerance = tied_follow_up(entry, exit)
    return _FollowUp(entry, exit, event, tolerance)


class _Curve:
    """The Kaplan-Meier curve of one group in one data set."""

    def __init__(self, follow_up: _FollowUp, rows: Positions, sampling: Sampling | None) -> None:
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
