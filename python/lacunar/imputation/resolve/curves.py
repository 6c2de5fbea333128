"""Curves that the user states between two columns.

If b's conditional is not linear in an incomplete a, no linear regression of a on b agrees with it. So b's
conditional becomes a factor of a's kernel, and b leaves a's predictors, as an auxiliary does under `smc`.
"""

from lacunar.formula import expr
from lacunar.imputation.resolve.variables import Variable, Variables


def stated(variables: Variables, among: list[Variable]) -> dict[Variable, list[Variable]]:
    """For each incomplete column, those whose conditionals have a curve in it."""
    found: dict[Variable, list[Variable]] = {}
    for reader in among if variables.defaults.stated_curves else ():
        features = reader.predictors.features if reader.predictors else ()
        curved = expr.columns(*(feature for feature in features if not expr.is_main_effect(feature)))
        for read in among:
            if read.number in curved and read.incomplete and _can_follow(variables, read, reader):
                found.setdefault(read, []).append(reader)
    return found


def _can_follow(variables: Variables, read: Variable, reader: Variable) -> bool:
    if read in variables.descendants(reader) or reader in variables.descendants(read):
        return False
    if read.predictors and reader.number in read.predictors.columns:
        first, second = sorted((read.name, reader.name))
        text = f"The conditionals of {first!r} and {second!r} name each other, so both are used as stated."
    elif read.conditional.family == "pmm":
        text = f"{read.name!r} is imputed by matching, which ignores the curve stated for {reader.name!r}."
    else:
        return True
    variables.table.note(text, "approximate", *sorted((read.name, reader.name)))
    return False
