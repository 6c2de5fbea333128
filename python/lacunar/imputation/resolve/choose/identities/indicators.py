"""Columns of zeros and ones that mark the levels of one category, with or without its reference level."""

from collections.abc import Iterator

import numpy as np

from lacunar.data import correlations
from lacunar.data.columns import Column
from lacunar.imputation.resolve.choose.identities.pool import Pool
from lacunar.imputation.resolve.choose.identities.recodings import (
    FEWEST_ROWS,
    LEAST_VARIETY,
    ROWS_PER_MISTYPED,
)
from lacunar.imputation.resolve.identity import Indicators
from lacunar.native import products

_MOST_LEVELS = 99
# Without the reference level, this many rows should have had two marks if the columns were unrelated.
_OVERLAP_BY_CHANCE = 12


def find(pool: Pool) -> Iterator[Indicators]:
    table = pool.table
    marks = [n for n in pool.numbers if n not in pool.spoken_for and _is_an_indicator(table[n])]
    if len(marks) < 2 or table.rows < FEWEST_ROWS:
        return
    rows = correlations.some_rows(table.rows)
    values = np.array([table[number].values[rows] for number in marks])
    ones, gaps = values == 1, np.isnan(values)
    overlaps, unlike = products(ones, ones), products(gaps, ~gaps)
    exclusive = overlaps <= np.minimum.outer(*2 * [np.diag(overlaps)]) // 50
    for first, number in enumerate(marks):
        if number not in pool.numbers:
            continue
        others = [
            k for k in np.flatnonzero(exclusive[first]).tolist() if k != first and marks[k] in pool.numbers
        ]
        clique = [first]
        # Columns that were made together are missing together, and stand side by side.
        for k in sorted(others, key=lambda k: (unlike[first, k] + unlike[k, first], abs(k - first))):
            if exclusive[k, clique].all() and len(clique) < _MOST_LEVELS:
                clique.append(k)
        if members := _verified(pool, [marks[k] for k in sorted(clique)]):
            pool.numbers[:] = [number for number in pool.numbers if number not in members]
            yield Indicators(tuple(table[number].name for number in members), _has_reference(pool, members))


def _is_an_indicator(column: Column) -> bool:
    return column.kind != "category" and len(column.distinct) == 2 and column.distinct.tolist() == [0, 1]


def _verified(pool: Pool, members: list[int]) -> list[int]:
    """Those that are a set beyond doubt."""
    if len(members) < 2 or not any(pool.table[number].incomplete for number in members):
        return []
    values = np.array([pool.table[number].values for number in members])
    gaps = np.isnan(values)
    values = values[:, ~gaps.any(axis=0)]
    rows, totals, counts = values.shape[1], values.sum(axis=0), values.sum(axis=1)
    if rows < FEWEST_ROWS or rows - counts.max() < LEAST_VARIETY:
        return []
    if np.count_nonzero(totals != 1) <= rows // ROWS_PER_MISTYPED:
        return members
    if np.count_nonzero(totals > 1) > rows // ROWS_PER_MISTYPED:
        return []
    by_chance = counts * (counts.sum() - counts) / rows
    together = (gaps == gaps[counts.argmax()]).all(axis=1)
    kept = together & (by_chance >= _OVERLAP_BY_CHANCE * (1 + np.count_nonzero(totals > 1)))
    return members if kept.all() else _verified(pool, [members[k] for k in np.flatnonzero(kept)])


def _has_reference(pool: Pool, members: list[int]) -> bool:
    """Whether so many rows have no mark that they must be at a level of their own."""
    marks = np.sum([pool.table[number].values for number in members], axis=0)
    return bool(np.count_nonzero(marks == 0) > np.count_nonzero(~np.isnan(marks)) // ROWS_PER_MISTYPED)
