"""Reading study data from the files in which they arrive."""

import gzip
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from lacunar.atomic import PathLike, as_path
from lacunar.errors import DataError
from lacunar.files.reading import (
    cells,
    decoding,
    delimited,
    labelled,
    large,
    layout,
    parquet,
    suspicions,
    workbooks,
)
from lacunar.files.reading.options import Options
from lacunar.remedies import Step

_GZIP = b"\x1f\x8b"
_BY_SIGNATURE = {
    b"PK\x03\x04": "xlsx",
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
}
_BY_SUFFIX = {
    **{f".{kind}": kind for kind in ("xlsx", "parquet", "dta", "sav", "sas7bdat")},
    **{".xlsm": "xlsx", ".pq": "parquet", ".zsav": "sav", ".xpt": "xport"},
}
_ANY_FORMAT = ("na_values", "text", "numeric", "date_format")
_GRIDS = (*_ANY_FORMAT, "decimal", "header", "names", "skiprows", "skipfooter", "keep_default_na", "dayfirst")
_LABELLED = (*_ANY_FORMAT, "encoding", "keep_default_na")


def read(
    path: PathLike,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | Literal["infer"] | None = "infer",
    names: Sequence[str] | None = None,
    skiprows: int | Iterable[int] | None = None,
    skipfooter: int | None = None,
    fill: bool = False,
    sheet: str | int | None = None,
    na_values: Any = None,
    keep_default_na: bool = True,
    text: str | Iterable[str] | None = None,
    numeric: str | Iterable[str] | None = None,
    dayfirst: bool | None = None,
    date_format: Mapping[str, str] | None = None,
    catalog: PathLike | None = None,
) -> pd.DataFrame:
    """Reads a CSV, TSV, xlsx, Parquet, dta, sav, sas7bdat or xpt file. Value labels become categories.

    The result is a pandas frame. An ordinary file needs no option. An ambiguous one raises a `DataError` that
    names the option to give.

    Args:
        path: The file.
        sep: The character between cells. " " means any run of spaces.
        decimal: "." or ",". The other is then a thousands separator.
        encoding: The code page of a file that is not UTF-8 and has no byte-order mark, such as "cp1250".
        header: How many lines lie above the column names, or `None` if there are no names. Unlike in
            `pandas.read_csv`, empty lines count.
        names: Column names, for a file with none or in place of those at `header`.
        skiprows: Lines to leave out, counted from 0; or how many, from the top. Messages count lines from 1.
        skipfooter: How many rows to leave out at the end; 0 keeps one that looks like a total.
        fill: Whether rows that end early have missing values in the remaining columns.
        sheet: A worksheet's name, or its position from 0.
        na_values: More texts, numbers or value labels that mean missing, for every column or as `{column:
            values}`, where the key `None` stands for every column.
        keep_default_na: Whether NA, N/A, NaN, NULL and "." mean missing. An empty cell always does.
        text: Columns to keep as text or categories, with no questions asked.
        numeric: Columns to read as numbers, in spite of leading zeros or value labels. A labelled column
            gives its codes, which suits an event indicator.
        dayfirst: Whether 01/02/2024 is the first of February.
        date_format: Formats in the notation of `strptime`, as in `{"seen": "%d/%m/%y"}`.
        catalog: The sas7bcat file with a SAS data set's value labels. By default it is one beside the data
            with the same name, or `formats.sas7bcat`.

    Example:
        from pathlib import Path

        Path("assay.csv").write_text("id;crp;smoker\\n1;12,5;yes\\n2;lost;no\\n3;31;.\\n")
        print(lc.read("assay.csv", na_values={"crp": ["lost"]}))
    """
    options = Options(
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header=header,
        names=names,
        skiprows=skiprows,
        skipfooter=skipfooter,
        fill=fill,
        sheet=sheet,
        na_values=na_values,
        keep_default_na=keep_default_na,
        text=text,
        numeric=numeric,
        dayfirst=dayfirst,
        date_format=date_format,
        catalog=catalog,
    )
    file = as_path(path)
    try:
        frame = _read(file, options)
        if frame.empty:
            raise DataError("There are no rows of data. Check the export that produced the file.")
    except DataError as error:
        raise DataError(f"{file}: " + error._message) from error.__cause__
    except FileNotFoundError:
        raise DataError(f"There is no file {str(file)!r}. Check the name and the working folder.") from None
    except OSError as error:
        cause = "it is a folder" if file.is_dir() else (error.strerror or str(error)).lower()
        raise DataError(f"Cannot read {str(file)!r}: {cause}.") from None
    for name, column in frame.items():
        if column.dtype.kind in "fi" and not options.is_numeric(str(name)):
            suspicions.check_codes(str(name), column)
    return frame


def _read(path: Path, options: Options) -> pd.DataFrame:
    with path.open("rb") as file:
        start = file.read(32)
        kind = _kind(start, path.suffix.lower())
        # A pipe can be read only once.
        is_read_in_place = path.is_file() and not start.startswith(_GZIP)
        raw = _unpacked(start + file.read()) if kind == "text" and not is_read_in_place else None
    if kind == "text":
        options.check_apply("a text file", (*_GRIDS, "sep", "encoding", "fill"))
        return _read_text(path if raw is None else raw, options)
    if kind == "xlsx":
        options.check_apply("a workbook", (*_GRIDS, "sheet"))
        return cells.convert(
            layout.find_table(workbooks.worksheet_rows(path, options), options, None), options, None
        )
    if kind == "parquet":
        options.check_apply("a Parquet file", _ANY_FORMAT)
        return parquet.read(path, options)
    options.check_apply(f"a {kind} file", (*_LABELLED, "catalog") if kind == "sas7bdat" else _LABELLED)
    return labelled.read(path, kind, options)


def _read_text(source: Path | bytes, options: Options) -> pd.DataFrame:
    def decoded() -> str:
        return decoding.decode(source.read_bytes() if isinstance(source, Path) else source, encoding)

    encoding = options.encoding
    if (outline := large.outlined(source, encoding)) is None:
        source, encoding = decoded().encode("utf-8", "replace"), "utf-8"
        outline = large.outlined(source, encoding)
    if outline is not None and (frame := large.read(outline, options)) is not None:
        return frame
    rows, sep = delimited.split(decoded(), options)
    return cells.convert(layout.find_table(rows, options, sep), options, sep)


def _kind(start: bytes, suffix: str) -> str:
    """Tells the file's format. The first bytes are a better guide than the name."""
    if not start:
        raise DataError("There are no data: the file is empty. Check the export that produced it.")
    if start.startswith(b"\xd0\xcf\x11\xe0") or suffix in (".ods", ".xlsb", ".numbers"):
        raise DataError(
            "This kind of workbook, or one with a password, cannot be read. Save it as xlsx or CSV."
        )
    if suffix in (".rds", ".rda", ".rdata"):
        raise DataError(
            "R's own formats cannot be read. In R, save the data with haven::write_dta or write.csv."
        )
    if suffix == ".lacunar":
        raise DataError(
            "This is a saved run, not a data "
            "file. " + Step("Open it with lc.load", "Give it to lacunar scan") + "."
        )
    if suffix == ".zip":
        raise DataError("This is a zip archive. Unpack it, and read the file inside.")
    if suffix in (".json", ".jsonl", ".xml", ".html", ".pdf") or start.lower().startswith(
        (b"<!doctype", b"<html")
    ):
        raise DataError("This is a document, not a table of rows and columns. Save the data as CSV or xlsx.")
    marked = (kind for signature, kind in _BY_SIGNATURE.items() if start.startswith(signature))
    return next(marked, _BY_SUFFIX.get(suffix, "text"))


def _unpacked(raw: bytes) -> bytes:
    try:
        return gzip.decompress(raw) if raw.startswith(_GZIP) else raw
    except (OSError, EOFError, zlib.error):
        raise DataError("The compressed file is damaged or cut short. Fetch or make it again.") from None
