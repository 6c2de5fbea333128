"""The mixture cure model: a logistic model of not being cured, and a hazard among those who are not."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.data.table import Completions, Recipe, Table
from lacunar.errors import DataError, ModelError, check_choice, check_number, counted
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.formula.terms import right_side, two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import ByStratum, Linearised, Rows
from lacunar.models.survival import hazards
from lacunar.models.survival.risk_table import NEAR_TIE
from lacunar.native import Array
from lacunar.remedies import ModelName, Step, arg
from lacunar.results.layout import SCALES, Section
from lacunar.results.size import Size
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Hazard, Predictors
from lacunar.submodels.latent import Latent
from lacunar.submodels.submodel import Likelihood, Submodel
from lacunar.submodels.supports import AnyLevel, Levels

_PLATEAU = 0.4
_SHAPE = "(shape)"


@dataclass(frozen=True)
class Cure(Model, name="cure"):
    """A mixture cure model: a logistic model for being susceptible, and a hazard model for those who are.

    The two parts are the incidence and the latency, with coefficients such as `incidence/age` and
    `latency/age`. A Weibull baseline's cumulative hazard is `weibull_rate` times the time to the power
    `weibull_shape`, which are a fit's `components`.

    Args:
        formula: The latency, such as "Surv(time, event) ~ age".
        incidence: The terms for the log odds of not being cured; by default the formula's.
        baseline: "breslow", which has no set shape, or "weibull".
        cured_after: Whoever is still event-free after this time is cured. By default it is the last event's.

    Example:
        colon = lc.datasets.load("colon")
        model = lc.Cure("Surv(time, status) ~ rx + nodes", incidence="rx + age")
        print(lc.impute(colon, model, seed=1).fit())
    """

    formula: str
    _: KW_ONLY
    incidence: str | None = None
    baseline: str = "breslow"
    cured_after: float | None = None

    _designs: ClassVar[tuple[str, ...]] = ("cure_events",)
    _options: ClassVar[Mapping[str, Option]] = {
        "incidence": Option("text", "TERMS", "predictors of not being cured; default: the formula's"),
        "baseline": Option("text", "NAME", "breslow (default) or weibull"),
        "cured_after": Option("number", "TIME", "those followed for longer are cured"),
    }

    def __post_init__(self) -> None:
        if responses.survival_trees(two_sides(self.formula)[0]).start:
            raise ModelError(
                "The outcome must be Surv(time, event): a cure model has no late entry. "
                "Use " + ModelName("Cox") + "."
            )
        check_choice("baseline", self.baseline, ("breslow", "weibull"))
        if self.incidence is not None:
            right_side(self.incidence)
        if self.cured_after is not None:
            object.__setattr__(self, "cured_after", check_number("cured_after", self.cured_after))

    def _compile(self, table: Table) -> "CompiledCure":
        return CompiledCure(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = {"incidence terms": self.incidence, "cured if event-free after": self.cured_after}
        return f"a mixture cure model with a {self.baseline.title()} baseline hazard", details


class CureLikelihood(Likelihood):
    incidence: Submodel
    latency: Submodel
    time: Expr
    cured_after: float | None


def _known_status(outcome: responses.Survival, cured_after: float, table: Table) -> Array:
    """Returns the latent status: 1 after an event, 0 for those followed past `cured_after`, else NaN."""
    time, event = table.evaluate([outcome.time, outcome.event])
    return np.where(event == 1, 1.0, np.where(time > cured_after, 0.0, np.nan))


class CompiledCure(Compiled):
    latent: Latent
    kinds = ("cured", "survival", "risk", "linear")
    sections = (
        Section("incidence/", "Incidence (not cured)", "Odds ratio"),
        Section("latency/", "Latency", "Hazard ratio"),
    )

    def __init__(self, model: Cure, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model = model
        self.title = f"Mixture cure model ({model.baseline.title()} baseline): {model.formula}"
        self.outcome = responses.survival(self.compiler, self.left)
        self.follow_up = Design.of([(self.outcome.time_label, self.outcome.time)])
        self.time_at_risk = self.outcome.time
        self.time, self.event = table.evaluate([self.outcome.time, self.outcome.event])
        incidence = self.design(self.right if model.incidence is None else right_side(model.incidence))
        latency = self.design(self.right, intercept=True)
        responses.check_survival_apart(self.compiler, self.outcome, incidence + latency)
        self.slopes = latency.without(INTERCEPT)
        family: families.Family
        if model.baseline == "breslow":
            family, latency = families.Cox(self.outcome.time), self.slopes
        else:
            if self.time.min() <= 0:
                raise DataError(
                    f"A Weibull baseline needs {self.outcome.time_label!r} above zero on every row."
                )
            family, latency = families.Weibull(), latency + Design.of([(_SHAPE, ("log", self.outcome.time))])
            self.hidden = (f"latency/{INTERCEPT}", f"latency/{_SHAPE}")
            self.components = {"weibull_rate": "log", "weibull_shape": "log"}
        self.cured_after = self._cured_after()
        status = partial(_known_status, self.outcome, self.cured_after)
        recipe = Recipe(status, expr.columns(self.outcome.time, self.outcome.event))
        number = table.add(Column("latent", "integer", status(table)), recipe)
        uncured = expr.column(number)
        self.latent = Latent(
            "cure status (1 when not cured)",
            {"latent": number},
            Submodel("the incidence model", families.Binomial(), uncured, incidence, prefix="incidence/"),
            Levels((0.0, 1.0)),
            AnyLevel(2),
            Design.of([("latent", uncured)]),
        )
        self.outcomes = [
            Submodel(
                "the latency model", family, self.outcome.event, latency, rows=uncured, prefix="latency/"
            )
        ]

    def _cured_after(self) -> float:
        last = float(self.time[self.event == 1].max())
        cured_after = last if self.model.cured_after is None else self.model.cured_after
        if cured_after < last:
            late = counted(self.event[self.time > cured_after].sum(), "event")
            given = Step(f"cured_after={cured_after:g}", arg.cured_after(f"{cured_after:g}"))
            raise DataError(
                f"There are {late} after " + given + f", the last at {last:g}. "
                "Raise it, or leave it out to use the last event time."
            )
        return float(cured_after + (NEAR_TIE * self.time.mean() if self.model.baseline == "breslow" else 0.0))

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        incidence, latency = parts
        return CureLikelihood(incidence, latency, self.outcome.time, self.model.cured_after)

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        return hazards.count_events(self.outcome, completions, which, rows)

    def _follow_up(self, estimate: Estimate) -> tuple[Array, Array]:
        """The times of the rows that were fitted, and of their events in order."""
        rows = self.analysed(estimate.completions, estimate.which)
        (event,) = estimate.evaluate(self.outcome.event)
        return self.time[rows], np.sort(self.time[rows & (event == 1)])

    def component_values(self, estimate: Estimate) -> Array:
        if not self.hidden:
            return np.zeros(0)
        with np.errstate(over="ignore"):
            rate = np.exp(estimate.coefficients[len(self.latent.conditional.design)])
            return np.array([rate, estimate.coefficients[-1]])

    def concerns(self, estimate: Estimate) -> list[str]:
        """Warns unless survival has a plateau, where the hazard is far below that before the last events."""
        exits, times = self._follow_up(estimate)
        start = times[max(len(times) - 11, len(times) // 2 - 1, 0)]
        early, late = np.minimum(exits, start).sum(), np.maximum(exits - start, 0).sum()
        fallen = (times > start).sum() * early <= _PLATEAU * (times <= start).sum() * late
        if fallen and (exits > times[-1]).sum() >= 3:
            return []
        return [
            "The survival curve has no clear plateau: events go on until follow-up ends, so the cured share "
            "is weakly identified. Consider " + ModelName("Cox") + "."
        ]

    @cached_property
    def _event_and_hazard(self) -> Predictors:
        return hazards.event_and_hazard(self.table, self.outcome, families.Cox(self.outcome.time))

    def outcome_predictors(self, level: int) -> Predictors:
        return Predictors(self.latent.design + self._event_and_hazard.design, self._event_and_hazard.working)

    @cached_property
    def _baseline_column(self) -> int:
        return self.table.derive("H0")

    def stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        exposed = expr.product(self.latent.conditional.response, expr.column(self._baseline_column))
        design = self.latent.design + Design.of(
            [(self.outcome.event_label, self.outcome.event), ("latent:H0", exposed)]
        )
        shared = self.centred(Design.of(item for item in others.items() if item[1] in self.slopes.features))
        design += Design.of(
            (f"latent:H0:{name}", expr.product(exposed, value)) for name, value in shared.items()
        )
        return Predictors(design, (Hazard(outcomes[0], self._baseline_column),))

    def observable_stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        """With the follow-up time, which tells of a cured row's covariates if censoring depends on them."""
        return self.stand_ins(outcomes, others, level).plus(Predictors(self.follow_up or Design()))

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        split, size = len(self.latent.conditional.design), len(estimate.coefficients)
        wanted = self.slopes.features if kind == "survival" else ()
        values = rows.values([*self.latent.conditional.design.features, *wanted])
        z = np.pad(values[:, :split], ((0, 0), (0, size - split)))
        if kind != "survival":
            sign, scale = (-1, "logit") if kind == "cured" else (1, "identity")
            return Linearised.linear(sign * z, estimate.coefficients, scale)
        times = hazards.curve_times(self.table, self.outcome, times)
        log = self._log_hazard(estimate, values[:, split:], times)
        cured_after = self.model.cured_after or self._follow_up(estimate)[1][-1]
        hazard = np.where(times > cured_after, np.inf, np.exp(log.values))
        uncured, failed = SCALES["logit"].back(z @ estimate.coefficients)[:, None], -np.expm1(-hazard)
        total = -np.log1p(-uncured * failed)
        # The derivatives of log(total) in the log odds and in the log hazard.
        by_risk = np.exp(total) / np.where(total > 0, total, 1.0)
        by_odds = by_risk * failed * uncured * (1 - uncured)
        by_hazard = by_risk * uncured * np.nan_to_num(hazard * np.exp(-hazard))
        gradients = by_odds[..., None] * z[:, None, :] + by_hazard[..., None] * log.gradients
        baseline = log.baseline._replace(slopes=by_hazard) if isinstance(log.baseline, ByStratum) else None
        return log._replace(values=np.log(total), gradients=gradients, baseline=baseline)

    def _log_hazard(self, estimate: Estimate, x: Array, times: Array) -> Linearised:
        if self.model.baseline == "breslow":
            return hazards.log_hazard(estimate, x, times, np.zeros(len(x), np.intp))
        split = len(self.latent.conditional.design)
        gradients = np.zeros((len(x), len(times), len(estimate.coefficients)))
        gradients[..., split], gradients[..., split + 1 : -1] = 1.0, x[:, None, :]
        gradients[..., -1] = np.log(np.where(times > 0, times, 1.0))
        values = np.where(times > 0, gradients @ estimate.coefficients, -np.inf)
        return Linearised(values, gradients, "cloglog", (("time", times),))
