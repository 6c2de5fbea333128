"""The joint methods: one multivariate normal model for all the incomplete columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lacunar.errors import ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import Distribution
from lacunar.imputation.model import (
    Continuous,
    Coordinates,
    ImputationModel,
    JointModel,
    Rounded,
    Target,
    Thresholded,
)
from lacunar.imputation.options import Conditional
from lacunar.imputation.resolve import methods, transformations
from lacunar.imputation.resolve.build import missingness
from lacunar.imputation.resolve.choose import defaults
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.remedies import arg
from lacunar.submodels.families import UNBOUNDED, Bounds
from lacunar.submodels.supports import Interval, Levels

MOST_COORDINATES = 500
_FAMILIES = (None, "gaussian", "lognormal", "binomial", "multinomial")


def build(variables: Variables, study: Sequence[StudyDesign]) -> ImputationModel:
    """Each matched set or cluster gets a random effect (Seaman and Keogh, equation 10)."""
    sets = next(filter(None, (design.random_intercept_groups() for design in study)), variables.groups)
    if sets and sets.outer:
        raise ModelError(
            arg.method(variables.request.method)
            + " has one level of clusters. Use "
            + arg.method["fcs"]
            + "."
        )
    _check_options(variables)
    everyone = variables.having("covariate", "auxiliary")
    if by_cluster := [variable.name for variable in everyone if variable.level and variable.incomplete]:
        raise ModelError(
            arg.method(variables.request.method) + f" cannot give {listed(by_cluster)} one value in each "
            "group. Use " + arg.method["fcs"] + "."
        )
    varying = [variable for variable in everyone if len(variable.column.distinct) > 1]
    for variable in everyone:
        if variable.incomplete and variable not in varying:
            text = f"{variable.name!r} shows a single value, so its gaps get that value."
            variables.table.note(text, "values", variable.name)
    # A complete predictor that varies within sets would leave the random effect correlated with it.
    modelled = [v for v in varying if v.incomplete or (sets and not sets.is_constant(v.column.values))]
    joint, distributions = None, {}
    if any(variable.incomplete for variable in modelled):
        predictors = _predictors(variables, [variable for variable in varying if variable not in modelled])
        distributions = {v: methods.distribution(variables, v, v.column.distinct, False) for v in modelled}
        coordinates = tuple(_coordinates(variables, *pair) for pair in distributions.items())
        joint = JointModel(coordinates, predictors, sets.number if sets else None)
        _check_size(joint, variables.table.rows)
    targets = tuple(_target(variables, v, distributions.get(v)) for v in everyone if v.incomplete)
    return ImputationModel(
        variables.request.method, "posterior", variables.table_columns(), targets, joint=joint
    )


def _check_options(variables: Variables) -> None:
    request = variables.request
    missingness.submodels(variables)
    if request.draws != "posterior":
        raise ModelError(
            arg.method(request.method) + " is a Gibbs sampler. Leave out " + arg.draws + ", or "
            "use " + arg.method["fcs"] + "."
        )
    for name, conditional in request.conditionals.items():
        if conditional.family not in _FAMILIES or conditional != Conditional(family=conditional.family):
            raise ModelError(
                "Under " + arg.method(request.method) + f" the conditional for {name!r} can only set the "
                "family, to gaussian, lognormal, binomial or multinomial. Use " + arg.method["fcs"] + " for "
                "the rest."
            )


def _check_size(joint: JointModel, rows: int) -> None:
    size, predictors = sum(len(variable.features) for variable in joint.variables), len(joint.predictors)
    if size > min(MOST_COORDINATES, rows - predictors):
        raise ModelError(
            f"A joint model of {counted(size, 'coordinate')} on {counted(predictors, 'predictor')} is too "
            f"large for these data (the limit is {MOST_COORDINATES}). Merge levels, drop columns or "
            "use " + arg.method["fcs"] + "."
        )


def _predictors(variables: Variables, complete: list[Variable]) -> Design:
    design = Design.join(Design.intercept(), *(variable.effects for variable in complete))
    if compiled := variables.compiled:
        return Design.join(design, variables.context, compiled.outcome_predictors(0).design)
    return design


def _target(variables: Variables, variable: Variable, distribution: Distribution | None) -> Target:
    """A column with no distribution has one value, which its first fill gives to every gap."""
    pool = expr.observed(variable.number)
    if distribution is None:
        only = Levels(tuple(variable.column.distinct.tolist()))
        return Target(variable.number, variable.role, "constant", only, pool)
    target = Target(variable.number, variable.role, distribution.method.name, distribution.support, pool)
    checks_range = variables.chooser.ask(defaults.has_a_known_range, [variable.name], variable)
    return replace(target, fractional=distribution.continuous, checks_range=checks_range)


def _coordinates(variables: Variables, variable: Variable, distribution: Distribution) -> Coordinates:
    if isinstance(support := distribution.support, Interval):
        coordinate, inverse = distribution.response, support.inverse or variable.value
        if support.bounds != UNBOUNDED:
            coordinate, inverse, how = _kept_within(variable.value, support.bounds)
            kept = transformations.domain_in_words(support.bounds)
            text = f"{variable.name!r} is {how}, which keeps it {kept}, as the formula needs."
            variables.table.note(text, "values", variable.name)
        return Coordinates(variable.number, Continuous(inverse), (coordinate,))
    levels = distribution.levels
    if len(levels) > 2:
        # Rounding leaves whatever is unclear to the first level, which should be the commonest.
        levels = tuple(sorted(levels, key=lambda level: -np.count_nonzero(variable.column.values == level)))
    coding = Rounded(levels) if variables.request.method == "normal" else Thresholded(levels)
    return Coordinates(
        variable.number, coding, tuple(expr.equal(variable.value, level) for level in levels[1:])
    )


def _kept_within(value: Expr, bounds: Bounds) -> tuple[Expr, Expr, str]:
    """A coordinate, its inverse, which maps every number into the bounds, and the words for that."""
    square: Expr = ("power", value, 2.0)
    match bounds:
        case (low, None):
            return ("sqrt", ("subtract", value, low)), ("add", low, square), "normal on a square-root scale"
        case (None, high):
            return (
                ("sqrt", ("subtract", high, value)),
                ("subtract", high, square),
                "normal on a square-root scale",
            )
    low, high = bounds
    below, above = ("less", value, low), ("less", high, value)
    inside = expr.product(expr.negated(below), expr.negated(above), value)
    clipped = expr.total(expr.product(below, low), inside, expr.product(above, high))
    return value, clipped, "moved to the nearer limit where it falls outside"
