"""Correlations between columns with gaps, and the forward selection of predictors from them.

They only point at columns worth a closer look, so some thousands of rows, or a twentieth, are enough.
"""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Positions
from lacunar.native import Array, products

_MOST_ROWS = 4000
_TAIL = 0.02
# The eigenvalues of a larger matrix would take longer than the imputation.
_MOST_FOR_EIGENVALUES = 500


@lru_cache(maxsize=4)
def some_rows(rows: int) -> Positions:
    """The same in every run, and in no order, as the data may be sorted or periodic."""
    return np.random.default_rng(0).choice(rows, min(rows, max(_MOST_ROWS, rows // 20)), replace=False)


def winsorised(values: Array) -> Array:
    """Columns by rows. A mistyped value would outweigh all the others, so far-out ones are pulled in."""
    ordered, counts = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    tail, each = (_TAIL * counts).astype(int), np.arange(len(values))
    low, high = ordered[each, tail], ordered[each, counts - 1 - tail]
    room = np.where(high > low, (high - low) / 2, np.inf)
    return np.clip(values, (low - room)[:, None], (high + room)[:, None])


def cluster_means(values: Array, codes: Positions) -> Array:
    """For columns by rows, the mean of what is known in each row's cluster; zero if nothing is."""
    known, means = np.isfinite(values), np.zeros_like(values)
    for mean, column, seen in zip(means, np.where(known, values, 0.0), known, strict=True):
        mean[:] = (np.bincount(codes, column) / np.maximum(np.bincount(codes, seen), 1))[codes]
    return means


def with_their_squares(values: Array) -> tuple[Array, Array]:
    """Standard scores, and those of what their squares add to them. Both are zero on a gap."""
    known = np.isfinite(values)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)

    def standard(x: Array, least: float) -> Array:
        x = np.where(known, x - np.where(known, x, 0).sum(axis=1, keepdims=True) / counts, 0)
        spreads = np.sqrt((x * x).sum(axis=1, keepdims=True) / counts)
        return x / np.where(spreads > least, spreads, np.inf)

    scores = standard(values, 0.0)
    skewness = (scores * scores * scores).sum(axis=1, keepdims=True) / counts
    # A column with two values has nothing left but rounding.
    return scores, standard(scores * (scores - skewness), 1e-6)


class Pairwise(NamedTuple):
    """Of each two columns, on the rows where both are observed. Zero where that cannot be told."""

    correlations: Array
    rows: Array

    @classmethod
    def of(cls, values: Array) -> "Pairwise":
        """`values` is columns by rows."""
        known = np.isfinite(values)
        seen, z = known.astype(float), np.where(known, values, 0.0)
        z = (z - (z.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]) * seen
        z /= np.maximum(np.abs(z).max(axis=1), 1e-300)[:, None]
        rows, sums = products(seen, seen), products(z, seen)
        means = sums / np.maximum(rows, 1)
        squares = np.maximum(products(z * z, seen) - sums * means, 0.0)
        spreads = np.sqrt(squares * squares.T)
        can_tell = (rows > 3) & (np.minimum(squares, squares.T) > 1e-12)
        covariances = products(z, z) - sums * means.T
        correlations = np.divide(covariances, spreads, out=np.zeros_like(rows), where=can_tell)
        np.fill_diagonal(correlations, 1.0)
        return cls(correlations, rows)

    def definite(self, floor: float) -> Array:
        """Pairs of columns have different rows, so their correlations may contradict each other."""
        with suppress(np.linalg.LinAlgError):
            # Far cheaper than the eigenvalues, and usually enough.
            np.linalg.cholesky(self.correlations - floor * np.eye(len(self.correlations)))
            return self.correlations
        size = len(self.correlations)
        for share in (4 * floor, 0.1, 0.2, 0.4, 0.7, 1.0) if size > _MOST_FOR_EIGENVALUES else ():
            with suppress(np.linalg.LinAlgError):
                shrunk: Array = (1 - share) * self.correlations + share * np.eye(size)
                np.linalg.cholesky(shrunk - floor * np.eye(size))
                return shrunk
        roots, vectors = np.linalg.eigh(self.correlations)
        return products(vectors * np.maximum(roots, floor), vectors)


class Residuals:
    """What is left of some columns once the predictors chosen so far are regressed out."""

    def __init__(self, covariance: Array) -> None:
        self._covariance = covariance
        self.variances = np.diag(covariance).copy()
        # The rows of a Cholesky factor, one for each predictor.
        self._factor = np.zeros((0, len(covariance)))

    def covariances(self, column: int) -> Array:
        """Its partial covariance with every column."""
        partial: Array = self._covariance[column] - self._factor[:, column] @ self._factor
        return partial

    def correlations(self, column: int) -> Array:
        """Its partial correlation with every column; zero with those that have nothing left."""
        usable = (self.variances > 1e-9) & (self.variances[column] > 0)
        spreads = np.sqrt(np.where(usable, self.variances * self.variances[column], 1.0))
        return np.where(usable, self.covariances(column) / spreads, 0.0)

    def regress_on(self, column: int) -> None:
        if self.variances[column] > 1e-9:
            row = self.covariances(column) / np.sqrt(self.variances[column])
            self._factor = np.vstack([self._factor, row])
            self.variances -= row * row
