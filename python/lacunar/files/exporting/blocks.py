"""A table to be written, in blocks of rows, so that the whole need never be in memory."""

import decimal
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Series
from lacunar.errors import DataError, listed, require
from lacunar.imputation.completed import Completed
from lacunar.imputation.imputations import Imputations
from lacunar.native import Progress

# Small data sets are joined up to this many cells, so that each block is worth a call.
_CELLS = 500_000
_WHOLE = ("integer", "boolean")
NUMBERS = (*_WHOLE, "floating", "mixed-integer-float", "decimal", "empty")
MOMENTS, DURATIONS = ("datetime", "datetime64", "date"), ("timedelta", "timedelta64")


@dataclass
class Blocks:
    """A long table in parts of one shape: the data as given, and then each completed data set."""

    # Gives a part from its number, as a frame of any library.
    part: Callable[[int], Any]
    parts: int = 1
    # By imputed column, all the labels that it may get.
    imputed: Mapping[str, tuple[object, ...]] = field(default_factory=dict)
    # The `attrs` and the index of the data, if they are a pandas frame.
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    index: "pd.Index[Any] | None" = None
    progress: bool | None = None

    @classmethod
    def of_a_table(cls, frame: Any) -> "Blocks":
        return cls(lambda _: _with_text_names(frame))

    @classmethod
    def of_imputations(cls, imps: Imputations, progress: bool | None) -> "Blocks":
        if not isinstance(imps, Completed):
            frame, table = imps._setup.table.frame, imps._setup.table
            imputed = {table[number].name: table[number].levels for number in imps._setup.imputed}
        elif (data_sets := imps._data_sets).have_the_same_rows:
            frame, imputed = (
                data_sets.frames[0],
                {name: data_sets.read(name)[0][0].levels for name in imps._imputed},
            )
        else:
            return cls.of_a_table(_with_index_columns(imps.to_long()))

        def part(number: int) -> Any:
            return _with_text_names(_with_index_columns(imps._long(range(number, number + 1))))

        attrs = getattr(frame.native, "attrs", {})
        return cls(part, len(imps) + 1, imputed, attrs, frame.index, progress)

    @cached_property
    def first(self) -> pd.DataFrame:
        """The first part."""
        return as_pandas(self.part(0))

    @property
    def rows(self) -> int:
        return self.parts * len(self.first)

    def sample(self, name: str) -> Series:
        """The observed values of a column, and any others that imputing gives it."""
        column = self.first[name].dropna()
        return (
            pd.concat([column, self._completed[name]], ignore_index=True) if name in self.imputed else column
        )

    @cached_property
    def _completed(self) -> pd.DataFrame:
        return as_pandas(self.part(1))[list(self.imputed)]

    def native(self) -> Iterator[list[Any]]:
        """Yields a few whole parts at a time, each in its own library."""
        size = max(_CELLS // max(self.first.size, 1), 1)
        with Progress(self.progress, "Writing", "data set") as bar:
            bar.expect(self.parts)
            for start in range(0, self.parts, size):
                yield [self.part(number) for number in range(start, min(start + size, self.parts))]
                bar(min(start + size, self.parts))

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for parts in self.native():
            yield (
                pd.concat(list(map(as_pandas, parts)), ignore_index=True)
                if len(parts) > 1
                else as_pandas(parts.pop())
            )


def _with_index_columns(part: Any) -> Any:
    """Moves a named index into the columns, as it often holds the subjects' identifiers."""
    if not isinstance(part, pd.DataFrame):
        return part
    for level, name in reversed(list(enumerate(part.index.names))):
        if name is not None and name not in part.columns:
            part.insert(2, name, part.index.get_level_values(level))
    return part


def _with_text_names(frame: Any) -> Any:
    if not isinstance(frame, pd.DataFrame):
        return frame
    frame = frame.copy(deep=False)
    frame.columns, frame.index, frame.attrs = pd.Index(map(str, frame.columns)), pd.RangeIndex(len(frame)), {}
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"Several columns share the name {listed(repeated)}. Rename or drop all but one.")
    return frame


def as_pandas(native: Any) -> pd.DataFrame:
    """Converts column by column, as polars' own conversion needs pyarrow and rounds long integers."""
    if isinstance(native, pd.DataFrame):
        backed = (name for name, dtype in native.dtypes.items() if isinstance(dtype, pd.ArrowDtype))
        others = {
            name: _without_arrow(native[name]) for name in backed if native[name].dtype.kind not in "fiub"
        }
        return native.assign(**others) if others else native  # type: ignore[arg-type]
    import narwhals.stable.v2 as nw

    columns: dict[str, Any] = {}
    for series in nw.from_native(native, eager_only=True).iter_columns():
        dtype, is_polars = series.dtype, series.implementation.is_polars()
        is_half = str(getattr(series.to_native(), "type", "")) == "halffloat"
        if (
            is_half
            or dtype.is_float()
            or (dtype in (nw.Datetime, nw.Duration) and not getattr(dtype, "time_zone", None))
        ):
            columns[series.name] = series.to_numpy()
        elif dtype == nw.Boolean or (dtype.is_integer() and "128" not in str(dtype)):
            values = series.fill_null(False if dtype == nw.Boolean else 0).to_numpy()
            masked = pd.arrays.BooleanArray if dtype == nw.Boolean else pd.arrays.IntegerArray
            columns[series.name] = masked(np.array(values), np.array(series.is_null().to_numpy()))
        elif dtype == nw.Enum or (dtype == nw.Categorical and not is_polars):
            columns[series.name] = pd.Categorical(series.to_list(), series.cat.get_categories().to_list())
        else:
            columns[series.name] = pd.Series(series.to_list(), dtype=object)
    return pd.DataFrame(columns, copy=False)


def _without_arrow(column: Series) -> Series:
    """Converts a column from its Arrow type, since pandas cannot even select the rows of some."""
    pa = require("pyarrow", "files")
    values = pa.array(column.array)
    is_category = pa.types.is_dictionary(values.type)
    found: Series = values.to_pandas() if is_category else pd.Series(values.to_pylist(), dtype=object)
    return found


def plain(column: Series) -> Series:
    """Returns a column's values in place of a category's codes or a sparse array."""
    if isinstance(column.dtype, pd.SparseDtype):
        return pd.Series(np.asarray(column), column.index)
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def holds(name: str, observed: Series) -> str:
    """pandas' word for a column's values, such as "integer" or "string". It refuses what no cell can hold."""
    values = plain(observed)
    if values.dtype.kind in "fiubMm":
        return {"f": "floating", "b": "boolean", "M": "datetime", "m": "timedelta"}.get(
            values.dtype.kind, "integer"
        )
    objects = values.to_numpy(dtype=object)
    found = pd.api.types.infer_dtype(objects)
    if found not in (*NUMBERS, *MOMENTS, *DURATIONS, "string"):
        is_compound = (
            isinstance(value, bytes | complex) or pd.api.types.is_list_like(value) for value in objects
        )
        if any(is_compound):
            raise DataError(
                f"Column {name!r} holds lists, bytes or other values that do not fit in a cell. Convert it "
                "to text, leave it out, or export to .parquet."
            )
    return found


def loses_digits(kind: str, observed: Series, most_digits: int | None = None) -> bool:
    """Whether a column of this `kind` has numbers that a float would round."""
    if kind == "integer" and len(observed):
        largest = max(int(plain(observed).max()), -int(plain(observed).min()))
        return largest > (2**53 if most_digits is None else 10**most_digits - 1)
    return kind == "decimal" and any(
        decimal.Decimal(f"{float(value):.15g}") != value for value in observed.unique()
    )


def as_moments(column: Series) -> Series:
    """Converts a column to pandas' own timestamps, which keep their zone, or to its durations."""
    column = plain(column)
    if column.dtype.kind in "mM":
        return column
    objects = np.where(column.isna(), np.array(None), column.to_numpy(dtype=object))
    example = next((value for value in objects if value is not None), None)
    if pd.api.types.infer_dtype([example]) in DURATIONS:
        return pd.Series(pd.to_timedelta(objects))
    if getattr(example, "tzinfo", None):
        return pd.Series(pd.to_datetime(objects, utc=True)).dt.tz_convert(example.tzinfo)  # type: ignore[union-attr]
    has_nanoseconds = any(getattr(value, "nanosecond", 0) for value in objects)
    return pd.Series(pd.to_datetime(objects) if has_nanoseconds else objects.astype("datetime64[us]"))


def texts_in(blocks: Blocks) -> dict[str, list[str]]:
    """Lists, for each column, its name and then its distinct texts."""
    texts = {}
    for name, column in blocks.first.items():
        values = (
            []
            if column.dtype.kind in "fiubmM"
            else [*column.to_numpy(dtype=object), *blocks.imputed.get(str(name), ())]
        )
        texts[str(name)] = [str(name), *dict.fromkeys(value for value in values if isinstance(value, str))]
    return texts


def first_that(test: Callable[[str], object], texts: dict[str, list[str]]) -> dict[str, str]:
    """Finds the first text that passes the test, in each column that has one."""
    found = {name: next(filter(test, distinct), None) for name, distinct in texts.items()}
    return {name: text for name, text in found.items() if text is not None}
