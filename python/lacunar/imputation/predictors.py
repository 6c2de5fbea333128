"""The predictors of a column's own model."""

from collections.abc import Sequence

from lacunar.errors import listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.variables import Variable, Variables
from lacunar.models.submodel import Predictors, Submodel, subject_means


def predictors_of(variables: Variables, variable: Variable, outcomes: Sequence[Submodel]) -> Predictors:
    if variable.predictors is None:
        return _defaults(variables, variable, outcomes)
    if variables.request.method != "smc" or variable.role == "event":
        return Predictors(variable.predictors)
    barred = _in_the_kernel(variables, variable)
    if dropped := [
        name for name, feature in variable.predictors.items() if barred & set(expr.columns(feature))
    ]:
        variables.table.note(
            f"{listed(dropped)} informs {variable.name!r} through its own model, so it is left out of "
            "that column's predictors."
        )
    return Predictors(variable.predictors.without(*dropped))


def _in_the_kernel(variables: Variables, variable: Variable) -> set[int]:
    """Whatever has a factor in a column's kernel would count twice in its own model."""
    compiled, later = variables.compiled, variables.having("auxiliary")
    later = later[later.index(variable) :] if variable.role == "auxiliary" else later
    found = {other.number for other in later if variables.carries(other, variable)}
    if variable.role == "covariate" and compiled:
        found |= {other.number for other in variables.having("outcome", "event")}
        found |= {
            *(compiled.follow_up or Design()).columns,
            *(compiled.latent.columns.values() if compiled.latent else ()),
        }
    return found


def _defaults(variables: Variables, variable: Variable, outcomes: Sequence[Submodel]) -> Predictors:
    compiled, smc = variables.compiled, variables.request.method == "smc"
    others = variables.having("covariate")
    auxiliaries = variables.having("auxiliary")
    if not smc or variable.role == "event":
        others += auxiliaries
    elif variable.role == "auxiliary":
        place = auxiliaries.index(variable)
        others += auxiliaries[:place] + [
            one for one in auxiliaries[place + 1 :] if not variables.carries(one, variable)
        ]
    else:
        others += [one for one in auxiliaries if not variables.carries(one, variable)]
    # A column that is skipped because of this one would predict it perfectly.
    barred = [variable, *variables.descendants(variable)]
    others = [other for other in others if other not in barred]
    by_visit = [other for other in others if variable.per_subject and not other.per_subject]
    design = Design.join(Design.intercept(), *(other.effects for other in others if other not in by_visit))
    if compiled is None:
        return Predictors(design)
    found = Predictors(design + compiled.context)
    if variables.subjects and not (smc and variable.role == "auxiliary"):
        found = found.plus(
            subject_means(variables.subjects, Design.join(*(other.effects for other in by_visit)))
        )
    decides_event = any(one.role == "event" for one in barred) and variable.number not in compiled.covariates
    if variable.role == "event" or decides_event:
        return found.plus(Predictors(compiled.follow_up or Design()))
    if variable.role == "outcome":
        return Predictors(outcomes[0].design + found.design)
    if not smc:
        return found.plus(compiled.stand_ins(outcomes, design, variable.per_subject))
    return (
        found.plus(compiled.outcome_predictors(variable.per_subject))
        if variable.role == "auxiliary"
        else found
    )
