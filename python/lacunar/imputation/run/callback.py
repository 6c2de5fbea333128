"""Between the core and a user's function: frames on the way in, and checked values on the way out."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Series, from_series, whole
from lacunar.errors import DataError, LacunarError, ModelError, counted, listed
from lacunar.formula.design import INTERCEPT
from lacunar.imputation import user_functions
from lacunar.imputation.options import Conditional
from lacunar.imputation.run.schedule import Schedule
from lacunar.native import Array
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import External


class _Use(NamedTuple):
    """One function, for one conditional."""

    function: user_functions.Function
    column: Column
    conditional: Submodel
    support: External


class Callback:
    """What the core calls for each column that has a function."""

    def __init__(self, uses: Mapping[int, _Use]) -> None:
        self._uses = uses

    @classmethod
    def of(cls, schedule: Schedule, conditionals: Mapping[str, Conditional]) -> "Callback | None":
        uses = {schedule.submodels.index(use.conditional): use for use in _uses(schedule, conditionals)}
        return cls(uses) if uses else None

    def __call__(self, conditional: int, x: Array, y: Array, x_missing: Array, seed: int) -> Array:
        use = self._uses[conditional]
        observed, missing = (_frame(use.conditional, values) for values in (x, x_missing))
        count, whose = len(missing), f"For {use.column.name!r}, {use.support.name}"
        try:
            given = use.function(observed, _series(use.column, y), missing, np.random.default_rng(seed))
        except Exception as error:
            if isinstance(use.function, user_functions.Unsaved):
                raise
            raise ModelError(f"{whose} failed: {type(error).__name__}: {error}") from error
        values = np.asarray(given, dtype=object)
        if values.shape not in ((count,), (count, 1)):
            what = repr(given) if values.ndim == 0 else f"values of shape {values.shape}"
            raise ModelError(f"{whose} gave {what} for {counted(count, 'gap')}. Return one for each.")
        return _checked(use, values.ravel(), whose)


def _uses(schedule: Schedule, conditionals: Mapping[str, Conditional]) -> Iterator[_Use]:
    for target in schedule.model.targets:
        if isinstance(target.support, External):
            column = schedule.table[target.column]
            given: Any = conditionals[column.name].family
            function = user_functions.Matched(given) if user_functions.is_an_estimator(given) else given
            yield from (_Use(function, column, part.conditional, target.support) for part in target.parts)


def _frame(conditional: Submodel, values: Array) -> pd.DataFrame:
    names = [*conditional.design.names, "random intercept"]
    frame = pd.DataFrame(values.reshape(len(names), -1).T, columns=names)
    return frame.drop(columns=[INTERCEPT, *names[-1:] * (conditional.offset is None)], errors="ignore")


def _series(column: Column, values: Array) -> Series:
    """The values as the user knows them."""
    found: Any = values.astype({"integer": np.int64, "boolean": bool}.get(column.kind, float))
    if column.kind == "category":
        found = pd.Categorical.from_codes(values.astype(int), pd.Index(column.levels), column.ordered)
    elif column.kind in ("date", "duration"):
        found = pd.to_timedelta(values, unit="D").round("us")
        found = found + pd.Timestamp(0) if column.kind == "date" else found
    series: Series = pd.Series(found, name=column.name)
    return series


def _checked(use: _Use, given: Any, whose: str) -> Array:
    """As the core holds them."""
    column, (low, high) = use.column, use.support.bounds
    if column.kind == "category":
        values = pd.Index(column.levels, dtype=object).get_indexer(given).astype(float)
    else:
        try:
            read = from_series(column.name, pd.Series(given, dtype=object))
            is_alike = read.kind == column.kind or not {"date", "duration", "category"} & {
                read.kind,
                column.kind,
            }
        except LacunarError:
            is_alike = False
        values = read.values if is_alike else np.full(len(given), np.nan)

    if use.support.levels:
        is_possible = np.isin(values, use.support.levels)
        wanted = f"one of {listed(whole(column.label(level)) for level in use.support.levels)}"
    else:
        is_possible = np.isfinite(values) & (values == values.clip(-np.inf if low is None else low, high))
        wanted = {"integer": "a whole number", "number": "a finite number"}.get(
            column.kind, f"a {column.kind}"
        )
        wanted += "" if low is None and high is None else f" within {(low, high)}"
        is_possible &= (values == values.round()) | (column.kind != "integer")
    if not is_possible.all():
        raise DataError(f"{whose} gave {given[~is_possible][0]!r}. Each value must be {wanted}.")
    return values
