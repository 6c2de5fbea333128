"""Which columns take guided donors, in place of draws from their compatible kernel."""

import numpy as np

from lacunar.formula import expr
from lacunar.imputation.model import Misfit
from lacunar.imputation.options import JOINT_METHODS
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import curves, width
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.submodels.families import Family, Gaussian, NegativeBinomial, Poisson
from lacunar.submodels.submodel import Submodel

# With fewer observed values a tree has a handful of leaves, and even a wrong kernel does better.
_FEWEST_DONORS = 50
# A trial has a tree for each visit, and each one's error passes to the next.
_FEWEST_AT_A_VISIT = 100
# Matching invents no values, so what it misses shrinks by no more than the share of gaps.
_FEWEST_GAPS = 0.1
NOT_YES_OR_NO = "the outcome model's family is not that of a 0/1 outcome"


@question("misfits", ())
def misfits() -> tuple[Misfit, ...]:
    """Only `impute` looks for any, so it gives this answer to the chooser."""
    return ()


def evident_misfits(variables: Variables) -> tuple[Misfit, ...]:
    """Those that take no trial run to find, if they would change how any column is imputed."""
    reason = _why_the_likelihood_is_not_believed(variables)
    incomplete = (variable for variable in variables.by_number.values() if variable.incomplete)
    matters = reason and any(is_in_question(variables, variable) for variable in incomplete)
    return (Misfit(None, reason),) if reason and matters else ()


def _why_the_likelihood_is_not_believed(variables: Variables) -> str | None:
    if (compiled := variables.compiled) is None:
        return None
    if is_yes_or_no_under_another_family(variables):
        return NOT_YES_OR_NO
    if compiled.sampling:
        return "the analysis has robust errors, which do not trust its likelihood"
    if compiled.has_a_sample:
        return "most rows lie outside the sample, where a regression would be tested on its own draws"
    if compiled.latent and variables.groups:
        return "the model's likelihood ignores the clusters"
    if compiled.timeline and compiled.clusters:
        events = sum(variables.table.evaluate([outcome.response for outcome in compiled.outcomes]))
        if compiled.clusters.totals(np.nan_to_num(events)).max() > 1:
            return "the model takes a subject's repeated events to be independent"
    return None


@question("donors", False)
def are_chosen(variables: Variables, variable: Variable) -> bool:
    """For a column that has no stated family."""
    if not variable.incomplete or obstacle(variables, variable):
        return False
    if variable.role == "outcome" and is_yes_or_no_under_another_family(variables):
        return True
    return _is_too_large(variables, variable) or (
        is_doubted(variables, variable) and may_be_chosen(variables, variable)
    )


def _is_too_large(variables: Variables, variable: Variable) -> bool:
    """Whether it is a category with so many levels that only a tree can draw it."""
    # Under `smc`, even a complete auxiliary would have a regression.
    is_modelled = variable.incomplete or (variable.role == "auxiliary" and variables.carries_auxiliaries)
    is_free = is_modelled and variable.role in ("covariate", "auxiliary") and not variable.stated_method
    if not (is_free and variable.column.levels[2:]) or variables.request.method in JOINT_METHODS:
        return False
    is_large = variables.chooser.ask(width.needs_a_tree, [variable.name], variables, variable)
    return is_large and may_be_chosen(variables, variable)


def is_doubted(variables: Variables, variable: Variable) -> bool:
    """Whether a regression in the column's kernel was found wanting."""
    found = {misfit.column for misfit in variables.chooser.ask(misfits, ())}
    if variables.request.method != "smc":
        return None in found or variable.name in found
    if variable.role == "auxiliary":
        # Any column that keeps its kernel needs the auxiliary's density.
        others = (other for other in variables.having("covariate", "outcome") if other.incomplete)
        if not all(are_taken(variables, other) or reads_the_outcome(variables, other) for other in others):
            return False
    return variable.name in found or _are_factors_doubted(variables)


def reads_the_outcome(variables: Variables, variable: Variable) -> bool:
    """Whether it has the outcome as a predictor, since that outcome's likelihood would invent its values."""
    if variable.column.proxy is not None:
        # Its replicates anchor it, and no observed value could show how the outcome bears on it.
        return False
    is_a_predictor = variable.incomplete and variable.role in ("covariate", "auxiliary")
    is_adrift = is_a_predictor and _are_factors_doubted(variables) and is_doubted(variables, variable)
    return is_adrift and not keeps_a_doubted_kernel(variables, variable)


def keeps_a_doubted_kernel(variables: Variables, variable: Variable) -> bool:
    """Whether it does so for the sake of a curve. That needs the density of every auxiliary."""
    is_in_doubt = any(misfit.column is None for misfit in variables.chooser.ask(misfits, ()))
    if not (is_in_doubt and variable.incomplete) or are_taken(variables, variable):
        return False
    if any(_has_no_density(variables, other) for other in variables.having("auxiliary")):
        return False
    return variables.chooser.ask(curves.keeps_its_kernel, [variable.name], variables, variable)


def _are_factors_doubted(variables: Variables) -> bool:
    """An auxiliary informs a kernel through its density, so without that no column can have a kernel."""
    found = {misfit.column for misfit in variables.chooser.ask(misfits, ())}
    return None in found or any(
        other.name in found or _has_no_density(variables, other) for other in variables.having("auxiliary")
    )


def _has_no_density(variables: Variables, variable: Variable) -> bool:
    method = variable.stated_method
    return _is_too_large(variables, variable) or bool(method and method.reads_the_outcome)


def is_in_question(variables: Variables, variable: Variable) -> bool:
    """Whether a misfit would change how the column is imputed."""
    method = variable.stated_method
    has_a_kernel = variables.request.method == "smc" and (method is None or method.has_density)
    if variables.compiled is None and len(variable.column.gaps) < _FEWEST_GAPS * variables.table.rows:
        return False
    if variables.request.reference or _is_too_large(variables, variable):
        # A column that read the outcome would carry what is assumed after dropout back into the fit.
        return False
    is_a_predictor = variable.role in ("covariate", "auxiliary") and len(variable.column.distinct) > 1
    return (has_a_kernel and is_a_predictor) or may_be_chosen(variables, variable)


def is_free_of_the_model(variables: Variables, variable: Variable) -> bool:
    """Whether the outcome is among its predictors, in place of a likelihood that it would have had."""
    if are_taken(variables, variable) or variables.request.method != "smc":
        return are_taken(variables, variable)
    # A kernel would need the density of every column that is skipped because of this one.
    skipped = variables.descendants(variable) if variable.role in ("covariate", "auxiliary") else ()
    return reads_the_outcome(variables, variable) or any(are_taken(variables, other) for other in skipped)


def has_the_models_likelihood(variables: Variables, variable: Variable) -> bool:
    """Whether the outcome's likelihood is a factor of its kernel."""
    return variables.request.method == "smc" and not is_free_of_the_model(variables, variable)


def are_taken(variables: Variables, variable: Variable) -> bool:
    if method := variable.stated_method:
        return method.reads_the_outcome
    return variables.chooser.ask(are_chosen, [variable.name], variables, variable)


def may_be_chosen(variables: Variables, variable: Variable) -> bool:
    """Whether donors could take the place of its kernel, and leave all that was stated as it was meant."""
    if variable.role == "event" or variable.stated_method:
        return False
    if obstacle(variables, variable):
        return False
    compiled = variables.compiled
    if variable.role == "outcome" and compiled and (visits := compiled.visit_codes) is not None:
        return bool(np.bincount(visits, ~np.isnan(variable.column.values)).min() >= _FEWEST_AT_A_VISIT)
    return len(variables.fitted_values(variable)) >= _FEWEST_DONORS


def obstacle(variables: Variables, variable: Variable) -> str | None:
    """Why a column cannot take donors from a tree, if it cannot."""
    compiled = variables.compiled
    if variable.limits:
        return "its gaps lie between limits"
    if variable.agreements:
        return "it must agree with a column that measures it or is derived from it"
    if variables.descendants(variable):
        return "other columns are skipped because of it"
    if compiled and variable.role == "outcome":
        regression = compiled.outcomes[0]
        if variables.request.reference or variable.name in variables.request.missingness:
            return "what is assumed about its gaps needs the model's density"
        if compiled.latent and not compiled.clusters:
            return "it defines the model's latent classes"
        if regression.trials is not None or expr.columns(regression.response) != [variable.number]:
            return "the outcome is made of several columns"
        is_yes_or_no = is_yes_or_no_under_another_family(variables)
        if variable.delta is not None and not is_yes_or_no and not can_be_shifted(regression):
            return "a donor's value cannot be shifted on the outcome model's scale"
    return None


def can_be_shifted(regression: Submodel) -> bool:
    """Not a count, whose `delta` multiplies its mean; nor a root or a power, which has no negative values."""
    is_curved = any(part[0] in ("sqrt", "power", "exp", "divide") for part in expr.parts(regression.response))
    is_a_count = isinstance(regression.family, Poisson | NegativeBinomial)
    return not is_a_count and (expr.is_affine(regression.response) or not is_curved)


def is_yes_or_no_under_another_family(variables: Variables) -> bool:
    """As in a model of risk ratios or differences, whose family would give it other values."""
    compiled = variables.compiled
    if compiled is None or not isinstance(_outcome_family(variables), Gaussian | Poisson | NegativeBinomial):
        return False
    columns = [variables.table[number] for number in compiled.outcome_columns]
    return len(columns) == 1 and columns[0].distinct.tolist() == [0.0, 1.0]


def _outcome_family(variables: Variables) -> Family | None:
    return variables.compiled.outcomes[0].family if variables.compiled else None
