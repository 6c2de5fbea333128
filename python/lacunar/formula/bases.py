"""Polynomial and spline bases, fixed from the observed values and written as piecewise polynomials.

Each function returns a curve for each column name. Names, knots and scaling are formulaic's, or else R's.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from lacunar.errors import ModelError, check_count
from lacunar.formula.arguments import flag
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
    if flag(raw):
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


def orthogonal_scores(count: int) -> Array:
    """The orthonormal polynomials in `count` evenly spaced levels, as levels by degrees from one."""
    q, r = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), count - 1))
    scores: Array = (q * np.sign(np.diag(r)))[:, 1:].round(15)
    return scores


def _knots(
    x: Array, count: int | None, given: Sequence[float] | float | None, low: float | None, high: float | None
) -> Array:
    """The boundary knots, with the given inner ones or `count` quantiles between them."""
    given = [given] if isinstance(given, int | float) else given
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
    lower_bound: Any = None,
    upper_bound: float | None = None,
    *,
    intercept: bool = False,
    boundary_knots: Sequence[float] | None = None,
) -> dict[int, Curve]:
    """B-splines. Beyond the boundary knots the outer pieces continue, as in R."""
    from scipy.interpolate import BSpline
    from scipy.special import factorial

    degree, include_intercept = _degree(degree, 0), flag(include_intercept) or flag(intercept)
    # R has both boundary knots in the place where formulaic has the lower one.
    if isinstance(both := boundary_knots or lower_bound, list):
        lower_bound, upper_bound = sorted(both)
    count = None if df is None else check_count("df", df, 1) - degree - bool(include_intercept)
    breaks = _knots(x, count, knots, lower_bound, upper_bound)
    padded = np.pad(breaks, degree, mode="edge")
    splines = BSpline(padded, np.eye(len(padded) - degree - 1), degree)
    starts = np.unique(breaks)[:-1]
    coefficients = np.array([splines(starts, power) / factorial(power) for power in range(degree, -1, -1)])
    first = 0 if include_intercept else 1
    return _curves(starts, coefficients[:, :, first:], first)


def ns(
    x: Array,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    intercept: bool = False,
    boundary_knots: Sequence[float] | None = None,
) -> dict[int, Curve]:
    """Natural cubic splines: the combinations of B-splines that have no curvature at the boundary knots."""
    from scipy.interpolate import BSpline

    count = None if df is None else check_count("df", df, 1) - 1 - flag(intercept)
    breaks = _knots(x, count, knots, *(sorted(boundary_knots) if boundary_knots else (None, None)))
    if breaks[1] == breaks[0] or breaks[-2] == breaks[-1]:
        raise ModelError("an inner knot falls on the boundary; lower df, or give knots")
    padded = np.pad(breaks, 3, mode="edge")
    kept = np.eye(len(padded) - 4)[:, 0 if flag(intercept) else 1 :]
    curvatures = BSpline(padded, kept, 3)(breaks[[0, -1]], 2)
    splines = BSpline(padded, kept @ np.linalg.qr(curvatures.T, mode="complete")[0][:, 2:], 3)
    breaks = np.unique(breaks)
    inner = np.array([splines(breaks[:-1], power) / math.factorial(power) for power in (3, 2, 1, 0)])
    return _curves(*_with_straight_ends(splines, breaks, inner), 1)


def _with_straight_ends(splines: Any, breaks: Array, inner: Array) -> tuple[Array, Array]:
    """The starts and coefficients of cubic pieces, with a tangent added at either end."""
    starts = np.array([2 * breaks[0] - breaks[1], *breaks])
    coefficients = np.pad(inner, ((0, 0), (1, 1), (0, 0)))
    for piece, end in ((0, breaks[0]), (-1, breaks[-1])):
        slope = splines(end, 1)
        coefficients[2:, piece] = slope, splines(end) + slope * (starts[piece] - end)
    return starts, coefficients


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
    starts, coefficients = _with_straight_ends(splines, breaks, splines.c)
    if constraints:
        pieces = np.searchsorted(starts[1:], x, side="right")
        powers = (x - starts[pieces]) ** np.arange(3, -1, -1)[:, None]
        means = np.einsum("kn,knj->j", powers, coefficients[:, pieces]) / len(x)
        coefficients = coefficients @ np.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
    return _curves(starts, coefficients, 1)
