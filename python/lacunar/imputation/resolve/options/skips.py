"""Skip patterns: columns that apply only `where` a condition holds."""

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, check_number, counted
from lacunar.formula import expr
from lacunar.imputation.model import Skip
from lacunar.imputation.resolve.variables import ColumnModel, Variable
from lacunar.remedies import setting
from lacunar.submodels.families import Binomial
from lacunar.submodels.submodel import Submodel

# Log odds that rule a value out, and still leave a draw possible when the data contradict themselves.
CERTAIN = 500.0


def otherwise(variable: Variable) -> float:
    """The number in the table that stands for its conditional's `otherwise`."""
    value, column = variable.conditional.otherwise, variable.column
    if column.kind == "category":
        return float(column.levels.index(value))
    if column.kind == "boolean" and value not in (0, 1):
        raise ModelError(f"otherwise for {variable.name!r} must be True or False, not {value!r}.")
    return check_number(
        f"otherwise for {variable.name!r}", int(value) if isinstance(value, np.bool_) else value
    )


def check_is_a_code(model: ColumnModel) -> None:
    """A third number in a binary outcome would mean one thing to this fit, and another to the next."""
    variable, codes = model.variable, model.distribution.levels
    column, given = variable.column, variable.conditional.otherwise
    is_binary_outcome = variable.role in ("outcome", "event") and len(codes) == 2
    if (
        is_binary_outcome
        and given is not None
        and column.kind != "category"
        and otherwise(variable) not in column.distinct
    ):
        raise ModelError(
            f"{variable.name!r} is coded {column.shown()}, so " + setting.otherwise(given) + " would be a "
            "third code. Use the one that stands for no event."
        )


def skip(table: Table, variable: Variable, masked: bool) -> Skip | None:
    """The gaps outside `where`, if there can be any. `masked` applies if `where` reads imputed columns."""
    if variable.where is None:
        return None
    may_skip = check_outside(table, variable) or variable.column.expects_gaps
    if not may_skip or variable.conditional.otherwise is None:
        return None
    rows = expr.product(expr.negated(variable.where), expr.negated(variable.known))
    if not variable.parents:
        return Skip(variable.number, rows, otherwise(variable), "fixed")
    return Skip(variable.number, rows, otherwise(variable), "masked" if masked else "follows")


def check_outside(table: Table, variable: Variable) -> bool:
    """Whether some of its gaps may lie outside `where`. It must then have an `otherwise`."""
    holds, known = table.evaluate([variable.where, variable.known])
    outside = int(((holds != 1) & (known == 0)).sum())
    if outside and variable.conditional.otherwise is None:
        raise DataError(
            f"{variable.name!r} is missing on {counted(outside, 'row')} where {variable.conditional.where!r} "
            "is false or unknown. Say what those rows get with " + setting.otherwise + ", or "
            "widen " + setting.where + "."
        )
    return outside > 0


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
    odds = expr.total(expr.product(2 * CERTAIN, variable.where), -CERTAIN)
    label = f"the skip pattern of {variable.name!r}"
    return [Submodel(label, Binomial(), answered, offset=odds, rows=rows, estimated=True)]
