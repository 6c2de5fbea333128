"""Linear identities, such as units and totals; and products of powers, which are linear in logarithms.

Pairwise correlations point at the columns that others all but explain. For each, a trimmed regression on
the rows that have every candidate picks the fewest columns that explain it. `rounding` has the last word.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lacunar.data import correlations
from lacunar.data.columns import Column, Mask, Positions
from lacunar.data.correlations import Pairwise, Residuals
from lacunar.imputation.resolve.choose.identities import rounding
from lacunar.imputation.resolve.choose.identities.pool import Pool
from lacunar.imputation.resolve.identity import Identity
from lacunar.native import Array, products

# Gaps blur pairwise correlations, so a column is suspect with this share of its variance unexplained.
_SUSPECT, _FLOOR = 0.3, 0.01
_MOST_INPUTS, _MOST_ROWS = 60, 600
_KEPT, _TRIMS = 0.9, 4
# A trimmed fit that leaves more of the variance is given up: after one trimming, and after all.
_HOPELESS, _TOO_LOOSE = 0.03, 0.012
_EXACT = 1e-12
# With more columns than rows all are suspect, so the search ends once this many in a row have been cleared.
_PATIENCE = 40


class _Sample(NamedTuple):
    """Columns by rows, on the scale on which an identity would be linear."""

    numbers: list[int]
    values: Array
    # Where a value is far out, and perhaps mistyped.
    stray: Mask
    is_product: bool


def find(pool: Pool) -> Iterator[Identity]:
    rows = correlations.some_rows(pool.table.rows)
    for is_product in (False, True) if len(rows) >= rounding.FEWEST_ROWS else ():
        numbers = [number for number in pool.numbers if _may_enter(pool.table[number], is_product)]
        if len(numbers) > 1 and any(pool.table[number].incomplete for number in numbers):
            values = np.array([pool.table[number].values[rows] for number in numbers])
            if is_product:
                values = np.log(np.where(values > 0, values, np.nan))
            reined = correlations.winsorised(values)
            yield from _search(
                pool, _Sample(numbers, values, values != reined, is_product), Pairwise.of(reined)
            )


def _may_enter(column: Column, is_product: bool) -> bool:
    if column.kind == "category" or len(column.distinct) < 2:
        return False
    return not is_product or (column.distinct[0] >= 0 and len(column.distinct) > 2 and column.kind != "date")


def _search(pool: Pool, sample: _Sample, pairwise: Pairwise) -> Iterator[Identity]:
    cleared: set[int] = set()
    while len(places := [k for k, number in enumerate(sample.numbers) if number in pool.numbers]) > 1:
        among = Pairwise(pairwise.correlations[np.ix_(places, places)], pairwise.rows)
        precision = np.linalg.inv(among.definite(_FLOOR))
        diagonal = np.diag(precision)
        suspects = np.argsort(-diagonal, kind="stable")[: np.count_nonzero(diagonal > 1 / _SUSPECT)]
        for k in [k for k in suspects if places[k] not in cleared][:_PATIENCE]:
            nearest = np.argsort(-np.abs(precision[k]) / np.sqrt(diagonal), kind="stable")
            members = _explaining(sample, [places[k], *(places[j] for j in nearest if j != k)])
            if members and (identity := rounding.verified(pool, members, sample.is_product)):
                pool.numbers.remove(identity.column)
                yield identity
                break
            cleared.add(places[k])
        else:
            return


def _explaining(sample: _Sample, places: list[int]) -> list[int]:
    """The first column, and the fewest of the others that explain it; or none."""
    places, rows = _observed_together(sample, places)
    if len(places) < 2:
        return []
    values = sample.values[places][:, rows]
    typical = ~sample.stray[places][:, rows].any(axis=0)
    kept = typical if typical.sum() >= 2 * len(places) else np.ones(len(rows), dtype=bool)
    spreads = values[:, kept].std(axis=1)
    values = (values - values[:, kept].mean(axis=1)[:, None]) / np.where(spreads > 0, spreads, np.inf)[
        :, None
    ]
    for trim in range(_TRIMS):
        slopes, _ = _fit(_covariance(values[:, kept]))
        residuals = values[0] - slopes @ values[1:]
        sizes = np.abs(residuals - np.median(residuals))
        kept = sizes <= np.quantile(sizes, _KEPT) + 1e-6
        if trim and np.mean(sizes[kept] ** 2) > _HOPELESS:
            return []
    covariance = _covariance(values[:, kept])
    least = _fit(covariance)[1] * kept.sum() / max(kept.sum() - len(places), 1)
    if least > _TOO_LOOSE or covariance[0, 0] < 0.1:
        return []
    return sorted(sample.numbers[places[k]] for k in [0, *_fewest(covariance, least)])


def _observed_together(sample: _Sample, places: list[int]) -> tuple[list[int], Positions]:
    """As many of the columns as leave enough rows, in their order; and some of those rows."""
    chosen: list[int] = []
    rows = np.ones(sample.values.shape[1], dtype=bool)
    for place in places[: 2 * _MOST_INPUTS]:
        fewer = rows & ~np.isnan(sample.values[place])
        if np.count_nonzero(fewer) >= rounding.rows_needed(len(chosen)) and len(chosen) <= _MOST_INPUTS:
            chosen, rows = [*chosen, place], fewer
        elif not chosen:
            break
    return chosen, np.flatnonzero(rows)[:_MOST_ROWS]


def _covariance(values: Array) -> Array:
    centred = values - values.mean(axis=1)[:, None]
    return products(centred, centred) / float(values.shape[1])


def _fit(covariance: Array) -> tuple[Array, float]:
    """The first column's slopes on the others, and its residual variance."""
    slopes = np.linalg.solve(covariance[1:, 1:] + 1e-13 * np.eye(len(covariance) - 1), covariance[0, 1:])
    return slopes.astype(float), max(float(covariance[0, 0] - slopes @ covariance[0, 1:]), 0.0)


def _fewest(covariance: Array, least: float) -> list[int]:
    """Forwards, until the fit is as good as with all; then backwards, without those that hardly add."""
    left, chosen = Residuals(covariance), []
    while left.variances[0] > 1.2 * least + _EXACT and (strengths := np.abs(left.correlations(0)[1:])).any():
        chosen.append(1 + int(strengths.argmax()))
        left.regress_on(chosen[-1])
    while len(chosen) > 1:
        slopes, variance = _fit(covariance[np.ix_([0, *chosen], [0, *chosen])])
        gains = slopes**2 / np.diag(np.linalg.inv(covariance[np.ix_(chosen, chosen)]))
        if gains.min() > variance / 2 + _EXACT:
            break
        del chosen[gains.argmin()]
    return chosen
