"""A user's frame as Arrow bytes, with what it takes to get the same frame back."""

import json
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Series
from lacunar.errors import DataError, require
from lacunar.files import conversion
from lacunar.files.saved import pandas_tables
from lacunar.native import Json


def to_bytes(native: Any) -> tuple[bytes, Json]:
    """The frame as an Arrow stream, and the JSON details that `from_bytes` needs beside it.

    It refuses a column that would not come back as it is.
    """
    content, details = _encoded(native)
    details = json.loads(json.dumps(details))
    if not _comes_back(native, content, details):
        for name, alone in _each_column(native):
            if not _comes_back(alone, *_encoded(alone)):
                raise conversion.unfit_error(name, _dtypes(alone)[0])
        raise DataError(
            "The data's row or column labels cannot be saved. Use .reset_index(), or make them text."
        )
    return content, details


def _each_column(native: Any) -> list[tuple[object, Any]]:
    if isinstance(native, pd.DataFrame):
        return [(name, column.reset_index(drop=True).to_frame(str(name))) for name, column in native.items()]
    return [(name, native.select([name])) for name in getattr(native, "column_names", None) or native.columns]


def _dtypes(native: Any) -> list[Any]:
    return list(native.dtypes if hasattr(native, "dtypes") else native.schema.types)


def _comes_back(native: Any, content: bytes, details: Json) -> bool:
    try:
        back = from_bytes(content, details)
    except MemoryError:
        raise
    except Exception:
        return False
    if not isinstance(native, pd.DataFrame):
        # The bytes are the table's own.
        return _dtypes(back) == _dtypes(native)
    pairs = [(one, other) for (_, one), (_, other) in zip(native.items(), back.items(), strict=True)]
    return (
        all(_same(*pair) for pair in pairs)
        and native.index.equals(back.index)
        and native.columns.equals(back.columns)
    )


def _same(one: Series, other: Series) -> bool:
    if one.dtype != other.dtype:
        return False
    if one.dtype != object:
        return isinstance(one.dtype, pd.ArrowDtype) or one.set_axis(other.index).equals(other)
    gaps = one.isna().to_numpy()
    if not np.array_equal(gaps, other.isna()):
        return False
    mine, theirs = one.to_numpy()[~gaps], other.to_numpy()[~gaps]
    if pd.api.types.infer_dtype(mine) != "mixed":
        return bool((mine == theirs).all())
    return all(type(a) is type(b) and repr(a) == repr(b) for a, b in zip(mine, theirs, strict=True))


def _encoded(native: Any) -> tuple[bytes, Json]:
    if isinstance(native, pd.DataFrame):
        table, details = pandas_tables.to_table(native)
    else:
        table, details = conversion.as_arrow(native), {"library": type(native).__module__.partition(".")[0]}
    if details["library"] == "polars":
        # Older releases of polars take an Enum back as a Categorical.
        enum = require("polars", "files").Enum
        details["enums"] = {name: list(one.categories) for name, one in native.schema.items() if one == enum}
    return conversion.to_stream(table), details


def from_bytes(content: bytes, details: Json) -> Any:
    """The frame again, in its own library."""
    table = conversion.from_stream(content)
    if details["library"] == "polars":
        polars = require("polars", "files")
        enums = {name: polars.Enum(levels) for name, levels in details.get("enums", {}).items()}
        return polars.from_arrow(table).cast(dict.fromkeys(enums, polars.String)).cast(enums)
    return pandas_tables.from_table(table, details) if details["library"] == "pandas" else table
