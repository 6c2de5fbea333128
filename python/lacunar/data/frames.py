"""Reading the user's frame by position, and giving it back completed, in its own type."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, categories, from_series
from lacunar.errors import DataError, listed, suggest
from lacunar.native import Array

Filled = Sequence[tuple[Column, Array]]


class Frame(ABC):
    """A snapshot of a pandas, polars or pyarrow table."""

    def __init__(self, native: Any, labels: Sequence[object]) -> None:
        self.native = native
        self.names = [str(label) for label in labels]
        self._places = {name: place for place, name in enumerate(self.names)}
        self._repeated = {name for place, name in enumerate(self.names) if self._places[name] != place}
        self.rows = len(native)
        if self.rows == 0:
            raise DataError("The data have no rows. Check the filter or the file that produced them.")

    def position(self, name: str) -> int:
        if name not in self._places:
            raise DataError(f"The data have no column {name!r}. {suggest(name, self.names)}")
        if name in self._repeated:
            raise DataError(f"Several columns share the name {name!r}. Rename or drop all but one.")
        return self._places[name]

    def exact_codes(self, column: Column) -> Any:
        """Ranks of a complete column's values. Long identifiers that floats would merge stay apart."""
        exact = column.kind == "integer" and np.abs(column.values).max() >= 2**53
        values = np.array(self._series(column.name).to_list(), dtype=object) if exact else column.values
        return np.unique(values, return_inverse=True)[1]

    def labels(self, name: str, rows: Any) -> list[object]:
        values = self._series(name).to_list()
        return [values[row] for row in rows]

    @abstractmethod
    def _series(self, name: str) -> Any: ...

    @abstractmethod
    def read(self, name: str) -> Column: ...

    @abstractmethod
    def has_gaps(self, name: str) -> bool:
        """Works on columns that cannot be read, too."""

    @abstractmethod
    def is_numeric(self, name: str) -> bool: ...

    @abstractmethod
    def widened(self, names: frozenset[str]) -> Any:
        """A copy in which these integer columns are floating."""

    @abstractmethod
    def completed(self, filled: Filled, widened: frozenset[str]) -> Any:
        """A `widened` copy with these values in the columns' gaps."""

    @abstractmethod
    def stack(self, copies: Sequence[Any], extra: Mapping[str, Any]) -> Any:
        """Copies one below another, after some extra columns."""

    def numbers(self, places: Sequence[int]) -> Array:
        """Numeric columns as a matrix, with NaN in gaps."""
        columns = [self.read(self.names[place]) for place in places]
        if text := [column.name for column in columns if column.kind == "category"]:
            raise DataError(f"{listed(text)} must hold numbers. Convert it, or name it as id=.")
        return np.array([column.values for column in columns]).T

    @abstractmethod
    def gathered(self, sources: Mapping[str, Any]) -> Any:
        """A new frame in which each column takes its own rows; row -1 is a gap."""

    @abstractmethod
    def take(self, rows: Any) -> "Frame": ...

    @property
    def index(self) -> Any:
        return pd.RangeIndex(self.rows)


def as_frame(data: Any, copy: bool = True) -> Frame:
    if isinstance(data, Frame):
        return data
    if isinstance(data, pd.DataFrame):
        return PandasFrame(
            data.copy(deep=copy and int(pd.__version__.split(".")[0]) < 3), data.columns.tolist()
        )
    import narwhals.stable.v2 as nw

    wrapped = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame):
        raise DataError(
            f"Expected a pandas or polars DataFrame or a pyarrow Table, not {type(data).__name__}. "
            "Wrap it in pandas.DataFrame(...), or .collect() a lazy frame."
        )
    return ArrowFrame(wrapped.clone().to_native(), wrapped.columns)


def _sources(column: Column, values: Array) -> Any:
    """Rows whose values complete the column, if each value was observed. Taking them keeps any dtype."""
    order = np.argsort(column.values)
    donors = order[np.searchsorted(column.values, values, sorter=order).clip(max=len(order) - 1)]
    rows = np.arange(len(order))
    rows[column.gaps] = donors
    return rows if np.array_equal(column.values[donors], values) else None


def _objects(column: Column, values: Array, zone: Any) -> Any:
    """New values of a column that is not floating."""
    if column.kind in ("date", "duration"):
        spans = np.round(values * 86400).astype("timedelta64[s]")
        if column.kind == "duration":
            return spans.tolist()
        moments = pd.DatetimeIndex(np.datetime64(0, "s") + spans)
        return (moments.tz_localize("UTC").tz_convert(zone) if zone else moments).to_pydatetime().tolist()
    return [column.label(value) for value in values]


class PandasFrame(Frame):
    def _series(self, name: str) -> Any:
        return self.native[self.native.columns[self.position(name)]]

    def read(self, name: str) -> Column:
        return from_series(name, self._series(name))

    def has_gaps(self, name: str) -> bool:
        return bool(self._series(name).isna().any())

    def is_numeric(self, name: str) -> bool:
        return self._series(name).dtype.kind in "fiu"

    def widened(self, names: frozenset[str]) -> Any:
        copy = self.native.copy()
        for name in names:
            if (series := self._series(name)).dtype.kind in "iu":
                floating = "double[pyarrow]" if isinstance(series.dtype, pd.ArrowDtype) else "Float64"
                copy.isetitem(self.position(name), series.array.astype(floating))
        return copy

    def completed(self, filled: Filled, widened: frozenset[str]) -> Any:
        copy = self.widened(widened)
        for column, values in filled:
            series = copy.iloc[:, self.position(column.name)]
            array = series.array
            if array.dtype.kind != "f" and (rows := _sources(column, values)) is not None:
                array = array.take(rows)
            else:
                array = array.copy()
                if array.dtype.kind != "f" and column.name not in widened:
                    values = _objects(column, values, getattr(array.dtype, "tz", None))
                array[column.gaps] = values
            copy.isetitem(self.position(column.name), pd.Series(array, copy.index, series.dtype))
        return copy

    def stack(self, copies: Sequence[Any], extra: Mapping[str, Any]) -> Any:
        return pd.concat([pd.DataFrame(extra), pd.concat(copies, ignore_index=True)], axis=1)

    def numbers(self, places: Sequence[int]) -> Array:
        block = self.native.iloc[:, places]
        if not all(dtype.kind in "biuf" for dtype in block.dtypes):
            return super().numbers(places)
        plain = all(isinstance(dtype, np.dtype) for dtype in block.dtypes)
        matrix: Array = (
            block.to_numpy()
            if plain and block.dtypes.nunique() == 1
            else block.to_numpy(float, na_value=np.nan)
        )
        return matrix

    def gathered(self, sources: Mapping[str, Any]) -> Any:
        columns = [self._series(name).reset_index(drop=True).reindex(rows) for name, rows in sources.items()]
        return pd.concat([column.reset_index(drop=True) for column in columns], axis=1)

    def take(self, rows: Any) -> Frame:
        return PandasFrame(self.native.iloc[rows], self.names)

    @property
    def index(self) -> Any:
        return self.native.index


class ArrowFrame(Frame):
    """polars and pyarrow, through narwhals."""

    def _wrapped(self, native: Any = None) -> Any:
        import narwhals.stable.v2 as nw

        return nw.from_native(self.native if native is None else native, eager_only=True)

    def _series(self, name: str) -> Any:
        return self._wrapped()[:, self.position(name)]

    def read(self, name: str) -> Column:
        import narwhals.stable.v2 as nw

        series = self._series(name)
        if series.dtype.is_numeric():
            values = np.array(series.cast(nw.Float64).to_numpy(), dtype=float)
            return Column(name, "integer" if series.dtype.is_integer() else "number", values)
        if series.dtype == nw.Enum or (
            series.dtype == nw.Categorical and not series.implementation.is_polars()
        ):
            # These two declare their levels, in an order of the user's choosing.
            labels = series.cat.get_categories().to_list()
            ordered = getattr(getattr(series.to_native(), "type", None), "ordered", False)
            return categories(name, pd.Index(labels).get_indexer(series.to_list()), labels, ordered)
        return from_series(name, pd.Series(series.to_list(), dtype=object))

    def has_gaps(self, name: str) -> bool:
        series = self._series(name)
        return bool(series.null_count() or (series.dtype.is_float() and series.is_nan().any()))

    def is_numeric(self, name: str) -> bool:
        return bool(self._series(name).dtype.is_numeric())

    def widened(self, names: frozenset[str]) -> Any:
        import narwhals.stable.v2 as nw

        floating = [self._series(name).cast(nw.Float64) for name in names]
        copy = self._wrapped().clone().with_columns(floating).to_native()
        # A pyarrow table that came from pandas remembers the dtypes to go back to.
        if names and (kept := getattr(copy.schema, "pandas_metadata", None)):
            for column in kept["columns"]:
                column |= (
                    {"pandas_type": "float64", "numpy_type": "float64"} if column["name"] in names else {}
                )
            copy = copy.replace_schema_metadata(copy.schema.metadata | {b"pandas": json.dumps(kept)})
        return copy

    def completed(self, filled: Filled, widened: frozenset[str]) -> Any:
        import narwhals.stable.v2 as nw

        copy, columns = self._wrapped(self.widened(widened)), []
        for column, values in filled:
            series = copy[:, self.position(column.name)]
            if not series.dtype.is_float() and (rows := _sources(column, values)) is not None:
                columns.append(series[rows])
                continue
            if not series.dtype.is_float():
                values = _objects(column, values, getattr(series.dtype, "time_zone", None))
            new = nw.new_series(column.name, values, backend=series.implementation).cast(series.dtype)
            columns.append(series.scatter(column.gaps.tolist(), new))
        return copy.with_columns(columns).to_native()

    def stack(self, copies: Sequence[Any], extra: Mapping[str, Any]) -> Any:
        import narwhals.stable.v2 as nw

        long = nw.concat([self._wrapped(copy) for copy in copies])
        added = [nw.new_series(name, values, backend=long.implementation) for name, values in extra.items()]
        return long.with_columns(added)[[*extra, *self.names]].to_native()

    def gathered(self, sources: Mapping[str, Any]) -> Any:
        import narwhals.stable.v2 as nw

        # Row -1 of this is all gaps.
        whole = nw.concat(
            [
                self._wrapped(),
                self._wrapped()[:1].select(
                    nw.when(nw.lit(False)).then(nw.col(n)).alias(n) for n in self.names
                ),
            ]
        )
        return nw.from_dict(
            {name: whole[name][rows % (self.rows + 1)] for name, rows in sources.items()}
        ).to_native()

    def take(self, rows: Any) -> Frame:
        return ArrowFrame(self._wrapped()[rows].to_native(), self.names)
