"""A table's columns as Stata and SPSS hold them: numbers with labels and a format, or text."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.data.columns import Series
from lacunar.errors import DataError, warn
from lacunar.files.calendars import Calendar
from lacunar.files.codebook import Code, Codebook, Entry, Package
from lacunar.files.exporting.blocks import (
    DURATIONS,
    MOMENTS,
    NUMBERS,
    Blocks,
    as_moments,
    holds,
    loses_digits,
    plain,
)

LARGEST_LONG = 2_147_483_620
# For dates, for moments, and for moments with fractions of a second.
_FORMATS = {
    "Stata": ("%td", "%tc", "%tcDDmonCCYY_HH:MM:SS.sss"),
    "SPSS": ("DATE11", "DATETIME20", "DATETIME24.3"),
}
_FINEST = {"Stata": ("us", "microsecond"), "SPSS": ("10us", "hundred-thousandth of a second")}


@dataclass
class Variable:
    # Gives floats with NaN for a gap, 32-bit integers, or objects with "" for a gap.
    encode: Callable[[Series], NDArray[Any]]
    labels: dict[Code, str] = field(default_factory=dict)
    format: str | None = None
    # If it is text, the longest that it can be.
    widest: str | None = None
    measure: str = "scale"

    @property
    def width(self) -> int:
        """The bytes of the longest text, or 0 for numbers."""
        return len((self.widest or "").encode(errors="replace"))


def variable(name: str, blocks: Blocks, book: Codebook, package: Package) -> Variable:
    """Encodes a column, with its codes, labels and format from the `book` where those still fit it."""
    column, sample, entry = blocks.first[name], blocks.sample(name), book.entries.get(name, Entry())
    kind, own_format = holds(name, sample), entry.format if book.package == package else None
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    if loses_digits(kind, sample):
        warn(f"Column {name!r} has numbers too long for {package}'s, and was written as text.")
        return as_text(sample)
    if kind in NUMBERS and not (kind == "empty" and (is_category or entry.holds_text)):
        is_whole = kind in ("integer", "boolean") and not column.isna().any() and not entry.gaps
        found = _numbers(name, sample, package, is_whole and name not in blocks.imputed)
        if not entry.holds_text:
            # Labels of missing values are added with their codes.
            found.labels = {code: text for code, text in entry.labels if not isinstance(code, str)}
            found.format = None if Calendar.of(package, own_format) else own_format
        return found
    if kind in (*MOMENTS, *DURATIONS):
        return _moments(name, as_moments(sample), package, own_format)
    # Only numbers are imputed in Stata, which takes no text for missing.
    has_gaps = name in blocks.imputed or (package == "Stata" and column.isna().any() and not entry.holds_text)
    if is_category or entry.codes or (has_gaps and kind == "string"):
        levels = (
            column.cat.categories.tolist()
            if is_category
            else sorted({*sample, *blocks.imputed.get(name, ())}, key=str)
        )
        found = _coded(name, levels, entry, package)
        found.format = own_format if entry.codes and entry.holds_text == (found.widest is not None) else None
        found.measure = "ordinal" if is_category and column.cat.ordered else "nominal"
        return found
    return as_text(sample)


def as_text(sample: Series) -> Variable:
    def encode(column: Series) -> NDArray[Any]:
        texts: NDArray[Any] = (
            column.astype(object).map(str, na_action="ignore").to_numpy(dtype=object, na_value="")
        )
        return texts

    return Variable(encode, widest=_widest(encode(sample)), measure="nominal")


def _widest(texts: Collection[str]) -> str:
    return max(texts, key=lambda text: len(text.encode(errors="replace")), default="") or " "


def _numbers(name: str, sample: Series, package: Package, is_whole: bool) -> Variable:
    def as_floats(column: Series) -> NDArray[Any]:
        values: NDArray[Any] = plain(column).to_numpy(dtype=float, na_value=np.nan)
        # Stata's largest numbers stand for its kinds of missing value.
        if (np.abs(values) >= 2.0**1023).any():
            raise DataError(
                f"Column {name!r} has infinite values, which {package} cannot hold. Replace them."
            )
        return values

    if is_whole and np.abs(as_floats(sample)).max(initial=0) <= LARGEST_LONG:
        return Variable(lambda column: as_floats(column).astype(np.int32))
    return Variable(as_floats)


def _moments(name: str, sample: Series, package: Package, own_format: str | None) -> Variable:
    def naive(column: Series) -> Series:
        column = as_moments(column)
        return column.dt.tz_convert("UTC").dt.tz_localize(None) if getattr(column.dt, "tz", None) else column

    def in_microseconds(column: Series) -> NDArray[Any]:
        values: NDArray[Any] = naive(column).dt.as_unit("us").to_numpy()
        return values

    if getattr(sample.dt, "tz", None):
        warn(f"{package} has no time zones, so column {name!r} was written in UTC.")
    sample, is_duration, (step, finest) = naive(sample), sample.dtype.kind == "m", _FINEST[package]
    if sample.dt.unit in ("us", "ns") and (sample != sample.dt.floor(step)).any():
        warn(f"Column {name!r} was rounded to a {finest}, which is as much as {package} holds.")
    values, own = in_microseconds(sample), Calendar.of(package, own_format)
    if (
        own
        and own.is_duration == is_duration
        and (own.unit in ("second", "millisecond") or _are_exact(own, values))
    ):
        form = own_format
    elif is_duration and package == "Stata":
        warn(f"Stata has no durations, so column {name!r} was written in days.")
        return Variable(lambda column: in_microseconds(column) / np.timedelta64(1, "D"))
    elif is_duration:
        form = "TIME11"
    else:
        is_finer = [(values != values.astype(f"datetime64[{unit}]")).any() for unit in "Ds"]
        form = _FORMATS[package][sum(is_finer)]
    calendar = Calendar.of(package, form)
    assert calendar is not None
    return Variable(lambda column: calendar.numbers(in_microseconds(column)), format=form)


def _are_exact(calendar: Calendar, values: NDArray[Any]) -> bool:
    """Whether each value is the first moment of one of the calendar's days, weeks or months."""
    return bool((calendar.read(np.floor(calendar.numbers(values))) == values).all())


def _coded(name: str, levels: list[Any], entry: Entry, package: Package) -> Variable:
    """A level keeps the code that it was read with. Others are numbered from 1, or after those."""
    known, labels = entry.codes, dict(entry.labels)
    if package == "Stata" and not all(map(is_a_stata_code, known.values())):
        warn(f"Stata labels only whole numbers, so the levels of {name!r} were numbered from 1.")
        known, labels = {}, {}
    is_text = bool(known) and entry.holds_text
    if not known:
        labels = {}
    numbers = (code for code in (*known.values(), *labels) if not isinstance(code, str))
    last = 0 if is_text else int(max(numbers, default=0))
    fresh = (code for code in count(last + 1) if not is_missing(code, entry))
    codes = [
        known[text] if (text := str(level)) in known else text if is_text else next(fresh) for level in levels
    ]
    labels = {code: text for code, text in labels.items() if isinstance(code, str) == is_text}
    labels |= {code: str(level) for code, level in zip(codes, levels, strict=True) if str(level) not in known}
    by_place = np.array([*codes, "" if is_text else np.nan], dtype=object if is_text else float)

    def encode(column: Series) -> NDArray[Any]:
        is_coded = isinstance(column.dtype, pd.CategoricalDtype)
        places = (
            column.cat.codes
            if is_coded
            else pd.Index(levels, dtype=object).get_indexer(pd.Index(column, dtype=object))
        )
        values: NDArray[Any] = by_place[np.asarray(places)]
        return values

    texts = [str(code) for code in (*codes, *labels, *(code for code, _ in entry.gaps if code))]
    return Variable(encode, labels, widest=_widest(texts) if is_text else None)


def is_a_stata_code(code: Code) -> bool:
    return not isinstance(code, str) and code % 1 == 0 and abs(code) <= LARGEST_LONG


def is_missing(code: Any, entry: Entry) -> bool:
    """Whether a code lies in one of the column's SPSS ranges of missing values."""
    return any(
        isinstance(low, str) == isinstance(code, str) and low <= code <= high for low, high in entry.ranges
    )


def kinds_of_missing(name: str, blocks: Blocks, book: Codebook) -> dict[Code, NDArray[np.intp]]:
    """By code for missing, the rows of the data that were read with it.

    A row is known by its label, or else by its place. Either must put a gap wherever the file had one.
    """
    entry, index = book.entries.get(name, Entry()), blocks.index
    if not entry.gaps or index is None:
        return {}
    gaps = blocks.first[name].isna().to_numpy()
    ways = [index] if index.is_unique and index.dtype.kind == "i" else []
    for labels in [*ways, *([pd.RangeIndex(len(index))] if len(index) == book.rows else [])]:
        found = {
            code: places[places >= 0]
            for code, rows in entry.gaps
            for places in [labels.get_indexer(pd.Index(rows))]
        }
        is_within = labels.min() >= 0 and labels.max() < book.rows
        if is_within and all(gaps[places].all() for places in found.values()):
            return {code: places for code, places in found.items() if code is not None}
    warn(
        f"The rows are not those that were read, so the kinds of missing value in {name!r} were written as "
        "plain gaps. To keep them, select or sort rows without resetting the index."
    )
    return {}


def variable_labels(names: dict[str, str], blocks: Blocks, most: int, package: Package) -> dict[str, str]:
    """By column, the label that it was read with; or its own name, if the file gives it another."""
    labels = {name: name for name, new in names.items() if new != name} | dict(blocks.attrs.get("labels", {}))
    return {
        name: shortened(str(labels[name]), most, "a variable label", package)
        for name in names
        if name in labels
    }


def legal_names(
    names: list[str], legal: Callable[[str], str], fixed: dict[str, str], package: Package
) -> dict[str, str]:
    """Each column's name in the file. `legal` makes one allowed, and `fixed` has those that are set."""
    chosen = {name: new for name, new in fixed.items() if name in names}
    fold = str.casefold if package == "SPSS" else str
    taken = set(map(fold, chosen.values()))
    # Legal names go first, so that none of them has to give way.
    for name in sorted((name for name in names if name not in chosen), key=lambda name: legal(name) != name):
        new, copy = legal(name), 1
        while fold(new) in taken:
            copy, stem = copy + 1, legal(name)
            while legal(new := f"{stem}_{copy}") != new:
                stem = stem[:-1]
        chosen[name] = new
        taken.add(fold(new))
    if changed := [f"{name!r} as {new}" for name, new in chosen.items() if new != name and name not in fixed]:
        warn(
            f"{package} restricts names, so the file has {', '.join(changed)}. The old name becomes the "
            "label of any that has none."
        )
    return {name: chosen[name] for name in names}


def shortened(text: str, most: int, what: str, package: Package) -> str:
    """Cuts a text to `most` characters for Stata, or to `most` bytes for SPSS, and warns if it does."""
    short = (
        text[:most] if package == "Stata" else text.encode(errors="replace")[:most].decode(errors="ignore")
    )
    if short != text:
        warn(f"{package} limits the length of {what}, so {text[:40]!r}... was cut short.")
    return short


def word(name: str) -> str:
    return re.sub(r"[^\w]", "_", name)
