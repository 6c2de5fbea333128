"""A column that some studies or sites never measured, as in a meta-analysis of individual participants.

A fixed effect for such a study is not identified. So the column's regression has a random intercept instead.
"""

from collections import Counter
from typing import NamedTuple

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.resolve.choose.predictors import grouping_with_unmeasured
from lacunar.imputation.resolve.variables import Variable, Variables


class Studies(NamedTuple):
    # `None` if the column is constant within them, so that they can say nothing of its gaps.
    units: Subjects | None
    # The names of the features that are to go.
    fixed_effects: list[str]


def studies_without(variables: Variables, variable: Variable, design: Design) -> Studies | None:
    """Among the groupings that have fixed effects in this `design`."""
    if (
        variable.level
        or variable.where
        or variable.fit_where
        or variable.role not in ("covariate", "auxiliary")
    ):
        return None
    table, strata = variables.table, variables.compiled.baseline_strata if variables.compiled else None
    indicators = Counter(
        expr.bare_column(f[1]) for f in design.features if isinstance(f, tuple) and f[0] == "equal"
    )
    numbers = {
        table[number].name: number
        for number in indicators
        if number is not None and not len(table[number].gaps)
        if variables.is_given(number) or (strata and number == strata.number)
    }
    # An indicator for one of its values, as in `weight == 0`, does not make a number a grouping.
    groupings = {
        name: table[number].values
        for name, number in numbers.items()
        if table[number].levels or 2 * indicators[number] >= len(table[number].distinct)
    }
    found = variables.chooser.ask(grouping_with_unmeasured, [variable.name], variable, groupings)
    if not (found and (name := found[0]) in numbers):
        return None
    units = strata if strata and strata.number == numbers[name] else Subjects(table, [name], "the studies")
    fixed = [label for label, feature in design.items() if numbers[name] in expr.columns(feature)]
    if units.is_constant(variable.column.values):
        return Studies(None, fixed)
    text = (
        f"Some levels of {name!r} never show {variable.name!r}, so its model has a random intercept for them."
    )
    table.note(text, "predictors", variable.name, name)
    return Studies(units, fixed)
