"""Formats that declare their columns' types: Stata, SPSS, SAS and Parquet."""

import datetime
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Mask, Series
from lacunar.errors import DataError, listed, require, warn
from lacunar.files.atomic import as_path
from lacunar.files.reading import suspicions
from lacunar.files.reading.cells import check_declared_text, narrowed
from lacunar.files.reading.layout import tidy
from lacunar.files.reading.options import Options


def read_labelled(path: Path, kind: str, options: Options) -> pd.DataFrame:
    """`kind` is "dta", "sav", "sas7bdat" or "xport"."""
    pyreadstat = require("pyreadstat", "files")
    # SPSS's own missing values are asked for, so that their labels can be told from those of categories.
    keywords = {"encoding": options.encoding, **({"user_missing": True} if kind == "sav" else {})}
    try:
        frame, meta = getattr(pyreadstat, f"read_{kind}")(str(path), **keywords)
        labels = dict(meta.variable_value_labels)
        if kind == "sas7bdat" and (catalog := _catalog(path, options)):
            formats = pyreadstat.read_sas7bcat(str(catalog), encoding=options.encoding)[1].value_labels
            labels = {name: formats.get(form, {}) for name, form in meta.variable_to_label.items()}
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise DataError(
            f"This could not be read as a {kind} file ({error}). It may be cut short; "
            "if its text is at fault, name the code page, as in encoding='cp1252'."
        ) from error
    options.check_columns(list(frame.columns))
    columns = {}
    for name in frame.columns:
        ranges = meta.missing_ranges.get(name, [])
        column = frame[name].mask(_within(frame[name], ranges))
        value_labels = {code: tidy(label) or str(code) for code, label in labels.get(name, {}).items()}
        ordered = meta.variable_measure.get(name) == "ordinal"
        columns[name] = _labelled_column(name, column, value_labels, ranges, ordered, options)
    result = pd.DataFrame(columns)
    result.attrs["labels"] = {name: label for name, label in meta.column_names_to_labels.items() if label}
    return result


def _catalog(path: Path, options: Options) -> Path | None:
    """SAS keeps value labels in a file of their value_labels."""
    if options.catalog is None:
        return next(
            filter(Path.is_file, [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]), None
        )
    if not as_path(options.catalog).is_file():
        raise DataError(f"There is no catalog {str(options.catalog)!r}. Check the path.")
    return as_path(options.catalog)


def _within(values: Series, ranges: list[dict[str, Any]]) -> Mask:
    inside = np.zeros(len(values), dtype=bool)
    for limits in ranges:
        low, high = limits["lo"], limits["hi"]
        inside |= (values == low if low == high else values.between(low, high)).to_numpy()
    return inside


def _labelled_column(
    name: str,
    column: Series,
    labels: dict[Any, str],
    ranges: list[dict[str, Any]],
    ordered: bool,
    options: Options,
) -> Series:
    observed = column.dropna()
    if len(observed) and isinstance(observed.iloc[0], datetime.date):
        return column.astype("datetime64[us]")
    if len(observed) and isinstance(observed.iloc[0], datetime.time):
        return pd.to_timedelta(column.map(datetime.time.isoformat, na_action="ignore"))
    is_text = len(observed) > 0 and isinstance(observed.iloc[0], str)
    column = (
        column.mask(column.isin(["", *options.missing_texts(name)])) if is_text else pd.to_numeric(column)
    )
    if not is_text:
        column = column.mask(column.isin(options.missing_numbers(name)))
    # Labels of Stata's .a to .z are keyed by letters, and say why a value is missing.
    codes = pd.Series([code for code in labels if isinstance(code, str) == is_text], dtype=object)
    named_missing = codes.map(labels).isin(options.missing_texts(name)).to_numpy()
    column = column.mask(column.isin(codes[named_missing].tolist()))
    codes = codes[
        ~(named_missing | _within(codes, ranges) | codes.isin(options.missing_numbers(name)).to_numpy())
    ]
    present = set(column.dropna().unique())
    if present & set(codes) and not options.is_numeric(name):
        if present <= set(codes) or is_text or options.is_text(name):
            every = {code: labels.get(code, _shown(code)) for code in sorted(present | set(codes))}
            return _categories(name, column, every, ordered, options)
        used = sorted(present & set(codes))
        meanings = ", ".join(f"{_shown(code)} is {labels[code]!r}" for code in used[:8])
        warn(
            f"Column {name!r} has labels for only some values ({meanings}), and was "
            f"read as numbers. Confirm that with numeric={[name]}, read categories with text={[name]}, "
            f"or, for codes that mean missing, pass na_values={ {name: [_shown(used[-1])]} }."
        )
    if is_text:
        return check_declared_text(name, column.fillna("").tolist(), options)
    if options.is_text(name):
        return column.map(_shown, na_action="ignore")
    return narrowed(column)


def _shown(code: object) -> str:
    return str(code).removesuffix(".0") if isinstance(code, float) else str(code)


def _categories(
    name: str, column: Series, labels: Mapping[Any, str], ordered: bool, options: Options
) -> Series:
    if shared := [label for label, count in Counter(labels.values()).items() if count > 1]:
        warn(
            f"In column {name!r}, several codes share the label {listed(shared)}. The codes were added to it."
        )
    levels = [f"{label} ({_shown(code)})" if label in shared else label for code, label in labels.items()]
    if not options.is_text(name):
        suspicions.check_labels(name, levels)
    return pd.Series(
        pd.Categorical.from_codes(pd.Index(list(labels)).get_indexer(column), pd.Index(levels), ordered)
    )


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """Parquet is written by programs, so its values are checked but left as they are."""
    pyarrow, parquet = require("pyarrow", "files"), require("pyarrow.parquet", "files")
    try:
        with path.open("rb") as file:
            table = parquet.ParquetFile(file).read()
        frame: pd.DataFrame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(
            f"This could not be read as a Parquet file ({error}). It may be cut short."
        ) from error
    # A named index is a column to anyone who writes a formula.
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])
    frame = frame.reset_index(drop=True).rename(columns=str)
    if frame.columns.has_duplicates:
        raise DataError(
            f"Several columns share the name {listed(frame.columns[frame.columns.duplicated()])}."
        )
    options.check_columns(list(frame.columns))
    for name in frame.columns:
        frame[name] = _parquet_column(name, frame[name], options)
    return frame


def _parquet_column(name: str, column: Series, options: Options) -> Series:
    inferred = pd.api.types.infer_dtype(column)
    if inferred == "integer" and column.dtype == object:
        column = (
            column.astype(float)
            if column.dropna().abs().max() < 2**53
            else pd.Series(pd.array(column.tolist()))
        )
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
        return column.astype(object).map(_shown, na_action="ignore") if options.is_text(name) else column
    return column
