"""What the survival models share: the Nelson-Aalen hazard, and baselines for survival curves."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lacunar import _core
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.models import families
from lacunar.models.compiled import Estimate
from lacunar.models.responses import Survival
from lacunar.models.submodel import Submodel
from lacunar.models.working import Hazard, Predictors
from lacunar.native import Array, aligned, worded_failures
from lacunar.records import core_json
from lacunar.results.size import Size


def event_and_hazard(table: Table, outcome: Survival, family: families.Cox) -> Predictors:
    """The event indicator and the Nelson-Aalen hazard (White and Royston 2009)."""
    null = Submodel("the Nelson-Aalen hazard", replace(family, ties="breslow"), outcome.event, estimated=True)
    hazard = table.derive("hazard")
    design = Design.of([(outcome.event_label, outcome.event), ("Nelson-Aalen hazard", expr.column(hazard))])
    return Predictors(design, (Hazard(null, hazard),))


def count_events(outcome: Survival, completions: Completions, which: int) -> tuple[float, Size]:
    number = expr.bare_column(outcome.event)
    each = (
        completions.evaluate([outcome.event], which)[0]
        if number is None
        else completions.column(number, which)
    )
    events = int(np.count_nonzero(each == 1))
    unknown = int(np.count_nonzero(each)) - events
    size = ((len(each), "row"), (events, "event"))
    return events, (*size, (unknown, "unknown")) if unknown else size


def curve_times(table: Table, outcome: Survival, times: Any) -> Array:
    """By default, every time at which an event was or may have been seen."""
    if times is None:
        time, event = table.evaluate([outcome.time, outcome.event])
        return np.unique(time[event != 0])
    try:
        checked = np.array(times, dtype=float).ravel()
    except (TypeError, ValueError):
        checked = np.zeros(0)
    if not len(checked) or not (np.isfinite(checked) & (checked >= 0)).all():
        raise DataError(
            f"times must be numbers that are not negative, in the units of {outcome.time_label!r}."
        )
    return checked


class LogHazard(NamedTuple):
    """The log cumulative hazard, by row and time."""

    value: Array
    # With respect to all coefficients, along a third axis.
    gradient: Array
    # What remains when the coefficients are known.
    variance: Array


def log_hazard(estimate: Estimate, x: Array, strata: Array, times: Array) -> LogHazard:
    """For a Breslow baseline. `x` holds the features of the last coefficients."""
    completions, size = estimate.completions, len(estimate.coefficients)
    cells = aligned(completions.cells[estimate.which])
    distinct, codes = np.unique(strata, return_inverse=True)
    with worded_failures():
        centres, values = _core.baseline(
            completions.table.arrays,
            completions.gapped,
            cells,
            core_json(estimate.likelihood),
            [(int(stratum), time) for stratum in distinct for time in times],
        )
    values = values.reshape(len(distinct), len(times), 2 + size)[codes]
    hazard = np.where(values[..., 0] > 0, values[..., 0], 1.0)
    centred = np.pad(x - centres, ((0, 0), (size - x.shape[1], 0)))
    return LogHazard(
        np.log(values[..., 0]) + (centred @ estimate.coefficients)[:, None],
        values[..., 2:] / hazard[..., None] + centred[:, None, :],
        values[..., 1] / hazard**2,
    )
