"""`delta`: where a departure from missing at random is added, and what it then means."""

from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import Distribution
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.submodels.supports import Tree


def offset(variable: Variable) -> Expr | None:
    """What it adds to the linear predictor of each row."""
    return None if variable.delta is None else ("multiply", variable.delta, expr.negated(variable.known))


def after_the_draw(variables: Variables, variable: Variable, distribution: Distribution) -> Expr | None:
    """What a drawn value becomes with it, unless it is an `offset`."""
    return None if variable.delta is None else distribution.method.shifted(variables, variable, distribution)


def gives_fractions(table: Table, variable: Variable, shifted: Expr | None) -> bool:
    """Whether `shifted` takes some whole number off the whole numbers."""
    if shifted is None:
        return False
    if shifted != ("add", variable.value, variable.delta):
        return True
    return bool((table.evaluate([variable.delta])[0] % 1 != 0).any())


def note_its_units(table: Table, variable: Variable, distribution: Distribution) -> None:
    """Where those are not plain from the family."""
    is_tilted = isinstance(distribution.support, Tree) and distribution.support.tilt
    if variable.delta is not None and (distribution.method.has_own_scale or distribution.levels or is_tilted):
        meaning = distribution.method.delta_meaning(variable.column, distribution.support)
        table.note(f"For {variable.name!r}, delta {meaning}.", "values", variable.name)
