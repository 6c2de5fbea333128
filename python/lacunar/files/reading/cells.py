"""From columns of text to numbers, dates, truth values and categories."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from lacunar.data.columns import Series
from lacunar.errors import DataError, counted, listed, warn
from lacunar.files.reading import dates, suspicions
from lacunar.files.reading.layout import MISSING, Grid, tidy
from lacunar.files.reading.numerals import Numerals, Stored, decimal_mark, plain_fractions
from lacunar.files.reading.options import Options

_MISSING_NUMBER = {text.lower() for text in MISSING} | {"n.a.", "#n/a!", "-nan"}
_CENSORED = re.compile(r"[<>≤≥]=? ?-?[\d.,]+")
_TRUTHS = {"true": True, "false": False}


class Cells:
    """A column of text. Each distinct text is judged once."""

    def __init__(
        self, name: str, cells: Sequence[str], options: Options, lines: Sequence[int] | None
    ) -> None:
        self.name, self.options, self.lines = name, options, lines
        missing = {"", *options.missing_texts(name), *(MISSING if options.keep_default_na else ())}
        tidied = {cell: tidy(cell) for cell in dict.fromkeys(cells)}
        texts = [text for text in dict.fromkeys(tidied.values()) if text not in missing]
        # Among numbers "na" is a gap, but among words "Na" may be sodium.
        if options.keep_default_na and not options.is_text(name):
            rest = [text for text in texts if text.lower() not in _MISSING_NUMBER]
            if 0 < len(rest) < len(texts) and 2 * sum(Numerals(rest).is_number) >= len(rest):
                texts = rest
        places = {text: place for place, text in enumerate(texts)}
        codes = {cell: places.get(text, -1) for cell, text in tidied.items()}
        self.codes = np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells))
        stored = next((cell for cell in tidied if isinstance(cell, Stored) and cell in places), None)
        self.texts, self.numerals = texts, Numerals(texts, stored)
        self._counts = np.bincount(self.codes + 1, minlength=len(texts) + 1)[1:]

    def _share(self, chosen: Sequence[bool]) -> float:
        """The share of the observed cells whose text is chosen."""
        return float(self._counts[np.array(chosen, dtype=bool)].sum() / max(self._counts.sum(), 1))

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether it was meant to, whatever strayed into it."""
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
        place = f"row {rows[0] + 1}" if self.lines is None else f"line {self.lines[rows[0]]}"
        remedy = ""
        if self.lines is not None and rows.tolist() == [0]:
            remedy = (
                f" If {place} holds units or more names, leave it out with skiprows=[{self.lines[0] - 1}]."
            )
        raise DataError(
            f"Column {self.name!r} holds {what}, but also {listed((text[:40] for text in strays), 5)} in "
            f"{counted(len(rows), 'cell')}, first on {place}. Correct them, make them missing with "
            f"na_values={[text[:40] for text in strays[:5]]}, or read the column as categories with "
            f"text={[self.name]}.{remedy}"
        )

    def _spread(self, distinct: NDArray[Any] | ExtensionArray) -> Series:
        """From a value for each distinct text to one for each row."""
        return pd.Series(pd.api.extensions.take(distinct, self.codes, allow_fill=True))

    def as_text(self) -> Series:
        return self._spread(np.array(self.texts, dtype=object))

    def as_numbers(self, elsewhere: Mapping[str, str], sep: str | None) -> Series:
        name, options = self.name, self.options
        self.refuse_strays(self.numerals.is_number, "numbers")
        mark = options.decimal or decimal_mark(name, self.numerals, elsewhere, sep)
        read = self.numerals.normalised(mark)
        self.refuse_strays([text is not None for text in read], f"numbers with decimal={mark!r}")
        plain = list(filter(None, read))
        values = np.array(list(map(float, plain)), dtype=float)
        gaps = np.isin(values, options.missing_numbers(name))
        self.codes = np.where(np.append(gaps, True)[self.codes], -1, self.codes)
        if not all(text.lstrip("+-").isdigit() for text in plain) or not plain:
            return narrowed(self._spread(values))
        largest = np.abs(values).max()
        padded = next((text for text in plain if len(text) > 1 and text[0] == "0" and text.strip("0")), None)
        if (padded or largest >= 2**63) and not options.is_numeric(name):
            example = padded or self.texts[int(np.abs(values).argmax())]
            warn(
                f"Column {name!r} was kept as text, because {example[:40]!r} looks like an identifier. "
                f"Confirm that with text={[name]}, or pass numeric={[name]}."
            )
            return self.as_text()
        if largest >= 2**63:
            return self._spread(values)
        whole = np.array(list(map(int, plain)), dtype=np.int64)
        # With gaps, integers become floats, which would merge long identifiers.
        return self._spread(pd.array(whole) if largest >= 2**53 and (self.codes < 0).any() else whole)

    def as_other(self) -> Series:
        """Dates, truth values or categories."""
        name, texts, options = self.name, self.texts, self.options
        if options.is_text(name):
            return self.as_text()
        if options.date_format and name in options.date_format:
            return self._spread(dates.by_format(name, texts, options.date_format[name]))
        truths = [text.lower() in _TRUTHS for text in texts]
        if all(truths):
            values = np.array([_TRUTHS[text.lower()] for text in texts])
            return self._spread(pd.array(values) if (self.codes < 0).any() else values)
        shaped = [dates.parts(text) is not None for text in texts]
        if self._share(shaped) >= 0.5:
            self.refuse_strays(shaped, "dates")
            return self._spread(dates.by_shape(name, texts, options.dayfirst))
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
                f"with text={[self.name]}."
            )


def narrowed(column: Series) -> Series:
    """Integers if every value is whole, so that 12.0 and 12 give the same data whatever the format."""
    is_whole = (column.abs() < 2**53).all() and (column == column.round()).all()
    return column.astype(np.int64 if is_whole else float)


def convert(grid: Grid, options: Options, sep: str | None) -> pd.DataFrame:
    """A frame in which each column of text has become numbers, dates, truth values or labels."""
    options.check_columns(list(grid.columns))
    read, judged = {}, []
    for name, cells in grid.columns.items():
        gaps = {"", *(MISSING if options.keep_default_na else ())}
        if options.is_untouched(name) and (values := plain_fractions(cells, gaps)) is not None:
            read[name] = narrowed(pd.Series(values))
        else:
            judged.append(Cells(name, cells, options, grid.lines))
    marks = {
        mark: c.name for c in reversed(judged) if c.holds_numbers for mark in c.numerals.decimal_examples
    }
    if read:
        marks["."] = next(iter(read))
    read |= {c.name: c.as_numbers(marks, sep) if c.holds_numbers else c.as_other() for c in judged}
    frame = pd.DataFrame({name: read[name] for name in grid.columns})
    if options.skipfooter is None:
        suspicions.check_totals(frame, grid.lines[-1])
    return frame


def check_declared_text(name: str, values: Sequence[str], options: Options) -> Series:
    """A column that its file declares to be text stays text, unless an option asks otherwise."""
    cells = Cells(name, values, options, None)
    if options.is_numeric(name):
        return cells.as_numbers({}, None)
    if options.is_text(name) or name in (options.date_format or ()):
        return cells.as_other()
    if not cells.holds_numbers:
        cells.check_categories()
        return cells.as_text()
    cells.refuse_strays(cells.numerals.is_number, "numbers")
    if len(cells.texts) > 10 and not any(text.isdigit() and text[0] == "0" != text for text in cells.texts):
        warn(
            f"Column {name!r} holds numbers such as {cells.texts[0]!r}, but is stored as text and was "
            f"kept so. Confirm that with text={[name]}, or pass numeric={[name]}."
        )
    return cells.as_text()
