"""Linear, logistic and Poisson regression."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, check_choice
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.terms import two_sides
from lacunar.models import families, responses, surveys
from lacunar.models.compiled import Compiled, Estimate
from lacunar.models.model import Model, Option
from lacunar.models.predictions import Linearised, Rows
from lacunar.models.submodel import Submodel
from lacunar.models.working import Predictors
from lacunar.results.layout import Section


@dataclass(frozen=True)
class GLM(Model, name="glm"):
    """A regression of the "gaussian", "binomial" or "poisson" family, with its canonical link.

    `offset` names a column added to the linear predictor; `exposure` one whose logarithm is.

    `weights`, `cluster` and `sampling_strata` name the columns of a survey's design. Any of them, or
    `robust=True`, gives sandwich standard errors, as in R's `svyglm`.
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

    _options: ClassVar[Mapping[str, Option]] = {
        "family": Option("text", "NAME", "gaussian (default), binomial or poisson"),
        "exposure": Option("text", "COLUMN", "time at risk"),
        "offset": Option("text", "COLUMN", "added to the linear predictor"),
        **surveys.OPTIONS,
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        check_choice("family", self.family, responses.FAMILIES)
        surveys.check(self._survey, self.robust)
        if self.exposure is not None and self.family != "poisson":
            raise ModelError('exposure= is for family="poisson". Use offset= with other families.')

    @property
    def _survey(self) -> Survey:
        return Survey(self.weights, self.cluster, self.sampling_strata)

    def _compile(self, table: Table) -> "CompiledGLM":
        return CompiledGLM(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = {
            "exposure": self.exposure,
            "offset": self.offset,
            **surveys.details(self._survey, self.robust),
        }
        return f"a {responses.REGRESSIONS[self.family]} regression", details


class CompiledGLM(Compiled):
    kinds = ("mean", "linear")

    def __init__(self, model: GLM, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model = model
        response = responses.response(self.compiler, self.left, model.family)
        self.exposure: Expr | None = None
        self.offset: Expr | None = None
        if model.offset is not None:
            self.offset = self.compiler.complete_number(model.offset, "the offset")
            self.context += Design.of([(str(model.offset), self.offset)])
        if model.exposure is not None:
            exposure = self.compiler.complete_number(model.exposure, "the exposure")
            if self.compiler.observed(exposure).min() <= 0:
                raise DataError(
                    f"The exposure {model.exposure!r} must be positive. Drop the rows where it is not."
                )
            self.exposure, self.time_at_risk = ("log", exposure), exposure
            if self.compiler.observed(response).max(initial=0) == 1:
                self.follow_up = Design.of([(str(model.exposure), exposure)])
            else:
                self.context += Design.of([(f"log({model.exposure})", self.exposure)])
        if model._survey.names or model.robust:
            self.sampling = Sampling(table, model._survey)
        design = self.design(self.right)
        responses.check_apart(self.compiler, response, design, may_share=model.family == "gaussian")
        offset = expr.total(self.offset, self.exposure) or None
        self.outcomes = [
            Submodel("the outcome model", families.CANONICAL[model.family], response, design, offset)
        ]
        self.title = f"{responses.REGRESSIONS[model.family].title()} regression: {model.formula}"
        self.sections = (Section(ratio=responses.RATIOS.get(model.family)),)
        self.student = model.family == "gaussian"
        self.components = {"residual_variance": "log"} if self.student else {}

    def outcome_predictors(self, per_subject: bool) -> Predictors:
        return super().outcome_predictors(per_subject).plus(Predictors(self.follow_up or Design()))

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        # Rows that give no exposure get the rate per unit of it.
        offset = expr.total(self.offset, self.exposure if rows.has(str(self.model.exposure)) else None)
        values = rows.values([*self.outcomes[0].design.features, offset])
        scale = responses.LINKS[self.model.family] if kind == "mean" else "identity"
        return Linearised.linear(values[:, :-1], estimate.coefficients, scale, values[:, -1])
