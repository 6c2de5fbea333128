"""A censored column's limits, as its conditional and its sampler need them."""

import math
from functools import partial

import numpy as np

from lacunar.data.limits import Limits, derive, refuse_rows
from lacunar.data.table import Table
from lacunar.errors import ModelError, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import Distribution
from lacunar.imputation.resolve.variables import Variable
from lacunar.native import Array
from lacunar.remedies import setting
from lacunar.submodels.families import UNBOUNDED, Bounds, Flexible
from lacunar.submodels.supports import Counts, Interval


def for_the_core(table: Table, variable: Variable, distribution: Distribution) -> tuple[int, int] | None:
    """Two new columns with its limits, if it has any, on the scale of its conditional's response."""
    if variable.limits is None:
        return None
    in_rows = partial(_on_the_grid, variable=variable, columns=variable.limits, distribution=distribution)
    reads = [*variable.limits, *expr.columns(distribution.response)]
    return derive(table, in_rows(table), in_rows, reads, [])


def _on_the_grid(
    table: Table, variable: Variable, columns: tuple[int, int], distribution: Distribution
) -> Limits:
    response, (possible, step) = distribution.response, _possible(variable, distribution)
    given, is_gap = Limits.by_row(table, columns), np.isnan(table[variable.number].values)
    inside = given.within(possible, step)
    what = f"the limits for {variable.name!r} hold no value that it can take"
    remedy = "Correct them, or give it other " + setting.bounds + " or another family."
    refuse_rows(table, is_gap & (inside.low > inside.high), what, remedy)
    low, high = given.within((None, None), step)
    if response != variable.value:
        low, high = _on_the_scale(table, variable, response, Limits(low, high))
        refuse_rows(table, is_gap & ((high == -np.inf) | (low == np.inf)), what, remedy)
    return Limits(low, high)


def _possible(variable: Variable, distribution: Distribution) -> tuple[Bounds, tuple[float, float] | None]:
    """The least and the most that the column can get, and the step of which its values are multiples."""
    family, support = distribution.family, distribution.support
    if isinstance(family, Flexible):
        (floor, ceiling), (origin, limit) = family.recording.ends, family.domain
        if floor is None and origin is not None:
            floor = math.nextafter(origin, math.inf)
        if ceiling is None and limit is not None:
            ceiling = math.nextafter(limit, -math.inf)
        return (floor, ceiling), family.recording.step
    low, high = variable.conditional.bounds or UNBOUNDED
    if isinstance(support, Counts):
        return (max(low or 0.0, 0.0), high), (1.0, 1.0)
    if isinstance(support, Interval) and distribution.response == variable.value:
        return support.bounds, None
    return (low, high), None


def _on_the_scale(table: Table, variable: Variable, response: Expr, limits: Limits) -> Limits:
    """A limit outside the domain of a root or a logarithm is at the end of that domain."""
    others = [number for number in expr.columns(response) if number != variable.number]
    if gapped := [table[number].name for number in others if len(table[number].gaps)]:
        raise ModelError(
            setting.between + f" for {variable.name!r} needs {listed(gapped)} to be complete, as the outcome "
            "reads both. Compute the outcome and its limits as columns."
        )

    def at(values: Array | float) -> Array:
        trial = table.copy()
        return trial.evaluate(
            [expr.substitute(response, variable.number, expr.column(trial.derive("", values)))]
        )[0]

    distinct = variable.column.distinct
    rises = ~(at(distinct[0]) > at(distinct[-1]))
    ends = []
    for limit in limits:
        moved = at(np.where(np.isinf(limit), np.nan, limit))
        outwards = np.where((limit > distinct[-1]) == rises, np.inf, -np.inf)
        ends.append(np.where(np.isnan(moved), outwards, moved))
    return Limits(np.where(rises, ends[0], ends[1]), np.where(rises, ends[1], ends[0]))
