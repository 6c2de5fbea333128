"""Incidence rates, pooled over imputed events."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from lacunar.analysis.groups import as_list
from lacunar.analysis.source import Sample, check_is_a_cohort, samples_of
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, check_number
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.completed import Completed, run_of
from lacunar.imputation.data_sets import carried
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.data_sets import DataSet
from lacunar.native import Array
from lacunar.results import rubin
from lacunar.results.quantities import check_share
from lacunar.results.result_frame import ResultFrame
from lacunar.submodels.families import NegativeBinomial

# A count of zero has no logarithm, so this takes its place.
_HALF_AN_EVENT = 0.5


def incidence(
    imps: Imputations, *, by: str | Sequence[str] | None = None, per: float = 100, level: float = 0.95
) -> pd.DataFrame:
    """Events per unit of time at risk, with a confidence interval.

    Rates are pooled on the log scale. `events` and `time` are means over the imputations. The model's
    sampling weights, clusters and strata apply; weights count with a mean of one. Competing risks have a rate
    for each cause.

    Args:
        imps: Imputations under a survival model, or a Poisson model with an exposure.
        by: Columns, with a rate for each of their values.
        per: How many units of time a rate is for.
        level: The confidence level of the intervals.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.incidence(imps, by="rx", per=100 * 365.25))
    """
    check_is_a_cohort(imps, "incidence")
    run = run_of(imps)
    if (
        run is None
        or (compiled := run._setup.compiled) is None
        or compiled.time_at_risk is None
        or len(imps) < 2
    ):
        raise ModelError(
            "incidence needs two or more imputations made with a survival model, or a model of counts with "
            "exposure=."
        )
    if check_number("per", per) <= 0:
        raise ModelError(f"per must be positive, not {per!r}.")
    names = [str(name) for name in as_list(by)]
    if isinstance(imps, Completed):
        samples = samples_of(imps, "incidence", None, Survey())
        _check_event_codes(compiled, samples[0].completions.table)
    else:
        samples = _samples_of_run(imps, compiled, names)
    if isinstance(compiled.outcomes[0].family, NegativeBinomial):
        # Overdispersed counts need a sandwich.
        samples = [
            one._replace(sampling=one.sampling or Sampling(one.completions.table, Survey()))
            for one in samples
        ]
    share = check_share("level", level)
    tables = [_rates(compiled, part.response, samples, names, per, share) for part in compiled.outcomes]
    if not compiled.outcomes[0].prefix:
        return ResultFrame(tables[0])
    return ResultFrame(
        pd.concat(tables, keys=[part.prefix[:-1] for part in compiled.outcomes], names=["cause"])
    )


def _samples_of_run(imps: Imputations, compiled: Compiled, names: list[str]) -> list[Sample]:
    """Each data set in the model's own table, which has any columns that the model derived."""
    table = compiled.table.copy()
    completions = Completions(table, imps._completions.gapped, imps._completions.cells)
    for number in set(map(table.read, names)).intersection(imps._setup.model.fractional):
        _refuse_gaps(table[number].name)
    sampling = compiled.sampling
    if sampling is None and compiled.random and compiled.clusters:
        sampling = Sampling(table, Survey(cluster=compiled.clusters.name))
    return [Sample(completions, which, np.ones(table.rows, bool), sampling) for which in range(len(imps))]


def _refuse_gaps(name: str) -> NoReturn:
    raise DataError(
        f"{name!r} has gaps that were not imputed as categories, so it cannot form groups. Make it a "
        "category, and name it in auxiliary=."
    )


def _check_event_codes(compiled: Compiled, table: Table) -> None:
    """The model read its events from the run's codes, such as 1 and 2, and knows no others."""
    for number in expr.columns(*(part.response for part in compiled.outcomes)) if compiled.follow_up else ():
        old = compiled.table[number]
        new = table[table.read(old.name)]
        has_codes = not (old.levels or new.levels) and (old.is_two_valued or "incidence" in compiled.kinds)
        if has_codes and not np.isin(new.distinct, old.distinct).all():
            raise DataError(
                f"{old.name!r} now holds {new.shown()}, and the imputation's model knew {old.shown()}. Keep "
                "its codes in map, or change them before imputing."
            )


def _in_table(value: Expr, compiled: Compiled, table: Table) -> Expr:
    return carried(value, compiled.table, table) if isinstance(table, DataSet) else value


def _rates(
    compiled: Compiled, response: Expr, samples: list[Sample], names: list[str], per: float, level: float
) -> pd.DataFrame:
    assert compiled.time_at_risk is not None
    assert compiled.time_at_risk is not None
    totals = []
    for sample in samples:
        table, sampling, weights = sample.completions.table, sample.sampling, sample.weights
        numbers = [table.read(name) for name in names]
        for number in sample.completions.unfilled(numbers):
            _refuse_gaps(table[number].name)
        event, time = sample.evaluate(
            *(_in_table(x, compiled, table) for x in (response, compiled.time_at_risk))
        )
        keys = [sample.completions.column(number, sample.which) for number in numbers] or [
            np.zeros(table.rows)
        ]
        weights = weights / weights[weights > 0].mean()
        totals.append(
            _totals(pd.DataFrame({"events": weights * event, "time": weights * time}), keys, sampling)
        )
    both = pd.concat(totals, axis=1).fillna(0.0).sort_index()
    events, time, variances = (both[name].to_numpy().T for name in ("events", "time", "variance"))
    df = table.rows - len(both) if sampling is None else sampling.df(sampling.weights > 0)
    columns = _pooled(events, time / per, variances, df, level)
    labels = [
        [table[n].label(value) for value in both.index.get_level_values(k)] for k, n in enumerate(numbers)
    ]
    index: Any = pd.MultiIndex.from_arrays(labels, names=names) if names else pd.Index(["all"])
    frame = pd.DataFrame(columns | {"events": events.mean(axis=0), "time": time.mean(axis=0)}, index)
    return frame.set_axis(index.get_level_values(0)) if len(names) == 1 else frame


def _totals(rows: pd.DataFrame, keys: list[Array], sampling: Sampling | None) -> pd.DataFrame:
    """Returns each group's events d and time t, and var(log(d / t)): 1 / d, or else a sandwich."""
    groups = rows.groupby(keys)
    totals = groups.sum()
    events, time = totals["events"].to_numpy(), totals["time"].to_numpy()
    if sampling is None:
        return totals.assign(variance=1 / np.maximum(events, _HALF_AN_EVENT))
    codes, variances = groups.ngroup().to_numpy(), np.full(len(totals), 1 / _HALF_AN_EVENT)
    for code in np.flatnonzero((events > 0) & (time > 0)):
        influence = (rows["events"] / events[code] - rows["time"] / time[code]).to_numpy() * (codes == code)
        variances[code] = sampling.variances(influence[:, None])[0]
    return totals.assign(variance=variances)


def _pooled(events: Array, time: Array, variances: Array, df_complete: int, level: float) -> dict[str, Array]:
    if not (time.mean(axis=0) > 0).all():
        raise DataError("A group has no time at risk, so it has no rate. Merge it with another.")
    time = np.where(time > 0, time, time.mean(axis=0))
    counts = np.where(events > 0, events, _HALF_AN_EVENT)
    variances = np.where(events > 0, variances, 1 / _HALF_AN_EVENT)
    combined = rubin.combine(np.log(counts / time), variances, max(df_complete, 1))
    half = rubin.half_width(np.sqrt(combined.variance), combined.df, level)
    some, none = events.all(axis=0), ~events.any(axis=0)
    exact = -np.log((1 - level) / 2) / time.mean(axis=0)
    return {
        "rate": np.where(some, np.exp(combined.estimate), (events / time).mean(axis=0)),
        "conf_low": np.where(some, np.exp(combined.estimate - half), 0.0),
        "conf_high": np.where(none, exact, np.exp(combined.estimate + half)),
        "fmi": combined.fmi,
    }
