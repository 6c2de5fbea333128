"""The linear mixed model."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, counted
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.terms import right_side, two_sides
from lacunar.models import families, responses
from lacunar.models.compiled import Compiled, Estimate
from lacunar.models.latent import PRIOR_SHARE, Interweaving, Latent, Move, recentring
from lacunar.models.model import Model, Option
from lacunar.models.predictions import Linearised, Rows
from lacunar.models.submodel import Likelihood, Submodel
from lacunar.models.supports import Constant, Interval
from lacunar.models.working import Predictors, subject_means
from lacunar.native import Array, products
from lacunar.results.size import Size

MOST_EFFECTS = 12


@dataclass(frozen=True)
class LinearMixed(Model, name="mixed"):
    """A linear model of long data, with correlated random effects for each value of `groups`.

    `random` is their right-hand side: "1" for an intercept, "time" for an intercept and a slope.
    `reml=False` fits by maximum likelihood.
    """

    formula: str
    _: KW_ONLY
    groups: str
    random: str = "1"
    reml: bool = True

    _options: ClassVar[Mapping[str, Option]] = {
        "groups": Option("text", "COLUMN", "the subject or cluster"),
        "random": Option("text", "TERMS", "the random effects; default: 1"),
        "reml": Option("switch", None, "restricted likelihood (default), or full"),
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        right_side(self.random)

    def _compile(self, table: Table) -> "CompiledMixed":
        return CompiledMixed(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        method = "REML" if self.reml else "maximum likelihood"
        random = "intercept" if self.random == "1" else f"terms {self.random}"
        return f"a linear mixed model estimated by {method}", {"random": f"{random} by {self.groups}"}


class MixedLikelihood(Likelihood):
    effects: Submodel
    # Without the random part.
    outcome: Submodel
    random: tuple[expr.Expr, ...]
    subjects: int
    reml: bool


class CompiledMixed(Compiled):
    latent: Latent
    clusters: Subjects
    student = True
    kinds = ("mean", "linear")

    def __init__(self, model: LinearMixed, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model = model
        self.title = f"Linear mixed model ({'REML' if model.reml else 'ML'}): {model.formula}"
        response = responses.response(self.compiler, self.left, "gaussian")
        self.clusters = self.alike = Subjects(table, [model.groups], "the groups", repeated=True)
        fixed, self.random = self.design(self.right), self.design(right_side(model.random))
        responses.check_apart(self.compiler, response, fixed + self.random)
        self._check_sizes(len(self.clusters), table.rows)
        names = self.random.names
        labels = ["latent" if name == INTERCEPT else f"latent_{name}" for name in names]
        columns = {label: table.derive(label, np.nan) for label in labels}
        effects = Design.of((label, expr.column(number)) for label, number in columns.items())
        pairs = [(names[j], names[i]) for i in range(len(names)) for j in range(i + 1)]
        self.prior = self._prior(response, fixed)
        distribution = Submodel(
            "the random effects' distribution",
            families.Effects(tuple(columns.values()), tuple(map(tuple, self.prior.tolist()))),
            0.0,
            Design(factors=self.random.factors),
            rows=expr.column(self.clusters.first),
            variances=tuple(f"variance({a})" if a == b else f"covariance({a}, {b})" for a, b in pairs),
        )
        self.latent = Latent("random effects", columns, distribution, Interval(), Constant(0.0), effects)
        offset = expr.total(*map(expr.product, self.random.features, effects.features))
        self.outcomes = [Submodel("the outcome model", families.Gaussian(), response, fixed, offset)]
        self.components = {f"variance({name})": "log" for name in names}
        self.components |= {f"correlation({a}, {b})": "atanh" for a, b in pairs if a != b}
        self.components |= {"residual_variance": "log"}

    def _check_sizes(self, groups: int, rows: int) -> None:
        if not 1 <= len(self.random) <= MOST_EFFECTS:
            raise ModelError(f"random= must give from 1 to {MOST_EFFECTS} effects, not {len(self.random)}.")
        if not 1 < groups < rows:
            raise DataError(
                f"{self.clusters.name!r} gives {counted(groups, 'group')} for "
                f"{counted(rows, 'row')}. A mixed model needs several groups, and some with "
                "several rows; otherwise use lc.GLM."
            )

    def _prior(self, response: expr.Expr, fixed: Design) -> Array:
        """The scale matrix of the effects' prior, which does not depend on their units or origin."""
        rows = slice(None, None, max(1, self.table.rows // 2000))
        y, *columns = (
            v[rows] for v in self.table.evaluate([response, *fixed.features, *self.random.features])
        )
        x, z = (
            np.array(part).reshape(-1, len(y)).T for part in (columns[: len(fixed)], columns[len(fixed) :])
        )
        complete = np.isfinite(y + x.sum(axis=1))
        spread = float(self.compiler.observed(response).var())
        if complete.sum() > 2 * len(fixed) + 2:
            spread = _residual_variance(x[complete], y[complete])
        z = np.nan_to_num(z)
        units = np.sqrt((z**2).mean(axis=0))
        units[units == 0] = 1.0
        moments = (z / units).T @ (z / units) / len(z) + 1e-9 * np.eye(len(units))
        scale: Array = PRIOR_SHARE * (spread or 1e-30) * np.linalg.inv(moments) / np.outer(units, units)
        return scale

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        effects, outcome = parts
        for number in self.latent.columns.values():
            outcome = outcome.substituted(number, 0.0)
        random, subjects = self.random.features, self.clusters.number
        return MixedLikelihood(effects, outcome, random, subjects, bool(self.model.reml))

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        # Given the effects the rows are independent. With those integrated out, Satterthwaite's rule applies.
        count, groups = int(np.count_nonzero(rows)), self.clusters.count_among(rows)
        self._check_sizes(groups, count)
        return count, ((count, "row"), (groups, "group"))

    def _covariance(self, estimate: Estimate) -> Array:
        return estimate.components[:-1].reshape(len(self.random), -1)

    def component_values(self, estimate: Estimate) -> Array:
        covariance = self._covariance(estimate)
        spreads = np.sqrt(np.diag(covariance)).clip(min=1e-150)
        correlations = (covariance / np.outer(spreads, spreads))[np.tril_indices(len(spreads), -1)]
        return np.concatenate([np.diag(covariance), correlations, estimate.components[-1:]])

    def remarks(self, estimate: Estimate) -> list[str]:
        # Against the prior's scale, which has the effects' units.
        relative = np.linalg.solve(self.prior, self._covariance(estimate))
        if np.abs(np.linalg.eigvals(relative)).min() > 1e-6:
            return []
        return ["The fit is on the boundary: a random-effect variance is zero, or a correlation is 1 or -1."]

    def outcome_predictors(self, per_subject: bool) -> Predictors:
        return Predictors(self.latent.design) if per_subject else super().outcome_predictors(False)

    @cached_property
    def _mean_outcome(self) -> Predictors:
        return subject_means(self.clusters, Design.of([(self.left.label, self.outcomes[0].response)]))

    def stand_ins(self, outcomes: Sequence[Submodel], others: Design, per_subject: bool) -> Predictors:
        return self.outcome_predictors(per_subject).plus(self._mean_outcome)

    def moves(self, outcomes: Sequence[Submodel], factors: Sequence[Submodel]) -> tuple[Move, ...]:
        effects, random, (outcome,) = self.latent.conditional, self.random.features, outcomes
        return (
            *recentring(effects, random, outcome.design, self.clusters, factors),
            Interweaving(effects, tuple(factors), self.clusters.number, outcome, random),
        )

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        return Linearised.linear(rows.values(self.outcomes[0].design.features), estimate.coefficients)


def _residual_variance(x: Array, y: Array) -> float:
    """Of least squares. Beside an intercept the columns are centred, so that products lose no digits."""
    if ((np.ptp(x, axis=0) == 0) & x.any(axis=0)).any():
        x, y = x - x.mean(axis=0), y - y.mean()
    x = x / np.maximum(np.abs(x).max(axis=0), 1e-300)
    return float(np.var(y - x @ np.linalg.lstsq(products(x.T, x.T), y @ x, rcond=None)[0]))
