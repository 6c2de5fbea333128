"""The fixed part of a flexible conditional: how its column is recorded, its logarithm and its knots."""

import math
from statistics import NormalDist

import numpy as np

from lacunar.data.limits import Limits, goes_below_zero
from lacunar.data.steps import End, Seen, step_of
from lacunar.errors import DataError
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import donors, recording
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.remedies import setting
from lacunar.submodels.families import Bounds, Flexible, Recording

_MOST_SEGMENTS, _ROWS_PER_SEGMENT = 12, 25
# The least that an end segment holds. Gaps that depend on the outcome often lie in a tail, so the knots
# are closest there, in rows.
_TAIL_ROWS, _TAIL_SHARE = 8, 0.005
# A logarithm of values that vary by less than this share of their size is straight, and only loses digits.
_NEARLY_CONSTANT = 1e-4
# How far a tail that is held reaches, in widths of the observed range.
_HELD = 0.25


@question("flexible scale", None)
def scale(variables: Variables, variable: Variable, observed: Array, domain: Bounds) -> Flexible:
    """`domain` is where the formula's roots and logarithms of the column exist."""
    seen = Seen.of(observed)
    gaps = Limits.by_row(variables.table, variable.limits) if variable.limits else None
    is_signed = gaps is not None and _are_signed(variables, variable, gaps, domain)
    low, high = _ends(seen, variable.conditional.bounds, domain, is_signed)
    step = step_of(seen)
    if gaps and step and not (step[1] == 1 and gaps.fit(step, low)):
        # A value under a detection limit was never written down, and may be smaller than the step.
        step = (1.0, 1.0) if variable.column.kind == "integer" else None
    # Values stop abruptly at a detection limit too, but the gaps lie beyond it.
    censored = [bool(gaps and gaps.beyond(seen.values[::-side][0], side)) for side in (-1, 1)]
    if donors.is_doubted(variables, variable):
        # A regression that misfits would learn its tails from its own imputations.
        reach = _HELD * (seen.values[-1] - seen.values[0])
        # An end that limits hold needs no other, which would bend the scale at the far end too.
        rows = variable.column.gaps
        is_held = [bool(gaps and np.isfinite(gaps[side][rows]).all()) or censored[side] for side in (0, 1)]
        low = low or (None if is_held[0] else End(float(seen.values[0] - reach), reached=True))
        high = high or (None if is_held[1] else End(float(seen.values[-1] + reach), reached=True))
    heaps = [recording.is_heaped(seen, side) and not censored[side > 0] for side in (-1, 1)]
    floor = recording.outermost(seen, step, low, -1, heaps[0])
    # Between the floor and the ceiling some value must be left, to tell the column's spread.
    ceiling = recording.outermost(seen, step, high, 1, heaps[1] and len(seen.values) > 2)
    written = Recording(step, (floor, ceiling))
    inside = (seen.values > (-np.inf if floor is None else floor)) & (
        seen.values < (np.inf if ceiling is None else ceiling)
    )
    if not inside.any():
        raise DataError(
            f"{variable.name!r} is observed only at its two ends, so its flexible model has no spread to "
            "learn. Use " + setting.family["binomial"] + ", without " + setting.bounds + "."
        )
    knots = _knots(seen, Seen(seen.values[inside], seen.counts[inside]), written, censored)
    origin, limit = _logarithm(seen, written, low, high)
    if origin is not None and high is None and ceiling is None and len(knots) > 3 and not censored[1]:
        return Flexible(written, (origin, limit), (*knots, _beyond(knots, origin)), extrapolates=True)
    # The leap from a heap at the floor would set a lone segment's slope, and a logarithm would blow that up.
    return Flexible(written, (None if _is_mostly_floor(seen, written) else origin, limit), knots)


def _is_mostly_floor(seen: Seen, written: Recording) -> bool:
    return bool(seen.values[0] == written.ends[0] and 2 * seen.counts[0] > seen.counts.sum())


def _are_signed(variables: Variables, variable: Variable, gaps: Limits, domain: Bounds) -> bool:
    """Whether gaps between limits may be negative, though no observed value is."""
    if gaps.are_negative() or domain[0] is not None or variable.conditional.bounds:
        return gaps.are_negative()
    rows = variable.column.gaps
    are_lowest = np.isinf(gaps.low[rows]) & np.isfinite(gaps.high[rows])
    if is_signed := are_lowest.sum() > len(rows) / 2 and goes_below_zero(variable.column):
        variables.table.note(
            f"{variable.name!r} looks like a logarithm or a z-score, so its gaps may be negative. If it is "
            "an amount, give it " + setting.bounds((0, None)) + ".",
            "values",
            variable.name,
        )
    return bool(is_signed)


def _ends(
    seen: Seen, bounds: Bounds | None, domain: Bounds, is_signed: bool
) -> tuple[End | None, End | None]:
    """The tighter of the stated bounds and the formula's domain, or else what the values' signs suggest."""
    ends: list[End | None] = []
    for side, stated, needed in zip((-1, 1), bounds or (None, None), domain, strict=True):
        found = [] if stated is None else [End(stated, reached=True)]
        if side < 0 and stated is None and not is_signed:
            found += filter(None, [recording.sign_limit(seen)])
        if needed is not None:
            found.append(End(needed, reached=needed in seen.values[[0, -1]]))
        ends.append(min(found, key=lambda end: (side * end.value, end.reached), default=None))
    return ends[0], ends[1]


def _logarithm(seen: Seen, written: Recording, low: End | None, high: End | None) -> Bounds:
    """The ends from which the logarithm of the distance is taken.

    A column with no negative value always has one. Observed values that lack the upper tail could not tell
    that it is needed. Any other end needs one only to keep draws inside, if no floor or ceiling does.
    """
    (floor, ceiling), values = written.ends, seen.values
    origin = low.value if low and floor is None else None
    if low and floor is not None and low.value >= 0:
        least = written.step[0] / written.step[1] if written.step else float(values[values > 0][0])
        origin = 0.0 if floor > 0 else -least
    limit = high.value if high and ceiling is None else None
    furthest = (values[-1] - values[0]) / _NEARLY_CONSTANT
    return (
        origin if origin is not None and values[0] - origin < furthest else None,
        limit if limit is not None and limit - values[-1] < furthest else None,
    )


def _knots(seen: Seen, inside: Seen, written: Recording, censored: list[bool]) -> tuple[float, ...]:
    """At quantiles of the values `inside` the floor and the ceiling, and never within one value's step."""
    (floor, ceiling), (values, counts) = written.ends, inside
    half = written.step[0] / written.step[1] / 2 if written.step else 0.0
    first = seen.values[0] + (half if seen.values[0] == floor else -half)
    last = seen.values[-1] - (half if seen.values[-1] == ceiling else -half)

    rows = counts.sum()
    segments = int(np.clip(rows // _ROWS_PER_SEGMENT, 1, _MOST_SEGMENTS))
    if _is_mostly_floor(seen, written):
        # The values above a heap need a shape of their own, however few they are.
        segments = max(segments, min(int(rows) // _TAIL_ROWS, 3))
    # A cut after value k leaves this share below it. An end segment that runs on needs two values.
    cuts = np.arange(seen.values[0] != floor, len(values) - 1 - (seen.values[-1] != ceiling))
    if segments == 1 or not len(cuts):
        return float(first), float(last)
    below = np.cumsum(counts)[cuts] / rows
    # An end segment is all that is known of the values beyond a detection limit, so it is kept wide.
    tails = [
        min(0.25 if wide else max(_TAIL_ROWS / rows, _TAIL_SHARE), 0.5 if wide else 1 / segments)
        for wide in censored
    ]
    normal = NormalDist()
    scores = np.linspace(normal.inv_cdf(tails[0]), -normal.inv_cdf(tails[1]), segments - 1)
    nearest = np.interp([normal.cdf(score) for score in scores], below, cuts)
    chosen = np.unique(np.rint(nearest).astype(int))
    if written.step is None:
        between = (values[chosen] + values[chosen + 1]) / 2
    else:
        # Beside the commoner value, so that a heap gets a segment to itself.
        between = np.where(
            counts[chosen] >= counts[chosen + 1], values[chosen] + half, values[chosen + 1] - half
        )
    return tuple(np.unique([first, *between, last]).tolist())


def _beyond(knots: tuple[float, ...], origin: float) -> float:
    """One more knot, half a segment past the largest observed value.

    A logarithm's tail is far heavier than that of most measurements. So past the data it has a slope of
    its own, which only the imputed values and the prior decide.
    """
    inner, last = knots[-2] - origin, knots[-1] - origin
    return origin + last * math.sqrt(last / inner)
