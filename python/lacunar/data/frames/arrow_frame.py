"""polars frames and pyarrow tables, through narwhals."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Positions, categories, from_series
from lacunar.data.frames.capacity import Capacity
from lacunar.data.frames.frame import Filled, Frame, as_objects, check_signable, source_rows
from lacunar.errors import DataError
from lacunar.native import Array


class ArrowFrame(Frame):
    @classmethod
    def of(cls, data: Any) -> "ArrowFrame":
        """A snapshot of any eager table that narwhals knows."""
        wrapped = nw.from_native(data, eager_only=True, pass_through=True)
        if not isinstance(wrapped, nw.DataFrame):
            raise DataError(
                f"Expected a pandas or polars DataFrame or a pyarrow Table, not {type(data).__name__}. "
                "Wrap it in pandas.DataFrame(...), or .collect() a lazy frame."
            )
        return cls(wrapped.clone().to_native(), wrapped.columns)

    def _wrapped(self, native: Any = None) -> Any:
        return nw.from_native(self.native if native is None else native, eager_only=True)

    def _series(self, name: str) -> Any:
        return self._wrapped()[:, self.position(name)]

    def read(self, name: str) -> Column:
        series = self._series(name)
        if series.dtype.is_numeric():
            values = np.array(_as_floats(series).to_numpy(), dtype=float)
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

    def _capacity(self, name: str) -> Capacity:
        return _capacity_of(self._series(name).dtype)

    def widened(self, names: frozenset[str], enlarged: frozenset[str] = frozenset()) -> Any:
        integers = {name for name in enlarged - names if self._series(name).dtype.is_integer()}
        for name in integers:
            if self._capacity(name).high > 2.0**63:
                check_signable(self.read(name))
        changed = names | enlarged
        cast = [self._series(name).cast(nw.Int64) for name in integers]
        cast += [_as_floats(self._series(name)) for name in changed - integers]
        copy = self._wrapped().clone().with_columns(cast).to_native()
        # A pyarrow table that came from pandas remembers the dtypes to go back to.
        if changed and (remembered := getattr(copy.schema, "pandas_metadata", None)):
            for column in remembered["columns"]:
                if column["name"] in integers:
                    flavour = "int64[pyarrow]" if column["numpy_type"].endswith("[pyarrow]") else "Int64"
                    column |= {"pandas_type": "int64", "numpy_type": flavour}
                elif column["name"] in changed:
                    column |= {"pandas_type": "float64", "numpy_type": "float64"}
            copy = copy.replace_schema_metadata(copy.schema.metadata | {b"pandas": json.dumps(remembered)})
        return copy

    def completed(
        self, filled: Filled, widened: frozenset[str], enlarged: frozenset[str] = frozenset()
    ) -> Any:
        copy, columns = self._wrapped(self.widened(widened, enlarged)), []
        for column, values in filled:
            series = copy[:, self.position(column.name)]
            if not series.dtype.is_float() and (rows := source_rows(column, values)) is not None:
                columns.append(series[rows])
                continue
            _capacity_of(series.dtype).check(column.name, series.dtype, values)
            zone = getattr(series.dtype, "time_zone", None)
            is_plain = series.dtype.is_float() and column.kind != "category"
            cells = values if is_plain else as_objects(column, values, zone)
            new = nw.new_series(column.name, cells, backend=series.implementation).cast(series.dtype)
            columns.append(_scattered(series, column.gaps, new))
        return copy.with_columns(columns).to_native()

    def with_numbers(self, name: str, values: Array) -> Frame:
        wrapped = self._wrapped()
        series = nw.new_series(name, values, backend=wrapped.implementation).fill_nan(None)
        return ArrowFrame.of(wrapped.with_columns(series).to_native())

    def with_levels(self, name: str, codes: Array, labels: Sequence[object]) -> Frame:
        wrapped, texts = self._wrapped(), list(map(str, labels))
        places = [None if np.isnan(code) else int(code) for code in codes]
        if wrapped.implementation.is_polars():
            values = [None if place is None else texts[place] for place in places]
            series = nw.new_series(name, values, nw.Enum(texts), backend=wrapped.implementation)
        else:
            pa = wrapped.implementation.to_native_namespace()
            array = pa.DictionaryArray.from_arrays(pa.array(places, pa.int32()), texts, ordered=True)
            series = nw.from_native(pa.chunked_array([array]), series_only=True).alias(name)
        return ArrowFrame.of(wrapped.with_columns(series).to_native())

    def renamed(self, names: Sequence[str]) -> Frame:
        return ArrowFrame(
            self._wrapped().rename(dict(zip(self.names, names, strict=True))).to_native(), names
        )

    def holding(self, column: Column) -> Frame:
        wrapped, series = self._wrapped(), self._series(column.name)
        if series.dtype in (nw.Enum, nw.Categorical) and column.kind == "category":
            if set(series.cat.get_categories().to_list()).issuperset(column.levels):
                return self
        elif len(column.gaps) < self.rows or _is_of_kind(series.dtype, column):
            return self
        dtype = _dtype_for(column)
        if column.declared and dtype == nw.String and wrapped.implementation.is_polars():
            dtype = nw.Enum(map(str, column.declared))
        values = [None] * self.rows if len(column.gaps) == self.rows else series.to_list()
        new = nw.new_series(column.name, values, dtype, backend=wrapped.implementation)
        return ArrowFrame(wrapped.with_columns(new).to_native(), self.names)

    def stack(self, copies: Sequence[Any], extra: Mapping[str, Positions]) -> Any:
        long = nw.concat([self._wrapped(copy) for copy in copies])
        added = [nw.new_series(name, values, backend=long.implementation) for name, values in extra.items()]
        return long.with_columns(added)[[*extra, *self.names]].to_native()

    def gathered(self, sources: Mapping[str, Positions]) -> Any:
        # The last row, which row -1 picks, is all gaps.
        nulls = (nw.when(nw.lit(False)).then(nw.col(name)).alias(name) for name in self.names)
        whole = nw.concat([self._wrapped(), self._wrapped()[:1].select(nulls)])
        columns = {name: whole[name][rows % (self.rows + 1)] for name, rows in sources.items()}
        return nw.from_dict(columns).to_native()

    def take(self, rows: Positions) -> Frame:
        return ArrowFrame(self._wrapped()[rows].to_native(), self.names)


def _dtype_for(column: Column) -> Any:
    if column.kind == "category":
        by_type = {str: nw.String, bool: nw.Boolean, int: nw.Int64}
        return by_type.get(type(column.levels[0]), nw.Float64)
    others = {"integer": nw.Int64, "boolean": nw.Boolean, "date": nw.Datetime, "duration": nw.Duration}
    return others.get(column.kind, nw.Float64)


def _is_of_kind(dtype: Any, column: Column) -> bool:
    if column.kind in ("number", "integer"):
        return bool(dtype.is_numeric())
    return bool(dtype == _dtype_for(column) or (column.kind == "date" and dtype == nw.Date))


def _as_floats(series: Any) -> Any:
    if series.implementation.is_pyarrow() and series.dtype.is_integer():
        # pyarrow would refuse to round an integer above 2^53, such as a long identifier.
        rounded = series.to_native().cast("float64", safe=False)
        return nw.from_native(rounded, series_only=True).alias(series.name)
    return series.cast(nw.Float64)


def _capacity_of(dtype: Any) -> Capacity:
    # narwhals gives a type's width only in its name.
    if sized := re.fullmatch(r"(Int|UInt|Float)(\d+)", str(dtype)):
        family, bits = sized[1], int(sized[2])
        return Capacity.of_floats(bits) if family == "Float" else Capacity.of_integers(bits, family == "Int")
    if getattr(dtype, "precision", None):
        return Capacity.of_decimals(dtype.precision, dtype.scale)
    return Capacity()


def _scattered(series: Any, rows: Positions, new: Any) -> Any:
    if series.dtype != nw.Decimal:
        return series.scatter(rows.tolist(), new)
    # Before 1.38, polars cannot set decimals in place.
    places = np.arange(len(series))
    places[rows] = len(series) + np.arange(len(rows))
    return nw.concat([series.to_frame(), new.alias(series.name).to_frame()])[:, 0][places]
