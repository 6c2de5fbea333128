"""How much of their start the chains' last states still carry.

An imputation is one chain's last state, so all that it needs is to have forgotten the start. R-hat asks for
more: that each chain has explored the whole distribution, which takes about five times as long.

At each sweep, take every chain's deviation from the mean of the chains. That removes the drift that they
share. If the deviations a quarter of the run apart have the correlation r, then r⁴ of a deviation outlasts
the whole run. The start is one such deviation, whose size is how far the mean has moved since.

What matters is the effect on a pooled answer. A mean over a few gaps hardly moves its column's mean, so it
may keep more of its start.
"""

import numpy as np

from lacunar.native import Array

FEWEST_CHAINS, _FEWEST_SWEEPS = 4, 4
# However few its gaps, an analysis of a subgroup may rest on them. So no unit is more spreads than this.
_MOST_SPREADS = 3
# A drift smaller than this, in standard errors in a quarter of the run, never counts.
_SMALL_DRIFT = 0.2
# The chance that some watched value seems to drift when none does.
_FALSE_ALARMS = 0.1
_MANY = 50


def remainder(trace: Array, standard_errors: Array | float = 0.0) -> Array:
    """For each watched value, in pooled standard errors. `trace` is chains by sweeps by watched values.

    `standard_errors` are the complete data's. Without them, the unit is the value's own standard deviation.
    It is infinite for a value that still drifts, or if the run is too small to tell. It is zero for a
    constant, and NaN for one with gaps.
    """
    chains, sweeps, watched = trace.shape
    if chains < FEWEST_CHAINS or sweeps < _FEWEST_SWEEPS:
        return np.full(watched, np.inf)
    quarter, means = sweeps // 4, trace.mean(axis=0)
    deviations = (trace - means)[:, -3 * quarter :]
    earlier, later = deviations[:, :-quarter], deviations[:, quarter:]
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = [np.einsum("csw,csw->w", part, part) for part in (earlier, later)]
        correlation = np.einsum("csw,csw->w", earlier, later) / np.prod(np.sqrt(squares), axis=0)
        spread = np.sqrt(squares[1] / ((chains - 1) * 2 * quarter))
        # One standard error is added. A chain gives about four independent pairs when the answer is close.
        error = 1 / np.sqrt(4 * (chains - 1))
        carried = np.clip(_beyond_chance(correlation, error) + error, 0, 1)
        distance = np.abs(means[0] - means[-quarter:].mean(axis=0)) / spread
        unit = np.minimum(np.hypot(spread, standard_errors), _MOST_SPREADS * spread)
        found = np.maximum(distance, 1) * carried ** (sweeps / quarter) * spread / unit
        found = np.where(_drifts(trace, quarter, unit), np.inf, found)
    return np.where(np.ptp(trace[:, -2 * quarter :], axis=(0, 1)) == 0, 0.0, found)


def _beyond_chance(correlations: Array, error: float) -> Array:
    """Among many, some are large by chance. So each counts as their median, unless it is plainly above."""
    if (count := np.count_nonzero(np.isfinite(correlations))) <= _MANY:
        return correlations
    typical = np.nanmedian(correlations)
    limit = np.tanh(np.arctanh(typical) + error * np.sqrt(2 * np.log(count)))
    return np.where(correlations < limit, np.minimum(correlations, typical), correlations)


def _drifts(trace: Array, quarter: int, unit: Array) -> Array:
    """Whether the last two quarters differ. Under noise, a slow drift hardly shows in a correlation."""
    from scipy.special import stdtrit

    chains, _, watched = trace.shape
    changes = trace[:, -quarter:].mean(axis=1) - trace[:, -2 * quarter : -quarter].mean(axis=1)
    limit = stdtrit(chains - 1, 1 - _FALSE_ALARMS / (2 * max(watched, 1)))
    by_chance = limit * changes.std(axis=0, ddof=1) / np.sqrt(chains)
    drifts: Array = np.abs(changes.mean(axis=0)) > np.maximum(by_chance, _SMALL_DRIFT * unit)
    return drifts
