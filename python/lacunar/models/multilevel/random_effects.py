"""What the mixed models share: subjects with correlated normal effects, which are their latent variable."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions
from lacunar.errors import DataError, ModelError, counted
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.formula.terms import right_side
from lacunar.models.base import binomial_counts, responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.model import Option
from lacunar.native import Array
from lacunar.remedies import ModelName, arg
from lacunar.results.size import Size
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors, subject_means
from lacunar.submodels.latent import PRIOR_SHARE, Interweaving, Latent, Move, recentring
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Constant, Interval

OPTIONS = {
    "groups": Option("levels", "COLUMN", "the subject or cluster"),
    "random": Option("text", "TERMS", "the random effects; default: 1"),
}


def check_one_level(groups: object, model: ModelName) -> None:
    if isinstance(groups, list | tuple):
        raise ModelError(
            model + " takes one column for " + arg.groups + ". Only " + ModelName("LinearMixed") + " has "
            "nested levels."
        )


def in_words(random: str, groups: str, outer: Sequence[str] = ()) -> dict[str, object]:
    """Describes the random effects for a methods paragraph."""
    within = "".join(f" and intercept by {name}" for name in reversed(outer))
    return {"random": f"{'intercept' if random == '1' else f'terms {random}'} by {groups}{within}"}


class CompiledRandomEffects(Compiled):
    latent: Latent
    clusters: Subjects
    most_effects: int

    def set_outcome(self, outcome: Submodel, groups: Sequence[object], random: str) -> None:
        """Gives the `outcome` its fixed and random terms, and makes the latent variable."""
        table = self.table
        self.clusters = Subjects.nested(table, groups, "the groups")
        fixed, self.random = self.design(self.right), self.design(right_side(random))
        responses.check_apart(self.compiler, outcome.response, fixed + self.random)
        if not 1 <= len(self.random) <= self.most_effects:
            raise ModelError(
                arg.random + f" must give from 1 to {self.most_effects} effects, not {len(self.random)}."
            )
        self._check_sizes(len(self.clusters), table.rows, outcome)
        names = self.random.names
        labels = ["latent" if name == INTERCEPT else f"latent_{name}" for name in names]
        columns = {label: table.derive(label, np.nan) for label in labels}
        effects = Design.of((label, expr.column(number)) for label, number in columns.items())
        pairs = [(names[j], names[i]) for i in range(len(names)) for j in range(i + 1)]
        self.prior = self._prior(self.reference_variance(outcome.response, fixed))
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
        self.outcomes = [replace(outcome, design=fixed).shifted(offset)]
        self.components = {f"variance({name})": "log" for name in names}
        self.components |= {f"correlation({a}, {b})": "atanh" for a, b in pairs if a != b}
        self.components |= {f"variance({units.name})": "log" for units in self.clusters.levels[1:]}

    def _check_sizes(self, groups: int, rows: int, outcome: Submodel) -> None:
        # Counts say something of their own row's effect.
        needs_repeats = outcome.trials is None and not isinstance(outcome.family, families.Poisson)
        if groups < 2 or (needs_repeats and groups == rows):
            raise DataError(
                f"{self.clusters.name!r} gives {counted(groups, 'group')} for {counted(rows, 'row')}. A "
                "mixed model needs several groups, and some with several rows; otherwise "
                "use " + ModelName("GLM") + "."
            )

    @abstractmethod
    def reference_variance(self, response: Expr, fixed: Design) -> float:
        """A variance on the scale of the linear predictor, of which the effects' prior takes a share."""

    @property
    def thinned(self) -> slice:
        """About 2,000 evenly spaced rows, which are enough to scale a prior."""
        return slice(None, None, max(1, self.table.rows // 2000))

    def _prior(self, variance: float) -> Array:
        """The scale matrix of the effects' prior, which does not depend on their units or origin."""
        z = np.nan_to_num(
            np.array([values[self.thinned] for values in self.table.as_measured(self.random.features)]).T
        )
        units = np.sqrt((z**2).mean(axis=0))
        units[units == 0] = 1.0
        moments = (z / units).T @ (z / units) / len(z) + 1e-9 * np.eye(len(units))
        scale: Array = PRIOR_SHARE * (variance or 1e-30) * np.linalg.inv(moments) / np.outer(units, units)
        return scale

    def without_effects(self, outcome: Submodel) -> Submodel:
        for number in self.latent.columns.values():
            outcome = outcome.substituted(number, 0.0)
        return outcome

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        """Counts the rows, which are independent given the effects, and the groups."""
        (count, size), groups = super().count(completions, which, rows), self.clusters.count_among(rows)
        self._check_sizes(groups, int(np.count_nonzero(rows)), self.outcomes[0])
        outer = ((units.count_among(rows), "outer group") for units in self.clusters.levels[1:])
        return count, (*size, (groups, "group"), *outer)

    def covariance(self, estimate: Estimate) -> Array:
        """Returns the random effects' estimated covariance matrix."""
        size = len(self.random)
        return estimate.components[: size**2].reshape(size, size)

    def component_values(self, estimate: Estimate) -> Array:
        covariance = self.covariance(estimate)
        deviations = np.sqrt(np.diag(covariance)).clip(min=1e-150)
        correlations = (covariance / np.outer(deviations, deviations))[np.tril_indices(len(deviations), -1)]
        return np.concatenate([np.diag(covariance), correlations, estimate.components[covariance.size :]])

    def remarks(self, estimate: Estimate) -> list[str]:
        # The covariance is judged against the prior's scale matrix, which has the effects' units.
        relative = np.linalg.solve(self.prior, self.covariance(estimate))
        outer = estimate.components[relative.size :][: len(self.clusters.levels) - 1] / self.prior[0, 0]
        if min([*np.abs(np.linalg.eigvals(relative)), *outer]) > 1e-6:
            return []
        return ["The fit is on the boundary: a random-effect variance is zero, or a correlation is 1 or -1."]

    def outcome_predictors(self, level: int) -> Predictors:
        return Predictors(self.latent.design) if level else super().outcome_predictors(0)

    @cached_property
    def _mean_outcome(self) -> Predictors:
        return subject_means(
            self.clusters, Design.of([(self.left.label, binomial_counts.share(self.outcomes[0]))])
        )

    def stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        return self.outcome_predictors(level).plus(self._mean_outcome)

    def observable_stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        """The random effects are the model's invention. The outcome's cluster means say as much."""
        return Predictors(Design.of([(self.left.label, binomial_counts.share(self.outcomes[0]))]))

    def moves(self, outcomes: Sequence[Submodel], factors: Sequence[Submodel]) -> tuple[Move, ...]:
        effects, random, (outcome,) = self.latent.conditional, self.random.features, outcomes
        return (
            *recentring(effects, random, outcome, self.clusters, factors),
            Interweaving(effects, tuple(factors), self.clusters.number, outcome, random),
        )
