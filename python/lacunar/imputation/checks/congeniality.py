"""What an analysis has, and the imputation did not allow for."""

from typing import Any

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.checks import periods
from lacunar.imputation.setup import Setup
from lacunar.models.base.compiled import Compiled
from lacunar.native import evaluate
from lacunar.remedies import Part, arg
from lacunar.submodels.families import Binomial

# With a smaller share of the rows imputed, a structure that was ignored does little harm.
_MANY_ROWS = 0.05
# The share of a feature's standard deviation that arithmetic may leave unexplained.
_ROUNDING = 1e-7
UNFORESEEN = "The imputation did not allow for"
_IGNORED_SURVIVAL = (
    "This is a survival analysis, but the imputation did not see a censored time in its outcome"
)


def of_a_model(setup: Setup, analysis: Compiled) -> list[str]:
    """Those that are serious enough for a warning."""
    imputed = [number for number in analysis.table.roles.values() if number in setup.imputed]
    if not are_many(setup, imputed):
        return []
    found = [_clusters(setup, analysis, imputed), _survival(setup, analysis), _unselected(setup, analysis)]
    return of_periods(setup, analysis) or [text for text in found if text]


def of_periods(setup: Setup, analysis: Compiled) -> list[str]:
    """It goes by names, as the periods may have been made after imputing. A Cox model is only close."""
    own, outcome = setup.compiled, analysis.outcomes[0]
    if not isinstance(outcome.family, Binomial) or (own and own.timeline and own.follow_up is None):
        return []
    imputed = [number for number in setup.imputed if setup.table[number].name in analysis.table.roles]
    subjects = [*setup.request.groups, analysis.clusters and analysis.clusters.name]
    is_biased = are_many(setup, imputed) and periods.are_at_risk(outcome, analysis.table, subjects)
    return [periods.WARNING] if is_biased else []


def of_an_outside_fit(setup: Setup, fit: Any) -> list[str]:
    """Its columns are not known, so only the kind of fit can be compared."""
    if not are_many(setup, setup.imputed):
        return []
    if hasattr(fit, "cov_re") and _groups(setup) is None:
        return [_ignored_clusters("the data", "its clusters", arg.groups)]
    is_survival = hasattr(fit, "event_observed") or hasattr(getattr(fit, "model", None), "status")
    if is_survival and not _has_a_survival_model(setup):
        return [f"{_IGNORED_SURVIVAL}. Impute with lc.Cox, or this fit may be biased towards no effect."]
    return []


def are_many(setup: Setup, numbers: list[int]) -> bool:
    """Whether enough rows have gaps in these columns for a mismatch to matter."""
    gaps = [setup.table[number].gaps for number in numbers]
    return bool(gaps) and len(np.unique(np.concatenate(gaps))) >= _MANY_ROWS * setup.table.rows


def _groups(setup: Setup) -> int | None:
    """The column of the clusters or sets that the imputation allowed for."""
    return setup.model.joint.sets if setup.model.joint else setup.model.subjects


def _ignored_clusters(columns: str, clusters: str, option: Part) -> str:
    return (
        f"This is a multilevel analysis, but the imputation of {columns} ignored {clusters}. That shrinks "
        "the variance between clusters, and distorts standard errors. Impute again with " + option + "."
    )


def _clusters(setup: Setup, analysis: Compiled, imputed: list[int]) -> str | None:
    found = (
        _level(setup, analysis, imputed, units)
        for units in (analysis.clusters.levels if analysis.clusters else ())
    )
    return next(filter(None, found), None)


def _level(setup: Setup, analysis: Compiled, imputed: list[int], clusters: Subjects) -> str | None:
    table = setup.table
    assert analysis.clusters is not None
    # A category with a coefficient for each cluster allows for them too.
    categories = (number for number in _read(setup) if table[number].kind == "category")
    levels = (intercepts.by for intercepts in setup.model.intercepts)
    for number in (_groups(setup), setup.compiled.subjects if setup.compiled else None, *levels, *categories):
        is_as_fine = number is not None and len(table[number].distinct) == len(clusters)
        if number is not None and is_as_fine and clusters.is_constant(table[number].values):
            return None
    names = listed(table[number].name for number in imputed)
    if clusters.repeated:
        nested = [units.name for units in reversed(analysis.clusters.levels)]
        return _ignored_clusters(
            names,
            repr(clusters.name),
            arg.groups(nested if nested[1:] else nested[0]) + ", or with this model",
        )
    return (
        f"This analysis is of matched sets, but the imputation of {names} ignored {clusters.name!r}, which "
        "can bias it. Impute with this model."
    )


def _read(setup: Setup) -> set[int]:
    """The columns that predict something in the chains."""
    joint = setup.model.joint
    read = {number for submodel in setup.schedule.submodels for number in submodel.reads}
    return read.union(joint.predictors.columns if joint else ())


def _has_a_survival_model(setup: Setup) -> bool:
    compiled = setup.compiled
    return compiled is not None and (compiled.time_at_risk is not None or compiled.sample is not None)


def _survival(setup: Setup, analysis: Compiled) -> str | None:
    covariates = [number for number in analysis.covariates if number in setup.imputed]
    if "survival" not in analysis.kinds or _has_a_survival_model(setup) or not are_many(setup, covariates):
        return None
    assert analysis.follow_up is not None
    (time,) = analysis.table.evaluate(analysis.follow_up.features)
    order = np.argsort(time)
    for number in _read(setup).difference(analysis.follow_up.columns):
        rises = np.diff(setup.table[number].values[order])
        # The user has added the cumulative hazard.
        if (rises >= 0).all() and np.count_nonzero(rises) > 2:
            return None
    names = listed(setup.table[number].name for number in covariates)
    return f"{_IGNORED_SURVIVAL}, which can bias {names} towards no effect. Impute with this model."


def _unselected(setup: Setup, analysis: Compiled) -> str | None:
    """Whether a bound on the predictors left one column of the analysis out of the model for another."""
    # A wide table's own bound leaves out only what was too weak to be seen.
    if setup.request.max_predictors is None:
        return None
    used = {*analysis.covariates, *analysis.outcome_columns} & set(setup.table.numbers.values())
    used -= {derivation.column for derivation in setup.model.derivations}
    for target in setup.model.targets:
        submodels = [*(part.conditional for part in target.parts), *target.factors]
        seen = {target.column}.union(*({*one.reads, *expr.columns(one.response)} for one in submodels))
        if target.column in used and submodels and (absent := sorted(used - seen)):
            names = listed(setup.table[number].name for number in absent)
            return (
                f"max_predictors left {names} out of the model for {setup.table[target.column].name!r}, "
                "which biases this fit towards no effect. Impute with this model, whose columns are kept."
            )
    return None


def unforeseen(setup: Setup, analysis: Compiled) -> list[str]:
    """Columns and terms, for a note."""
    table = analysis.table
    if not set(table.roles.values()) & set(setup.imputed):
        return []
    of_the_design = analysis.sampling.survey.names if analysis.sampling else []
    absent = [name for name in table.roles if name not in (*setup.table.numbers, *of_the_design)]
    # An identifier is read, but predicts nothing.
    unused = {name for note in setup.model.notes if note.kind == "identifier" for name in note.columns}
    absent += [table[number].name for number in analysis.covariates if table[number].name in unused]
    terms = {
        feature: term
        for design in (part.design for part in analysis.parts)
        for term, names in design.terms.items()
        for name, feature in design.items()
        if name in names and not expr.is_main_effect(feature)
        if set(expr.columns(feature)) <= set(table.roles.values())
    }
    absent += [terms[feature] for feature in _beyond(table, list(terms), _allowed(setup, analysis))]
    if not absent:
        return []
    return [
        f"{UNFORESEEN} {listed(dict.fromkeys(absent))}, which can bias this fit, mostly "
        "towards no effect. Impute with this model."
    ]


def _allowed(setup: Setup, analysis: Compiled) -> list[Expr]:
    """The functions of the frame's columns that the imputation related to this analysis's outcome."""
    outcome = set(analysis.outcome_columns)
    for derivation in reversed(setup.model.derivations):
        outcome.update(expr.columns(derivation.value) if derivation.column in outcome else ())
    own = setup.compiled.parts if setup.compiled and outcome & set(setup.compiled.outcome_columns) else []
    found: list[Expr] = []
    for submodel in (*own, *setup.schedule.submodels):
        features = [*submodel.design.features, submodel.offset or 0.0]
        if submodel in own or outcome.intersection(expr.columns(submodel.response)):
            found += features
        elif outcome.intersection(submodel.reads):
            # A curve in one column's regression does not reach the draws of the column that is curved.
            complete = (one for one in features if not set(expr.columns(one)).intersection(setup.imputed))
            found += [submodel.response, *complete]
    if (by := setup.request.by) is not None:
        column = setup.table[number := setup.table.numbers[by]]
        mains = (expr.column(other) for other in analysis.covariates)
        levels = [expr.equal(expr.column(number), value) for value in column.distinct.tolist()]
        found += [expr.product(level, one) for one in (expr.ONE, *found, *mains) for level in levels]
    given = set(setup.table.numbers.values())
    return [one for one in dict.fromkeys(found) if given.issuperset(expr.columns(one))]


def _beyond(table: Table, features: list[Expr], allowed: list[Expr]) -> list[Expr]:
    """The features that are no linear combination of the `allowed` ones and of main effects.

    They are compared as functions: on made-up rows, in which each column takes its values independently.
    """
    if not (features := [one for one in features if one not in allowed]):
        return []
    read = expr.columns(*features)
    basis = [one for one in allowed if set(expr.columns(one)).intersection(read)]
    for number in read:
        value = expr.column(number)
        basis += [expr.equal(value, code) for code in range(len(table[number].levels))] or [value]
    rng, rows = np.random.default_rng(0), 500 + 5 * len(basis)
    arrays = [np.zeros(rows)] * len(table.columns)
    for number in expr.columns(*basis):
        arrays[number] = rng.choice(table[number].distinct, rows)
    values = np.array(evaluate(arrays, [*basis, *features])).T
    if len(values := values[np.isfinite(values).all(axis=1)]) <= len(basis):
        return features
    values -= values[0]
    values -= values.mean(axis=0)
    values /= np.where(values.any(axis=0), np.linalg.norm(values, axis=0), 1.0)
    x, y = np.hsplit(values, [len(basis)])
    left = np.linalg.norm(y - x @ np.linalg.lstsq(x, y, rcond=None)[0], axis=0)
    return [feature for feature, share in zip(features, left, strict=True) if share > _ROUNDING]


def independent(setup: Setup, analysis: Compiled) -> list[str]:
    """Whether the analysis ignores the imputation's clusters. A subgroup may be one visit of a model's."""
    own = setup.compiled.clusters if setup.compiled and analysis.table.subgroup is None else None
    names = [*setup.request.groups, *([own.name] if own and own.repeated else [])]
    if not names or analysis.subjects is not None:
        return []
    return [
        f"These standard errors take the rows to be independent. To allow for {names[0]!r} as the "
        "imputation did, use " + arg.cluster + " or a mixed model."
    ]


def remarks(setup: Setup, analysis: Compiled) -> list[str]:
    """Structure that only one of the imputation and the analysis has, for notes."""
    notes = independent(setup, analysis)
    imputed_for = setup.request.model._survey.names if setup.request.model else []
    if imputed_for and analysis.sampling is None and analysis.subjects is None:
        notes.append(
            f"This fit ignores {listed(imputed_for)}, the sampling design of the imputation's model. To use "
            "it, give this model the same options."
        )
    if not are_many(setup, [number for number in analysis.table.roles.values() if number in setup.imputed]):
        return notes
    design = analysis.sampling.survey.names if analysis.sampling else []
    if ignored := [name for name in design if name not in (*imputed_for, *setup.request.groups)]:
        notes.append(
            f"The imputation did not treat {listed(ignored)} as a sampling design, which can bias this fit "
            "and its standard errors. Impute with this model."
        )
    subgroup = analysis.table.subgroup
    if subgroup and not _interacts(setup, set(expr.columns(subgroup.condition))):
        notes.append(
            "The imputation took the effects to be the same inside and outside this subgroup, which pulls "
            "its estimates towards the overall ones. To compare subgroups, impute with their interactions."
        )
    return notes


def _interacts(setup: Setup, numbers: set[int]) -> bool:
    """Whether the imputation's model has a term in one of these columns and another."""
    if setup.table.numbers.get(setup.request.by or "") in numbers:
        return True
    features = (
        one for part in (setup.compiled.parts if setup.compiled else ()) for one in part.design.features
    )
    return any(len(read := set(expr.columns(feature))) > 1 and read & numbers for feature in features)
