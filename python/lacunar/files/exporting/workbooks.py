"""Writing a table as one worksheet, in which text is never taken for a formula."""

import datetime
import errno
import math
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lacunar.atomic import check_room
from lacunar.data.columns import Series
from lacunar.errors import DataError, listed, require, warn
from lacunar.files.exporting.blocks import (
    DURATIONS,
    MOMENTS,
    Blocks,
    as_moments,
    first_that,
    holds,
    loses_digits,
    texts_in,
)

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_DIGITS, _ROWS_AT_ONCE = 15, 10_000
_END_OF_SHEET = b"</worksheet>"
# Spreadsheets count days from 1900, and disagree about its February.
_FIRST_DAY = pd.Timestamp("1900-03-01")


def write_xlsx(blocks: Blocks, path: Path) -> None:
    openpyxl, names = require("openpyxl", "files"), list(blocks.first.columns)
    if blocks.rows >= _SHEET_ROWS or len(names) > _SHEET_COLUMNS:
        raise DataError(
            f"A worksheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns, and this table has "
            f"{blocks.rows + 1:,} and {len(names):,}. Export to .csv or .parquet."
        )
    if unfit := first_that(
        lambda text: len(text) > _CELL_CHARACTERS or _NOT_IN_XML.search(text), texts_in(blocks)
    ):
        raise DataError(
            f"Text in {listed(unfit)} has control characters or is too long for a worksheet. "
            "Clean it, or export to .csv or .parquet."
        )
    converters = [_converter(name, blocks.sample(name)) for name in names]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"

    def as_cell(value: object) -> Any:
        if not (isinstance(value, str) and value.startswith(tuple("=#+-@"))):
            return value
        # openpyxl would take these for formulas and error values.
        cell = openpyxl.cell.WriteOnlyCell(sheet, value)
        cell.data_type, cell.quotePrefix = "s", True
        return cell

    with _spooling(sheet):
        sheet.append(list(map(as_cell, names)))
        for block in blocks:
            for first in range(0, len(block), _ROWS_AT_ONCE):
                rows = block.iloc[first : first + _ROWS_AT_ONCE]
                cells = (convert(rows[name]) for name, convert in zip(names, converters, strict=True))
                for row in zip(*cells, strict=True):
                    sheet.append(list(map(as_cell, row)))
        sheet.close()
        _check_spooled(sheet._writer.out)
        # book.save would leave its archive open after a failure.
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            openpyxl.writer.excel.ExcelWriter(book, archive).write_data()


@contextmanager
def _spooling(sheet: Any) -> Iterator[None]:
    """After a failure, closes and removes the temporary file in which openpyxl gathers a sheet's rows."""
    try:
        yield
    except BaseException as error:
        with suppress(Exception):
            sheet._rows.close()
        with suppress(Exception):
            sheet._writer.close()
        with suppress(Exception):
            sheet._writer.cleanup()
        # openpyxl writes through lxml if that is installed, whose errors are such as IO_ENOSPC.
        if type(error).__name__ == "SerialisationError":
            raise OSError(getattr(errno, str(error).removeprefix("IO_"), errno.EIO), str(error)) from error
        raise


def _check_spooled(path: str) -> None:
    """lxml overlooks a failure of its last write."""
    with Path(path).open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - len(_END_OF_SHEET), 0))
        if file.read() != _END_OF_SHEET:
            check_room(Path(path))
            raise OSError("The file was cut short")


def _converter(name: str, sample: Series) -> Callable[[Series], list[object]]:
    kind, as_text = holds(name, sample), loses_digits(holds(name, sample), sample, _DIGITS)
    if kind in (*MOMENTS, *DURATIONS) and (feature := _unsupported(as_moments(sample))):
        warn(f"A worksheet has no {feature}, so column {name!r} was written as text.")
        as_text = True

    def convert(column: Series) -> list[object]:
        column = as_moments(column) if kind in (*MOMENTS, *DURATIONS) else column
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return [None if gap else str(value) if as_text else _value(value, kind) for value, gap in pairs]

    return convert


def _unsupported(moments: Series) -> str | None:
    """Names what a worksheet lacks for these times, or returns `None` if it can hold them."""
    if getattr(moments.dt, "tz", None):
        return "time zones"
    if (moments != moments.dt.round("ms")).any():
        return "fractions of a millisecond"
    return "dates before 1900" if moments.dtype.kind == "M" and (moments < _FIRST_DAY).any() else None


def _value(value: Any, kind: str) -> object:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) or kind == "decimal":
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, int):
        return value if abs(value) < 10**_DIGITS else str(value)
    is_native = isinstance(value, str | datetime.date | datetime.time | datetime.timedelta)
    return value if is_native and not getattr(value, "tzinfo", None) else str(value)
