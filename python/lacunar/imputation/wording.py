"""The imputation model in words. Nothing reads these back."""

from collections.abc import Iterable, Iterator

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import counted, series
from lacunar.imputation.column_method import METHODS
from lacunar.imputation.model import ImputationModel, JointModel, LatentModel, Target
from lacunar.imputation.options import Conditional, Request
from lacunar.models.multilevel.mmrm import COVARIANCES
from lacunar.submodels.computed_predictors import RandomIntercepts
from lacunar.submodels.families import Family, Repeated, TruncatedGaussian, TruncatedPoisson
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import External, OverVisits, Tree

# Beyond this many, a sentence counts the variables and leaves their names to the tables.
MOST_NAMED = 8


def named(names: list[str]) -> str:
    return series(names) if len(names) <= MOST_NAMED else f"{len(names)} variables"


def regression(name: str, family: Family) -> str:
    """What a conditional is called, from the name that `Conditional` gives it and its submodel's family."""
    truncated = isinstance(family, TruncatedGaussian | TruncatedPoisson)
    return f"truncated {METHODS[name].words}" if truncated else METHODS[name].words


def plan(model: ImputationModel, table: Table, request: Request) -> Iterator[str]:
    """A line for each thing that is drawn or computed. `request` has the options as written."""
    yield from _misfits(model)
    if model.joint:
        yield _joint(model, model.joint)
    if model.latent:
        yield _latent(model, model.latent)
    for target in model.targets:
        if target.parts:
            column = table[target.column]
            words = list(_target(target, request.conditionals.get(column.name, Conditional()), request))
            if model.spans_rows and target.role == "outcome" and not isinstance(target.support, OverVisits):
                words.append("at each visit in turn, given the subject's other visits")
            yield f"{column.name} ({len(column.gaps):,} missing): {', '.join(words)}"
    for block in dict.fromkeys(target.block for target in model.targets if target.block):
        names = series(table[number].name for number in block)
        reason = "nearly restate each other" if len(block) == 2 else "some nearly restate each other"
        yield f"{names}: {reason}, so where several are missing, each is drawn without the later ones"
    yield from _computed(model, table)


def _misfits(model: ImputationModel) -> Iterator[str]:
    trees, chained, kept = [], [], []
    is_of_the_outcome = any(misfit.column is None for misfit in model.misfits)
    for target in model.targets:
        if isinstance(target.support, Tree):
            trees.append(model.columns[target.column].name)
        elif is_of_the_outcome and target.role == "covariate":
            if model.likelihoods.isdisjoint(target.factors):
                chained.append(model.columns[target.column].name)
            elif model.wider_outcomes:
                kept.append(model.columns[target.column].name)
    donors = "guided donors" if model.outcomes else "donors from a tree"
    done = [f"{named(trees)} {'takes' if len(trees) == 1 else 'take'} {donors}"] if trees else []
    if chained:
        done.append(f"{named(chained)} {'has' if len(chained) == 1 else 'have'} the outcome as a predictor")
    if kept:
        done.append(f"{named(kept)} {'has' if len(kept) == 1 else 'have'} a wider outcome model")
    if model.misfits and done:
        findings = series(misfit.finding for misfit in model.misfits[:2])
        yield f"{findings}{', among others' if model.misfits[2:] else ''}, so {', and '.join(done)}"


def _computed(model: ImputationModel, table: Table) -> Iterator[str]:
    derived = {derivation.column for derivation in model.derivations}
    for deduction in model.deductions:
        column = table[deduction.column]
        if deduction.column not in derived:
            count = np.count_nonzero(~np.isnan(table[deduction.known].values[column.gaps]))
            yield f"{column.name}: {counted(int(count), 'gap')} deduced from the rest of the row"
    for split in model.splits:
        names = series(dict.fromkeys(table[remainder.column].name for remainder in split.remainders))
        yield f"{names}: where their result is observed, drawn so as to give it"
    for derivation in model.derivations:
        column = table[derivation.column]
        yield f"{column.name} ({len(column.gaps):,} missing): derived as {derivation.text}"


def _labels(submodels: Iterable[Submodel]) -> Iterable[str]:
    return dict.fromkeys(submodel.label for submodel in submodels)


def _joint(model: ImputationModel, joint: JointModel) -> str:
    names = ", ".join(model.columns[variable.column].name for variable in joint.variables)
    effect = "" if joint.sets is None else ", with a random effect for each set"
    categories = "rounded adaptively" if model.method == "normal" else "as latent normal variables"
    return f"{names}: jointly normal given {joint.predictors.describe()}{effect}; categories {categories}"


def _latent(model: ImputationModel, latent: LatentModel) -> str:
    kernel = _labels([latent.conditional, *model.outcomes, *latent.factors])
    return f"latent: {latent.description}, from {' times '.join(kernel)}"


def _target(target: Target, stated: Conditional, request: Request) -> Iterator[str]:
    conditional = target.parts[0].conditional
    method = (
        target.support.name
        if isinstance(target.support, External)
        else regression(target.family, conditional.family)
    )
    yield f"{method} on {conditional.design.describe()}"
    listed = {name for names in conditional.design.terms.values() for name in names}
    unlisted = (item for item in conditional.design.items() if item[0] not in listed)
    if logarithms := [
        name for name, feature in unlisted if isinstance(feature, tuple) and feature[0] == "log"
    ]:
        yield "with " + " + ".join(logarithms)
    yield from METHODS[target.family].details(conditional.family)
    if any(isinstance(working, RandomIntercepts) for working in target.working):
        yield "with random intercepts"
    if request.by is not None:
        yield f"apart for each {request.by}"
    if stated.replicates:
        yield f"measured with error by {series(stated.replicates)}"
    if target.by is not None:
        yield "once per subject"
    for option in ("bounds", "between", "where", "otherwise", "fit_where"):
        if (value := getattr(stated, option)) is not None:
            yield f"{option}={value!r}"
    if stated.delta:
        yield f"delta={stated.delta!r}"
    if target.factors:
        yield ("guided by " if isinstance(target.support, Tree) else "times ") + " and ".join(
            _labels(target.factors)
        )

    if isinstance(conditional.family, Repeated):
        covariance = COVARIANCES[conditional.family.visits.structure]
        yield f"given the subject's other visits, with {covariance} covariance"
    if isinstance(target.support, OverVisits) and request.reference:
        yield request.reference._in_words
