"""One data set's propensity scores and weights, and what estimating them does to a standard error.

A weighted estimate moves by u_i when the logarithm of row i's weight rises by one: u_i is its influence
value. The weights are functions of the propensity model's coefficients a, on which row i has the influence
I⁻¹ s_i (t_i - p_i) x_i. So by the chain rule the row's whole influence is

    u_i  +  [sum_j u_j d log(w_j) / da]'  I⁻¹ s_i (t_i - p_i) x_i

where t is the treatment, p its probability, s any sampling weight and I the information. Its sum of squares
is the sandwich of the two models' stacked score equations (Lunceford and Davidian 2004).
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.sampling import Sampling
from lacunar.models.base.fitted import Fitted
from lacunar.native import Array, products
from lacunar.results.layout import SCALES

ESTIMANDS = {
    "ate": "the average effect in everyone",
    "att": "the average effect in the treated",
    "overlap": "the average effect where the groups overlap",
}
# Log odds beyond this come only from separation, and would give infinite weights.
_CERTAIN = 25.0
_MOST_KEPT = 250_000


class Scores:
    """`trim` is the quantile at which weights are capped."""

    def __init__(self, fitted: Fitted, estimand: str, trim: float | None) -> None:
        compiled, estimate = self.fitted = fitted
        self.estimand = estimand
        self.treated: Mask = estimate.evaluate(compiled.outcomes[0].response)[0] == 1
        self.sampled = np.ones(len(self.treated)) if compiled.sampling is None else compiled.sampling.weights
        self._kept: Array | None = None
        features = self._features()
        self._kept = features if features.size <= _MOST_KEPT else None
        log_odds = (estimate.coefficients[~estimate.aliased] @ features).clip(-_CERTAIN, _CERTAIN)
        p, q = (SCALES["logit"].back(sign * log_odds) for sign in (1, -1))
        self.propensity, self._residuals = p, self.sampled * np.where(self.treated, q, -p)
        # Each weight of a treated row and of another, and their logarithms' slopes in the log odds.
        by_estimand: dict[str, Any] = {
            "ate": ((1 / p, 1 / q), (-q, p)),
            "att": ((1.0, p / q), (0.0, 1.0)),
            "overlap": ((q, p), (-p, q)),
        }
        weights, slopes = by_estimand[estimand]
        own, self._slopes = np.where(self.treated, *weights), np.where(self.treated, *slopes)
        if trim is not None:
            # The treated are the very population of their effect, so their weights stay one.
            free = (self.sampled > 0) & ~(self.treated & (estimand == "att"))
            is_capped = free & (own > (cap := np.quantile(own[free], trim)))
            own[is_capped], self._slopes[is_capped] = cap, 0.0
        self.weights: Array = own * self.sampled
        information = products(features * (self.sampled * p * q), features)
        units = np.sqrt(np.diag(information)).clip(min=1e-300)
        self._inverse = (
            np.linalg.pinv(information / units / units[:, None], 1e-12, True) / units / units[:, None]
        )

    def _features(self) -> Array:
        """Features by rows. Many are not kept, since every data set has its own."""
        if self._kept is not None:
            return self._kept
        compiled, estimate = self.fitted
        kept = [one for one, flag in zip(compiled.features, estimate.aliased, strict=True) if not flag]
        return np.reshape(estimate.evaluate(*kept), (len(kept), len(self.treated)))

    def sensitivities(self) -> tuple[Array, Array]:
        """Each row's d log(w) / da, and its influence on a; both as rows by coefficients."""
        features = self._features().T
        return self._slopes[:, None] * features, self._residuals[:, None] * products(features, self._inverse)

    def with_estimation(self, influence: Array) -> Array:
        """Adds to influence values, as rows by estimates, what each row does through the scores."""
        features = self._features()
        moves = self._inverse @ products(features * self._slopes, influence.T)
        whole: Array = influence + self._residuals[:, None] * products(features.T, moves.T)
        return whole

    def groups(self) -> Iterator["Group"]:
        """The treated, and then the others."""
        for rows in (self.treated, ~self.treated):
            rows = rows & (self.sampled > 0)
            yield Group(self.propensity[rows], self.sampled[rows], self.weights[rows])


class Group(NamedTuple):
    propensity: Array
    sampled: Array
    weights: Array

    def share_beyond(self, other: "Group") -> float:
        """The share whose score lies outside the range of the other group's."""
        low, high = other.propensity.min() - 1e-9, other.propensity.max() + 1e-9
        return float(np.average((self.propensity < low) | (self.propensity > high), weights=self.sampled))


def effective_size(weights: Array) -> float:
    """Kish's: how many equally weighted rows would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights**2).sum())


class EstimatedWeights(Sampling):
    """A sampling design whose weights are those of the `scores`, and so are themselves uncertain."""

    def __init__(self, known: Sampling, scores: Scores) -> None:
        vars(self).update(vars(known))
        self.known, self.scores = known, scores

    def totals(self, influence: Array) -> Array:
        return super().totals(self.scores.with_estimation(influence))

    def added_variances(self, weighted_sums: Callable[[Array], Array]) -> Array:
        """What `variances` has beyond those of the `known` design, for estimates too many to list by row.

        `weighted_sums` takes a number for each row, and gives each estimate's sum of those times its
        influence values. With T and R the totals of the estimates' and the coefficients' influence, the
        variance is that of T + Rm, and both m and R'T are such sums.
        """
        slopes, influence = self.scores.sensitivities()
        totals = self.known.totals(influence)
        sizes = self._sampled[self.stratum_of_row] if self.corrected else 1
        by_row = totals[self.cluster_of_row] * np.sqrt(sizes / np.maximum(sizes - 1, 1)).reshape(-1, 1)
        moves, shared = (np.array([weighted_sums(column) for column in one.T]) for one in (slopes, by_row))
        added: Array = (moves * (2 * shared + products(totals.T, totals.T) @ moves)).sum(axis=0)
        return added

    def in_words(self) -> str:
        return f"{super().in_words()} They allow for the weights being estimated."
