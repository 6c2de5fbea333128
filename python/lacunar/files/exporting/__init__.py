"""Handing imputations to R, Stata and spreadsheets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from lacunar.errors import DataError, ModelError, listed, require
from lacunar.files.atomic import PathLike, as_path, check_writable, replacing
from lacunar.files.exporting import stata, tables, writers
from lacunar.imputation.imputations import Imputations
from lacunar.results.result import Result

# Each suffix has a writer, and the optional package that it needs.
_FORMATS: dict[str, tuple[Callable[[Any, Path], None], str | None]] = {
    ".csv": (writers.write_csv, None),
    ".tsv": (writers.write_tsv, None),
    ".parquet": (writers.write_parquet, "pyarrow"),
    ".dta": (stata.write_dta, "pyreadstat"),
    ".xlsx": (writers.write_xlsx, "openpyxl"),
}


def export(imps: Imputations | Result | pd.DataFrame, path: PathLike) -> None:
    """Writes `imps.to_long()` as .csv, .tsv, .parquet, .dta or .xlsx, by the suffix of `path`.

    The file is ready for mice's `as.mids`, or for Stata's `mi import ice`, whose names for `.imp` and
    `.id` are `_mj` and `_mi`. An earlier file is replaced only once the new one is whole.

    In place of imputations it takes a fit, or a table such as `describe` or `marginal` gives. Those can be
    written as .html too, which has the printed table for a word processor.
    """
    if isinstance(imps, Result) or (isinstance(imps, pd.DataFrame) and "estimate" in imps):
        _export_results(imps, path)
        return
    if not isinstance(imps, Imputations):
        raise ModelError(
            "export needs the result of lc.impute, a fit or a table of estimates, and then a path, not "
            f"{type(imps).__name__}."
        )
    check_destination(path)
    long = imps.to_long()
    write_table(_with_index_columns(long) if isinstance(long, pd.DataFrame) else long, path)


def _export_results(table: Result | pd.DataFrame, path: PathLike) -> None:
    if as_path(path).suffix.lower() != ".html":
        write_table(tables.as_columns(table), path)
        return
    check_writable(path)
    with replacing(path) as temporary:
        tables.write_html(table, temporary)


def _with_index_columns(long: pd.DataFrame) -> pd.DataFrame:
    """A named index often holds the subjects' identifiers, and a file has only columns."""
    for level, name in reversed(list(enumerate(long.index.names))):
        if name is not None and name not in long.columns:
            long.insert(2, name, long.index.get_level_values(level))
    return long.reset_index(drop=True)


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
    check_destination(path)
    suffix = as_path(path).suffix.lower()
    if isinstance(frame, pd.DataFrame):
        frame = frame.set_axis([str(label) for label in frame.columns], axis=1)
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()].unique()
            raise DataError(f"Several columns share the name {listed(repeated)}. Rename or drop all but one.")
    elif suffix != ".parquet":
        frame = _as_pandas(frame)
    with replacing(path) as temporary:
        _FORMATS[suffix][0](frame, temporary)


def _as_pandas(native: Any) -> pd.DataFrame:
    """Column by column: polars' own conversion needs pyarrow, and rounds long integers beside a gap."""
    import narwhals.stable.v2 as nw

    columns: dict[str, Any] = {}
    for series in nw.from_native(native, eager_only=True).iter_columns():
        if series.dtype.is_float():
            columns[series.name] = series.to_numpy()
        elif series.dtype.is_integer() or series.dtype == nw.Boolean:
            columns[series.name] = pd.array(series.to_list())
        elif series.dtype == nw.Enum or (
            series.dtype == nw.Categorical and not series.implementation.is_polars()
        ):
            columns[series.name] = pd.Categorical(series.to_list(), series.cat.get_categories().to_list())
        else:
            columns[series.name] = pd.Series(series.to_list())
    return pd.DataFrame(columns)
