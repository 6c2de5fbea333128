"""A label beside its code, and a category beside the indicator of one of its levels."""

from collections.abc import Iterator

import numpy as np

from lacunar.data import correlations
from lacunar.data.columns import Column
from lacunar.formula import expr
from lacunar.formula.syntax import quote
from lacunar.imputation.resolve.choose.identities import writing
from lacunar.imputation.resolve.choose.identities.pool import Pool, arithmetic_error, variety
from lacunar.imputation.resolve.identity import Identity
from lacunar.native import Array, products

_MOST_LEVELS, _MOST_NUMBERS = 100, 20
FEWEST_ROWS, LEAST_VARIETY = 30, 10
# Two tests of one thing also agree on most rows, so fewer exceptions are forgiven than among measurements.
ROWS_PER_MISTYPED = 200
_PAIRS_OF_ROWS = 2000


def find(pool: Pool) -> Iterator[Identity]:
    discrete = [number for number in pool.numbers if 2 <= len(pool.table[number].distinct) <= _MOST_LEVELS]
    suspects = list(_suspects(pool, discrete)) if len(discrete) > 1 else []
    # Columns that are the same come before columns that say less.
    for result, source in sorted(suspects, key=lambda pair: _order(pool, *pair)):
        # The model itself imputes its outcome, so that is the one to keep.
        is_free = result in pool.numbers and result not in pool.spoken_for | pool.outcomes
        if is_free and source in pool.numbers and (identity := _verified(pool, result, source)):
            pool.numbers.remove(result)
            yield identity


def _suspects(pool: Pool, numbers: list[int]) -> Iterator[tuple[int, int]]:
    """Each result and source such that rows which share the source hardly ever differ in the result."""
    rows = correlations.some_rows(pool.table.rows)
    lags = range(1, min(len(rows), 2 + _PAIRS_OF_ROWS // len(rows)))
    if len(rows) < FEWEST_ROWS:
        return
    values = np.array([pool.table[number].values[rows] for number in numbers])
    changes = np.hstack([values - np.roll(values, lag, axis=1) for lag in lags])
    same, differs = 1.0 * (changes == 0), 1.0 * (np.abs(changes) > 0)
    seen = same + differs
    by_chance = products(differs, seen) * products(seen, same) / np.maximum(products(seen, seen), 1)
    for result, source in np.argwhere((products(differs, same) <= 0.15 * by_chance) & (by_chance >= 2)):
        if result != source:
            yield numbers[result], numbers[source]


def _order(pool: Pool, result: int, source: int) -> tuple[object, ...]:
    """A label is imputed and its code is derived, since a code's size may mean nothing."""
    first, second = pool.table[result], pool.table[source]
    says_less = len(first.distinct) != len(second.distinct)
    from_a_code = first.kind == "category" and second.kind != "category"
    loses_order = first.ordered and not second.ordered
    return says_less, from_a_code, loses_order, pool.unfitness(result, [result, source])


def _verified(pool: Pool, result: int, source: int) -> Identity | None:
    to, of = pool.table[result], pool.table[source]
    both = ~np.isnan(to.values + of.values)
    if both.sum() < max(FEWEST_ROWS, 3 * len(of.distinct)):
        return None
    counts = np.zeros((len(of.distinct), len(to.distinct)))
    np.add.at(
        counts, (of.distinct.searchsorted(of.values[both]), to.distinct.searchsorted(to.values[both])), 1
    )
    chosen, agreeing = counts.argmax(axis=1), counts.max(axis=1)
    mistyped = int(both.sum() - agreeing.sum())
    if (
        mistyped > both.sum() // ROWS_PER_MISTYPED
        or (agreeing <= 0.8 * counts.sum(axis=1)).any()
        or variety(to.values[both]) < LEAST_VARIETY * max(mistyped, 1)
    ):
        return None
    uses = np.bincount(chosen, minlength=len(to.distinct))
    has_label = "category" in (to.kind, of.kind)
    if (uses == 1).all() and (has_label or len(uses) <= _MOST_NUMBERS):
        return _one_to_one(pool, result, source, to.distinct[chosen])
    if len(uses) == 2 and uses.min() == 1 and (of.kind == "category" or len(chosen) <= _MOST_NUMBERS):
        return _lookup(pool, result, source, to.distinct[chosen])
    return None


def _one_to_one(pool: Pool, result: int, source: int, values: Array) -> Identity | None:
    to, of = pool.table[result], pool.table[source]
    if "category" not in (to.kind, of.kind):
        slope = float((values[-1] - values[0]) / (of.distinct[-1] - of.distinct[0]))
        constant, tolerance = float(values[0] - slope * of.distinct[0]), arithmetic_error(to)
        if np.abs(constant + slope * of.distinct - values).max() <= tolerance:
            value, text = writing.linear(pool.table, {source: slope}, constant)
            return Identity(result, value, text, tolerance, is_linear=True)
    return _lookup(pool, result, source, values)


def _lookup(pool: Pool, result: int, source: int, values: Array) -> Identity | None:
    """`values` has the result at each of the source's distinct values."""
    if source in pool.free_valued:
        return None
    to, of = pool.table[result], pool.table[source]
    pairs = [(float(at), float(value)) for at, value in zip(of.distinct, values, strict=True)]
    value = expr.total(
        *(expr.product(then, expr.equal(expr.column(source), at)) for at, then in pairs if then)
    )
    return Identity(result, value, _in_words(to, of, pairs), is_lookup=True, is_linear=of.kind == "category")


def _in_words(to: Column, of: Column, pairs: list[tuple[float, float]]) -> str:
    conditions = {at: f"{quote(of.name)} == {_shown(of, at)}" for at, _ in pairs}
    if to.kind == "category":
        return ", ".join(f"{_shown(to, then)} if {conditions[at]}" for at, then in pairs)
    return " + ".join(f"{writing.number(then)} * ({conditions[at]})" for at, then in pairs if then)


def _shown(column: Column, value: float) -> str:
    return repr(column.label(value)) if column.kind in ("category", "boolean") else writing.number(value)
