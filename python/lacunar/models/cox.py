"""Cox's proportional hazards model."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Mask, Positions
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, check_choice, counted, listed, series
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.formula.terms import two_sides
from lacunar.models import families, hazards, responses, surveys
from lacunar.models.compiled import Compiled, Estimate
from lacunar.models.model import Model, Option
from lacunar.models.predictions import Linearised, Rows
from lacunar.models.risk_table import RiskTable
from lacunar.models.submodel import Likelihood, Separate, Submodel
from lacunar.models.working import Predictors, stratum_levels
from lacunar.native import Array
from lacunar.results.layout import Section
from lacunar.results.size import Size


@dataclass(frozen=True)
class Cox(Model, name="cox"):
    """A Cox model of `Surv(time, event)`, with "efron" or "breslow" ties.

    `strata` names a column, or several, with a baseline for each value. `entry` names the time from
    which a row is at risk.

    `weights`, `cluster` and `sampling_strata` name the columns of a survey's design, and give sandwich
    standard errors as in R's `svycoxph`. `cluster` alone, or `robust=True`, gives those of `coxph`.
    """

    formula: str
    _: KW_ONLY
    strata: str | tuple[str, ...] | list[str] | None = None
    entry: str | None = None
    ties: str = "efron"
    weights: str | None = None
    cluster: str | None = None
    sampling_strata: str | None = None
    robust: bool | None = None

    _options: ClassVar[Mapping[str, Option]] = {
        "strata": Option("columns", "COLUMN", "a baseline for each value"),
        "entry": Option("text", "COLUMN", "the time of late entry"),
        "ties": Option("text", "NAME", "efron (default) or breslow"),
        **surveys.OPTIONS,
    }

    def __post_init__(self) -> None:
        responses.survival_trees(two_sides(self.formula)[0])
        check_choice("ties", self.ties, ("efron", "breslow"))
        surveys.check(self._survey, self.robust)
        if isinstance(self.strata, list):
            object.__setattr__(self, "strata", tuple(self.strata))

    @property
    def _survey(self) -> Survey:
        return Survey(self.weights, self.cluster, self.sampling_strata)

    def _compile(self, table: Table) -> "CompiledCox":
        return CompiledCox(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        several = isinstance(self.strata, tuple) and self.strata
        return "a Cox proportional hazards model", {
            "stratified by": series(several) if several else self.strata,
            "entry at": self.entry,
            "ties by": f"{self.ties.title()}'s method",
            **surveys.details(self._survey, self.robust),
        }


class CompiledCox(Compiled):
    kinds = ("linear", "survival", "risk")
    sections = (Section(ratio="Hazard ratio"),)

    def __init__(self, model: Cox, table: Table) -> None:
        super().__init__(table, model.formula)
        self.outcome = responses.survival(self.compiler, self.left)
        self.follow_up = Design.of([(self.outcome.time_label, self.outcome.time)])
        entry = stratum = None
        if model.entry is not None:
            entry = self.compiler.complete_number(model.entry, "the entry time")
            if late := int((np.subtract(*table.evaluate([entry, self.outcome.time])) >= 0).sum()):
                raise DataError(
                    f"{model.entry!r} is not before {self.outcome.time_label!r} on {counted(late, 'row')}. "
                    "Such rows are never at risk: correct or drop them."
                )
            self.context += Design.of([(str(model.entry), entry)])
        self.time_at_risk = ("subtract", self.outcome.time, entry or 0.0)
        given = model.strata
        self.strata = [] if given is None else list(given) if isinstance(given, tuple) else [given]
        self.stratum_count = 1
        if self.strata:
            strata = Subjects(table, self.strata, "a stratum")
            self.stratum_count, stratum = len(strata), expr.column(strata.number)
            self.context += (levels := stratum_levels(strata, "stratum"))
            self.alike = None if levels or len(strata) == 1 else strata
        if model._survey.names or model.robust:
            is_a_survey = model.weights is not None or model.sampling_strata is not None
            self.sampling = Sampling(table, model._survey, corrected=is_a_survey)
        design = self.design(self.right, intercept=True).without(INTERCEPT)
        responses.check_survival_apart(self.compiler, self.outcome, design)
        self.family = families.Cox(self.outcome.time, model.ties, entry, stratum)
        self.outcomes = [Submodel("the Cox model", self.family, self.outcome.event, design)]
        self.title = f"Cox model ({model.ties.title()} ties): {model.formula}"

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        return hazards.count_events(self.outcome, completions, which, rows)

    def stacked(self, copy: Expr, copies: int) -> Likelihood:
        """Each data set has its own risk sets."""
        stratum = expr.total(expr.product(self.family.stratum or 0.0, float(copies)), copy)
        return Separate((replace(self.outcomes[0], family=replace(self.family, stratum=stratum)),))

    @cached_property
    def _event_and_hazard(self) -> Predictors:
        return hazards.event_and_hazard(self.table, self.outcome, self.family)

    def outcome_predictors(self, per_subject: bool) -> Predictors:
        return self._event_and_hazard

    @property
    def predictors(self) -> list[int]:
        return [*self.covariates, *map(self.table.read, self.strata)]

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        x = rows.values(self.outcomes[0].design.features)
        if kind == "linear":
            return Linearised.linear(x, estimate.coefficients)
        times = hazards.curve_times(self.table, self.outcome, times)
        strata = self._strata_of(rows, estimate) if self.strata else np.zeros(len(x), np.intp)
        return hazards.log_hazard(estimate, x, times, strata, self.stratum_count)

    def _strata_of(self, rows: Rows, estimate: Estimate) -> Positions:
        columns = [expr.column(self.table.read(name)) for name in self.strata]
        analysed = self.analysed(estimate.completions, estimate.which)
        codes, *own = (values[analysed] for values in self.table.evaluate([self.family.stratum, *columns]))
        keys = np.unique(np.vstack([np.array(own).T, rows.values(columns)]), axis=0, return_inverse=True)[
            1
        ].ravel()
        by_key = np.full(keys.max() + 1, -1)
        by_key[keys[: len(codes)]] = codes
        strata: Positions = by_key[keys[len(codes) :]]
        if (strata < 0).any():
            raise DataError(f"Some rows are in a stratum of {listed(self.strata)} that the fit never saw.")
        return strata

    def baseline_influence(self, estimate: Estimate) -> tuple[Positions, Callable[[Array], Array]]:
        assert self.sampling is not None
        strata, entry, exit, tolerance = hazards.follow_up(self.family, estimate)
        analysed = self.analysed(estimate.completions, estimate.which)
        event, *features = estimate.evaluate(self.outcome.event, *self.outcomes[0].design.features)
        eta, tables = estimate.coefficients @ np.reshape(features, (len(features), len(exit))), []
        for stratum in np.unique(strata[analysed]):
            rows = np.flatnonzero(analysed & (strata == stratum))
            weights, risks = self.sampling.weights[rows], np.exp(eta[rows] - eta[rows].max())
            tables.append((rows, RiskTable(entry[rows], exit[rows], event[rows], weights, risks)))

        def influence(times: Array) -> Array:
            on_the_log, at = np.zeros((len(exit), len(times))), times + tolerance
            for rows, table in tables:
                hazard = table.running(table.events / table.at_risk, at)
                on_the_log[rows] = table.influence(table.at_risk, at) / np.where(hazard > 0, hazard, 1.0)
            return on_the_log

        return strata, influence
