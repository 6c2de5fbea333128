"""The generalised linear mixed model, for repeated yes-or-no outcomes and counts."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.table import Table
from lacunar.errors import ModelError, check_choice
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.terms import right_side, two_sides
from lacunar.models.base import binomial_counts, offsets, overdispersion, responses
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.multilevel import random_effects
from lacunar.native import Array
from lacunar.remedies import ModelName, arg
from lacunar.results.degrees import ByCoefficient, ByContrast
from lacunar.results.layout import SCALES, Section
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors, subject_means
from lacunar.submodels.latent import absorbing
from lacunar.submodels.submodel import Likelihood, Submodel

# Beyond this standard deviation of the log odds, few subjects' outcomes vary and quadrature is rough.
_WIDEST = 8.0
_NODES = 61


@dataclass(frozen=True)
class GLMM(Model, name="glmm"):
    """A logistic, Poisson or negative binomial regression with random effects, for repeated outcomes.

    It is fitted by adaptive quadrature, and its ratios compare rows of one subject. Coefficients and
    `components` are named as in `LinearMixed`. A negative binomial also has `theta`, as in `GLM`.

    Args:
        formula: The outcome and the fixed effects.
        family: "binomial", "poisson" or "negative_binomial".
        groups: The column of subjects or clusters.
        random: The terms that have a random effect: "1" for an intercept, "time" for an intercept and a
            slope.
        exposure: A column, such as person-time, whose logarithm is added to the linear predictor.
        offset: A column that is added to the linear predictor.

    Example:
        toenail = lc.datasets.load("toenail")
        model = lc.GLMM("outcome ~ treatment * month", groups="id")
        print(model.fit(toenail, missing="drop"))
    """

    formula: str
    family: str = "binomial"
    _: KW_ONLY
    groups: str
    random: str = "1"
    exposure: str | None = None
    offset: str | None = None

    _options: ClassVar[Mapping[str, Option]] = {
        "family": Option("text", "NAME", "binomial (default), poisson or negative_binomial"),
        **random_effects.OPTIONS,
        **offsets.OPTIONS,
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        right_side(self.random)
        random_effects.check_one_level(self.groups, ModelName("GLMM"))
        if self.family == "gaussian":
            raise ModelError("For a normal outcome, use " + ModelName("LinearMixed") + ".")
        check_choice("family", self.family, ("binomial", *responses.COUNTS))
        offsets.check(self.family, self.exposure)

    @property
    def _subjects(self) -> str:
        return self.groups

    def _compile(self, table: Table) -> "CompiledGLMM":
        return CompiledGLMM(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = random_effects.in_words(self.random, self.groups) | {
            "exposure": self.exposure,
            "offset": self.offset,
        }
        return f"a {responses.REGRESSIONS[self.family]} mixed model estimated by adaptive quadrature", details


class GlmmLikelihood(Likelihood):
    effects: Submodel
    # The outcome's regression, without the random effects.
    outcome: Submodel
    random: tuple[Expr, ...]
    subjects: int


class CompiledGLMM(random_effects.CompiledRandomEffects):
    kinds = ("mean", "population", "linear")
    population_kind = "population"
    most_effects = 5

    def __init__(self, model: GLMM, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model = model
        self.title = f"{responses.REGRESSIONS[model.family].capitalize()} mixed model: {model.formula}"
        self.sections = (Section(ratio=responses.RATIOS[model.family]),)
        response, trials = responses.with_trials(self.compiler, self.left, model.family)
        self.offsets = offsets.Offsets(self.compiler, model.offset, model.exposure)
        self.time_at_risk = self.offsets.time_at_risk
        self.context += (
            self.offsets.offset + self.offsets.log_exposure + binomial_counts.context(self.compiler, trials)
        )
        family = families.CANONICAL.get(model.family) or families.NegativeBinomial()
        shapes = overdispersion.SHAPES if isinstance(family, families.NegativeBinomial) else ()
        outcome = Submodel(
            "the outcome model", family, response, offset=self.offsets.total, trials=trials, shapes=shapes
        )
        self.set_outcome(outcome, [model.groups], model.random)
        self.hidden = (*shapes, *(f"({name})" for name in self.latent.conditional.variances))
        self.components = {**self.components, **(overdispersion.COMPONENTS if shapes else {})}

    @property
    def coefficient_names(self) -> list[str]:
        return [*super().coefficient_names, *self.hidden[len(self.outcomes[0].shapes) :]]

    def component_values(self, estimate: Estimate) -> Array:
        return np.append(
            super().component_values(estimate), overdispersion.thetas(self.outcomes[0], estimate)
        )

    def remarks(self, estimate: Estimate) -> list[str]:
        return super().remarks(estimate) + overdispersion.remarks(self.outcomes[0], estimate)

    def stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        """Counts enter by their logarithm, or a wild one and its covariate feed each other."""
        if isinstance(self.outcomes[0].family, families.Binomial):
            return super().stand_ins(outcomes, others, level)
        logarithm, means = self._logarithm
        return Predictors(self.latent.design if level else logarithm + self.latent.design).plus(means)

    @cached_property
    def _logarithm(self) -> tuple[Design, Predictors]:
        """Of the outcome, and its mean for each subject."""
        design = Design.of(
            [(f"log({self.left.label} + 0.5)", ("log", ("add", self.outcomes[0].response, 0.5)))]
        )
        return design, subject_means(self.clusters, design)

    def reference_variance(self, response: Expr, fixed: Design) -> float:
        return 4.0 if self.model.family == "binomial" else 1.0

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        effects, outcome = parts
        return GlmmLikelihood(
            effects, self.without_effects(outcome), self.random.features, self.clusters.number
        )

    def df_complete(self, estimate: Estimate, rows: Mask, residual_df: float) -> float | ByContrast:
        """Applies the between-within rule: a term that the effects can absorb has the clusters' df."""
        fixed, clusters = self.outcomes[0].design, self.clusters.count_among(rows)
        if len(estimate.coefficients) == self.outcomes[0].size:
            # The effects were taken as observed.
            return residual_df
        df = np.full(len(fixed), residual_df)
        found = absorbing(self.random.features, fixed, self.clusters)
        for effect in range(len(self.random)):
            between = [place for place, position, _ in found if position == effect]
            df[between] = np.minimum(df[between], max(clusters - len(between), 1))
        return ByCoefficient(df)

    def concerns(self, estimate: Estimate) -> list[str]:
        z = np.array(estimate.evaluate(*self.random.features))
        if (self.covariance(estimate) @ z * z).sum(axis=0).mean() < _WIDEST**2:
            return []
        return [
            f"The outcome hardly varies within {self.clusters.name!r}, so the random effects are huge and "
            "the ratios unreliable. Use " + ModelName("GLM") + " with " + arg.cluster + "."
        ]

    def numbers_per_row(self, times: Array | None) -> int:
        return len(self.coefficient_names) + 2 * _NODES

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        link = responses.LINKS[self.model.family]
        values = rows.values([*self.features[: len(estimate.coefficients)], self.offsets.on(rows)])
        at_zero = Linearised.linear(values[:, :-1], estimate.coefficients, link, values[:, -1])
        if kind != "population":
            return at_zero if kind == "mean" else at_zero._replace(scale="identity")
        z = rows.values(self.random.features)
        variances = (z @ self.covariance(estimate) * z).sum(axis=1, keepdims=True).clip(min=0)
        averaged, by_eta, by_variance = _marginal_link(link, at_zero.values, variances)
        gradients = by_eta * values[:, :-1]
        if len(estimate.coefficients) > self.outcomes[0].size:
            i, j = np.tril_indices(len(self.random))
            gradients[:, -len(i) :] = by_variance * z[:, i] * z[:, j] * np.where(i == j, 1, 2)
        return Linearised(averaged, gradients[:, None, :], link)


def _marginal_link(link: str, eta: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Returns g(E[g⁻¹(eta + b)]) for a normal effect b, and its derivatives in `eta` and in var(b)."""
    if link == "log":
        return eta + variances / 2, np.ones_like(eta), np.full_like(eta, 0.5)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    p = SCALES[link].back(eta + np.sqrt(variances) * nodes)
    terms = (p, p * (1 - p), p * (1 - p) * (1 - 2 * p) / 2)
    mean, slope, half_curvature = (term @ (weights / weights.sum())[:, None] for term in terms)
    jacobian = np.maximum(mean * (1 - mean), 1e-300)
    return SCALES[link].to(mean), slope / jacobian, half_curvature / jacobian
