"""Reading a `where=` condition."""

from lacunar.data.table import Completions, IncompleteError, Subgroup
from lacunar.errors import DataError, ModelError, counted
from lacunar.formula import expr
from lacunar.models.base.data_sets import compiler_of
from lacunar.remedies import arg


def read(completions: Completions, where: object) -> Subgroup:
    """Compiles a subgroup, and refuses it unless it has rows in every data set."""
    if not isinstance(where, str):
        raise ModelError(
            f'where= takes a condition as text, such as "age >= 65", not a {type(where).__name__}.'
        )
    table = completions.table
    subgroup = Subgroup(where, compiler_of(table).condition(where), completions)
    for number in completions.unfilled(expr.columns(subgroup.condition)):
        error = IncompleteError(
            f"{table[number].name!r} is missing on {counted(len(table[number].gaps), 'row')}, so it is not "
            f"known whether {where} holds there. Impute with it in the model or in " + arg.auxiliary + "."
        )
        error.number = number
        raise error
    if empty := sum(not subgroup.rows(which).any() for which in range(len(completions))):
        some = f" in {empty} of the {len(completions)} data sets" if empty < len(completions) else ""
        raise DataError(f"No row has {where}{some}. Widen the subgroup.")
    return subgroup
