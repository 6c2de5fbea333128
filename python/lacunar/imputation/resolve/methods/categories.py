"""Logistic regressions, for a column with two levels or several."""

import numpy as np

from lacunar.data.columns import MOST_LEVELS, Column
from lacunar.errors import DataError, ModelError, counted
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.imputation.column_method import METHODS, ColumnMethod, Distribution
from lacunar.imputation.resolve.transformations import at_values
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.native import Array
from lacunar.submodels import families
from lacunar.submodels.supports import Levels, Support


class _OfLevels(ColumnMethod):
    most_levels = MOST_LEVELS

    def can_impute(self, column: Column) -> bool:
        return True

    def family(self, levels: int) -> families.Family:
        """For more than two levels."""
        return families.Multinomial(levels)

    def distribution(self, variables: Variables, variable: Variable, observed: Array) -> Distribution:
        values = np.unique(observed)
        if len(values) > self.most_levels:
            raise DataError(
                f"{variable.name!r} has {counted(len(values), 'distinct value')}, too many for the "
                f"{self.name} family. Merge some, or choose another family."
            )
        if len(values) == 1 and len(variable.column.distinct) == 2:
            values = variable.column.distinct
        values = _towards_the_event(variables, variable, values)
        position = expr.total(
            *(expr.product(float(k), expr.equal(variable.value, v)) for k, v in enumerate(values) if k)
        )
        # A skipped gap may hold a value that is no level, which the position counts as the first.
        is_position = np.array_equal(values, range(len(values))) and variable.conditional.otherwise is None
        response, support = variable.value if is_position else position, Levels(tuple(values.tolist()))
        if len(values) <= 2:
            return Distribution(METHODS["binomial"], families.Binomial(), response, support)
        return Distribution(self, self.family(len(values)), response, support)


def _towards_the_event(variables: Variables, variable: Variable, values: Array) -> Array:
    """The levels in the order in which `delta` raises the model's outcome, whichever value sorts first."""
    compiled = variables.compiled
    if variable.delta is None or compiled is None or compiled.outcome_columns != [variable.number]:
        return values
    if len(values) == 2:
        first, second = at_values(compiled.outcomes[0].response, variable, values)
        return values[::-1] if first > second else values
    if variable.role == "event":
        raise ModelError(
            f"delta shifts the log odds of an event, but {variable.name!r} does not take just two values. "
            "Compute the event as a 0/1 column."
        )
    return values


class Logistic(_OfLevels, name="binomial"):
    words, most_levels = "logistic regression", 2

    def delta_meaning(self, column: Column, support: Support) -> str:
        if not isinstance(support, Levels):
            return "adds to the log odds of each trial"
        first, *others = (repr(column.label(level)) for level in support.values)
        return f"adds to the log odds of {''.join(others)} against {first}"


class Multinomial(_OfLevels, name="multinomial"):
    words = "multinomial regression"

    def delta_meaning(self, column: Column, support: Support) -> str:
        assert isinstance(support, Levels)
        return f"adds to the log odds of each other level against {column.label(support.values[0])!r}"


class ProportionalOdds(_OfLevels, name="ordinal"):
    words = "proportional odds regression"

    def family(self, levels: int) -> families.Family:
        return families.Ordinal(levels)

    def design(self, variables: Variables, regressand: Regressand, given: Design) -> Design:
        """The thresholds take the intercept's place."""
        return given.without(INTERCEPT)

    def delta_meaning(self, column: Column, support: Support) -> str:
        return "adds to the log odds of a higher level"
