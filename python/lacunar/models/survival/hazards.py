"""What the survival models share: the Nelson-Aalen hazard, and baselines for survival curves."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from lacunar import _core
from lacunar.data.columns import Mask, Positions
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.predictions import ByStratum, Linearised, Rows
from lacunar.models.base.responses import Survival
from lacunar.models.survival.risk_table import tied_follow_up
from lacunar.native import Array, worded_failures
from lacunar.results.size import Size
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Hazard, Predictors
from lacunar.submodels.submodel import Submodel


def event_and_hazard(table: Table, outcome: Survival, family: families.Cox, of: str = "") -> Predictors:
    """The event indicator and the Nelson-Aalen hazard (White and Royston 2009). `of` tells causes apart."""
    null = Submodel("the Nelson-Aalen hazard", replace(family, ties="breslow"), outcome.event, estimated=True)
    hazard = table.derive("hazard")
    design = Design.of(
        [(outcome.event_label, outcome.event), (f"Nelson-Aalen hazard{of}", expr.column(hazard))]
    )
    return Predictors(design, (Hazard(null, hazard),))


def count_events(outcome: Survival, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
    number = expr.bare_column(outcome.event)
    indicator = (
        completions.evaluate([outcome.event], which)[0]
        if number is None
        else completions.column(number, which)
    )[rows]
    events = int(np.count_nonzero(indicator == 1))
    unknown = int(np.count_nonzero(indicator)) - events
    if not events + unknown:
        raise DataError(
            f"The rows to be analysed have no events in {outcome.event_label!r}. Widen the subgroup, or "
            "check the weights."
        )
    size = ((len(indicator), "row"), (events, "event"))
    return events, (*size, (unknown, "unknown")) if unknown else size


def curve_times(table: Table, outcome: Survival, times: Any) -> Array:
    """Returns the times of a curve: by default, every time at which an event was or may have been seen."""
    if times is None:
        time, event = table.evaluate([outcome.time, outcome.event])
        return np.unique(time[event != 0])
    return checked_times(times, outcome.time_label)


def checked_times(times: Any, time_label: str) -> Array:
    try:
        checked = np.array(times, dtype=float).ravel()
    except (TypeError, ValueError):
        checked = np.zeros(0)
    if not len(checked) or not (np.isfinite(checked) & (checked >= 0)).all():
        raise DataError(f"times must be numbers that are not negative, in the units of {time_label!r}.")
    return checked


def strata_of(
    rows: Rows, count: int, table: Table, names: list[str], stratum: Expr | None, analysed: Mask
) -> Positions:
    """For each of these `count` rows, the `stratum` of the analysed rows that match it in these columns."""
    if not names:
        return np.zeros(count, np.intp)
    columns = [expr.column(table.read(name)) for name in names]
    codes, *own = (values[analysed] for values in table.evaluate([stratum, *columns]))
    both = np.vstack([np.array(own).T, rows.values(columns)])
    keys = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    by_key = np.full(keys.max() + 1, -1)
    by_key[keys[: len(codes)]] = codes
    strata: Positions = by_key[keys[len(codes) :]]
    if (strata < 0).any():
        raise DataError(f"Some rows are in a stratum of {listed(names)} that the fit never saw.")
    return strata


def log_hazard(estimate: Estimate, x: Array, times: Array, strata: Positions, count: int = 1) -> Linearised:
    """The log cumulative hazard under a Breslow baseline, for rows in some of `count` strata.

    `x` holds the features of the last coefficients.
    """
    distinct = np.unique(strata)
    centres, values = _baselines(estimate, distinct.tolist(), times)
    of_all = np.zeros((count, *values.shape[1:]))
    of_all[distinct] = values
    centred = np.pad(x - centres, ((0, 0), (len(estimate.coefficients) - x.shape[1], 0)))
    return on_baselines(estimate, centred, times, strata, of_all)


def on_baselines(
    estimate: Estimate, x: Array, times: Array, strata: Positions, baselines: Array
) -> Linearised:
    """`baselines` has by stratum and time the hazard at `x` = 0, its variance, and its gradient."""
    hazard = np.where(baselines[..., 0] > 0, baselines[..., 0], 1.0)
    with np.errstate(divide="ignore"):
        logs = np.log(baselines[..., 0])
    return Linearised(
        logs[strata] + (x @ estimate.coefficients)[:, None],
        (baselines[..., 2:] / hazard[..., None])[strata] + x[:, None, :],
        "cloglog",
        (("time", times),),
        ByStratum(strata, np.ones((len(x), len(times))), np.sqrt(baselines[..., 1]) / hazard),
    )


def _baselines(estimate: Estimate, strata: list[int], times: Array) -> tuple[Array, Array]:
    """Returns the features' centres, and the core's baseline as strata by times by values.

    The core fits the model again for it, so the latest times' baselines are kept.
    """
    key, centres, known = estimate.cache.get("baselines", (None, np.zeros(0), {}))
    known = known if key == times.tobytes() else {}
    if (wanted := [stratum for stratum in strata if stratum not in known]) or not known:
        with worded_failures():
            centres, values = _core.baseline(*estimate.for_core(), list(product(wanted, times.tolist())))
        shape = len(wanted), len(times), 2 + len(estimate.coefficients)
        known = known | dict(zip(wanted, values.reshape(shape), strict=True))
        estimate.cache["baselines"] = times.tobytes(), centres, known
    found = [known[stratum] for stratum in strata]
    return centres, np.reshape(found, (len(strata), len(times), 2 + len(estimate.coefficients)))


def follow_up(family: families.Cox, estimate: Estimate) -> tuple[Positions, Array, Array, float]:
    """Every row's stratum, entry and exit, with near ties made exact; and how near they were."""
    strata, entry, exit = estimate.evaluate(family.stratum or 0.0, family.entry or 0.0, family.time)
    entry = entry if family.entry else np.full(len(exit), -np.inf)
    return strata.astype(np.intp), *tied_follow_up(entry, exit)
