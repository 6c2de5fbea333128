"""One column as a function of others."""

from dataclasses import dataclass

import numpy as np

from lacunar.data.columns import Column, Positions
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve import recording
from lacunar.imputation.resolve.recording import Seen
from lacunar.native import Array

# Errors this small are those of arithmetic in 32 bits, or of a step too fine to be told from them.
_OF_THE_SIZE, _OF_THE_RANGE = 4e-7, 2e-5


@dataclass(frozen=True)
class Identity:
    # The result. The columns that `value` reads are its inputs.
    column: int
    value: Expr
    # In the formula language, unless the result is a category.
    text: str
    # How far an observed result may be from `value`, for rounding.
    tolerance: float = 0.0
    stated: bool = False
    # It is defined only at the values that its single input was seen to take.
    is_lookup: bool = False
    # Beside its inputs, it adds nothing to a linear predictor.
    is_linear: bool = False

    @property
    def inputs(self) -> list[int]:
        return expr.columns(self.value)

    def errors(self, table: Table) -> Array:
        """Each row's result less its `value`; NaN where a column is missing."""
        with np.errstate(invalid="ignore"):
            return table[self.column].values - table.evaluate([self.value])[0]

    def mistyped(self, table: Table) -> Positions:
        """The rows that have every column, and contradict it."""
        return np.flatnonzero(np.abs(self.errors(table)) > self.tolerance)


@dataclass(frozen=True)
class Pool:
    """The columns in which identities are sought."""

    table: Table
    # In the order of the data. A result leaves it, so that no two identities form a cycle.
    numbers: list[int]
    # Those that cannot be a result, as the call says how they are imputed or needs them as they are.
    spoken_for: frozenset[int]
    # Those that may be given values that were never observed.
    free_valued: frozenset[int]
    modelled: frozenset[int]
    outcomes: frozenset[int]

    def unfitness(self, result: int, members: list[int]) -> tuple[int, bool, int]:
        """Among equals, the result is missing when an input is, is outside the model, and comes last."""
        gaps = np.logical_or.reduce([np.isnan(self.table[number].values) for number in members])
        observed_anyway = int(gaps.sum()) - len(self.table[result].gaps)
        return observed_anyway, result in self.modelled, -self.numbers.index(result)


def step_of(column: Column) -> tuple[float, float] | None:
    """The step to which its values are recorded, as a numerator and a denominator."""
    return recording.step_of(Seen.of(np.delete(column.values, column.gaps)))


def step_size(column: Column) -> float:
    step = step_of(column)
    return step[0] / step[1] if step else 0.0


def arithmetic_error(column: Column) -> float:
    low, high = np.quantile(column.distinct, [0.02, 0.98])
    return float(max(_OF_THE_SIZE * max(-low, high), _OF_THE_RANGE * (high - low)))


def variety(values: Array) -> int:
    """How many differ from the commonest. Only those can show an identity to be more than chance."""
    return len(values) - int(np.unique(values, return_counts=True)[1].max(initial=0))
