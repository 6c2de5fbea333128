"""Cox's model of a cohort whose rows are all analysed."""

from typing import Any

from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Table
from lacunar.models.base import responses
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.survival import proportional
from lacunar.results.layout import Section
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel


class CompiledCox(proportional.CompiledHazards):
    kinds = ("linear", "survival", "risk")
    sections = (Section(ratio="Hazard ratio"),)

    def __init__(self, model: Any, table: Table) -> None:
        super().__init__(table, model.formula)
        self.set_follow_up(
            responses.survival(self.compiler, self.left), model.strata, model.entry, model.ties, model.id
        )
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
        if kind == "linear":
            return Linearised.linear(rows.values(self.outcomes[0].design.features), estimate.coefficients)
        return self.curves(estimate, rows, times)


def of_the_whole_cohort(model: Any, table: Table, of_the_design: list[object]) -> CompiledCox:
    """Who was sampled then decides only where the gaps are, so the design's columns have no part."""
    table.excluded |= {str(name) for name in of_the_design if name is not None}
    table.note(
        f"The data have the rows that {of_the_design[0]!r} leaves out, so the whole cohort is analysed."
    )
    compiled = CompiledCox(model, table)
    compiled.has_a_sample = True
    return compiled
