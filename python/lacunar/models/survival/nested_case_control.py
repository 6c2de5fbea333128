"""A nested case-control study: each case, with controls drawn from those at risk at its time.

The partial likelihood of such sets is the conditional logistic one. A case's covariates have the density of
those at risk then, times exp(eta), however common the event. So it is imputed as a study that was matched on
time. The baseline hazard jumps at each set by one over its total risk, scaled up to the number who were at
risk (Borgan, Goldstein and Langholz 1995).
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Mask
from lacunar.data.subjects import Subjects, is_nested
from lacunar.data.table import IncompleteError, Table
from lacunar.errors import DataError, ModelError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.regression.conditional_logit import CompiledSets
from lacunar.models.survival import hazards
from lacunar.models.survival.cohort import of_the_whole_cohort
from lacunar.native import Array
from lacunar.remedies import arg
from lacunar.results.layout import Section

# With a smaller share of rows outside the sets, those are more likely mistakes than the rest of a cohort.
_FEWEST_OUTSIDE = 0.2


def compiled(model: Any, table: Table) -> Compiled:
    """For the sets alone; or, if the table has the rest of the cohort too, for all its rows."""
    if table.taken_from or not len(outside := table.frame.read(str(model.sets)).gaps):
        return CompiledNested(model, table)
    most = 0 if model.at_risk is None else table.frame.read(str(model.at_risk)).distinct.max(initial=0)
    if len(outside) < _FEWEST_OUTSIDE * table.rows or most > table.rows:
        error = IncompleteError(
            f"{model.sets!r} is blank on {table.named_rows(outside)}, too few to be the rest of the cohort. "
            "Give each its set or drop it; or give every row of the cohort."
        )
        error.number = table.read(model.sets)
        raise error
    return of_the_whole_cohort(model, table, [model.sets, model.at_risk])


def _time_of_the_case(outcome: responses.Survival, sets: Subjects) -> Array:
    """On every row of a set. A set with no case gets its earliest time.

    Among complete cases a set keeps its time though it has lost its case, or a control would take its place.
    """
    table, codes, kept = sets.table, sets.codes.astype(float), np.arange(sets.table.rows)
    if table.taken_from:
        frame, kept = table.taken_from
        table = table.like(frame, expr.columns(outcome.time, outcome.event), may_have_gaps=True)
        codes = frame.read(sets.name).values
    time, event = map(pd.Series, table.evaluate([outcome.time, outcome.event]))
    of_the_case, earliest = (one.groupby(codes).transform("min") for one in (time.where(event == 1), time))
    return np.asarray(of_the_case.fillna(earliest))[kept]


class CompiledNested(CompiledSets):
    sample, has_matching = "a nested case-control sample", True
    kinds = ("linear", "survival", "risk")
    sections = (Section(ratio="Hazard ratio"),)

    def __init__(self, model: Any, table: Table) -> None:
        super().__init__(table, model.formula)
        self.title = f"Nested case-control Cox model: {model.formula}"
        self.clusters = sets = Subjects(table, [model.sets], "the sampled risk set")
        self.outcome = outcome = responses.survival(self.compiler, self.left)
        table.require_complete(
            reads := expr.columns(outcome.time, outcome.event), "what decided who was sampled"
        )
        responses.entry_time(self.compiler, self.left, model.entry)
        self.follow_up = Design.of([(outcome.time_label, outcome.time)])
        drawn_at = expr.column(sets.derive("time of the case", partial(_time_of_the_case, outcome), reads))
        time, self._drawn_at = table.evaluate([outcome.time, drawn_at])
        if len(early := np.flatnonzero(time < self._drawn_at * (1 - 1e-8))):
            raise DataError(
                f"On {table.named_rows(early)}, {outcome.time_label!r} ends before the event of the case in "
                f"that set of {model.sets!r}. A control must still be at risk then: correct or drop those "
                "rows."
            )
        self.context = Design.of([(f"the case's {outcome.time_label}", drawn_at)])
        self._set_strata(model.strata)
        self._at_risk = None if model.at_risk is None else self._sizes(model.at_risk)
        # A control's own event comes later.
        self.set_cases(expr.product(outcome.event, expr.negated(("less", drawn_at, outcome.time))))
        responses.check_survival_apart(self.compiler, outcome, self.outcomes[0].design)

    def _set_strata(self, given: Any) -> None:
        """Sets that were matched on these were drawn from risk sets with a baseline each."""
        self.strata = [] if given is None else list(given) if isinstance(given, tuple) else [given]
        self._strata = Subjects(self.table, self.strata, "a stratum") if self.strata else None
        if self._strata and not is_nested(self.clusters.codes, self._strata.codes):
            raise DataError(
                f"Some sets of {self.clusters.name!r} span several strata of {self._strata.name!r}. Give "
                "as " + arg.strata + " only what the sets were matched on, and put the rest in the formula."
            )
        self.baseline_strata = self._strata if self._strata and len(self._strata) > 1 else None

    def _sizes(self, name: object) -> Array:
        """How many were at risk, by set."""
        column, sets = self.table[number := self.table.read(name)], self.clusters
        self.table.require_complete([number], "the number at risk")
        if (
            column.levels
            or not sets.is_constant(column.values)
            or (column.values[sets.firsts] < sets.sizes).any()
        ):
            raise DataError(
                f"As the number at risk, {column.name!r} must be one number for each set of {sets.name!r}, "
                "and no smaller than the set. Correct it."
            )
        return column.values[sets.firsts]

    @cached_property
    def outcome_columns(self) -> list[int]:
        return expr.columns(self.outcome.event)

    @property
    def predictors(self) -> list[int]:
        return [*self.covariates, *map(self.table.read, self.strata)]

    def population(self, analysed: Mask) -> Mask:
        """The controls, who are typical of those at risk when events came."""
        return analysed & ~self._is_case

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        if kind == "linear":
            return super().prediction(estimate, rows, kind, times)
        if self._at_risk is None or self.table.subgroup or self.table.taken_from:
            raise ModelError(
                "A nested case-control study gives risks only from all of its sets, with the number at risk "
                "at "
                "each. Give the model " + arg.at_risk + ", impute any gaps, and leave out " + arg.where + "."
            )
        sets, features = self.clusters, self.outcomes[0].design.features
        own = np.reshape(estimate.evaluate(*features), (len(features), self.table.rows)).T
        centres = own.mean(axis=0)
        own, x = own - centres, rows.values(features) - centres
        totals = sets.totals(risks := np.exp(own @ estimate.coefficients))
        means = np.reshape([sets.totals(risks * one) / totals for one in own.T], (len(features), len(sets))).T
        cases = sets.totals(self._is_case)
        jumps = cases / (totals * self._at_risk / sets.sizes)
        by_set = np.column_stack([jumps, jumps**2 / np.maximum(cases, 1), -jumps[:, None] * means])

        times = (
            np.unique(self._drawn_at)
            if times is None
            else hazards.checked_times(times, self.outcome.time_label)
        )
        code = expr.column(self._strata.number) if self._strata else None
        strata = hazards.strata_of(rows, len(x), self.table, self.strata, code, np.ones(len(own), bool))
        of_set = self._strata.codes[sets.firsts] if self._strata else np.zeros(len(sets), np.intp)
        drawn_at, running = self._drawn_at[sets.firsts], []
        for stratum in range(of_set.max() + 1):
            order = (members := np.flatnonzero(of_set == stratum))[np.argsort(drawn_at[members])]
            sums = np.pad(np.cumsum(by_set[order], axis=0), ((1, 0), (0, 0)))
            running.append(sums[np.searchsorted(drawn_at[order], times, side="right")])
        return hazards.on_baselines(estimate, x, times, strata, np.array(running))
