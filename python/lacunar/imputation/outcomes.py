"""An outcome with gaps, which the model itself imputes wherever it can."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation import families, targets
from lacunar.imputation.families import Distribution
from lacunar.imputation.targets import Target
from lacunar.imputation.variables import Variable, Variables
from lacunar.models.compiled import Compiled
from lacunar.models.submodel import Submodel

# Gives a column a model of its own, as any covariate has.
Ordinary = Callable[[Variable, Distribution | None], Target]


def incomplete(variables: Variables) -> Variable | None:
    """An event indicator does not count: it always has a model of its own."""
    found = [variable for variable in variables.having("outcome", "event") if variable.incomplete]
    if len(found) > 1:
        names = listed(variable.name for variable in found)
        raise ModelError(f"The outcome reads {names}, which all have gaps. Compute it as one column.")
    return found[0] if found and found[0].role == "outcome" else None


def target(
    variables: Variables, compiled: Compiled, variable: Variable, ordinary: Ordinary
) -> tuple[Target, list[Submodel]]:
    """With the outcome submodels as the chain is to use them."""
    smc, parts = variables.request.method == "smc", list(compiled.outcomes)
    if not (smc or compiled.latent):
        return _chained(variables, parts[0], variable, ordinary), parts
    _check_options(variables, compiled, variable)
    distribution, auxiliaries = _distribution(variables, parts[0], variable), variables.having("auxiliary")
    observed, size = len(targets.fitted_values(variables, variable)), len(parts[0].design)
    if distribution.continuous and observed < size + 2:
        raise DataError(
            f"{variable.name!r} is observed on {counted(observed, 'row')}, too few to tell its spread with "
            f"{counted(size, 'coefficient')}. Use fewer terms."
        )
    # Unless something else reads them, missing outcomes are integrated out, which mixes far better.
    collapsed = variables.request.draws == "posterior" and not (smc and auxiliaries)
    rows, used = targets.fit_rows(variables, variable, collapsed), []
    for part in parts:
        bounded = replace(part, family=distribution.family) if variable.conditional.bounds else part
        used.append(
            targets.estimable(variables, variable, bounded.shifted(targets.delta_offset(variable)).on(rows))
        )
    owns = used
    if auxiliaries and not smc:
        extra = Design.join(*(auxiliary.effects for auxiliary in auxiliaries))
        owns = [replace(own, design=own.design + extra).on(variable.known) for own in used]
    return Target(
        variable, distribution, [(own, part.rows) for own, part in zip(owns, parts, strict=True)]
    ), used


def _chained(variables: Variables, part: Submodel, variable: Variable, ordinary: Ordinary) -> Target:
    """The model's offset stays wherever its scale does."""
    family, distribution = variable.conditional.family, None
    if family is None:
        distribution = _distribution(variables, part, variable)
        if distribution.continuous and variable.conditional.bounds is None:
            distribution = Distribution("pmm", {"name": "gaussian"}, distribution.response, "donors")
    found = ordinary(variable, distribution)
    same_scale = family is None or (family == part.family["name"] and part.response == variable.value)
    return replace(found, owns=[(found.own.shifted(part.offset if same_scale else None), None)])


def _check_options(variables: Variables, compiled: Compiled, variable: Variable) -> None:
    conditional = variable.conditional
    if conditional.predictors is not None or conditional.family is not None:
        raise ModelError(
            f"The model itself imputes its outcome {variable.name!r}, so that column's conditional takes "
            "no predictors or family. Put other predictors in auxiliary=."
        )
    others = compiled.latent or sum(other.incomplete for other in variables.parents_first) > 1
    if others and (conditional.where is not None or conditional.fit_where is not None):
        raise ModelError(
            f"where= or fit_where= on the outcome {variable.name!r} would change the model that imputes "
            'the other columns. Use method="fcs" with a GLM, or delta=.'
        )
    if conditional.bounds and compiled.latent:
        raise ModelError(f"bounds= on the outcome {variable.name!r} would change the model. Leave it out.")


def _distribution(variables: Variables, part: Submodel, variable: Variable) -> Distribution:
    values = np.unique(targets.fitted_values(variables, variable))
    if part.family["name"] == "poisson":
        return families.counts(variable, part.response, values)
    if part.family["name"] == "gaussian":
        return families.continuous(variable, "gaussian", part.response, values)
    outcome = variables.table.evaluate([part.response])[0]
    levels = [np.unique(variable.column.values[outcome == side]) for side in (0, 1)]
    if part.response == variable.value:
        levels = [np.zeros(1), np.ones(1)]
    if [len(side) for side in levels] != [1, 1] or expr.columns(part.response) != [variable.number]:
        raise ModelError(
            f"A binary outcome does not tell which value {variable.name!r} has. Compute the outcome as "
            "a column of its own."
        )
    families.check_unbounded(variable, "binomial")
    return Distribution("binomial", part.family, part.response, {"levels": np.concatenate(levels).tolist()})


def blind_to_delta(table: Table, outcome: Target, auxiliary: Submodel) -> Submodel:
    """An auxiliary that read the shifted outcome would pull it back."""
    if (shift := targets.delta_offset(outcome.variable)) is None:
        return auxiliary
    if not outcome.distribution.continuous:
        table.note(f"delta shifts the model for {outcome.variable.name!r}, but not the auxiliaries' models.")
        return auxiliary
    response = outcome.distribution.response
    features = tuple(
        ("subtract", one, shift) if one == response else one for one in auxiliary.design.features
    )
    return replace(auxiliary, design=replace(auxiliary.design, features=features))
