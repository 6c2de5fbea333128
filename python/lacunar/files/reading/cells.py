"""From columns of text to numbers, dates, truth values and categories."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from lacunar.data.columns import Series
from lacunar.errors import DataError, collected_warnings, counted, listed, warn
from lacunar.files.reading import dates, suspicions
from lacunar.files.reading.layout import MISSING, Grid, Plain, Texts, tidy
from lacunar.files.reading.numerals import Numerals, Stored, decimal_mark
from lacunar.files.reading.options import Options
from lacunar.files.reading.refusals import Refusals
from lacunar.remedies import arg

_MISSING_NUMBER = {text.lower() for text in MISSING} | {"n.a.", "#n/a!", "-nan"}
_CENSORED = re.compile(r"[<>≤≥]=? ?-?[\d.,]+")
_TRUTHS = {"true": True, "false": False}
_MOST_HEADER_ROWS = 3
# Such as a diagnosis: V10.3, or E880.
_CODE = re.compile(r"[A-Z]{1,2}\d+(\.\d+)?")
# From this many rows, a frame keeps its columns as they are, and does not copy them into one block.
_LONG = 50_000


def gaps(name: str, options: Options) -> set[str]:
    """The texts that mean missing in this column."""
    return {"", *options.missing_texts(name), *(MISSING if options.keep_default_na else ())}


class Cells:
    """A column of text. Each distinct text is judged once."""

    def __init__(
        self, name: str, cells: Texts, options: Options, line_of: Callable[[int], int] | None
    ) -> None:
        self.name, self.options, self.line_of = name, options, line_of
        missing = gaps(name, options)
        tidied = {cell: tidy(cell) for cell in cells.distinct}
        texts = [text for text in dict.fromkeys(tidied.values()) if text not in missing]
        # Among numbers "na" is a gap, but among words "Na" may be sodium.
        if options.keep_default_na and not options.is_text(name):
            rest = [text for text in texts if text.lower() not in _MISSING_NUMBER]
            if 0 < len(rest) < len(texts) and 2 * sum(Numerals(rest).is_number) >= len(rest):
                texts = rest
        places = {text: place for place, text in enumerate(texts)}
        self.codes = np.array([places.get(tidied[cell], -1) for cell in cells.distinct], np.intp)[cells.codes]
        stored = next((cell for cell in tidied if isinstance(cell, Stored) and cell in places), None)
        self.texts, self.numerals = texts, Numerals(texts, stored)
        self._counts = np.bincount(self.codes + 1, minlength=len(texts) + 1)[1:]

    def _share(self, chosen: Sequence[bool]) -> float:
        """The share of the observed cells whose text is chosen."""
        return float(self._counts[np.array(chosen, dtype=bool)].sum() / max(self._counts.sum(), 1))

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether the column was meant to hold numbers, whatever text strayed into it."""
        if self.options.is_text(self.name) or self.name in (self.options.date_format or ()):
            return False
        fits = self.numerals.is_number
        if self.options.is_numeric(self.name) or all(fits) or self._share(fits) >= 0.5:
            return True
        # Most results of an assay may lie below its limit of detection.
        strays = [text for text, is_number in zip(self.texts, fits, strict=True) if not is_number]
        return sum(fits) > 2 * len(strays) or (any(fits) and all(map(_CENSORED.fullmatch, strays)))

    def refuse_strays(self, fits: Sequence[bool], what: str) -> None:
        if all(fits):
            return
        strays = [text for text, fit in zip(self.texts, fits, strict=True) if not fit]
        rows = np.flatnonzero(~np.append(fits, True)[self.codes])
        place, remedy = f"row {rows[0] + 1}" if self.line_of is None else f"line {self.line_of(rows[0])}", ""
        if self.line_of is not None and rows[-1] < min(_MOST_HEADER_ROWS, len(self.codes) - 1):
            lines = list(range(self.line_of(0) - 1, self.line_of(rows[-1] + 1) - 1))
            if len(rows) == rows[-1] + 1:
                remedy = (
                    f" If {place} holds units or more names, leave "
                    f"{'it' if len(rows) == 1 else 'those rows'} out with " + arg.skiprows(lines) + "."
                )
        raise DataError(
            f"Column {self.name!r} holds " + what + f", but also {listed((text[:40] for text in strays), 5)} "
            f"in {counted(len(rows), 'cell')}, first on {place}. Correct them, make them missing "
            "with " + arg.na_values([text[:40] for text in strays[:5]]) + ", or read the column as "
            "categories with " + arg.text([self.name]) + "." + remedy
        )

    def _by_row(self, distinct: NDArray[Any] | ExtensionArray) -> Series:
        """Expands a value for each distinct text to a value for each row."""
        return pd.Series(pd.api.extensions.take(distinct, self.codes, allow_fill=True))

    def as_text(self) -> Series:
        return self._by_row(np.array(self.texts, dtype=object))

    def as_numbers(self, elsewhere: Mapping[str, str], sep: str | None) -> Series:
        name, options = self.name, self.options
        self.refuse_strays(self.numerals.is_number, "numbers")
        mark = options.decimal or decimal_mark(name, self.numerals, elsewhere, sep)
        read = self.numerals.normalised(mark)
        self.refuse_strays([text is not None for text in read], "numbers with " + arg.decimal(mark))
        plain = list(filter(None, read))
        values = np.array(list(map(float, plain)), dtype=float)
        is_gap = np.isin(values, options.missing_numbers(name))
        self.codes = np.where(np.append(is_gap, True)[self.codes], -1, self.codes)
        are_whole = bool(plain) and all(text.lstrip("+-").isdigit() for text in plain)
        largest = np.abs(values).max() if are_whole else 0.0
        if not options.is_numeric(name):
            example = (
                self.texts[int(np.abs(values).argmax())] if largest >= 2**63 else suspicions.code_among(plain)
            )
            if example:
                warn(
                    f"Column {name!r} was kept as text, because {example[:40]!r} looks like an identifier or "
                    "a code. Confirm that with " + arg.text([name]) + ", or pass " + arg.numeric([name]) + "."
                )
                return self.as_text()
            if options.decimal is None:
                suspicions.check_choices(name, self.texts, sep, elsewhere.get(",", name) == name)
        if not are_whole or largest >= 2**63:
            return narrowed(self._by_row(values))
        whole = np.array(list(map(int, plain)), dtype=np.int64)
        # With gaps, integers become floats, which would merge long identifiers.
        return self._by_row(pd.array(whole) if largest >= 2**53 and (self.codes < 0).any() else whole)

    def as_other(self) -> Series:
        """Reads the column as dates, truth values or categories."""
        name, texts, options = self.name, self.texts, self.options
        if options.is_text(name):
            return self.as_text()
        if options.date_format and name in options.date_format:
            return self._by_row(dates.by_format(name, texts, options.date_format[name]))
        truths = [text.lower() in _TRUTHS for text in texts]
        if all(truths):
            values = np.array([_TRUTHS[text.lower()] for text in texts])
            return self._by_row(pd.array(values) if (self.codes < 0).any() else values)
        pieces = {text: piece for text in texts if (piece := dates.parts(text))}
        if self._share(shaped := [text in pieces for text in texts]) >= 0.5:
            self.refuse_strays(shaped, "dates")
            return self._by_row(dates.by_shape(name, pieces, options.dayfirst))
        if (durations := dates.durations(texts)) is not None:
            return self._by_row(durations)
        self.check_categories()
        return self.as_text()

    def check_categories(self) -> None:
        suspicions.check_labels(self.name, self.texts)
        suspicions.check_units(self.name, self.texts)
        fits = self.numerals.is_number
        if 0.1 <= self._share(fits) < 1:
            warn(
                f"Column {self.name!r} mixes numbers such as {self.texts[fits.index(True)]!r} with texts "
                f"such as {self.texts[fits.index(False)][:40]!r}, and was read as text. Confirm that "
                "with " + arg.text([self.name]) + "."
            )


def narrowed(column: Series) -> Series:
    """Returns integers if every value is whole, so that 12.0 and 12 give the same data in any format."""
    values = column.to_numpy(dtype=float)
    # The first few settle it for most columns.
    is_whole = all(
        ((np.abs(some) < 2**53) & (some == np.rint(some))).all() for some in (values[:100], values)
    )
    # The array itself is read-only under pandas 3.
    return pd.Series(values.astype(np.int64), copy=False) if is_whole else column.astype(float)


def convert(grid: Grid, options: Options, sep: str | None) -> pd.DataFrame:
    """A frame in which each column of text has become numbers, dates, truth values or labels."""
    options.check_columns(list(grid.columns))
    columns = {
        name: Cells(name, cells, options, grid.line_of) if isinstance(cells, Texts) else cells
        for name, cells in grid.columns.items()
    }
    grid.columns.clear()
    numerals = {
        name: Numerals(list(column.examples)) if isinstance(column, Plain) else column.numerals
        for name, column in columns.items()
        if (column.mark if isinstance(column, Plain) else column.holds_numbers)
    }
    read, refusals = {}, Refusals()
    for name in list(columns):
        # By mark, the first other column that shows it to be decimal; or else this one.
        ranked = [name, *(other for other in reversed(numerals) if other != name)]
        marks = {
            mark: other for other in ranked if other in numerals for mark in numerals[other].decimal_examples
        }
        with refusals.of(name):
            if isinstance(column := columns.pop(name), Plain):
                with collected_warnings() as raised:
                    mark = column.mark and (options.decimal or decimal_mark(name, numerals[name], marks, sep))
                if mark == column.mark or not numerals[name].has_a_mark:
                    read[name] = column.values
                    for message, category in raised:
                        warn(message, category)
                    continue
                column = Cells(name, column.texts(), options, grid.line_of)
            read[name] = column.as_numbers(marks, sep) if column.holds_numbers else column.as_other()
    refusals.raise_any()
    # pandas warns of a frame in more than 100 blocks.
    frame = pd.DataFrame(read, copy=len(read) > 90 or len(next(iter(read.values()), ())) < _LONG)
    if options.skipfooter is None:
        suspicions.check_totals(frame, grid.line_of)
    return frame


def shown(value: object) -> str:
    """A stored value as text."""
    if isinstance(value, pd.Timestamp):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def as_declared(name: str, column: Series, options: Options) -> Series:
    """A column of numbers, dates or truth values that its file declares so; as text, if that is asked for."""
    if options.is_text(name):
        return column.astype(object).where(column.notna(), np.nan).map(shown, na_action="ignore")
    if options.is_numeric(name) and column.dtype.kind in "mM":
        raise DataError(
            f"Column {name!r} holds dates or durations, with no unit to count. Leave it out "
            "of " + arg.numeric + "."
        )
    return column


def check_declared_text(name: str, values: Sequence[str], options: Options) -> Series:
    """A column that its file declares to be text stays text, unless an option asks otherwise."""
    cells = Cells(name, Texts.of(values), options, None)
    if options.is_numeric(name):
        return cells.as_numbers({}, None)
    if options.is_text(name) or name in (options.date_format or ()):
        return cells.as_other()
    if not cells.holds_numbers:
        cells.check_categories()
        return cells.as_text()
    strays = [text for text, fits in zip(cells.texts, cells.numerals.is_number, strict=True) if not fits]
    if any(map(_CENSORED.fullmatch, strays)):
        cells.refuse_strays(cells.numerals.is_number, "numbers")
    are_codes = suspicions.code_among(cells.texts) or (strays and all(map(_CODE.fullmatch, strays)))
    if not are_codes and (strays or len(cells.texts) > 10):
        others = f" beside {listed((text[:40] for text in strays), 5)}" if strays else ""
        missing = " with " + arg.na_values([text[:40] for text in strays[:5]]) if strays else ""
        warn(
            f"Column {name!r} holds numbers such as "
            f"{cells.texts[cells.numerals.is_number.index(True)]!r}{others}, but is stored as text and was "
            "kept so. Confirm that with " + arg.text([name]) + ", or "
            "pass " + arg.numeric([name]) + missing + "."
        )
    return cells.as_text()
