"""Derived columns and deduced cells, which the chains do not hold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lacunar.data.columns import Positions
from lacunar.data.notes import about
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, counted, listed
from lacunar.formula import expr
from lacunar.imputation.model import Derivation, ImputationModel
from lacunar.native import Array, evaluate
from lacunar.remedies import BOUNDS

# In standard deviations of a result.
_LEEWAY = 0.02
# In steps: nearer than this to a multiple, a value is that multiple but for the error of arithmetic.
_ALL_BUT = 1e-6


def recorded(values: Array, step: tuple[float, float] | None, rounded: bool = True) -> Array:
    """On multiples of the step; unless `rounded`, only those that all but are."""
    if step is None:
        return values
    with np.errstate(invalid="ignore"):
        nearest = np.rint(values * step[1] / step[0]) * step[0] / step[1] + 0.0
        return (
            nearest
            if rounded
            else np.where(np.abs(nearest - values) < _ALL_BUT * step[0] / step[1], nearest, values)
        )


def as_recorded(derivation: Derivation) -> expr.Expr:
    """What `recorded` makes of its value, for the core to compute."""
    if derivation.step is None:
        return derivation.value
    value, (numerator, denominator) = derivation.value, derivation.step
    steps = ("round", ("divide", ("multiply", value, denominator), numerator))
    nearest = ("divide", ("multiply", steps, numerator), denominator)
    is_near = ("less", ("abs", ("subtract", nearest, value)), _ALL_BUT * numerator / denominator)
    return nearest if derivation.rounded else expr.either(is_near, nearest, value)


def with_deductions(model: ImputationModel, table: Table) -> Table:
    """The table as the chains see it."""
    if not model.deductions:
        return table
    deduced, rows = table.copy(), table.frame.rows
    for one in model.deductions:
        values = np.concatenate([table[one.known].values[:rows], table[one.column].values[rows:]])
        deduced.columns[one.column] = replace(table[one.column], values=values)
    return deduced


def completed(model: ImputationModel, drawn: Completions, table: Table, wanted: list[int]) -> Completions:
    """Every gap of the `wanted` columns of `table`, from what the chains have `drawn` in their own table."""
    derivations = {one.column: one for one in model.derivations}
    blocks: dict[int, Array] = {}
    for number in [*(number for number in wanted if number not in derivations), *derivations]:
        gaps = table[number].gaps
        deduced = drawn.table[number].values[gaps]
        blocks[number], is_open = np.tile(deduced, (len(drawn), 1)), np.isnan(deduced)
        if derivation := derivations.get(number):
            values = _values(derivation, table, blocks, gaps[is_open], len(drawn))
            _check_defined(derivation, table, values)
            blocks[number][:, is_open] = recorded(values, derivation.step, derivation.rounded)
        else:
            blocks[number][:, is_open] = drawn.imputed(number)[:, : is_open.sum()]
    cells = np.concatenate([drawn.cells[:, :0], *(blocks[number] for number in wanted)], axis=1)
    return Completions(table, tuple(wanted), cells)


def _values(derivation: Derivation, table: Table, blocks: dict[int, Array], rows: Positions, m: int) -> Array:
    """Its expression, as data sets by rows. `blocks` has its inputs, as data sets by gaps."""
    if not len(rows):
        return np.zeros((m, 0))
    arrays = [np.zeros(m * len(rows))] * len(table.columns)
    for number in expr.columns(derivation.value):
        values = np.tile(table[number].values[rows], (m, 1))
        if (is_gap := np.isnan(values[0])).any():
            values[:, is_gap] = blocks[number][:, table[number].gaps.searchsorted(rows[is_gap])]
        arrays[number] = values.ravel()
    return evaluate(arrays, [derivation.value])[0].reshape(m, len(rows))


def _check_defined(derivation: Derivation, table: Table, values: Array) -> None:
    if not np.isfinite(values).all():
        inputs = (table[number] for number in expr.columns(derivation.value))
        raise DataError(
            f"{table[derivation.column].name!r} is {derivation.text}, which is infinite or undefined for "
            f"some imputed values of {listed(one.name for one in inputs if len(one.gaps))}. Keep them "
            "possible with " + BOUNDS + "."
        )


def unmet(model: ImputationModel, completions: Completions) -> Iterator[str]:
    """A note for each observed result that imputed inputs do not always give."""
    table = completions.table
    for derivation in model.derivations:
        column, inputs = table[derivation.column], expr.columns(derivation.value)
        lacks_an_input = np.logical_or.reduce([np.isnan(table[number].values) for number in inputs])
        rows = np.flatnonzero(lacks_an_input & ~np.isnan(column.values))
        if not len(rows):
            continue
        blocks = {number: completions.imputed(number) for number in inputs}
        errors = _values(derivation, table, blocks, rows, len(completions)) - column.values[rows]
        # An input that was worked out is rounded too, which moves the result by a little.
        leeway = _LEEWAY * float(np.nanstd(column.values))
        missed = ~(np.abs(errors) <= derivation.tolerance + leeway)
        if missed.any():
            text = (
                f"{column.name!r} is observed on {counted(len(rows), 'row')} where an input is not, and is "
                f"kept. On {table.named_rows(rows[missed.any(axis=0)])}, the imputed inputs do not always "
                "give it."
            )
            yield about(text, [column.name])
