"""The step to which a column of numbers was written down, such as tenths or multiples of five."""

import math
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Column
from lacunar.native import Array

# A step so fine that the values span more of them is no longer told from rounding error.
_MOST_STEPS = 1e5
# The relative error of a number that was once stored in 32 bits, and the most that is forgiven, in steps.
ROUNDING, _MOST_ERROR = 2e-7, 0.01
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
        (np.abs(values - np.rint(values)) <= np.minimum(ROUNDING * np.abs(values), _MOST_ERROR)).all()
    )


def last_on_grid(end: End, step: tuple[float, float], side: int) -> float:
    """The multiple of the step that is furthest out on this side, without passing `end`."""
    numerator, denominator = step
    steps = side * end.value * denominator / numerator
    on_the_grid = math.isclose(steps, round(steps), rel_tol=ROUNDING, abs_tol=1e-9)
    count = round(steps) - (not end.reached) if on_the_grid else math.floor(steps)
    return side * count * numerator / denominator + 0.0


def column_step(column: Column) -> tuple[float, float] | None:
    return step_of(Seen.of(np.delete(column.values, column.gaps)))


def step_size(column: Column) -> float:
    """Zero if the column has no step."""
    step = column_step(column)
    return step[0] / step[1] if step else 0.0
