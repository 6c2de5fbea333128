"""How a wide table's regressions are kept small, so that a sweep costs the same for each column.

A column keeps the analysis model's columns, and the others that plainly add to a few principal components. A
category with many levels predicts through the means of its levels.
"""

from collections.abc import Collection
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from lacunar.data import correlations
from lacunar.data.columns import MOST_LEVELS
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import level_means
from lacunar.imputation.resolve.choose.selection import Associations
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.records import Record

# A regression is bounded if it would have more coefficients than the first, and columns than the second.
_WIDE, _MOST_PREDICTORS = 60, 20
# In a bounded regression, or one with this many coefficients, a category has few levels or many.
_VERY_WIDE, _FEW_LEVELS = 150, 12
_MOST_COMPONENTS, _MOST_BY_MEANS, _MOST_CURVES = 8, 5, 3
# A category's regression has a dense information matrix, of its levels times its predictors. A kernel is
# worth more, since it can be compatible.
_MOST_COEFFICIENTS, _MOST_IN_A_KERNEL = 400, 1000

# They are the same for all columns of a call.
_ASSOCIATIONS: WeakKeyDictionary[Variables, list[Associations[Variable]]] = WeakKeyDictionary()


class Loadings(Record):
    """Principal components of some columns' main effects; see `Components`."""

    columns: tuple[str, ...]
    scales: tuple[tuple[float, float], ...]
    loadings: tuple[tuple[float, ...], ...]
    noise: tuple[float, ...]


def _width(columns: Collection[Variable]) -> int:
    return sum(len(column.effects) for column in columns)


def _is_bounded(columns: Collection[Variable]) -> bool:
    return len(columns) > _MOST_PREDICTORS and _width(columns) > _WIDE


def _has_many_levels(variables: Variables, variable: Variable) -> bool:
    if (levels := len(variable.column.levels)) <= _FEW_LEVELS or levels > MOST_LEVELS:
        return levels > MOST_LEVELS
    everyone = variables.by_number.values()
    return variables.request.max_predictors is None and (
        _is_bounded(everyone) or _width(everyone) > _VERY_WIDE
    )


def _associations(variables: Variables) -> list[Associations[Variable]]:
    """Over all rows. Then in each stratum that is imputed apart, and within each level's clusters."""
    if variables not in _ASSOCIATIONS:
        table, everyone = variables.table, (*variables.by_number.values(), *variables.results)
        few = [v for v in everyone if v.number in variables.modelled or not _has_many_levels(variables, v)]
        gaps = {v: v.number for v in variables.by_number.values() if len(v.column.gaps)}
        among = partial(Associations, table, {v: v.effects.features for v in few}, gaps)
        found, some = [among()], correlations.some_rows(table.frame.rows)
        if variables.request.by is not None:
            strata = table.frame.read(variables.request.by)
            for rows in (np.flatnonzero(strata.values == value) for value in strata.distinct):
                found.append(among(rows[correlations.some_rows(len(rows))]))
        for clusters in variables.levels:
            order = np.random.default_rng(0).permutation(len(clusters))[clusters.codes]
            found.append(among(np.argsort(order, kind="stable")[: len(some)], clusters.codes))
        _ASSOCIATIONS[variables] = found
    return _ASSOCIATIONS[variables]


@question("too many coefficients", False)
def needs_a_tree(variables: Variables, variable: Variable) -> bool:
    """Whether a category has too many levels for a logistic regression on its predictors."""
    levels = len(variable.column.levels)
    if levels > MOST_LEVELS or levels < 3 or variable.column.ordered:
        return levels > MOST_LEVELS
    others = [other for other in variables.by_number.values() if other is not variable]
    width = _width([other for other in others if not _has_many_levels(variables, other)])
    if variable.predictors is not None:
        width = len(variable.predictors)
    elif _is_bounded(others):
        width = 2 * _MOST_PREDICTORS
    return (levels - 1) * width > (_MOST_IN_A_KERNEL if variables.compiled else _MOST_COEFFICIENTS)


@question("by their means", ())
def with_many_levels(variables: Variables, candidates: list[Variable]) -> tuple[str, ...]:
    """The categories that get no coefficient for each level. Those of the analysis model always do."""
    free = (other for other in candidates if other.effects and other.number not in variables.modelled)
    return tuple(other.name for other in free if _has_many_levels(variables, other))


@question("level means", ())
def means_of_levels(
    variables: Variables, regressand: Regressand, categories: list[Variable], others: list[Variable]
) -> tuple[tuple[str, level_means.Scores], ...]:
    """For those that plainly predict the column, one or more numbers that stand for each level."""
    if variables.request.max_predictors is not None:
        return ()
    features = [feature for other in others for feature in other.effects.features]
    columns = [category.column for category in categories]
    found = level_means.strongest(variables.table, regressand.variable.column, columns, features)
    return tuple(found[:_MOST_BY_MEANS])


@question("components", None)
def components(variables: Variables) -> Loadings | None:
    """Of the columns that vary from row to row, and that the model does not read."""
    request = variables.request
    # A skipped column would give away the answer that skips it.
    members = [
        variable
        for variable in variables.having("covariate", "auxiliary")
        if variable.effects
        and not (variable.level or variable.parents or variable.number in variables.modelled)
        if not _has_many_levels(variables, variable)
    ]
    if request.max_predictors is not None or request.reference or not _is_bounded(members):
        return None
    scales, loadings, noise = _associations(variables)[0].components(members, _MOST_COMPONENTS)
    if not len(noise):
        return None
    return Loadings(
        tuple(member.name for member in members),
        tuple(map(tuple, scales.tolist())),
        tuple(map(tuple, loadings.tolist())),
        tuple(noise.tolist()),
    )


@question("predictors", None)
def strongest(
    variables: Variables,
    regressand: Regressand,
    candidates: list[Variable],
    always: Collection[int],
    has_components: bool,
) -> tuple[str, ...] | None:
    """The candidates that stay, or `None` for all. The model's own always do."""
    most, variable = variables.request.max_predictors, regressand.variable
    given = [other for other in candidates if other.number in variables.modelled or other.number in always]
    others = [other for other in candidates if other not in given]
    if not _is_bounded(others) if most is None else len(candidates) <= most:
        return None
    room = _MOST_PREDICTORS if most is None else max(most - len(given), 0)
    overall, *in_parts = _associations(variables)
    if variable not in overall:
        codes = variable.column.values[correlations.some_rows(variables.table.frame.rows)]
        return tuple(other.name for other in (*given, *overall.by_level(codes, others)[:room]))
    if has_components and (carried := variables.chooser.ask(components, (), variables)):
        members = [variables.by_number[variables.table.numbers[name]] for name in carried.columns]
        for associations in (overall, *in_parts):
            associations.carry(members, np.array(carried.loadings), np.array(carried.noise))
        usual = overall.beyond(variable, given, others, room)
    else:
        usual = overall.strongest(variable, given, others, room)
    # A correlation over all rows misses a U, opposite slopes in two strata, and a slope within clusters.
    left = [other for other in others if other not in usual]
    missed = overall.curved(variable, left, _MOST_CURVES)
    for associations in in_parts:
        left = [other for other in left if other not in missed]
        missed += associations.plain(variable, [*given, *usual, *missed], left, room)
    kept = [*usual[: max(room - len(missed), room // 2)], *missed][:room]
    return tuple(other.name for other in (*given, *kept))
