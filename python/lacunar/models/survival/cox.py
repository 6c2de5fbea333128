"""Cox's proportional hazards model."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Positions
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Table
from lacunar.models.base import responses, surveys
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import ByStratum, Linearised, Rows
from lacunar.models.survival import hazards, proportional
from lacunar.models.survival.risk_table import RiskTable
from lacunar.native import Array
from lacunar.results.layout import Section
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel


@dataclass(frozen=True)
class Cox(Model, name="cox"):
    """A proportional hazards model for the time to an event.

    Coefficients are log hazard ratios, named as in `GLM`. There is no intercept.

    Args:
        formula: Such as "Surv(time, event) ~ age + sex", or with `Surv(start, stop, event)`.
        strata: A column, or several, with a baseline hazard for each value.
        entry: The column with the time from which a row is at risk.
        ties: "efron" or "breslow", for events at the same time.
        weights: The column of sampling weights.
        cluster: The column of sampled clusters, or of subjects who have several rows.
        sampling_strata: The column of a survey's strata.
        robust: Whether to give sandwich standard errors. Weights or sampling strata imply those of R's
            `svycoxph`. `cluster` alone, or this, gives those of `coxph`.
        id: With `Surv(start, stop, event)`, the column of subjects whose follow-up the rows divide.
            Covariates may then change from one interval to the next.
        lonely_psu: What becomes of a sampling stratum with one cluster, as in R's `survey`: "fail",
            "certainty", "remove", "adjust" or "average".

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status == 2) ~ age + wt.loss", strata="sex")
        print(lc.impute(lung, model, seed=1).fit())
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
    id: str | None = None
    lonely_psu: str = "fail"

    _designs: ClassVar[tuple[str, ...]] = ("known_events", "competing_causes", "survey", "start_stop")
    _options: ClassVar[Mapping[str, Option]] = {
        **proportional.OPTIONS,
        **surveys.OPTIONS,
    }

    def __post_init__(self) -> None:
        proportional.check(self)
        surveys.check(Survey(self.weights, self.cluster, self.sampling_strata, self.lonely_psu), self.robust)

    @property
    def _survey(self) -> Survey:
        """A subject's intervals are one unit of any sandwich."""
        is_a_sandwich = self.robust or self.weights is not None or self.sampling_strata is not None
        cluster = self.id if self.cluster is None and is_a_sandwich else self.cluster
        return Survey(self.weights, cluster, self.sampling_strata, self.lonely_psu)

    @property
    def _subjects(self) -> str | None:
        return self.id

    @property
    def _has_sandwich_errors(self) -> bool:
        return bool(self._survey.names or self.robust)

    def _compile(self, table: Table) -> "CompiledCox":
        return CompiledCox(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = proportional.details(self) | surveys.details(self._survey, self.robust)
        return "a Cox proportional hazards model", details


class CompiledCox(proportional.CompiledHazards):
    kinds = ("linear", "survival", "risk")
    sections = (Section(ratio="Hazard ratio"),)

    def __init__(self, model: Cox, table: Table) -> None:
        super().__init__(table, model.formula)
        self.set_follow_up(responses.survival(self.compiler, self.left), model)
        if model._survey.names or model.robust:
            is_a_survey = model.weights is not None or model.sampling_strata is not None
            self.sampling = Sampling(table, model._survey, corrected=is_a_survey)
        elif model.robust is None and self._has_repeated_events():
            table.note("Some subjects have several events, so their rows are not taken to be independent.")
            self.sampling = Sampling(table, Survey(cluster=model.id), corrected=False)
        self.outcomes = [Submodel("the Cox model", self.family, self.outcome.event, self.slopes())]
        self.title = f"Cox model ({model.ties.title()} ties): {model.formula}"

    def _has_repeated_events(self) -> bool:
        if self.clusters is None:
            return False
        return bool(self.clusters.totals(self.table.evaluate([self.outcome.event])[0] == 1).max() > 1)

    def outcome_predictors(self, level: int) -> Predictors:
        return self.event_and_hazard(self.outcome.event_label, self.outcome.event, level, False)

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        x = rows.values(self.outcomes[0].design.features)
        if kind == "linear":
            return Linearised.linear(x, estimate.coefficients)
        times, strata = (
            hazards.curve_times(self.table, self.outcome, times),
            self.strata_of(rows, len(x), estimate),
        )
        found = hazards.log_hazard(estimate, x, times, strata, self.stratum_count)
        if self.sampling and isinstance(baseline := found.baseline, ByStratum):
            # The model's errors do not hold, and `baseline_influence` takes their place.
            return found._replace(baseline=baseline._replace(errors=np.ones_like(baseline.errors)))
        return found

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
