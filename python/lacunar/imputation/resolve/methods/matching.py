"""Predictive mean matching: a gap takes the value of a donor whose linear prediction is near its own."""

from lacunar.data.columns import Column
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import ColumnMethod, Distribution
from lacunar.imputation.resolve.choose import defaults, recording
from lacunar.imputation.resolve.methods.normal import formula_domain
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.submodels.families import Gaussian
from lacunar.submodels.supports import Donors


class Matching(ColumnMethod, name="pmm"):
    words, accepts, has_density = "predictive mean matching", ("bounds",), False

    def can_impute(self, column: Column) -> bool:
        """The positions of a category's levels can be predicted if the levels have an order."""
        return super().can_impute(column) or column.ordered or column.is_two_valued

    def distribution(
        self, variables: Variables, variable: Variable, observed: Array, response: Expr | None = None
    ) -> Distribution:
        """It matches on the scale of `response`, which is by default the column itself."""
        response, domain = response or variable.value, formula_domain(variables, variable)
        written = variables.chooser.ask(recording.for_residuals, [variable.name], variable, observed, domain)
        if written is None:
            return Distribution(self, Gaussian(), response, Donors())
        inverse = None if response == variable.value else expr.inverse(response, variable.number)
        donors = Donors(written, inverse, relative=len(expr.columns(response)) > 1)
        return Distribution(self, Gaussian(), response, donors)

    def shifted(self, variables: Variables, variable: Variable, distribution: Distribution) -> Expr | None:
        if not variables.chooser.ask(defaults.shifts_the_value, [variable.name], variable):
            return None
        assert isinstance(distribution.support, Donors)
        moved = ("add", distribution.response, variable.delta)
        value = expr.substitute(distribution.support.inverse or variable.value, variable.number, moved)
        return expr.clipped(value, *(variable.conditional.bounds or formula_domain(variables, variable)))
