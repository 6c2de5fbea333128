"""What a conditional needs for values that resemble those of their subject, cluster or stratum.

Without a random intercept, a subject's other values of a repeated measurement would not inform its gaps, and
its coefficient would shrink. Without the predictors' cluster means, their slopes within and between clusters
would be forced to agree, and a contextual effect would shrink.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from lacunar.data.subjects import Subjects
from lacunar.data.table import Recipe, Table
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve.choose import predictors
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.submodels.computed_predictors import (
    Hazard,
    Predictors,
    RandomIntercepts,
    Total,
    changing_mean,
    subject_means,
)
from lacunar.submodels.families import Effects, Flexible, Gaussian, Multinomial, is_normal
from lacunar.submodels.latent import PRIOR_SHARE, recentring
from lacunar.submodels.submodel import Submodel


class ClusterMeans:
    """Adds predictors' means at one level and those above it. All conditionals share each working column."""

    def __init__(self, variables: Variables, level: int, room: int) -> None:
        self.variables, self.level, self._room = variables, level, room
        self.subjects, self.outer = variables.levels[level - 1], ClusterMeans.of(variables, level + 1)
        self._means: dict[Expr, Predictors] = {}

    @classmethod
    def of(cls, variables: Variables, level: int = 1) -> "ClusterMeans | None":
        """A mean over a subject's intervals would depend on how long the subject survived, so it has none."""
        if len(variables.levels) < level or (variables.compiled and variables.compiled.timeline):
            return None
        units = variables.levels[level - 1]
        room = variables.chooser.ask(predictors.room_for_means, [units.name] * (level > 1), units)
        return None if room is None else cls(variables, level, room)

    def added(self, level: int, given: Predictors, complete_only: bool = False) -> Predictors:
        """A column at a cluster's level gets that cluster's in place of the predictors themselves."""
        found, means = given, self
        while means:
            if level <= means.level:
                found = means._added(level, given.design, found, complete_only)
            means = means.outer  # type: ignore[assignment]
        return found

    def _added(self, level: int, original: Design, given: Predictors, complete_only: bool) -> Predictors:
        design, working = given
        hazards = {column.into for column in working if isinstance(column, Hazard)}
        varying = [(name, feature) for name, feature in original.items() if self._varies(feature, hazards)]
        means = [
            self._mean(name, feature, hazards)
            for name, feature in varying
            if self.subjects.mean_of(name) not in design.names
        ]
        between = len(original) - len(varying) + sum(len(mean.design) for mean in means)
        means = [mean for mean in means if mean.design and not (complete_only and mean.working)]
        if level == self.level:
            design = design.without(*(name for name, _ in varying))
        elif means and not self.has_room(between):
            text = f"{self.subjects.name!r} has too few groups for every regression to use their means."
            self.variables.table.note(text, "predictors", self.subjects.name)
            return given
        return reduce(Predictors.plus, means, Predictors(design, working))

    def has_room(self, coefficients: int) -> bool:
        """Whether there are enough clusters for this many cluster-level coefficients."""
        return coefficients <= self._room

    def _varies(self, feature: Expr, hazards: set[int]) -> bool:
        variables, numbers = self.variables, expr.columns(feature)
        if self.level > 1 and not all(variables.is_given(number) or number in hazards for number in numbers):
            # An inner level's mean would only repeat that of its feature.
            return False
        return any(
            variables.by_number[number].level < self.level
            if number in variables.by_number
            else number in hazards or not variables.is_constant(number, self.level)
            for number in numbers
        )

    def _mean(self, name: str, feature: Expr, hazards: set[int]) -> Predictors:
        if feature not in self._means:
            self._means[feature] = (
                changing_mean(self.subjects, name, feature)
                if hazards.intersection(expr.columns(feature))
                else subject_means(self.subjects, Design.of([(name, feature)]))
            )
        return self._means[feature]


def means_of_the_others(variables: Variables, variable: Variable, groups: Subjects, of: Design) -> Predictors:
    """The mean of each of these features of a column over the rest of the cluster, in place of an intercept.

    In a small cluster, a donor's random intercept holds much of its own value, and a gap's holds none.
    A tree would learn from that. These means are the same thing for both.
    """
    table, units = variables.table, variables.units(variable)
    each = expr.column(units.first) if units else expr.ONE
    # A new row of a cluster that the run saw is not part of that cluster's totals.
    recipe = Recipe(lambda new: groups.among(new).codes >= len(groups), [groups.number])
    is_inside = expr.column(table.derive("in its total", np.ones(table.rows), recipe))
    totals = [Total(each, groups.number, table.derive("total"))]
    # One member more, with the overall mean, shrinks the mean of a few.
    count = ("add", ("subtract", expr.column(totals[0].into), is_inside), 1.0)
    terms: list[tuple[str, Expr]] = []
    for (name, feature), values in zip(of.items(), table.as_measured(of.features), strict=True):
        centred = (
            "subtract",
            feature,
            float(np.nanmean(np.where(np.isnan(variable.column.values), np.nan, values))),
        )
        totals.append(Total(expr.product(each, centred), groups.number, table.derive("total")))
        others = ("subtract", expr.column(totals[-1].into), expr.product(is_inside, centred))
        terms.append((groups.mean_of(f"other {name}"), ("divide", others, count)))
    if np.ptp(groups.sizes):
        terms.append((f"size of {groups.name}", expr.column(totals[0].into)))
    return Predictors(Design.of(terms), tuple(totals))


def with_intercepts(
    table: Table, conditional: Submodel, levels: Sequence[Subjects], classes: Sequence[Expr] = ()
) -> tuple[Submodel, tuple[RandomIntercepts, ...]]:
    """The conditional with a random intercept at each of these levels, which come innermost first.

    An unordered category has one for each of its `classes`, which are the indicators of all levels but one.
    """
    own: list[RandomIntercepts] = []
    borrowed: list[RandomIntercepts] = []
    if classes and not isinstance(conditional.family, Multinomial):
        # A tree has no likelihood to draw them from, so each indicator has a linear regression for that.
        for place, indicator in enumerate(classes, 2):
            of_a_class = replace(
                conditional, label=f"level {place} in {conditional.label}", response=indicator
            )
            borrowed += with_intercepts(table, of_a_class, levels)[1]
        return _reading(conditional, [intercepts.into for intercepts in borrowed]), tuple(borrowed)
    for groups in levels:
        if classes or isinstance(conditional.family, Flexible):
            for response in classes or [conditional.response]:
                own.append(_standardised(table, conditional, groups, response, len(own)))
                conditional = own[-1].regression
        else:
            own.append(_as_an_offset(table, conditional, groups, len(own)))
            conditional = own[-1].regression
    return conditional, tuple(replace(intercepts, regression=conditional) for intercepts in own)


def _as_an_offset(table: Table, conditional: Submodel, groups: Subjects, place: int) -> RandomIntercepts:
    values, normal = table.as_measured([conditional.response])[0], is_normal(conditional.family)
    spread = float(values[np.isfinite(values)].std()) or 1.0
    deviations = _deviations(values, groups)
    start = table.derive("deviation", deviations[groups.codes] / (1.0 if normal else spread))
    number = table.derive(f"intercepts of {conditional.label}", np.nan)
    family = Effects((number,), ((PRIOR_SHARE * (spread**2 if normal else 4.0),),))
    effects = _effects(conditional, family, groups, place)
    # Only a linear regression has the flat prior that the move needs.
    flat_prior = isinstance(conditional.family, Gaussian) and conditional.shrinkage is None
    moves = recentring(effects, [expr.ONE], conditional, groups, []) if flat_prior else ()
    regression = conditional.shifted(expr.column(number))
    return RandomIntercepts(number, groups.number, start, effects, regression, moves)


def _standardised(
    table: Table, conditional: Submodel, groups: Subjects, response: Expr, place: int
) -> RandomIntercepts:
    """Standard normal intercepts, whose coefficient is their standard deviation.

    As an offset they would pin the scale of a transformation, which could then only creep. And they would be
    the same for all levels of a category.
    """
    ranks = pd.Series(table.as_measured([response])[0]).rank().to_numpy().astype(float)
    if response != conditional.response:
        ranks[np.isnan(table.as_measured([conditional.response])[0])] = np.nan
    deviations = _deviations(ranks, groups)
    start = table.derive("deviation", deviations[groups.codes] / (deviations.std() or 1.0))
    number = table.derive(f"intercepts of {conditional.label}", np.nan)
    effects = _effects(conditional, Effects((number,), ((1.0,),), known=True), groups, place)
    return RandomIntercepts(number, groups.number, start, effects, _reading(conditional, [number], place), ())


def _reading(conditional: Submodel, intercepts: Sequence[int], first: int = 0) -> Submodel:
    """They are no terms of the design, so they are not listed among the predictors."""
    names = tuple(f"the random intercept{_nth(place)}" for place in range(first, first + len(intercepts)))
    return replace(
        conditional, design=conditional.design + Design(names, tuple(map(expr.column, intercepts)))
    )


def _nth(place: int) -> str:
    return f" ({place + 1})" if place else ""


def _deviations(values: Array, groups: Subjects, is_net: bool = True) -> Array:
    """Each group's from the mean, or from its outer group's. A start at zero would last for many sweeps."""
    seen = np.isfinite(values)
    totals = groups.totals(np.where(seen, values - values[seen].mean(), 0))
    deviations = totals / np.maximum(groups.totals(seen), 1.0)
    if is_net and (outer := groups.outer):
        deviations -= (groups.totals(seen) > 0) * _deviations(values, outer, False)[
            outer.codes[groups.firsts]
        ]
    return deviations


def _effects(conditional: Submodel, family: Effects, groups: Subjects, place: int) -> Submodel:
    return Submodel(
        f"the intercepts{_nth(place)} of {conditional.label}", family, 0.0, rows=expr.column(groups.first)
    )
