"""The few sets of risks at which to compute curves, so that many rows need not each meet every event time.

A row's cumulative incidence depends on it only through its log risks u, one for each cause. It is analytic
and bounded while |Im u| < pi / 2. So over a range of width w, the error of its interpolation at n Chebyshev
points falls as exp(-n * asinh(pi / w)), whatever the number of rows.
"""

from collections.abc import Iterator
from copy import copy
from itertools import product
from math import prod

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from lacunar.data.columns import Mask
from lacunar.models.survival.risk_table import in_batches
from lacunar.native import Array, products

_ERROR = 1e-10


class Distinct:
    """The rows' own log risks, each set of them once."""

    def __init__(self, log_risks: Array) -> None:
        self.points, places = np.unique(log_risks, axis=0, return_inverse=True)
        self._places = places.ravel()

    def to_rows(self, values: Array) -> Array:
        """Turns values by point into values by row."""
        return values[self._places]

    def to_points(self, weights: Array) -> Array:
        """Turns weights by row into those by point that give the same weighted sum."""
        totals = np.zeros((len(self.points), *weights.shape[1:]))
        np.add.at(totals, self._places, weights)
        return totals


class Chebyshev:
    """A grid with so many points for each cause, which spans the rows' log risks."""

    def __init__(self, log_risks: Array, counts: list[int]) -> None:
        low, widths = log_risks.min(axis=0), np.ptp(log_risks, axis=0)
        self._scaled = 2 * (log_risks - low) / np.where(widths > 0, widths, 1.0) - 1
        axes = [chebpts1(count) for count in counts]
        self.points = low + widths * (np.array(list(product(*axes))) + 1) / 2
        self._inverses = [np.linalg.inv(chebvander(axis, len(axis) - 1)).T for axis in axes]

    def of(self, rows: Mask) -> "Chebyshev":
        """The same grid, for some of its rows."""
        fewer = copy(self)
        fewer._scaled = self._scaled[rows]
        return fewer

    def _weights(self) -> Iterator[tuple[slice, Array]]:
        """Yields batches of rows, with their interpolation weights as rows by points."""
        for batch in in_batches(len(self._scaled), len(self.points)):
            weights = np.ones((len(self._scaled[batch]), 1))
            for values, inverse in zip(self._scaled[batch].T, self._inverses, strict=True):
                own = products(chebvander(values, len(inverse) - 1), inverse)
                weights = (weights[:, :, None] * own[:, None, :]).reshape(len(own), -1)
            yield batch, weights

    def to_rows(self, values: Array) -> Array:
        flat = np.ascontiguousarray(values.reshape(len(values), -1).T)
        found = np.vstack([products(weights, flat) for _, weights in self._weights()])
        return found.reshape(len(found), *values.shape[1:])

    def to_points(self, weights: Array) -> Array:
        flat = weights.reshape(len(weights), -1)
        totals = np.sum([products(own.T, flat[batch].T) for batch, own in self._weights()], axis=0)
        return np.reshape(totals, (len(self.points), *weights.shape[1:]))


def cheapest(log_risks: Array) -> Distinct | Chebyshev:
    """Chooses the points for some rows, whose log risks are rows by causes."""
    distinct = Distinct(log_risks)
    if not np.isfinite(log_risks).all():
        return distinct
    with np.errstate(divide="ignore"):
        counts = [
            int(n) + 1 for n in np.ceil(-np.log(_ERROR) / np.arcsinh(np.pi / np.ptp(log_risks, axis=0)))
        ]
    return Chebyshev(log_risks, counts) if 2 * prod(counts) < len(distinct.points) else distinct
