"""Clusters that the call does not name: an identifier that repeats, with columns constant within it."""

from collections.abc import Iterable

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.subjects import is_nested

_FEWEST_CLUSTERS, _SCREENED_ROWS = 13, 200
# The share of neighbouring clusters that must differ in a constant column. Bands of a number hardly ever do.
_CHANGES = 0.15


def constants_within(column: Column, others: Iterable[Column]) -> tuple[str, ...]:
    """The columns that show this one to mark clusters; none, if it does not."""
    if (
        column.kind not in ("category", "number", "integer")
        or (column.values[:50] % 1).any()
        or len(column.gaps)
    ):
        return ()
    if not _FEWEST_CLUSTERS <= len(column.distinct) <= len(column.values) / 1.5:
        return ()
    codes = column.distinct.searchsorted(column.values)
    some = np.flatnonzero(codes < max(_FEWEST_CLUSTERS, len(column.distinct) * _SCREENED_ROWS // len(codes)))
    found = (
        other
        for other in others
        if other.name != column.name
        and len(other.gaps) < len(codes)
        and _is_constant(codes[some], other.values[some])
    )
    return tuple(
        other.name for other in found if _belongs_to_clusters(codes, other, column.kind == "category")
    )


def _is_constant(codes: np.ndarray, values: np.ndarray) -> bool:
    seen = ~np.isnan(values)
    return not seen.any() or is_nested(codes[seen], values[seen])


def _belongs_to_clusters(codes: np.ndarray, other: Column, are_labels: bool) -> bool:
    seen = ~np.isnan(other.values)
    codes, values = codes[seen], other.values[seen]
    firsts = np.unique(codes, return_index=True)[1]
    # A column that is mostly one value would be constant by chance.
    repeats, agreement = len(codes) - len(firsts), np.mean(values == np.roll(values, len(values) // 2))
    if repeats * (1 - agreement) < _FEWEST_CLUSTERS or not is_nested(codes, values):
        return False
    steps = np.diff(values[firsts])
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    # A label that has a number of its own, and nothing else, is only written twice.
    is_a_recoding = len(other.distinct) == len(firsts) and not len(other.gaps)
    return not is_a_recoding and bool(are_labels or turns >= _CHANGES * len(firsts))
