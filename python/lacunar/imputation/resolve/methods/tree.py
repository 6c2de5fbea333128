"""Guided donors: a gap takes an observed value from its leaf of a tree, which the analysis model guides."""

from dataclasses import replace

import numpy as np

from lacunar.data.columns import MOST_LEVELS, Column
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
from lacunar.submodels.families import UNBOUNDED, Gaussian, Ordinal
from lacunar.submodels.supports import Levels, Support, Tilt, Tree


class GuidedDonors(ColumnMethod, name="tree"):
    words, accepts, has_density, reads_the_outcome = "donors from a tree", ("bounds",), False, True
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
        compiled = variables.compiled
        if defaults.takes_levels(variables, variable, observed):
            return Distribution(self, Gaussian(), variable.value, _of_levels(variables, variable, observed))
        response, domain = _scale(variables, variable), formula_domain(variables, variable)
        written = variables.chooser.ask(recording.for_residuals, [variable.name], variable, observed, domain)
        if written:
            # A residual must not reach a bound, or any other place where the formula may not exist.
            is_held = transformations.may_be_undefined(variable, compiled)
            low, high = (is_held or bound is not None for bound in variable.conditional.bounds or UNBOUNDED)
            floor, ceiling = written.ends
            ends = (float(observed.min()) if low else floor, float(observed.max()) if high else ceiling)
            written = replace(written, ends=ends)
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
        is_ordered = support.tilt and support.tilt.ordered
        alike = "binomial" if len(support.levels) == 2 else "ordinal" if is_ordered else "multinomial"
        return METHODS[alike].delta_meaning(column, Levels(support.levels))


def _of_levels(variables: Variables, variable: Variable, observed: Array) -> Tree:
    if variable.delta is None and len(variable.column.levels) > MOST_LEVELS:
        return Tree(tuple(np.unique(observed).tolist()))
    levels = METHODS["multinomial"].distribution(variables, variable, observed).levels
    if variable.delta is None:
        return Tree(levels)
    outcome = defaults.family_as_the_outcome(variables, variable)
    is_ordered = isinstance(outcome, Ordinal) or (outcome is None and variable.column.ordered)
    return Tree(levels, tilt=Tilt(variable.delta, is_ordered))


def _scale(variables: Variables, variable: Variable) -> Expr:
    """The column itself, or the scale that `delta` would have under its kernel: the formula's."""
    compiled = variables.compiled
    if compiled and variable.role == "outcome" and isinstance(compiled.outcomes[0].family, Gaussian):
        regression = compiled.outcomes[0]
        is_whole_line = donors.can_be_shifted(regression) and expr.inverse(
            regression.response, variable.number
        )
        return regression.response if is_whole_line else variable.value
    if variable.delta is not None and variable.stated_method is None:
        return transformations.logarithm(variable, compiled) or variable.value
    return variable.value
