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

from lacunar.data.columns import Mask, Positions
from lacunar.models.base.predictions import Linearised
from lacunar.models.survival import risk_grid
from lacunar.models.survival.risk_table import in_batches
from lacunar.native import Array, products
from lacunar.results.layout import SCALES

# An interpolated incidence this near to one, or to zero as a share of the largest, has too few right digits.
_EXTREME = 1e-4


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


class _Curves:
    """The curves of some risks in one stratum. Arrays are rows by event times, in a list for each set."""

    def __init__(self, risks: Array, jumps: Jumps, times: Array, sets: Array) -> None:
        self.risks, self.jumps, self.sets = risks, jumps, sets
        # How many event times each of `times` has reached.
        self.ends = np.searchsorted(jumps.times, times, side="right")
        self.sizes = jumps.sizes[:, : self.ends.max()]
        total = self._hazard(np.ones(len(self.sizes))).clip(min=1e-300)
        before = np.exp(np.einsum("ij,js->is", risks, self.sizes - np.cumsum(self.sizes, axis=1)))
        chance = -np.expm1(-total)
        phi = chance / total
        self.by_hazard = before * phi
        by_total = before * np.where(total > 1e-6, (1 - chance - phi) / total, -0.5)
        # `reached` is F, as rows by `times`.
        self.shared: list[Array] = []
        self.reached: list[Array] = []
        for members in sets:
            hazard = self._hazard(members)
            rising = np.zeros((len(risks), hazard.shape[1] + 1))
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

    def variances(self) -> Array:
        """What the jumps' errors add to F's variance, as rows by sets by times."""
        variances = np.zeros((len(self.risks), len(self.sets), len(self.ends)))
        for number, cause, member in self.memberships():
            hazard, reached = np.outer(self.risks[:, cause], self.sizes[cause]), self.reached[number]
            own = hazard * (self.shared[number] + member * self.by_hazard)
            squares = self.jumps.errors[cause, :, None] ** 2
            a, b, c = (
                self.cumulative(terms, squares)[..., 0]
                for terms in (own * own, own * hazard, hazard * hazard)
            )
            variances[:, number] += a - 2 * reached * b + reached**2 * c
        return variances

    def add_slopes(self, weights: Array, out: Array) -> None:
        """Adds a weighted sum's derivatives in the jumps' errors, as sets by times by causes by jumps."""
        used = np.arange(self.ends.max())
        for number, cause, member in self.memberships():
            weight = weights[:, number] * self.risks[:, [cause]]
            terms = self.shared[number] + self.by_hazard if member else self.shared[number]
            slopes = np.einsum("it,is->ts", weight, terms)
            slopes -= (weight * self.reached[number]).sum(axis=0)[:, None]
            errors = self.jumps.errors[cause, used] * (used < self.ends[:, None])
            out[number, :, cause, : len(used)] += slopes * self.sizes[cause] * errors


class _Part(NamedTuple):
    """Some rows of one stratum, and the risks at which their curves are computed."""

    stratum: int
    rows: Positions
    grid: risk_grid.Distinct | risk_grid.Chebyshev


class _Baselines(NamedTuple):
    """The `Baseline` of incidences. Its errors are those of every jump of every cause, stratum by stratum."""

    jumps: list[Jumps]
    times: Array
    sets: Array
    parts: list[_Part]
    # Rows by sets by times: the derivative of the predictions' scale in F.
    jacobian: Array

    def curves(self, part: _Part, points: Mask | slice = slice(None)) -> Iterator[tuple[slice, _Curves]]:
        """Yields batches of a part's points. Their curves are too large to keep."""
        jumps, risks = self.jumps[part.stratum], np.exp(part.grid.points[points])
        for batch in in_batches(len(risks), 4 * jumps.sizes.size):
            yield batch, _Curves(risks[batch], jumps, self.times, self.sets)

    def variances(self) -> Array:
        variances = np.zeros_like(self.jacobian)
        for part in self.parts:
            by_point = np.concatenate([curves.variances() for _, curves in self.curves(part)])
            variances[part.rows] = part.grid.to_rows(by_point).clip(min=0)
        return np.asarray(variances * self.jacobian**2).reshape(len(variances), -1)

    def summed(self, rows: Positions, multipliers: Array) -> Array:
        weights = np.zeros_like(self.jacobian)
        weights[rows] = multipliers.reshape(-1, *weights.shape[1:]) * self.jacobian[rows]
        blocks = [np.zeros((*weights.shape[1:], *jumps.errors.shape)) for jumps in self.jumps]
        for part in self.parts:
            by_point = part.grid.to_points(weights[part.rows])
            # The points that bear on other groups' rows alone are left out.
            bears = np.asarray(by_point.any(axis=(1, 2)))
            for batch, curves in self.curves(part, bears):
                curves.add_slopes(by_point[bears][batch], blocks[part.stratum])
        return np.hstack([block.reshape(multipliers.shape[1], -1) for block in blocks])


def predicted(
    x: Array, coefficients: Array, strata: Positions, jumps: list[Jumps], times: Array, sets: Array
) -> Linearised:
    """Each row's incidence of each set of causes at each time, on the scale of a risk.

    `x` is centred as the `jumps` are, `coefficients` is causes by features, and `sets` is sets by causes.
    """
    log_risks, values = x @ coefficients.T, np.zeros((len(x), len(sets), len(times)))
    gradients = np.zeros((*values.shape, *coefficients.shape))
    baselines = _Baselines(jumps, times, sets, [], np.zeros_like(values))

    def fill(part: _Part) -> None:
        # A coefficient moves each hazard through the row's own features, and through the jump.
        by = np.pad(jumps[part.stratum].gradients, ((0, 0), (0, 0), (1, 0)), constant_values=1.0)
        found = [(np.stack(own.reached, axis=1), own.moved(by)) for _, own in baselines.curves(part)]
        values[part.rows], moved = (
            part.grid.to_rows(np.concatenate(one)) for one in zip(*found, strict=True)
        )
        gradients[part.rows] = moved[..., :1] * x[part.rows, None, None, None, :] + moved[..., 1:]

    for code in np.unique(strata).tolist():
        rows = np.flatnonzero(strata == code)
        fill(part := _Part(code, rows, grid := risk_grid.cheapest(log_risks[rows])))
        if isinstance(grid, risk_grid.Chebyshev):
            own = values[rows]
            is_extreme = ((own < _EXTREME * own.max(axis=0)) | (own > 1 - _EXTREME)).any(axis=(1, 2))
            if len(extreme := rows[is_extreme]):
                fill(exact := _Part(code, extreme, risk_grid.Distinct(log_risks[extreme])))
                baselines.parts.append(exact)
                part = _Part(code, rows[~is_extreme], grid.of(~is_extreme))
        if len(part.rows):
            baselines.parts.append(part)
    linked = SCALES["risk"].to(values.clip(max=1.0))
    slopes = SCALES["risk"].slope(linked)
    jacobian = np.divide(1.0, slopes, out=baselines.jacobian, where=slopes > 0)
    points = len(sets) * len(times)
    gradients = (gradients * jacobian[..., None, None]).reshape(len(x), points, coefficients.size)
    return Linearised(linked.reshape(len(x), points), gradients, "risk", baseline=baselines)
