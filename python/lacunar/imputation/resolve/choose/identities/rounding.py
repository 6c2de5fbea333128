"""Whether some columns satisfy an equation to within their rounding, and which of them is its result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.steps import step_size
from lacunar.imputation.resolve.choose.identities import writing
from lacunar.imputation.resolve.choose.identities.pool import Pool, arithmetic_error, variety
from lacunar.imputation.resolve.identity import Identity
from lacunar.native import Array

FEWEST_ROWS, _LEAST_VARIETY = 20, 8
_MOST_ROWS = 2000
# Rounding whose errors pass this share of the result's spread would agree with too much.
_COARSEST = 0.1
# Fitted coefficients are not exact, so an error may pass half a step by this factor.
_SLACK = 1.1
# The most that the errors' mean square may be, against that of uniform rounding errors.
_LIKE_ROUNDING = 1.6
# The median error, in standard deviations of rounding, beyond which no simpler constant is worth a try.
_HOPELESS = 1.5
# A smaller power is a term that only soaks up some of the error.
_LEAST_POWER = 0.1


def rows_needed(inputs: int) -> int:
    return FEWEST_ROWS + 2 * inputs


def _most_mistyped(rows: int) -> int:
    return min(rows // 50, 5 + rows // 200)


class _Line(NamedTuple):
    """A fit that far-out rows do not pull."""

    slopes: Array
    errors: Array
    kept: Mask


def verified(pool: Pool, members: list[int], is_product: bool) -> Identity | None:
    values = np.array([pool.table[number].values for number in members])
    values = values[:, ~np.isnan(values).any(axis=0)]
    rows = values.shape[1]
    if len(members) < 2 or rows < rows_needed(len(members) - 1):
        return None
    # Two columns of a few values agree too easily, and have had their hearing as a recoding.
    if len(members) == 2 and max(len(pool.table[number].distinct) for number in members) <= 12:
        return None
    least_variety = min(map(variety, values))
    values = values[:, np.linspace(0, rows - 1, min(rows, _MOST_ROWS)).astype(int)]
    if (
        least_variety < _LEAST_VARIETY
        or (equation := _Equation.of(pool, members, values, is_product)) is None
    ):
        return None
    if len(members) > 3 and (idle := equation.idle_member()) is not None:
        return verified(pool, [number for number in members if number != idle], is_product)
    if equation.is_too_loose():
        return None
    most_mistyped = min(_most_mistyped(rows), least_variety // 5)
    for place, inputs_are_rounded in equation.readings():
        identity = equation.solved_for(place, inputs_are_rounded)
        if identity and len(identity.mistyped(pool.table)) <= most_mistyped:
            return identity
    return None


def _line(y: Array, x: Array) -> _Line:
    """`x` is columns by rows."""
    spreads = np.maximum(x.std(axis=1), 1e-300)
    z = np.vstack([(x - x.mean(axis=1)[:, None]) / spreads[:, None], np.ones(len(y))]).T
    both = np.vstack([y, x])
    low, high = np.quantile(both, [0.02, 0.98], axis=1)[:, :, None]
    kept = ((np.abs(both - (low + high) / 2) <= high - low) | (high == low)).all(axis=0)
    for _ in range(6):
        coefficients = np.linalg.lstsq(z[kept], y[kept] - y.mean(), rcond=None)[0]
        sizes = np.abs(y - y.mean() - z @ coefficients)
        before, kept = kept, sizes <= 2.5 * np.quantile(sizes, 0.9) + 1e-9 * y.std()
        if (before == kept).all():
            break
    variances = np.mean(sizes[kept] ** 2) * np.diag(np.linalg.pinv(z[kept].T @ z[kept]))
    return _Line(coefficients[:-1] / spreads, np.sqrt(np.abs(variances[:-1])) / spreads, kept)


class _Equation(NamedTuple):
    pool: Pool
    members: list[int]
    # Members by rows, as they are, and on the scale on which the equation is linear.
    values: Array
    scaled: Array
    is_product: bool
    # By member: its recording step, and the error of arithmetic on it.
    steps: Array
    noises: list[float]
    # By the place of the result, once it has been fitted.
    lines: dict[int, _Line]

    @classmethod
    def of(cls, pool: Pool, members: list[int], values: Array, is_product: bool) -> "_Equation | None":
        scaled = np.log(values[:, (values > 0).all(axis=0)]) if is_product else values
        if scaled.shape[1] < FEWEST_ROWS:
            return None
        steps = np.array([step_size(pool.table[number]) for number in members])
        noises = [arithmetic_error(pool.table[number]) for number in members]
        return cls(pool, members, values, scaled, is_product, steps, noises, {})

    def _line(self, place: int) -> _Line:
        if place not in self.lines:
            self.lines[place] = _line(self.scaled[place], np.delete(self.scaled, place, axis=0))
        return self.lines[place]

    def idle_member(self) -> int | None:
        """One that explains less than is left over, as a column that was picked by chance does."""
        line = self._line(0)
        y, x = self.scaled[0, line.kept], self.scaled[1:, line.kept]
        spreads = np.abs(line.slopes) * self.scaled[1:].std(axis=1)
        return self.members[1 + spreads.argmin()] if spreads.min() < (y - line.slopes @ x).std() else None

    def is_too_loose(self) -> bool:
        """Whether a typical row misses by more than all members' steps together, however it is read."""
        line, values = self._line(0), self.values
        residuals = self.scaled[0] - line.slopes @ self.scaled[1:]
        reach = np.abs(np.append(1.0, line.slopes))[:, None] * (self.steps + self.noises)[:, None]
        if self.is_product:
            reach = reach / values[:, (values > 0).all(axis=0)]
        return bool(np.median(np.abs(residuals - np.median(residuals)) - 2 * reach.sum(axis=0)) > 0)

    def readings(self) -> list[tuple[int, bool]]:
        """A member that may be the result, and whether its inputs were rounded later; the likeliest first."""
        pool, members = self.pool, self.members
        unfitness = [pool.unfitness(number, members) for number in members]
        readings = [(place, rounded) for place in range(len(members)) for rounded in (False, True)]
        readings.sort(key=lambda one: (unfitness[one[0]][0], one[1], unfitness[one[0]]))
        if len(members) > 2 and not self.is_product:
            readings = self._of_a_total() or readings
            if members[readings[0][0]] in pool.spoken_for and len(members) > 3:
                return []
        return [(place, rounded) for place, rounded in readings if members[place] not in pool.spoken_for]

    def _of_a_total(self) -> list[tuple[int, bool]]:
        """An item that was derived from its total could get values that no item has."""
        line = self._line(0)
        coefficients = np.append(-1.0, line.slopes)
        odd_ones = [k for k, one in enumerate(coefficients) if np.count_nonzero(coefficients * one > 0) == 1]
        if not (odd_ones and (self.values >= 0).all()):
            widest = int((np.abs(coefficients) * self.scaled[:, line.kept].std(axis=1)).argmax())
            return [(widest, False), (widest, True)] if len(self.members) > 3 else []
        total, steps = odd_ones[0], self.steps * np.abs(coefficients)
        # A rounded age is the result, though the later date is the total.
        coarser = [(k, False) for k in range(3) if steps[k] > 3 * steps[total] and len(self.members) == 3]
        return [(total, False), *coarser, (total, True)]

    def solved_for(self, place: int, inputs_are_rounded: bool) -> Identity | None:
        """With the simplest coefficients that fit as many rows as any do."""
        best = None
        for slopes, centre in self._slopes(place):
            rounding = self._rounding(place, slopes, centre, inputs_are_rounded)
            if rounding is None or rounding.is_hopeless():
                continue
            for constant in dict.fromkeys([float(self.is_product), *writing.roundings(centre)]):
                fit = rounding.tolerance(constant)
                if fit is not None and (best is None or fit[0] < best[0]):
                    best = (*fit, slopes, constant)
                if best and best[0] == 0:
                    break
            if best and best[0] == 0:
                break
        if best is None:
            return None
        _, tolerance, slopes, constant = best
        by_input = dict(zip(np.delete(self.members, place).tolist(), slopes.tolist(), strict=True))
        value, text = (writing.product if self.is_product else writing.linear)(
            self.pool.table, by_input, constant
        )
        return Identity(self.members[place], value, text, tolerance, is_linear=not self.is_product)

    def _slopes(self, place: int) -> Iterator[tuple[Array, float]]:
        """The simplest first, each with the constant that fits it best."""
        y, x = self.scaled[place], np.delete(self.scaled, place, axis=0)
        line, tried = self._line(place), []
        # A result that was cut short bends the line by more than its standard errors.
        for errors, share in ((5.0, 0.01), (5.0, 1e-9), (1.0, 1e-9), (0.0, 1e-9)):
            within = errors * line.errors + share * np.abs(line.slopes)
            slopes = np.array(list(map(writing.simplest, line.slopes.tolist(), within.tolist())))
            if slopes.tolist() in tried or (np.abs(slopes) <= _LEAST_POWER * self.is_product).any():
                continue
            tried.append(slopes.tolist())
            centre = float((y - slopes @ x)[line.kept].mean())
            if not self.is_product or abs(centre) <= 200:
                yield slopes, float(np.exp(centre)) if self.is_product else centre

    def _rounding(
        self, place: int, slopes: Array, centre: float, inputs_are_rounded: bool
    ) -> "_Rounding | None":
        """Nothing if these slopes overflow, or leave no room for the inputs to have been rounded."""
        y, x = self.values[place], np.delete(self.values, place, axis=0)
        step, steps = self.steps[place], np.delete(self.steps, place)
        with np.errstate(all="ignore"):
            bare = np.prod(x.T**slopes, axis=1) if self.is_product else slopes @ x
            fitted = centre * bare if self.is_product else centre + bare
            derivatives = np.nan_to_num(
                slopes[:, None] * (fitted / x if self.is_product else np.ones_like(x))
            )
        if not np.isfinite(fitted).all():
            return None
        # The width of each rounding error, by row: the result's, and what each input's does to it.
        widths = np.full((1, len(y)), step)
        if inputs_are_rounded:
            # Counts add up exactly, and one number rounded twice is the same number.
            typical = np.abs(np.median(derivatives, axis=1))
            are_whole = (np.abs(typical - np.rint(typical).clip(min=1)) < 0.05).all()
            if are_whole and ((self.steps >= 1).all() or len(slopes) == 1):
                return None
            # A score of a few values was never anything finer.
            steps = np.where(x.std(axis=1) > 3 * steps, steps, 0.0)
            widths = np.vstack([widths, np.abs(derivatives) * steps[:, None]])
        noise = self.noises[place]
        reach, expected = (
            _SLACK * widths.sum(axis=0) / 2 + noise,
            np.sqrt((widths**2).sum(axis=0) / 12) + noise,
        )
        weakest = float((derivatives * (x - x.mean(axis=1)[:, None])).std(axis=1).min())
        return _Rounding(y, bare, fitted, self.is_product, step, noise, reach, expected, weakest)


class _Rounding(NamedTuple):
    """The errors that rounding would leave in a result `y`, given its slopes."""

    y: Array
    # What the inputs give: without the constant, and with the best one.
    bare: Array
    fitted: Array
    is_product: bool
    step: float
    noise: float
    # By row: the largest error, and its standard deviation.
    reach: Array
    expected: Array
    # The least spread that any input gives the result. One that rounding would hide only soaks up error.
    weakest: float

    def is_hopeless(self) -> bool:
        return bool(np.mean(np.abs(self.y - self.fitted) > _HOPELESS * self.expected) > 0.5)

    def tolerance(self, constant: float) -> tuple[int, float] | None:
        """If the errors look like rounding: how many rows are beyond it, and how far it can reach."""
        y, reach, expected = self.y, self.reach, self.expected
        fitted = constant * self.bare if self.is_product else constant + self.bare
        # The result may have been cut short, and not rounded.
        for shift in (0.0, -self.step / 2):
            errors = y - fitted - shift
            agree = np.abs(errors) <= reach
            if np.count_nonzero(~agree) > _most_mistyped(len(y)):
                continue
            is_exact = (np.abs(errors[agree]) <= self.noise).all()
            is_fine = np.sqrt(np.mean(expected[agree] ** 2)) <= min(_COARSEST * y[agree].std(), self.weakest)
            if is_exact or (is_fine and np.mean((errors / expected)[agree] ** 2) <= _LIKE_ROUNDING):
                return int(np.count_nonzero(~agree)), float(reach[agree].max() - shift)
        return None
