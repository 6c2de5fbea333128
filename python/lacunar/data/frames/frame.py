"""What is needed of a table, whichever library it comes from."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Positions
from lacunar.data.frames.capacity import Capacity
from lacunar.errors import DataError, counted, listed, suggest
from lacunar.native import Array
from lacunar.remedies import arg

Filled = Sequence[tuple[Column, Array]]


class Frame(ABC):
    """A snapshot of a pandas, polars or pyarrow table."""

    def __init__(self, native: Any, labels: Sequence[object]) -> None:
        self.native = native
        self.names = [str(label) for label in labels]
        self._places = {name: place for place, name in enumerate(self.names)}
        self._repeated = {name for place, name in enumerate(self.names) if self._places[name] != place}
        self.rows = len(native)
        # See `Column.proxy`.
        self.proxies: dict[str, Array] = {}
        if self.rows == 0:
            raise DataError("The data have no rows. Check the filter or the file that produced them.")

    @property
    def variable_labels(self) -> dict[str, str]:
        """What to call some columns in a table or a figure, from a pandas frame's `attrs["labels"]`.

        A label that could be taken for another column is left out.
        """
        given = getattr(self.native, "attrs", {}).get("labels")
        pairs = given.items() if isinstance(given, Mapping) else ()
        labels = {str(name): str(label).strip() for name, label in pairs if str(name) in self._places}
        uses = Counter([*labels.values(), *self.names])
        return {name: label for name, label in labels.items() if label and uses[label] == 1}

    def position(self, name: str) -> int:
        """The place of the one column with this name, from 0."""
        if name not in self._places and re.fullmatch(r"[\w.]+\(.+\)", name):
            raise DataError(f"The data have no column {name!r}. If that is an expression, compute it as one.")
        if name not in self._places:
            raise DataError(f"The data have no column {name!r}. {suggest(name, self.names)}")
        if name in self._repeated:
            raise DataError(f"Several columns share the name {name!r}. Rename or drop all but one.")
        return self._places[name]

    def exact_codes(self, column: Column) -> Positions:
        """Ranks a complete column's values. Long identifiers that floats would merge stay apart."""
        exact = column.kind == "integer" and np.abs(column.values).max() >= 2**53
        values = np.array(self._series(column.name).to_list(), dtype=object) if exact else column.values
        return np.unique(values, return_inverse=True)[1]

    def combinations(self, columns: Sequence[Column]) -> Positions:
        """Numbers the combinations of some complete columns' values, from zero up."""
        codes = np.zeros(self.rows, np.intp)
        for exact in map(self.exact_codes, columns):
            codes = np.unique(codes * (exact.max() + 1) + exact, return_inverse=True)[1]
        return codes

    def labels(self, name: str, rows: Iterable[int]) -> list[object]:
        """The column's values on these rows, as the user's library gives them."""
        values = self._series(name).to_list()
        return [values[row] for row in rows]

    @abstractmethod
    def _series(self, name: str) -> Any: ...

    @abstractmethod
    def read(self, name: str) -> Column:
        """The column as floats, with NaN in its gaps."""

    def readable_columns(self, without: Collection[object] = ()) -> Iterator[Column]:
        for name in (name for name in self.names if name not in without):
            try:
                yield self.read(name)
            except (TypeError, ValueError, OverflowError, NotImplementedError):
                # Such a column has its own error, for whoever asks for it.
                continue

    def empty_columns_error(self) -> DataError:
        """The refusal that names every wholly missing column."""
        empty = [column.name for column in self.readable_columns() if len(column.gaps) == self.rows]
        if len(empty) == 1:
            return DataError(f"Column {empty[0]!r} has no observed value. Leave it out.")
        return DataError(f"Columns {listed(empty, len(empty))} have no observed value. Leave them out.")

    def infinite_values_error(self) -> DataError:
        """The refusal that names every column with an infinite value."""
        found = [
            f"{column.name!r} has {counted(count, 'infinite value')}"
            for column in self.readable_columns()
            if (count := int(np.isinf(column.values).sum()))
        ]
        return DataError(
            f"Column {'; column '.join(found)}. "
            "Replace each with a finite value, or with NaN if it is unknown."
        )

    @abstractmethod
    def has_gaps(self, name: str) -> bool:
        """Whether the column has missing values. It works on columns that cannot be read, too."""

    @abstractmethod
    def is_numeric(self, name: str) -> bool:
        """Whether the column's dtype is one of numbers."""

    @abstractmethod
    def _capacity(self, name: str) -> Capacity: ...

    def outgrown(self, column: Column, values: Array) -> bool:
        """Whether any of `values`, of any shape, lies beyond the range of the column's dtype.

        A fraction within an integer type's range does not count: such a column is widened instead.
        """
        beyond = self._capacity(column.name).beyond(values)
        # The largest 64-bit integer rounds upwards as a float, but a donor's value is copied as it is.
        return len(beyond) > 0 and not np.isin(beyond, column.distinct).all()

    @abstractmethod
    def widened(self, names: frozenset[str], enlarged: frozenset[str] = frozenset()) -> Any:
        """A copy in which the integer columns in `names` are floating.

        Those in `enlarged` have 64 bits: signed integers if they stay integers, and otherwise floats.
        """

    @abstractmethod
    def completed(
        self, filled: Filled, widened: frozenset[str], enlarged: frozenset[str] = frozenset()
    ) -> Any:
        """A `widened` copy with these values in the columns' gaps."""

    @abstractmethod
    def with_numbers(self, name: str, values: Array) -> "Frame":
        """Returns a copy with this floating column at the end, or in place of one with its name."""

    @abstractmethod
    def with_levels(self, name: str, codes: Array, labels: Sequence[object]) -> "Frame":
        """Returns a copy with this ordered category, given as positions among its labels or NaN."""

    @abstractmethod
    def renamed(self, names: Sequence[str]) -> "Frame":
        """Returns a copy whose columns have these names, by position."""

    @abstractmethod
    def holding(self, column: Column) -> "Frame":
        """Returns the frame, or a copy, with a dtype that can hold this column's kind and levels.

        An empty column may have any dtype, and a few rows may not declare every category.
        """

    @abstractmethod
    def stack(self, copies: Sequence[Any], extra: Mapping[str, Positions]) -> Any:
        """Stacks the copies one below another, with the `extra` columns first."""

    def numbers(self, places: Sequence[int]) -> Array:
        """Numeric columns as a matrix, with NaN in gaps."""
        columns = [self.read(self.names[place]) for place in places]
        if text := [column.name for column in columns if column.kind == "category"]:
            raise DataError(f"{listed(text)} must hold numbers. Convert it, or name it as " + arg.id + ".")
        return np.array([column.values for column in columns]).T

    @abstractmethod
    def gathered(self, sources: Mapping[str, Positions]) -> Any:
        """A new frame in which each column takes its own rows; row -1 is a gap."""

    @abstractmethod
    def take(self, rows: Positions) -> "Frame":
        """A frame of these rows, in this order."""

    @property
    def index(self) -> "pd.Index[Any]":
        """The rows' labels: a pandas frame's index, or else their numbers from 0."""
        return pd.RangeIndex(self.rows)


def check_signable(column: Column) -> None:
    """Refuses to make a column of integers signed if an observed value would then wrap around."""
    Capacity.of_integers(64, signed=True).check(column.name, "a signed 64-bit integer", column.values)


def source_rows(column: Column, values: Array) -> Positions | None:
    """Rows whose values complete the column, if each value was observed. Taking them keeps any dtype."""
    order = np.argsort(column.values)
    donors = order[np.searchsorted(column.values, values, sorter=order).clip(max=len(order) - 1)]
    rows = np.arange(len(order))
    rows[column.gaps] = donors
    return rows if np.array_equal(column.values[donors], values) else None


def as_objects(column: Column, values: Array, zone: tzinfo | str | None) -> list[object]:
    """Converts new values of a column that is not floating to Python objects of its kind."""
    if column.kind in ("date", "duration"):
        spans = np.round(values * 86400).astype("timedelta64[s]")
        if column.kind == "duration":
            return list(spans.tolist())
        moments = pd.DatetimeIndex(np.datetime64(0, "s") + spans)
        return list((moments.tz_localize("UTC").tz_convert(zone) if zone else moments).to_pydatetime())
    return [column.label(value) for value in values]
