"""Stata, SPSS and SAS files, whose columns have types, labels, formats and kinds of missing value."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lacunar.atomic import as_path
from lacunar.data.columns import Mask, Series
from lacunar.errors import DataError, listed, require, warn
from lacunar.files.calendars import Calendar
from lacunar.files.codebook import Code, Codebook, Entry, Package
from lacunar.files.reading import suspicions
from lacunar.files.reading.cells import as_declared, check_declared_text, narrowed, shown
from lacunar.files.reading.layout import tidy
from lacunar.files.reading.options import Options
from lacunar.files.reading.refusals import Refusals
from lacunar.remedies import arg

_PACKAGES: dict[str, Package] = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_CUT_SHORT = "The file is cut short. Fetch or make it again."
_RECORD = 80


def read(path: Path, kind: str, options: Options) -> pd.DataFrame:
    """`kind` is "dta", "sav", "sas7bdat" or "xport"."""
    frame, meta, labels = _parsed(path, kind, options)
    _check_whole(path, kind, len(frame), meta)
    options.check_columns(list(frame.columns))
    package, columns, entries, refusals = _PACKAGES[kind], {}, {}, Refusals()
    for name in frame.columns:
        entry = entries[name] = Entry(
            meta.original_variable_types.get(name),
            [(code, tidy(label) or str(code)) for code, label in labels.get(name, {}).items()],
            ranges=[(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, [])],
            holds_text=meta.readstat_variable_types[name] == "string",
        )
        column = _without_codes_for_missing(frame[name], entry)
        calendar = None if entry.holds_text else Calendar.of(package, entry.format)
        with refusals.of(name):
            if calendar and not options.is_numeric(name):
                columns[name] = _dated(name, column, calendar, options)
            else:
                is_ordinal = meta.variable_measure.get(name) == "ordinal"
                columns[name] = _labelled(name, column, entry, is_ordinal, options)
        if re.match(r"%-?tb", entry.format or "") and not options.is_numeric(name):
            warn(
                f"Column {name!r} counts the days of a business calendar, and was read as those numbers. "
                "Confirm that with " + arg.numeric([name]) + "."
            )
    refusals.raise_any()
    result = pd.DataFrame(columns)
    result.attrs["labels"] = {name: label for name, label in meta.column_names_to_labels.items() if label}
    result.attrs["codebook"] = Codebook(package, len(result), entries).as_text()
    return result


def _parsed(path: Path, kind: str, options: Options) -> tuple[pd.DataFrame, Any, dict[str, dict[Any, str]]]:
    """The values as they are stored, what the file says of them, and each column's value labels."""
    pyreadstat = require("pyreadstat", "files")
    # Its own conversion knows few date formats, and takes 30 hours for 6.
    keywords = {"encoding": options.encoding, "disable_datetime_conversion": True}
    keywords |= {} if kind == "xport" else {"user_missing": True}
    try:
        frame, meta = getattr(pyreadstat, f"read_{kind}")(str(path), **keywords)
        labels = dict(meta.variable_value_labels)
        if kind == "sas7bdat" and (catalog := _catalog(path, options)):
            formats = pyreadstat.read_sas7bcat(str(catalog), encoding=options.encoding)[1].value_labels
            labels = {name: formats.get(form, {}) for name, form in meta.variable_to_label.items()}
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
        LookupError,
    ) as error:
        raise DataError(
            f"This could not be read as a {kind} file ({error}). It may be cut short; if its text is at "
            "fault, name the code page, as in " + arg.encoding("cp1252") + "."
        ) from error
    return frame, meta, labels


def _catalog(path: Path, options: Options) -> Path | None:
    """Finds the catalog, the separate file in which SAS keeps value labels."""
    if options.catalog is None:
        return next(
            filter(Path.is_file, [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]), None
        )
    if not as_path(options.catalog).is_file():
        raise DataError(f"There is no catalog {str(options.catalog)!r}. Check the path.")
    return as_path(options.catalog)


def _check_whole(path: Path, kind: str, rows: int, meta: Any) -> None:
    """Refuses a truncated transport or Stata file, at whose end the parser would stop without a word."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if kind == "dta" and file.read(11) == b"<stata_dta>":
            file.seek(max(size - 64, 0))
            if b"</stata_dta>" not in file.read():
                raise DataError(_CUT_SHORT)
        if kind != "xport":
            return
        while (record := file.read(_RECORD)) and not record.startswith(b"HEADER RECORD*******OBS"):
            pass
        # Only the newer version states its number of rows.
        stated = int(record[48:63].strip() or 0) if record[23:25] == b"V8" else 0
        file.seek(rows * sum(meta.variable_storage_width.values()), os.SEEK_CUR)
        rest = file.read(2**16).lstrip(b" ")
    if size % _RECORD or rows < stated or (rest and not rest.startswith(b"HEADER RECORD")):
        raise DataError(_CUT_SHORT)


def _within(values: Series, ranges: list[tuple[Code, Code]]) -> Mask:
    inside = np.zeros(len(values), dtype=bool)
    for low, high in ranges:
        inside |= (values == low if low == high else values.between(low, high)).to_numpy()
    return inside


def _without_codes_for_missing(stored: Series, entry: Entry) -> Series:
    """Turns the codes for missing into gaps, and notes in the `entry` which rows had which code."""
    column = stored.mask(stored == "") if entry.holds_text else pd.to_numeric(stored, errors="coerce")
    column = column.mask(_within(column, entry.ranges))
    gaps = stored[column.isna()]
    if len(coded := gaps[gaps.notna() & (gaps != "")]):
        codes = (code if isinstance(code, str) else float(code) for code in coded.unique())
        entry.gaps = [(code, coded.index[coded == code].tolist()) for code in codes]
        entry.gaps.append((None, gaps.index.difference(coded.index).tolist()))
    return column


def _dated(name: str, column: Series, calendar: Calendar, options: Options) -> Series:
    numbers = column.mask(column.isin(options.missing_numbers(name))).to_numpy(dtype=float)
    if not calendar.can_read(numbers):
        raise DataError(
            f"Column {name!r} has a date's format, but holds {numbers[np.nanargmax(np.abs(numbers))]:g}, "
            "which is no date. Make that missing with " + arg.na_values + ", or read the numbers "
            "with " + arg.numeric([name]) + "."
        )
    return as_declared(name, pd.Series(calendar.read(numbers)), options)


def _labelled(name: str, column: Series, entry: Entry, ordered: bool, options: Options) -> Series:
    is_text, labels = entry.holds_text, dict(entry.labels)
    column = column.mask(
        column.isin(options.missing_texts(name) if is_text else options.missing_numbers(name))
    )
    # Labels of Stata's .a to .z are keyed by letters, and say why a value is missing.
    codes = pd.Series([code for code in labels if isinstance(code, str) == is_text], dtype=object)
    named_missing = codes.map(labels).isin(options.missing_texts(name)).to_numpy()
    column = column.mask(column.isin(codes[named_missing].tolist()))
    codes = codes[
        ~(named_missing | _within(codes, entry.ranges) | codes.isin(options.missing_numbers(name)).to_numpy())
    ]
    present = set(column.dropna().unique())
    if present & set(codes) and not options.is_numeric(name):
        if present <= set(codes) or is_text or options.is_text(name):
            every = {code: labels.get(code, shown(code)) for code in sorted(present | set(codes))}
            found = _categories(name, column, every, ordered, options)
            stored = (code if is_text else float(code) for code in every)
            entry.codes = dict(zip(found.cat.categories, stored, strict=True))
            return found
        used = sorted(present & set(codes))
        meanings = ", ".join(f"{shown(code)} is {labels[code]!r}" for code in used[:8])
        warn(
            f"Column {name!r} has labels for only some values ({meanings}), and was read as numbers. Confirm "
            "that with " + arg.numeric([name]) + ", read categories with " + arg.text([name]) + ", or, for "
            "codes that mean missing, pass " + arg.na_values({name: [shown(used[-1])]}) + "."
        )
    if is_text:
        return check_declared_text(name, column.fillna("").tolist(), options)
    return as_declared(name, narrowed(column), options)


def _categories(
    name: str, column: Series, labels: Mapping[Any, str], ordered: bool, options: Options
) -> Series:
    if shared := [label for label, count in Counter(labels.values()).items() if count > 1]:
        warn(
            f"In column {name!r}, several codes share the label {listed(shared)}. The codes were added to it."
        )
    levels = [f"{label} ({shown(code)})" if label in shared else label for code, label in labels.items()]
    if not options.is_text(name):
        suspicions.check_labels(name, levels)
    return pd.Series(
        pd.Categorical.from_codes(pd.Index(list(labels)).get_indexer(column), pd.Index(levels), ordered)
    )
