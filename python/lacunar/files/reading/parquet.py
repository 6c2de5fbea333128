"""Parquet files. Programs write them, so their values are checked but left as they are."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Series
from lacunar.errors import DataError, listed, require
from lacunar.files.reading import suspicions
from lacunar.files.reading.cells import as_declared, check_declared_text
from lacunar.files.reading.options import Options
from lacunar.files.reading.refusals import Refusals

LABELS = b"lacunar.labels"


def read(path: Path, options: Options) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "files")
    try:
        with path.open("rb") as file:
            table = parquet.ParquetFile(file, page_checksum_verification=True).read()
        frame = as_frame(table)
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        # The description of its columns is JSON, and damage to that can raise nearly anything.
        raise DataError(
            f"This could not be read as a Parquet file ({error}). It may be damaged or cut short."
        ) from error
    # A named index is a column to anyone who writes a formula.
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])
    frame = frame.reset_index(drop=True).rename(columns=str)
    if frame.columns.has_duplicates:
        raise DataError(
            f"Several columns share the name {listed(frame.columns[frame.columns.duplicated()])}."
        )
    options.check_columns(list(frame.columns))
    refusals = Refusals()
    for name in frame.columns:
        with refusals.of(name):
            frame[name] = _column(name, frame[name], options)
    refusals.raise_any()
    return frame


def as_frame(table: Any) -> pd.DataFrame:
    """Converts to pandas, keeping long integers beside a gap and the variable labels of an export."""
    table.validate(full=True)
    frame: pd.DataFrame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    if labels := (table.schema.metadata or {}).get(LABELS):
        frame.attrs["labels"] = json.loads(labels)
    return frame


def _column(name: str, column: Series, options: Options) -> Series:
    inferred = pd.api.types.infer_dtype(column)
    if inferred == "integer" and column.dtype == object:
        fits_a_float = column.dropna().abs().max() < 2**53
        column = column.astype(float) if fits_a_float else pd.Series(pd.array(column.tolist()))
    if inferred in ("string", "categorical") and (texts := options.missing_texts(name)):
        column = column.mask(column.isin(texts))
    if inferred == "string":
        checked = check_declared_text(
            name, column.fillna("").tolist(), replace(options, keep_default_na=False)
        )
        if options.is_numeric(name) or name in (options.date_format or ()):
            return checked
        # Spelling that differs only in stray spaces has not been seen yet.
        if not options.is_text(name) and column.nunique() > checked.nunique():
            suspicions.check_labels(name, column.dropna().unique())
        return column.where(column.notna(), np.nan)
    if inferred == "categorical" and not options.is_text(name):
        suspicions.check_labels(name, column.cat.categories)
    if column.dtype.kind in "fiu":
        column = column.mask(column.isin(options.missing_numbers(name)))
    return column if inferred == "categorical" else as_declared(name, column, options)
