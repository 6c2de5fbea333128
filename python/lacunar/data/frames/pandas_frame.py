"""pandas frames."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Kind, Positions, from_series
from lacunar.data.frames.capacity import Capacity
from lacunar.data.frames.frame import Filled, Frame, as_objects, check_signable, source_rows
from lacunar.native import Array

_DTYPES = {
    "number": "float64",
    "integer": "Int64",
    "boolean": "boolean",
    "category": "object",
    "date": "datetime64[ns]",
    "duration": "timedelta64[ns]",
}


class PandasFrame(Frame):
    def _series(self, name: str) -> Any:
        return self.native[self.native.columns[self.position(name)]]

    def read(self, name: str) -> Column:
        return from_series(name, self._series(name))

    def has_gaps(self, name: str) -> bool:
        return bool(self._series(name).isna().any())

    def is_numeric(self, name: str) -> bool:
        return self._series(name).dtype.kind in "fiu"

    def _capacity(self, name: str) -> Capacity:
        return _capacity_of(self._series(name).dtype)

    def widened(self, names: frozenset[str], enlarged: frozenset[str] = frozenset()) -> Any:
        copy = self.native.copy()
        for name in enlarged:
            series = self._series(name)
            if series.dtype.kind == "u" and name not in names:
                check_signable(self.read(name))
            if series.dtype.kind not in "iu" or name not in names:
                copy.isetitem(self.position(name), series.array.astype(_with_64_bits(series.dtype)))
        for name in names:
            if (series := self._series(name)).dtype.kind in "iu":
                floating = "double[pyarrow]" if isinstance(series.dtype, pd.ArrowDtype) else "Float64"
                copy.isetitem(self.position(name), series.array.astype(floating))
        return copy

    def completed(
        self, filled: Filled, widened: frozenset[str], enlarged: frozenset[str] = frozenset()
    ) -> Any:
        copy = self.widened(widened, enlarged)
        for column, values in filled:
            series = copy.iloc[:, self.position(column.name)]
            array = series.array
            if array.dtype.kind != "f" and (rows := source_rows(column, values)) is not None:
                array = array.take(rows)
            else:
                _capacity_of(array.dtype).check(column.name, array.dtype, values)
                # A sparse array cannot be assigned to.
                array = np.array(array) if isinstance(array.dtype, pd.SparseDtype) else array.copy()
                if column.kind == "category" or (array.dtype.kind != "f" and column.name not in widened):
                    array[column.gaps] = as_objects(column, values, getattr(array.dtype, "tz", None))
                elif array.dtype.kind == "f":
                    # pandas 3 will not round to a shorter float by itself.
                    array[column.gaps] = values.astype(f"f{array.dtype.itemsize}")
                else:
                    array[column.gaps] = values
            copy.isetitem(self.position(column.name), pd.Series(array, copy.index, series.dtype))
        return copy

    def with_numbers(self, name: str, values: Array) -> Frame:
        return self._with(name, values)

    def with_levels(self, name: str, codes: Array, labels: Sequence[object]) -> Frame:
        dtype = pd.CategoricalDtype(list(labels), ordered=True)
        return self._with(
            name, pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(int), dtype=dtype)
        )

    def _with(self, name: str, values: Any) -> Frame:
        copy = self.native.copy()
        if name in self.names:
            copy.isetitem(self.position(name), values)
        else:
            copy[name] = values
        return PandasFrame(copy, copy.columns.tolist())

    def renamed(self, names: Sequence[str]) -> Frame:
        copy = self.native.copy(deep=False)
        copy.columns = pd.Index(names, dtype=object)
        return PandasFrame(copy, names)

    def holding(self, column: Column) -> Frame:
        series = self._series(column.name)
        if isinstance(series.dtype, pd.CategoricalDtype) and column.kind == "category":
            own = series.cat.categories.tolist()
            if set(own).issuperset(column.levels):
                return self
            joined = dict.fromkeys([*(column.declared or column.levels), *own])
            series = series.cat.set_categories(list(joined), ordered=series.cat.ordered or column.ordered)
        elif len(column.gaps) < self.rows or _is_of_kind(series.dtype, column.kind):
            return self
        elif column.declared:
            series = pd.Categorical([None] * self.rows, list(column.declared), column.ordered)
        else:
            series = pd.Series([None] * self.rows, self.index, _DTYPES[column.kind])
        copy = self.native.copy(deep=False)
        copy.isetitem(self.position(column.name), series)
        return PandasFrame(copy, self.names)

    def stack(self, copies: Sequence[Any], extra: Mapping[str, Positions]) -> Any:
        stacked = pd.concat([pd.DataFrame(extra), pd.concat(copies, ignore_index=True)], axis=1)
        stacked.attrs = dict(self.native.attrs)
        if all(name is None for name in self.index.names):
            return stacked
        return stacked.set_axis(self.index.take(np.tile(np.arange(self.rows), len(copies))))

    def numbers(self, places: Sequence[int]) -> Array:
        block = self.native.iloc[:, places]
        if not all(dtype.kind in "biuf" for dtype in block.dtypes):
            return super().numbers(places)
        plain = all(isinstance(dtype, np.dtype) for dtype in block.dtypes)
        is_uniform = plain and block.dtypes.nunique() == 1
        matrix: Array = block.to_numpy() if is_uniform else block.to_numpy(float, na_value=np.nan)
        return matrix

    def gathered(self, sources: Mapping[str, Positions]) -> Any:
        columns = [self._series(name).reset_index(drop=True).reindex(rows) for name, rows in sources.items()]
        return pd.concat([column.reset_index(drop=True) for column in columns], axis=1)

    def take(self, rows: Positions) -> Frame:
        return PandasFrame(self.native.iloc[rows], self.names)

    @property
    def index(self) -> Any:
        return self.native.index


def _is_of_kind(dtype: Any, kind: Kind) -> bool:
    if kind == "category":
        return pd.api.types.is_string_dtype(dtype)
    return (
        dtype.kind in {"number": "fiu", "integer": "fiu", "boolean": "b", "date": "M", "duration": "m"}[kind]
    )


def _capacity_of(dtype: Any) -> Capacity:
    if isinstance(dtype, pd.SparseDtype):
        return _capacity_of(dtype.subtype)
    if dtype.kind in "iu":
        return Capacity.of_integers(8 * dtype.itemsize, signed=dtype.kind == "i")
    if dtype.kind == "f":
        return Capacity.of_floats(8 * dtype.itemsize)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "precision"):
        return Capacity.of_decimals(dtype.pyarrow_dtype.precision, dtype.pyarrow_dtype.scale)
    return Capacity()


def _with_64_bits(dtype: Any) -> str:
    """Names the 64-bit dtype of the same flavour: NumPy's, nullable, sparse or Arrow's."""
    plain = "int64" if dtype.kind in "iu" else "float64"
    if isinstance(dtype, pd.ArrowDtype):
        return f"{plain}[pyarrow]"
    if isinstance(dtype, pd.SparseDtype):
        return f"Sparse[{plain}]"
    return plain if isinstance(dtype, np.dtype) else plain.capitalize()
