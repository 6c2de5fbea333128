"""Columns that were read as written, but are probably not what their author meant."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from lacunar.data.columns import Positions
from lacunar.errors import DataError, counted, listed, warn
from lacunar.native import Array
from lacunar.remedies import arg

_MEASURE = re.compile(r"[$€£¥] ?-?\d[\d.,]*|-?\d[\d.,]* ?[%$€£¥]|(-?\d[\d.,]*) ?([^\W\d_]{1,5}(?:/\w{1,4})?)")
# Customary codes for no answer: -1 to -9, and 7, 8 or 9, or the like with more digits, of either sign.
_LONGER = [code for n in (2, 3, 4, 5, 6) for code in (*range(10**n - 4, 10**n), *(int(d * n) for d in "678"))]
_CODES = np.array([*range(-9, 0), 7, 8, 9, *_LONGER, *(-code for code in _LONGER)], dtype=float)
_PADDED = re.compile(r"0\d*[1-9]\d*(\.\d+)?|00+\.\d*[1-9]\d*")
_DIAGNOSIS = re.compile(r"\d{3}(\.\d\d?)?")
_CHOICES = re.compile(r"([1-9]\d?),([1-9]\d?)")


def check_labels(name: str, labels: Iterable[object]) -> None:
    """Points out categories that differ only in case, spacing, letter width or a final period."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings["".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")].append(
                label
            )
    if groups := [listed(group) for group in spellings.values() if len(group) > 1]:
        warn(
            f"Column {name!r} has categories that differ only in case, spacing or a period: "
            f"{'; '.join(groups[:4])}. They were kept apart. Make them agree, or confirm that they differ "
            "with " + arg.text([name]) + "."
        )


def check_units(name: str, texts: list[str]) -> None:
    """Points out measurements such as 12% or 70 kg. A few doses such as 10 mg are ordinary categories."""
    units = set()
    for text in texts:
        if not (match := _MEASURE.fullmatch(text)):
            return
        units.add(match[2])
    if len(units) == 1 and len(texts) > (2 if None in units else 8):
        warn(
            f"Column {name!r} holds numbers with a unit, such as {texts[0]!r}, and was read as text. Remove "
            "the unit, or confirm that these are categories with " + arg.text([name]) + "."
        )


def may_be_diagnoses(texts: Iterable[str]) -> bool:
    """Whether all have the shape of ICD-9 codes."""
    return all(map(_DIAGNOSIS.fullmatch, texts))


def code_among(numbers: list[str]) -> str | None:
    """Finds a text that no measurement would be written as, such as 042, among these distinct ones."""
    if padded := next((text for text in numbers if text[0] == "0" and _PADDED.fullmatch(text)), None):
        return padded
    # Among diagnoses, 250.0 and 250.00 differ.
    if may_be_diagnoses(numbers) and not all(len(text) < 6 for text in numbers):
        shorter = set(numbers)
        return next(
            (text for text in numbers if len(text) == 6 and text.removesuffix("0") in shorter - {text}), None
        )
    return None


def may_be_choices(texts: Iterable[str]) -> bool:
    """Whether each is one small whole number, or two in rising order with a comma between."""
    pairs = (_CHOICES.fullmatch(text) for text in texts if not (text.isdigit() and len(text) < 3))
    return all(pair and int(pair[1]) < int(pair[2]) for pair in pairs)


def check_choices(name: str, texts: list[str], sep: str | None, is_alone: bool) -> None:
    """Points out answers to a tick-all question. It `is_alone` if no other column has decimal commas."""
    pairs = [text for text in texts if "," in text]
    if not (pairs and len(texts) > 2 and is_alone and may_be_choices(texts)):
        return
    # Where semicolons divide the cells, a comma is expected to be decimal.
    if sep != ";" or len({text.partition(",")[2] for text in pairs}) > 2:
        warn(
            f"In column {name!r}, {pairs[0]!r} was read as {pairs[0].replace(',', '.')}. If it lists the "
            "choices that were ticked, pass " + arg.text([name]) + "; if not, confirm it "
            "with " + arg.decimal(",") + "."
        )


def check_codes(name: str, column: "pd.Series[float]") -> None:
    """Points out a customary code for a missing value that lies far from every other value."""
    values: Array = np.asarray(column.to_numpy(dtype=float, na_value=np.nan), dtype=float)
    # One that is so far out is the least or the largest value, or lies next to a code that is.
    if not len(values) or not np.isin([np.fmin.reduce(values), np.fmax.reduce(values)], _CODES).any():
        return
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    for place in _far_codes(distinct, counts):
        code = int(distinct[place])
        warn(
            f"Column {name!r} has {code} in {counted(counts[place], 'row')}, far from its other values. If "
            "it means missing, pass " + arg.na_values({name: [code]}) + "; if not, "
            "pass " + arg.numeric([name]) + "."
        )


def _far_codes(distinct: Array, counts: Positions) -> list[int]:
    """Finds the codes for missing that lie far out among a column's sorted, distinct values."""
    is_code = np.isin(distinct, _CODES)
    # A code that follows on from an ordinary value is an ordinary value.
    for step in (1, -1):
        for place in np.flatnonzero(is_code)[::step]:
            beside = place - step
            if (
                0 <= beside < len(distinct)
                and not is_code[beside]
                and abs(distinct[place] - distinct[beside]) <= 1
            ):
                is_code[place] = False
    others, seen = distinct[~is_code], counts[~is_code]
    if seen.sum() < 10:
        return []
    low, high, size = others[0], others[-1], np.abs(others[[0, -1]]).max()
    # A scale such as 1 to 5 ends abruptly, where a count would thin out.
    thins_out = seen[-1] < 0.05 * seen.sum() or (low == 0 and high > 2 and 4 * seen[-1] < seen[0])
    is_a_scale = len(others) == high - low + 1 and not thins_out

    def is_far(code: float, count: int) -> bool:
        if code < 0:
            is_apart = count > 1 and (code <= -7 or low - code > 3 * max(np.diff(others).max(initial=0), 2))
            return (low >= 0 and (code <= -9 or is_apart)) or (code < -9 and code < -5 * size)
        is_apart = count > 1 and code - high >= max(high - low, 2)
        return (is_apart and is_a_scale) if code < 10 else (is_apart and seen[-1] > 1) or code > 5 * size

    return [int(place) for place in np.flatnonzero(is_code) if is_far(distinct[place], counts[place])]


def check_totals(frame: pd.DataFrame, line_of: Callable[[int], int]) -> None:
    """Refuses a last row that adds up the others, with or without a label."""
    totals = candidates = 0
    for _, column in frame.items():
        if column.dtype.kind in "fiu":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            above, last = values[:-1], values[-1]
            candidates += bool(np.isfinite(last))
            # A total is at least as large as the first few rows.
            if np.isfinite(last) and not (above[:100] > last).any() and not (above < 0).any():
                totals += bool(
                    np.isclose(np.nansum(above), last, rtol=1e-6, atol=0) and (above > 0).sum() > 3
                )
    if totals and 2 * totals >= candidates:
        raise DataError(
            f"Line {line_of(-1)} holds the totals of the rows above it. Leave it out "
            "with " + arg.skipfooter(1) + ", or keep it with " + arg.skipfooter(0) + "."
        )
