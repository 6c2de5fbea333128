"""Log-linear regressions, for a column of counts."""

from lacunar.data.columns import Column
from lacunar.errors import DataError
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import ColumnMethod, Distribution
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.responses import REGRESSIONS
from lacunar.native import Array
from lacunar.submodels import families
from lacunar.submodels.supports import Counts, Support


def of_counts(
    method: ColumnMethod, family: families.Family, variable: Variable, response: Expr, observed: Array
) -> Distribution:
    """Also for an outcome that counts events among a row's trials."""
    if response != variable.value or ((observed < 0) | (observed % 1 != 0)).any():
        raise DataError(
            f"To be imputed as {REGRESSIONS[method.name]}, {variable.name!r} must itself hold counts. Choose "
            "another family."
        )
    bounds = variable.conditional.bounds
    return Distribution(
        method, family if bounds is None else families.TruncatedPoisson(bounds), response, Counts()
    )


class _LogLinear(ColumnMethod):
    family: families.Family

    def distribution(self, variables: Variables, variable: Variable, observed: Array) -> Distribution:
        return of_counts(self, self.family, variable, variable.value, observed)

    def delta_meaning(self, column: Column, support: Support) -> str:
        return "adds to the logarithm of its mean"


class Poisson(_LogLinear, name="poisson"):
    words, family, accepts = "Poisson regression", families.Poisson(), ("bounds", "between")


class NegativeBinomial(_LogLinear, name="negative_binomial"):
    words, family = "negative binomial regression", families.NegativeBinomial()
