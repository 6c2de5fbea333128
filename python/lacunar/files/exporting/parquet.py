"""Writing any library's table as Parquet, with its types as they are."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from lacunar.errors import DataError, require
from lacunar.files import conversion, reading
from lacunar.files.exporting.blocks import Blocks, plain


def write_parquet(blocks: Blocks, path: Path) -> None:
    pa, parquet = require("pyarrow", "files"), require("pyarrow.parquet", "files")
    # A completed part has a value in every imputed column, and so shows its type.
    example = _as_arrow(blocks.part(min(1, blocks.parts - 1)))
    for name in example.column_names:
        _check_round_trip(name, example.select([name]))
    metadata = example.schema.metadata or {}
    if labels := blocks.attrs.get("labels"):
        metadata = {**metadata, reading.parquet.LABELS: json.dumps(labels, default=str)}
    schema = example.schema.with_metadata(metadata)
    del example
    with path.open("wb") as file, parquet.ParquetWriter(file, schema, write_page_checksum=True) as writer:
        for parts in blocks.native():
            tables = (_as_arrow(part) for part in parts)
            writer.write_table(
                pa.concat_tables(part if part.schema.equals(schema) else part.cast(schema) for part in tables)
            )


def _as_arrow(frame: Any) -> Any:
    if not isinstance(frame, pd.DataFrame):
        return conversion.as_arrow(frame)
    frame = frame.copy(deep=False)
    for name, column in frame.items():
        levels = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else None
        if column.dtype == object and isinstance(next(iter(column.dropna()), None), set | frozenset):
            # Arrow would make lists of them, in no order.
            raise conversion.unfit_error(name, column.dtype)
        if isinstance(column.dtype, pd.SparseDtype):
            frame[name] = plain(column)
        elif isinstance(levels, pd.TimedeltaIndex):
            # As categories, they would come back as bare numbers.
            frame[name] = column.astype(levels.dtype)
        elif isinstance(levels, pd.IntervalIndex | pd.PeriodIndex):
            # Parquet has no categories of intervals, such as `pd.cut` makes.
            frame[name] = column.cat.rename_categories(levels.astype(str).astype(object))
    return conversion.as_arrow(frame)


def _check_round_trip(name: str, column: Any) -> None:
    """Writes a few rows of a column and reads them back, as some types can be written and not read."""
    pa, parquet = require("pyarrow", "files"), require("pyarrow.parquet", "files")
    sink, some = pa.BufferOutputStream(), column.slice(0, 1000)
    try:
        parquet.write_table(some, sink)
        back = parquet.read_table(pa.BufferReader(sink.getvalue()))
        reading.parquet.as_frame(back)
    except (pa.ArrowException, ValueError, TypeError, OverflowError, OSError) as error:
        raise DataError(
            f"Parquet cannot hold column {name!r}, of type {column.schema.types[0]} ({error}). Convert it to "
            "text."
        ) from None
