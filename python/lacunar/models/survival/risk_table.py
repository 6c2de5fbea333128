"""Who is at risk at each event time, and how much each row moves a sum over those times."""

from collections.abc import Iterator

import numpy as np

from lacunar.data.columns import Positions
from lacunar.native import Array

# Times this close, as a share of their mean, are tied. The core's risk sets use the same rule.
NEAR_TIE = 1.5e-8
_MOST_IN_A_BATCH = 2**21


def in_batches(count: int, each: int) -> Iterator[slice]:
    """Slices of `count` items, few enough that `each` numbers for every one fit easily in memory."""
    size = max(_MOST_IN_A_BATCH // max(each, 1), 1)
    return (slice(first, first + size) for first in range(0, count, size))


def tied(values: Array, tolerance: float) -> Array:
    """Replaces each run of values that are within `tolerance` of the next by its least value."""
    distinct, places = np.unique(values, return_inverse=True)
    with np.errstate(invalid="ignore"):
        starts_a_run = ~(np.diff(distinct, prepend=np.nan) <= tolerance)
    least: Array = distinct[starts_a_run][np.cumsum(starts_a_run) - 1]
    return least[places]


def tied_follow_up(entry: Array, exit: Array) -> tuple[Array, Array, float]:
    """Makes near ties among entries and exits exact, and gives the tolerance. Entry stays before exit."""
    tolerance = NEAR_TIE * float(np.abs(exit).mean())
    entry, exit = np.split(tied(np.concatenate([entry, exit]), tolerance), 2)
    return np.minimum(entry, np.nextafter(exit, -np.inf)), exit, tolerance


class RiskTable:
    """A row is at risk when `entry < time <= exit`. In a risk set it counts as its weight times its risk.

    At each of the event `times`, `events` is the weight of the events and `at_risk` that of the risk set.
    """

    def __init__(
        self, entry: Array, exit: Array, event: Array, weights: Array, risks: Array | float = 1.0
    ) -> None:
        self._events, self._risks = weights * event, weights * risks
        self.times = np.unique(exit[self._events > 0])
        # How many of the times each row's entry and exit have reached.
        self._entered, self._left = self.reached(entry), self.reached(exit)
        self.events = self._by_time(self._left, self._events)
        self.at_risk = self._while_at_risk(self._risks)
        # Counts are exact, where the difference of two weighted sums need not be zero.
        rows, failing = (weights > 0).astype(float), (self._events > 0).astype(float)
        survivors = self._while_at_risk(rows) - self._by_time(self._left, failing)
        self.surviving = np.where(survivors > 0, self.at_risk - self.events, 0.0)

    def reached(self, times: Array) -> Positions:
        """How many of the event times are not after each of these."""
        return np.searchsorted(self.times, times, side="right")

    def _by_time(self, reached: Positions, weights: Array) -> Array:
        return np.bincount(reached, weights, len(self.times) + 1)[1:].astype(float)

    def _while_at_risk(self, weights: Array) -> Array:
        changes = self._by_time(self._left, weights) - self._by_time(self._entered, weights)
        return np.cumsum(changes[::-1])[::-1]

    def running(self, terms: Array, at: Array) -> Array:
        """The sum of a term for each event time, up to each of the times `at`."""
        sums: Array = np.append(0.0, np.cumsum(terms))[self.reached(at)]
        return sums

    def influence(self, divisors: Array, at: Array) -> Array:
        """Sums each row's martingale increments (dN - Y dH) / divisor up to each time, as rows by times.

        Dividing by `at_risk` gives the influence on the cumulative hazard. Dividing by `surviving` gives
        that on minus the logarithm of the Kaplan-Meier curve.
        """
        inverse = np.divide(1.0, divisors, out=np.zeros(len(divisors)), where=divisors > 0)
        expected = np.append(0.0, np.cumsum(inverse * self.events / self.at_risk))
        reached, entered, left = self.reached(at), self._entered[:, None], self._left[:, None]
        seen = (self._events * np.append(0.0, inverse)[self._left])[:, None] * (left <= reached)
        exposure = expected[np.minimum(left, reached)] - expected[np.minimum(entered, reached)]
        influence: Array = seen - self._risks[:, None] * exposure
        return influence
