"""A model with its estimate in one data set: its predictions, and their variances."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar import _core
from lacunar.data.columns import Mask
from lacunar.formula import expr
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.predictions import ByStratum, Linearised, NewRows, OwnRows, Rows
from lacunar.models.survival.risk_table import in_batches
from lacunar.native import Array, worded_failures
from lacunar.results.layout import Prediction

# Takes the transpose of `Baseline.summed`. Gives the baselines' variance at each point, and their covariance
# with the coefficients as points by coefficients.
BaselineErrors = Callable[[Array], tuple[Array, Array]]


class Fitted(NamedTuple):
    compiled: Compiled
    estimate: Estimate

    @property
    def analysed(self) -> Mask:
        """The rows that the fit used."""
        return self.compiled.analysed(self.estimate.completions, self.estimate.which)

    @property
    def weights(self) -> Array:
        """How many people each analysed row stands for, up to a constant."""
        sampling, trials = self.compiled.sampling, self.compiled.outcomes[0].trials
        (weights,) = self.estimate.evaluate(trials or 1.0)
        return (weights if sampling is None else weights * sampling.weights)[self.analysed]

    @property
    def rows(self) -> OwnRows:
        """The analysed rows, with their imputed values."""
        arrays, analysed = self.estimate.completions.arrays(self.estimate.which), self.analysed
        return OwnRows(arrays if analysed.all() else [array[analysed] for array in arrays])

    @property
    def kinds(self) -> tuple[str, ...]:
        return self.compiled.kinds

    def __call__(self, data: Any, kind: str | None, times: Any) -> Prediction:
        """Predicts for the rows of a user's frame."""
        compiled = self.compiled
        rows = NewRows(data, compiled.table, [part.design for part in compiled.parts])
        found = compiled.predict(self.estimate, rows, kind, times)
        labels = reduce(_by_row_and, found.points, rows.frame.index)
        gradients = found.gradients.reshape(found.values.size, -1)
        blank = np.where(self.is_estimable(rows, len(found.values)), 0.0, np.nan)[:, None]
        values, variances = found.values + blank, self._variances(found) + blank
        return Prediction(labels, values.ravel(), variances.ravel(), found.scale, gradients)

    def is_estimable(self, rows: Rows, count: int, are_its_own: bool = False) -> Mask:
        """Says by row whether aliased features are still the combination of the others that they were.

        A feature that only a baseline or the matched sets absorb is no such combination. If the rows
        `are_its_own`, with some values changed, it must not have changed at all.
        """
        aliased, features, table = self.estimate.aliased, self.compiled.features, self.compiled.table
        if not aliased.any():
            return np.ones(count, dtype=bool)
        # Some kinds of prediction need the columns of only one part of a model.
        usable = [
            one for one in dict.fromkeys(features) if all(rows.has(table[n].name) for n in expr.columns(one))
        ]
        unknown = [one for one, flag in zip(features, aliased, strict=False) if flag and one in usable]
        known, own = [expr.ONE, *(one for one in usable if one not in unknown)], self.rows
        if not unknown:
            return np.ones(count, dtype=bool)
        x, y = own.values(known), own.values(unknown)
        units = np.abs(x).max(axis=0).clip(min=1e-300)
        relation = np.linalg.lstsq(x / units, y, rcond=1e-10)[0] / units[:, None]
        tolerance = 1e-7 * np.abs(y).max(axis=0)
        is_absorbed = (np.abs(y - x @ relation) > tolerance).any(axis=0)
        new = rows.values([*known, *unknown])
        change = new[:, len(known) :] - new[:, : len(known)] @ relation
        change[:, is_absorbed] = (new[:, len(known) :] - y)[:, is_absorbed] if are_its_own else 0.0
        holds: Mask = (np.abs(change) <= tolerance + 1e-12).all(axis=1)
        return holds

    def _variances(self, found: Linearised) -> Array:
        variances = self.delta_method(found.gradients)
        if found.baseline is None:
            return variances
        if self.compiled.sampling is None:
            return variances + found.baseline.variances()
        assert isinstance(found.baseline, ByStratum)
        strata, slopes, of_baseline = found.baseline
        errors = self.baseline_errors(np.asarray(found.points[0][1]))
        for stratum in np.unique(strata):
            alone, rows = np.zeros_like(of_baseline), strata == stratum
            alone[stratum] = 1.0
            variance, covariances = errors(alone)
            shared = (found.gradients[rows] * covariances).sum(axis=-1)
            variances[rows] += slopes[rows] ** 2 * variance + 2 * slopes[rows] * shared
        return variances

    def delta_method(self, gradients: Array) -> Array:
        """Returns g'Vg for each gradient g along the last axis, where V is the coefficients' covariance."""
        variances: Array = (gradients @ self.estimate.covariance * gradients).sum(axis=-1)
        return variances

    def baseline_errors(self, times: Array) -> BaselineErrors:
        """Baselines are independent of each other and of the coefficients, except in a survey."""
        sampling, size = self.compiled.sampling, len(self.estimate.coefficients)
        if sampling is None:
            return lambda multiples: ((multiples**2).sum(axis=0), np.zeros((multiples.shape[1], size)))
        of_coefficients = self.cluster_totals()

        def errors(multiples: Array) -> tuple[Array, Array]:
            variance, covariances = np.zeros(len(times)), np.zeros((len(times), size))
            for batch in in_batches(len(times), self.compiled.table.rows):
                strata, influence = self.compiled.baseline_influence(self.estimate, times[batch])
                totals = sampling.totals(influence * multiples[:, batch][strata])
                variance[batch], covariances[batch] = (totals**2).sum(axis=0), totals.T @ of_coefficients
            return variance, covariances

        return errors

    def cluster_totals(self) -> Array:
        """A matrix T such that T'T is the coefficients' sandwich covariance."""
        assert self.compiled.sampling is not None
        with worded_failures():
            influence = _core.influence(*self.estimate.for_core())
        return self.compiled.sampling.totals(influence.reshape(self.compiled.table.rows, -1))


def _by_row_and(labels: "pd.Index[Any]", points: tuple[str, Any]) -> "pd.Index[Any]":
    """An index with each of the points under each row's label."""
    name, values = points[0], pd.Index(points[1])
    repeated = labels.repeat(len(values))
    levels = [repeated.get_level_values(level) for level in range(repeated.nlevels)]
    return pd.MultiIndex.from_arrays(
        [*levels, np.tile(values.to_numpy(), len(labels))], names=[*labels.names, name]
    )
