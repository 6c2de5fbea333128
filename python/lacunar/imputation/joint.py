"""The plan of the joint methods: one multivariate normal model for all the incomplete columns."""

from typing import Any

import numpy as np

from lacunar.errors import ModelError, counted
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation import families, missingness
from lacunar.imputation.families import Distribution
from lacunar.imputation.options import Conditional
from lacunar.imputation.plan import Plan
from lacunar.imputation.variables import Variable, Variables

MOST_COORDINATES = 500
_FAMILIES = (None, "gaussian", "lognormal", "binomial", "multinomial")


def plan_joint(variables: Variables, by_set: bool) -> Plan:
    """`by_set` gives each matched set a random effect (Seaman and Keogh, equation 10)."""
    table, compiled, method = variables.table, variables.compiled, variables.request.method
    _check_options(variables)
    plan, everyone = Plan(table, "posterior"), variables.having("covariate", "auxiliary")
    sets = compiled.clusters if compiled and by_set else None
    varying = [variable for variable in everyone if len(variable.column.distinct) > 1]
    for variable in everyone:
        if variable.incomplete:
            plan.fill(variable.number, {"rows": expr.observed(variable.number)})
            if variable not in varying:
                table.note(f"{variable.name!r} shows a single value, so its gaps get that value.")
    # A complete predictor that varies within sets would leave the random effect correlated with it.
    left = [v for v in varying if v.incomplete or (sets and not sets.is_constant(v.column.values))]
    plan.single_sweep = not any(variable.incomplete for variable in left)
    if plan.single_sweep:
        return plan
    right = Design.join(
        Design.intercept(), *(variable.effects for variable in varying if variable not in left)
    )
    if compiled:
        right = Design.join(right, compiled.context, compiled.outcome_predictors(False).design)
    coded = [_coded(variable, _distribution(variables, variable), method) for variable in left]
    if (size := sum(len(one["features"]) for one in coded)) > min(MOST_COORDINATES, table.rows - len(right)):
        raise ModelError(
            f"A joint model of {counted(size, 'coordinate')} on {counted(len(right), 'predictor')} is too "
            f"large for these data (the limit is {MOST_COORDINATES}). Merge levels, drop columns or use "
            'method="fcs".'
        )
    plan.add({"joint": {"variables": coded, "predictors": right.features, "sets": sets and sets.number}})
    _watch(plan, left, coded, right.names[-1], sets is not None)
    names = ", ".join(variable.name for variable in left)
    categories = "rounded adaptively" if method == "normal" else "as latent normal variables"
    effect = ", with a random effect for each set" * (sets is not None)
    plan.lines.append(f"{names}: jointly normal given {right.describe()}{effect}; categories {categories}")
    return plan


def _check_options(variables: Variables) -> None:
    request = variables.request
    missingness.submodels(variables)
    if request.draws != "posterior":
        raise ModelError(
            f'method={request.method!r} is a Gibbs sampler. Leave out draws=, or use method="fcs".'
        )
    for name, conditional in request.conditionals.items():
        if conditional.family not in _FAMILIES or conditional != Conditional(family=conditional.family):
            raise ModelError(
                f"Under method={request.method!r} the conditional for {name!r} can only set the family, to "
                'gaussian, lognormal, binomial or multinomial. Use method="fcs" for the rest.'
            )


def _distribution(variables: Variables, variable: Variable) -> Distribution:
    return families.choose(variable, variable.column.distinct, variables.compiled, variables.request.method)


def _coded(variable: Variable, distribution: Distribution, method: str) -> dict[str, Any]:
    if distribution.continuous:
        inverse = distribution.support["interval"]["inverse"] or variable.value
        return {
            "column": variable.number,
            "coding": {"continuous": inverse},
            "features": [distribution.response],
        }
    levels = distribution.support["levels"]
    if len(levels) > 2:
        # Rounding leaves whatever is unclear to the first level, which should be the commonest.
        levels = sorted(levels, key=lambda level: -np.count_nonzero(variable.column.values == level))
    coding = {"rounded" if method == "normal" else "latent": levels}
    return {
        "column": variable.number,
        "coding": coding,
        "features": [expr.equal(variable.value, v) for v in levels[1:]],
    }


def _watch(plan: Plan, left: list[Variable], coded: list[dict[str, Any]], last: str, by_set: bool) -> None:
    first = 0
    for variable, one in zip(left, coded, strict=True):
        if variable.incomplete:
            plan.watch_mean(variable.number)
            plan.continuous |= {variable.number} if "continuous" in one["coding"] else set()
        if len(one["features"]) == 1:
            # In the order of the core's summary.
            summary = {last: True, "explained_share": len(left) > 1, "set_variance": by_set}
            plan.monitors.append(
                {"memory": [3 * first + k for k, wanted in enumerate(summary.values()) if wanted]}
            )
            plan.watched += [f"{variable.name}/{name}" for name, wanted in summary.items() if wanted]
        first += len(one["features"])
