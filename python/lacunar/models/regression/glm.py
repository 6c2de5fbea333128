"""Regression of a number, a yes or no, or a count. `categorical.py` has outcomes with several levels."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Table
from lacunar.errors import ModelError, check_choice
from lacunar.formula.design import Design
from lacunar.formula.terms import two_sides
from lacunar.models.base import binomial_counts, offsets, overdispersion, responses, surveys
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.regression.categorical import CompiledCategorical
from lacunar.models.regression.discrete_time import Periods
from lacunar.native import Array
from lacunar.remedies import arg
from lacunar.results.layout import Section
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel


@dataclass(frozen=True)
class GLM(Model, name="glm"):
    """A linear, logistic, Poisson, negative binomial, ordinal or multinomial regression.

    Coefficients are named `Intercept`, `age`, `rx[T.Obs]` and `age:sex`. An ordinal model has proportional
    odds, signed as in R's `polr`, and no intercept. A multinomial one compares each level with the first, as
    in `poor/age`. A fit's `components` hold the `residual_variance`, `theta`, or cut-points such as
    `well|moderate`.

    Args:
        formula: Such as "y ~ age + sex". A binomial outcome is yes or no, or `cbind(events, others)`.
        family: "gaussian", "binomial", "poisson", "negative_binomial", "ordinal" or "multinomial".
        exposure: A column, such as person-time, whose logarithm is added to the linear predictor.
        offset: A column that is added to the linear predictor.
        weights: The column of sampling weights.
        cluster: The column of sampled clusters, or of subjects who have several rows.
        sampling_strata: The column of a survey's strata.
        robust: Whether to give sandwich standard errors, as R's `svyglm` does. Each of the three options
            above implies them.
        lonely_psu: What becomes of a sampling stratum with one cluster, as in R's `survey`: "fail",
            "certainty", "remove", "adjust" or "average".
        id: The column of subjects, if this is a binomial model of the hazard with a row for each subject and
            period at risk, as `person_periods` makes. A subject's gap is then imputed once.
        period: The column that counts those periods.

    Example:
        colon = lc.datasets.load("colon")
        model = lc.GLM("status ~ rx + nodes + differ", "binomial")
        print(lc.impute(colon, model, seed=1).fit())
    """

    formula: str
    family: str = "gaussian"
    _: KW_ONLY
    exposure: str | None = None
    offset: str | None = None
    weights: str | None = None
    cluster: str | None = None
    sampling_strata: str | None = None
    robust: bool | None = None
    lonely_psu: str = "fail"
    id: str | None = None
    period: str = "period"

    _designs: ClassVar[tuple[str, ...]] = ("survey", "one_visit", "start_stop")
    _options: ClassVar[Mapping[str, Option]] = {
        "family": Option(
            "text", "NAME", "gaussian (default), binomial, poisson, negative_binomial, ordinal or multinomial"
        ),
        **offsets.OPTIONS,
        **surveys.OPTIONS,
        "id": Option("text", "COLUMN", "the subject, if each has a row for every period at risk"),
        "period": Option("text", "COLUMN", "counts those periods; default: period"),
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        if self.family in ("quasibinomial", "quasipoisson"):
            raise ModelError(
                "Use " + arg.family[self.family.removeprefix("quasi")] + ", whose estimates are the same. "
                "For errors that allow for overdispersion, add "
                + arg.robust(True)
                + "; a survey's already do."
            )
        check_choice("family", self.family, responses.REGRESSIONS)
        surveys.check(self._survey, self.robust)
        offsets.check(self.family, self.exposure)
        if self.offset is not None and self.family == "multinomial":
            raise ModelError("A multinomial model has no offset. Put the column in the formula instead.")
        if self.id is not None and self.family != "binomial":
            raise ModelError(
                arg.id
                + " is for a model of the hazard in each period, which has "
                + arg.family["binomial"]
                + ". For other repeated rows, use "
                + arg.cluster
                + "."
            )
        if self.id is None and self.period != "period":
            raise ModelError(arg.period + " needs " + arg.id + ", the column of subjects.")

    @property
    def _subjects(self) -> str | None:
        return self.id

    @property
    def _survey(self) -> Survey:
        return Survey(self.weights, self.cluster, self.sampling_strata, self.lonely_psu)

    def _compile(self, table: Table) -> Compiled:
        if self.family in ("ordinal", "multinomial"):
            return CompiledCategorical(table, self.formula, self.family, self.offset, self._sampling(table))
        return CompiledGLM(self, table) if self.id is None else CompiledDiscreteTime(self, table, self.id)

    def _sampling(self, table: Table) -> Sampling | None:
        return Sampling(table, self._survey) if self._has_sandwich_errors else None

    @property
    def _has_sandwich_errors(self) -> bool:
        return bool(self._survey.names or self.robust)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = {
            "exposure": self.exposure,
            "offset": self.offset,
            "a row for each period at risk of each": self.id,
            **surveys.details(self._survey, self.robust),
        }
        return f"a {responses.REGRESSIONS[self.family]} regression", details


class CompiledGLM(Compiled):
    kinds = ("mean", "linear")

    def __init__(self, model: GLM, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model = model
        response, trials = responses.with_trials(self.compiler, self.left, model.family)
        self.offsets = offsets.Offsets(self.compiler, model.offset, model.exposure)
        self.time_at_risk, self.sampling = self.offsets.time_at_risk, model._sampling(table)
        self.context += self.offsets.offset + binomial_counts.context(self.compiler, trials)
        if (
            self.time_at_risk
            and model.family == "poisson"
            and self.compiler.observed(response).max(initial=0) == 1
        ):
            self.follow_up = self.offsets.exposure
        else:
            self.context += self.offsets.log_exposure
        design = self.design(self.right)
        responses.check_apart(self.compiler, response, design, may_share=model.family == "gaussian")
        self.student = model.family == "gaussian"
        self.components = {"residual_variance": "log"} if self.student else {}
        family = families.CANONICAL.get(model.family) or families.NegativeBinomial()
        if isinstance(family, families.NegativeBinomial):
            self.hidden, self.components = overdispersion.SHAPES, overdispersion.COMPONENTS
        label, offset = "the outcome model", self.offsets.total
        self.outcomes = [Submodel(label, family, response, design, offset, trials=trials, shapes=self.hidden)]
        self.title = f"{responses.REGRESSIONS[model.family].capitalize()} regression: {model.formula}"
        self.sections = (Section(ratio=responses.RATIOS.get(model.family)),)

    def component_values(self, estimate: Estimate) -> Array:
        return overdispersion.thetas(self.outcomes[0], estimate) if self.hidden else estimate.components

    def remarks(self, estimate: Estimate) -> list[str]:
        return overdispersion.remarks(self.outcomes[0], estimate)

    def outcome_predictors(self, level: int) -> Predictors:
        return super().outcome_predictors(level).plus(Predictors(self.follow_up or Design()))

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        values = rows.values([*self.features, self.offsets.on(rows)])
        scale = responses.LINKS[self.model.family] if kind == "mean" else "identity"
        return Linearised.linear(values[:, :-1], estimate.coefficients, scale, values[:, -1])


class CompiledDiscreteTime(CompiledGLM):
    def __init__(self, model: GLM, table: Table, id: str) -> None:
        # So that a `.` in the formula does not stand for it.
        table.read(id)
        super().__init__(model, table)
        self.periods = Periods(self, id, model.period)
        if len(self.periods.subjects) < table.rows:
            self.clusters, self.timeline = (
                self.periods.subjects,
                Design.of([(model.period, self.periods.period)]),
            )
            self.context += self.periods.entry()

    def outcome_predictors(self, level: int) -> Predictors:
        return self.periods.by_subject if level and self.clusters else self.periods.by_row
