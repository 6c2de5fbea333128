"""`delta`: where a departure from missing at random is added, and what it then means."""

from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation import wording
from lacunar.imputation.resolve import families
from lacunar.imputation.resolve.families import Distribution
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.submodels.supports import Donors


def offset(variable: Variable) -> Expr | None:
    """What it adds to the linear predictor of each row."""
    return None if variable.delta is None else ("multiply", variable.delta, expr.negated(variable.known))


def after_matching(variables: Variables, variable: Variable, distribution: Distribution) -> Expr | None:
    """What a matched value becomes with it. Added to the prediction, it would only pick other donors.

    That is all it can do for a category, which has no value between or beyond its levels.
    """
    support, is_number = distribution.support, variable.column.kind not in ("category", "boolean")
    if variable.delta is None or not isinstance(support, Donors):
        return None
    if not (is_number and variables.defaults.residual_matching):
        return None
    moved = ("add", distribution.response, variable.delta)
    shifted = expr.substitute(support.inverse or variable.value, variable.number, moved)
    return expr.clipped(
        shifted, *(variable.conditional.bounds or families.formula_domain(variables, variable))
    )


def gives_fractions(table: Table, variable: Variable, shifted: Expr | None) -> bool:
    """Whether `shifted` takes some whole number off the whole numbers."""
    if shifted is None:
        return False
    if shifted != ("add", variable.value, variable.delta):
        return True
    return bool((table.evaluate([variable.delta])[0] % 1 != 0).any())


def note_its_units(table: Table, variable: Variable, distribution: Distribution) -> None:
    """Where those are not plain from the family."""
    if variable.delta is not None and (distribution.name == "flexible" or distribution.levels):
        meaning = wording.delta_meaning(variable.column, distribution.name, distribution.support)
        table.note(f"For {variable.name!r}, delta {meaning}.", "values", variable.name)
