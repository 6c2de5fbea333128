"""Linear regressions with normal errors, of a column or of a known transformation of it."""

import numpy as np

from lacunar.data.columns import Column
from lacunar.errors import DataError, ModelError
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import ColumnMethod, Distribution
from lacunar.imputation.resolve import transformations
from lacunar.imputation.resolve.choose import defaults
from lacunar.imputation.resolve.transformations import at_values
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.remedies import setting
from lacunar.submodels.families import UNBOUNDED, Bounds, Gaussian, TruncatedGaussian
from lacunar.submodels.supports import Interval, Support


class Normal(ColumnMethod, name="gaussian"):
    words, accepts = "linear regression", ("bounds", "between")

    def distribution(self, variables: Variables, variable: Variable, observed: Array) -> Distribution:
        return on_the_scale(self, variable, variable.value, formula_domain(variables, variable))


class Lognormal(ColumnMethod, name="lognormal"):
    words, accepts = "linear regression of its logarithm", ("bounds", "between")

    def distribution(self, variables: Variables, variable: Variable, observed: Array) -> Distribution:
        response = transformations.logarithm(variable, variables.compiled) or ("log", variable.value)
        if not np.isfinite(at_values(response, variable, observed)).all():
            raise DataError(
                f"{variable.name!r} has values of zero or less, so it cannot be lognormal. Choose another "
                "family."
            )
        return on_the_scale(self, variable, response)

    def delta_meaning(self, column: Column, support: Support) -> str:
        return "adds to its logarithm"


def formula_domain(variables: Variables, variable: Variable) -> Bounds:
    """The values to which the column is kept, so that the formula's roots and logarithms of it exist."""
    return variables.chooser.ask(defaults.domain, [variable.name], variable, variables.compiled)


def on_the_scale(
    method: ColumnMethod, variable: Variable, response: Expr, domain: Bounds = UNBOUNDED
) -> Distribution:
    """A normal `response`, which must have an inverse. `domain` bounds the column unless `bounds=` does."""
    inverse = expr.inverse(response, variable.number)
    if inverse is None or variable.column.kind == "boolean":
        raise ModelError(
            f"{variable.name!r} cannot be recovered from a normal draw of the outcome. Compute the outcome "
            "as a numeric column of its own."
        )
    bounds = variable.conditional.bounds or domain
    if response != variable.value and bounds != UNBOUNDED:
        bounds = _transformed(bounds, response, variable)
    family = Gaussian() if bounds == UNBOUNDED else TruncatedGaussian(bounds)
    if isinstance(response, tuple) and response[0] == "sqrt" and bounds[0] is None:
        bounds = (0.0, bounds[1])
    return Distribution(
        method, family, response, Interval(bounds, None if response == variable.value else inverse)
    )


def _transformed(bounds: Bounds, response: Expr, variable: Variable) -> Bounds:
    """The bounds on the response's scale. One outside the transformation's domain binds nothing."""
    if expr.columns(response) != [variable.number]:
        raise ModelError(
            setting.bounds + f" for {variable.name!r} need an outcome that reads no other column. Compute it "
            "first."
        )
    ends = np.array([*(np.nan if end is None else end for end in bounds), *variable.column.distinct[[0, -1]]])
    low, high, first, last = (
        float(end) if np.isfinite(end) else None for end in at_values(response, variable, ends)
    )
    return (low, high) if first is None or last is None or first <= last else (high, low)
