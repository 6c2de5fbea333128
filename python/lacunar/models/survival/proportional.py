"""What models of hazards share: late entry, strata, and subjects with a row for each interval."""

from dataclasses import replace
from typing import Any

import numpy as np

from lacunar import _core
from lacunar.data.columns import Mask, Positions
from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions
from lacunar.errors import DataError, check_choice, counted, listed, series
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.formula.terms import two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.model import Option
from lacunar.models.base.predictions import ByStratum, Linearised, Rows
from lacunar.models.base.responses import Survival
from lacunar.models.survival import hazards
from lacunar.models.survival.risk_table import tied_follow_up
from lacunar.native import Array, worded_failures
from lacunar.remedies import arg
from lacunar.results.size import Size
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors, subject_totals
from lacunar.submodels.submodel import Likelihood, Separate

OPTIONS = {
    "strata": Option("columns", "COLUMN", "a baseline for each value"),
    "entry": Option("text", "COLUMN", "the time of late entry"),
    "ties": Option("text", "NAME", "efron (default) or breslow"),
    "id": Option("text", "COLUMN", "the subject, if each has a row for every interval"),
}


def check(model: Any) -> None:
    """For the `__post_init__` of a model with those options."""
    responses.survival_trees(two_sides(model.formula)[0])
    check_choice("ties", model.ties, ("efron", "breslow"))
    if isinstance(model.strata, list):
        object.__setattr__(model, "strata", tuple(model.strata))


def details(model: Any) -> dict[str, object]:
    """Those options, for a methods paragraph."""
    several = isinstance(model.strata, tuple) and model.strata
    return {
        "stratified by": series(several) if several else model.strata,
        "entry at": model.entry,
        "a row for each interval of each": model.id,
        "ties by": f"{model.ties.title()}'s method",
    }


class CompiledHazards(Compiled):
    """Its `outcome` is an event of any cause that the model has."""

    def set_follow_up(
        self, outcome: Survival, given: Any, entered: str | None, ties: str, subject: str | None
    ) -> None:
        """Reads the `given` strata and the other options, and makes its `family`."""
        table, self.outcome = self.table, outcome
        self.follow_up = Design.of([(outcome.time_label, outcome.time)])
        entry = responses.entry_time(self.compiler, self.left, entered)
        self.time_at_risk = ("subtract", outcome.time, entry[1] if entry else 0.0)
        stratum = None
        self.strata = [] if given is None else list(given) if isinstance(given, tuple) else [given]
        self.stratum_count = 1
        if self.strata:
            strata = Subjects(table, self.strata, "a stratum")
            self.stratum_count, stratum = len(strata), expr.column(strata.number)
            self.baseline_strata = strata if len(strata) > 1 else None
        self.family = families.Cox(outcome.time, ties, entry[1] if entry else None, stratum)
        subjects = None if subject is None else Subjects(table, [subject], "the subject", repeated=True)
        self._check_intervals(entry, subjects)
        if entry and subjects and len(subjects) < table.rows:
            entry = self._set_subjects(subjects, entry)
        self.context += Design.of([entry] if entry else [])
        self._stand_ins: dict[tuple[Expr, bool], Predictors] = {}

    def _check_intervals(self, entry: tuple[str, Expr] | None, subjects: Subjects | None) -> None:
        if entry is None and subjects is None:
            return
        start, stop, stratum = self.table.evaluate(
            [entry[1] if entry else -1.0, self.outcome.time, self.family.stratum or 0.0]
        )

        def named(rows: Positions) -> str:
            if subjects is None:
                return f"on {counted(len(rows), 'row')}"
            labels = self.table.frame.labels(subjects.name, rows.tolist())
            return f"for {subjects.name} {listed(dict.fromkeys(labels))}"

        if entry and len(late := np.flatnonzero(start >= stop)):
            raise DataError(
                f"{entry[0]!r} is not before {self.outcome.time_label!r} {named(late)}. Such rows are never "
                "at risk: correct or drop them."
            )
        if subjects is None:
            return
        # A subject may be at risk in several strata at once.
        order, (start, stop, _) = np.lexsort((start, stratum, subjects.codes)), tied_follow_up(start, stop)
        follows = (np.diff(subjects.codes[order]) == 0) & (np.diff(stratum[order]) == 0)
        if len(overlapping := order[1:][follows & (start[order][1:] < stop[order][:-1])]):
            remedy = (
                "Correct them."
                if entry
                else "Write Surv(start, stop, event); or for separate outcomes, use " + arg.cluster + "."
            )
            raise DataError(
                f"Intervals overlap {named(overlapping)}, who would be at risk twice at once. " + remedy
            )

    def _set_subjects(self, subjects: Subjects, entry: tuple[str, Expr]) -> tuple[str, Expr] | None:
        """Returns each subject's first entry, unless all have the same. Later ones give away survival."""
        self.clusters = subjects
        self.timeline = Design.of([entry])

        def first_entries(subjects: Subjects) -> Array:
            first = np.full(len(subjects), np.inf)
            np.minimum.at(first, subjects.codes, subjects.table.evaluate([entry[1]])[0])
            return first[subjects.codes]

        if not np.ptp(first_entries(subjects)):
            return None
        number = subjects.derive("first entry", first_entries, expr.columns(entry[1]))
        return f"first {entry[0]}", expr.column(number)

    def slopes(self) -> Design:
        design = self.design(self.right, intercept=True).without(INTERCEPT)
        responses.check_survival_apart(self.compiler, self.outcome, design)
        return design

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        events, (of_rows, *rest) = hazards.count_events(self.outcome, completions, which, rows)
        subjects = [(self.clusters.count_among(rows), "subject")] if self.clusters else []
        return events, (of_rows, *subjects, *rest)

    def stacked(self, copy: Expr, copies: int) -> Likelihood:
        """Each data set has its own risk sets."""
        stratum = expr.total(expr.product(self.family.stratum or 0.0, float(copies)), copy)
        family = replace(self.family, stratum=stratum)
        return Separate(tuple(replace(outcome, family=family) for outcome in self.outcomes))

    def event_and_hazard(
        self, label: str, event: Expr, level: int, is_one_of_several: bool = True
    ) -> Predictors:
        """What stands in for one kind of event. For a whole subject, it is summed over the intervals."""
        if (event, False) not in self._stand_ins:
            outcome, of = (
                self.outcome._replace(event=event, event_label=label),
                f" of {label}" if is_one_of_several else "",
            )
            self._stand_ins[event, False] = hazards.event_and_hazard(self.table, outcome, self.family, of)
        by_row = self._stand_ins[event, False]
        if not (level and self.clusters):
            return by_row
        if (event, True) not in self._stand_ins:
            self._stand_ins[event, True] = Predictors(Design(), by_row.working).plus(
                subject_totals(self.clusters, by_row.design)
            )
        return self._stand_ins[event, True]

    def population(self, analysed: Mask) -> Mask:
        """Each subject counts once, with the covariates of the first interval."""
        if not (self.clusters and self.timeline):
            return analysed
        rows = np.flatnonzero(analysed)
        rows = rows[np.argsort(self.table.evaluate(self.timeline.features)[0][rows], kind="stable")]
        is_first = np.zeros_like(analysed)
        is_first[rows[np.unique(self.clusters.codes[rows], return_index=True)[1]]] = True
        return is_first

    @property
    def predictors(self) -> list[int]:
        return [*self.covariates, *map(self.table.read, self.strata)]

    def strata_of(self, rows: Rows, count: int, estimate: Estimate) -> Positions:
        """The stratum of each of these `count` rows."""
        analysed = self.analysed(estimate.completions, estimate.which)
        return hazards.strata_of(rows, count, self.table, self.strata, self.family.stratum, analysed)

    def curves(self, estimate: Estimate, rows: Rows, times: Any) -> Linearised:
        """The log cumulative hazard of a model with one regression."""
        x = rows.values(self.outcomes[0].design.features)
        times = hazards.curve_times(self.table, self.outcome, times)
        strata = self.strata_of(rows, len(x), estimate)
        found = hazards.log_hazard(estimate, x, times, strata, self.stratum_count)
        if self.sampling and isinstance(baseline := found.baseline, ByStratum):
            # The model's errors do not hold, and `baseline_influence` takes their place.
            return found._replace(baseline=baseline._replace(errors=np.ones_like(baseline.errors)))
        return found

    def baseline_influence(self, estimate: Estimate, times: Array) -> tuple[Positions, Array]:
        with worded_failures():
            influence = _core.baseline_influence(*estimate.for_core(), times.tolist())
        (strata,) = estimate.evaluate(self.family.stratum or 0.0)
        return strata.astype(np.intp), influence.reshape(len(times), len(strata)).T
