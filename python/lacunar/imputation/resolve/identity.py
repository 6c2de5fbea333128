"""Columns that are functions of others. They are computed, and are no variables of the chains."""

from dataclasses import dataclass, field

import numpy as np

from lacunar.data.columns import Column, Positions
from lacunar.data.table import Recipe, Table
from lacunar.errors import series
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.native import Array
from lacunar.records import Record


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


class Equation(Record):
    """An identity that the data showed, as a choice holds it. `value` reads column k for `inputs[k]`."""

    result: str
    inputs: tuple[str, ...]
    value: Expr
    text: str
    tolerance: float
    is_lookup: bool
    is_linear: bool

    @classmethod
    def of(cls, identity: Identity, table: Table) -> "Equation":
        value = expr.renumbered(identity.value, {number: k for k, number in enumerate(identity.inputs)})
        result, *inputs = (table[number].name for number in (identity.column, *identity.inputs))
        kind = (identity.is_lookup, identity.is_linear)
        return cls(result, tuple(inputs), value, identity.text, identity.tolerance, *kind)

    def identities(self, table: Table) -> list[Identity]:
        value = expr.renumbered(self.value, dict(enumerate(map(table.read, self.inputs))))
        kind = (self.is_lookup, self.is_linear)
        return [Identity(table.read(self.result), value, self.text, self.tolerance, False, *kind)]


class Indicators(Record):
    """Columns of zeros and ones that mark the levels of one category."""

    members: tuple[str, ...]
    # Whether a row with no mark is at one more level.
    has_reference: bool

    def identities(self, table: Table) -> list[Identity]:
        """It adds the category to the table as a working column, from which its indicators are derived."""
        names, numbers = self.members, list(map(table.read, self.members))

        def codes(rows: Table) -> Array:
            values = np.array([rows[number].values for number in numbers])
            marked = np.where(np.nansum(values, axis=0) == 1, (values == 1).argmax(axis=0), np.nan)
            return np.where(self.has_reference & (values.sum(axis=0) == 0), len(numbers), marked)

        name = f"the category of {series(names) if len(names) <= 3 else f'{names[0]} to {names[-1]}'}"
        levels = tuple(range(1, len(numbers) + self.has_reference + 1))
        expects_gaps = any(table[number].expects_gaps for number in numbers)
        category = Column(name, "category", codes(table), levels, expects_gaps=expects_gaps)
        code = expr.column(table.add(category, Recipe(codes, numbers)))
        return [
            Identity(number, expr.equal(code, k), f"level {k + 1} of {name}", is_lookup=True, is_linear=True)
            for k, number in enumerate(numbers)
        ]


@dataclass(frozen=True)
class Derived:
    """All the identities of a call, stated or found."""

    # Each comes after those that it reads.
    identities: list[Identity] = field(default_factory=list)
    # Each result in terms of columns that are not derived.
    expanded: dict[int, Expr] = field(default_factory=dict)
    # The results that were computed with a stand-in for missing inputs, and so say nothing of those.
    untrusted: set[int] = field(default_factory=set)
    # The results and inputs that take a few values only.
    few_valued: set[int] = field(default_factory=set)

    def sources(self, *numbers: int) -> list[int]:
        """The columns that are drawn or observed in place of these: a derived one's inputs, or itself."""
        return expr.columns(*(self.expanded.get(number, expr.column(number)) for number in numbers))

    @property
    def inputs(self) -> list[int]:
        return self.sources(*self.expanded)
