"""Reading "Surv(time, event) ~ groups" in each data set, for the analyses that need no model."""

from typing import Any, NamedTuple

import numpy as np

from lacunar.analysis.source import (
    check_is_a_cohort,
    for_each_table,
    groups_of,
    samples_of,
    sampling_notes,
    unused_by,
)
from lacunar.data.sampling import Survey
from lacunar.data.table import Completions
from lacunar.errors import DataError, ModelError, counted, listed, warn
from lacunar.formula import expr
from lacunar.formula.syntax import Token, Tree, tokenize
from lacunar.formula.terms import two_sides
from lacunar.imputation.checks import congeniality
from lacunar.imputation.completed import run_of
from lacunar.models.base import responses
from lacunar.models.base.data_sets import compiler_of
from lacunar.models.survival.proportional import CompiledHazards
from lacunar.models.survival.risk_table import tied_follow_up
from lacunar.native import Array


class Cohorts:
    """Has the `samples` of a source, the follow-up of `each`, and their `groups`."""

    def __init__(
        self, source: Any, function: str, formula: str, entry: Any, where: str | None, survey: Survey
    ) -> None:
        if survey.weights is None:
            check_is_a_cohort(source, function)
        self.samples = samples_of(source, function, where, survey)
        has_groups = Token("symbol", "~") in tokenize(formula)
        left, right = two_sides(formula if has_groups else f"{formula} ~ 1")
        outcomes = for_each_table(
            self.samples, lambda own: (_outcome(own, left), _entry(source, own, entry, left))
        )
        factors = {tree.label: tree for term in right.terms() for tree in term}
        self.groups = groups_of(self.samples, list(factors.values()))
        outcome, table = outcomes[0][0], self.samples[0].completions.table
        self.time_label = outcome.time_label
        of_the_outcome = (table[number].name for number in expr.columns(outcome.time, outcome.event))
        self.notes = sampling_notes(self.samples, where) + _uncongenial(
            source, {*of_the_outcome, *self.groups.reads}
        )
        self.each = [
            _follow_up(sample.completions, sample.which, *found)
            for sample, found in zip(self.samples, outcomes, strict=True)
        ]


def _outcome(completions: Completions, left: Tree) -> responses.Survival:
    """Compiles the survival outcome. An imputed time is checked in the first data set."""
    table, time = completions.table, responses.survival_trees(left).time
    compiler = compiler_of(table)
    for number in set(expr.columns(compiler.number(time))).intersection(completions.gapped):
        table.complete(number, completions.column(number, 0))
    outcome = responses.survival(compiler, left)
    table.reopen()
    if gapped := completions.unfilled(expr.columns(outcome.event)):
        raise DataError(
            f"{listed(table[number].name for number in gapped)} has missing values. Impute them with "
            "lc.impute, or drop those rows."
        )
    return outcome


def _entry(source: Any, completions: Completions, entry: Any, left: Tree) -> expr.Expr | None:
    """The entry time that is given, or else that of the imputation's model, if it has the same follow-up."""
    trees, run, compiler = responses.survival_trees(left), run_of(source), compiler_of(completions.table)
    compiled = None if run is None else run._setup.compiled
    if entry is None and trees.start is None and run is not None and isinstance(compiled, CompiledHazards):
        if compiled.outcome.time_label != trees.time.label:
            return None
        left, entry = compiled.left, getattr(run.model, "entry", None)
    if not isinstance(entry, str | int | None):
        raise ModelError("entry= takes the name of one column of the data.")
    found = responses.entry_time(compiler, left, None if entry is False else entry)
    return found[1] if found else None


def _uncongenial(source: Any, names: set[str]) -> list[str]:
    if not (unused := unused_by(source, names)) or (run := run_of(source)) is None:
        return []
    numbers = run._setup.table.numbers
    if not congeniality.are_many(run._setup, [numbers[name] for name in names if name in numbers]):
        return []
    concern = (
        f"The imputation did not use {listed(unused)}, which pulls these curves together. Impute with an "
        "lc.Cox model that has the groups."
    )
    warn(concern)
    return [concern]


class FollowUp(NamedTuple):
    """The entry time, exit time and event indicator of every row in one data set."""

    entry: Array
    exit: Array
    event: Array
    tolerance: float


def _follow_up(
    completions: Completions, which: int, outcome: responses.Survival, start: expr.Expr | None
) -> FollowUp:
    entry, exit, event = completions.evaluate([start or 0.0, outcome.time, outcome.event], which)
    if not np.isin(event, (0, 1)).all():
        raise DataError(
            f"{outcome.event_label!r} was imputed with values other than 0 and 1. Impute it as binomial."
        )
    if start is None:
        entry = np.full(len(exit), -np.inf)
    if late := int(np.count_nonzero(entry >= exit)):
        raise DataError(
            f"The entry time is not before {outcome.time_label!r} on {counted(late, 'row')}. Such rows are "
            "never at risk: correct or drop them."
        )
    entry, exit, tolerance = tied_follow_up(entry, exit)
    return FollowUp(entry, exit, event, tolerance)
