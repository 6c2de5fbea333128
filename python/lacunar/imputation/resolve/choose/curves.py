"""A column that cannot take donors, and in which a doubted model has a curve or a product.

A regression on the outcome would flatten that term: under a U, the column has two modes given the outcome.
Only a kernel keeps it. But a normal or count likelihood that misfits invents covariates, so in its place the
kernel has a wider regression on the same terms, which learns the outcome's shape.
"""

from lacunar.formula import expr
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.submodels.families import (
    Binomial,
    Cox,
    Gaussian,
    Multinomial,
    NegativeBinomial,
    Ordinal,
    Poisson,
)
from lacunar.submodels.submodel import Submodel


def is_curved(variables: Variables, variable: Variable) -> bool:
    """Whether the model has more of it than one slope on some scale, or a coefficient for each level."""
    for regression in variables.compiled.outcomes if variables.compiled else ():
        own = [feature for feature in regression.design.features if variable.number in expr.columns(feature)]
        read = set(filter(variables.is_given, expr.columns(*own)))
        is_bent = len(own) > 1 and not all(map(expr.is_main_effect, own))
        if len(read) > 1 or is_bent or any(map(expr.steep_in, own)):
            return True
    return False


def is_widened(regression: Submodel) -> bool:
    """Whether its family fixes the shape of an outcome that is one column."""
    has_a_shape = isinstance(regression.family, Gaussian | Poisson | NegativeBinomial)
    return has_a_shape and len(expr.columns(regression.response)) == 1


@question("kernel for a curve", False)
def keeps_its_kernel(variables: Variables, variable: Variable) -> bool:
    compiled = variables.compiled
    if compiled is None or variable.role != "covariate" or not is_curved(variables, variable):
        return False
    if variable.parents or variables.descendants(variable):
        # Kernels in a skip pattern need each other's densities.
        return False
    # There the likelihood is doubted for how rows go together, or is no product over them.
    if compiled.latent or compiled.timeline or compiled.sample or not compiled.has_row_densities:
        return False
    return all(
        is_widened(one) or (isinstance(one.family, Binomial | Ordinal | Multinomial | Cox) and not one.trials)
        for one in compiled.outcomes
    )
