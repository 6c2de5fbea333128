"""What a numeric column's values show of how it was written down: its step, its floor and its ceiling."""

import math
from typing import NamedTuple

import numpy as np

from lacunar.native import Array
from lacunar.submodels.families import Bounds, Recording

# A step so fine that the values span more of them is no longer told from rounding error.
_MOST_STEPS = 1e5
# The relative error of a number that was once stored in 32 bits, and the most that is forgiven, in steps.
_ROUNDING, _MOST_ERROR = 2e-7, 0.01
# Fewer values than this may all be multiples of five, say, by chance.
_ENOUGH_FOR_A_MULTIPLE = 12


class Seen(NamedTuple):
    """The distinct observed values, rising, and how often each occurs."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, observed: Array) -> "Seen":
        values, counts = np.unique(observed, return_counts=True)
        return cls(values, counts.astype(float))


class End(NamedTuple):
    """The furthest that a column can go on one side."""

    value: float
    # Whether it can be that value itself.
    reached: bool


def step_of(seen: Seen) -> tuple[float, float] | None:
    """The largest decimal of which every value is a multiple, as a numerator and a denominator."""
    values, denominator = seen.values, 1.0
    whole = bool((values == np.rint(values)).all())
    while not whole:
        if (values[-1] - values[0]) * denominator > _MOST_STEPS or denominator > 1e15:
            return None
        # A few values settle it for most columns.
        if _nearly_whole(values[:8] * denominator) and _nearly_whole(values * denominator):
            break
        denominator *= 10
    multiples = np.rint(values * denominator)
    if not whole and multiples[0] == multiples[-1]:
        return None
    if seen.counts.sum() < _ENOUGH_FOR_A_MULTIPLE or np.abs(multiples).max() > 2**53:
        return 1.0, denominator
    return float(np.gcd.reduce(multiples.astype(np.int64)) or 1), denominator


def _nearly_whole(values: Array) -> bool:
    return bool(
        (np.abs(values - np.rint(values)) <= np.minimum(_ROUNDING * np.abs(values), _MOST_ERROR)).all()
    )


def is_heaped(seen: Seen, side: int) -> bool:
    """Whether the values stop abruptly at their lowest (`side` -1) or their highest (1).

    They do if the next value out, at the rate at which they thin, should have been seen three times.
    """
    if len(seen.values) < 2:
        return False
    last, inner = seen.counts[::-side][:2]
    return bool(last * last / (last + inner) >= 3 and last >= 0.005 * seen.counts.sum())


def sign_limit(seen: Seen) -> End | None:
    """A column with no negative value is taken to have none, nor any zero unless it shows one."""
    return End(0.0, reached=bool(seen.values[0] == 0)) if seen.values[0] >= 0 else None


def last_on_grid(end: End, step: tuple[float, float], side: int) -> float:
    """The multiple of the step that is furthest out on this side, without passing `end`."""
    numerator, denominator = step
    steps = side * end.value * denominator / numerator
    on_the_grid = math.isclose(steps, round(steps), rel_tol=_ROUNDING, abs_tol=1e-9)
    count = round(steps) - (not end.reached) if on_the_grid else math.floor(steps)
    return side * count * numerator / denominator + 0.0


def outermost(
    seen: Seen, step: tuple[float, float] | None, end: End | None, side: int, heaped: bool
) -> float | None:
    """The floor (`side` -1) or the ceiling (1): a value that stands for everything beyond it too."""
    extreme = float(seen.values[::-side][0])
    if heaped:
        return extreme
    if end is None:
        return None
    if step is None:
        return extreme if extreme == end.value else None
    furthest = last_on_grid(end, step, side)
    # A value once stored in 32 bits may lie a little off the grid.
    return extreme if abs(furthest - extreme) < step[0] / step[1] / 2 else furthest


def for_matching(observed: Array, domain: Bounds) -> Recording:
    """To which a value made from a donor's residual is kept. `domain` is where the formula exists."""
    seen = Seen.of(observed)
    step, low = step_of(seen), sign_limit(seen)
    floor = outermost(seen, step, low, -1, is_heaped(seen, -1))
    if (low and floor is None) or domain[0] is not None:
        floor = float(seen.values[0])
    return Recording(
        step, (floor, outermost(seen, step, None, 1, is_heaped(seen, 1) or domain[1] is not None))
    )
