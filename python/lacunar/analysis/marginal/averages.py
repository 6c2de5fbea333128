"""Averages of one fit's predictions, with their derivatives."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lacunar.data.columns import Positions
from lacunar.formula.expr import Expr
from lacunar.models.base.fitted import Fitted
from lacunar.models.base.predictions import Linearised, OwnRows
from lacunar.models.survival.risk_table import in_batches
from lacunar.native import Array
from lacunar.results.layout import SCALES

# The step of a central difference, as a share of the column's spread.
_STEP = 1e-4


class Average(NamedTuple):
    # The averaged predictions, as groups by points.
    values: Array
    # Their derivatives, along a third axis: in each coefficient, then in any baseline hazards' errors.
    gradients: Array

    def on(self, scale: str) -> "Average":
        with np.errstate(all="ignore"):
            values = SCALES[scale].to(self.values)
            values = np.where(np.isinf(values), np.nan, values)
            return Average(values, self.gradients / SCALES[scale].slope(values)[..., None])

    def less(self, other: "Average") -> "Average":
        return Average(self.values - other.values, self.gradients - other.gradients)


class Averager:
    """Averages one fit's predictions over groups of the rows that it was fitted to.

    After its first average it knows the predictions' `scale` and `points`.
    """

    def __init__(
        self,
        fitted: Fitted,
        groups: list[Positions],
        kind: str,
        times: Array | None,
        followers: Mapping[int, Expr],
    ) -> None:
        self.followers = followers
        self.fitted, self.kind, self.times, self.rows = fitted, kind, times, fitted.rows
        places, weights = np.cumsum(fitted.analysed) - 1, fitted.weights
        self.groups = [places[rows] for rows in groups]
        # Each row's share of its group.
        self.shares = np.zeros(len(weights))
        for rows in self.groups:
            self.shares[rows] = weights[rows] / weights[rows].sum()
        self.scale = "identity"
        self.points: tuple[tuple[str, Any], ...] = ()

    def at(self, number: int, value: float) -> Average:
        """Averages the predictions with one column set to `value` on every row."""
        values, gradients = self._sum(self._having(number, value), self.shares)
        # Before any event everyone survives, and the shares' sum must not make that more or less than one.
        return Average(np.where(np.abs(values - 1) < 1e-13, 1.0, values), gradients)

    def slope(self, number: int) -> Average:
        """Averages the predictions' derivative in a column, at each row's own value."""
        x = self.rows.arrays[number]
        step = np.maximum(_STEP * x.std(), 1e-11 * np.abs(x))
        # A logarithm needs a positive column to stay positive.
        step = np.minimum(step, _STEP * x) if x.min() > 0 else step
        above, below = x + step, x - step
        shares = self.shares / (above - below)
        return self._sum(self._having(number, above), shares).less(
            self._sum(self._having(number, below), shares)
        )

    def _having(self, number: int, values: Array | float) -> OwnRows:
        rows = self.rows.having(number, values)
        for follower, value in self.followers.items():
            rows = rows.having(follower, rows.values([value])[:, 0])
        return rows

    def _sum(self, rows: OwnRows, shares: Array) -> Average:
        compiled, estimate = self.fitted
        values: Any = 0.0
        gradients: Any = 0.0
        for batch in in_batches(len(shares), compiled.numbers_per_row(self.times) // 4):
            groups = [
                group[slice(*group.searchsorted([batch.start, batch.stop]))] - batch.start
                for group in self.groups
            ]
            with np.errstate(all="ignore"):
                found = compiled.predict(estimate, rows.part(batch), self.kind, self.times)
                part = _sums(found, shares[batch], groups)
            values, gradients = values + part.values, gradients + part.gradients
        self.scale, self.points = found.scale, found.points
        is_estimable = self.fitted.is_estimable(rows, len(shares), are_its_own=True)
        values[[not is_estimable[group].all() for group in self.groups]] = np.nan
        return Average(values, gradients)

    def variances(self, gradients: Array) -> Array:
        """Applies the delta method to gradients shaped groups by levels by points by parameters."""
        size = len(self.fitted.estimate.coefficients)
        variances = self.fitted.delta_method(gradients[..., :size])
        if gradients.shape[-1] > size and self.times is not None:
            errors = self.fitted.baseline_errors(self.times)
            for place in np.ndindex(gradients.shape[:2]):
                variance, covariances = errors(gradients[place][:, size:].T)
                variances[place] += variance + 2 * (gradients[place][:, :size] * covariances).sum(axis=1)
        return variances


def _sums(found: Linearised, shares: Array, groups: list[Positions]) -> Average:
    """Each group's sum of the predictions times their shares, on their own scale."""
    _, back, slope = SCALES[found.scale]
    terms, slopes = shares[:, None] * back(found.values), shares[:, None] * slope(found.values)
    gradients = [np.einsum("it,itj->tj", slopes[rows], found.gradients[rows]) for rows in groups]
    if baseline := found.baseline:
        gradients = [
            np.hstack([gradient, baseline.summed(rows, slopes[rows])])
            for gradient, rows in zip(gradients, groups, strict=True)
        ]
    return Average(np.array([terms[rows].sum(axis=0) for rows in groups]), np.array(gradients))
