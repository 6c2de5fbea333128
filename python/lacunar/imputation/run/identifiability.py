"""Patterns of gaps that leave something unidentified, or nearly so, however many rows there are."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.data.table import Table
from lacunar.formula.syntax import quote
from lacunar.imputation.model import ImputationModel, Target
from lacunar.native import Array, products

# Patterns are looked for on about this many rows, and confirmed on all.
_SCREENED_ROWS = 4000
_BY_CHANCE, _FEWEST_ROWS, _MOST_GROUPS = 1e-8, 10, 20
# Two columns are seldom together on less than this share of all rows, and of the rows of each.
_SELDOM, _SELDOM_FOR_EACH, _MOST_PAIRS = 0.35, 0.7, 10
# The share of a column's gaps that may lie outside the range of its observed rows.
_MANY_BEYOND = 0.25


def imputed_columns(model: ImputationModel, table: Table) -> list[Column]:
    """On the frame's rows."""
    columns = (on_the_frame(table, table[target.column]) for target in model.targets)
    return [column for column in columns if len(column.gaps)]


def causes(model: ImputationModel, table: Table) -> dict[int, str]:
    """For each column with such a pattern, what it is."""
    columns = [column for column in imputed_columns(model, table) if len(column.distinct) > 1]
    # A skip pattern is never asked by design, and its gaps are not drawn.
    skipped = {table[skip.column].name for skip in model.skips}
    found = {
        name: f"only the rows where {condition} show {name!r}"
        for condition, names in never_asked(model, table, columns).items()
        for name in names
        if name not in skipped
    }
    for first, second in never_together(model, table, [one for one in columns if one.name not in skipped]):
        found |= dict.fromkeys((first, second), f"no row has both {first!r} and {second!r}")
    return {
        one.column: found[table[one.column].name] for one in model.targets if table[one.column].name in found
    }


def seldom_together(
    model: ImputationModel, table: Table, without: Collection[int] = ()
) -> dict[tuple[int, int], float]:
    """The pairs of columns whose relation has far less information than either's mean; the worst first.

    Each comes with the share of that information, which is how much of its start a sweep forgets.
    """
    rows, targets = table.frame.rows, (one.column for one in model.targets if one.column not in without)
    numbers = [number for number in targets if len(table[number].gaps) and len(table[number].distinct) > 1]
    if sum(sorted(len(table[number].gaps) for number in numbers)[-2:]) <= (1 - _SELDOM) * rows:
        return {}
    seen = np.isfinite(_screened(table, [table[number] for number in numbers]))
    both = products(seen, seen) / seen.shape[1]
    limits = np.minimum(_SELDOM, _SELDOM_FOR_EACH * np.minimum.outer(*2 * [np.diag(both)]))
    pairs = sorted(np.argwhere(np.triu(both < limits, 1)).tolist(), key=lambda pair: both[*pair])
    return {
        (numbers[i], numbers[j]): float(both[i, j] / max(both[i, i], both[j, j]))
        for i, j in pairs[:_MOST_PAIRS]
    }


def on_the_frame(table: Table, column: Column) -> Column:
    """Without the rows that were added to matched sets."""
    rows = table.frame.rows
    return column if table.rows == rows else replace(column, values=column.values[:rows])


def _screened(table: Table, columns: list[Column]) -> Array:
    """Columns by some of the rows."""
    rows = np.linspace(0, table.frame.rows - 1, min(table.frame.rows, _SCREENED_ROWS)).astype(int)
    return np.array([column.values[rows] for column in columns])


def _rows_per_subject(model: ImputationModel, table: Table) -> float:
    """A subject's rows are often missing together, so they count as one."""
    return 1.0 if model.subjects is None else table.frame.rows / len(table[model.subjects].distinct)


def never_asked(model: ImputationModel, table: Table, columns: list[Column]) -> dict[str, list[str]]:
    """The columns that one group never shows, by the condition that leaves that group out."""
    if not columns:
        return {}
    clusters = None if model.subjects is None else table[model.subjects].name
    given = (on_the_frame(table, table[number]) for number in table.numbers.values())
    groupers = [one for one in given if one.name != clusters and _has_few_values(one)]
    groups = [(place, value) for place, one in enumerate(groupers) for value in one.distinct]
    if not groups:
        return {}
    values = _screened(table, groupers)
    members = [values[place] == value for place, value in groups]
    answers = products(members, np.isfinite(_screened(table, columns)))
    found: dict[str, list[str]] = defaultdict(list)
    for which, column in enumerate(columns):
        is_gap, sizes = np.isnan(column.values), {}
        silent = [groups[k] for k in np.flatnonzero(answers[:, which] == 0)]
        for place in dict.fromkeys(place for place, _ in silent):
            grouper = groupers[place]
            levels = [
                value for own, value in silent if own == place and is_gap[grouper.values == value].all()
            ]
            inside = np.isin(grouper.values, levels)
            size = inside.sum() / rows_per_unit(model, table, is_gap)
            # If no level shows it, the two are never together, and neither is a filter of the other.
            is_a_filter = 0 < len(levels) < len(grouper.distinct)
            if (
                is_a_filter
                and size >= _FEWEST_ROWS * len(levels)
                and is_gap[~inside].mean() ** size < _BY_CHANCE
            ):
                sizes[_outside(grouper, levels)] = size
        if sizes:
            found[max(sizes, key=sizes.__getitem__)].append(column.name)
    return found


def beyond_the_observed(model: ImputationModel, table: Table, target: Target) -> tuple[str, float] | None:
    """A complete predictor on which many of its gaps lie outside its observed rows, with their share."""
    read = {number for part in target.parts for number in part.conditional.design.columns}
    given = (table[number] for number in table.numbers.values() if number in read)
    columns = [one for one in given if not (one.levels or len(one.gaps) or _has_few_values(one))]
    values = _screened(table, [table[target.column], *columns])
    is_gap, values = np.isnan(values[0]), values[1:]
    if not columns or is_gap.all() or not is_gap.any():
        return None
    seen, gaps = values[:, ~is_gap], values[:, is_gap]
    counts = ((gaps < seen.min(axis=1)[:, None]) | (gaps > seen.max(axis=1)[:, None])).sum(axis=1)
    share, size = counts.max() / is_gap.sum(), counts.max() / _rows_per_subject(model, table)
    is_plain = share > _MANY_BEYOND and size >= _FEWEST_ROWS and is_gap.mean() ** size < _BY_CHANCE
    return (columns[counts.argmax()].name, float(share)) if is_plain else None


def rows_per_unit(model: ImputationModel, table: Table, is_gap: Mask) -> float:
    """How many rows count as one: a cluster's all, if its rows are always missing together."""
    if model.subjects is None:
        return 1.0
    clusters = np.unique(table[model.subjects].values[: len(is_gap)], return_inverse=True)[1]
    shares = np.bincount(clusters, is_gap) / np.bincount(clusters)
    # The design effect: the clusters' size, times the share of the gaps' variance that lies between them.
    size, between = _rows_per_subject(model, table), shares[clusters].var() / max(is_gap.var(), 1e-12)
    return max(size * float(between), 1.0)


def _outside(grouper: Column, levels: list[float]) -> str:
    labels = [f"{one:g}" if isinstance(one, float) else repr(one) for one in map(grouper.label, levels)]
    name = quote(grouper.name)
    return f"{name} != {labels[0]}" if len(labels) == 1 else f"{name} not in [{', '.join(labels)}]"


def _has_few_values(column: Column) -> bool:
    return (
        len(np.unique(column.values[:100])) <= _MOST_GROUPS + 1 and 1 < len(column.distinct) <= _MOST_GROUPS
    )


def never_together(model: ImputationModel, table: Table, columns: list[Column]) -> list[tuple[str, str]]:
    if len(columns) < 2:
        return []
    seen = np.isfinite(_screened(table, columns))
    pairs = []
    for first, second in np.argwhere(np.triu(products(seen, seen) == 0, 1)):
        a, b = (np.isfinite(columns[place].values) for place in (first, second))
        expected = a.sum() * b.mean() / _rows_per_subject(model, table)
        if not (a & b).any() and np.exp(-expected) < 1e3 * _BY_CHANCE:
            pairs.append((columns[first].name, columns[second].name))
    return pairs
