"""An imputation model for rows that lack some columns altogether, such as the outcome.

A regression that reads one loses those terms, and is then fitted to all of a chain's completed rows. Fitted
to the observed ones alone, it would be biased wherever the gaps depend on what it no longer reads.
"""

from dataclasses import replace

from lacunar.errors import DataError, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.model import ImputationModel, Share, Target
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.records import with_each
from lacunar.submodels.computed_predictors import Hazard, Total, Working
from lacunar.submodels.submodel import Submodel


def without(
    model: ImputationModel, variables: Variables, absent: set[int], has_outcome: bool
) -> tuple[ImputationModel, frozenset[int]]:
    """The model, and the `absent` columns with all that follow from them."""
    if not absent:
        return model, frozenset()
    absent = _with_dependants(model, absent, has_outcome)

    def reads(*expressions: Expr | None) -> bool:
        return not absent.isdisjoint(expr.columns(*expressions))

    if not has_outcome:
        model = _without_the_outcome(model, absent)
    only_known = {
        part.conditional: _known_rows(variables, variables.by_number[target.column])
        for target in model.targets
        for part in target.parts
    }

    def cut(submodel: Submodel) -> Submodel:
        lost = [name for name, feature in submodel.design.items() if reads(feature)]
        if not (lost or reads(submodel.rows)) or submodel.estimated:
            return submodel
        conditions = expr.factors(submodel.rows or expr.ONE)
        kept = (one for one in conditions if not reads(one) and one not in only_known.get(submodel, ()))
        counted = None if reads(submodel.counted) else submodel.counted
        return replace(submodel, design=submodel.design.without(*lost), rows=None, counted=counted).on(
            expr.product(*kept)
        )

    def at_hand(working: tuple[Working, ...]) -> tuple[Working, ...]:
        return tuple(one for one in working if one.into not in absent)

    def is_usable(factor: Submodel) -> bool:
        return not reads(factor.response, factor.offset, factor.rows)

    def trimmed(target: Target) -> Target:
        stated = [one for part in target.parts for one in (part.rows, part.conditional.offset)]
        stated += [target.shifted, *(skip.rows for skip in model.skips if skip.column == target.column)]
        if needed := [model.columns[number].name for number in expr.columns(*stated) if number in absent]:
            raise DataError(
                f"The conditional for {model.columns[target.column].name!r} reads {listed(needed)}, which "
                "the new rows lack. Give them that column."
            )
        factors = tuple(filter(is_usable, target.factors))
        return replace(target, factors=factors, working=at_hand(target.working))

    model = with_each(model, Submodel, cut)
    model = with_each(model, Share, lambda share: replace(share, working=at_hand(share.working)))
    auxiliaries = (one for one in model.auxiliaries if is_usable(one.regression))
    model = replace(
        model,
        targets=tuple(map(trimmed, model.targets)),
        auxiliaries=tuple(replace(one, working=at_hand(one.working)) for one in auxiliaries),
        derivations=tuple(one for one in model.derivations if one.column not in absent),
        splits=tuple(one for one in model.splits if not any(reads(r.rows, r.value) for r in one.remainders)),
    )
    return model, frozenset(absent)


def _with_dependants(model: ImputationModel, absent: set[int], has_outcome: bool) -> set[int]:
    absent = set(absent)
    if not has_outcome:
        absent.update(model.latent.columns if model.latent else ())
        absent.update(one.into for one in model.working if isinstance(one, Hazard))
        of_missingness = (n for one in model.missingness for n in (*one.reads, *expr.columns(one.response)))
        absent.update(number for number in of_missingness if model.columns[number].origin == "working")
    for one in model.intercepts:
        if one.by in absent or absent.intersection(expr.columns(one.regression.response)):
            absent.add(one.into)
    for total in (one for one in model.working if isinstance(one, Total)):
        if total.by in absent or absent.intersection(expr.columns(total.of)):
            absent.add(total.into)
    for derivation in model.derivations:
        if absent.intersection(expr.columns(derivation.value)):
            absent.add(derivation.column)
    return absent


def _without_the_outcome(model: ImputationModel, absent: set[int]) -> ImputationModel:
    """With no outcome to explain, its regression and the latent variable's say nothing of the covariates."""
    dropped = {*model.outcomes, *([model.latent.conditional] if model.latent else [])}
    targets = (
        replace(target, factors=tuple(one for one in target.factors if one not in dropped))
        for target in model.targets
        if target.column not in absent
    )
    return replace(
        model,
        targets=tuple(targets),
        outcomes=(),
        auxiliaries=tuple(one for one in model.auxiliaries if one.regression not in dropped),
        skips=tuple(skip for skip in model.skips if skip.column not in absent),
        latent=None,
        missingness=(),
    )


def _known_rows(variables: Variables, variable: Variable) -> set[Expr]:
    """The conditions that keep its regression off the imputed rows, unless those must stay out of it."""
    stated = variable.stated_method
    if variable.fit_where or (variable.delta and not (stated and stated.has_density)):
        return set()
    known, every = (variables.fit_rows(variable, only) or expr.ONE for only in (True, False))
    return set(expr.factors(known)) - set(expr.factors(every))
