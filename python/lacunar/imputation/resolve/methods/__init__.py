"""The built-in column methods. Importing a file registers its methods."""

from lacunar.errors import ModelError
from lacunar.imputation.column_method import METHODS, ColumnMethod, Distribution
from lacunar.imputation.resolve.choose import defaults, donors
from lacunar.imputation.resolve.methods import categories, counts, flexible, function, matching, normal, tree
from lacunar.imputation.resolve.methods.refusals import check_options
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array

__all__ = ["categories", "counts", "distribution", "flexible", "function", "matching", "normal", "tree"]


def distribution(variables: Variables, variable: Variable, observed: Array, is_weighed: bool) -> Distribution:
    """By the stated method, or the default. A column `is_weighed` if a stated curve is a factor of it."""
    method: ColumnMethod | None = METHODS["tree"] if donors.are_taken(variables, variable) else None
    evidence = (variables, variable, observed, is_weighed)
    method = (
        variable.stated_method
        or method
        or METHODS[variables.chooser.ask(defaults.method, [variable.name], *evidence)]
    )
    if not method.can_impute(variable.column):
        raise ModelError(
            f"{variable.name!r} holds categories, so it cannot be {method.name}. Convert it to numbers."
        )
    check_options(variable, method.name, method.accepts, observed)
    return method.distribution(variables, variable, observed)
