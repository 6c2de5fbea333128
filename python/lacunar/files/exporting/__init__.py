"""Handing imputations to R, Stata, SPSS and spreadsheets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from lacunar.atomic import PathLike, as_path, check_writable, replacing
from lacunar.errors import DataError, ModelError, listed, require
from lacunar.files.exporting import delimited, parquet, spss, stata, tables, workbooks
from lacunar.files.exporting.blocks import Blocks
from lacunar.imputation.imputations import Imputations
from lacunar.results.result import Result
from lacunar.results.result_frame import ResultFrame, of_tests
from lacunar.results.rubin import JointTest

# Each suffix has a writer, and the optional package that it needs.
_FORMATS: dict[str, tuple[Callable[[Blocks, Path], None], str | None]] = {
    ".csv": (delimited.write_csv, None),
    ".tsv": (delimited.write_tsv, None),
    ".parquet": (parquet.write_parquet, "pyarrow"),
    ".dta": (stata.write_dta, "pyreadstat"),
    ".sav": (spss.write_sav, "pyreadstat"),
    ".xlsx": (workbooks.write_xlsx, "openpyxl"),
}


def export(
    imps: Imputations | Result | JointTest | pd.DataFrame, path: PathLike, *, progress: bool | None = None
) -> None:
    """Writes imputations for other software, or a table of results for a manuscript.

    Imputations are written as `imps.to_long()`, ready for mice's `as.mids`, for Stata's `mi import ice` or
    for SPSS. Data that `read` took from Stata, SPSS or SAS keep their codes, labels, formats and kinds of
    missing value in .dta and .sav. One data set is written at a time, and an earlier file is replaced only
    once the new one is whole.

    Args:
        imps: Imputations, a fit, a test, or a table such as `describe` or `marginal` gives.
        path: Ends in .csv, .tsv, .parquet, .dta, .sav or .xlsx. A fit or a table can be .html too, which has
            the printed table for a word processor.
        progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        lc.export(imps, "long.csv")
        lc.export(imps.fit(), "table2.html")
    """
    if isinstance(imps, JointTest):
        imps = of_tests({", ".join(imps.terms): imps}, *imps._page)
    if isinstance(imps, Result | ResultFrame) or (isinstance(imps, pd.DataFrame) and "estimate" in imps):
        _export_results(imps, path)
        return
    if not isinstance(imps, Imputations):
        raise ModelError(
            "export needs the result of lc.impute, a fit or a table of estimates, and then a path, not "
            f"{type(imps).__name__}."
        )
    _write(Blocks.of_imputations(imps, progress), path)


def _export_results(table: Result | pd.DataFrame, path: PathLike) -> None:
    if (suffix := as_path(path).suffix.lower()) not in (".html", *_FORMATS):
        raise DataError(
            f"Cannot tell the format of {str(path)!r}. End the name in '.html' for a word processor, or in "
            f"one of {listed(_FORMATS)}."
        )
    if suffix != ".html":
        write_table(tables.as_columns(table), path)
        return
    check_writable(path)
    with replacing(path) as temporary:
        tables.write_html(table, temporary)


def check_destination(path: PathLike) -> None:
    """Raises now what writing a table to `path` would raise later."""
    check_writable(path)
    suffix = as_path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise DataError(
            f"Cannot tell the format of {str(path)!r}. End the name in one of {listed(_FORMATS)}."
        )
    if package := _FORMATS[suffix][1]:
        require(package, "files")


def write_table(frame: Any, path: PathLike) -> None:
    """Writes the columns of a pandas, polars or pyarrow table, atomically."""
    _write(Blocks.of_a_table(frame), path)


def _write(blocks: Blocks, path: PathLike) -> None:
    check_destination(path)
    with replacing(path) as temporary:
        _FORMATS[as_path(path).suffix.lower()][0](blocks, temporary)
