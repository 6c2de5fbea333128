"""The linear mixed model."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import ModelError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.terms import right_side, two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.multilevel import random_effects, small_samples
from lacunar.native import Array, products
from lacunar.remedies import arg
from lacunar.submodels import families
from lacunar.submodels.submodel import Likelihood, Submodel


@dataclass(frozen=True)
class LinearMixed(Model, name="mixed"):
    """A linear model with correlated random effects, for data with several rows for each subject or cluster.

    Coefficients are named as in `GLM`. A fit's `components` are `variance(Intercept)`,
    `correlation(Intercept, time)` and so on, and the `residual_variance`.

    Args:
        formula: The outcome and the fixed effects.
        groups: The column of subjects or clusters. For nested levels, a list with the outermost first. Each
            outer level has a random intercept, whose variance is named as in `variance(school)`.
        random: The terms that have a random effect: "1" for an intercept, "time" for an intercept and a
            slope.
        reml: Whether to fit by restricted maximum likelihood, or by plain maximum likelihood.
        df: "satterthwaite", or "kenward_roger", which also adjusts the standard errors and F tests as SAS's
            `ddfm=kr(firstorder)` does.

    Example:
        btheb = lc.datasets.load("btheb")
        model = lc.LinearMixed("bdi ~ bdi_pre + treatment + month", groups="id", random="month")
        print(lc.impute(btheb, model, seed=1).fit())
    """

    formula: str
    _: KW_ONLY
    groups: str | Sequence[str]
    random: str = "1"
    reml: bool = True
    df: str = "satterthwaite"

    _options: ClassVar[Mapping[str, Option]] = {
        **random_effects.OPTIONS,
        "reml": Option("switch", None, "restricted likelihood (default), or full"),
        **small_samples.OPTIONS,
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        small_samples.check(self.df, self.reml)
        right_side(self.random)
        if isinstance(self.groups, list | tuple):
            if not self.groups:
                raise ModelError(arg.groups + " needs at least one column.")
            object.__setattr__(self, "groups", tuple(self.groups) if self.groups[1:] else self.groups[0])

    @property
    def _levels(self) -> tuple[Any, ...]:
        return self.groups if isinstance(self.groups, tuple) else (self.groups,)

    @property
    def _subjects(self) -> Any:
        return self._levels[-1]

    def _compile(self, table: Table) -> "CompiledMixed":
        return CompiledMixed(self, table)

    def _without_reml(self) -> "LinearMixed":
        return replace(self, reml=False, df="satterthwaite")

    def _description(self) -> tuple[str, Mapping[str, object]]:
        method = "REML" if self.reml else "maximum likelihood"
        details = random_effects.in_words(self.random, self._subjects, self._levels[:-1])
        return f"a linear mixed model estimated by {method}", details


class MixedLikelihood(Likelihood):
    effects: Submodel
    # The outcome's regression, without the random effects.
    outcome: Submodel
    random: tuple[expr.Expr, ...]
    subjects: int
    reml: bool
    # The codes of the levels above the subjects, from the innermost outwards.
    outer: tuple[int, ...] = ()
    kenward_roger: bool = False


class CompiledMixed(random_effects.CompiledRandomEffects):
    student = True
    kinds = ("mean", "linear")
    most_effects = 12

    def __init__(self, model: LinearMixed, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model, self.kenward_roger = model, model.df == "kenward_roger"
        self.title = f"Linear mixed model ({small_samples.method(model.df, model.reml)}): {model.formula}"
        response = responses.response(self.compiler, self.left, "gaussian")
        self.set_outcome(
            Submodel("the outcome model", families.Gaussian(), response), model._levels, model.random
        )
        self.components = {**self.components, "residual_variance": "log"}

    def reference_variance(self, response: expr.Expr, fixed: Design) -> float:
        """Returns the residual variance of least squares on the fixed effects."""
        y, *columns = (values[self.thinned] for values in self.table.as_measured([response, *fixed.features]))
        x = np.array(columns).reshape(-1, len(y)).T
        complete = np.isfinite(y + x.sum(axis=1))
        if complete.sum() > 2 * len(fixed) + 2:
            return _residual_variance(x[complete], y[complete])
        return float(self.compiler.observed(response).var())

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        effects, outcome = parts
        random, subjects = self.random.features, self.clusters.number
        outer = tuple(units.number for units in self.clusters.levels[1:])
        fixed, reml = self.without_effects(outcome), bool(self.model.reml)
        return MixedLikelihood(effects, fixed, random, subjects, reml, outer, self.kenward_roger)

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        return Linearised.linear(rows.values(self.outcomes[0].design.features), estimate.coefficients)


def _residual_variance(x: Array, y: Array) -> float:
    """Returns least squares' residual variance. With an intercept, columns are centred to keep digits."""
    if ((np.ptp(x, axis=0) == 0) & x.any(axis=0)).any():
        x, y = x - x.mean(axis=0), y - y.mean()
    x = x / np.maximum(np.abs(x).max(axis=0), 1e-300)
    return float(np.var(y - x @ np.linalg.lstsq(products(x.T, x.T), y @ x, rcond=None)[0]))
