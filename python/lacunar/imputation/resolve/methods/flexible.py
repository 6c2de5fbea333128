"""A linear regression of a monotone transformation of the column, which is learnt with the slopes."""

from collections.abc import Iterator

from lacunar.data.columns import Column
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation import literature
from lacunar.imputation.column_method import ColumnMethod, Distribution
from lacunar.imputation.resolve.choose import flexible, predictors
from lacunar.imputation.resolve.methods import normal
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.native import Array
from lacunar.submodels.families import Family, Flexible
from lacunar.submodels.supports import Recorded, Support


class TransformationModel(ColumnMethod, name="flexible"):
    words, accepts, has_own_scale = "flexible regression", ("bounds", "between"), True
    explanation = f"A flexible regression is a normal transformation model ({literature.HOTHORN})."

    def distribution(self, variables: Variables, variable: Variable, observed: Array) -> Distribution:
        domain = normal.formula_domain(variables, variable)
        if observed.min() == observed.max():
            # One value has no transformation to learn, and every gap gets that value anyway.
            return normal.on_the_scale(self, variable, variable.value, domain)
        scale = variables.chooser.ask(flexible.scale, [variable.name], variables, variable, observed, domain)
        return Distribution(self, scale, variable.value, Recorded())

    def design(self, variables: Variables, regressand: Regressand, given: Design) -> Design:
        """With the logarithm beside each skewed column, whose few large values would decide its slope."""
        if regressand.variable.predictors is not None:
            return Design.intercept() + given
        shifts = dict(
            variables.chooser.ask(predictors.logarithms, regressand.key, variables, regressand, given)
        )
        # Another method may impute such a column below zero.
        logarithms = {
            f"log({name})": ("log", expr.total(("abs", feature), shifts[name]))
            for name, feature in given.items()
            if name in shifts
        }
        # They are no terms of their own, so each column is listed once among the predictors.
        return given + Design(tuple(logarithms), tuple(logarithms.values()))

    def delta_meaning(self, column: Column, support: Support) -> str:
        return "is in residual standard deviations of its transformed values"

    def details(self, family: Family) -> Iterator[str]:
        assert isinstance(family, Flexible)
        if step := family.recording.step:
            yield f"in steps of {step[0] / step[1]:g}"
        (floor, ceiling), (origin, limit) = family.recording.ends, family.domain
        for words, end, open_words, open_end in (
            ("at least", floor, "above", origin),
            ("at most", ceiling, "below", limit),
        ):
            if end is not None:
                yield f"{words} {end:g}"
            elif open_end is not None:
                yield f"{open_words} {open_end:g}"
