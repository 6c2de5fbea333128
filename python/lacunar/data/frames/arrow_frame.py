"""polars frames and pyarrow tables, through narwhals."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from lacunar.data.columns import Column, categories, from_series
from lacunar.data.frames.frame import Filled, Frame, as_objects, source_rows
from lacunar.errors import DataError


class ArrowFrame(Frame):
    @classmethod
    def of(cls, data: Any) -> "ArrowFrame":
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
        copy, columns = self._wrapped(self.widened(widened)), []
        for column, values in filled:
            series = copy[:, self.position(column.name)]
            if not series.dtype.is_float() and (rows := source_rows(column, values)) is not None:
                columns.append(series[rows])
                continue
            if not series.dtype.is_float():
                values = as_objects(column, values, getattr(series.dtype, "time_zone", None))
            new = nw.new_series(column.name, values, backend=series.implementation).cast(series.dtype)
            columns.append(series.scatter(column.gaps.tolist(), new))
        return copy.with_columns(columns).to_native()

    def stack(self, copies: Sequence[Any], extra: Mapping[str, Any]) -> Any:
        long = nw.concat([self._wrapped(copy) for copy in copies])
        added = [nw.new_series(name, values, backend=long.implementation) for name, values in extra.items()]
        return long.with_columns(added)[[*extra, *self.names]].to_native()

    def gathered(self, sources: Mapping[str, Any]) -> Any:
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
