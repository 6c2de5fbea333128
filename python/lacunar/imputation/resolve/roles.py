"""Which of the frame's columns take part in a call, besides those of its model."""

import re
from dataclasses import dataclass, field

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula.syntax import names_in
from lacunar.imputation.options import Request
from lacunar.imputation.resolve import limits, selection, surveys
from lacunar.imputation.resolve.defaults import Defaults
from lacunar.models.base.compiled import Compiled

MOST_LEVELS = 100
_NAMES_AN_IDENTIFIER = re.compile(
    r"(.* )?(id|identifier|uid|mrn|seqn)( (no|num|number))?|id .*|index|unnamed \d+|row ?names?"
    r"|(record|row|subject|subj|patient|pat|participant|person|case|study) ?(id|no|num|number)"
    r"|record|row|subject|patient|participant"
)
# One row for each of these is a series, whose order does predict.
_NAMES_A_SERIES = re.compile(r"\b(year|month|week|day|hour|date|time|age|visit|dose)s?\b")


@dataclass(frozen=True)
class Roles:
    # Everything that the model reads, times and strata included.
    modelled: set[int]
    # With no model, the columns that predict one another.
    covariates: list[int] = field(default_factory=list)
    auxiliaries: list[int] = field(default_factory=list)
    # Identifiers with gaps, which are filled but predict nothing.
    identifiers: set[int] = field(default_factory=set)
    groups: Subjects | None = None


def choose(table: Table, compiled: Compiled | None, request: Request, defaults: Defaults) -> Roles:
    """The model has just been compiled, so the table's `roles` are its columns."""
    _check_excluded(table, request)
    modelled = {*(compiled.context.columns if compiled else ()), *table.roles.values()}
    roles = Roles(modelled, groups=_groups(table, compiled, request))
    if compiled is None:
        for name in _unclaimed(table, request):
            _add_unless_unfit(table, name, roles, defaults, request)
    is_automatic = "auto" in request.auxiliary and "auto" not in table.frame.names
    roles.auxiliaries.extend(
        table.read(name) for name in request.auxiliary if name != "auto" or not is_automatic
    )
    if compiled and is_automatic:
        roles.auxiliaries.extend(_picked(table, compiled, request, roles))
    return roles


def mentioned(request: Request) -> set[str]:
    """The names that conditionals and missingness models are for, or use."""
    texts = [spec.predictors for spec in request.missingness.values()]
    found = {*request.conditionals, *request.missingness}
    for one in request.conditionals.values():
        texts += [
            text for text in (one.predictors, one.where, one.fit_where, one.delta) if isinstance(text, str)
        ]
        found.update(limits.column_names(one))
    return found.union(*map(names_in, texts))


def _check_excluded(table: Table, request: Request) -> None:
    if not request.exclude:
        return
    derived = request.derived or {}
    used = mentioned(request).union(table.roles, request.auxiliary, derived, *map(names_in, derived.values()))
    for name in request.exclude:
        if name not in table.frame.names:
            table.frame.position(name)
    if both := [name for name in request.exclude if name in used or name == request.groups]:
        raise ModelError(
            f"{listed(both)} is in exclude=, but the model or another option uses it. Take it out of one."
        )


def _groups(table: Table, compiled: Compiled | None, request: Request) -> Subjects | None:
    if request.groups is None:
        return surveys.groups(compiled)
    if compiled and (compiled.latent or compiled.clusters):
        if compiled.clusters and compiled.clusters.repeated and compiled.clusters.name == request.groups:
            return None
        raise ModelError(
            "groups= is for a call with no model, a GLM or a Cox model. Leave it out with "
            f"{type(request.model).__name__}."
        )
    groups = Subjects(table, [request.groups], "the groups", repeated=True)
    if not 1 < len(groups) < table.rows:
        raise DataError(
            f"{groups.name!r} gives {counted(len(groups), 'group')} for {counted(table.rows, 'row')}. "
            "groups= needs several groups, and some with several rows; otherwise leave it out."
        )
    return groups


def _unclaimed(table: Table, request: Request) -> list[str]:
    return [name for name in table.frame.names if name not in request.exclude and name != request.groups]


def _add_unless_unfit(table: Table, name: str, roles: Roles, defaults: Defaults, request: Request) -> None:
    table.frame.position(name)
    as_limits = {limit for one in request.conditionals.values() for limit in limits.column_names(one)}
    if name in as_limits - {*request.conditionals} and not np.isfinite(table.frame.read(name).values).all():
        table.note(f"{name!r} holds limits, so it is neither filled nor a predictor.", "role", name)
        return
    try:
        column = table[number := table.read(name)]
    except DataError as error:
        if table.frame.has_gaps(name) or table.frame.is_numeric(name):
            raise
        table.note(f"{name!r} is not a predictor. {error}", "role", name)
        return
    if has_too_many_levels(column) and not column.incomplete:
        text = f"{name!r} has so many levels that it looks like an identifier. It is not a predictor."
    elif defaults.numeric_identifiers and name not in request.auxiliary and numbers_things(column):
        text = f"{name!r} looks like a row number or an identifier, so it is not a predictor."
    else:
        roles.covariates.append(number)
        return
    repeats = len(column.distinct) <= table.rows / 2 and request.groups is None
    table.note(text + (f" If it marks clusters, give groups={name!r}." if repeats else ""), "role", name)
    if column.incomplete:
        roles.covariates.append(number)
        roles.identifiers.add(number)


def has_too_many_levels(column: Column) -> bool:
    observed = len(column.values) - len(column.gaps)
    return len(column.levels) > min(MOST_LEVELS, max(observed / 2, 5))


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


def _picked(table: Table, compiled: Compiled, request: Request, roles: Roles) -> list[int]:
    """For `auxiliary="auto"`. The candidates are read on the side, so that the others stay unused."""
    side, candidates = table.copy(), []
    for name in _unclaimed(table, request):
        if name not in table.roles and name not in mentioned(request):
            try:
                column = side[number := side.read(name)]
            except DataError:
                continue
            if not (has_too_many_levels(column) or numbers_things(column) or len(column.distinct) < 2):
                candidates.append(number)
    # The groups or sets say nothing as numbers, and are allowed for otherwise.
    timing = compiled.follow_up.columns if compiled.follow_up else []
    given = list(
        dict.fromkeys([*compiled.covariates, *compiled.outcome_columns, *timing, *roles.auxiliaries])
    )
    picked = selection.auxiliaries(side, given, candidates, request.max_predictors)
    names = [side[number].name for number in picked]
    found = f"picked {listed(names, len(names))}" if names else "found no column that adds to the model's own"
    table.note(f'auxiliary="auto" {found}.', "role", *names)
    return [table.read(name) for name in names]
