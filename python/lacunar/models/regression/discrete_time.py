"""A logistic regression of the hazard, on a row for each subject and period.

The product of a subject's rows' likelihoods is that of the subject's survival time. So they are imputed as a
Cox model's intervals are, with this likelihood in place of Cox's.
"""

from functools import cached_property

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.responses import Survival
from lacunar.models.survival.hazards import event_and_hazard
from lacunar.native import Array
from lacunar.remedies import arg
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors, subject_totals


class Periods:
    """The subjects and periods of a compiled regression's rows."""

    def __init__(self, compiled: Compiled, id: str, period: str) -> None:
        table, outcome = compiled.table, compiled.outcomes[0]
        if outcome.trials is not None:
            raise ModelError(arg.id + " is for one event or none on each row, and not for cbind().")
        if period not in table.frame.names:
            raise DataError(
                arg.id + f" is for a row for each subject and period, but there is no column {period!r}. "
                "Name it with " + arg.period + "; or for other repeated rows, use " + arg.cluster + "."
            )
        table.require_complete(compiled.outcome_columns, "the event of a period")
        self.subjects = Subjects(table, [id], "the subject", repeated=True)
        self.period = compiled.compiler.complete_number(period, "the period")
        self.survival = Survival(self.period, outcome.response, period, compiled.left.label)
        (values,), codes = table.evaluate([self.period]), self.subjects.codes
        if (values % 1).any():
            raise DataError(f"{period!r} must count whole periods. Number them 1, 2, 3 and so on.")
        order = np.lexsort((values, codes))
        if len(twice := order[1:][(np.diff(codes[order]) == 0) & (np.diff(values[order]) == 0)]):
            whose = listed(dict.fromkeys(table.frame.labels(id, twice.tolist())))
            raise DataError(f"There are several rows for one period of {id} {whose}. Keep one of each.")

    def entry(self) -> Design:
        """Each subject's first period, unless all have the same."""
        if not np.ptp(self._firsts(self.subjects)):
            return Design()
        number = self.subjects.derive("first entry", self._firsts, expr.columns(self.period))
        return Design.of([(f"first {self.survival.time_label}", expr.column(number))])

    def _firsts(self, subjects: Subjects) -> Array:
        first = np.full(len(subjects), np.inf)
        np.minimum.at(first, subjects.codes, subjects.table.evaluate([self.period])[0])
        return first[subjects.codes]

    @cached_property
    def by_row(self) -> Predictors:
        """The event, and the period's crude hazard."""
        family = families.Cox(self.period, "breslow", ("subtract", self.period, 1.0), None)
        return event_and_hazard(self.subjects.table, self.survival, family)

    @cached_property
    def by_subject(self) -> Predictors:
        """Their sums, which are the subject's event and cumulative hazard."""
        totals = subject_totals(self.subjects, self.by_row.design)
        return Predictors(Design(), self.by_row.working).plus(totals)
