"""What a conditional needs for values that resemble those of their subject, cluster or stratum.

Without a random intercept, a subject's other values of a repeated measurement would not inform its gaps, and
its coefficient would shrink. Without the predictors' cluster means, their slopes within and between clusters
would be forced to agree, and a contextual effect would shrink.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve.choose import predictors
from lacunar.imputation.resolve.variables import Variables
from lacunar.native import Array
from lacunar.submodels.computed_predictors import (
    Hazard,
    Predictors,
    RandomIntercepts,
    changing_mean,
    subject_means,
)
from lacunar.submodels.families import Effects, Flexible, Gaussian, is_normal
from lacunar.submodels.latent import PRIOR_SHARE, recentring
from lacunar.submodels.submodel import Submodel


class ClusterMeans:
    """Adds the means of row-level predictors. All conditionals share each mean's working column."""

    def __init__(self, variables: Variables, subjects: Subjects, room: int) -> None:
        self.variables, self.subjects, self._room = variables, subjects, room
        self._means: dict[Expr, Predictors] = {}

    @classmethod
    def of(cls, variables: Variables) -> "ClusterMeans | None":
        """A mean over a subject's intervals would depend on how long the subject survived, so it has none."""
        subjects, compiled = variables.subjects, variables.compiled
        if subjects is None or (compiled and compiled.timeline):
            return None
        room = variables.chooser.ask(predictors.room_for_means, (), subjects)
        return None if room is None else cls(variables, subjects, room)

    def added(self, level: int, given: Predictors, complete_only: bool = False) -> Predictors:
        """A cluster-level column gets them in place of the predictors themselves."""
        design, working = given
        hazards = {column.into for column in working if isinstance(column, Hazard)}
        by_row = [(name, feature) for name, feature in design.items() if self._varies(feature, hazards)]
        means = [
            self._mean(name, feature, hazards)
            for name, feature in by_row
            if f"mean({name})" not in design.names
        ]
        between = len(design) - len(by_row) + sum(len(mean.design) for mean in means)
        means = [mean for mean in means if mean.design and not (complete_only and mean.working)]
        if level:
            design = design.without(*(name for name, _ in by_row))
        elif means and not self.has_room(between):
            text = f"{self.subjects.name!r} has too few groups for the imputation to use their means."
            self.variables.table.note(text, "predictors", self.subjects.name)
            return given
        return reduce(Predictors.plus, means, Predictors(design, working))

    def has_room(self, coefficients: int) -> bool:
        """Whether there are enough clusters for this many cluster-level coefficients."""
        return coefficients <= self._room

    def _varies(self, feature: Expr, hazards: set[int]) -> bool:
        variables = self.variables
        return any(
            variables.by_number[number].level == 0
            if number in variables.by_number
            else number in hazards or not variables.is_constant(number, 1)
            for number in expr.columns(feature)
        )

    def _mean(self, name: str, feature: Expr, hazards: set[int]) -> Predictors:
        if feature not in self._means:
            self._means[feature] = (
                changing_mean(self.subjects, name, feature)
                if hazards.intersection(expr.columns(feature))
                else subject_means(self.subjects, Design.of([(name, feature)]))
            )
        return self._means[feature]


def random_intercepts(table: Table, conditional: Submodel, groups: Subjects) -> RandomIntercepts:
    """Their `regression` is the conditional, with them as an offset."""
    if isinstance(conditional.family, Flexible):
        return _standardised(table, conditional, groups)
    values, normal = table.evaluate([conditional.response])[0], is_normal(conditional.family)
    spread = float(values[np.isfinite(values)].std()) or 1.0
    deviations = _deviations(values, groups)
    start = table.derive("deviation", deviations[groups.codes] / (1.0 if normal else spread))
    number = table.derive(f"intercepts of {conditional.label}", np.nan)
    family = Effects((number,), ((PRIOR_SHARE * (spread**2 if normal else 4.0),),))
    effects = _effects(conditional, family, groups)
    # Only a linear regression has the flat prior that the move needs.
    flat_prior = isinstance(conditional.family, Gaussian) and conditional.shrinkage is None
    moves = recentring(effects, [expr.ONE], conditional, groups, []) if flat_prior else ()
    regression = conditional.shifted(expr.column(number))
    return RandomIntercepts(number, groups.number, start, effects, regression, moves)


def _standardised(table: Table, conditional: Submodel, groups: Subjects) -> RandomIntercepts:
    """Standard normal intercepts, whose coefficient is their standard deviation.

    As an offset they would pin the scale of the transformation, which could then only creep.
    """
    ranks = pd.Series(table.evaluate([conditional.response])[0]).rank().to_numpy().astype(float)
    deviations = _deviations(ranks, groups)
    start = table.derive("deviation", deviations[groups.codes] / (deviations.std() or 1.0))
    number = table.derive(f"intercepts of {conditional.label}", np.nan)
    effects = _effects(conditional, Effects((number,), ((1.0,),), known=True), groups)
    # It is no term of the design, so it is not listed among the predictors.
    design = conditional.design + Design(("the random intercept",), (expr.column(number),))
    return RandomIntercepts(number, groups.number, start, effects, replace(conditional, design=design), ())


def _deviations(values: Array, groups: Subjects) -> Array:
    """Each group's from the mean. Intercepts that started at zero would stay near it for many sweeps."""
    seen = np.isfinite(values)
    totals = groups.totals(np.where(seen, values - values[seen].mean(), 0))
    return totals / np.maximum(groups.totals(seen), 1.0)


def _effects(conditional: Submodel, family: Effects, groups: Subjects) -> Submodel:
    return Submodel(f"the intercepts of {conditional.label}", family, 0.0, rows=expr.column(groups.first))
