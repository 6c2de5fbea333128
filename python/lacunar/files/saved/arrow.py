"""A user's frame as Arrow bytes, with what it takes to get the same frame back."""

from typing import Any

import pandas as pd

from lacunar.data.frames import Frame
from lacunar.errors import DataError, require


def to_bytes(frame: Frame) -> tuple[bytes, dict[str, Any]]:
    """The frame as an Arrow stream, and the JSON details that `from_bytes` needs beside it."""
    pa = require("pyarrow", "files")
    native, details = frame.native, {"library": type(frame.native).__module__.partition(".")[0]}
    if isinstance(native, pd.DataFrame):
        table, details = _from_pandas(pa, native)
    elif details["library"] == "polars":
        table = native.to_arrow()
    else:
        table = native.unify_dictionaries()
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes(), details


def _from_pandas(pa: Any, native: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
    """Arrow names columns by unique text, and forgets how pandas stored text."""
    numbered = native.set_axis([f"{place}: {label}" for place, label in enumerate(native.columns)], axis=1)
    numbered.attrs = {}
    for label, (_, series) in zip(native.columns, numbered.items(), strict=True):
        try:
            pa.array(series, from_pandas=True) if series.dtype == object else None
        except (pa.ArrowException, OverflowError):
            raise DataError(
                f"Column {label!r} mixes types, so it cannot be saved. Convert it with .astype(str)."
            ) from None
    labels = [
        label if isinstance(label, str | int | float | tuple) else str(label)
        for label in native.columns.tolist()
    ]
    details = {"library": "pandas", "labels": labels, "storage": list(map(_storage, native.dtypes))}
    return pa.Table.from_pandas(numbered), details


def _storage(dtype: Any) -> str | None:
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return f"string[{dtype.storage}]"
    return "arrow" if isinstance(dtype, pd.ArrowDtype) else "object" if dtype == "object" else None


def from_bytes(content: bytes, details: dict[str, Any]) -> Any:
    """The frame again, in its own library."""
    table = require("pyarrow", "files").ipc.open_stream(content).read_all()
    table.validate(full=True)
    if details["library"] == "polars":
        return require("polars", "files").from_arrow(table)
    if details["library"] != "pandas":
        return table
    frame = table.to_pandas(integer_object_nulls=True)
    for place, storage in enumerate(details["storage"]):
        if storage == "arrow":
            frame.isetitem(place, pd.arrays.ArrowExtensionArray(table.column(place)))
        elif storage is not None:
            frame.isetitem(place, frame.iloc[:, place].astype(storage))
    return frame.set_axis(
        pd.Index([tuple(label) if isinstance(label, list) else label for label in details["labels"]]), axis=1
    )
