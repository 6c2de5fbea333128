"""Converting any library's table to an Arrow table, and that to and from bytes."""

import json
import re
from typing import Any

import pandas as pd

from lacunar.errors import DataError, require


def as_arrow(frame: Any) -> Any:
    """Converts a frame to an Arrow table. A pandas frame loses its index, and needs text for its names."""
    pa = require("pyarrow", "files")
    if isinstance(frame, pa.Table):
        return frame
    if not isinstance(frame, pd.DataFrame):
        # polars would hand over the addresses of Python objects.
        if unfit := [
            name for name, dtype in frame.schema.items() if "Object" in str(dtype) or "128" in str(dtype)
        ]:
            raise unfit_error(unfit[0], frame.schema[unfit[0]])
        return frame.to_arrow()
    try:
        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        if frame.shape[1] == 1:
            raise unfit_error(frame.columns[0], frame.dtypes.iloc[0]) from None
        for name in frame.columns:
            as_arrow(frame[[name]])
        raise
    described = table.schema.pandas_metadata
    for column, dtype in zip(described["columns"], frame.dtypes, strict=True):
        # pandas writes names for Arrow's rarer types that it cannot read.
        if isinstance(dtype, pd.ArrowDtype) and re.search(r"[<(]|view|binary\[\d", str(dtype)):
            column["numpy_type"] = "object"
    return table.replace_schema_metadata({b"pandas": json.dumps(described)})


def unfit_error(name: object, dtype: object) -> DataError:
    what = "mixes types, or holds objects" if str(dtype).lower() == "object" else f"has the type {dtype}"
    return DataError(
        f"Column {name!r} {what}, which this file cannot hold. Convert it to one type, such as text."
    )


def to_stream(table: Any) -> bytes:
    pa = require("pyarrow", "files")
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def from_stream(content: bytes) -> Any:
    table = require("pyarrow", "files").ipc.open_stream(content).read_all()
    table.validate(full=True)
    return table
