"""What a model is given to predict for, and the form in which it answers."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from lacunar.data.columns import Positions
from lacunar.data.frames import as_frame
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.native import Array, evaluate


class Baseline(Protocol):
    """The part of predictions' errors that comes from baseline hazards, given the coefficients."""

    def variances(self) -> Array:
        """Returns the model-based variances that the baselines add, as rows by points."""

    def summed(self, rows: Positions, multipliers: Array) -> Array:
        """Differentiates a weighted sum of predictions in the baselines' standardised errors, by point."""


class ByStratum(NamedTuple):
    """The `Baseline` of predictions that read one cumulative hazard at each time."""

    # Each row's stratum.
    strata: Positions
    # The predictions' derivatives in the log cumulative hazard, as rows by times.
    slopes: Array
    # The log cumulative hazard's standard errors, as strata by times; zero for a stratum with no row here.
    errors: Array

    def variances(self) -> Array:
        return np.asarray((self.slopes * self.errors[self.strata]) ** 2)

    def summed(self, rows: Positions, multipliers: Array) -> Array:
        by_stratum = np.zeros_like(self.errors)
        np.add.at(by_stratum, self.strata[rows], multipliers * self.slopes[rows])
        return (by_stratum * self.errors).T


class Linearised(NamedTuple):
    """Predictions on the scale on which they are nearly normal, with their derivatives."""

    # The predictions, as rows by points. A point is a time or a class; most predictions have one.
    values: Array
    # Their derivatives in each coefficient, along a third axis.
    gradients: Array
    scale: str = "identity"
    # The names and labels of what the points run over, slowest first.
    points: tuple[tuple[str, Any], ...] = ()
    baseline: Baseline | None = None

    @classmethod
    def linear(
        cls, x: Array, coefficients: Array, scale: str = "identity", offset: Any = 0.0
    ) -> "Linearised":
        """One linear predictor for each row of `x`."""
        return cls((x @ coefficients + offset)[:, None], x[:, None, :], scale)


class Rows(Protocol):
    def has(self, name: str) -> bool:
        """Whether the rows have this column."""

    def values(self, features: Sequence[Expr]) -> Array:
        """Evaluates the features, as rows by features."""


class NewRows:
    """A user's frame, read as the model's own `table` was. Only the columns that are asked for need exist."""

    def __init__(self, data: Any, table: Table, designs: Sequence[Design]) -> None:
        self.frame, self.table, self.designs = as_frame(data), table, designs

    def has(self, name: str) -> bool:
        return name in self.frame.names

    def values(self, features: Sequence[Expr]) -> Array:
        needed = expr.columns(*features)
        table = self.table.like(self.frame, needed)
        for design in {id(design): design for design in self.designs}.values():
            design.check_levels(Completions(table), needed)
        return _finite(table.evaluate(features), table.rows)


class OwnRows(NamedTuple):
    """Rows of the model's own table, with any values in its columns."""

    arrays: list[Array]

    def has(self, name: str) -> bool:
        return True

    def values(self, features: Sequence[Expr]) -> Array:
        return _finite(evaluate(self.arrays, features), len(self.arrays[0]))

    def part(self, rows: slice) -> "OwnRows":
        return OwnRows([array[rows] for array in self.arrays])

    def having(self, number: int, values: Array | float) -> "OwnRows":
        """Returns the same rows with these values in one column."""
        column = np.full(len(self.arrays[0]), values, dtype=float)
        return OwnRows([column if place == number else array for place, array in enumerate(self.arrays)])


def _finite(features: list[Array], rows: int) -> Array:
    values = np.array(features).reshape(len(features), rows).T
    if not np.isfinite(values).all():
        raise DataError("A term is infinite or undefined on these rows. Check the values under log or sqrt.")
    return values
