"""From an Excel workbook to rows of cells."""

import datetime
import re
import warnings
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from lacunar.errors import DataError, counted, listed, require, suggest
from lacunar.files.reading.layout import Row
from lacunar.files.reading.numerals import Stored
from lacunar.files.reading.options import Options
from lacunar.remedies import arg


def worksheet_rows(path: Path, options: Options) -> list[Row]:
    """Cells become text, so that a sheet and the CSV saved from it are judged alike."""
    sheet = _choose(_load(path, values=True), options.sheet)
    cells = _filled(sheet)
    width, mark = max((cell.column for cell in cells), default=0), options.decimal or "."
    rows: dict[int, list[str]] = defaultdict(lambda: [""] * width)
    for cell in cells:
        rows[cell.row][cell.column - 1] = _text(cell, mark)
    if _has_formulas(path):
        _check_computed(sheet, _load(path, values=False)[sheet.title])
    # A value merged down a column belongs to each of its rows, though only the first stores it.
    for merged in sheet.merged_cells.ranges:
        if merged.min_col == merged.max_col <= width and merged.min_row in rows:
            for line in range(merged.min_row + 1, min(merged.max_row, max(rows)) + 1):
                rows[line][merged.min_col - 1] = rows[merged.min_row][merged.min_col - 1]
    lines = range(1, max(rows, default=0) + 1) if width == 1 else sorted(rows)
    return [Row(line, rows[line]) for line in lines]


def _filled(sheet: Any) -> list[Any]:
    """Lists a sheet's filled cells. openpyxl's iterators would make every cell up to the last styled one."""
    return [cell for cell in sheet._cells.values() if cell.value is not None]


def _load(path: Path, *, values: bool) -> Any:
    openpyxl = require("openpyxl", "files")
    # An open file, since openpyxl judges a path by its suffix.
    with path.open("rb") as file, warnings.catch_warnings():
        # It warns of styles and validation rules that it would not write back.
        warnings.simplefilter("ignore")
        try:
            return openpyxl.load_workbook(file, data_only=values, keep_links=False)
        except Exception as error:
            raise DataError(
                f"This is not a whole xlsx workbook ({error}). Save it again as xlsx or CSV."
            ) from error


def _choose(book: Any, wanted: str | int | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
        used = list(filter(_filled, visible))
        used = [sheet for sheet in used if not _is_prose(sheet)] or used
        if len(used) > 1:
            titles = [sheet.title for sheet in used]
            raise DataError(
                f"The sheets {listed(titles)} all hold data. Choose one, as in " + arg.sheet(titles[0]) + "."
            )
        if not used:
            raise DataError("There are no data: the workbook is empty. Check the export that produced it.")
        return used[0]
    if isinstance(wanted, str) and wanted in sheets:
        return sheets[wanted]
    if str(wanted).isdecimal() and int(wanted) < len(sheets):
        return book.worksheets[int(wanted)]
    raise DataError(f"There is no sheet {wanted!r}. {suggest(str(wanted), sheets)}")


def _is_prose(sheet: Any) -> bool:
    """A sheet of notes has only text, and at most one cell of it in a row."""
    cells = _filled(sheet)
    is_text = all(isinstance(cell.value, str) for cell in cells)
    return is_text and len({cell.row for cell in cells}) == len(cells)


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, float):
        is_whole = value.is_integer() and abs(value) < 1e15
        return str(int(value)) if is_whole else Stored(repr(value).replace(".", decimal))
    if (
        isinstance(value, datetime.datetime)
        and value.year == 1900
        and not re.search("[dy]", cell.number_format, re.I)
    ):
        # A time of more than 24 hours, in a format that shows only the clock.
        value = datetime.timedelta(days=require("openpyxl.utils.datetime", "files").to_excel(value))
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value).round("ms"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def _has_formulas(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)


def _check_computed(values: Any, formulas: Any) -> None:
    """A formula that no spreadsheet has calculated would otherwise pass for a missing value."""
    cells = (values[cell.coordinate] for cell in _filled(formulas) if cell.data_type == "f")
    # One that gives empty text has a type, though it has no value.
    if blank := [cell.coordinate for cell in cells if cell.value is None and cell.data_type == "n"]:
        raise DataError(
            f"The workbook stores no result for {counted(len(blank), 'formula')}, first in cell {blank[0]}. "
            "Open it in a spreadsheet and save it, so that they are calculated."
        )
