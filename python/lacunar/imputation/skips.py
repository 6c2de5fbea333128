"""Skip patterns: columns that apply only `where` a condition holds."""

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, check_number, counted
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.options import Request
from lacunar.imputation.variables import Variable
from lacunar.models.submodel import Step, Submodel

# Log odds that rule a value out, and still leave a draw possible when the data contradict themselves.
_CERTAIN = 500.0


def declare_levels(table: Table, request: Request) -> None:
    """An `otherwise` label that the data do not hold yet is a level of the model all the same."""
    for name, conditional in request.conditionals.items():
        if conditional.otherwise is not None and table[number := table.read(name)].kind == "category":
            table.columns[number] = table[number].with_level(conditional.otherwise)
    table.roles.clear()


def otherwise(variable: Variable) -> float:
    value, column = variable.conditional.otherwise, variable.column
    if column.kind == "category":
        return float(column.levels.index(value))
    if column.kind == "boolean" and value not in (0, 1):
        raise ModelError(f"otherwise for {variable.name!r} must be True or False, not {value!r}.")
    return check_number(
        f"otherwise for {variable.name!r}", int(value) if isinstance(value, np.bool_) else value
    )


def check_is_a_code(variable: Variable, codes: list[float]) -> None:
    """A third number in a binary outcome would mean one thing to this fit, and another to the next."""
    column, given = variable.column, variable.conditional.otherwise
    if (
        given is not None
        and column.kind != "category"
        and len(codes) == 2
        and otherwise(variable) not in codes
    ):
        raise ModelError(
            f"{variable.name!r} is coded {column.shown()}, so otherwise={given!r} would be a third code. "
            "Use the one that stands for no event."
        )


def set_skipped(table: Table, variable: Variable) -> list[Step]:
    """The step that gives `otherwise` to the gaps outside `where`, if there can be any."""
    if variable.where is None:
        return []
    holds, known = table.evaluate([variable.where, variable.known])
    if not (outside := int(((holds != 1) & (known == 0)).sum())):
        return []
    if variable.conditional.otherwise is None:
        raise DataError(
            f"{variable.name!r} is missing on {counted(outside, 'row')} where {variable.conditional.where!r} "
            "is false or unknown. Say what those rows get with otherwise=, or widen where=."
        )
    rows = expr.product(expr.negated(variable.where), expr.negated(variable.known))
    return [{"set": {"column": variable.number, "rows": rows, "value": otherwise(variable)}}]


def mask(variable: Variable) -> Expr:
    """What the column would be under a trial value of a column in its `where`."""
    skipped = expr.product(expr.negated(variable.where or expr.ONE), expr.negated(variable.known))
    return expr.total(
        expr.product(expr.negated(skipped), variable.value), expr.product(skipped, otherwise(variable))
    )


def consistency(table: Table, variable: Variable, witness: Variable) -> list[Submodel]:
    """A factor that makes the imputed `where` of `variable` agree with what was observed of `witness`.

    That is the column itself, or one further down the pattern, whose being skipped tells nothing.
    """
    if variable.where is None or witness.conditional.otherwise is None:
        return []
    answered = expr.negated(expr.equal(witness.value, otherwise(witness)))
    holds, answers = table.evaluate([variable.where, answered])
    # Each kind of value tells only if the rows with a known condition never contradict it.
    kinds = [
        kind
        for kind in ((0, 1) if witness is variable else (1,))
        if not ((answers == kind) & (holds == 1 - kind)).any()
    ]
    telling = [expr.equal(answered, kind) for kind in kinds]
    if not telling:
        return []
    rows = expr.product(expr.observed(witness.number), expr.total(*telling))
    odds = expr.total(expr.product(2 * _CERTAIN, variable.where), -_CERTAIN)
    label = f"the skip pattern of {variable.name!r}"
    return [Submodel(label, {"name": "binomial"}, answered, offset=odds, rows=rows, estimated=True)]
