"""Who is at risk at each event time, and how much each row moves a sum over those times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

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


class Paths(NamedTuple):
    """Influence values over time, in a size that grows with the rows alone.

    A row's is zero until it has `entered`, then `start - risk * expected`, and `end` once it has `left`.
    Those two count the event times reached, and `expected` has a value for each such count.
    """

    entered: Positions
    left: Positions
    start: Array
    risk: Array
    end: Array
    expected: Array

    def squares(self, codes: Positions, factors: Array) -> Array:
        """Sums the rows that share a code, and adds up `factors` times the squares, at each count of times.

        A code's sum is a - b * expected, where a and b change only when one of its rows enters or leaves.
        `factors` is by row, and the same on all the rows of a code.
        """
        moments = np.concatenate([self.entered, self.left])
        order = np.lexsort((moments, np.tile(codes, 2)))
        moments, codes, factors = moments[order], codes[order % len(codes)], factors[order % len(codes)]
        steps_a = np.concatenate([self.start, self.end - self.start])[order]
        steps_b = np.concatenate([self.risk, -self.risk])[order]
        # Each sum runs from the end at which it is zero, so that it keeps its digits where it is small.
        a = pd.Series(steps_a).groupby(codes).cumsum().to_numpy()
        b_before = -pd.Series(steps_b[::-1]).groupby(codes[::-1]).cumsum().to_numpy()[::-1]
        a_before, b = a - steps_a, b_before + steps_b

        def changes(values: Array) -> Array:
            return np.bincount(moments, factors * values, len(self.expected)).astype(float)

        aa, ab = np.cumsum(changes(steps_a * (a + a_before))), np.cumsum(changes(a * b - a_before * b_before))
        bb = -np.append(np.cumsum(changes(steps_b * (b + b_before))[:0:-1])[::-1], 0.0)
        squares: Array = aa - 2 * ab * self.expected + bb * self.expected**2
        return squares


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

    def paths(self, divisors: Array) -> Paths:
        """Each row's sum of martingale increments (dN - Y dH) / divisor, as time goes on.

        Dividing by `at_risk` gives the influence on the cumulative hazard. Dividing by `surviving` gives
        that on minus the logarithm of the Kaplan-Meier curve.
        """
        inverse = np.divide(1.0, divisors, out=np.zeros(len(divisors)), where=divisors > 0)
        expected = np.append(0.0, np.cumsum(inverse * self.events / self.at_risk))
        start = self._risks * expected[self._entered]
        end = self._events * np.append(0.0, inverse)[self._left] + (
            start - self._risks * expected[self._left]
        )
        return Paths(self._entered, self._left, start, self._risks, end, expected)

    def influence(self, divisors: Array, at: Array) -> Array:
        """The `paths` at these times, as rows by times."""
        paths, reached = self.paths(divisors), self.reached(at)
        entered, left, start, risk, end = (part[:, None] for part in paths[:5])
        return np.where(left <= reached, end, (entered <= reached) * (start - risk * paths.expected[reached]))
