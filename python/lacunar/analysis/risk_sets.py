"""The Cox score for covariates x g(t), its variance and its residuals, at any fixed relative risks.

Each event contributes its covariates less their mean over its risk set, weighted by risk. The information
adds up their covariances there. With Efron's ties, the j-th of d events at one time sees a risk set from
which a share j / d of each of them has gone. Every sum over times is turned into one over rows, so nothing of
the size of times by rows is ever formed.
"""

import numpy as np

from lacunar.data.columns import Positions
from lacunar.native import Array, products


class RiskSets:
    """One stratum. `x` is rows by covariates; a row is at risk when `entry < time <= exit`.

    Arguments named `g` have a value for each of the `event_times`.
    """

    def __init__(
        self, follow_up: tuple[Array, Array, Array], x: Array, weights: Array, risks: Array, efron: bool
    ) -> None:
        entry, exit, event = follow_up
        events = np.flatnonzero(event == 1)
        self._events = events = events[np.argsort(exit[events], kind="stable")]
        self.event_times = exit[events]
        times, self._firsts, self._time_of, ties = np.unique(
            self.event_times, return_index=True, return_inverse=True, return_counts=True
        )
        self._entered, self._left = (np.searchsorted(times, one, side="right") for one in (entry, exit))
        self._x, self._weights, self._risks = x - x.mean(axis=0), weights, weights * risks
        self.ties = ties[self._time_of]
        self._gone = (np.arange(len(events)) - self._firsts[self._time_of]) / self.ties * efron

        terms = self._risks[:, None] * np.column_stack([np.ones(len(x)), self._x])
        changes = np.column_stack(
            [
                np.bincount(self._left, term, len(times) + 1)
                - np.bincount(self._entered, term, len(times) + 1)
                for term in terms.T
            ]
        )
        sums = np.cumsum(changes[:0:-1], axis=0)[::-1][self._time_of]
        sums -= self._gone[:, None] * self._over_ties(terms[events])[self._time_of]
        self.at_risk, self._means = sums[:, 0], sums[:, 1:] / sums[:, :1]
        # Tied events share their mean weight.
        self._shares = self._over_ties(weights[events])[self._time_of] / self.ties

    def _over_ties(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self._firsts, axis=0)

    def _exposure(self, terms: Array) -> Array:
        """Each row's sum, over the events at which it is at risk, of their terms times the hazard's jump."""
        terms = terms * (self._shares / self.at_risk)[:, None]
        running = np.vstack([np.zeros(terms.shape[1]), np.cumsum(self._over_ties(terms), axis=0)])
        sums: Array = running[self._left] - running[self._entered]
        sums[self._events] -= self._over_ties(terms * self._gone[:, None])[self._time_of]
        return sums

    def score(self, g: Array) -> Array:
        own = self._weights[self._events, None] * self._x[self._events]
        score: Array = (g[:, None] * (own - self._shares[:, None] * self._means)).sum(axis=0)
        return score

    def information(self, g: Array) -> Array:
        """The sum over events of g times the covariance of x in the risk set."""
        x, means = self._x.T, self._means.T
        exposure = self._risks * self._exposure(g[:, None])[:, 0]
        return products(x * exposure, x) - products(means * (self._shares * g), means)

    def residuals(self, g: Array) -> Array:
        """Each row's influence on the score, as rows by covariates."""
        exposure = self._exposure(g[:, None] * np.column_stack([np.ones(len(g)), self._means]))
        residuals: Array = -self._risks[:, None] * (self._x * exposure[:, :1] - exposure[:, 1:])
        means = self._over_ties(self._means)[self._time_of] / self.ties[:, None]
        residuals[self._events] += (self._weights[self._events] * g)[:, None] * (
            self._x[self._events] - means
        )
        return residuals


def with_events(rows: Positions, strata: Array | Positions, event: Array) -> list[Positions]:
    """Splits rows by their `strata`, and keeps the strata that have an event. `event` is for every row."""
    order = np.argsort(strata, kind="stable")
    parts = np.split(rows[order], np.flatnonzero(np.diff(strata[order])) + 1)
    return [part for part in parts if event[part].any()]
