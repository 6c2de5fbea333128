"""Cox's proportional hazards model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, check_choice, counted, listed, series
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.terms import two_sides
from lacunar.models import families, hazards, responses
from lacunar.models.compiled import Compiled, Estimate, by_row_and, variances
from lacunar.models.model import Model, Option
from lacunar.models.submodel import Submodel
from lacunar.models.working import Predictors
from lacunar.native import Array
from lacunar.results.layout import Prediction, Section
from lacunar.results.size import Size

# Beyond this many, strata enter a covariate's model as random intercepts.
_MOST_FIXED_STRATA = 20


@dataclass(frozen=True)
class Cox(Model, name="cox"):
    """A Cox model of `Surv(time, event)`, with "efron" or "breslow" ties.

    `strata` names a column, or several, with a baseline for each value. `entry` names the time from
    which a row is at risk.
    """

    formula: str
    _: KW_ONLY
    strata: str | tuple[str, ...] | list[str] | None = None
    entry: str | None = None
    ties: str = "efron"

    _options: ClassVar[Mapping[str, Option]] = {
        "strata": Option("columns", "COLUMN", "a baseline for each value"),
        "entry": Option("text", "COLUMN", "the time of late entry"),
        "ties": Option("text", "NAME", "efron (default) or breslow"),
    }

    def __post_init__(self) -> None:
        responses.survival_trees(two_sides(self.formula)[0])
        check_choice("ties", self.ties, ("efron", "breslow"))
        if isinstance(self.strata, list):
            object.__setattr__(self, "strata", tuple(self.strata))

    def _compile(self, table: Table) -> "CompiledCox":
        return CompiledCox(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        several = isinstance(self.strata, tuple) and self.strata
        return "a Cox proportional hazards model", {
            "stratified by": series(several) if several else self.strata,
            "entry at": self.entry,
            "ties by": f"{self.ties.title()}'s method",
        }


class CompiledCox(Compiled):
    kinds = ("linear", "survival")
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
        if self.strata:
            strata = Subjects(table, self.strata, "a stratum")
            self.codes, stratum = strata.number, expr.column(strata.number)
            if len(strata) > _MOST_FIXED_STRATA:
                self.alike = strata
            else:
                levels = [
                    (f"stratum {code + 1}", expr.equal(stratum, code)) for code in range(1, len(strata))
                ]
                self.context += Design.of(levels, strata.name)
        design = self.design(self.right, intercept=True).without(INTERCEPT)
        responses.check_survival_apart(self.compiler, self.outcome, design)
        self.family = families.Cox(self.outcome.time, model.ties, entry, stratum)
        self.outcomes = [Submodel("the Cox model", self.family, self.outcome.event, design)]
        self.title = f"Cox model ({model.ties.title()} ties): {model.formula}"

    def count(self, completions: Completions, which: int) -> tuple[float, Size]:
        return hazards.count_events(self.outcome, completions, which)

    @cached_property
    def _event_and_hazard(self) -> Predictors:
        return hazards.event_and_hazard(self.table, self.outcome, self.family)

    def outcome_predictors(self, per_subject: bool) -> Predictors:
        return self._event_and_hazard

    def prediction(self, estimate: Estimate, data: Any, kind: str, times: Any) -> Prediction:
        labels, x = self.matrix(data, self.outcomes[0].design.features)
        if kind == "linear":
            return Prediction(
                labels, x @ estimate.coefficients, variances(x, estimate.covariance), "identity"
            )
        times = hazards.curve_times(self.table, self.outcome, times)
        log = hazards.log_hazard(
            estimate, x, self._strata_of(data) if self.strata else np.zeros(len(x)), times
        )
        variance = log.variance + variances(log.gradient, estimate.covariance)
        return Prediction(by_row_and(labels, "time", times), log.value.ravel(), variance.ravel(), "cloglog")

    def _strata_of(self, data: Any) -> Array:
        numbers = [self.table.read(name) for name in self.strata]
        old, new = (
            list(zip(*(table[number].values for number in numbers), strict=True))
            for table in (self.table, self.table.like(data, numbers))
        )
        codes = dict(zip(old, self.table[self.codes].values, strict=True))
        if not all(key in codes for key in new):
            raise DataError(f"Some rows are in a stratum of {listed(self.strata)} that the fit never saw.")
        return np.array([codes[key] for key in new])
