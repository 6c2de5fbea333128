"""Polynomial and spline bases, fixed from the observed values and written as piecewise polynomials.

Each function returns a curve for each column name. Names, knots and scaling are formulaic's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from lacunar.errors import ModelError, check_count
from lacunar.native import Array

Curve = tuple[tuple[float, ...], tuple[tuple[float, ...], ...]]

MOST_DEGREE = 12
MOST_KNOTS = 100


def _curves(starts: Any, coefficients: Any, first: int) -> dict[int, Curve]:
    """Splits coefficients shaped powers (highest first) by pieces by columns into a curve for each column."""
    by_column = np.transpose(coefficients).tolist()
    return {first + j: (tuple(starts.tolist()), tuple(map(tuple, c))) for j, c in enumerate(by_column)}


def _degree(degree: object, least: int) -> int:
    if (checked := check_count("degree", degree, least)) > MOST_DEGREE:
        raise ModelError(f"degree may be {MOST_DEGREE} at most")
    return checked


def poly(x: Array, degree: int = 1, raw: bool = False) -> dict[int, Curve]:
    degree = _degree(degree, 1)
    if raw:
        return _curves(np.zeros(1), np.eye(degree + 1)[::-1, None, 1:], 0)
    if len(np.unique(x)) <= degree:
        raise ModelError("degree must be below the number of distinct values")
    centred = x - x.mean()
    basis = [Polynomial([len(x) ** -0.5])]
    for _ in range(degree):
        raised = basis[-1] * Polynomial([0.0, 1.0])
        for earlier in basis:
            raised = raised - float(raised(centred) @ earlier(centred)) * earlier
        basis.append(raised / float(np.linalg.norm(raised(centred))))
    coefficients = np.array([np.pad(p.coef, (0, degree + 1 - len(p.coef)))[::-1] for p in basis[1:]])
    return _curves(np.array([x.mean()]), coefficients.T[:, None, :], 1)


def _knots(
    x: Array, count: int | None, given: Sequence[float] | None, low: float | None, high: float | None
) -> Array:
    """The boundary knots, with the given inner ones or `count` quantiles between them."""
    low, high = x.min() if low is None else low, x.max() if high is None else high
    if (count is not None and given is not None) or not 0 <= (count or len(given or ())) <= MOST_KNOTS:
        raise ModelError(
            f"give either df or knots, for up to {MOST_KNOTS} inner knots and no fewer than none"
        )
    inner = np.sort(np.array(given or [], dtype=float))
    if count is not None:
        inner = np.quantile(x[(low <= x) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
    knots = np.array([low, *inner, high], dtype=float)
    if (np.diff(knots) < 0).any() or low >= high:
        raise ModelError(f"knots must lie between {low:g} and {high:g}, and those two must differ")
    return knots


def bs(
    x: Array,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> dict[int, Curve]:
    """B-splines. Beyond the boundary knots the outer pieces continue, as in R."""
    from scipy.interpolate import BSpline
    from scipy.special import factorial

    degree = _degree(degree, 0)
    count = None if df is None else check_count("df", df, 1) - degree - bool(include_intercept)
    breaks = _knots(x, count, knots, lower_bound, upper_bound)
    padded = np.pad(breaks, degree, mode="edge")
    splines = BSpline(padded, np.eye(len(padded) - degree - 1), degree)
    starts = np.unique(breaks)[:-1]
    coefficients = np.array([splines(starts, power) / factorial(power) for power in range(degree, -1, -1)])
    first = 0 if include_intercept else 1
    return _curves(starts, coefficients[:, :, first:], first)


def cr(
    x: Array,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: str | None = None,
) -> dict[int, Curve]:
    """Natural cubic splines, each one at its own knot and zero at the others, and straight outside them."""
    from scipy.interpolate import CubicSpline

    if constraints not in (None, "center") or (df is None and knots is None):
        raise ModelError("give df or knots; constraints may only be 'center'")
    count = None if df is None else check_count("df", df, 1) - 2 + bool(constraints)
    breaks = np.unique(_knots(np.unique(x), count, knots, lower_bound, upper_bound))
    splines = CubicSpline(breaks, np.eye(len(breaks)), bc_type="natural")
    starts = np.array([2 * breaks[0] - breaks[1], *breaks])
    coefficients = np.pad(splines.c, ((0, 0), (1, 1), (0, 0)))
    for piece, end in ((0, breaks[0]), (-1, breaks[-1])):
        slope = splines(end, 1)
        coefficients[2:, piece] = slope, splines(end) + slope * (starts[piece] - end)
    if constraints:
        pieces = np.searchsorted(starts[1:], x, side="right")
        powers = (x - starts[pieces]) ** np.arange(3, -1, -1)[:, None]
        means = np.einsum("kn,knj->j", powers, coefficients[:, pieces]) / len(x)
        coefficients = coefficients @ np.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
    return _curves(starts, coefficients, 1)
