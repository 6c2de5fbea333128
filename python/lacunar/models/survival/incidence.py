"""Cumulative incidence from cause-specific hazards, with its derivatives (Aalen and Johansen 1978).

At an event time s a row has the hazard h[j] of each cause j, and H in all. With S the chance of no event
before, the incidence F of a set of causes, whose hazards add up to h, rises there by

    S * phi * h,   phi = (1 - exp(-H)) / H

as in R's `survfit`, so the incidences and the survival always add up to one. A rise in one hazard changes
that step, and lowers all the later ones. So for s up to t, with [j] one if the set has cause j:

    d F(t) / d ln h[j](s) = own[j](s) - F(t) * h[j](s),   own[j] = h[j] * (S * (phi * [j] + phi' * h) + F(s))

Below, `by_hazard` is S * phi, and `shared` is S * phi' * h + F(s). As h[j] is a row's risk times a jump, sums
of own[j] over rows or times need only those two arrays, whatever the number of causes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Positions
from lacunar.models.base.predictions import Linearised
from lacunar.native import Array, products
from lacunar.results.layout import SCALES


class Jumps(NamedTuple):
    """One stratum's baseline hazards. The arrays are causes by event times."""

    times: Array
    sizes: Array
    # Of each jump's logarithm: its standard error given the coefficients, and its gradient (a third axis).
    errors: Array
    gradients: Array

    @classmethod
    def of(cls, times: Array, cumulative: Array) -> "Jumps":
        """Takes the differences of the core's running sums: the hazard, its variance and its derivatives."""
        steps = np.diff(cumulative, axis=1, prepend=0.0)
        sizes = np.where(steps[..., 0] > 0, steps[..., 0], np.inf)
        errors = np.sqrt(steps[..., 1].clip(min=0)) / sizes
        return cls(times, steps[..., 0], errors, steps[..., 2:] / sizes[..., None])


class _Stratum:
    """The curves of some rows of one stratum. Arrays are rows by event times, in a list for each set."""

    def __init__(self, rows: Positions, risks: Array, jumps: Jumps, times: Array, sets: Array) -> None:
        self.rows, self.risks, self.jumps, self.sets = rows, risks, jumps, sets
        # How many event times each of `times` has reached.
        self.ends = np.searchsorted(jumps.times, times, side="right")
        self.sizes = jumps.sizes[:, : self.ends.max()]
        total = self._hazard(np.ones(len(self.sizes))).clip(min=1e-300)
        before, chance = np.exp(total - np.cumsum(total, axis=1)), -np.expm1(-total)
        phi = chance / total
        self.by_hazard = before * phi
        by_total = before * np.where(total > 1e-6, (1 - chance - phi) / total, -0.5)
        # `reached` is F, as rows by `times`.
        self.shared: list[Array] = []
        self.reached: list[Array] = []
        for members in sets:
            hazard = self._hazard(members)
            rising = np.zeros((len(rows), hazard.shape[1] + 1))
            np.cumsum(self.by_hazard * hazard, axis=1, out=rising[:, 1:])
            self.shared.append(by_total * hazard + rising[:, 1:])
            self.reached.append(rising[:, self.ends])

    def _hazard(self, members: Array) -> Array:
        causes = np.flatnonzero(members)
        hazard: Array = np.einsum("ij,js->is", self.risks[:, causes], self.sizes[causes])
        return hazard

    def memberships(self) -> Iterator[tuple[int, int, float]]:
        """Yields the numbers of each set and cause, and one if the set has that cause."""
        for (number, cause), member in np.ndenumerate(self.sets):
            yield number, cause, member

    def cumulative(self, terms: Array, multipliers: Array) -> Array:
        """Sums `terms` times `multipliers` up to each time, as rows by times by multipliers."""
        ends, places = np.unique(self.ends, return_inverse=True)
        pieces = np.zeros((len(terms), len(ends), multipliers.shape[1]))
        for piece, (start, end) in enumerate(zip([0, *ends[:-1]], ends, strict=True)):
            if end > start:
                pieces[:, piece] = products(terms[:, start:end], multipliers[start:end].T)
        return np.cumsum(pieces, axis=1)[:, places]

    def moved(self, by: Array) -> Array:
        """The change in F when the log hazards move by `by`, which is causes by event times by directions.

        It is rows by sets by times by causes by directions.
        """
        scaled = (self.sizes[..., None] * by[:, : self.sizes.shape[1]]).transpose(1, 0, 2)
        flat = scaled.reshape(len(scaled), by.shape[0] * by.shape[2])

        def summed(terms: Array) -> Array:
            return self.cumulative(terms, flat).reshape(len(terms), len(self.ends), *scaled.shape[1:])

        own_step, whole = summed(self.by_hazard), summed(np.ones((1, len(flat))))
        by_set = [
            summed(shared) + members[:, None] * own_step - reached[..., None, None] * whole
            for members, shared, reached in zip(self.sets, self.shared, self.reached, strict=True)
        ]
        moved: Array = np.stack(by_set, axis=1) * self.risks[:, None, None, :, None]
        return moved


class _Baselines(NamedTuple):
    """The `Baseline` of incidences. Its errors are those of every jump of every cause, stratum by stratum."""

    strata: dict[int, _Stratum]
    jumps: list[Jumps]
    # Rows by sets by times: the derivative of the predictions' scale in F.
    jacobian: Array

    def variances(self) -> Array:
        variances = np.zeros_like(self.jacobian)
        for stratum in self.strata.values():
            for number, cause, member in stratum.memberships():
                hazard = np.outer(stratum.risks[:, cause], stratum.sizes[cause])
                reached = stratum.reached[number]
                own = hazard * (stratum.shared[number] + member * stratum.by_hazard)
                squares = stratum.jumps.errors[cause, :, None] ** 2
                a, b, c = (
                    stratum.cumulative(terms, squares)[..., 0]
                    for terms in (own * own, own * hazard, hazard * hazard)
                )
                variances[stratum.rows, number] += a - 2 * reached * b + reached**2 * c
        return np.asarray(variances * self.jacobian**2).reshape(len(variances), -1)

    def summed(self, rows: Positions, multipliers: Array) -> Array:
        weights = np.zeros_like(self.jacobian)
        weights[rows] = multipliers.reshape(-1, *weights.shape[1:]) * self.jacobian[rows]
        blocks = [np.zeros((*weights.shape[1:], *jumps.errors.shape)) for jumps in self.jumps]
        for code, stratum in self.strata.items():
            used = np.arange(stratum.ends.max())
            for number, cause, member in stratum.memberships():
                weight = weights[stratum.rows, number] * stratum.risks[:, [cause]]
                slopes = np.einsum("it,is->ts", weight, stratum.shared[number])
                if member:
                    slopes += np.einsum("it,is->ts", weight, stratum.by_hazard)
                slopes -= (weight * stratum.reached[number]).sum(axis=0)[:, None]
                slopes *= stratum.sizes[cause]
                errors = stratum.jumps.errors[cause, used] * (used < stratum.ends[:, None])
                blocks[code][number, :, cause, : len(used)] = slopes * errors
        return np.hstack([block.reshape(multipliers.shape[1], -1) for block in blocks])


def predicted(
    x: Array, coefficients: Array, strata: Positions, jumps: list[Jumps], times: Array, sets: Array
) -> Linearised:
    """Each row's incidence of each set of causes at each time, on the scale of a risk.

    `x` is centred as the `jumps` are, `coefficients` is causes by features, and `sets` is sets by causes.
    """
    risks, found = np.exp(x @ coefficients.T), {}
    values = np.zeros((len(x), len(sets), len(times)))
    gradients = np.zeros((*values.shape, *coefficients.shape))
    for code in np.unique(strata).tolist():
        rows = np.flatnonzero(strata == code)
        stratum = found[code] = _Stratum(rows, risks[rows], jumps[code], times, sets)
        # A coefficient moves each hazard through the row's own features, and through the jump.
        moved = stratum.moved(np.pad(jumps[code].gradients, ((0, 0), (0, 0), (1, 0)), constant_values=1.0))
        values[rows] = np.stack(stratum.reached, axis=1)
        gradients[rows] = moved[..., :1] * x[rows, None, None, None, :] + moved[..., 1:]
    linked = SCALES["risk"].to(values.clip(max=1.0))
    slopes = SCALES["risk"].slope(linked)
    jacobian = np.divide(1.0, slopes, out=np.zeros_like(slopes), where=slopes > 0)
    points = len(sets) * len(times)
    gradients = (gradients * jacobian[..., None, None]).reshape(len(x), points, coefficients.size)
    return Linearised(
        linked.reshape(len(x), points), gradients, "risk", baseline=_Baselines(found, jumps, jacobian)
    )
