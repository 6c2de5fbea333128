"""Which columns predict, at which level they live, and which are identifiers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lacunar.data.columns import MOST_IMPUTED_LEVELS, MOST_LEVELS, Column
from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.imputation.options import Reference, Request
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import selection, undeclared
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.families import Gaussian

# Beyond this many, strata enter a regression as random intercepts.
_MOST_FIXED_STRATA = 20
_AFTER_RANDOMISATION = 1e-4
# Many levels with fewer rows each are subjects or households, and no sites or codes.
_ROWS_PER_LEVEL = 20
_NAMES_AN_IDENTIFIER = re.compile(
    r"(.* )?(id|identifier|uid|mrn|seqn)( (no|num|number))?|id .*|index|unnamed \d+|row ?names?"
    r"|(record|row|subject|subj|patient|pat|participant|person|case|study) ?(id|no|num|number)"
    r"|record|row|subject|patient|participant"
)
# One row for each of these is a series, whose order does predict.
_NAMES_A_SERIES = re.compile(r"\b(year|month|week|day|hour|date|time|age|visit|dose)s?\b")


@dataclass(frozen=True)
class TakingPart:
    # Everything that the model reads, times and strata included.
    modelled: set[int]
    groups: Subjects | None
    # With no model, the columns that predict one another.
    covariates: list[int] = field(default_factory=list)
    auxiliaries: list[int] = field(default_factory=list)
    # Identifiers with gaps, which are filled but predict nothing.
    identifiers: set[int] = field(default_factory=set)


@question("role", "predictor")
def role(column: Column, is_named: bool) -> str:
    """With no model, whether a column is a "predictor", or an identifier: a "label" or a "number"."""
    is_sparse = len(column.levels) > max(MOST_LEVELS, len(column.values) / _ROWS_PER_LEVEL) and not is_named
    if (is_sparse or has_too_many_levels(column)) and not column.incomplete:
        return "label"
    return "number" if not is_named and numbers_things(column) else "predictor"


@question("marks clusters", ())
def constants_within(column: Column, others: Iterable[Column]) -> tuple[str, ...]:
    """The columns that are constant within this one, if it marks clusters."""
    return undeclared.constants_within(column, others)


@question("clusters of the model", ())
def clusters_of_the_model(table: Table, request: Request, modelled: set[int]) -> tuple[str, ...]:
    """A column outside the model that marks clusters, and then the incomplete ones that show it."""
    gapped = [table[number] for number in sorted(modelled) if len(table[number].gaps)]
    taken = {*table.roles, *request.mentioned, *request.exclude, *request.auxiliary}
    for column in table.frame.readable_columns(without=taken) if gapped else ():
        if constants := undeclared.constants_within(column, gapped):
            return (column.name, *constants)
    return ()


@question("differs by arm", False)
def differs_by_arm(column: Column, arm: Column) -> bool:
    """Beyond what randomisation allows, so that it was measured afterwards."""
    from scipy.stats import kruskal

    seen = ~np.isnan(column.values + arm.values)
    values = column.values[seen]
    features = [values == level for level in column.distinct] if column.kind == "category" else [values]
    arms = [arm.values[seen] == value for value in np.unique(arm.values[seen])]
    chances = [
        kruskal(*(one[rows] for rows in arms)).pvalue
        for one in features
        if len(arms) > 1 and np.ptp(1.0 * one)
    ]
    return bool(len(features) * min(chances, default=1.0) < _AFTER_RANDOMISATION)


@question("level", 0)
def level(column: Column, levels: list[Subjects]) -> int:
    """The outermost level within whose units the column is constant. The rows are level zero."""
    return sum(units.is_constant(column.as_measured) for units in levels)


@question("fixed strata", True)
def are_few(strata: Subjects) -> bool:
    """Whether the strata get a coefficient each."""
    return len(strata) <= _MOST_FIXED_STRATA


@question("outcome parts", ())
def outcome_parts(table: Table, compiled: Compiled, gapped: list[int]) -> tuple[str, ...]:
    """All but one of the outcome's columns, if a normal draw of the outcome can give that one."""
    regression, columns = compiled.outcomes[0], compiled.outcome_columns
    if isinstance(regression.family, Gaussian) and compiled.latent is None:
        for number in (*gapped, *columns):
            if number not in compiled.covariates and expr.inverse(regression.response, number):
                return tuple(table[other].name for other in columns if other != number)
    return ()


def has_too_many_levels(column: Column) -> bool:
    observed = len(column.values) - len(column.gaps)
    return len(column.levels) > min(MOST_IMPUTED_LEVELS, max(observed / 2, 5))


def numbers_things(column: Column) -> bool:
    """Whether it is a row number or an identifier, by its name or because its numbers were handed out."""
    if column.kind not in ("number", "integer") or (column.values[:50] % 1 > 0).any():
        return False
    distinct = column.distinct
    if len(distinct) < 3 or (distinct % 1).any():
        return False
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", column.name)).lower()
    is_unique = len(distinct) == len(column.values) - len(column.gaps)
    if _NAMES_A_SERIES.search(words) and not words.endswith(" id"):
        return False
    if _NAMES_AN_IDENTIFIER.fullmatch(words):
        return is_unique or len(distinct) > 12
    if len(column.gaps):
        return False
    neighbours = np.count_nonzero(np.diff(distinct) == 1)
    if is_unique:
        # Measurements have about half as many ties as neighbours that differ by one.
        return bool(neighbours >= min(30, max(len(distinct) - 1, 9)))
    # Subjects that are numbered in turn, each with as many rows as the next.
    size, left_over = divmod(len(column.values), len(distinct))
    in_turn = neighbours == len(distinct) - 1 >= 20 and not left_over
    return bool(in_turn and np.array_equal(column.values, np.repeat(distinct, size)))


@question("automatic auxiliaries", ())
def auxiliaries(table: Table, compiled: Compiled, request: Request, named: list[int]) -> tuple[str, ...]:
    """For `auxiliary="auto"`. The candidates are read on the side, so that the others stay unused."""
    side, candidates = table.copy(), []
    taken = {*table.roles, *request.mentioned, *request.exclude, *request.groups}
    for name in table.frame.names:
        if name not in taken:
            try:
                column = side[number := side.read(name)]
            except DataError:
                continue
            is_a_label = has_too_many_levels(column) or len(column.levels) > MOST_LEVELS
            is_barred = request.reference is not None and _carries_the_effect(
                column, compiled, side, request.reference
            )
            if not (is_barred or is_a_label or numbers_things(column) or len(column.distinct) < 2):
                candidates.append(number)
    # The groups or sets say nothing as numbers, and are allowed for otherwise.
    timing = compiled.follow_up.columns if compiled.follow_up else []
    given = list(dict.fromkeys([*compiled.covariates, *compiled.outcome_columns, *timing, *named]))
    picked = selection.auxiliaries(side, given, candidates, request.max_predictors)
    return tuple(side[number].name for number in picked)


def _carries_the_effect(column: Column, compiled: Compiled, table: Table, reference: Reference) -> bool:
    """Whether it could bring the treatment's effect into the control arm's means."""
    if (
        compiled.visit_codes is not None
        and compiled.clusters
        and not compiled.clusters.is_constant(column.values)
    ):
        return True
    return differs_by_arm.rule(column, table[table.read(reference.arm)])
