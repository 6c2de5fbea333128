"""The ways to impute one column. Each has a name that `Conditional(family=)` takes.

The built-in ones are in `resolve/methods/`. Defining a subclass with a `name=` is all that adding one takes.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from lacunar.data.columns import Column
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.native import Array
from lacunar.submodels.families import Family, Flexible
from lacunar.submodels.supports import Donors, Interval, Levels, OverVisits, Support, Tree

if TYPE_CHECKING:
    from lacunar.imputation.resolve.variables import Regressand, Variable, Variables

METHODS: dict[str, "ColumnMethod"] = {}


class Distribution(NamedTuple):
    """What a method makes of one column: a `family` for its `response`, and the values that a gap can get."""

    method: "ColumnMethod"
    family: Family
    response: Expr
    support: Support

    @property
    def levels(self) -> tuple[float, ...]:
        """The values that it can give, if they are few; otherwise none."""
        return self.support.values if isinstance(self.support, Levels) else ()

    @property
    def continuous(self) -> bool:
        return isinstance(self.support, Interval)

    @property
    def fractional(self) -> bool:
        """Whether it gives values between the whole numbers."""
        if isinstance(self.family, Flexible):
            return not self.family.recording.keeps_whole
        return self.continuous


class ColumnMethod(ABC):
    """`class Ordinal(ColumnMethod, name="ordinal")` registers one. The name is part of a saved run."""

    name: ClassVar[str]
    # What the plan and the report call it, and any sentence with which the report explains it.
    words: ClassVar[str]
    explanation: ClassVar[str | None] = None
    # Which of a `Conditional`'s "bounds" and "between" it can respect.
    accepts: ClassVar[tuple[str, ...]] = ()
    # Only a method with a density can be multiplied by the factors of a kernel.
    has_density: ClassVar[bool] = True
    # Whether it can do without one under a model, by having the outcome among its predictors.
    reads_the_outcome: ClassVar[bool] = False
    # Whether `delta` is in units that a reader could not guess, so that a note should give them.
    has_own_scale: ClassVar[bool] = False

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.name, METHODS[name] = name, cls()

    @abstractmethod
    def distribution(self, variables: "Variables", variable: "Variable", observed: Array) -> Distribution:
        """`observed` has the column's values on the rows that its conditional describes."""

    def can_impute(self, column: Column) -> bool:
        """Whether it suits the column's type. Most methods need numbers."""
        return column.kind not in ("category", "boolean")

    def design(self, variables: "Variables", regressand: "Regressand", given: Design) -> Design:
        """The design matrix that it fits, from the `given` predictors."""
        return given

    def shifted(
        self, variables: "Variables", variable: "Variable", distribution: Distribution
    ) -> Expr | None:
        """What a drawn value becomes under `delta`; or `None`, if that is added to the linear predictor."""
        return None

    def delta_meaning(self, column: Column, support: Support) -> str:
        """What `delta` does to the column, to follow the word "delta"."""
        is_transformed = (
            isinstance(support, Interval | Donors | Tree | OverVisits) and support.inverse is not None
        )
        return "adds to its expression in the formula" if is_transformed else "adds to its value"

    def details(self, family: Family) -> Iterator[str]:
        """Phrases for the plan, on which values it can give."""
        return iter(())
