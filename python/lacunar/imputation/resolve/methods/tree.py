"""Guided donors: a gap takes an observed value from its leaf of a tree, which the analysis model guides."""

from dataclasses import replace

import numpy as np

from lacunar.data.columns import Column
from lacunar.errors import ModelError
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation import literature
from lacunar.imputation.column_method import METHODS, ColumnMethod, Distribution
from lacunar.imputation.resolve import transformations
from lacunar.imputation.resolve.choose import defaults, donors, recording
from lacunar.imputation.resolve.methods.normal import formula_domain
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.remedies import setting
from lacunar.submodels.families import Gaussian
from lacunar.submodels.supports import Support, Tilt, Tree


class GuidedDonors(ColumnMethod, name="tree"):
    words, accepts, has_density, is_guided = "donors from a tree", ("bounds",), False, True
    explanation = (
        f"Each tree ({literature.DOOVE}) was grown on a bootstrap resample of the observed rows, and could "
        "split on the other variables and on a penalised regression with their curves and products."
    )

    def can_impute(self, column: Column) -> bool:
        return True

    def distribution(self, variables: Variables, variable: Variable, observed: Array) -> Distribution:
        """Its conditional is a linear regression, which holds the predictors and any random intercepts."""
        if reason := donors.obstacle(variables, variable):
            raise ModelError(
                setting.family["tree"] + f" does not apply to {variable.name!r}, as {reason}. Leave it out."
            )
        if len(np.unique(observed)) <= 2 or defaults.holds_levels(variable, variables.compiled):
            return Distribution(self, Gaussian(), variable.value, _of_levels(variables, variable, observed))
        response, domain = _scale(variables, variable), formula_domain(variables, variable)
        written = variables.chooser.ask(recording.for_residuals, [variable.name], variable, observed, domain)
        if written and (bounds := variable.conditional.bounds):
            ends = (
                own if bound is None or own is not None else bound
                for own, bound in zip(written.ends, bounds, strict=True)
            )
            written = replace(written, ends=tuple(ends))  # type: ignore[arg-type]
        inverse = None if response == variable.value else expr.inverse(response, variable.number)
        return Distribution(self, Gaussian(), response, Tree(recording=written, inverse=inverse))

    def shifted(self, variables: Variables, variable: Variable, distribution: Distribution) -> Expr | None:
        support = distribution.support
        assert isinstance(support, Tree)
        if support.levels:
            return None
        moved = ("add", distribution.response, variable.delta)
        value = expr.substitute(support.inverse or variable.value, variable.number, moved)
        return expr.clipped(value, *(variable.conditional.bounds or formula_domain(variables, variable)))

    def delta_meaning(self, column: Column, support: Support) -> str:
        if not (isinstance(support, Tree) and support.levels):
            return super().delta_meaning(column, support)
        first, *others = (repr(column.label(level)) for level in support.levels)
        if len(others) == 1:
            return f"adds to the log odds of {others[0]} against {first}"
        return "adds to the log odds of each " + (
            "level against the one below" if column.ordered else f"other level against {first}"
        )


def _of_levels(variables: Variables, variable: Variable, observed: Array) -> Tree:
    levels = METHODS["multinomial"].distribution(variables, variable, observed).levels
    if variable.delta is None:
        return Tree(levels)
    scores = (float(place if variable.column.ordered else place > 0) for place in range(len(levels)))
    return Tree(levels, tilt=Tilt(variable.delta, tuple(scores)))


def _scale(variables: Variables, variable: Variable) -> Expr:
    """The column itself, or the scale that `delta` would have under its kernel: the formula's."""
    compiled = variables.compiled
    if compiled and variable.role == "outcome" and isinstance(compiled.outcomes[0].family, Gaussian):
        response = compiled.outcomes[0].response
        return response if expr.inverse(response, variable.number) else variable.value
    if variable.delta is not None and variable.stated_method is None:
        return transformations.logarithm(variable, compiled) or variable.value
    return variable.value
