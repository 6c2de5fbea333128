"""Dates and durations written as text."""

import re
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from lacunar.errors import DataError, ModelError
from lacunar.remedies import arg

_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_TIME = rf"(?:[T ,:]+(?P<time>{_CLOCK}) ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?)?"
_NAME = "(?P<name>" + "|".join(f"{month[:3]}(?:{month[3:]})?" for month in _MONTHS) + r"|sept)\.?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)[-. ]*{_NAME}[-, ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_DURATION = re.compile(r"-?\d+ days?|(-?\d+ days?,? \+?)?\d\d?:\d\d:\d\d(\.\d+)?")


def parts(text: str) -> dict[str, str] | None:
    """The pieces of a text that has the shape of a date."""
    return next((match.groupdict() for form in _FORMS if (match := form.fullmatch(text))), None)


def durations(texts: list[str]) -> ExtensionArray | None:
    """Parses texts such as "1 days 06:00:00" and "06:00:00" as durations, or returns `None`."""
    if not (all(map(_DURATION.fullmatch, texts)) and any("day" in text for text in texts)):
        return None
    try:
        return pd.to_timedelta(texts).as_unit("us").array
    except (ValueError, OverflowError):
        return None


def by_format(name: str, texts: list[str], form: str) -> ExtensionArray:
    """The moment that each text names, in microseconds, by a `strptime` format."""
    moments = []
    for text in texts:
        try:
            moments.append(datetime.strptime(text, form))
        except (TypeError, re.error):
            raise ModelError(f"{form!r} is not a date format such as '%d/%m/%y'.") from None
        except ValueError:
            raise DataError(
                f"In column {name!r}, {text!r} does not fit the date format {form!r}. Correct one of them, "
                "or pass " + arg.na_values([text]) + "."
            ) from None
    return _as_array(name, moments)


def by_shape(name: str, pieces: dict[str, dict[str, str]], dayfirst: bool | None) -> ExtensionArray:
    """The moment that each text names, in microseconds, from its `parts`."""
    if short := next((text for text, piece in pieces.items() if len(piece["year"]) == 2), None):
        mark = pieces[short].get("mark")
        form = f"%d{mark}%m{mark}%y" if mark else "%d-%b-%y"
        raise DataError(
            f"Column {name!r} has dates with no century, such as {short!r}. Give their format, as "
            "in " + arg.date_format({name: form}) + " (69 to 99 are then 19xx), or keep them "
            "with " + arg.text([name]) + "."
        )
    if dayfirst is None:
        dayfirst = _day_is_first(name, {text: piece for text, piece in pieces.items() if "first" in piece})
    moments = []
    for text, piece in pieces.items():
        try:
            moments.append(_moment(piece, dayfirst))
        except ValueError:
            order = f" with the {'day' if dayfirst else 'month'} first" if "first" in piece else ""
            raise DataError(
                f"In column {name!r}, {text!r} is not a date{order}. Correct it, "
                "pass " + arg.na_values([text]) + ", or keep the column as it is "
                "with " + arg.text([name]) + "."
            ) from None
    clocks = [piece["time"] or "" for piece in pieces.values()]
    found: ExtensionArray = _with_nanoseconds(_as_array(name, moments), clocks)
    return found


def _with_nanoseconds(moments: Any, clocks: list[str]) -> Any:
    """Adds back the nanoseconds, since Python's own times stop at microseconds."""
    nanoseconds = [int(clock.partition(".")[2][6:9].ljust(3, "0")) for clock in clocks if "." in clock]
    if not any(nanoseconds) or not (1678 <= moments.year.min() <= moments.year.max() <= 2261):
        return moments
    beyond = np.zeros(len(clocks), "timedelta64[ns]")
    beyond[["." in clock for clock in clocks]] = nanoseconds
    return moments.as_unit("ns") + beyond


def _day_is_first(name: str, pieces: dict[str, dict[str, str]]) -> bool:
    if any(int(piece["first"]) > 12 for piece in pieces.values()):
        return True
    if any(int(piece["second"]) > 12 for piece in pieces.values()):
        return False
    for text, piece in pieces.items():
        # No country that writes dates with points puts the month first.
        if piece["mark"] != "." and int(piece["first"]) != int(piece["second"]):
            raise DataError(
                f"In column {name!r}, {text!r} may have the day or the month first. "
                "Pass " + arg.dayfirst(True) + " or " + arg.dayfirst(False) + ", or keep the column as it is "
                "with " + arg.text([name]) + "."
            )
    return True


def _moment(piece: dict[str, str], dayfirst: bool) -> datetime:
    if "first" in piece:
        day, month = (piece["first"], piece["second"]) if dayfirst else (piece["second"], piece["first"])
    elif "name" in piece:
        day, month = piece["day"], str([month[:3] for month in _MONTHS].index(piece["name"][:3].lower()) + 1)
    else:
        day, month = piece["day"], piece["month"]
    hours, rest = (piece["time"] or "0:00").split(":", 1)
    hour = int(hours) % 12 + 12 * (piece["half"].upper() == "PM") if piece["half"] else int(hours)
    zone = (piece["zone"] or "").upper().replace("UTC", "Z")
    return datetime.fromisoformat(f"{piece['year']}-{month:0>2}-{day:0>2}T{hour:02}:{rest}{zone}")


def _as_array(name: str, moments: list[datetime]) -> ExtensionArray:
    zoned = {moment.tzinfo is not None for moment in moments}
    if len(zoned) == 2:
        raise DataError(
            f"Column {name!r} has times with and without a time zone. Make them agree, or "
            "pass " + arg.text([name]) + "."
        )
    # Microseconds, because nanoseconds cannot reach dates such as 9999-12-31.
    return pd.array(moments, dtype="datetime64[us, UTC]" if True in zoned else "datetime64[us]")
