"""Columns of zeros and ones that mark the levels of one category, with or without its reference level."""

from collections.abc import Iterator

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.data.table import Recipe, Table
from lacunar.errors import series
from lacunar.formula import expr
from lacunar.imputation.resolve import correlations
from lacunar.imputation.resolve.identities.identity import Identity, Pool
from lacunar.imputation.resolve.identities.recodings import FEWEST_ROWS, LEAST_VARIETY, ROWS_PER_MISTYPED
from lacunar.native import Array, products

_MOST_LEVELS = 99
# Without the reference level, this many rows should have had two marks if the columns were unrelated.
_OVERLAP_BY_CHANCE = 12


def find(pool: Pool) -> Iterator[Identity]:
    """Each set's category becomes a working column, from which its indicators are derived."""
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
            yield from _as_one_category(pool, members)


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


def _as_one_category(pool: Pool, members: list[int]) -> Iterator[Identity]:
    table = pool.table
    _, is_unmarked, is_whole = _marks(members, table)
    # With no mark a row is at a last level, if many rows have none.
    unmarked = len(members) if is_unmarked.sum() > is_whole.sum() // ROWS_PER_MISTYPED else np.nan
    recipe = Recipe(lambda rows: _codes(members, unmarked, rows), members)
    codes, expects_gaps = _codes(members, unmarked, table), any(table[n].expects_gaps for n in members)
    names = [table[number].name for number in members]
    name = f"the category of {series(names) if len(names) <= 3 else f'{names[0]} to {names[-1]}'}"
    levels = tuple(range(1, max(int(np.nanmax(codes)) + 1, len(members)) + 1))
    category = table.add(Column(name, "category", codes, levels, expects_gaps=expects_gaps), recipe)
    for code, number in enumerate(members):
        pool.numbers.remove(number)
        value, text = expr.equal(expr.column(category), code), f"level {code + 1} of {name}"
        yield Identity(number, value, text, is_lookup=True, is_linear=True)


def _marks(members: list[int], table: Table) -> tuple[Array, Mask, Mask]:
    """By row: its level, where one mark shows it; whether it is known to have none; whether it has no gap."""
    values = np.array([table[number].values for number in members])
    marks, is_whole = np.nansum(values, axis=0), ~np.isnan(values).any(axis=0)
    return np.where(marks == 1, (values == 1).argmax(axis=0), np.nan), is_whole & (marks == 0), is_whole


def _codes(members: list[int], unmarked: float, table: Table) -> Array:
    codes, is_unmarked, _ = _marks(members, table)
    return np.where(is_unmarked, unmarked, codes)
