"""The columns that a frozen model reads, and how other rows' values are coded to match."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lacunar.analysis.prediction.data_sets import Copies, DataSets
from lacunar.data.columns import Column, Kind, categories, check_seen
from lacunar.data.frames import Frame
from lacunar.data.table import Completions, incomplete_error, recoded
from lacunar.errors import DataError, counted, listed, warn
from lacunar.native import Array
from lacunar.records import Record
from lacunar.remedies import arg


class ScoreColumn(Record):
    """A column as the training rows had it."""

    name: str
    kind: Kind
    # A category's labels.
    levels: tuple[object, ...] = ()
    # The only values that a numeric column may take, if the model treats them as levels.
    codes: tuple[float, ...] = ()
    # A value beyond these is far from the training rows.
    limits: tuple[float, float] = (-np.inf, np.inf)
    # If it may have no gaps, the role that forbids them.
    role: str | None = None
    # Its value on rows that lack the column, if they may: NaN for a gap.
    default: float | None = None

    @classmethod
    def of(cls, column: Column, is_coded: bool = False, role: str | None = None) -> "ScoreColumn":
        if column.kind == "category":
            return cls(column.name, column.kind, plain(column.levels), role=role)
        codes = tuple(column.distinct.tolist()) if is_coded else ()
        return cls(column.name, column.kind, (), codes, limits_of(column), role)

    @cached_property
    def _as_trained(self) -> Column:
        return Column(
            self.name, self.kind, np.array(self.codes or range(len(self.levels)), float), self.levels
        )

    def coded(self, column: Column) -> Array:
        """The values of other rows' column, in the training rows' codes."""
        if np.isinf(column.values).any():
            raise DataError(f"Column {self.name!r} has infinite values. Correct them, or make them missing.")
        if self.role and len(column.gaps):
            raise incomplete_error(column, self.role)
        if column.kind == "category":
            column = replace(column, levels=plain(column.levels))
            # A column that only helps to fill others does without a level that is new.
            column = with_levels_among(column, column.levels if self.default is None else self.levels)
        column = recoded(column, self._as_trained)
        if self.codes:
            check_seen(column, self._as_trained)
        return column.values


def plain(labels: Iterable[object]) -> tuple[object, ...]:
    """Labels as a file can hold them. Any other kind, such as an interval from `pd.cut`, becomes its text."""
    return tuple(label if isinstance(label, str | int | float) else str(label) for label in labels)


def with_levels_among(column: Column, labels: Collection[object]) -> Column:
    """A category with gaps for its other levels, and with only those that occur, as `recoded` needs it."""
    codes = [place if label in labels else -1 for place, label in enumerate(column.levels)]
    places = np.array([*codes, -1])[np.nan_to_num(column.values, nan=-1).astype(np.intp)]
    return replace(categories(column.name, places, list(column.levels)), declared=column.declared)


def limits_of(column: Column) -> tuple[float, float]:
    """Twice as far from the median as each extreme, which suits a skewed column too.

    They are rounded outwards, so that they do not give away the extremes.
    """
    seen = column.values[~np.isnan(column.values)]
    low, middle, high = (
        seen.min().item(),
        np.partition(seen, len(seen) // 2)[len(seen) // 2],
        seen.max().item(),
    )
    if low == high or column.is_two_valued:
        return low, high
    # A value that half the rows share, such as zero, need not be the least that is possible.
    margin, step = (high - low) / 50, 10.0 ** np.floor(np.log10((high - low) / 10))
    low, high = low - max(middle - low, margin), high + max(high - middle, margin)
    return float(np.floor(low / step) * step), float(np.ceil(high / step) * step)


def warn_of_far_values(name: str, values: Array, limits: tuple[float, float]) -> None:
    if len(far := values[(values < limits[0]) | (values > limits[1])]):
        warn(
            f"{name!r} is far outside the training data on {counted(len(far), 'row')}, with "
            f"{listed((float(f'{value:.6g}') for value in np.unique(far)), 3)}. Check its units, and codes "
            "that mean missing."
        )


def read(frame: Frame, columns: Sequence[ScoreColumn]) -> Array:
    """A frame's values with their gaps, as columns by rows."""
    values = np.empty((len(columns), frame.rows))
    for place, column in enumerate(columns):
        is_absent = column.default is not None and column.name not in frame.names
        values[place] = column.default if is_absent else column.coded(frame.read(column.name))
    return values


def check_filled(completions: Completions, numbers: Sequence[int]) -> None:
    table = completions.table
    if unfilled := [table[number].name for number in completions.unfilled(numbers)]:
        raise DataError(
            f"{listed(unfilled)} has missing values that were not imputed. Impute with it in the model "
            "or in " + arg.auxiliary + "."
        )


def read_completed(
    completions: Completions, columns: Sequence[ScoreColumn], which: int | None = None
) -> tuple[Copies, list[Array]]:
    """The same for the stacked data sets, or for one of them."""
    completions = completions.copy()
    table = completions.table
    numbers = [table.read(column.name) for column in columns]
    check_filled(completions, numbers)
    data = DataSets.of(completions)
    copies, stacked = (data if which is None else data.single(which)).stacked(numbers)
    return copies, [
        column.coded(replace(table[number], values=values))
        for column, number, values in zip(columns, numbers, stacked, strict=True)
    ]
