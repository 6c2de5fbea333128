"""A case-cohort study: every case, and a random subcohort that stands for the risk sets.

In Prentice's (1986) pseudo-likelihood, a case outside the subcohort is at risk only at its own event. Its
errors are a sandwich (Barlow 1994). Its risk sets are the sampled share of the cohort's, so the baseline
hazard is Breslow's times that share.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lacunar.data.columns import Column, Mask, Positions
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, counted
from lacunar.formula import expr
from lacunar.formula.terms import two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.data_sets import compiler_of
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.survival.cohort import CompiledCox, of_the_whole_cohort
from lacunar.native import Array
from lacunar.remedies import arg
from lacunar.submodels.submodel import Likelihood, Separate, Submodel

# In standard errors.
_BEYOND_CHANCE = 5.0


def compiled(model: Any, table: Table) -> CompiledCox:
    """For the sample alone; or, if the table has every row of the cohort, for all of them."""
    frame = table.taken_from[0] if table.taken_from else table.frame
    sampled, size = _members(frame.read(str(model.subcohort))), model.cohort_size or frame.rows
    if size < frame.rows:
        raise DataError(
            arg.cohort_size(size)
            + f" is fewer than the {counted(frame.rows, 'row')} of the data. Correct it."
        )
    if size > frame.rows or table.taken_from:
        return CompiledCaseCohort(model, table, sampled.sum() / size, size > frame.rows)
    (event,) = (trial := table.copy()).evaluate(
        [responses.survival(compiler_of(trial), two_sides(model.formula)[0]).event]
    )
    if not sampled.all() and _is_rich_in_cases(event != 0, sampled):
        raise DataError(
            f"Cases are far commoner outside the subcohort {model.subcohort!r} than in it, so this seems to "
            "be the sample alone. Give the size of the whole cohort as " + arg.cohort_size + "."
        )
    return of_the_whole_cohort(model, table, [model.subcohort])


def _is_rich_in_cases(is_case: Mask, sampled: Mask) -> bool:
    """In a whole cohort, a random subcohort has the same share of cases as the other rows."""
    outside, inside = is_case[~sampled], is_case[sampled]
    error = is_case.std() * np.sqrt(1 / len(outside) + 1 / len(inside))
    return bool(outside.all() or outside.mean() - inside.mean() > _BEYOND_CHANCE * error)


def _members(column: Column) -> Mask:
    if len(column.gaps) or column.levels or not set(column.distinct) <= {0.0, 1.0}:
        raise DataError(
            f"As the subcohort, {column.name!r} must be 1 or True for its members, and 0 or False on every "
            "other row. Recode it, and fill any blanks."
        )
    if column.values.sum() < 2:
        raise DataError(
            f"{column.name!r} marks {counted(int(column.values.sum()), 'row')}, so there is no subcohort to "
            "compare the cases with. Check that it is the right column."
        )
    members: Mask = column.values == 1
    return members


class CompiledCaseCohort(CompiledCox):
    """Its `outcomes` follow each row from its true entry, for a chain. Its `likelihood` is Prentice's."""

    sample = "a case-cohort sample"

    def __init__(self, model: Any, table: Table, share: float, is_alone: bool) -> None:
        number = table.read(model.subcohort)
        super().__init__(model, table)
        table.require_complete(self.outcome_columns, "what decided who was sampled")
        self._is_member: Mask
        self._is_case: Mask
        self.share, self.subcohort, event = share, expr.column(number), self.outcome.event
        self._is_member, self._is_case = (values == 1 for values in table.evaluate([self.subcohort, event]))
        if is_alone and len(others := np.flatnonzero(~self._is_member & ~self._is_case)):
            raise DataError(
                f"{table.named_rows(others)} are neither cases nor in the subcohort {model.subcohort!r}. "
                "Drop them; or give every row of the cohort, and leave out " + arg.cohort_size + "."
            )
        if self._is_case[self._is_member].all():
            raise DataError(f"Everyone in the subcohort {model.subcohort!r} is a case. Check that column.")
        self.family = replace(
            self.family, stands_for=expr.total(event, expr.product(expr.negated(event), 1 / share))
        )
        self.outcomes = [replace(self.outcomes[0], family=self.family)]
        self.sampling = Sampling(table, Survey(), corrected=False)
        self.title = f"Case-cohort Cox model (Prentice): {model.formula}"

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        # The core keeps a row at risk for its own event, however late it enters.
        late = expr.product(expr.negated(self.subcohort), self.outcome.time)
        entry = expr.total(expr.product(self.subcohort, self.family.entry or -1.0), late)
        family = replace(self.family, entry=entry, stands_for=None)
        return Separate(tuple(replace(part, family=family) for part in parts))

    def analysed(self, completions: Completions, which: int) -> Mask:
        return super().analysed(completions, which) & (self._is_member | self._is_case)

    def population(self, analysed: Mask) -> Mask:
        return analysed & self._is_member

    def curves(self, estimate: Estimate, rows: Rows, times: Any) -> Linearised:
        found = super().curves(estimate, rows, times)
        return found._replace(values=found.values + np.log(self.share))

    def baseline_influence(self, estimate: Estimate, times: Array) -> tuple[Positions, Array]:
        """A larger subcohort would raise the share as much as it lowers Breslow's hazard."""
        strata, influence = super().baseline_influence(estimate, times)
        return strata, influence + (self._is_member / self._is_member.sum())[:, None] * influence.any(axis=0)
