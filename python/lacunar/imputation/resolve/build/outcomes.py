"""The chains' regressions of the outcome, which also impute its gaps wherever they can."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import METHODS, Distribution
from lacunar.imputation.resolve.build import conditionals
from lacunar.imputation.resolve.methods import counts, normal
from lacunar.imputation.resolve.methods.refusals import check_options
from lacunar.imputation.resolve.options import shifts
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.remedies import arg, setting
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.families import Gaussian, Multinomial, NegativeBinomial, Ordinal, Poisson
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Levels


def incomplete(variables: Variables) -> Variable | None:
    """The outcome, if it has gaps. An event indicator does not count: it always has a model of its own."""
    found = [variable for variable in variables.having("outcome", "event") if variable.incomplete]
    is_composite = all(part.role == "event" and part.number in variables.derived.inputs for part in found)
    if len(found) > 1 and not is_composite:
        names = listed(variable.name for variable in found)
        raise ModelError(
            f"The outcome reads {names}, which all have gaps. Name it as one column, in " + arg.derived + "."
        )
    return found[0] if found and found[0].role == "outcome" else None


def widened(compiled: Compiled, study: Sequence[StudyDesign]) -> list[Submodel]:
    """The analysis model's regressions, with what the study's designs add."""
    regressions = list(compiled.outcomes)
    for design in study:
        regressions = design.outcomes(regressions)
    return regressions


def in_the_chains(variables: Variables, study: Sequence[StudyDesign]) -> list[Submodel]:
    """There are none for a passive outcome."""
    if variables.compiled and variables.passive_inputs:
        _note_passive(variables, variables.compiled)
        return []
    return widened(variables.compiled, study) if variables.compiled else []


def _note_passive(variables: Variables, compiled: Compiled) -> None:
    """The inputs' regressions have the model's terms and random intercepts, but nothing else latent."""
    label, names = compiled.left.label, listed(variables.table[n].name for n in variables.passive_inputs)
    text = f"The outcome {label!r} is derived, so the model's terms predict {names} in its place."
    if compiled.latent and (compiled.clusters is None or len(compiled.latent.columns) > 1):
        text += f" That does not fully allow for the {compiled.latent.description}, and may bias the fit."
        variables.table.note(f"{text} Where you can, impute the outcome itself.", "incompatible", label)
    else:
        variables.table.note(text, "approximate", label)


def offset_as_a_predictor(variables: Variables, without: Collection[int] = ()) -> Predictors:
    """For a tree, which has no linear predictor to add it to."""
    offset = variables.compiled.outcomes[0].offset if variables.compiled else None
    for number in without:
        offset = offset and expr.substitute(offset, number, 0.0)
    is_given = offset is not None and np.ptp(np.nan_to_num(variables.table.evaluate([offset])[0])) > 0
    return Predictors(
        Design() if offset is None or (without and not is_given) else Design.of([("offset", offset)])
    )


def with_delta(variable: Variable, regression: Submodel) -> Submodel:
    """As a guide must have it, where `delta` is added to a donor's value."""
    is_added = isinstance(regression.family, Gaussian) and len(variable.column.distinct) > 2
    return regression.shifted(shifts.offset(variable)) if is_added else regression


def of_any_shape(variables: Variables, regression: Submodel) -> Submodel:
    """A flexible regression of the outcome on the same terms; for a 0/1 outcome, a logistic one."""
    variable = variables.by_number[expr.columns(regression.response)[0]]
    observed = variables.fitted_values(variable)
    method = METHODS["binomial" if len(np.unique(observed)) <= 2 else "flexible"]
    found = method.distribution(variables, variable, observed)
    design = regression.design + offset_as_a_predictor(variables).design
    design += Design.of([("delta", shift)] if (shift := shifts.offset(variable)) else [])
    # An imputed outcome may lie where the flexible family has no density.
    response = conditionals.held(variables.table, found.response, [variable.number], 0.0)
    label = regression.label.replace("the outcome model", "a wider outcome model")
    return Submodel(label, found.family, response, design, rows=regression.rows, counted=regression.counted)


def given_its_parts(variables: Variables, regression: Submodel) -> Submodel:
    """The regression of an outcome such as `I(post - pre)`, with `pre` among its predictors.

    Without it, a change would be drawn as if it were unrelated to its baseline, and to why it is missing.
    """
    if not variables.outcome_parts:
        return regression
    parts = (variables.by_number[number] for number in variables.outcome_parts)
    new = (part for part in parts if part.number not in regression.design.columns)
    design = Design.join(regression.design, *(_as_in_the_outcome(part, regression.response) for part in new))
    slope = expr.derivative(regression.response, variables.having("outcome")[0].number)
    varies = not set(variables.outcome_parts).isdisjoint(expr.columns(slope))
    return replace(regression, design=design, log_jacobian=("log", ("abs", slope)) if varies else None)


def _as_in_the_outcome(part: Variable, response: Expr) -> Design:
    """Its logarithm, if the outcome takes one."""
    logged = any(step[0] == "log" and part.number in expr.columns(step) for step in expr.parts(response))
    if logged and part.column.distinct[0] > 0 and part.column.kind != "category":
        return Design.of([(f"log({part.name})", ("log", part.value))])
    return part.effects


def from_the_model(
    variables: Variables, compiled: Compiled, given: list[Submodel], variable: Variable, integrated_out: bool
) -> tuple[Distribution, list[Submodel]]:
    """The outcome's distribution, and the `given` regressions of it as a chain is to fit them.

    If its gaps are `integrated_out`, those are fitted to the observed outcomes alone, which mixes far better.
    """
    _check_options(variables, compiled, variable)
    found = distribution(variables, compiled.outcomes[0], variable)
    observed, size = len(variables.fitted_values(variable)), len(given[0].design)
    if found.continuous and observed < size + 2:
        raise DataError(
            f"{variable.name!r} is observed on {counted(observed, 'row')}, too few to tell its spread with "
            f"{counted(size, 'coefficient')}. Use fewer terms."
        )
    rows, regressions = variables.fit_rows(variable, integrated_out), []
    for regression in given:
        if variable.conditional.bounds:
            regression = replace(regression, family=found.family)
        regression = regression.shifted(shifts.offset(variable)).on(rows)
        regressions.append(conditionals.estimable(variables, variable, regression))
    return found, regressions


def _check_options(variables: Variables, compiled: Compiled, variable: Variable) -> None:
    conditional = variable.conditional
    if conditional.predictors is not None or conditional.family is not None:
        raise ModelError(
            f"The model itself imputes its outcome {variable.name!r}, so that column's conditional takes no "
            "predictors or family. Put other predictors in " + arg.auxiliary + "."
        )
    others = compiled.latent or sum(other.incomplete for other in variables.parents_first) > 1
    if others and (conditional.where is not None or conditional.fit_where is not None):
        raise ModelError(
            setting.where + " or " + setting.fit_where + f" on the outcome {variable.name!r} would change "
            "the model that imputes the other columns. Use " + arg.method["fcs"] + " with a GLM, "
            "or " + setting.delta + "."
        )
    if conditional.bounds and compiled.latent:
        raise ModelError(
            setting.bounds + f" on the outcome {variable.name!r} would change the model. Leave it out."
        )


def distribution(variables: Variables, part: Submodel, variable: Variable) -> Distribution:
    """What the model's regression `part` says of the outcome's column."""
    observed, method = variables.fitted_values(variable), METHODS[part.family.tag]
    check_options(variable, method.name, method.accepts, observed)
    if isinstance(part.family, Poisson | NegativeBinomial) or part.trials is not None:
        return counts.of_counts(method, part.family, variable, part.response, observed)
    if isinstance(part.family, Gaussian):
        return normal.on_the_scale(method, variable, part.response)
    count = part.family.levels if isinstance(part.family, Ordinal | Multinomial) else 2
    outcome = variables.table.evaluate([part.response])[0]
    levels = [np.unique(variable.column.values[outcome == side]) for side in range(count)]
    if part.response == variable.value:
        levels = [np.full(1, float(side)) for side in range(count)]
    if any(len(side) != 1 for side in levels) or expr.columns(part.response) != [variable.number]:
        raise ModelError(
            f"{'A binary' if count == 2 else 'This'} outcome does not tell which value {variable.name!r} "
            "has. Compute the outcome as a column of its own."
        )
    return Distribution(method, part.family, part.response, Levels(tuple(np.concatenate(levels).tolist())))
