"""The user's own function or estimator. Like a tree it has no density, and so reads the outcome."""

from lacunar.data.columns import Column
from lacunar.errors import ModelError
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation import user_functions
from lacunar.imputation.column_method import METHODS, ColumnMethod, Distribution
from lacunar.imputation.resolve.choose import defaults, donors
from lacunar.imputation.resolve.methods.normal import formula_domain
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.remedies import setting
from lacunar.submodels.families import Gaussian
from lacunar.submodels.supports import External


class UsersFunction(ColumnMethod, name="function"):
    words, accepts, has_density, reads_the_outcome = "a method of the user's", ("bounds",), False, True

    def can_impute(self, column: Column) -> bool:
        return True

    def distribution(self, variables: Variables, variable: Variable, observed: Array) -> Distribution:
        """Its conditional is a linear regression, which holds the predictors and any random intercepts."""
        name = user_functions.name_of(variable.conditional.family)
        if reason := donors.obstacle(variables, variable):
            raise ModelError(f"{variable.name!r} cannot be imputed by {name}, as {reason}. Leave it out.")
        if not defaults.takes_levels(variables, variable, observed):
            bounds = variable.conditional.bounds or formula_domain(variables, variable)
            return Distribution(self, Gaussian(), variable.value, External(name, bounds=bounds))
        if variable.delta is not None:
            raise ModelError(
                setting.delta + f" cannot shift the levels that {name} gives {variable.name!r}. Shift them "
                "within it, or use " + setting.family["tree"] + "."
            )
        levels = METHODS["multinomial"].distribution(variables, variable, observed).levels
        return Distribution(self, Gaussian(), variable.value, External(name, levels))

    def shifted(self, variables: Variables, variable: Variable, distribution: Distribution) -> Expr | None:
        assert isinstance(distribution.support, External)
        return expr.clipped(("add", variable.value, variable.delta), *distribution.support.bounds)
