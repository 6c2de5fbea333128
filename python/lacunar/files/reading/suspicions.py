"""Columns that were read as written, but are probably not what their author meant."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from lacunar.errors import DataError, counted, listed, warn

_MEASURE = re.compile(r"[$€£¥] ?-?\d[\d.,]*|-?\d[\d.,]* ?[%$€£¥]|(-?\d[\d.,]*) ?([^\W\d_]{1,5}(?:/\w{1,4})?)")
_CODES = (-9, -99, -999, -9999, 999, 9999, 99999)


def check_labels(name: str, labels: Iterable[object]) -> None:
    """Points out categories that differ only in case, spacing, letter width or a final period."""
    alike = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            alike["".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")].append(label)
    if groups := [listed(group) for group in alike.values() if len(group) > 1]:
        warn(
            f"Column {name!r} has categories that differ only in case, spacing or a period: "
            f"{'; '.join(groups[:4])}. They were kept apart. Make them agree, or confirm that they "
            f"differ with text={[name]}."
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
            f"Column {name!r} holds numbers with a unit, such as {texts[0]!r}, and was read as text. "
            f"Remove the unit, or confirm that these are categories with text={[name]}."
        )


def check_codes(name: str, column: "pd.Series[float]") -> None:
    """Points out a customary code for a missing value that lies far from every other value."""
    values = column.dropna().to_numpy(dtype=float)
    coded = np.isin(values, _CODES)
    if not coded.any() or len(others := values[~coded]) < 10:
        return
    for code in map(int, np.unique(values[coded])):
        if (code < 0 <= others.min()) or code > 5 * np.abs(others).max():
            warn(
                f"Column {name!r} has {code} in {counted((values == code).sum(), 'row')}, far from its "
                f"other values. If it means missing, pass na_values={ {name: [code]} }; if not, pass "
                f"numeric={[name]}."
            )


def check_totals(frame: pd.DataFrame, line: int) -> None:
    """Refuses a last row that adds up the others, with or without a label."""
    values = frame.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    with np.errstate(all="ignore"):
        above, last = values[:-1], values[-1]
        adds_up = np.isclose(np.nansum(above, axis=0), last, rtol=1e-6, atol=0) & (
            (above > 0).sum(axis=0) > 3
        )
        adds_up &= np.isfinite(last) & ~(above < 0).any(axis=0)
    if adds_up.any() and 2 * adds_up.sum() >= np.isfinite(last).sum():
        raise DataError(
            f"Line {line} holds the totals of the rows above it. "
            "Leave it out with skipfooter=1, or keep it with skipfooter=0."
        )
