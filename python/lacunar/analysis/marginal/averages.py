"""Averages of one fit's predictions, with their derivatives."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Positions
from lacunar.formula import expr
from lacunar.models.fitted import Fitted
from lacunar.models.predictions import Linearised, OwnRows
from lacunar.models.risk_table import in_batches
from lacunar.native import Array
from lacunar.results.layout import SCALES

# The step of a central difference, as a share of the column's spread.
_STEP = 1e-4


class Average(NamedTuple):
    # Groups by points.
    values: Array
    # Along a third axis: in each coefficient, and then in each stratum's log baseline hazard.
    gradients: Array

    def on(self, scale: str) -> "Average":
        with np.errstate(all="ignore"):
            values = SCALES[scale].to(self.values)
            values = np.where(np.isinf(values), np.nan, values)
            return Average(values, self.gradients / SCALES[scale].slope(values)[..., None])

    def less(self, other: "Average") -> "Average":
        return Average(self.values - other.values, self.gradients - other.gradients)


class Averager:
    """Averages over each of some groups of a table's rows, all of which the fit used.

    After its first average it knows the predictions' `scale` and `points`.
    """

    def __init__(self, fitted: Fitted, groups: list[Positions], kind: str, times: Array | None) -> None:
        self.fitted, self.kind, self.times, self.rows = fitted, kind, times, fitted.rows
        places, weights = np.cumsum(fitted.analysed) - 1, fitted.weights
        self.groups = [places[rows] for rows in groups]
        # Each row's share of its group.
        self.shares = np.zeros(len(weights))
        for rows in self.groups:
            self.shares[rows] = weights[rows] / weights[rows].sum()
        self.scale = "identity"
        self.points: tuple[str, Array | range] | None = None
        # The baseline's under the model, as strata by times.
        self._baseline_variances: Array | None = None

    def at(self, number: int, value: float) -> Average:
        """With every row's value of a column replaced."""
        values, gradients = self._sum(self.rows.having(number, value), self.shares)
        # Before any event everyone survives, and the shares' sum must not make that more or less than one.
        return Average(np.where(np.abs(values - 1) < 1e-13, 1.0, values), gradients)

    def slope(self, number: int) -> Average:
        """The derivative in a column, at each row's own value."""
        x = self.rows.arrays[number]
        step = np.maximum(_STEP * x.std(), 1e-11 * np.abs(x))
        # A logarithm needs a positive column to stay positive.
        step = np.minimum(step, _STEP * x) if x.min() > 0 else step
        above, below = x + step, x - step
        shares = self.shares / (above - below)
        return self._sum(self.rows.having(number, above), shares).less(
            self._sum(self.rows.having(number, below), shares)
        )

    def _sum(self, rows: OwnRows, shares: Array) -> Average:
        compiled, estimate = self.fitted
        size = len(shares) * (1 + len(estimate.coefficients))
        batches = (
            [None]
            if self.times is None
            else [self.times[one] for one in in_batches(len(self.times), size // 8)]
        )
        sums, variances = [], []
        for times in batches:
            with np.errstate(all="ignore"):
                found = compiled.predict(estimate, rows, self.kind, times)
                sums.append(self._sum_of(found, shares))
            variances += [found.baseline.variances] if found.baseline else []
        self.scale, self.points = found.scale, found.points if self.times is None else ("time", self.times)
        if variances:
            known = self._baseline_variances
            self._baseline_variances = np.maximum(np.hstack(variances), 0.0 if known is None else known)
        values, gradients = (np.concatenate(part, axis=1) for part in zip(*sums, strict=True))
        is_estimable = self._is_estimable(rows)
        values[[not is_estimable[group].all() for group in self.groups]] = np.nan
        return Average(values, gradients)

    def _sum_of(self, found: Linearised, shares: Array) -> Average:
        _, back, slope = SCALES[found.scale]
        terms, slopes = shares[:, None] * back(found.values), shares[:, None] * slope(found.values)
        values, gradients = [], []
        for rows in self.groups:
            gradient = np.einsum("it,itj->tj", slopes[rows], found.gradients[rows])
            if baseline := found.baseline:
                by_stratum = np.zeros_like(baseline.variances)
                np.add.at(by_stratum, baseline.strata[rows], slopes[rows] * baseline.slopes[rows])
                gradient = np.hstack([gradient, by_stratum.T])
            values.append(terms[rows].sum(axis=0))
            gradients.append(gradient)
        return Average(np.array(values), np.array(gradients))

    def variances(self, gradients: Array) -> Array:
        """From gradients shaped groups by levels by points by parameters."""
        size = len(self.fitted.estimate.coefficients)
        variances = self.fitted.delta_method(gradients[..., :size])
        if self._baseline_variances is not None and self.times is not None:
            errors = self.fitted.baseline_errors(self.times, self._baseline_variances)
            for place in np.ndindex(gradients.shape[:2]):
                variance, covariances = errors(gradients[place][:, size:].T)
                variances[place] += variance + 2 * (gradients[place][:, :size] * covariances).sum(axis=1)
        return variances

    @cached_property
    def _features(self) -> list[expr.Expr]:
        """One for each coefficient."""
        parts = self.fitted.compiled.parts
        return [feature for part in parts for _ in part.prefixes for feature in part.design.features]

    def _is_estimable(self, rows: OwnRows) -> Array:
        """By row. A feature with no coefficient must go on repeating the others just as it did in the fit."""
        aliased = self.fitted.estimate.aliased
        if not aliased.any():
            return np.ones(len(self.shares))
        unknown = [feature for feature, is_aliased in zip(self._features, aliased, strict=True) if is_aliased]
        known = [expr.ONE, *(feature for feature in dict.fromkeys(self._features) if feature not in unknown)]
        x, y = self.rows.values(known), self.rows.values(unknown)
        units = np.abs(x).max(axis=0).clip(min=1e-300)
        relation = np.linalg.lstsq(x / units, y, rcond=1e-10)[0] / units[:, None]
        tolerance = 1e-7 * np.abs(y).max(axis=0)
        # One that only a baseline or the matched sets absorb must not change at all.
        relation[:, (np.abs(y - x @ relation) > tolerance).any(axis=0)] = 0.0
        change = rows.values(unknown) - y - (rows.values(known) - x) @ relation
        holds: Array = (np.abs(change) <= tolerance + 1e-12).all(axis=1)
        return holds
