"""Reading `between=`: what is known of where a column's gaps lie, as under a detection limit."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.data.steps import End, last_on_grid
from lacunar.data.subjects import Subjects
from lacunar.data.table import Recipe, Table
from lacunar.errors import DataError, ModelError
from lacunar.native import Array
from lacunar.remedies import setting

# A number, the name of a column, or no limit.
Limit: TypeAlias = float | str | None

_FEWEST_FOR_A_SHAPE, _SHARE_BELOW_ZERO = 30, 0.05


class Limits(NamedTuple):
    """By row. An end that is not known is infinite."""

    low: Array
    high: Array

    @classmethod
    def by_row(cls, table: Table, columns: tuple[int, int]) -> "Limits":
        """From the two columns that `read` made."""
        low, high = (table[number].values for number in columns)
        return cls(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))

    def beyond(self, value: float, side: int) -> bool:
        """Whether some row lies at or below this value (`side` -1), or at or above it (1)."""
        return bool((self.high <= value).any() if side < 0 else (self.low >= value).any())

    def are_negative(self) -> bool:
        """Whether they speak of negative values."""
        return bool(
            (
                (self.high < 0)
                | ((self.low < 0) & np.isfinite(self.low))
                | ((self.high == 0) & (self.low < 0))
            ).any()
        )

    def fit(self, step: tuple[float, float], lowest: End | None) -> bool:
        """Whether each row has room for a multiple of the step."""
        floor = last_on_grid(lowest, step, -1) if lowest else None
        inside = self.within((floor, None), step)
        return bool((inside.low <= inside.high).all())

    def within(self, bounds: tuple[float | None, float | None], step: tuple[float, float] | None) -> "Limits":
        """Narrowed to the bounds, and to multiples of a step that is a whole number."""
        low = np.maximum(self.low, -np.inf if bounds[0] is None else bounds[0])
        high = np.minimum(self.high, np.inf if bounds[1] is None else bounds[1])
        if step is None:
            return Limits(low, high)
        return Limits(np.ceil(low / step[0]) * step[0], np.floor(high / step[0]) * step[0])


def read(
    table: Table, column: Column, between: tuple[Limit, Limit], subjects: Subjects | None
) -> tuple[int, int]:
    """Two new columns of limits, NaN where there is none and where the value was observed.

    With `subjects`, the column has one value for each, which lies within the limits on all their rows.
    """
    if column.kind in ("category", "boolean"):
        raise ModelError(
            f"{column.name!r} holds categories, so " + setting.between + " does not apply. Convert it to "
            "numbers."
        )
    number = table.read(column.name)

    def in_rows(new: Table) -> Limits:
        return _of_gaps(new, new[number], between, subjects and subjects.among(new))

    found = _of_gaps(table, column, between, subjects)
    for end, side in zip(between, (-1, 1), strict=True):
        if isinstance(end, str):
            _check_observed(table, column, end, _values(table, column, end), side)
    return derive(table, found, in_rows, [number], [end for end in between if isinstance(end, str)])


def derive(
    table: Table, limits: Limits, in_rows: Callable[[Table], Limits], reads: list[int], names: list[str]
) -> tuple[int, int]:
    """Adds a column for each end. The other arguments are as in a `Recipe`."""
    return (
        table.derive("lower limit", limits.low, Recipe(lambda new: in_rows(new).low, reads, names)),
        table.derive("upper limit", limits.high, Recipe(lambda new: in_rows(new).high, reads, names)),
    )


def _of_gaps(table: Table, column: Column, between: tuple[Limit, Limit], subjects: Subjects | None) -> Limits:
    low, high = (_values(table, column, end) for end in between)
    refuse_rows(table, low > high, f"the lower limit for {column.name!r} is above the upper one")
    low, high = (
        np.where(np.isnan(column.values) & np.isfinite(limit), limit, np.nan) for limit in (low, high)
    )
    if subjects:
        low, high = _tightest(subjects, low, np.fmax), _tightest(subjects, high, np.fmin)
        refuse_rows(table, low > high, f"a subject's limits for {column.name!r} leave no room")
    return Limits(low, high)


def _values(table: Table, column: Column, end: Limit) -> Array:
    if not isinstance(end, str):
        return np.full(table.rows, np.nan if end is None else end)
    if end == column.name:
        raise ModelError(
            setting.between + f" for {end!r} names that column itself. Give its limits a column of their own."
        )
    # Not through the table, which refuses a column that is empty or has infinite values.
    limit = table.frame.read(end)
    if limit.kind == "category":
        raise DataError(f"As a limit for {column.name!r}, column {end!r} must hold numbers. Convert it.")
    return limit.values


def _tightest(subjects: Subjects, limit: Array, tighter: np.ufunc) -> Array:
    by_subject = np.full(len(subjects), np.nan)
    tighter.at(by_subject, subjects.codes, limit)
    return by_subject[subjects.codes]


def _check_observed(table: Table, column: Column, name: str, limit: Array, side: int) -> None:
    """A detection limit may stand on every row, with the observed values all on its other side."""
    observed = ~np.isnan(column.values)
    both = observed & np.isfinite(limit)
    excess = np.where(both, side * (column.values - np.where(both, limit, 0)), 0)
    if both.sum() > observed.sum() / 2 and (excess >= 0).all():
        return
    where = "below" if side < 0 else "above"
    refuse_rows(
        table,
        excess > 0,
        f"the observed {column.name!r} is {where} its limit {name!r}",
        "Correct one of them, or leave the limit empty where the value was observed.",
    )


def refuse_rows(table: Table, wrong: Mask, what: str, remedy: str = "Correct them.") -> None:
    """An error that names the `wrong` rows by their labels, if there are any."""
    if len(rows := np.flatnonzero(wrong[: table.frame.rows])):
        raise DataError(f"On {table.named_rows(rows)}, {what}. " + remedy)


def goes_below_zero(column: Column) -> bool:
    """Whether a column whose gaps are its lowest values is a logarithm or a z-score, and not an amount.

    Cut at a positive limit, neither shows a negative value. But only an amount's normal plot is straightened
    by a root. The line must also cross zero among the gaps.
    """
    from scipy.special import ndtr, ndtri

    if column.kind != "number" or len(column.distinct) < _FEWEST_FOR_A_SHAPE or column.distinct[0] < 0:
        return False
    detected = np.sort(column.values)[: len(column.values) - len(column.gaps)]
    scores = ndtri((len(column.gaps) + np.arange(len(detected)) + 0.5) / len(column.values))
    plain, root = np.corrcoef([scores, detected, np.sqrt(detected)])[0, 1:]
    slope, middle = np.polyfit(scores, detected, 1)
    return bool(plain > root and ndtr(-middle / slope) > _SHARE_BELOW_ZERO)
