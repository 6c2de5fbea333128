"""Writing a table as delimited text, Parquet or a workbook."""

import csv
import datetime
import decimal
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Series
from lacunar.errors import DataError, listed, require, warn

_FORMULA = re.compile(r"=|[\t\r]|@.|[-+](?![\d.,]*$|[-+]*$)", re.DOTALL)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767


def _texts(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Each column's name and distinct texts."""
    texts = {}
    for name in frame.columns:
        column = frame[name]
        values: Any = [] if column.dtype.kind in "fiubmM" else column.to_numpy(dtype=object)
        texts[name] = list(dict.fromkeys([name, *(value for value in values if isinstance(value, str))]))
    return texts


def _first(texts: dict[str, list[str]], test: Callable[[str], object]) -> dict[str, str]:
    """For each column that has one, a text that passes the test."""
    return {
        name: found
        for name, distinct in texts.items()
        if (found := next(filter(test, distinct), None)) is not None
    }


def write_csv(frame: pd.DataFrame, path: Path, sep: str = ",") -> None:
    """UTF-8 with every digit, and NA for a gap."""
    texts = _texts(frame)
    if risky := _first(texts, _FORMULA.match):
        warn(
            f"A spreadsheet may run text in {listed(risky)} as a formula, such as "
            f"{next(iter(risky.values()))[:40]!r}. It was written unchanged. For a spreadsheet, export "
            "to .xlsx, where text stays text."
        )
    if alike := [name for name, distinct in texts.items() if "NA" in distinct[1:]]:
        warn(
            f"The text 'NA' in {listed(alike)} cannot be told from a gap in this format. Export to "
            ".parquet or .dta."
        )
    # Some versions of Python leave a lone carriage return unquoted, and it would end the row.
    quoting: Any = csv.QUOTE_NONNUMERIC if _first(texts, lambda text: "\r" in text) else csv.QUOTE_MINIMAL
    # NA, because R takes an empty cell in a column of text for a category.
    frame.to_csv(
        path, sep=sep, index=False, na_rep="NA", lineterminator="\n", encoding="utf-8", quoting=quoting
    )


def write_tsv(frame: pd.DataFrame, path: Path) -> None:
    """As `write_csv`, with tabs."""
    write_csv(frame, path, "\t")


def write_parquet(frame: Any, path: Path) -> None:
    """Any library's table, with its types as they are."""
    import narwhals.stable.v2 as nw

    pyarrow, parquet = require("pyarrow", "files"), require("pyarrow.parquet", "files")
    try:
        if isinstance(frame, pd.DataFrame):
            table = pyarrow.Table.from_pandas(frame, preserve_index=False)
        else:
            table = nw.from_native(frame, eager_only=True).to_arrow()
        with path.open("wb") as file:
            parquet.write_table(table, file)
    except (pyarrow.ArrowException, OverflowError) as error:
        raise DataError(
            f"Parquet cannot hold a column ({error.args[-1]}). Convert it to one type."
        ) from error


def write_xlsx(frame: pd.DataFrame, path: Path) -> None:
    """One worksheet, in which text is never taken for a formula."""
    openpyxl = require("openpyxl", "files")
    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise DataError(
            f"A worksheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns, and this table has "
            f"{len(frame) + 1:,} and {frame.shape[1]:,}. Export to .csv or .parquet."
        )
    if unfit := _first(_texts(frame), lambda text: len(text) > _CELL_CHARACTERS or _NOT_IN_XML.search(text)):
        raise DataError(
            f"Text in {listed(unfit)} has control characters or is too long for a worksheet. "
            "Clean it, or export to .csv or .parquet."
        )
    columns = [[name, *_sheet_values(name, frame[name])] for name in frame.columns]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"

    def as_text(text: str) -> Any:
        # openpyxl would take these for formulas and error values.
        cell = openpyxl.cell.WriteOnlyCell(sheet, text)
        cell.data_type, cell.quotePrefix = "s", True
        return cell

    for row in zip(*columns, strict=True):
        sheet.append([as_text(v) if isinstance(v, str) and v.startswith(tuple("=#+-@")) else v for v in row])
    book.save(path)


def _sheet_values(name: str, column: Series) -> list[object]:
    values = [
        None if gap else value for value, gap in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
    if any(getattr(value, "tzinfo", None) for value in values):
        warn(f"A worksheet has no time zones, so column {name!r} was written as text.")
    return [_sheet_value(value) for value in values]


def _sheet_value(value: Any) -> object:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int):
        # A spreadsheet keeps 15 digits.
        return value if abs(value) < 10**15 else str(value)
    native = str | decimal.Decimal | datetime.date | datetime.time | datetime.timedelta | None
    return value if isinstance(value, native) and not getattr(value, "tzinfo", None) else str(value)
