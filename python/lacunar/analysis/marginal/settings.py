"""The values to which a marginal effect sets its column."""

from typing import Any, NamedTuple

import numpy as np

from lacunar.analysis.groups import as_list
from lacunar.data.columns import Column, whole
from lacunar.errors import DataError, ModelError, check_number, listed, suggest
from lacunar.formula import expr
from lacunar.formula.design import source
from lacunar.formula.factors import Category
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.fitted import Fitted


class Settings(NamedTuple):
    number: int
    # The reference comes first. `None` asks for the slope.
    values: list[float] | None
    # The name and the labels of the table's index.
    name: str
    labels: list[object]

    def is_a_comparison(self, scale: str) -> bool:
        return self.values is not None and scale != "mean"


def predictor(compiled: Compiled, column: object) -> int:
    """The number of a column that the model's predictions depend on."""
    numbers = {compiled.table[number].name: number for number in compiled.predictors}
    if str(column) not in numbers:
        raise ModelError(
            f"The column {str(column)!r} is no predictor in this model. {suggest(str(column), numbers)}"
        )
    return numbers[str(column)]


def levels_of(fitted: Fitted, number: int) -> list[float] | None:
    """The column's values with the reference first, if the model takes it as a category or it has two."""
    compiled = fitted.compiled
    for variable in compiled.factors.values():
        if isinstance(variable, Category) and variable.code == expr.column(number):
            codes = [code for code, _ in variable.levels]
            return [codes.pop(variable.reference), *codes]
    column = compiled.table[number]
    if column.kind == "category" or number not in compiled.covariates:
        return list(np.unique(fitted.rows.arrays[number]).tolist())
    return list(column.distinct.tolist()) if column.is_two_valued else None


def settings_of(fitted: Fitted, name: object, at: Any, scale: str) -> Settings:
    number = predictor(fitted.compiled, name)
    column, levels = fitted.compiled.table[number], levels_of(fitted, number)
    values = levels if at is None else [_value(column, label, levels) for label in as_list(at)]
    if values is None:
        _check_has_a_slope(fitted.compiled, number, scale)
        return Settings(number, None, "term", [column.name])
    if len(values) < (1 if scale == "mean" else 2):
        remedy = 'Give at= two values, or use scale="mean".' if at is not None else "Widen the rows analysed."
        raise DataError(f"There are too few values of {column.name!r} to compare. {remedy}")
    labels = [whole(value if column.kind == "integer" else column.label(value)) for value in values]
    return Settings(number, values, column.name, labels)


def _value(column: Column, label: object, levels: list[float] | None) -> float:
    if levels is None or (column.kind != "category" and column.is_two_valued and not isinstance(label, str)):
        return check_number(f"Each value of {column.name!r} in at=", label)
    known = {column.label(level): level for level in levels}
    if label not in known:
        raise DataError(f"{column.name!r} has no level {label!r}. Use one of {listed(known)}.")
    return known[label]


def _check_has_a_slope(compiled: Compiled, number: int, scale: str) -> None:
    column = compiled.table[number]
    low, high = np.nanquantile(column.as_measured, [0.25, 0.75])
    remedy = f"Say which values to set it to, as in at=[{low:g}, {high:g}]."
    if scale != "difference":
        raise ModelError(
            f"{column.name!r} is a number with many values, so it has a slope and no {scale}. {remedy}"
        )
    for label, variable in compiled.factors.items():
        is_a_step = isinstance(variable, Category) or (
            isinstance(variable, tuple) and variable[0] in ("equal", "less")
        )
        if is_a_step and number in expr.columns(source(variable)):
            raise ModelError(f"{label!r} is a step in {column.name!r}, which has no slope. {remedy}")
